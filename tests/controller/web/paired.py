"""Two real daemons as a pair. Each has its own PMU and its own port on the same breakers."""

import asyncio
import contextlib
import ssl

import trustme

from tests.controller.settings.valley import NORTH, SCHEME, edited, write_scheme
from tests.controller.web.served import TOKEN, served
from tests.support import GRIDSHED, ROOT, own_port

FEEDERS = """\
  - {name: F2, zone: z1, outstation: rtu, trip_index: 1, status_index: 1, mw: 30, priority: 2}
  - {name: F3, zone: z1, outstation: rtu, trip_index: 2, status_index: 2, mw: 30, priority: 3}
"""
MEMBER = """\
  {name}:
    api: {{listen: "127.0.0.1:{port}", cert: api.pem, key: api.pem}}
    ca: ca.pem
    sources: [{{name: pmu, url: "tcp://127.0.0.1:{pmu}"}}]
    outstations: [{{name: rtu, url: "tcp://127.0.0.1:{rtu}"}}]
"""


@contextlib.asynccontextmanager
async def paired(folder):
    """Each member has a copy of the files, as on two computers, and serves HTTPS."""
    authority, trust = trustme.CA(), ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    authority.configure_trust(trust)
    async with served(folder / "a", verify=trust) as a, served(folder / "b", verify=trust) as b:
        b.rtu.closed = a.rtu.closed
        scheme = edited(SCHEME, {'listen: "127.0.0.1:8080"': "token_file: tokens"})
        scheme += "restore: {healthy_s: 0.1, pause_s: 0}\npair:\n"
        for name, bench in {"a": a, "b": b}.items():
            port = own_port()
            bench.http.base_url = f"https://127.0.0.1:{port}"
            scheme += MEMBER.format(name=name, port=port, pmu=bench.pmu.port, rtu=bench.rtu.line.port)
        for bench in (a, b):
            bench.folder.mkdir()
            authority.cert_pem.write_to_path(bench.folder / "ca.pem")
            own = authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem
            own.write_to_path(bench.folder / "api.pem")
            (bench.folder / "tokens").write_text(f"night shift: {TOKEN}\npair: {TOKEN[::-1]}\n")
            command = ("run", write_scheme(bench.folder, scheme, NORTH + FEEDERS), "--json", "--member")
            bench.process = await asyncio.create_subprocess_exec(
                *GRIDSHED, *command, bench.folder.name, cwd=ROOT, stdout=asyncio.subprocess.PIPE
            )
            bench.tasks.append(asyncio.create_task(bench._listen()))
        for bench in (a, b):
            await bench.sees("ready")
            await bench.sees("serving")
        for bench in (a, b):
            await status(bench, lambda now: now["pair"]["partner"] and not now["alarms"])
        yield a, b


async def status(bench, condition):
    return (await bench.eventually("/api/live?since=9e9", lambda response: condition(response.json()))).json()


async def pair_alarms(bench, *subjects):
    """Wait until just these stand, and give their words."""

    def standing(now):
        return {alarm["subject"]: alarm["why"] for alarm in now["alarms"] if alarm["kind"] == "pair"}

    return standing(await status(bench, lambda now: standing(now).keys() == set(subjects)))
