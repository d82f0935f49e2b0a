"""The daemon's process through kills, cut links, a full disk, reloads and systemd's socket."""

import asyncio
import contextlib
import os
import random
import resource
import signal
import socket

import httpx
import pytest

from controller.core import Core, Memory, Refused
from controller.journal import Reader
from controller.journal.store import FILE_NAME
from controller.service import state
from controller.service.daemon import Daemon
from controller.settings import load_scheme
from tests.controller.core.rig import Rig, make_scheme
from tests.controller.service.bench import Bench, running
from tests.controller.settings.valley import NORTH, SCHEME, edited, write_scheme
from tests.support import gridshed, until

TOKEN = "0123456789abcdef0123456789abcdef"
QUIET = edited(SCHEME, {'api: {listen: "127.0.0.1:8080"}\n': ""}) + (
    "  - {below_hz: 59.0, delay_s: 0.1, shed_percent: 25}\nsupervision: {confirm_s: 5, reconcile_s: 30}\n"
)
QUIET = edited(QUIET, {"shed_percent: 6": "shed_percent: 50"})
FOUR = (
    NORTH.partition("feeders:")[0]
    + "feeders:\n"
    + "".join(
        f"  - {{name: F{k}, zone: z1, outstation: rtu, trip_index: {k}, status_index: {k}, mw: 25}}\n"
        for k in range(4)
    )
)


@pytest.fixture
async def bench(tmp_path):
    async with running(Bench(tmp_path)) as bench:
        yield bench


async def start(bench, scheme=QUIET, wait="ready", **options):
    bench.records.clear()
    await bench.start(scheme=scheme, north=FOUR, **options)
    await bench.sees(wait)


def journal(bench, *types):
    return [entry for entry in Reader(bench.folder / "state").entries(0, 10_000) if entry["type"] in types]


def opened(bench):
    return {f"F{k}" for k, closed in enumerate(bench.rtu.closed) if not closed}


def edit(bench, changes, name="scheme.yaml"):
    path = bench.folder / name
    path.write_text(edited(path.read_text(), changes))
    bench.process.send_signal(signal.SIGHUP)


@pytest.mark.parametrize("seed", range(5))
async def test_a_kill_and_cut_links_during_an_event_shed_what_is_needed_and_no_more(bench, seed):
    rng = random.Random(seed)
    await start(bench)
    await until(lambda: journal(bench, "ready"))
    await bench.hold(60, 10)
    bench.hz = 59.2
    if seed < 2:  # in the instant that the first trip arrives, before anything can be on disk
        take = bench.rtu._take
        bench.rtu._take = lambda *control: (bench.process.kill(), take(*control))[1]
        await bench.process.wait()
        del bench.rtu._take
    else:
        await asyncio.sleep(rng.uniform(0.1, 0.4))
        bench.process.kill()
        await bench.process.wait()

    down, up = [(bench.rtu.stop, bench.rtu.start), (bench.pmu.close, bench.pmu.start)][seed % 2]
    await down()
    await start(bench, wait="link")
    await bench.hold(59.2, rng.randrange(20, 50))
    await up()
    await bench.sees("ready")
    await until(lambda: len(opened(bench)) >= 2)
    await bench.hold(59.2, 40)
    assert len(bench.rtu.commands) == len(opened(bench)) == 2

    await bench.hold(58.9, 20)  # 75% of the load before the event
    await until(lambda: len(opened(bench)) == 3)
    await until(lambda: {e["feeder"] for e in journal(bench, "confirmed", "found_open")} == opened(bench))
    await bench.stop()
    assert len(bench.rtu.commands) == 3


async def test_a_full_disk_is_an_alarm_and_no_trip_is_lost(bench):
    await start(bench)
    unlimited = resource.prlimit(bench.process.pid, resource.RLIMIT_FSIZE)
    resource.prlimit(bench.process.pid, resource.RLIMIT_FSIZE, (0, unlimited[1]))
    bench.hz = 59.2
    await bench.sees("confirmed", times=2)
    await bench.sees("alarm", kind="journal", active=True)
    resource.prlimit(bench.process.pid, resource.RLIMIT_FSIZE, unlimited)
    await bench.sees("alarm", kind="journal", active=False)
    await until(lambda: len(journal(bench, "confirmed")) == 2)


