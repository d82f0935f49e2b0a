"""A trip by GOOSE against one by DNP3: ``python benchmarks/goose_latency.py``, as root. Exits 1 on a miss.

Two daemons, alike but for how they trip, get their deciding frames in turn. Everything runs in a network
namespace of its own. docs/performance.md has the method.
"""

from __future__ import annotations

import argparse
import asyncio
import contextlib
import gc
import os
import random
import select
import sys
import threading
import time
from pathlib import Path

import latency
import rig
from latency import BREAKERS, ONE_HZ, OUTSTATIONS, WARM_UP

from controller.goose.codec import ControlBlock, decode, mac_bytes
from controller.goose.port import Port
from controller.goose.publisher import Publisher

sys.path.insert(0, str(Path(__file__).resolve().parent.parent))
from tests.lan import Lan, private_lan

FEEDERS = OUTSTATIONS * BREAKERS
ALL_HZ = 58.9
STAGES = [latency.STAGES[0], {"below_hz": 59.0, "delay_s": 0, "shed_percent": 99}]
TO_DNP3, ALL_TO_ONE = 1.0, 1.5  # the most that each ratio of medians may be
TRIPS = {"gocb_ref": "G/LLN0$GO$trips", "dataset": "G/LLN0$trips", "appid": 0x8001, "mac": "010ccd010001"}
STATUS = {"name": "bays", "gocb_ref": "BAYS/LLN0$GO$status", "mac": "010ccd010002", "conf_rev": 1}


class Relays:
    """A trip is timed on a thread that waits for it, as opendnp3's does."""

    def __init__(self, port: Port) -> None:
        self.trips: list[tuple[float, tuple[object, ...]]] = []
        self._port, self._closed = port, threading.Event()
        block = ControlBlock(STATUS["gocb_ref"], "BAYS/LLN0$status", "bays", 2, mac_bytes(STATUS["mac"]))
        self._publisher = Publisher(block, port.mac)
        self._thread = threading.Thread(target=self._listen)
        self._thread.start()
        self.show([True] * FEEDERS)

    def show(self, closed: list[bool]) -> None:
        self._port.send(self._publisher.change(closed, time.monotonic(), time.time()))

    async def repeat(self) -> None:
        while True:
            await asyncio.sleep(0.02)
            if time.monotonic() >= self._publisher.due_s:
                self._port.send(self._publisher.repeat(time.monotonic()))

    def close(self) -> None:
        self._closed.set()
        self._thread.join()

    def _listen(self) -> None:
        while not self._closed.is_set():
            if select.select([self._port], [], [], 0.2)[0] and (arrival := self._port.receive()):
                came_s, message = time.perf_counter(), decode(arrival.frame)
                if message.sq_num == 0 and any(message.values):
                    self.trips.append((came_s, message.values))

    async def event(self, stream: latency.Stream, daemon: rig.Daemon, hz: float, count: int) -> float:
        """The ms until the frame with all the trips. Then the breakers open, and are reset and closed."""
        sent_s = await stream.dip(hz)
        while not self.trips and time.perf_counter() < sent_s + 5:  # noqa: ASYNC110
            await asyncio.sleep(0.006)
        trips, self.trips = self.trips, []
        if [sum(values) for _, values in trips] != [count]:
            raise RuntimeError(f"one frame should have had {count} trips within 5 s: {trips}")
        came_s, values = trips[0]
        self.show([not tripped for tripped in values])
        await asyncio.sleep(0.02)
        await daemon.ask("/api/reset", "POST")
        self.show([True] * FEEDERS)
        return 1000 * (came_s - sent_s)


def by_goose(substation: dict, stream: latency.Stream, lan: Lan) -> dict:
    """The same pilots and feeders."""
    return {
        "sources": [substation["sources"][0] | {"url": f"tcp://127.0.0.1:{stream.server.port}"}],
        "pilots": substation["pilots"],
        "goose": {"interface": lan.ours, "publish": TRIPS, "subscribe": [STATUS]},
        "feeders": [
            {key: feeder[key] for key in ("name", "zone", "mw", "priority")}
            | {"goose": {"trip_index": at, "status": "bays", "status_index": at}}
            for at, feeder in enumerate(substation["feeders"])
        ],
    }


async def main(lan: Lan, rounds: int) -> int:
    field = latency.Field()
    async with contextlib.AsyncExitStack() as stack:
        stack.callback(field.outstations.close)
        relays = stack.enter_context(contextlib.closing(Relays(stack.enter_context(Port(lan.theirs)))))
        for stream in (field.ours, field.bare):
            await stack.enter_async_context(stream.server)
        for job in (field.play(), relays.repeat()):
            stack.callback(asyncio.create_task(job).cancel)
        dnp3 = await stack.enter_async_context(rig.daemon(STAGES, field.substation()))
        goose = await stack.enter_async_context(
            rig.daemon(STAGES, by_goose(field.substation(), field.bare, lan))
        )
        gc.freeze()

        events = {
            "DNP3, one": lambda: field.event(dnp3, ONE_HZ, 1),
            "GOOSE, one": lambda: relays.event(field.bare, goose, ONE_HZ, 1),
            f"GOOSE, {FEEDERS}": lambda: relays.event(field.bare, goose, ALL_HZ, FEEDERS),
        }
        times_ms: dict[str, list[float]] = {name: [] for name in events}
        draw = random.Random(0)
        for _ in range(WARM_UP + rounds):
            for name, event in draw.sample(
                list(events.items()), len(events)
            ):  # none always follows the largest
                await latency.all_closed(goose if name.startswith("GOOSE") else dnp3)
                await asyncio.sleep(0.05)  # so that no answer of the API is still being worked on
                times_ms[name].append(await event())

    dnp3_ms, one_ms, all_ms = (latency.summary(name, each[WARM_UP:])[0] for name, each in times_ms.items())
    ratios = {
        "GOOSE over DNP3": (one_ms / dnp3_ms, TO_DNP3),
        f"{FEEDERS} over one": (all_ms / one_ms, ALL_TO_ONE),
    }
    for name, (ratio, most) in ratios.items():
        print(f"  {name}: {ratio:.2f} times, against {most:g}" + (" MISSED" if ratio > most else ""))
    print(f"Load average {os.getloadavg()[0]:.1f} on {os.cpu_count()} cores")
    return int(any(ratio > most for ratio, most in ratios.values()))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=150, help="of one event of each kind")
    arguments = parser.parse_args()
    try:
        with private_lan() as own_lan:
            rig.run(main(own_lan, arguments.rounds))
    except PermissionError:
        sys.exit("This needs the right to make a network namespace: run it as root, or under `unshare -r`.")
