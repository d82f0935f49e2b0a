"""The adaptive method in closed loop on the 39-bus system: what models of either version must do."""

from dataclasses import replace

import numpy as np
import pytest

from controller.core import Alarm, Core, Frame, Reading
from controller.settings.schema import Undervoltage
from models.grid.dynamics.data import FieldLimit, Motor
from models.grid.dynamics.events import ClearFault, CloseBranch, Fault, OpenBranch, StepLoad, TripUnits
from models.grid.dynamics.simulator import Outcome
from tests.controller.core.rig import Rig
from tests.controller.ieee39 import (
    CASE,
    LOSS,
    SCHEME,
    VERSION_1,
    in_band,
    on_pilot,
    play,
)

ZONE_OF = {feeder.name: feeder.zone for feeder in SCHEME.feeders}


@pytest.fixture(params=[SCHEME, VERSION_1], ids=["shipped", "version 1"])
def scheme(request):
    return request.param


def with_loads(field_limit=None, **loads):
    dynamics = replace(CASE.dynamics, loads=replace(CASE.dynamics.loads, **loads), field_limit=field_limit)
    return replace(CASE, dynamics=dynamics)


@pytest.mark.parametrize("bus", [30, 32, 37])
def test_a_pulse_of_power_to_the_neighbours_is_not_a_loss(scheme, bus):
    pulse = [(2.0, StepLoad(bus, 450)), (2.0, StepLoad(39, -450))]
    assert play(scheme, [*pulse, (2.5, StepLoad(bus, -450)), (2.5, StepLoad(39, 450))], 12).opened == []


def test_the_deep_swing_after_a_fault_at_the_tie_is_not_a_loss(scheme):
    script = [(2.0, Fault(39, 0.008)), (2.11, ClearFault(39)), (2.11, OpenBranch(9, 39))]
    assert play(scheme, script, 15).opened == []


@pytest.mark.parametrize("dead_s", [1.2, 2.0, 2.9, 3.3, 4.4, 25.0])
def test_closing_a_tie_that_exports_is_not_a_loss(scheme, dead_s):
    assert play(scheme, [(2.0, OpenBranch(1, 2)), (2 + dead_s, CloseBranch(1, 2))], 10 + dead_s).opened == []


def test_stuck_breakers_are_replaced(scheme):
    stuck = frozenset(name for _, name, _ in play(scheme, LOSS, 3).opened[:2])
    run = play(scheme, LOSS, stuck=stuck)
    assert in_band(run)
    assert not stuck & {name for _, name, _ in run.opened}


@pytest.mark.parametrize("after_s", [1.5, 6, 20])
def test_a_second_loss_is_met(scheme, after_s):
    run = play(scheme, [*LOSS, (2 + after_s, TripUnits(33, units=2))], 50)
    assert in_band(run)
    assert run.shed_mw < (1.2 if scheme is VERSION_1 else 1.28) * (360 + 253 - 140)  # under the 613 MW lost


def test_a_voltage_collapse_is_stopped_in_its_own_zone():
    case = with_loads(FieldLimit(), recovery_s=15)
    outages = [(2.0, OpenBranch(*line)) for line in ((3, 4), (4, 14), (10, 11))]
    nothing = replace(SCHEME, model=None, settings=SCHEME.settings.model_copy(update={"stages": ()}))
    alone = play(nothing, outages, 40, case)
    assert alone.outcome is not Outcome.HEALTHY
    assert alone.trace.frequency_hz[: 30 * 120].min() > 59.8

    run = play(SCHEME, outages, 120, case=case)
    assert run.outcome is Outcome.HEALTHY
    assert np.abs(run.trace.voltage_pu[-1]).min() >= 0.95
    assert {ZONE_OF[name] for _, name, _ in run.opened} == {"z3"}
    assert run.opened[-1][0] < 60


def test_a_delayed_recovery_is_waited_for_though_it_outlasts_a_stage():
    case = with_loads(motor_share=0.35, motor=Motor(rr=0.01, h=0.3, constant_torque=0))
    script = [(2.0, Fault(15, x_pu=0.005)), (2.25, ClearFault(15)), (2.25, OpenBranch(15, 16))]
    unwitnessed = SCHEME.settings.model_copy(update={"undervoltage": Undervoltage(witness_pu=0)})
    for scheme in (SCHEME, replace(SCHEME, settings=unwitnessed)):
        run = play(scheme, script, 25, case)
        assert np.abs(run.trace.voltage_pu[round(2.7 * 120) : round(5.8 * 120), 4]).max() < 0.9
        assert run.opened == []


def test_a_failed_voltage_transformer_raises_an_alarm_and_sheds_nothing():
    run = play(
        SCHEME,
        [],
        30,
        distort=on_pilot(2, lambda reading, t: reading._replace(voltage_pu=0.8) if t > 3 else reading),
    )
    assert run.opened == []
    assert any(isinstance(record, Alarm) and record.kind == "voltage" for record in run.records)


@pytest.mark.parametrize(
    ("from_s", "script"), [(0, []), (3, [(20.0, OpenBranch(4, 14))]), (3, [(20.0, TripUnits(34, units=1))])]
)
def test_no_later_disturbance_is_a_witness_for_a_bad_voltage_transformer(from_s, script):
    bad = on_pilot(2, lambda r, t: r._replace(voltage_pu=0.85 * r.voltage_pu) if t >= from_s else r)
    assert play(SCHEME, script, 50, distort=bad).opened == []


def test_a_pilot_that_always_reads_low_does_not_enlarge_an_event(scheme):
    assert in_band(
        play(scheme, LOSS, distort=on_pilot(2, lambda r, _: r._replace(voltage_pu=0.93 * r.voltage_pu)))
    )


def test_a_late_frame_now_and_then_does_not_stop_the_scheme(scheme):
    def late(frame):
        return replace(frame, late_s=1.0) if frame.time_s % 2.1 < 0.02 else frame

    assert in_band(
        play(scheme, LOSS, case=replace(CASE, dynamics=CASE.dynamics.with_inertia(1.3)), distort=late)
    )


def test_a_slow_swing_inside_the_band_sheds_nothing(scheme):
    assert Rig(scheme).play(60, lambda t: 60 - 0.16 * np.sin(0.2 * np.pi * t)).tripped == []


def test_a_slow_frame_rate_raises_an_alarm(scheme):
    records = Core(scheme).measure(Frame(0.0, [Reading(1, 60)] * 5, 0.1), 0.0)
    assert [record.kind for record in records] == ["rate"]
