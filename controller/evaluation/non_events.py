"""What looks like trouble and needs no shedding. Any trip in these is a false one."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from controller.evaluation import mismeasuring
from controller.evaluation.bench import ONSET_S, Bench, Result, Script, Trial, at
from controller.evaluation.closed_loop import Conditions
from controller.evaluation.failures import FAILURES, Failing, Failure, spread
from controller.evaluation.losses import units_within
from models.grid.case import Case
from models.grid.dynamics.events import ClearFault, CloseBranch, Fault, OpenLoad, StepLoad
from models.learning.labels import start
from models.learning.problem import HORIZON_S, Ending
from models.learning.scenarios import Scenario, draw_demand, draw_outage, losable_units

WATCHED_S = 15.0  # after the onset; slow under-voltage stages take up to 10 s
WELL_WITHIN = 2 / 3  # of the loss that would end at the band's floor
_COMPARED_EVERY = 4  # the other methods meet one non-event in so many
_ATTEMPTS = 20


@dataclass(frozen=True, slots=True)
class NonEvent:
    number: int
    kind: str
    description: str
    redrawn: int  # draws before this one, which the unshed grid did not ride through
    results: Mapping[str, Result]  # empty if no draw was a non-event


def play(bench: Bench, number: int) -> NonEvent:
    """The kinds take turns."""
    turn, position = divmod(number, len(KINDS))
    kind = list(KINDS)[position]
    methods = [bench.method] if turn % _COMPARED_EVERY else list(bench.schemes)
    return play_kind(bench, number, kind, methods)


def play_kind(
    bench: Bench, number: int, kind: str, methods: Sequence[str], watched_s: float = WATCHED_S
) -> NonEvent:
    rng = bench.generator(number, "non-event")
    for redrawn in range(_ATTEMPTS):
        trial = KINDS[kind](_Draw(bench, draw_demand(bench.problem.case, bench.mix, rng), rng))
        if trial is None:
            return NonEvent(number, kind, "", redrawn, {})
        if _unshed(bench, trial.case, trial.script).is_held(bench.problem.band):
            results = {
                method: bench.play(method, trial, ONSET_S + watched_s, bench.generator(number, "quiet noise"))
                for method in methods
            }
            return NonEvent(number, kind, trial.description, redrawn, results)
    return NonEvent(number, kind, "", _ATTEMPTS, {})


def _unshed(bench: Bench, case: Case, script: Script) -> Ending:
    simulator = start(bench.problem, Scenario(case, (), "", 0.0))
    for time_s, event in script:
        if steps := round((time_s - ONSET_S - simulator.time_s) / simulator.step_s):
            simulator.advance(steps)
        simulator.apply(event)
    trace = simulator.advance(round((HORIZON_S - simulator.time_s) / simulator.step_s))
    return Ending.of(trace, simulator.outcome)


class _Draw:
    """A method for each kind. One that the network cannot have gives None."""

    def __init__(self, bench: Bench, case: Case, rng: np.random.Generator) -> None:
        self._bench, self._case, self._rng = bench, case, rng
        self._loads = [load for load in case.network.loads if load.in_service and load.p_mw > 0]
        self._load_mw = sum(load.p_mw for load in self._loads)
        self._pilots = len(bench.problem.pilots)
        self._pilot = int(rng.integers(self._pilots))  # for the kinds that strike one
        self._pilot_name = bench.problem.pilots[self._pilot].name

    # On the grid

    def fault(self) -> Trial:
        buses = self._case.network.buses
        return self._fault_at(buses[self._rng.integers(len(buses))].number)

    def line_fault(self) -> Trial | None:
        if not (line := draw_outage(self._case.network, self._rng)):
            return None
        fault = self._fault_at(line.from_bus if self._either() else line.to_bus)
        description = f"{fault.description}, cleared by opening {line.from_bus} to {line.to_bus}"
        return Trial(description, self._case, fault.script + at(fault.script[-1][0], line))

    def line_switching(self) -> Trial | None:
        if not (line := draw_outage(self._case.network, self._rng)):
            return None
        description, script = f"line {line.from_bus} to {line.to_bus} opens", at(ONSET_S, line)
        if self._either():
            dead_s = self._rng.uniform(0.3, 5)
            description += f", and closes after {dead_s:.1f} s"
            script += at(ONSET_S + dead_s, CloseBranch(line.from_bus, line.to_bus, line.circuit))
        return Trial(description, self._case, script)

    def load_loss(self) -> Trial:
        loads = [self._loads[position] for position in self._rng.permutation(len(self._loads))]
        totals_mw = np.cumsum([load.p_mw for load in loads])
        count = 1 + int(np.searchsorted(totals_mw, self._rng.uniform(0.005, 0.1) * self._load_mw))
        script = at(ONSET_S, *(OpenLoad(load.name) for load in loads[:count]))
        return Trial(f"{totals_mw[count - 1]:.0f} MW of load is lost", self._case, script)

    def small_loss(self) -> Trial:
        """Whole units, or where none is small enough and otherwise by chance, a plant's sudden runback."""
        units = losable_units(self._case.network)
        bus, probe_mw = units[self._rng.integers(len(units))].bus, 0.01 * self._load_mw
        probed = _unshed(self._bench, self._case, at(ONSET_S, StepLoad(bus, probe_mw)))
        nominal_hz, floor_hz = self._bench.nominal_hz, self._bench.problem.band.floor_hz
        reserve_mw = probe_mw * (nominal_hz - floor_hz) / max(nominal_hz - probed.frequency_hz, 1e-6)
        loss = units_within(self._case, WELL_WITHIN * reserve_mw, self._rng)
        if loss.events and self._rng.random() < 0.75:
            return Trial(f"{loss.description}, {loss.lost_mw:.0f} MW", self._case, at(ONSET_S, *loss.events))
        mw = self._rng.uniform(0.3, 1) * WELL_WITHIN * reserve_mw
        return Trial(f"{mw:.0f} MW less at bus {bus}", self._case, at(ONSET_S, StepLoad(bus, mw)))

    def ring_down(self) -> Trial:
        """A pulse of power from one plant's bus to another's sets them swinging against each other."""
        buses = sorted({plant.bus for plant in self._case.network.generators if plant.in_service})
        one, other = self._rng.choice(buses, 2, replace=len(buses) < 2).tolist()
        mw, pulse_s = self._rng.uniform(0.02, 0.08) * self._load_mw, self._rng.uniform(0.1, 0.6)
        script = at(ONSET_S, StepLoad(one, mw), StepLoad(other, -mw))
        script += at(ONSET_S + pulse_s, StepLoad(one, -mw), StepLoad(other, mw))
        return Trial(f"{mw:.0f} MW from bus {other} to {one} for {pulse_s:.2f} s", self._case, script)

    # In the phasors

    def phase_jump(self) -> Trial:
        count = int(self._rng.choice([1, int(self._rng.integers(1, self._pilots + 1)), self._pilots]))
        degrees = self._sign() * self._rng.uniform(3, 30)
        struck = self._rng.permutation(self._pilots) < count
        jump = mismeasuring.phase_jump(ONSET_S, np.where(struck, degrees, 0.0))
        return self._seen(f"{degrees:+.0f}° at {count} of {self._pilots} pilots", Conditions(modulate=jump))

    def oscillation(self) -> Trial:
        """Pilots lie on both sides of the swing, or all in one area, which then seems to lose generation."""
        rng, together = self._rng, self._either()
        mode_hz, peak_hz = rng.uniform(0.2, 1), rng.uniform(0.02, 0.1)
        shape = rng.uniform(0.5, 1, self._pilots)
        if not together:
            shape *= (-1) ** rng.permutation(self._pilots)
        amplitude_hz = self._sign() * peak_hz * shape / np.abs(shape).max()
        swing = mismeasuring.oscillation(ONSET_S, mode_hz, amplitude_hz, rng.uniform(1, 3) / mode_hz)
        description = f"{1000 * peak_hz:.0f} mHz at {mode_hz:.2f} Hz, pilots "
        return self._seen(description + ("in phase" if together else "opposed"), Conditions(modulate=swing))

    def back_feed(self) -> Trial:
        fall_hz_s, decay_s = self._spread(0.5, 15), self._spread(0.2, 3)
        return self._seen(
            f"{self._pilot_name} falls by {fall_hz_s:.1f} Hz/s, its voltage over {decay_s:.1f} s",
            Conditions(
                modulate=mismeasuring.run_down(ONSET_S, self._pilot, self._pilots, fall_hz_s, decay_s)
            ),
        )

    # In the PMUs

    def clock_step(self) -> Trial:
        """A part of a cycle turns every phasor too. Whole seconds come while a fault's delays are running."""
        if self._either():
            step_s = self._sign() * self._spread(20e-6, 0.5)
            degrees = np.full(self._pilots, -360 * self._bench.nominal_hz * step_s)
            conditions = Conditions(
                modulate=mismeasuring.phase_jump(ONSET_S, degrees),
                distort=mismeasuring.clock_step(ONSET_S, step_s),
            )
            return self._seen(f"{1000 * step_s:+.3f} ms", conditions)
        step_s = self._sign() * float(self._rng.choice([1, 18, 37, 3600]))
        step = mismeasuring.clock_step(ONSET_S + self._rng.uniform(0, 0.3), step_s)
        return self._during_fault(f"{step_s:+.0f} s", Conditions(distort=step))

    def failure(self, failure: Failure) -> Trial:
        what, distort = failure(self._failing(ONSET_S))
        return self._seen(what, Conditions(distort=distort))

    def frozen(self) -> Trial:
        """On a quiet grid it would hold harmless values, so it freezes in a fault or just after."""
        return self._pair(self.fault(), Failing.frozen, self._rng.uniform(0, 0.4))

    # On the grid, and in an instrument

    def fault_and_frozen_stream(self) -> Trial:
        return self._pair(self.fault(), Failing.frozen_stream, self._rng.uniform(0, 0.4))

    def switching_and_low_voltage(self) -> Trial | None:
        switching = self.line_switching()
        return switching and self._pair(switching, Failing.low_voltage, self._spread(0.2, 5))

    def any_pair(self) -> Trial | None:
        """Either may come first, and most pairs are close together, where they are hardest to tell apart."""
        event = _ON_THE_GRID[int(self._rng.integers(len(_ON_THE_GRID)))](self)
        failure = FAILURES[int(self._rng.integers(len(FAILURES)))]
        return event and self._pair(event, failure, self._sign() * self._spread(0.05, 6))

    def _pair(self, event: Trial, failure: Failure, after_s: float) -> Trial:
        what, distort = failure(self._failing(ONSET_S + max(after_s, 0)))
        script = tuple((time_s + max(-after_s, 0), each) for time_s, each in event.script)
        order = f"{abs(after_s):.2f} s {'after' if after_s >= 0 else 'before'}"
        return Trial(f"{what}, {order} {event.description}", self._case, script, Conditions(distort=distort))

    def _failing(self, onset_s: float) -> Failing:
        return Failing(onset_s, self._pilot, self._pilot_name, self._bench.nominal_hz, self._rng)

    def _fault_at(self, bus: int) -> Trial:
        r_pu, lasts_s = 0.0 if self._either() else self._spread(0.005, 0.2), self._rng.uniform(0.05, 0.12)
        how = f"through {r_pu:.3f} pu" if r_pu else "bolted"
        script = at(ONSET_S, Fault(bus, r_pu)) + at(ONSET_S + lasts_s, ClearFault(bus))
        return Trial(f"a fault at bus {bus}, {how}, for {1000 * lasts_s:.0f} ms", self._case, script)

    def _during_fault(self, what: str, conditions: Conditions) -> Trial:
        fault = self.fault()
        return replace(fault, description=f"{what} around {fault.description}", conditions=conditions)

    def _seen(self, description: str, conditions: Conditions) -> Trial:
        return Trial(description, self._case, (), conditions)

    def _either(self) -> bool:
        return self._rng.random() < 0.5

    def _sign(self) -> int:
        return 1 if self._either() else -1

    def _spread(self, least: float, most: float) -> float:
        return spread(least, most, self._rng)


