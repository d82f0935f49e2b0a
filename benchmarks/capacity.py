"""500 PMU blocks and 1,000 feeders: ``python benchmarks/capacity.py [--soak MINUTES]``. Exits 1 on a miss.

This process is the field. The figures are those of the daemon and its child together, while the page polls.
docs/performance.md has the method.
"""

from __future__ import annotations

import argparse
import asyncio
import contextlib
import json
import os
import random
import time
from cmath import rect
from collections.abc import AsyncIterator
from dataclasses import dataclass
from datetime import datetime

import numpy as np
import psutil
import rig

from controller.settings import shipped
from pmu_io import AnalogChannel, Block, Config, DataEncoder, PhasorChannel, PmuConfig, Server
from pmu_io.codec.wire import PREFIX, FrameType, wrap

SIZES = (50, 150, 300, 500)  # blocks; each gives the live MW of two feeders
STREAM_BLOCKS, ZONE_BLOCKS, BREAKERS = 50, 10, 20
PHASORS = tuple(map(PhasorChannel, ("V1", "VA", "VB", "VC")))
ANALOGS = tuple(map(AnalogChannel, ("P0", "P1")))
STAGES = [
    *({"below_hz": hz, "delay_s": 0.2, "shed_percent": 7} for hz in (59.4, 59.2, 59.0, 58.8)),
    {"below_pu": 0.9, "delay_s": 3, "shed_percent": 5},
]
SETTLE_S = 3.0
IN_FLIGHT = 3  # frames that may be sent and not yet counted
SOAK_SETTLE_SHARE = 0.25  # while the minute-long histories and SQLite's cache fill
CORES, MEGABYTES, GROWTH_MB = 0.5, 200.0, 2.0
OVER_LINEAR = 1.25  # how much dearer a block may be in the upper half of the sizes than in the lower


class Stream:
    """A concentrator. Its noisy frames are encoded beforehand, so that the field takes little CPU."""

    def __init__(self, number: int) -> None:
        pmus = tuple(PmuConfig(f"P{n}", n + 1, 60, PHASORS, ANALOGS) for n in range(STREAM_BLOCKS))
        self.server = Server(config := Config(number + 1, pmus, rig.RATE_HZ), port=0)
        self.worst_lag_s = 0.0  # of our own sending; a busy machine shows here
        noise, encoder = random.Random(number).gauss, DataEncoder(config)

        def block() -> Block:
            phasors = tuple(rect(rig.VOLTS * noise(1, 1e-3), angle) for angle in (0, 0, -2.094, 2.094))
            return Block(noise(60, 1e-3), phasors, noise(0, 0.01), (noise(10, 0.1), noise(10, 0.1)))

        self._bodies = [encoder.encode(0, [block() for _ in pmus])[PREFIX.size : -2] for _ in range(31)]

    def send(self, time_s: float) -> None:
        config, body = self.server.config, self._bodies[round(time_s * rig.RATE_HZ) % len(self._bodies)]
        frame = wrap(FrameType.DATA, config.version, config.idcode, time_s, config.time_base, 0, body)
        self.server.publish_raw(time_s, frame)
        self.worst_lag_s = max(self.worst_lag_s, time.time() - time_s)


