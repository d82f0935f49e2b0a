"""From the deciding frame sent to the trip received: ``python benchmarks/latency.py``. Exits 1 on a miss.

This process is the field: the PMUs and the outstations, with one clock for both ends. The daemon and a bare
reader are two other processes, and get their deciding frames in turn. docs/performance.md has the method.
"""

from __future__ import annotations

import argparse
import asyncio
import contextlib
import gc
import os
import time
from pathlib import Path

import numpy as np
import psutil
import rig

from pmu_io import Block, Config, DataEncoder, PhasorChannel, PmuConfig, Server

PILOTS, OUTSTATIONS, BREAKERS = 5, 20, 5
FEEDER_MW = 10
ALL_MW = OUTSTATIONS * BREAKERS * FEEDER_MW
ONE_HZ, TWENTY_HZ = 59.3, 58.9  # which shed one feeder, and one at each outstation
STAGES = [
    {"below_hz": 59.4, "delay_s": 0, "shed_percent": 0.95},
    {"below_hz": 59.0, "delay_s": 0, "shed_percent": 19},
]
BUSY_CONNECTIONS = 4
WARM_UP = 3
MEDIAN_RATIO, P99_RATIO = 1.2, 1.3  # to the bare reader's: with the API idle, and under load
LAST_MS = 16.0


class Stream:
    """A PMU stream at 60 Hz, but for single frames that are asked for."""

    def __init__(self) -> None:
        pmus = tuple(PmuConfig(f"P{n}", n + 1, 60, (PhasorChannel("V1"),)) for n in range(PILOTS))
        self.server = Server(config := Config(1, pmus, rig.RATE_HZ), port=0)
        self._encoder = DataEncoder(config)
        self._dip: tuple[float, asyncio.Future[float]] | None = None

    def dip(self, hz: float) -> asyncio.Future[float]:
        """Gives the time just before that frame was written to its socket."""
        self._dip = hz, asyncio.get_running_loop().create_future()
        return self._dip[1]

    def send(self, time_s: float) -> None:
        (hz, sent), self._dip = self._dip or (60.0, None), None
        frame = self._encoder.encode(time_s, [Block(hz, (rig.VOLTS + 0j,))] * PILOTS)
        if sent:
            sent.set_result(time.perf_counter())
        self.server.publish_raw(time_s, frame)


class Field:
    def __init__(self) -> None:
        self.ours, self.bare = Stream(), Stream()
        self._trips: list[tuple[float, int, int]] = []
        self.outstations = rig.Outstations(OUTSTATIONS + 1, BREAKERS, lambda *trip: self._trips.append(trip))

    async def play(self) -> None:
        """Half a period apart, so that neither reader waits for the other."""
        async for time_s in rig.frame_times(2 * rig.RATE_HZ):
            slot, half = divmod(round(time_s * 2 * rig.RATE_HZ), 2)
            (self.bare if half else self.ours).send(slot / rig.RATE_HZ)

    async def shed(self, stream: Stream, hz: float, count: int) -> tuple[float, list[tuple[int, int]]]:
        """The ms until the last of the trips that one low frame causes, and their breakers."""
        if self._trips:
            raise RuntimeError(f"trips that no frame asked for: {self._trips}")
        sent_s = await stream.dip(hz)
        while len(self._trips) < count and time.perf_counter() < sent_s + 5:  # noqa: ASYNC110
            await asyncio.sleep(0.006)  # asleep, this thread keeps no trip from being noted
        trips, self._trips = self._trips, []
        if len(trips) != count or len({number for _, number, _ in trips}) != count:
            raise RuntimeError(f"{count} outstations should each have had one trip within 5 s: {trips}")
        return 1000 * (trips[-1][0] - sent_s), [trip[1:] for trip in trips]

    async def event(self, daemon: rig.Daemon, hz: float, count: int) -> float:
        """A whole event: the breakers open, and are closed and reset for the next."""
        took_ms, breakers = await self.shed(self.ours, hz, count)
        for closed in (False, True):
            for breaker in breakers:
                self.outstations.move(*breaker, closed=closed)
            await asyncio.sleep(0.005 + 0.002 * count)
            if not closed:
                await daemon.ask("/api/reset", "POST")
        return took_ms

    def substation(self) -> dict:
        pilot = {"zone": "z", "source": "pdc", "phasor": "V1", "nominal_kv": 345}
        return {
            "sources": [{"name": "pdc", "url": f"tcp://127.0.0.1:{self.ours.server.port}", "idcode": 1}],
            "pilots": [{"name": f"P{n}", "station": f"P{n}", **pilot} for n in range(PILOTS)],
            "outstations": self.outstations.settings(OUTSTATIONS),
            "feeders": [
                {
                    "name": f"F{n}-{k}",
                    "zone": "z",
                    "outstation": f"rtu{n}",
                    "mw": FEEDER_MW,
                    "priority": k + 1,
                }
                | {"trip_index": k, "status_index": k}
                for n in range(OUTSTATIONS)
                for k in range(BREAKERS)
            ],
        }


