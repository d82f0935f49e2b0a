"""The fixed frequency stages: the whole scheme without a model, and the backup with one."""

from __future__ import annotations

import copy
from collections import deque
from collections.abc import Container, Iterator, Sequence

from controller.core.measurement.evidence import Evidence, Island
from controller.core.measurement.islands import agreed_hz
from controller.core.policies.element import Element, Step
from controller.core.shedding.demand import Demand
from controller.core.shedding.event import Event
from controller.settings.schema import SchemeFile

RESET_HZ = 0.1  # how far above the highest stage the frequency has recovered
# A fault that draws power slows the grid, and the pilots' first swing goes up to so many times as deep. For
# this long after one, the stages wait unless the grid itself must be under them. Their delays run meanwhile.
SWING_S, OVERSHOOT = 1.2, 1.7
_HISTORY_FRAMES = 120  # more than it takes to find a split that matters

_Zones = frozenset[str] | None  # None for a whole grid


class Stages:
    """One element for each island, on that island's frequency and load."""

    def __init__(self, settings: SchemeFile) -> None:
        self._elements: dict[_Zones, Element] = {}
        self._swing_hz = 0.0
        if steps := [Step(s.below_hz, s.delay_s, s.shed_percent) for s in settings.stages if s.below_hz]:
            top = max(step.below for step in steps)
            self._elements[None] = Element(steps, "Hz", min(top + RESET_HZ, (top + settings.nominal_hz) / 2))
            self._swing_hz = settings.nominal_hz - OVERSHOOT * (settings.nominal_hz - top)
        self._history: deque[Evidence] = deque(maxlen=_HISTORY_FRAMES)
        self.busy = False

    def demands(self, evidence: Evidence, event: Event) -> Sequence[Demand]:
        if not self._elements:
            return ()
        if not evidence.unbroken:
            self._history.clear()
        self._history.append(evidence)
        if not evidence.is_split and (whole := self._elements.get(None)):
            hz = evidence.islands[0].frequency_hz
            may_be_swing = evidence.clock_s - event.faulted_s < SWING_S and hz > self._swing_hz
            asked = whole.demands(hz, evidence, event, may_be_swing)
            self.busy = whole.busy
            return asked
        islands: dict[_Zones, Island] = {None: evidence.islands[0]}
        if evidence.is_split:
            islands = {island.zones: island for island in evidence.islands if island.zones}
        if islands.keys() != self._elements.keys():
            self._elements = {
                zones: self._elements.get(zones) or self._inherit(zones, island, event)
                for zones, island in islands.items()
            }
        demands: list[Demand] = []
        self.busy = False
        for zones, element in self._elements.items():
            demands += element.demands(islands[zones].frequency_hz, evidence, event)
            self.busy = self.busy or element.busy
        return demands

    def _inherit(self, zones: _Zones, island: Island, event: Event) -> Element:
        """A new island's delays count from when its own pilots fell, not from when it was found."""
        parents = [old for old in self._elements if old is None or old & island.zones]
        event.earlier_mw[zones] = sum(event.earlier_in(old, island.zones) for old in parents)
        element = copy.deepcopy(max((self._elements[old] for old in parents), key=lambda each: each.busy))
        element.area = zones
        element.retime(
            [(then.clock_s, agreed_hz(then.frequency_hz, island.pilots)) for then in self._history]
        )
        return element

    def picked_up(self) -> list[str | None]:
        return [None] if any(each.picked_up for each in self._elements.values()) else []

    def resume(self, picked_up: Container[str | None]) -> None:
        if None in picked_up:
            for each in self._elements.values():
                each.resume()

    def forget(self) -> None:
        for each in self._elements.values():
            each.forget()


def frequency_needs(settings: SchemeFile, event: Event, zones: _Zones) -> Iterator[Demand]:
    """What each frequency stage would ask for in this event, from the highest down."""
    earlier_mw, percent = event.earlier_mw.get(zones, 0.0), 0.0
    for stage in sorted((s for s in settings.stages if s.below_hz), key=lambda s: -(s.below_hz or 0)):
        percent += stage.shed_percent
        total_mw = earlier_mw + percent / 100 * (event.load_mw(zones) - earlier_mw)
        yield Demand(f"stage below {stage.below_hz:g} Hz for {stage.delay_s:g} s", total_mw, island=zones)
