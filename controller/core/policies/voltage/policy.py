"""All that sheds for a low voltage: the steps and the fixed stages, both on the witnessed voltage."""

from __future__ import annotations

import math
from collections.abc import Container, Sequence

from controller.core.measurement.evidence import Evidence, pilots_by_zone
from controller.core.messages.outbox import Outbox
from controller.core.policies.element import Element, Step
from controller.core.policies.voltage.steps import Steps
from controller.core.policies.voltage.trend import MEAN_S
from controller.core.policies.voltage.witness import Witnesses
from controller.core.shedding.demand import Demand
from controller.core.shedding.event import Event
from controller.settings.schema import Undervoltage
from controller.settings.scheme import Scheme
from models.decision.features import SLACK_S

RESET_PU = 0.02  # how far above the highest stage a voltage has recovered
HIGH_SHARE = 0.005  # of the nominal frequency; so far above it there is too little load already
COLLAPSE_HIGH_SHARE = 0.015  # the same, where a whole grid's voltage goes on falling, which is worse
GLANCE_S = MEAN_S / 2  # a healthy zone is looked at so often, which is enough to follow its trend
ALARM_S = 2.0  # how long a low reading goes unwitnessed before that is an alarm
UNWITNESSED = "its pilot reads low and no other fell with it, so nothing is shed; check that PMU"
SURPLUS = "it is low, but its island's frequency runs high, so nothing is shed"


class Voltage:
    def __init__(self, scheme: Scheme, steps: Undervoltage | None, outbox: Outbox) -> None:
        zones, self._outbox = pilots_by_zone(scheme), outbox
        stages = [(s.below_pu, s.delay_s, s.shed_percent) for s in scheme.settings.stages if s.below_pu]
        stage_pu = max((below_pu for below_pu, _, _ in stages), default=0.0)
        self._steps = {zone: Steps(steps, zone) for zone in zones} if steps else {}
        self._elements = {
            zone: Element([Step(*stage) for stage in stages], "pu", stage_pu + RESET_PU, zone)
            for zone in zones
            if stages
        }
        self._low_pu = max(stage_pu, steps.below_pu if steps else 0.0)
        floor_pu = scheme.band.floor_pu if scheme.method == "adaptive" else 0.0  # which the model holds
        self._watched_pu = max(stage_pu + RESET_PU, steps.restore_pu if steps else 0.0, floor_pu)
        self._witnesses = Witnesses(zones, self._low_pu, (steps or Undervoltage()).witness_pu)
        self._nominal_hz = scheme.settings.nominal_hz
        self._proven: set[str] = set()  # zones that are being shed
        self._doubted_s: dict[str, float] = {}  # since when a zone has read low without a witness
        # Zones with anything to judge, and when they last read low. The rest get only a glance.
        self._awake_s: dict[str, float] = {}
        self._glanced_s = -math.inf
        self.busy = False

    def demands(self, evidence: Evidence, event: Event) -> Sequence[Demand]:
        demands: list[Demand] = []
        self.busy = False
        if not self._low_pu:
            return demands
        clock_s, watched_pu = evidence.clock_s, self._watched_pu
        self._witnesses.note(evidence)
        event.doubts_pu.clear()
        if glance := clock_s - self._glanced_s >= GLANCE_S - SLACK_S or not evidence.unbroken:
            self._glanced_s = clock_s
        for zone, read_pu in evidence.zone_pu.items():
            voltage_pu = read_pu
            if read_pu < watched_pu:
                self._awake_s[zone] = clock_s
                event.doubts_pu[zone] = self._witnesses.doubt_pu(zone, evidence)
                voltage_pu += event.doubts_pu[zone]
            elif not (glance or zone in self._awake_s):
                continue
            asked = self._judge(zone, voltage_pu, evidence, event)
            if asked and zone not in self._proven:
                self._proven.add(zone)
                self._witnesses.accept(zone, evidence)
            elif read_pu >= watched_pu:
                self._proven.discard(zone)
                if clock_s - self._awake_s.get(zone, clock_s) > 2 * MEAN_S and self._is_at_rest(zone):
                    del self._awake_s[zone]
            demands += asked
        return demands

    def _is_at_rest(self, zone: str) -> bool:
        steps, element = self._steps.get(zone), self._elements.get(zone)
        return not (steps and steps.busy) and (element is None or element.at_rest)

    def _judge(self, zone: str, voltage_pu: float, evidence: Evidence, event: Event) -> list[Demand]:
        demands: list[Demand] = []
        steps, split = self._steps.get(zone), len(evidence.islands) > 1
        high_hz = self._nominal_hz * (
            1 + (COLLAPSE_HIGH_SHARE if steps and steps.falling and not split else HIGH_SHARE)
        )
        runs_high = voltage_pu < self._watched_pu and evidence.island_of(zone).frequency_hz > high_hz
        # On a whole grid a deep sag raises the frequency by itself, and the stages must still act.
        restrained = runs_high and split
        why = SURPLUS if restrained and voltage_pu < self._low_pu else None
        if steps:
            steps.note(voltage_pu, runs_high, evidence, event)
            demands += steps.demands(voltage_pu, runs_high)
            self.busy |= steps.busy
            restrained, why = restrained or steps.recovering, why or steps.stopped
        if element := self._elements.get(zone):
            demands += element.demands(voltage_pu, evidence, event, restrained)
            self.busy |= element.busy
        doubted = self._is_doubted(zone, voltage_pu, evidence)
        self._outbox.alarm("voltage", zone, UNWITNESSED if doubted else why)
        return demands

    def _is_doubted(self, zone: str, voltage_pu: float, evidence: Evidence) -> bool:
        """Once it is, it stays so until the reading is well again or load goes: swings do not clear it."""
        read_pu, clock_s = evidence.zone_pu[zone], evidence.clock_s
        if math.isnan(read_pu):  # a pilot that is out has its own alarm
            alarm = self._outbox.alarms.get(("voltage", zone))
            return alarm is not None and alarm.why == UNWITNESSED
        standing = clock_s - self._doubted_s.get(zone, math.inf) >= ALARM_S
        if read_pu < self._low_pu <= voltage_pu:
            self._doubted_s.setdefault(zone, clock_s)
        elif zone in self._proven or read_pu >= (self._watched_pu if standing else self._low_pu):
            self._doubted_s.pop(zone, None)
        return standing and zone in self._doubted_s

    def picked_up(self) -> list[str | None]:
        return [zone for zone, element in self._elements.items() if element.picked_up]

    def resume(self, picked_up: Container[str | None]) -> None:
        for zone, element in self._elements.items():
            if zone in picked_up:
                element.resume()
                self._awake_s[zone] = -math.inf

    def forget(self) -> None:
        self._proven.clear()
        for steps in self._steps.values():
            steps.forget()
        for element in self._elements.values():
            element.forget()
