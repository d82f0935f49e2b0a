"""Which pilots are in step with each other, and which zones go with them."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations, filterfalse

from controller.core.measurement.evidence import Island, pilots_by_zone
from controller.core.measurement.instant import CommonInstant
from controller.core.measurement.slip import APART_HZ, MOVED_HZ, SUDDEN_S, Slip, agree
from controller.core.messages.outbox import Outbox
from controller.settings.scheme import Scheme
from models.decision.disturbance import quorum

SAME_SPLIT_S = 10.0  # for this long a split is the witness of any further pilot that drifts off
JOINED_TURNS, JOINED_S = 1 / 12, 5.0  # islands that stay within 30 degrees for so long are one again
UNSEEN_S = 10.0  # an island that no pilot shows for so long is forgotten, once its neighbour is well
_GAP_S = 0.5  # a pilot's slip outlasts lost frames for this long
_USUAL_HZ, _USUAL_S = 0.1, 2.0  # the level before a disturbance is this near nominal, and lags by this
_DISAGREES = "its frequency has left the other pilots', with no sign of a real island; check that PMU"

Group = tuple[int, ...]


@dataclass(slots=True)
class _Tie:
    """Between two islands: how far they have slipped, and since when."""

    since_s: float
    turns: float = 0.0


def agreed_hz(frequency_hz: Sequence[float], pilots: Group) -> float:
    """What most of an island's working pilots are at or under. On a whole grid one alone is not enough."""
    usable = sorted(hz for pilot in pilots if not math.isnan(hz := frequency_hz[pilot]))
    return _at_quorum(usable, len(pilots) if len(pilots) == len(frequency_hz) else 1)


def _at_quorum(ranked_hz: Sequence[float], configured: int) -> float:
    needed = quorum(len(ranked_hz), configured)
    return ranked_hz[needed - 1] if len(ranked_hz) >= needed else math.nan


