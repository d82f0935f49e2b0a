"""Two daemons, each a process with a PMU of its own, against one outstation that takes two masters."""

import asyncio
import contextlib
import json
import time
from datetime import datetime

import pytest

from controller import dnp3
from pmu_io import Block, Config, PhasorChannel, PmuConfig, Server
from tests.controller.dnp3.peers import free_line
from tests.controller.settings.valley import NORTH, edited, write_scheme
from tests.support import GRIDSHED, ROOT, own_port, until

RATE, DELAY_FRAMES, LATE_FRAMES = 60, 12, 30
# The stages ask for 9, 18 and 27 MW. Best fit would take the 9 MW feeder first.
SIZES = 9, 4, 6, 5, 7, 69
SCHEME = """\
name: valley
nominal_hz: 60
mode: armed
substations: [substations/*.yaml]
state_dir: state
supervision: {late_s: 10, stale_s: 10, confirm_s: 10}  # so that a busy machine is no fourth trouble
stages:
  - {below_hz: 59.4, delay_s: 0.2, shed_percent: 9}
  - {below_hz: 59.2, delay_s: 0.2, shed_percent: 9}
  - {below_hz: 59.0, delay_s: 0.2, shed_percent: 9}
pair:
"""


class Member:
    def __init__(self, name):
        config = Config(18, (PmuConfig("BUS 18", 18, 60, (PhasorChannel("V1"),)),), RATE)
        self.name, self.pmu = name, Server(config, port=own_port())
        self.records, self.late_frames, self.sent = [], 0, 0

    def settings(self, cut_off):
        url = f'url: "http://127.0.0.1:{own_port()}", ' * cut_off  # nothing listens there
        source = f'{{name: pmu, url: "tcp://127.0.0.1:{self.pmu.port}"}}'
        return f'  {self.name}: {{api: {{listen: "127.0.0.1:{own_port()}"}}, {url}sources: [{source}]}}\n'

    @contextlib.asynccontextmanager
    async def running(self, path):
        async def listen():
            async for line in self.process.stdout:
                self.records.append(json.loads(line))

        command = *GRIDSHED, "run", path, "--member", self.name, "--json"
        async with self.pmu:
            self.process = await asyncio.create_subprocess_exec(
                *command, cwd=ROOT, stdout=asyncio.subprocess.PIPE
            )
            listening = asyncio.create_task(listen())
            try:
                yield
            finally:
                if self.process.returncode is None:
                    self.process.kill()
                await asyncio.gather(self.process.wait(), listening)

    @property
    def is_linked(self):
        return self.pmu.streaming_clients and sum(bool(r["closed"]) for r in self.seen("breaker")) == len(
            SIZES
        )

    def seen(self, record_type):
        return [record for record in self.records if record["type"] == record_type]


class Substation:
    def __init__(self, server, members):
        self.members, self.line, self.opened = members, free_line(), []
        self.hertz, self.start_s = [], int(time.time())
        self.table = server.serve(
            self.line,
            10,
            binaries=dict.fromkeys(range(len(SIZES)), True),
            controls=[(index, dnp3.ControlCode.TRIP) for index in range(len(SIZES))],
            on_operate=lambda index, _: asyncio.get_running_loop().call_later(0.06, self._open, index),
        )

    def _open(self, index):
        if SIZES[index] not in self.opened:
            self.opened.append(SIZES[index])
            self.table.update({index: False})

    def settings(self):
        feeders = (
            f"  - {{name: F{k}, zone: z1, outstation: rtu, trip_index: {k}, status_index: {k}, mw: {mw}}}\n"
            for k, mw in enumerate(SIZES)
        )
        return edited(NORTH, {":20000": f":{self.line.port}"}).partition("  - {name: F1")[0] + "".join(
            feeders
        )

    async def hold(self, hz, frames):
        """Returns the timestamp of the first of these frames."""
        first = len(self.hertz)
        for _ in range(frames):
            self.hertz.append(hz)
            for member in self.members:
                while member.sent < len(self.hertz) - member.late_frames:
                    block = Block(self.hertz[member.sent], (199e3 + 0j,))
                    member.pmu.publish(self.start_s + member.sent / RATE, [block])
                    member.sent += 1
            await asyncio.sleep(1 / RATE)
        return self.start_s + first / RATE

    async def has_opened(self, count):
        await until(lambda: len(self.opened) >= count)
        return sorted(self.opened)


def frames_to_trip(members, fell_s):
    stamps = (trip["frame_time"] for member in members for trip in member.seen("trip"))
    trips_s = [datetime.fromisoformat(stamp).timestamp() for stamp in stamps]
    return round(RATE * (min(time_s for time_s in trips_s if time_s >= fell_s) - fell_s))


@pytest.mark.parametrize(("troubled", "cut_off"), [("a", True), ("b", False)])
async def test_a_late_a_cut_off_and_a_killed_member_neither_delay_a_trip_nor_add_one(
    tmp_path, troubled, cut_off
):
    members = Member("a"), Member("b")
    victim, survivor = members if troubled == "a" else reversed(members)
    async with contextlib.AsyncExitStack() as stack:
        substation = Substation(stack.enter_context(dnp3.OutstationServer(masters=2)), members)
        scheme = SCHEME + "".join(member.settings(cut_off) for member in members)
        path = write_scheme(tmp_path, scheme, substation.settings())
        for member in members:
            await stack.enter_async_context(member.running(path))
        await until(lambda: all(member.is_linked for member in members), 60)

        victim.late_frames = LATE_FRAMES
        await substation.hold(60, LATE_FRAMES + 20)
        late_s = await substation.hold(59.35, LATE_FRAMES + DELAY_FRAMES + 10)
        await until(lambda: victim.seen("decision"))
        assert await substation.has_opened(2) == [4, 5]
        assert victim.seen("decision")[0]["credit_mw"] + sum(t["mw"] for t in victim.seen("trip")) == 9

        victim.late_frames = 0
        both_s = await substation.hold(59.15, DELAY_FRAMES + 10)
        assert await substation.has_opened(4) == [4, 5, 6, 7]

        killed_s = await substation.hold(58.95, DELAY_FRAMES - 2)
        victim.process.kill()
        await substation.hold(58.95, 20)
        assert await substation.has_opened(5) == [4, 5, 6, 7, 9]
        await until(lambda: survivor.seen("trip")[-1]["mw"] == 9)

    assert frames_to_trip(members, late_s) == frames_to_trip(members, both_s) == DELAY_FRAMES
    assert frames_to_trip([survivor], killed_s) == DELAY_FRAMES
