"""Plays each case of scenarios.yaml in closed loop."""

from dataclasses import replace
from pathlib import Path
from typing import Literal

import numpy as np
import pytest

from controller.core import Alarm, Frame, Reading
from controller.evaluation import closed_loop, mismeasuring
from controller.evaluation.bench import Bench
from controller.settings import load_scheme, shipped
from controller.settings.schema import Section
from models.grid.dynamics.data import FieldLimit
from models.grid.dynamics.events import ClearFault, Fault, OpenBranch, StepLoad, TripUnits
from models.grid.dynamics.simulator import Outcome
from userfiles.yaml_model import read_yaml

PATH = shipped("ieee39") / "scheme.yaml"


class Opening(Section):
    at_s: float
    open: tuple[int, int]

    def script(self):
        return [(self.at_s, OpenBranch(*self.open))]


class ShortCircuit(Section):
    at_s: float
    fault: int
    for_s: float
    r_pu: float = 0

    def script(self):
        return [(self.at_s, Fault(self.fault, self.r_pu)), (self.at_s + self.for_s, ClearFault(self.fault))]


class PlantLoss(Section):
    at_s: float
    trip: int

    def script(self):
        return [(self.at_s, TripUnits(self.trip))]


class LoadStep(Section):
    at_s: float
    load: int
    mw: float
    mvar: float = 0

    def script(self):
        return [(self.at_s, StepLoad(self.load, self.mw, self.mvar))]


class InstrumentFault(Section):
    at_s: float
    kind: Literal["scaled", "frozen", "silent"]
    pilot: str | None = None  # the concentrator, if left out
    ratio: float = 1
    over_s: float = 0

    def distortion(self, scheme):
        pilot = [each.name for each in scheme.pilots].index(self.pilot) if self.pilot else None
        if self.kind == "scaled":
            return mismeasuring.scaled(self.at_s, pilot, self.ratio, self.over_s)
        return getattr(mismeasuring, self.kind)(onset_s=self.at_s, pilot=pilot)


class Right(Section):
    sheds_in: tuple[str, ...] = ()
    alarms: tuple[str, ...] = ()
    least_hz: float = 0
    least_pu: float = 0


class Scenario(Section):
    name: str
    method: str = "adaptive"
    until_s: float = 14
    stressed: bool = False
    events: tuple[Opening | ShortCircuit | PlantLoss | LoadStep, ...] = ()
    faults: tuple[InstrumentFault, ...] = ()
    right: Right


class Table(Section):
    cases: tuple[Scenario, ...]


CASES = read_yaml(Path(__file__).with_name("scenarios.yaml"), Table).require().cases


@pytest.fixture(scope="module")
def bench():
    return Bench.of(load_scheme(PATH), PATH, 0)


@pytest.mark.parametrize("scenario", CASES, ids=lambda scenario: scenario.name)
def test_a_scenario_has_its_right_outcome(bench, scenario):
    scheme, case, right = bench.schemes[scenario.method], bench.problem.case, scenario.right
    if scenario.stressed:
        loads = replace(case.dynamics.loads, recovery_s=15)
        case = replace(case, dynamics=replace(case.dynamics, loads=loads, field_limit=FieldLimit()))
    script = [timed for event in scenario.events for timed in event.script()]
    distort = mismeasuring.in_turn([fault.distortion(scheme) for fault in scenario.faults])
    run = closed_loop.run(
        scheme,
        case,
        script,
        scenario.until_s,
        np.random.default_rng(0),
        closed_loop.Conditions(distort=distort),
    )

    zone_of = {feeder.name: feeder.zone for feeder in scheme.feeders}
    assert {zone_of[name] for _, name, _ in run.opened} <= set(right.sheds_in)
    assert bool(run.opened) == bool(right.sheds_in)
    standing = {f"{a.kind} {a.subject}".strip(): a.active for a in run.records if isinstance(a, Alarm)}
    assert [alarm for alarm in right.alarms if not standing.get(alarm)] == []
    assert run.outcome is Outcome.HEALTHY
    assert run.trace.frequency_hz[-1] >= right.least_hz
    assert np.abs(run.trace.voltage_pu[-1]).min() >= right.least_pu


def test_a_distortion_keeps_the_angles_that_it_does_not_spoil():
    distort = mismeasuring.in_turn([mismeasuring.scaled(0, 0, 0.5), mismeasuring.frozen(1.5, 1)])
    frames = [distort(Frame(t, [Reading(1, 60)] * 3, 1, angles_rad=[t, t, t])) for t in range(4)]
    assert frames[-1].angles_rad == [3, 1, 3]