class Islands:
    def __init__(self, scheme: Scheme, outbox: Outbox) -> None:
        self._outbox, self._nominal_hz = outbox, scheme.settings.nominal_hz
        self._names = [pilot.name for pilot in scheme.pilots]
        self._devices = [(pilot.source, pilot.station) for pilot in scheme.pilots]
        self._zones: dict[str, list[int]] = {feeder.zone: [] for feeder in scheme.feeders}
        self._zones |= pilots_by_zone(scheme)
        self._slips = [Slip() for _ in scheme.pilots]
        self._instant = CommonInstant()
        self._angles_rad: Sequence[float] = ()
        self._clock_s, self._split_s = 0.0, -math.inf
        self._apart_s = -math.inf  # when the pilots last disagreed
        self._usual_hz = float(self._nominal_hz)
        self._disagreeing: set[int] = set()
        self._groups: dict[Group, frozenset[str]] = {tuple(range(len(scheme.pilots))): frozenset(self._zones)}
        self._ties: dict[tuple[Group, Group], _Tie] = {}
        self._seen_s: dict[Group, float] = {}

    def find(
        self,
        latest_hz: Sequence[float],
        pu: Sequence[float],
        angles_rad: Sequence[float],
        ages_s: Sequence[float],
        step_s: float,
    ) -> list[Island]:
        """Take the next frame, with NaN for what is no evidence.

        Pilots are compared at one instant, but an island's frequency is that of their latest readings.
        """
        self._clock_s += step_s
        hz = self._instant.align(self._clock_s, latest_hz, ages_s)
        before_rad, self._angles_rad = self._angles_rad, angles_rad
        usable = sorted(filterfalse(math.isnan, hz) if math.isnan(sum(hz)) else hz)
        if len(self._groups) == 1 and usable and usable[-1] - usable[0] < APART_HZ:
            ((group, zones),) = self._groups.items()
            self._agree(island_hz := _at_quorum(usable, len(hz)), hz, step_s)
            return [self._island(group, zones, latest_hz) if ages_s else Island(group, zones, island_hz)]

        self._apart_s = self._clock_s
        # A phasor that stands exactly still, as a test set's may, shows nothing.
        gains_rad = [now - was or math.nan for now, was in zip(angles_rad, before_rad, strict=False)]
        for group in self._groups:
            self._follow(group, hz, pu, gains_rad or [math.nan] * len(hz), step_s)
        groups = [part for group in self._groups for part in self._divide(group, hz)]
        if len(groups) > len(self._groups):
            self._split_s = self._clock_s
        else:
            groups = self._joined(hz, step_s)
        if groups != list(self._groups):
            self._regroup(groups, hz)
        self._disagree({at for at, slip in enumerate(self._slips) if slip.apart and not math.isnan(hz[at])})
        return [self._island(group, zones, latest_hz) for group, zones in self._groups.items()]

    def _agree(self, island_hz: float, hz: Sequence[float], step_s: float) -> None:
        if not math.isnan(island_hz):
            slips = self._slips
            if self._clock_s - self._apart_s < _GAP_S:
                slips = [slip for slip, each in zip(slips, hz, strict=True) if not math.isnan(each)]
            agree(slips, island_hz, step_s)
            if abs(island_hz - self._nominal_hz) < _USUAL_HZ:
                self._usual_hz += (island_hz - self._usual_hz) * step_s / (_USUAL_S + step_s)
        if self._disagreeing:
            self._disagree(set())

    def _follow(
        self,
        group: Group,
        hz: Sequence[float],
        pu: Sequence[float],
        gains_rad: Sequence[float],
        step_s: float,
    ) -> None:
        slips = self._slips
        if usable := sorted((pilot for pilot in group if not math.isnan(hz[pilot])), key=hz.__getitem__):
            middles = usable[(len(usable) - 1) // 2], usable[len(usable) // 2]
            # A new middle starts the count again, so one that has slipped must be clearly nearer nominal.
            off_hz = {p: abs(hz[p] - self._nominal_hz) + APART_HZ * (slips[p].age_s > 0) for p in middles}
            middle = min(middles, key=off_hz.__getitem__)
            for pilot in usable:
                # Phasors give the turn only to within whole ones, and the frequency says how many.
                expected = (hz[pilot] - hz[middle]) * step_s
                turned = (gains_rad[pilot] - gains_rad[middle]) / math.tau
                turned = expected + (turned - expected + 0.5) % 1 - 0.5
                slips[pilot].push(hz[pilot], hz[middle], turned, pu[pilot], step_s)

    def _divide(self, group: Group, hz: Sequence[float]) -> list[Group]:
        """A pilot that is adrift leaves with those that have slipped about as far, if it has a witness."""
        slips, usable = self._slips, [pilot for pilot in group if not math.isnan(hz[pilot])]
        for pilot in usable:
            if (slip := slips[pilot]).adrift:
                leaving = tuple(other for other in usable if 0.5 < slips[other].turns / slip.turns < 2)
                if self._is_witnessed(pilot, leaving, usable):
                    for other in leaving:
                        slips[other] = Slip()
                    return [tuple(other for other in group if other not in leaving), leaving]
        return [group]

    def _is_witnessed(self, pilot: int, leaving: Group, usable: Sequence[int]) -> bool:
        if len({self._devices[pilot] for pilot in leaving}) >= 2:
            return True
        slip = self._slips[pilot]
        if not (slip.supplied and slip.ramped):
            return False
        # In a three-way split the rest may stay in balance, and the power that one part lacks is another's.
        others = (self._slips[other] for other in usable if self._devices[other] != self._devices[pilot])
        opposed = any(
            other.adrift and other.turns * slip.turns < 0 and abs(other.age_s - slip.age_s) <= SUDDEN_S
            for other in others
        )
        return slip.recoil or opposed or self._clock_s - self._split_s < SAME_SPLIT_S

    def _joined(self, hz: Sequence[float], step_s: float) -> list[Group]:
        clock_s, levels_hz = self._clock_s, {group: agreed_hz(hz, group) for group in self._groups}
        self._seen_s |= {group: clock_s for group, level in levels_hz.items() if not math.isnan(level)}
        for pair, tie in self._ties.items():
            if math.isnan(gap_hz := levels_hz[pair[0]] - levels_hz[pair[1]]):
                tie.since_s += step_s
            else:
                tie.turns += gap_hz * step_s
            if abs(tie.turns) > JOINED_TURNS:
                tie.since_s, tie.turns = clock_s, 0.0
            unseen_s = clock_s - min(self._seen_s[group] for group in pair)
            # Sooner, the neighbour's stages would shed for the load of both, and perhaps in a surplus.
            is_well = any(abs(levels_hz[group] - self._nominal_hz) < _USUAL_HZ for group in pair)
            if clock_s - tie.since_s >= JOINED_S or (unseen_s >= UNSEEN_S and is_well):
                return [tuple(sorted(pair[0] + pair[1])), *(g for g in self._groups if g not in pair)]
        return list(self._groups)

    def _regroup(self, groups: list[Group], hz: Sequence[float]) -> None:
        """A zone goes with most of its pilots, or in a tie with the higher frequency."""
        groups.sort(key=len, reverse=True)
        home = {
            zone: max(groups, key=lambda g: (n := len(set(pilots) & set(g)), n and agreed_hz(hz, g)))
            for zone, pilots in self._zones.items()
        }
        self._groups = {group: frozenset(zone for zone in home if home[zone] == group) for group in groups}
        self._ties = {pair: _Tie(self._clock_s) for pair in combinations(groups, 2)}
        self._seen_s = dict.fromkeys(groups, self._clock_s)
        parts = "; ".join(", ".join(self._names[pilot] for pilot in group) for group in groups)
        why = f"the grid is in {len(groups)} islands ({parts}); only their stages act"
        self._outbox.alarm("split", "", why if len(groups) > 1 else None)

    def _disagree(self, pilots: set[int]) -> None:
        for pilot in pilots ^ self._disagreeing:
            self._outbox.alarm("disagreement", self._names[pilot], _DISAGREES if pilot in pilots else None)
        self._disagreeing = pilots

    def _island(self, group: Group, zones: frozenset[str], hz: Sequence[float]) -> Island:
        island_hz, doubtful, parting = agreed_hz(hz, group), set(), set()
        members = set(group)
        for zone in zones:
            pilots = self._zones[zone]
            seen = [pilot for pilot in pilots if pilot in members and not math.isnan(hz[pilot])]
            if len(self._groups) > 1 and not (seen and members.issuperset(pilots)):
                doubtful.add(zone)
            elif seen and (zone_hz := min(hz[pilot] for pilot in seen)) > island_hz + APART_HZ:
                if zone_hz > self._usual_hz + MOVED_HZ and not self._disagreeing.issuperset(seen):
                    parting.add(zone)
                elif zone_hz > self._usual_hz - MOVED_HZ:
                    doubtful.add(zone)
        return Island(group, zones, island_hz, frozenset(doubtful), frozenset(parting))