async def test_a_second_daemon_is_refused_and_a_file_set_to_monitor_comes_up_so(bench):
    await start(bench)
    second = await asyncio.to_thread(gridshed, "run", bench.folder / "scheme.yaml")
    assert (second.returncode, "another daemon" in second.stderr) == (2, True)
    await bench.stop()
    await start(bench, edited(QUIET, {"mode: armed": "mode: monitor"}))
    assert bench.seen("started", mode="monitor")


@pytest.mark.parametrize(
    ("then", "was_armed", "now", "armed"),
    [
        ("armed", False, "armed", False),
        ("monitor", True, "monitor", True),
        ("armed", True, "monitor", False),
        ("monitor", False, "armed", True),
    ],
)
def test_the_later_of_the_operator_and_the_file_sets_the_mode(then, was_armed, now, armed):
    saved, scheme = state.to_state(Memory(was_armed), then, 10.0, {}), make_scheme(mode=now)
    for holds in [], state.to_holds(Memory(was_armed), then, {}):
        recalled = state.recall(saved, holds.__contains__, scheme, 12.0)
        assert recalled == state.Recalled(Memory(was_armed), 2.0, armed)
    newer = state.recall(saved | {"version": 2}, [].__contains__, scheme, 12.0)
    assert not (newer.armed or newer.readable)


def test_a_held_disarm_outlasts_a_file_set_back_to_monitor():
    saved = state.to_state(Memory(armed=True), "monitor", 10.0, {})
    holds = state.to_holds(Memory(armed=False), "armed", {})
    assert not state.recall(saved, holds.__contains__, make_scheme(mode="monitor"), 12.0).armed


@pytest.mark.parametrize("kept", ["saved", "held", "held beside a damaged state"])
@pytest.mark.parametrize(("names", "blocked"), [("ABC", "A"), ("XYZ", "X"), ("CBA", "AC"), ("BCD", "B")])
def test_a_block_covers_its_point_and_its_name_whatever_is_renamed(kept, names, blocked):
    before, after = (make_scheme(feeders=[{"name": name} for name in each]) for each in ("ABC", names))
    memory, points = Memory(True, blocked=["A"]), state.points_of(before)
    saved = {"saved": state.to_state(memory, "armed", 10.0, points), "held": None}.get(kept, {})
    holds = [] if kept == "saved" else state.to_holds(memory, "armed", points)
    assert sorted(state.recall(saved, holds.__contains__, after, 12.0).memory.blocked) == list(blocked)


def test_a_trip_that_was_never_saved_is_credited_under_its_new_name():
    rig = Rig().play(0.1, 59.2)
    saved = state.to_state(rig.core.memory(), "armed", 10.0, state.points_of(rig.scheme))
    assert rig.play(0.4, 59.2).tripped == ["F0"]
    scheme = make_scheme(feeders=[{"name": f"G{k}"} for k in range(10)])
    rig.core = Core(scheme)
    rig.core.resume(*state.recall(saved, [].__contains__, scheme, 11.0)[:2], rig.now_s)
    for name in rig.core.feeders:
        rig.core.breaker(name, name != "G0", rig.now_s)
    assert rig.play(5, 59.2).tripped == ["F0"]
    assert rig.core.feeders["G0"].latched


async def test_a_disarm_and_a_block_on_a_full_disk_survive_a_kill(bench):
    async def order(action, **arguments):
        url = (await bench.sees("serving"))["url"]
        async with httpx.AsyncClient(base_url=url, trust_env=False) as client:
            headers = {"Authorization": f"Bearer {TOKEN}"}
            (await client.post(f"/api/{action}", json=arguments, headers=headers)).raise_for_status()

    def holds():
        return list((bench.folder / "state").glob("*.hold"))

    options = {
        "scheme": QUIET + 'api: {listen: "127.0.0.1:0"}\n',
        "env": os.environ | {"GRIDSHED_TOKEN": TOKEN},
    }
    await start(bench, **options)
    await until(lambda: journal(bench, "serving"), 60)
    resource.prlimit(bench.process.pid, resource.RLIMIT_FSIZE, (0, 0))
    await order("block", feeder="F0")
    await order("disarm")
    await until(lambda: len(holds()) == 3)
    bench.process.kill()
    await bench.process.wait()
    assert not journal(bench, "action")

    await start(bench, **options)
    assert bench.seen("started", mode="monitor")
    assert [alarm["subject"] for alarm in bench.seen("alarm", kind="blocked")] == ["F0"]
    await order("arm")
    await until(lambda: not holds())
    await bench.stop()
    await start(bench, **options)
    assert bench.seen("started", mode="armed") and bench.seen("alarm", kind="blocked", subject="F0")


