"""Inverter plants, HVDC links and static compensators."""

import json
import re
from dataclasses import replace

import numpy as np
import pytest

from controller.cli.init import init
from controller.cli.simulate import simulate
from controller.settings.load import load_scheme
from controller.testbed.problem import problem_of
from models.grid.dynamics.data import LoadModel
from models.grid.dynamics.events import ClearFault, Fault, OpenBranch, StepLoad, TripUnits
from models.grid.dynamics.simulator import Outcome
from models.grid.powerflow import solve
from models.learning.scenarios import Mix, losable_units, within_mvar_limits
from models.learning.world import losses
from models.learning.world.world import World
from tests.models.dynamics.small_grid import after, files, grid, is_flat
from userfiles.errors import InputError

REGC = "5 'REGCA1' 1 1 .02 10 .9 .5 1.2 1.2 .8 .4 -1.3 .02 .7 99 -99 1 /\n"
LCC = "'North',1,5,30,200\n3,1,90,5,0,3,110,1.5,1\n4,1,90,18,0,3,110,1.5,1"
VSC = "'South',1,2\n3,1,2,150,1,100,0,0,40\n4,2,1,20,1.0,100,0,0,40,0,1,15,-15"


def controllers(*, voltage=1, responds=1, p_max=1, i_max=1.1):
    """5% droop outside 0.05 Hz, and 4% of voltage slope."""
    return REGC + (
        f"5 'REECB1' 1 0 0 1 0 0 .9 1.1 .02 0 0 2 1.1 -1.1 0 .05 .44 -.44 1.1 .9 0 .01 10 60 .02 99 -99 1 -1 "
        f"{i_max} .02 /\n5 'REPCA1' 1 0 0 0 '1' 0 {voltage} {responds} .02 18 5 0 .05 0 0 0 .04 .1 -.1 "
        f"0 0 .43 -.43 1 2 .25 -.001 .001 99 -99 {p_max} -1 .1 20 20 /\n"
    )


def mvar_at_5(simulator):
    voltage_kv, current_ka = 110 * simulator.voltage_pu()[4], simulator.branch_current_ka(5, 4)
    return (3**0.5 * voltage_kv * current_ka.conjugate()).imag


def run(capsys, raw, dyr, **options):
    simulate(str(raw), raw.with_suffix(".csv"), dyr, json=True, **options)
    return json.loads(capsys.readouterr().out)


def test_a_plant_with_a_wind_mode_and_no_record_can_be_lost(tmp_path, capsys):
    result = run(capsys, *files(tmp_path, wind=1), trip_gen=["5"], strict=True)
    assert (result["outcome"], result["lost_mw"]) == ("healthy", pytest.approx(40))
    # 5% of droop on 280 MVA, and the loads' own 1% for 1%
    assert result["final_hz"] == pytest.approx(50 - 50 * 40 / (280 / 0.05 + 200), abs=0.02)


@pytest.mark.parametrize(("records", "wind"), [(REGC, 0), ("", 1), (controllers(responds=0), 0)])
def test_a_plant_has_no_inertia_and_holds_its_power(tmp_path, records, wind):
    case = grid(tmp_path, records, wind=wind)
    assert is_flat(case)
    case = replace(case, dynamics=replace(case.dynamics, loads=LoadModel(p_power=1)))
    simulator, trace = after(case, 0.05, StepLoad(3, 10))
    assert (50 - trace.frequency_hz[-1]) / 0.05 == pytest.approx(50 * 10 / (2 * 2 * 280), rel=0.03)
    simulator.advance(1200)
    assert simulator.generator_mw()[3] == pytest.approx(40, abs=0.01)
    assert len(simulator.rotor_angle_deg()) == 3


@pytest.mark.parametrize(("start_mw", "step_mw"), [(40, 20), (40, -20), (-20, 20), (40, 3)])
def test_a_plant_follows_the_droop_and_deadband_of_its_records(tmp_path, start_mw, step_mw):
    simulator, trace = after(grid(tmp_path, controllers(), mw=start_mw), 40, StepLoad(3, step_mw))
    fall = 1 - trace.frequency_hz[-1] / 50
    beyond = fall - np.clip(fall, -0.001, 0.001)
    assert (beyond == 0) == (step_mw == 3)
    assert simulator.generator_mw()[3] == pytest.approx(start_mw + 50 * 20 * beyond, abs=0.01)


