"""Sensitivities from our own command: in the settings, in closed loop on 39 buses, and on the wire."""

import asyncio
import cmath
import math
import shutil
from dataclasses import replace

import numpy as np
import pytest

import pmu_io
from controller.core import Decision, Trip
from controller.demo.running import on_own_ports
from controller.evaluation import closed_loop
from controller.intake.binding import Binding
from controller.journal import Journal
from controller.settings import load_scheme, shipped
from controller.settings.schema import Line, Undervoltage
from controller.testbed import realtime
from controller.testbed.problem import problem_of
from models.decision.sensitivity_file import write_sensitivities
from models.grid.case import load_case
from models.grid.dynamics.data import FieldLimit
from models.grid.dynamics.events import ClearFault, Fault, OpenBranch, OpenLoad
from models.grid.dynamics.simulator import Outcome, Simulator
from pmu_io import Block, Config, DataEncoder, Decoder, PhasorChannel, PmuConfig, encode
from tests.controller.core.lines import LINE, LineRig, condition
from tests.controller.journal.kept import KeptCore
from tests.controller.journal.test_records import assert_replays
from tests.controller.service.watched import watching_a_line
from tests.controller.test_adaptive import with_loads
from tests.support import in_process, until
from userfiles.yaml_model import Problems

CASE = load_case("ieee39")
LIMIT_A = 1100
WATCHED = f"""
lines:
  - {{name: l5-8, source: pmu-z3, station: BUS 5, phases: [IA, IB, IC], voltage: VA, branch: 5-8,
     limit_a: {LIMIT_A}, delay_s: 5}}
"""


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    folder = tmp_path_factory.mktemp("relief") / "scheme"
    with on_own_ports(shipped("ieee39") / "scheme.yaml", folder) as path:
        watch_a_line(path)
        yield path


def watch_a_line(path):
    z3 = path.parent / "substations/z3.yaml"
    station = load_scheme(path).substations[2].pilots[0].station
    z3.write_text(z3.read_text().replace("pmu-z3, analog", f"pmu-z3, station: {station}, analog") + WATCHED)
    path.write_text(path.read_text() + "sensitivities: where.json\n")
    made = in_process("study", "sensitivities", path, "--all-outages", "--out", path.parent / "where.json")
    assert made.returncode == 0, made.stderr


def play(scheme, script, until_s, case=CASE):
    return closed_loop.run(scheme, case, script, until_s, np.random.default_rng(0))


def final_a(opened):
    """By the simulator's own account of the branch, not the testbed's."""
    simulator = Simulator(CASE)
    for event in (OpenBranch(6, 7), *(OpenLoad(name) for _, name, _ in opened)):
        simulator.apply(event)
    simulator.advance(60 * 120)
    return 1000 * abs(simulator.branch_current_ka(5, 8))


def test_an_overload_after_a_line_outage_is_cleared(path):
    run = play(load_scheme(path), [(2.0, Fault(6)), (2.08, ClearFault(6)), (2.08, OpenBranch(6, 7))], 60)
    steps = [record for record in run.records if isinstance(record, Decision)]
    assert run.outcome is Outcome.HEALTHY
    assert final_a([]) > 1.1 * LIMIT_A
    assert 0.88 * LIMIT_A < final_a(run.opened) < LIMIT_A
    assert run.first_trip_s > 7
    assert {name.partition("-")[0] for _, name, _ in run.opened} <= {"L7", "L8"}
    assert all(step.reason.startswith("line l5-8") and "6-7" in step.sensitivities for step in steps)


def test_a_fault_and_its_swings_shed_nothing(path):
    assert not play(load_scheme(path), [(2.0, Fault(8)), (2.1, ClearFault(8))], 20).opened


@pytest.mark.parametrize(
    ("outages", "undervoltage"),
    [([(3, 4), (4, 14), (10, 11)], None), ([(15, 16)], Undervoltage(below_pu=0.94, restore_pu=0.96))],
)
def test_a_sag_is_mended_with_fewer_mw(path, outages, undervoltage):
    scheme = load_scheme(path)
    guided = replace(
        scheme, lines=(), settings=scheme.settings.model_copy(update={"undervoltage": undervoltage})
    )
    script, case = [(2.0, OpenBranch(*each)) for each in outages], with_loads(FieldLimit(), recovery_s=15)
    runs = [play(each, script, 120, case) for each in (guided, replace(guided, sensitivities=None))]
    for run in runs:
        assert run.outcome is Outcome.HEALTHY
        assert np.abs(run.trace.voltage_pu[-1]).min() >= 0.95
    assert 0 < runs[0].shed_mw < 0.9 * runs[1].shed_mw