async def measure(field: Field, daemon: rig.Daemon, trips: int, events: int, *, loaded: bool) -> bool:
    """Print the figures, and say whether they meet the targets."""
    ours, bare = [], []
    psutil.cpu_times_percent()
    for _ in range(WARM_UP + trips):
        ours.append(await field.event(daemon, ONE_HZ, 1))
        bare.append((await field.shed(field.bare, ONE_HZ, 1))[0])
    last = []
    for _ in range(WARM_UP + events):
        await all_closed(daemon)
        last.append(await field.event(daemon, TWENTY_HZ, OUTSTATIONS))

    (our_ms, our_p99_ms), (bare_ms, bare_p99_ms), (last_ms, _) = (
        summary(name, times_ms[WARM_UP:])
        for name, times_ms in {"one trip": ours, "bare reader": bare, f"last of {OUTSTATIONS}": last}.items()
    )
    median_ratio, p99_ratio = our_ms / bare_ms, our_p99_ms / bare_p99_ms
    print(f"  over the bare reader's: median {median_ratio:.2f} times, p99 {p99_ratio:.2f} times")
    print(f"  the virtual machine's host took {psutil.cpu_times_percent().steal:.1f}% of its time")
    targets = {f"the last in {LAST_MS:g} ms": last_ms <= LAST_MS}
    if loaded:
        targets[f"p99 within {P99_RATIO:g} times"] = p99_ratio <= P99_RATIO
    else:
        targets[f"median within {MEDIAN_RATIO:g} times"] = median_ratio <= MEDIAN_RATIO
    for target, met in targets.items():
        if not met:
            print(f"  MISSED: {target}")
    return all(targets.values())


async def all_closed(daemon: rig.Daemon) -> None:
    """Until the daemon has heard every breaker close again. Otherwise it rightly chooses others."""
    async with asyncio.timeout(30):
        while True:
            await asyncio.sleep(0.3)
            if (await daemon.ask(f"/api/live?since={time.time()}"))["available_mw"] == ALL_MW:
                return


def summary(name: str, times_ms: list[float]) -> tuple[float, float]:
    median, p99, worst = np.percentile(times_ms, [50, 99, 100])
    print(f"  {name:12} n={len(times_ms):<5} median {median:.2f} ms, p99 {p99:.2f}, worst {worst:.2f}")
    return median, p99


async def main(trips: int, events: int) -> int:
    field = Field()
    async with contextlib.AsyncExitStack() as stack:
        stack.callback(field.outstations.close)
        for stream in (field.ours, field.bare):
            await stack.enter_async_context(stream.server)
        stack.callback(asyncio.create_task(field.play()).cancel)
        peer = Path(__file__).with_name("bare_reader.py"), field.bare.server.port, field.outstations.ports[-1]
        await stack.enter_async_context(rig.child(*peer))
        daemon = await stack.enter_async_context(rig.daemon(STAGES, field.substation()))
        gc.freeze()

        print("API idle:")
        met = await measure(field, daemon, trips, events, loaded=False)
        print(f"The page's polling, and {BUSY_CONNECTIONS} connections that never pause:")
        async with rig.clients(daemon.port, BUSY_CONNECTIONS) as load:
            met &= await measure(field, daemon, trips, events, loaded=True)
        print(f"  {load['per_second']:.0f} answers a second, {load['failed']} failed")
    print(f"Load average {os.getloadavg()[0]:.1f} on {os.cpu_count()} cores")
    return int(not met or load["failed"] > 0)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trips", type=int, default=1000, help="single trips in each case")
    parser.add_argument("--events", type=int, default=50, help="events of twenty trips in each case")
    rig.run(main(**vars(parser.parse_args())))