async def test_a_feeder_renamed_across_a_restart_keeps_its_latch_or_block(bench):
    @contextlib.asynccontextmanager
    async def daemon_for(north):
        north = edited(north, {":4712": f":{bench.pmu.port}", ":20000": f":{bench.rtu.line.port}"})
        daemon, stop = Daemon(load_scheme(write_scheme(bench.folder, QUIET, north))), asyncio.Event()
        task = asyncio.create_task(daemon.run(stop))
        await until(lambda: daemon.ready)
        yield daemon
        stop.set()
        await task

    async with daemon_for(FOUR) as daemon:
        daemon.perform("block", {"feeder": "F0"}, "op")
        daemon.perform("shed", {"feeders": ["F1"]}, "op")
        await until(lambda: not daemon.core.awaiting)
    async with daemon_for(FOUR.replace("name: F", "name: G")) as daemon:
        why = {feeder["name"]: feeder["unavailable"] for feeder in daemon.status(True)["feeders"]}
        assert why == {"G0": "blocked", "G1": "already shed", "G2": None, "G3": None}
        assert daemon.status()["event"]["shed_mw"] == 25


async def test_a_reload_keeps_links_and_latches_and_bad_files_change_nothing(bench):
    await start(bench)
    edit(bench, {"nominal_hz": "nominal"})
    assert "nominal" in (await bench.sees("alarm", kind="reload"))["why"]
    edit(bench, {"nominal:": "nominal_hz:", "state_dir: state": "state_dir: other"})
    await until(lambda: "state_dir needs a restart" in bench.seen("alarm", kind="reload")[-1]["why"], 60)

    bench.hz = 59.2
    edit(bench, {"state_dir: other": "state_dir: state", "59.4": "59.7"})
    await until(lambda: "wait" in bench.seen("alarm", kind="reload")[-1]["why"], 60)
    await bench.sees("confirmed", times=2)
    bench.hz = 60
    await bench.sees("reloaded", mode="armed")
    bench.hz = 59.6
    decision = await bench.sees("decision", reason="stage below 59.7 Hz for 0.2 s")
    assert list(decision["passed_over"].values()).count("already shed") == 2
    assert len(bench.seen("link")) == 2

    bench.hz = 60
    edit(bench, {"control: direct": "control: select"}, "substations/north.yaml")
    await bench.sees("ready", times=2)
    bench.hz = 59.6
    await until(lambda: len(opened(bench)) == 4)
    assert bench.rtu.commands[-1][0] == "operate"
    assert len(bench.seen("link", kind="source")) == 1
    await bench.stop()


async def test_a_reload_reads_a_changed_feeder_list(bench):
    rows = [f"F{k},z1,rtu,{k},{k},10,{k + 1},no" for k in range(4)]
    header = "name,zone,outstation,trip_index,status_index,mw,priority,protected"
    (bench.folder / "feeders.csv").write_text("\n".join([header, *rows]))
    await bench.start(scheme=QUIET, north=FOUR.partition("feeders:")[0] + "feeders: ../feeders.csv\n")
    await bench.sees("ready")
    edit(bench, {"10,1,no": "10,1,yes"}, "feeders.csv")
    assert (await bench.sees("reloaded"))["digest"] != bench.seen("started")[0]["digest"]
    bench.hz = 59.2
    assert (await bench.sees("confirmed"))["feeder"] == "F1"
    await bench.stop()