@pytest.mark.parametrize(
    ("old", "new", "key", "words"),
    [
        ("branch: 5-8", "branch: 8-5", "lines[0].branch", "no branch 8-5"),
        ("branch: 5-8", "branch: five", "lines[0].branch", "BUS-BUS"),
        ("345, bus: ", "345, bus: 10", "pilots[0].bus", "no pilot at bus"),
        ("1, bus: 4}", "1}", "feeders[5].bus", "is required"),
        ("1, bus: 4}", "1, bus: 5}", "feeders[5].bus", "no load at bus 5"),
        ("1, bus: 4}", "1, bus: 8}", "feeders[5].bus", "at bus 4"),
        ("delay_s: 5", "delay_s: 5, fault_a: 900", "lines[0].fault_a", "over limit_a"),
        ("voltage: VA", "phasor: I1", "lines[0].phasor", "exactly one"),
    ],
)
def test_a_mistake_is_placed(path, tmp_path, old, new, key, words):
    folder = shutil.copytree(path.parent, tmp_path / "copy")
    z3 = folder / "substations/z3.yaml"
    z3.write_text(z3.read_text().replace(old, new, 1))
    with pytest.raises(Problems) as raised:
        load_scheme(folder / "scheme.yaml")
    (problem,) = raised.value.problems
    assert (problem.file, problem.key) == (str(z3), key)
    assert words in problem.message
    assert new in z3.read_text().splitlines()[problem.line - 1]


def test_the_file_counts_in_the_digest_and_lines_need_it(path, tmp_path):
    folder, scheme = shutil.copytree(path.parent, tmp_path / "copy"), load_scheme(path)
    table, copy = scheme.sensitivities, folder / "scheme.yaml"
    assert load_scheme(copy).digest == load_scheme(copy, with_model=False).digest == scheme.digest
    write_sensitivities(folder / "where.json", table.model_copy(update={"conditions": table.conditions[:2]}))
    assert load_scheme(copy).digest != scheme.digest
    assert [len(scheme.only(name).lines) for name in ("z1", "z3")] == [0, 1]
    (folder / "where.json").write_text("{")
    with pytest.raises(Problems, match=r"sensitivities: .*is not JSON"):
        load_scheme(copy)
    copy.write_text(copy.read_text().replace("sensitivities: where.json", ""))
    with pytest.raises(Problems, match="needs `sensitivities`"):
        load_scheme(copy)


@pytest.mark.parametrize(
    ("changes", "amperes", "words"),
    [
        ({}, (900, 900, 0), "unbalanced"),
        ({}, (900, math.nan, 900), "absent"),
        ({"phases": ("IA", "IC", "IB")}, (900, 900, 900), "out of order"),
        ({"phases": ("VA", "IB", "IC")}, (900, 900, 900), "is a voltage"),
        ({"voltage": "IA"}, (900, 900, 900), "is a current"),
    ],
)
def test_bad_phases_give_no_current(changes, amperes, words):
    channels = PhasorChannel("VA"), *(PhasorChannel(name, is_current=True) for name in ("IA", "IB", "IC"))
    config = Config(1, (PmuConfig("P", 1, 60, channels),), 60)
    phasors = 199e3, *(cmath.rect(size, -k * math.tau / 3) for k, size in enumerate(amperes))
    *_, frame = Decoder().feed(encode(config) + DataEncoder(config).encode(1e9, [Block(60, phasors)]))
    line = Line(**LINE | {"phasor": None, "phases": ("IA", "IB", "IC"), "voltage": "VA"} | changes)
    assert words in Binding([], config, 60, [line]).read(frame)["L"]


def test_a_relief_is_replayed_from_its_record(tmp_path):
    rig = LineRig([1.0] * 10, [condition([2.0] * 10)])
    with Journal(tmp_path, rig.scheme, print) as journal:
        rig.core, rig.report = KeptCore(rig.scheme, journal), "flagged"
        for name in rig.core.feeders:
            rig.core.breaker(name, True, rig.now_s)
        rig.play(1).report = None
        rig.carry(1058, 10)
    assert_replays(tmp_path, rig.scheme, rig.of(Trip))


async def test_the_testbeds_pmus_carry_the_current(path):
    scheme, log, frames = load_scheme(path), [], []
    testbed = realtime.Testbed(scheme, problem_of(scheme, path).case, realtime.Plan(), log.append)
    plant = asyncio.create_task(testbed.run())
    await until(lambda: log or plant.done(), 200)
    source = scheme.sources[2]
    client = pmu_io.Client(
        pmu_io.transport_for(source.url), source.idcode, on_data=lambda f, _: frames.append(f)
    )
    reading = asyncio.create_task(client.run())
    binding = Binding([], (await until(lambda: frames))[0].config, 60, scheme.lines)
    current = binding.read(frames[0])["l5-8"]
    assert current.amperes == pytest.approx(1000 * abs(Simulator(CASE).branch_current_ka(5, 8)), rel=0.01)
    assert current.power_factor > 0.9
    testbed.type("open 8-5")
    await until(lambda: binding.read(frames[-1])["l5-8"].amperes < 5)
    testbed.stop()
    await plant
    reading.cancel()


async def test_the_daemon_relieves_a_line_over_sockets(tmp_path):
    async with watching_a_line(tmp_path) as bench:
        bench.block = {"phasors": (199e3 + 0j, 1030 + 0j)}
        await until(lambda: not bench.rtu.closed[1], 60)
        bench.block = {"phasors": (199e3 + 0j, 970 + 0j)}
        await bench.sees("event_ended")
        await bench.stop()
    assert bench.rtu.commands == [("direct", 1, 0x81)]
    assert bench.seen("confirmed", feeder="F2")
    assert bench.seen("decision", gains={"F2": 2}, sensitivities="A/MW on line L, intact")