def test_its_response_ends_at_its_limit(tmp_path):
    simulator, _ = after(grid(tmp_path, controllers(p_max=0.82)), 30, StepLoad(3, 25))
    assert simulator.generator_mw()[3] == pytest.approx(41, abs=0.01)


@pytest.mark.parametrize("voltage", [0, 1])
def test_it_controls_the_voltage_or_the_mvar_as_its_records_say(tmp_path, voltage):
    case = grid(tmp_path, controllers(voltage=voltage))
    before, (simulator, trace) = mvar_at_5(after(case, 0)[0]), after(case, 20, StepLoad(4, 0, 10))
    fall = 1.02 - abs(trace.voltage_pu[-1, 4])
    assert fall > 0.001
    assert mvar_at_5(simulator) - before == pytest.approx(voltage * 50 * fall / 0.04, abs=0.02)


def test_its_current_is_limited_in_a_fault_and_it_recovers(tmp_path):
    simulator, _ = after(grid(tmp_path, controllers()), 0, Fault(4, x_pu=0.02))
    currents = []
    for _ in range(15):
        simulator.advance(1)
        currents.append(abs(simulator.branch_current_ka(5, 4)) * 3**0.5 * 110 / 50)
    assert 1.05 < max(currents) < 1.101
    simulator.apply(ClearFault(4))
    simulator.advance(2400)
    assert (simulator.outcome, simulator.generator_mw()[3]) == (Outcome.HEALTHY, pytest.approx(40, abs=0.05))


def test_it_cannot_keep_an_island_alive(tmp_path):
    simulator, trace = after(grid(tmp_path, REGC), 2, OpenBranch(4, 5))
    assert (trace.voltage_pu[-1, 4], simulator.generator_mw()[3]) == (0, 0)
    assert [island.outcome for island in simulator.islands()] == [Outcome.HEALTHY, Outcome.COLLAPSED]


def test_a_plant_record_that_is_cut_short_is_a_mistake(tmp_path):
    with pytest.raises(InputError, match=r"five.dyr:10: REECB1 takes at least 30 parameters, not 2"):
        grid(tmp_path, "5 'REECB1' 1 0 0 /")


def test_a_link_is_two_fixed_infeeds_that_are_lost_together(tmp_path, capsys):
    options = {"wind": 1, "dc": LCC, "vsc": VSC}
    case = grid(tmp_path, "'North' 'CDC4T' 5 18 .05 .05 /", **options)
    lcc_ka, vsc_ka = (-200 + (200**2 + 4 * 5 * 30) ** 0.5) / 10, 20 / 150
    expected = [-30, 200 * lcc_ka, 20, -20.2 - 2 * vsc_ka**2]
    assert [unit.p_mw for unit in case.network.generators[4:]] == pytest.approx(expected)
    assert is_flat(case)
    assert "stand-ins" not in str(case.notes)
    simulator, _ = after(case, 10, StepLoad(3, 10))
    assert simulator.generator_mw()[4:] == pytest.approx(expected, abs=0.01)
    simulator.apply(TripUnits(4, "DC1"))
    assert simulator.generator_mw()[4:6].tolist() == [0, 0]
    # Within one grid it feeds nothing in, so no scenario loses it.
    assert {unit.bus for unit in losable_units(case.network)} == {2, 5}
    lost_mw = run(capsys, *files(tmp_path, **options), trip_gen=["4:DC1"], until=2)["lost_mw"]
    assert lost_mw == pytest.approx(-5 * lcc_ka**2, abs=1e-3)