async def test_systemd_hears_of_each_phase_and_of_the_tick(bench, monkeypatch):
    heard = []
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as ours:
        ours.bind("")  # the kernel picks an abstract name
        monkeypatch.setenv("NOTIFY_SOCKET", "@" + ours.getsockname()[1:].decode())
        monkeypatch.setenv("WATCHDOG_USEC", "400000")
        asyncio.get_running_loop().add_reader(ours, lambda: heard.append(ours.recv(99).split()[0].decode()))
        await start(bench)
        edit(bench, {})
        await until(lambda: heard.count("READY=1") == 2 and heard.count("WATCHDOG=1") > 3, 60)
        await bench.stop()
        await until(lambda: "STOPPING=1" in heard)
        asyncio.get_running_loop().remove_reader(ours)
    assert [word for word in heard if word != "WATCHDOG=1"] == [
        "READY=1",
        "RELOADING=1",
        "READY=1",
        "STOPPING=1",
    ]


async def test_a_person_sheds_and_restores_and_that_survives_a_restart(bench):
    north = edited(FOUR, {":4712": f":{bench.pmu.port}", ":20000": f":{bench.rtu.line.port}"})
    scheme = load_scheme(write_scheme(bench.folder, QUIET + "restore: {healthy_s: 0.2}\n", north))
    daemon, stop = Daemon(scheme), asyncio.Event()
    task = asyncio.create_task(daemon.run(stop))
    await until(lambda: daemon.ready)
    daemon.perform("block", {"feeder": "F0"}, "op")
    assert daemon.perform("shed", {"mw": 30}, "op") == {"feeders": ["F1", "F2"], "mw": 50}
    with pytest.raises(Refused):
        daemon.perform("restore", {}, "op")
    await until(lambda: daemon.status()["can_restore"], 60)
    daemon.perform("restore", {"feeder": "F2"}, "op")
    await until(lambda: daemon.status()["latched_mw"] == 25)
    assert bench.rtu.commands[-1] == ("direct", 2, 0x41)
    daemon.perform("disarm", {}, "op")
    stop.set()
    await task
    assert [bool(entry["refused"]) for entry in journal(bench, "action")] == [
        False,
        False,
        True,
        False,
        False,
    ]

    daemon, stop = Daemon(scheme), asyncio.Event()
    task = asyncio.create_task(daemon.run(stop))
    await until(lambda: daemon.ready)
    status = daemon.status(True)
    assert not status["armed"]
    assert [feeder["unavailable"] for feeder in status["feeders"]] == ["blocked", "already shed", None, None]
    stop.set()
    await task


async def test_a_substations_daemon_sheds_only_its_own_and_keeps_its_own_state(bench):
    north, _, feeders = FOUR.partition("  - {name: F2")
    (bench.folder / "substations").mkdir()
    (bench.folder / "substations" / "south.yaml").write_text("name: south\nfeeders:\n  - {name: F2" + feeders)
    await bench.launch("--substation", "south", scheme=QUIET, north=north)
    bench.hz = 59.2
    reader = Reader(bench.folder / "state" / "south")
    await until(lambda: any(event["trips"] for event in reader.events()), 60)
    await bench.hold(59.2, 30)
    await bench.stop()
    assert opened(bench) == {"F2"}


async def test_a_journal_that_cannot_be_read_comes_up_in_monitor_mode(bench):
    (bench.folder / "state").mkdir()
    (bench.folder / "state" / FILE_NAME).write_bytes(b"not a database " * 100)
    await start(bench)
    assert bench.seen("started", mode="monitor")
    assert bench.seen("alarm", kind="state")


async def test_a_refused_reload_does_not_disarm_and_a_latched_feeder_keeps_its_name(bench):
    await start(bench)
    edit(bench, {"mode: armed": "mode: monitor", "state_dir: state": "state_dir: other"})
    await bench.sees("alarm", kind="reload")
    bench.hz = 59.2
    name = (await bench.sees("confirmed"))["feeder"]
    swap = {f"name: {name}": "name: other", "name: F3": f"name: {name}", "name: other": "name: F3"}
    edit(bench, swap, "substations/north.yaml")
    edit(bench, {"state_dir: other": "state_dir: state"})
    await until(lambda: "new name" in bench.seen("alarm", kind="reload")[-1]["why"], 60)
    edit(bench, swap, "substations/north.yaml")
    await bench.sees("action", action="disarm")