def substation(streams: list[Stream], outstations: rig.Outstations, pilot_every: int) -> dict:
    def place(block: int) -> dict:
        return {"source": f"pdc{block // STREAM_BLOCKS}", "station": f"P{block % STREAM_BLOCKS}"}

    blocks = len(streams) * STREAM_BLOCKS
    return {
        "sources": [
            {"name": f"pdc{n}", "url": f"tcp://127.0.0.1:{stream.server.port}", "idcode": n + 1}
            for n, stream in enumerate(streams)
        ],
        "pilots": [
            {"name": f"B{n}", "zone": f"z{n // ZONE_BLOCKS}", "phasor": "V1", "nominal_kv": 345, **place(n)}
            for n in range(0, blocks, pilot_every)
        ],
        "outstations": outstations.settings(len(outstations.ports)),
        "feeders": [
            {"name": f"F{n}", "zone": f"z{n // 2 // ZONE_BLOCKS}", "outstation": f"rtu{n // BREAKERS}"}
            | {"trip_index": n % BREAKERS, "status_index": n % BREAKERS, "mw": 10, "priority": 1 + n % 5}
            | {"live_mw": {"analog": f"P{n % 2}", **place(n // 2)}}
            for n in range(2 * blocks)
        ],
    }


def model(blocks: int) -> dict:
    """The shipped estimator, which reads one pilot of each zone at every frame."""
    trained = json.loads((shipped("ieee39") / "model.json").read_text())
    pilots = [{"name": f"B{n}", "zone": f"z{n // ZONE_BLOCKS}"} for n in range(0, blocks, ZONE_BLOCKS)]
    return trained | {"pilots": pilots}


@dataclass(frozen=True)
class Sample:
    time_s: float
    cpu_s: np.ndarray  # of the daemon, and of its child
    megabytes: float  # resident, with shared pages counted twice


class Run:
    def __init__(self, daemon: rig.Daemon, streams: list[Stream], trips: list) -> None:
        self._daemon, self._streams, self._trips = daemon, streams, trips
        self._processes = [own := psutil.Process(daemon.pid), *own.children()]

    def sample(self) -> Sample:
        cpu_s = np.array([sum(process.cpu_times()[:2]) for process in self._processes])
        return Sample(time.monotonic(), cpu_s, sum(p.memory_info().rss for p in self._processes) / 1e6)

    async def watch(self, seconds: float) -> tuple[list[Sample], list[str]]:
        """A sample each second, and whatever shows that a frame or a value was not used."""
        before = await self._daemon.ask("/api/status")
        seen = max(entry["id"] for entry in await self._journal(0))
        samples = [self.sample()]
        for stream in self._streams:
            stream.worst_lag_s = 0.0
        while samples[-1].time_s - samples[0].time_s < seconds:
            await asyncio.sleep(1)
            samples.append(self.sample())
        after = await self._daemon.ask("/api/status")
        troubles = [
            entry for entry in await self._journal(seen) if entry["type"] in ("alarm", "link", "paused")
        ]
        counts = {
            "frames dropped by a sender": sum(stream.server.dropped_frames for stream in self._streams),
            "gaps": sum(source["gaps"] for source in after["sources"]),
            "frames not decided on": self._undecided(before, after),
            "feeders without live MW": sum(not feeder["live"] for feeder in after["feeders"]),
            "alarms": len(troubles) + len(after["alarms"]),
            "trips": len(self._trips),
        }
        faults = [f"{count} {what}" for what, count in counts.items() if count]
        faults += ["the model did not run"] * (after["method"] != "adaptive")
        if faults:
            kinds = {each.get("kind", "paused") for each in troubles + after["alarms"]}
            lag_ms = 1000 * max(stream.worst_lag_s for stream in self._streams)
            faults += [", ".join(sorted(kinds))] * bool(kinds) + [f"we sent up to {lag_ms:.0f} ms late"]
        return samples, faults

    async def _journal(self, after: int) -> list[dict]:
        entries: list[dict] = []
        while page := await self._daemon.ask(f"/api/journal?after={entries[-1]['id'] if entries else after}"):
            entries += page
        return entries

    @staticmethod
    def _undecided(before: dict, after: dict) -> int:
        """By the daemon's count and clock. A frame or two may be on the way at either end."""
        began, ended = (datetime.fromisoformat(status["time"]) for status in (before, after))
        due = round((ended - began).total_seconds() * rig.RATE_HZ)
        missing = due - (after["counters"]["frames"] - before["counters"]["frames"])
        return missing if missing > IN_FLIGHT else 0


@contextlib.asynccontextmanager
async def running(blocks: int, pilot_every: int) -> AsyncIterator[Run]:
    streams, trips = [Stream(n) for n in range(blocks // STREAM_BLOCKS)], []

    async def play() -> None:
        async for time_s in rig.frame_times():
            for stream in streams:
                stream.send(time_s)

    async with contextlib.AsyncExitStack() as stack:
        for stream in streams:
            await stack.enter_async_context(stream.server)
        outstations = rig.Outstations(2 * blocks // BREAKERS, BREAKERS, lambda *trip: trips.append(trip))
        stack.callback(outstations.close)
        stack.callback(asyncio.create_task(play()).cancel)
        daemon = await stack.enter_async_context(
            rig.daemon(STAGES, substation(streams, outstations, pilot_every), model(blocks))
        )
        await stack.enter_async_context(rig.clients(daemon.port, 0))
        await asyncio.sleep(SETTLE_S)
        yield Run(daemon, streams, trips)


async def measure(blocks: int, pilot_every: int, seconds: float) -> tuple[list[Sample], float, bool]:
    """Print one row. Returns the samples, the share of a core, and whether the targets were met."""
    async with running(blocks, pilot_every) as run:
        samples, faults = await run.watch(seconds)
    shares = (samples[-1].cpu_s - samples[0].cpu_s) / (samples[-1].time_s - samples[0].time_s)
    megabytes = max(sample.megabytes for sample in samples)
    faults += [f"over {CORES:.0%} of a core"] * bool(shares.sum() > CORES)
    faults += [f"over {MEGABYTES:g} MB"] * (megabytes >= MEGABYTES)
    print(
        f"{blocks:4} blocks, {blocks // pilot_every:3} pilots, {2 * blocks:4} feeders: "
        f"{shares.sum():5.1%} of a core (daemon {shares[0]:.1%}), {megabytes:.0f} MB, "
        + (f"MISSED: {'; '.join(faults)}" if faults else "no frame lost"),
        flush=True,
    )
    return samples, shares.sum(), not faults


async def scale(pilot_every: int, seconds: float) -> bool:
    # The full size runs until the minute-long histories are full, for only then is its memory known.
    rows = [await measure(size, pilot_every, seconds * (4 if size == SIZES[-1] else 1)) for size in SIZES]
    _, shares, met = zip(*rows, strict=True)
    lower, upper = ((shares[b] - shares[a]) / (SIZES[b] - SIZES[a]) for a, b in ((0, 2), (2, 3)))
    linear = upper <= OVER_LINEAR * lower
    print(
        f"100 more blocks cost {100 * lower:.1%} of a core up to {SIZES[2]}, and {100 * upper:.1%} beyond"
        + ": MISSED, that is not linear" * (not linear)
    )
    return all(met) and linear


async def soak(pilot_every: int, minutes: float) -> bool:
    samples, _, met = await measure(SIZES[-1], pilot_every, 60 * minutes)
    settled = [sample.megabytes for sample in samples[int(SOAK_SETTLE_SHARE * len(samples)) :]]
    first, *_, last = (np.median(part) for part in np.array_split(settled, 5))
    flat = last - first <= GROWTH_MB
    print("MB each minute:", *(f"{sample.megabytes:.1f}" for sample in samples[::60]))
    print(f"Once settled, {first:.1f} MB became {last:.1f}" + ": MISSED, that is not flat" * (not flat))
    return met and flat


async def main(seconds: float, soak_minutes: float | None, pilot_every: list[int]) -> int:
    if soak_minutes:
        met = [await soak(pilot_every[0], soak_minutes)]
    else:
        met = [await scale(every, seconds) for every in pilot_every]
    print(f"Load average {os.getloadavg()[0]:.1f} on {os.cpu_count()} cores")
    return int(not all(met))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=16, help="at each size; four times that at the last")
    parser.add_argument(
        "--soak", type=float, dest="soak_minutes", metavar="MINUTES", help="at full size only"
    )
    parser.add_argument(
        "--pilot-every",
        type=int,
        nargs="+",
        choices=(1, 2, 5, 10),
        default=[10, 1],
        help="one block in so many is a pilot; a soak takes the first",
    )
    rig.run(main(**vars(parser.parse_args())))
