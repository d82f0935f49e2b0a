"""The daemon with an outstation that answers, but will not obey or does not tell all."""

import asyncio
import contextlib
import signal
from types import SimpleNamespace

from py1815.link import FrameReader

from tests.controller.dnp3.peers import HOST, free_line
from tests.controller.dnp3.quirky import Outstation
from tests.controller.service.bench import Bench, running
from tests.controller.settings.valley import NORTH, SCHEME, edited
from tests.support import until

RTU = '  - {name: rtu%d, url: "tcp://127.0.0.1:%d", address: %d, timing: {poll_s: 0.2}}\n'
FEEDER = (
    "  - {name: F%d-%d, zone: z1, outstation: rtu%d, "
    "trip_index: %d, status_index: %d, mw: 10, priority: %d}\n"
)


class SharedLine:
    """In the place of the bench's outstation."""

    def __init__(self, *outstations):
        self.line, self.outstations = free_line(), dict(enumerate(outstations, 10))

    async def start(self):
        self._server = await asyncio.start_server(self._serve, HOST, self.line.port)

    async def stop(self):
        self._server.close()

    async def _serve(self, reader, writer):
        frames, clock = FrameReader(), SimpleNamespace(now_s=0, later=asyncio.get_running_loop().call_later)
        with contextlib.closing(writer), contextlib.suppress(ConnectionError, asyncio.CancelledError):
            while data := await reader.read(4096):
                for frame in frames.feed(data):
                    writer.write(self.outstations[frame.destination].hear(frame, clock))


@contextlib.asynccontextmanager
async def daemon(folder, *outstations):
    """Five feeders at each outstation, the first one's foremost, and a stage that asks for two in all."""
    bench = Bench(folder)
    bench.rtu, count = SharedLine(*outstations), len(outstations)
    north = NORTH.partition("outstations:")[0] + "outstations:\n"
    north += "".join(RTU % (n, bench.rtu.line.port, 10 + n) for n in range(count)) + "feeders:\n"
    north += "".join(FEEDER % (n, k, n, k, k, 1 + 5 * n + k) for n in range(count) for k in range(5))
    async with running(bench):
        await bench.start(
            scheme=edited(SCHEME, {"shed_percent: 6": f"shed_percent: {40 / count}"}), north=north
        )
        await bench.sees("ready")
        yield bench


async def test_local_control_is_an_alarm_first_and_its_feeders_are_passed_over(tmp_path):
    local, other = Outstation("no-range", "restart-stuck"), Outstation("unsol-silent", "one-control")
    local.iin1 = 0x20
    async with daemon(tmp_path, local, other) as bench:
        alarm = await bench.sees("alarm", kind="outstation_control", subject="rtu0", active=True)
        assert alarm["why"] == "it is in local control, so its feeders cannot be shed"
        local.move(4)
        await bench.sees("breaker", feeder="F0-4", closed=False)
        bench.process.send_signal(signal.SIGHUP)
        await bench.sees("reloaded")
        bench.hz = 59.2
        await bench.sees("confirmed", 2)
        await bench.hold(59.2, 40)
        assert (local.operated, other.operated) == ([], [0, 1])
        assert bench.seen("decision")[0]["passed_over"]["F0-0"] == "its outstation is in local control"
        local.iin1 = 0
        await bench.sees("alarm", kind="outstation_control", active=False)


async def test_a_status_that_is_no_longer_carried_is_an_alarm_and_its_feeder_is_passed_over(tmp_path):
    async with daemon(tmp_path, rtu := Outstation("no-events")) as bench:
        rtu.hidden = {0}
        assert "binary input 0" in (await bench.sees("alarm", kind="outstation_data"))["why"]
        await bench.sees("alarm", kind="breaker", subject="F0-0")
        bench.hz = 59.2
        await until(lambda: len(bench.seen("confirmed")) == 2)
        await bench.hold(59.2, 40)
        assert rtu.operated == [1, 2] and not bench.seen("link", kind="outstation", up=False)
