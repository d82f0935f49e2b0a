"""The daemon as its own process, between a virtual PMU and an outstation of another DNP3 stack."""

import asyncio
import contextlib
import json
import signal
import time

from pmu_io import Block, Config, PhasorChannel, PmuConfig, Server
from tests.controller.dnp3.peers import Rtu
from tests.controller.settings.valley import NORTH, SCHEME, edited, write_scheme
from tests.support import GRIDSHED, ROOT, own_port, until


class Bench:
    def __init__(self, folder, pmu=None):
        self.folder, self.rtu, self.records, self.process = folder, Rtu(), [], None
        self.pmu = pmu or Server(
            Config(18, (PmuConfig("BUS 18", 18, 60, (PhasorChannel("V1"),)),), 60), port=own_port()
        )
        self.hz = 60.0
        self.block = {"phasors": (199e3 + 0j,)}
        self.others = {}  # further PMUs, with the frequency that each reports
        self.frames = 0
        self.tasks = []

    async def play(self):
        """Frames at 60 a second, from a clock that is three days slow."""
        offset_s = time.time() - time.monotonic() - 3 * 86400
        while True:
            await asyncio.sleep(1 / 60 - (time.monotonic() + offset_s) % (1 / 60))
            time_s = round((time.monotonic() + offset_s) * 60) / 60
            for pmu, hz in {self.pmu: self.hz, **self.others}.items():
                pmu.publish(time_s, [Block(hz, **self.block)])
            self.frames += 1

    async def hold(self, hz, frames):
        self.hz, end = hz, self.frames + frames
        await until(lambda: self.frames >= end)

    async def launch(self, *flags, scheme=SCHEME, north=NORTH, command=GRIDSHED, **pipes):
        ports = {':4712"': f':{self.pmu.port}"', ':20000"': f':{self.rtu.line.port}"'}
        north = edited(north, {old: new for old, new in ports.items() if old in north})
        path = write_scheme(self.folder, scheme.replace(":8080", ":0"), north)
        self.process = await asyncio.create_subprocess_exec(*command, "run", path, *flags, cwd=ROOT, **pipes)

    async def start(self, *flags, **options):
        await self.launch("--json", *flags, stdout=asyncio.subprocess.PIPE, **options)
        self.tasks.append(asyncio.create_task(self._listen()))

    async def _listen(self):
        async for line in self.process.stdout:
            self.records.append(json.loads(line))

    def seen(self, record_type, **fields):
        return [r for r in self.records if r["type"] == record_type and fields.items() <= r.items()]

    async def sees(self, record_type, times=1, **fields):
        return (await until(lambda: self.seen(record_type, **fields)[times - 1 :], 60))[0]

    async def stop(self, number=signal.SIGTERM):
        self.process.send_signal(number)
        assert await self.process.wait() == 0


@contextlib.asynccontextmanager
async def running(bench):
    await bench.rtu.start()
    async with bench.pmu:
        bench.tasks.append(asyncio.create_task(bench.play()))
        try:
            yield bench
        finally:
            if bench.process and bench.process.returncode is None:
                bench.process.kill()
                await bench.process.wait()
            for task in bench.tasks:
                task.cancel()
            await bench.rtu.stop()
