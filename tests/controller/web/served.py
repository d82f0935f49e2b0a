"""The real daemon with its API process, and a client of it."""

import asyncio
import contextlib

import httpx
import psutil

from tests.controller.service.bench import Bench, running
from tests.controller.settings.valley import NORTH, SCHEME, edited

TOKEN = "3f9a1c77d2e04b68a5c1e90b47d6f823"
BEARER = {"Authorization": f"Bearer {TOKEN}"}
ODD = 'F2 <b>&"\\é'
F2 = (
    f"  - {{name: '{ODD}', zone: z1, outstation: rtu, trip_index: 1, status_index: 1, mw: 30, priority: 2}}\n"
)


class Served(Bench):
    async def begin(self, api='listen: "127.0.0.1:0", token_file: tokens', north=NORTH + F2):
        (self.folder / "tokens").write_text(f"night shift: {TOKEN}\n")
        scheme = edited(SCHEME, {'listen: "127.0.0.1:8080"': api}) + "restore: {healthy_s: 0.1}\n"
        scheme += "# The bench looks for :8080 to replace.\n"
        await self.start(scheme=scheme, north=north)
        await self.sees("ready")

    async def connect(self, times=1):
        self.http.base_url = (await self.sees("serving", times))["url"]

    async def get(self, path, **options):
        return (await self.http.get(path, **options)).raise_for_status().json()

    async def post(self, action, **arguments):
        return await self.http.post(f"/api/{action}", json=arguments or None, headers=BEARER)

    async def eventually(self, path, condition):
        async with asyncio.timeout(30):
            while not condition(response := await self.http.get(path)):  # noqa: ASYNC110
                await asyncio.sleep(0.02)
        return response

    async def journalled(self, **fields):
        def matching(response):
            return [entry for entry in response.json() if fields.items() <= entry.items()]

        return matching(await self.eventually("/api/journal?limit=1000", matching))

    def api_process(self):
        (child,) = psutil.Process(self.process.pid).children()
        return child


@contextlib.asynccontextmanager
async def served(folder, **client):
    async with (
        running(Served(folder)) as bench,
        httpx.AsyncClient(trust_env=False, timeout=30, **client) as http,
    ):
        bench.http = http
        yield bench
