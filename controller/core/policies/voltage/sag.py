"""Under-voltage: tell a collapse from a fault, a slow recovery or a bad PMU, and shed there in steps."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Sequence
from itertools import pairwise

from controller.core.measurement.evidence import Evidence
from controller.core.messages.outbox import Outbox
from controller.core.shedding.demand import Demand
from controller.core.shedding.event import Event
from controller.settings.schema import Undervoltage
from models.decision.features import SLACK_S

_MEAN_S = 0.5
_TREND_MEANS = 3  # the trend spans the newest mean and the one a second before it
_USUAL_S = 60.0  # the time constant of each zone's usual voltage
_FALLEN_PU = 0.03  # from the usual voltage
_RESTORED_PU = 0.01
_FAULT_REBOUND_PU = 0.08  # a voltage that comes back by this much within _REBOUND_S saw a fault cleared
_REBOUND_S = 0.15
_FALLING_PU_S = 0.002
_COLLAPSING_PU_S = 0.005  # a voltage that goes on falling this fast waits a third of the delay


class _Zone:
    """One zone's voltage over time."""

    def __init__(self, name: str, pilots: Sequence[int]) -> None:
        self.name, self.pilots = name, pilots
        self.means_pu: deque[float] = deque(maxlen=_TREND_MEANS)
        self.samples_pu: list[float] = []
        self.trough_pu, self.trough_s = math.inf, -math.inf
        self.cleared_s = self.doubted_s = -math.inf
        self.low_s: float | None = None  # since when it has been low
        self.due_s = math.inf
        self.usual_pu = math.nan
        self.suspect = False  # it read low with no witness
        self.steps = 0
        self.demand: Demand | None = None

    def note(self, voltage_pu: float, clock_s: float) -> None:
        if math.isnan(voltage_pu):
            return
        self.samples_pu.append(voltage_pu)
        if voltage_pu < self.trough_pu or clock_s - self.trough_s > _REBOUND_S:
            self.trough_pu, self.trough_s = voltage_pu, clock_s
        elif voltage_pu - self.trough_pu >= _FAULT_REBOUND_PU:
            self.cleared_s = clock_s

    def close_mean(self) -> None:
        if self.samples_pu:
            self.means_pu.append(sum(self.samples_pu) / len(self.samples_pu))
            self.samples_pu = []
        else:
            self.means_pu.clear()

    def learn_usual(self) -> None:
        if math.isnan(self.usual_pu):
            self.usual_pu = self.voltage_pu
        elif self.means_pu:
            self.usual_pu += (self.voltage_pu - self.usual_pu) * _MEAN_S / _USUAL_S

    @property
    def voltage_pu(self) -> float:
        return self.means_pu[-1] if self.means_pu else math.nan

    @property
    def is_collapsing(self) -> bool:
        """Every mean is lower than the last, as after a single step they are not."""
        falls_pu = [earlier - later for earlier, later in pairwise(self.means_pu)]
        return len(falls_pu) == _TREND_MEANS - 1 and min(falls_pu) > _COLLAPSING_PU_S * _MEAN_S

    @property
    def slope_pu_s(self) -> float:
        means = self.means_pu
        return (means[-1] - means[0]) / ((len(means) - 1) * _MEAN_S) if len(means) > 1 else 0.0


