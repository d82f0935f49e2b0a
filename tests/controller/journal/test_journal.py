"""The file: what it keeps, through crashes and bad disks, and what it lets go."""

import json
import multiprocessing
import os
import resource
import signal
import sqlite3
import time
from contextlib import closing

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from controller.core import Confirmed, EventBegan, FoundOpen
from controller.entries.records import Entry, Link, Paused
from controller.journal import Journal, Reader, journal, state_folder, store
from controller.journal.writer import dumps
from tests.controller.core.rig import make_scheme
from tests.controller.journal.kept import eventually, kept_rig
from userfiles.errors import InputError

SCHEME = make_scheme()
NOTE = {"type": "alarm", "why": "x" * 300}


def opened(folder, scheme=SCHEME, troubles=None):
    return Journal(folder, scheme, ([] if troubles is None else troubles).append)


def in_child(job):
    child = multiprocessing.get_context("fork").Process(target=job)
    child.start()
    child.join()
    return child.exitcode


def reports(kept, troubles, words):
    def heard():
        kept.check(time.monotonic())
        return troubles and (troubles[-1] is None if words is None else words in (troubles[-1] or ""))

    return eventually(heard)


def test_an_event_is_summed_up_and_the_state_survives(tmp_path):
    with opened(tmp_path) as kept:
        assert kept.state is None
        rig = kept_rig(SCHEME, kept)
        rig.stuck = {"F0"}
        rig.play(1.5, hz=59.2).play(3)
        kept.save_state({"latched": ["F1"]})
    with opened(tmp_path) as kept:
        assert kept.state == {"latched": ["F1"]}
    [summary] = Reader(tmp_path).events()
    assert [(t["feeder"], t["confirmed"]) for t in summary["trips"]] == [("F0", False), ("F1", True)]
    assert (summary["asked_mw"], summary["shed_mw"], summary["nadir_hz"]) == (10, 10, 59.2)
    assert summary["ended"] and not summary["interrupted"]
    seen = Reader(tmp_path).event(summary["id"])["measurements"]
    at = seen["time_s"].index(0)
    assert seen["pilots"][2]["frequency_hz"][at - 13 : at - 11] == [60, 59.2]


def test_no_journal_reads_as_empty_and_makes_no_file(tmp_path):
    reader = Reader(tmp_path / "none")
    assert (reader.events(), reader.entries(), reader.event(2**70), reader.export(1, "csv")) == (
        [],
        [],
        None,
        {},
    )
    assert not list(tmp_path.iterdir())


def test_a_second_daemon_is_refused(tmp_path):
    with opened(tmp_path), pytest.raises(InputError, match="another daemon"), opened(tmp_path):
        pass


def test_each_substation_has_its_own_folder_inside_the_state_folder():
    folders = {state_folder(SCHEME, name) for name in ("..", "a/b", "a_b", "a%2Fb", "/etc", "Süd")}
    assert len(folders) == 6
    assert {folder.resolve().parent for folder in folders} == {state_folder(SCHEME).resolve()}


def test_a_kill_keeps_the_event_and_the_next_start_closes_it(tmp_path):
    def crash():
        kept_rig(SCHEME, opened(tmp_path).__enter__()).play(3, hz=59.2)
        eventually(lambda: max((Reader(tmp_path).event(1) or empty)["measurements"]["time_s"] or [0]) > 2)
        os.kill(os.getpid(), signal.SIGKILL)

    empty = {"measurements": {"time_s": []}}
    assert in_child(crash) == -signal.SIGKILL
    assert Reader(tmp_path).event(1)["ended"] is None
    with opened(tmp_path) as kept:
        kept_rig(SCHEME, kept).play(1, hz=59.2)
    second, first = Reader(tmp_path).events()
    assert first["interrupted"] and first["ended"] and first["trips"][0]["confirmed"]
    assert second["id"] == 2


def test_trips_around_a_crash_are_confirmed_after_it(tmp_path):
    with opened(tmp_path) as kept:
        rig = kept_rig(SCHEME, kept)
        rig.stuck = {"F0"}
        rig.play(0.3, hz=59.2)
    for records in [], [FoundOpen(0, "F1", 10, False), FoundOpen(0, "F1", 10, True), Confirmed(0, "F0", 10)]:
        with opened(tmp_path) as kept:
            for record in EventBegan(0, 100, resumed=True), *records:
                kept.write(Entry(time.time(), record))
    trips = [[(t["feeder"], t["confirmed"]) for t in event["trips"]] for event in Reader(tmp_path).events()]
    assert trips == [[("F1", True)], [], [("F0", True)]]


def test_a_full_disk_is_reported_and_loses_nothing(tmp_path):
    def fill():
        troubles, limits = [], resource.getrlimit(resource.RLIMIT_FSIZE)
        with opened(tmp_path, troubles=troubles) as kept:
            resource.setrlimit(resource.RLIMIT_FSIZE, (50_000, limits[1]))
            for number in range(1000):
                kept.write(NOTE | {"number": number})
            reports(kept, troubles, "cannot be written")
            kept_rig(SCHEME, kept).play(1, hz=59.2).play(3)
            kept.save_state({"late": True})
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)
            reports(kept, troubles, None)

    assert in_child(fill) == 0
    reader = Reader(tmp_path)
    assert [entry["number"] for entry in reader.entries(0, 1000)] == list(range(1000))
    assert len(reader.event(1)["measurements"]["time_s"]) == 300
    assert store.saved_state(tmp_path) == {"late": True}