@pytest.mark.parametrize(("bus", "mvar_per_pu"), [(3, 30 / 0.03), (5, 50 * 50)], ids=["raw", "dyr"])
def test_a_compensator_holds_the_voltage_up_to_its_limit(tmp_path, bus, mvar_per_pu):
    if bus == 3:
        case = grid(tmp_path, wind=1, facts="'SVC',3,0,1,0,0,1.008,30")
    else:
        case = grid(tmp_path, "5 'CSVGN1' 1 50 0 0 .1 0 .02 0 1 0 30 /", mw=0)
    assert is_flat(case)
    states = []
    for mvar in (0, 10, 160):
        port = after(case, 20, StepLoad(bus, 0, mvar))[0]._tables.signals[-1]
        states.append((port["voltage"], port["i_d"] * case.network.generators[-1].rating_mva))
    (v0, i0), (v1, i1), (_, most) = states
    assert v1 * i1 - v0 * i0 == pytest.approx(mvar_per_pu * (v0 - v1), abs=0.01)
    assert v1 < v0
    assert most == pytest.approx(30, rel=0.02)


def test_a_load_that_exports_can_be_lost(tmp_path, capsys):
    raw, dyr = files(tmp_path, wind=1)
    raw.write_text(raw.read_text().replace("4,'1',1,1,1,90,20", "4,'1',1,1,1,105,20\n4,'PV',1,1,1,-15,0"))
    result = run(capsys, raw, dyr, trip_gen=["4"])
    assert (result["lost_mw"], result["final_hz"]) == (pytest.approx(15), pytest.approx(49.87, abs=0.01))


def test_units_that_are_alike_are_simulated_once_with_the_same_result(tmp_path):
    case = grid(tmp_path, REGC)
    *others, last = case.dynamics.plants[:3]
    nearly = replace(last, machine=replace(last.machine, h=2 + 1e-9))
    apart = replace(case, dynamics=replace(case.dynamics, plants=(*others, nearly, case.dynamics.plants[3])))
    (one, once), (two, twice) = (after(each, 5, StepLoad(3, 5)) for each in (case, apart))
    assert len(one._tables.plants) == len(two._tables.plants) - 1
    assert once.voltage_pu == pytest.approx(twice.voltage_pu, abs=1e-6)
    for simulator in (one, two):
        simulator.apply(TripUnits(2, "1"))
    assert one.advance(240).frequency_hz == pytest.approx(two.advance(240).frequency_hz, abs=1e-5)
    assert one.generator_mw() == pytest.approx(two.generator_mw(), abs=1e-3)


def test_the_world_loses_plants_and_an_older_scheme_may_list_one_as_a_feeder(tmp_path):
    raw, dyr = files(tmp_path, wind=1)
    init(str(raw), tmp_path / "scheme", dyr)
    path, substation = tmp_path / "scheme/scheme.yaml", next((tmp_path / "scheme/substations").iterdir())
    substation.write_text(re.sub(r"name: L\d-1-1,", "name: G5-1-1,", substation.read_text(), count=1))
    problem = problem_of(load_scheme(path), path)
    assert "G5-1-1" in [load.name for load in problem.case.network.loads]
    world, rng = World.of(problem, Mix()), np.random.default_rng(0)
    lost = {event for _ in range(20) for _, event in losses.units(world.draw(rng)).script}
    assert 5 in {event.bus for event in lost}


def test_on_a_light_day_a_plant_keeps_near_its_mvar_limits(tmp_path):
    network = grid(tmp_path, wind=1).network
    *machines, plant = network.generators
    assert within_mvar_limits(network) is network
    light = replace(
        network,
        loads=tuple(replace(load, q_mvar=-3 * load.q_mvar) for load in network.loads),
        generators=(*machines, replace(plant, min_mvar=-5)),
    )
    assert solve(light).generator_mvar[3] < -25
    assert solve(within_mvar_limits(light)).generator_mvar[3] == pytest.approx(-5, abs=1e-3)


def test_a_unit_at_the_slack_bus_can_be_lost(tmp_path, capsys):
    result = run(capsys, *files(tmp_path, wind=1, mw=45), trip_gen=["1"], until=2)
    assert result["lost_mw"] == pytest.approx(55, abs=1)
    assert result["final_hz"] < 49
