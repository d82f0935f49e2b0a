"""The daemon behind a concentrator of three PMUs, with real sockets on both sides."""

import asyncio
import random
import time
from collections import deque

import pytest

from pmu_io import Block, Config, PhasorChannel, PmuConfig, Server
from tests.controller.service.bench import Bench, running
from tests.controller.settings.valley import NORTH, edited
from tests.support import own_port, until

BUSES = 18, 19, 20
PILOTS = "".join(
    f"  - {{name: b{bus}, zone: z1, source: pmu, station: BUS {bus}, phasor: V1, nominal_kv: 345}}\n"
    for bus in BUSES[1:]
)
DELAY_S = 0.2


class Concentrator(Bench):
    def __init__(self, folder):
        pmus = tuple(PmuConfig(f"BUS {bus}", bus, 60, (PhasorChannel("V1"),)) for bus in BUSES)
        super().__init__(folder, Server(Config(18, pmus, 60), port=own_port()))
        self.stats, self.wait_s, self.crossed_s = [0] * 3, 0.0, None

    async def play(self):
        number, queue, noise = int(time.time() * 60), deque(), random.Random(0)
        while True:
            await asyncio.sleep(0.004)
            while (number + 1) / 60 <= time.time():
                number, self.frames = number + 1, self.frames + 1
                blocks = [Block(noise.gauss(self.hz, 0.001), (199e3,), stat=stat) for stat in self.stats]
                queue.append((number / 60, self.wait_s, blocks))
                if self.hz < 59.4:
                    self.crossed_s = self.crossed_s or number / 60
            while queue and sum(queue[0][:2]) <= time.time():
                time_s, _, blocks = queue.popleft()
                self.pmu.publish(time_s, blocks)

    async def settle(self):
        await self.start(north=edited(NORTH, {"outstations:": PILOTS + "outstations:"}))
        await self.sees("ready")
        await self.hold(60, 30)

    async def seconds_to_trip(self):
        self.hz = 59.2
        await until(lambda: self.rtu.commands)
        taken_s = time.time() - self.crossed_s
        print(f"tripped after {taken_s:.3f} s")
        return taken_s


@pytest.fixture
async def bench(tmp_path):
    async with running(Concentrator(tmp_path)) as bench:
        yield bench


async def test_a_sag_trips_on_time_with_sync_lost_on_every_pmu(bench):
    bench.stats = [0x2000] * 3
    await bench.settle()
    assert DELAY_S - 0.001 <= await bench.seconds_to_trip() < DELAY_S + 0.25
    assert "'b18', 'b19', 'b20'" in (await bench.sees("alarm", kind="source_sync"))["why"]


@pytest.mark.parametrize("wait_s", [0.4, 0.5])
async def test_a_wait_that_starts_at_the_disturbance_delays_the_trip_by_itself(bench, wait_s):
    await bench.settle()
    bench.stats[2], bench.wait_s = 0x8000, wait_s
    assert DELAY_S + wait_s - 0.001 <= await bench.seconds_to_trip() < 1.2
    assert "waits" in (await bench.sees("alarm", kind="source_lag"))["why"]