_ON_THE_GRID: Sequence[Callable[[_Draw], Trial | None]] = (
    _Draw.fault,
    _Draw.line_fault,
    _Draw.line_switching,
    _Draw.load_loss,
    _Draw.small_loss,
    _Draw.ring_down,
)
KINDS: Mapping[str, Callable[[_Draw], Trial | None]] = {
    "fault": _Draw.fault,
    "line_fault": _Draw.line_fault,
    "phase_jump": _Draw.phase_jump,
    "line_switching": _Draw.line_switching,
    "load_loss": _Draw.load_loss,
    "loss_within_reserve": _Draw.small_loss,
    "ring_down": _Draw.ring_down,
    "sustained_swing": _Draw.oscillation,
    "motor_back_feed": _Draw.back_feed,
    "clock_step": _Draw.clock_step,
    "pmu_offset": lambda draw: draw.failure(Failing.frequency_offset),
    "pmu_drift": lambda draw: draw.failure(Failing.frequency_drift),
    "pmu_noise": lambda draw: draw.failure(Failing.noise),
    "pmu_frozen": _Draw.frozen,
    "pmu_low_voltage": lambda draw: draw.failure(Failing.low_voltage),
    "switching_and_low_voltage": _Draw.switching_and_low_voltage,
    "fault_and_frozen_stream": _Draw.fault_and_frozen_stream,
    "event_and_failure": _Draw.any_pair,
}