class Sags:
    """``restrained`` names the zones whose low voltage is no reason to shed just now, for the stages too."""

    def __init__(self, settings: Undervoltage, zones: dict[str, list[int]], outbox: Outbox) -> None:
        self._settings, self._outbox = settings, outbox
        self._zones = [_Zone(name, pilots) for name, pilots in zones.items()]
        self._started_s = -math.inf
        self._demands: list[Demand] = []
        self.restrained: set[str] = set()
        self.busy = False

    def demands(self, evidence: Evidence, event: Event) -> Sequence[Demand]:
        clock_s = evidence.clock_s
        for zone in self._zones:
            if not evidence.unbroken:
                zone.means_pu.clear()
                zone.low_s, zone.samples_pu = None, []
            zone.note(evidence.zone_pu[zone.name], clock_s)
        if not evidence.unbroken:
            self._started_s, self._demands = clock_s, []
        elif clock_s - self._started_s >= _MEAN_S - SLACK_S:
            self._started_s = clock_s
            for zone in self._zones:
                zone.close_mean()
            self._demands = [d for zone in self._zones if (d := self._judge(zone, evidence, event))]
            self.busy = any(zone.low_s is not None and zone.due_s < math.inf for zone in self._zones)
            if not self.busy:
                for zone in self._zones:
                    zone.learn_usual()
        return [d for d in self._demands if d.zone and evidence.zone_pu[d.zone] < self._settings.restore_pu]

    def forget(self) -> None:
        self._demands = []
        for zone in self._zones:
            zone.demand = None

    def _judge(self, zone: _Zone, evidence: Evidence, event: Event) -> Demand | None:
        settings, clock_s, voltage_pu = self._settings, evidence.clock_s, zone.voltage_pu
        limit_pu = self._limit_pu(zone, bool(event.shed))
        if not voltage_pu < limit_pu:
            zone.low_s, zone.demand = None, None
            if voltage_pu >= limit_pu:
                zone.steps = 0
                zone.suspect &= voltage_pu < settings.below_pu
            if not zone.suspect:
                self._outbox.alarm("voltage", zone.name, None)
                self.restrained.discard(zone.name)
            return None
        if zone.low_s is None:
            zone.low_s, zone.due_s = clock_s, clock_s + settings.delay_s

        # A passing swing is no witness, and after the first step our own shedding would be one.
        if not zone.steps and not self._is_witnessed(zone, evidence):
            zone.doubted_s = clock_s
            if clock_s >= zone.due_s - SLACK_S:
                # From now on only a further fall counts, or any later disturbance would be its witness.
                zone.suspect, zone.usual_pu = True, voltage_pu
                why = "its pilot reads low and no other has moved, so nothing is shed; check that PMU"
                self._outbox.alarm("voltage", zone.name, why)
        doubted = clock_s - zone.doubted_s <= max(settings.delay_s - _MEAN_S, 0) + SLACK_S
        waiting = doubted or self._is_recovering(zone, limit_pu, clock_s, clock_s - zone.low_s)
        (self.restrained.add if waiting or zone.suspect else self.restrained.discard)(zone.name)
        if waiting:
            return None
        after_fault = clock_s - zone.cleared_s < settings.recovery_s
        hurry_s = 2 / 3 * settings.delay_s if zone.is_collapsing and not (zone.steps or after_fault) else 0
        if clock_s >= zone.due_s - hurry_s - SLACK_S:
            self._step(zone, voltage_pu, clock_s, event)
        return zone.demand

    def _limit_pu(self, zone: _Zone, shedding: bool) -> float:
        """Once load is going, the voltage must come fully back, but no higher than it usually reads."""
        settings = self._settings
        usual_pu = math.inf if math.isnan(zone.usual_pu) else zone.usual_pu
        if zone.suspect:
            return usual_pu - (_RESTORED_PU if zone.steps else _FALLEN_PU)
        if zone.steps:
            return max(settings.below_pu, min(settings.restore_pu, usual_pu - _RESTORED_PU))
        return max(settings.below_pu, min(settings.restore_pu, usual_pu - _FALLEN_PU) if shedding else 0)

    def _step(self, zone: _Zone, voltage_pu: float, clock_s: float, event: Event) -> None:
        settings = self._settings
        if (zone.steps + 1) * settings.step_percent > settings.most_percent:
            zone.due_s = math.inf
            self._outbox.alarm("voltage", zone.name, f"it is still low after {zone.steps} steps of shedding")
            return
        zone.due_s = clock_s + settings.step_s
        if zone.demand is None or event.shed_mw(zone.name) >= zone.demand.total_mw - 1e-6:
            zone.steps += 1
            self._outbox.alarm("voltage", zone.name, None)
            zone.demand = Demand(
                f"under-voltage step {zone.steps}",
                event.shed_mw(zone.name) + settings.step_percent / 100 * event.load_mw(zone.name),
                zone.name,
                inputs={"voltage_pu": voltage_pu, "slope_pu_s": zone.slope_pu_s},
            )

    def _is_recovering(self, zone: _Zone, limit_pu: float, clock_s: float, low_for_s: float) -> bool:
        """It will be back in time at its present rate, or a fault has just cleared and it is not falling."""
        patience_s = self._settings.recovery_s
        if low_for_s >= 2 * patience_s:
            return False
        after_fault = clock_s - zone.cleared_s < patience_s and zone.slope_pu_s > -_FALLING_PU_S
        return after_fault or zone.voltage_pu + zone.slope_pu_s * patience_s >= limit_pu

    def _is_witnessed(self, zone: _Zone, evidence: Evidence) -> bool:
        """A real sag moves the rest of the grid, either way. A failed voltage transformer does not."""
        settings = self._settings
        others = [other for other in self._zones if other is not zone and not math.isnan(other.voltage_pu)]
        own = sum(not math.isnan(evidence.voltage_pu[pilot]) for pilot in zone.pilots)
        if own > 1 or not (others and settings.witness_pu):
            return True
        return any(
            abs(other.voltage_pu - other.usual_pu) >= settings.witness_pu
            or (other.voltage_pu < settings.below_pu and not other.suspect)
            for other in others
        )