def test_a_start_on_a_full_disk_still_finds_the_state(tmp_path):
    def start():
        resource.setrlimit(resource.RLIMIT_FSIZE, (0, 0))
        with opened(tmp_path, troubles=(troubles := [])) as kept:
            assert kept.state == {"armed": True}
            reports(kept, troubles, "cannot be written")

    with opened(tmp_path) as kept:
        kept.save_state({"armed": True})
    assert in_child(start) == 0


def test_a_stalled_disk_is_reported_and_chatter_gives_way_to_trips(tmp_path, monkeypatch):
    monkeypatch.setattr(journal, "WAITING_BYTES", 100_000)
    troubles = []
    with opened(tmp_path, troubles=troubles) as kept:
        with closing(sqlite3.connect(tmp_path / store.FILE_NAME)) as other:
            other.execute("BEGIN IMMEDIATE")
            for _ in range(500):
                kept.write(Entry(time.time(), Link("source", "pmu", False)))
            eventually(lambda: kept.check(time.monotonic() + 10) or troubles)
            kept_rig(SCHEME, kept).play(1, hz=59.2)
        reports(kept, troubles, None)
    entries = Reader(tmp_path).entries()
    assert sum(entry["type"] == "link" for entry in entries) == 100
    assert sum(entry["count"] for entry in entries if entry["type"] == "lost") >= 400
    assert Reader(tmp_path).event(1)["trips"][0]["confirmed"]


@pytest.mark.parametrize("fault", ["newer", "header", "pages"])
def test_an_unusable_file_is_kept_and_a_new_one_begun(tmp_path, fault):
    with opened(tmp_path) as kept:
        kept.write(NOTE)
        kept.save_state({"armed": True})
    data = bytearray((path := tmp_path / store.FILE_NAME).read_bytes())
    place, damage = {"newer": (63, b"\x09"), "header": (0, b"?" * 100), "pages": (8192, b"?" * 4096)}[fault]
    data[place : place + len(damage)] = damage
    path.write_bytes(data)
    with pytest.raises(InputError, match="cannot be read"):
        Reader(tmp_path).entries()
    with opened(tmp_path, troubles=(troubles := [])) as kept:
        kept.write(NOTE)
        reports(kept, troubles, "was kept as")
    [aside] = tmp_path.glob(store.SET_ASIDE)
    assert aside.read_bytes() == data
    assert Reader(tmp_path).entries()[0]["id"] > 1
    assert store.saved_state(tmp_path) == ({} if fault == "header" else {"armed": True})


def test_an_older_file_is_migrated(tmp_path, monkeypatch):
    with opened(tmp_path) as kept:
        kept.write(NOTE)
    monkeypatch.setattr(store, "MIGRATIONS", (*store.MIGRATIONS, "UPDATE entries SET digest = 'moved';"))
    monkeypatch.setattr(store, "VERSION", store.VERSION + 1)
    with opened(tmp_path):
        assert Reader(tmp_path).entries()[0]["digest"] == "moved"


def test_the_folder_stops_growing(tmp_path):
    scheme, sizes = make_scheme(journal={"max_mb": 1}), []
    with opened(tmp_path, scheme) as kept:
        rig = kept_rig(scheme, kept)
        for _ in range(20):
            rig.play(0.5, hz=59.2).play(14)
            rig.core.reset()
            rig.core.breaker(rig.tripped[-1], True, rig.now_s)
            for _ in range(200):
                kept.write(NOTE)
            kept.save_state(state := {"at": rig.now_s})
            eventually(lambda state=state: store.saved_state(tmp_path) == state)
            sizes.append(sum(file.stat().st_size for file in tmp_path.iterdir()))
    assert 500_000 < max(sizes) <= 1_000_000
    events = Reader(tmp_path).events()
    assert events[0]["id"] == 20 > len(events) > 2
    assert Reader(tmp_path).export(20, "csv") and not Reader(tmp_path).export(events[-1]["id"], "csv")


def test_old_entries_go_and_ids_are_not_used_again(tmp_path):
    with opened(tmp_path) as kept:
        kept.write(Entry(time.time() - 401 * 86400, Paused(1.0)))
    with opened(tmp_path) as kept:
        kept.write(Entry(time.time() - 399 * 86400, Paused(2.0)))
    assert [(entry["id"], entry["duration_s"]) for entry in Reader(tmp_path).entries()] == [(2, 2.0)]


@settings(derandomize=True, max_examples=20, deadline=None)
@given(
    st.recursive(
        st.none()
        | st.booleans()
        | st.integers()
        | st.text()
        | st.floats(allow_nan=False, allow_infinity=False),
        lambda inner: st.lists(inner, max_size=10) | st.dictionaries(st.text(), inner),
    )
)
def test_json_made_in_crumbs_reads_back(value):
    assert json.loads(dumps([value] * 70)) == [value] * 70
