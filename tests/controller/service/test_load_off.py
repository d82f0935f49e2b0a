"""The alarm that load is off, and each feeder's MW and time."""

import signal

from controller.core import Confirmed, FoundOpen, Memory, Trip
from controller.core.shedding.feeders import FeederState
from controller.core.shedding.life import Life
from controller.entries.records import Entry
from controller.service.load_off import LoadOff, Shedding
from controller.settings.schema import Feeder
from tests.controller.web.served import ODD, served


async def test_it_stands_until_acknowledged_outlasts_a_crash_and_returns_with_more_load(tmp_path):
    async def read(off_mw):
        status = (await bench.eventually("/api/status", lambda r: r.json()["off_mw"] == off_mw)).json()
        whys = [alarm["why"] for alarm in status["alarms"] if alarm["kind"] == "load_off"]
        return whys, [(feeder["shed_mw"], feeder["shed_at"]) for feeder in status["feeders"]]

    async def crash():
        bench.process.send_signal(signal.SIGKILL)
        await bench.process.wait()
        bench.records.clear()
        await bench.begin()
        await bench.connect()

    async with served(tmp_path) as bench:
        await bench.begin()
        await bench.connect()
        assert (await bench.post("acknowledge")).status_code == 409
        await bench.post("shed", feeders=["F1"])
        await bench.sees("alarm", kind="load_off")
        await bench.post("reset")  # it brings no load back
        await bench.journalled(action="reset")
        whys, feeders = await read(31.6)
        assert whys == ["31.6 MW of load is off: F1"]
        assert feeders[0][0] == 31.6 and feeders[1] == (None, None)
        assert feeders[0][1][:21] == bench.seen("trip")[0]["time"][:21]
        await crash()
        assert await read(31.6) == (whys, feeders)

        assert (await bench.post("acknowledge")).json() == {"feeders": ["F1"], "mw": 31.6}
        await bench.journalled(action="acknowledge", actor="night shift at 127.0.0.1", refused=None)
        await bench.stop()
        bench.records.clear()
        await bench.begin()
        await bench.connect()
        assert await read(31.6) == ([], feeders)

        await bench.post("shed", feeders=[ODD])
        await bench.sees("alarm", kind="load_off", why=f"61.6 MW of load is off: F1, {ODD}")


def test_only_load_that_went_counts_and_it_is_forgotten_once_back():
    wired = {"outstation": "rtu", "trip_index": 0, "status_index": 0}
    feeders = {
        name: FeederState(Feeder(name=name, zone="z", mw=5, **points), closed=True, life=life)
        for name, points, life in [("a", wired, Life.TRIPPING), ("b", {"latch_index": 0}, Life.LATCHED)]
    }
    load_off = LoadOff()
    load_off.note(Entry(1.0, Trip(0, "a", 5, "stage")))
    load_off.note(Entry(1.0, FoundOpen(0, "b", 5, latched=False)))
    load_off.review(feeders)
    assert load_off.why() is None
    feeders["a"].closed = False
    load_off.note(Entry(2.0, Confirmed(0, "a", 5)))
    load_off.note(Entry(3.0, Trip(0, "b", 4, "stage")))  # no status will confirm it
    load_off.review(feeders)
    assert load_off.off == {"a": Shedding(5, 1.0), "b": Shedding(4, 3.0)}
    feeders["a"].closed, feeders["b"].life = True, Life.IN_SERVICE
    load_off.review(feeders)
    assert load_off.mw == 0 and "none is known to be off" in load_off.why()


def test_a_state_with_only_latches_gives_their_mw_and_the_alarm():
    load_off = LoadOff.from_latches(Memory(True, latched_mw={"a": 5, "b": 7}, unconfirmed=["b"]))
    assert load_off == LoadOff({"a": Shedding(5, None)}, unacknowledged=True)
