"""Joins several sources by timestamp. No I/O and no clock: time comes in as an argument."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from math import inf, isfinite
from typing import Generic, TypeVar

T = TypeVar("T")

MAX_OPEN_SLOTS = 512
_FRESH_S = 1.0  # a source silent for longer, and for two of its periods, has no say in the time
_REJOIN_FRACTION = 0.8  # of the wait; the margin keeps a borderline source from flapping


@dataclass(frozen=True, slots=True)
class Slot(Generic[T]):
    """What the sources reported for one instant. A source that gave nothing is not in `values`."""

    time_s: float
    values: Mapping[str, T]
    opened_s: float  # `now_s` when its first value came
    stepped: bool = False  # time jumped since the slot before: restart windows and delays


@dataclass(slots=True)
class Refusals:
    """How many of a source's values were left out, by cause."""

    duplicate: int = 0
    late: int = 0  # their slot had gone
    off_clock: int = 0  # stamped far from the other sources' time


@dataclass(slots=True)
class _Source:
    period_s: float
    refusals: Refusals
    live: bool = True  # worth waiting for
    time_s: float = -inf
    heard_s: float = -inf
    next_slot: float = -inf


@dataclass(slots=True)
class _OpenSlot(Generic[T]):
    opened_s: float
    values: dict[str, T]
    unchecked: list[_Source]


class Aligner(Generic[T]):
    """Gathers values into slots at `rate_hz`, and releases the slots in order.

    A slot goes as soon as every live source that is due has reported, or else `wait_s` after most
    sources should have. A source that misses that wait is not waited for again until it is back on
    time. Call `add` for each value, and `poll` when `now_s` reaches `deadline_s`; both return the
    slots that are ready. `now_s` is any monotonic clock.

    The sources' median clock says what time it is, so a minority more than `max_skew_s` from it is
    left out, and a step is followed once most have made it. An even split stays with the present
    time, unless `utc_offset_s` (UTC less `now_s`) shows which half is right; give it if there are
    two sources. Within a run of slots that are not `stepped`, time strictly increases.
    """

    def __init__(
        self,
        sources: Iterable[str],
        rate_hz: float,
        wait_s: float = 0.05,
        *,
        max_skew_s: float = 0.5,
        utc_offset_s: float | None = None,
    ) -> None:
        if not (rate_hz > 0 and 0 <= wait_s <= max_skew_s):
            raise ValueError("rate_hz must be positive, and wait_s from 0 to max_skew_s")
        self.utc_offset_s = utc_offset_s
        self._rate_hz, self._wait_s, self._max_skew_s = rate_hz, wait_s, max_skew_s
        self._sources = {name: _Source(1 / rate_hz, Refusals()) for name in sources}
        self._open: dict[int, _OpenSlot[T]] = {}
        self._transit_s: float | None = None  # `now_s` less timestamp, for the median source
        self._released: float = -inf  # the number of the last slot released
        self._released_opened_s = 0.0
        self._stepped_back = False

    @property
    def deadline_s(self) -> float | None:
        """When `poll` is next needed; None while nothing waits. Any other call can change it."""
        return self._deadline_s(min(self._open)) if self._open else None

    def is_live(self, source: str) -> bool:
        """Whether slots wait for this source."""
        return self._sources[source].live

    def refusals(self, source: str) -> Refusals:
        return self._sources[source].refusals

    def set_rate(self, source: str, rate_hz: float) -> None:
        """Give a source's own rate, if it is not the slots'.

        A slower source is awaited only in the slots that it reports for. Of a faster one's values, the
        nearest to each slot is kept.
        """
        self._sources[source].period_s = 1 / rate_hz

    def drop(self, source: str, now_s: float) -> list[Slot[T]]:
        """Stop waiting for a source whose link is known to be down. Its next value brings it back."""
        state = self._sources[source]
        state.live, state.heard_s = False, -inf
        return self.poll(now_s)

    def add(self, source: str, time_s: float, value: T, now_s: float) -> list[Slot[T]]:
        """Take a source's value for the timestamp `time_s`."""
        state = self._sources[source]
        if not isfinite(time_s):
            state.refusals.off_clock += 1
        elif time_s == state.time_s:
            state.refusals.duplicate += 1
        else:
            state.time_s, state.heard_s = time_s, now_s
            number = self._slot_number(time_s, state)
            if number is not None and (slot := self._slot_for(number, state, now_s)):
                state.refusals.duplicate += source in slot.values
                slot.values.setdefault(source, value)
                state.live = True
        return self.poll(now_s)

    def poll(self, now_s: float) -> list[Slot[T]]:
        """The slots that are complete or have waited long enough."""
        ready = []
        while self._open:
            number = min(self._open)
            unchecked = self._open[number].unchecked
            while unchecked and not (unchecked[-1].live and unchecked[-1].next_slot <= number):
                unchecked.pop()
            if unchecked and now_s < self._deadline_s(number) and len(self._open) <= MAX_OPEN_SLOTS:
                break
            for source in unchecked:
                source.live &= source.next_slot > number
            ready.append(self._release(number))
        return ready

    def _slot_number(self, time_s: float, source: _Source) -> int | None:
        """The slot of a timestamp; None if a fast source has a value nearer to it."""
        # The nudge breaks ties, such as 60 frames/s into 30 slots, the same way despite rounding.
        position = time_s * self._rate_hz - 0.01
        period = source.period_s * self._rate_hz
        number = round(position)
        if period < 1 and abs(position - number) > period / 2:
            source.next_slot = int(position) + 1
            return None
        source.next_slot = max(number + 1, round(position + period))
        return number

    def _slot_for(self, number: int, source: _Source, now_s: float) -> _OpenSlot[T] | None:
        if number in self._open:
            return self._open[number]
        far_back = (self._released - number) / self._rate_hz > self._max_skew_s
        if self._transit_s is None or number > self._released or far_back:
            self._transit_s = self._elect(now_s)
            self._forget_outvoted(now_s, self._transit_s)
        lag_s = now_s - source.time_s - self._transit_s
        if abs(lag_s) > self._max_skew_s:
            source.live = False
            source.refusals.off_clock += 1
            return None
        if far_back and lag_s <= self._wait_s:
            self._released, self._stepped_back = -inf, True
        if number <= self._released:
            source.live = lag_s <= self._wait_s * _REJOIN_FRACTION
            source.refusals.late += 1
            return None
        slot = self._open[number] = _OpenSlot(now_s, {}, list(self._sources.values()))
        return slot

    def _elect(self, now_s: float) -> float:
        """The median transit time of the sources heard lately."""
        transits_s = sorted(
            source.heard_s - source.time_s
            for source in self._sources.values()
            if now_s - source.heard_s <= max(_FRESH_S, 2 * source.period_s)
        )
        middle = transits_s[(len(transits_s) - 1) // 2], transits_s[len(transits_s) // 2]
        anchor_s = middle[0] if self._transit_s is None else self._transit_s
        if self.utc_offset_s is not None:
            true_s = -self.utc_offset_s
            if any(abs(transit_s - true_s) <= self._max_skew_s for transit_s in middle):
                anchor_s = true_s
        return min(middle, key=lambda transit_s: abs(transit_s - anchor_s))

    def _forget_outvoted(self, now_s: float, transit_s: float) -> None:
        """Drop slots that lie in the future, or that a wrong clock opened before any other had spoken."""
        horizon = (now_s + self._max_skew_s - transit_s) * self._rate_hz + 1
        for number, slot in list(self._open.items()):
            voters = (self._sources[name] for name in slot.values)
            if number > horizon or (
                self._released == -inf
                and all(abs(v.heard_s - v.time_s - transit_s) > self._max_skew_s for v in voters)
            ):
                del self._open[number]

    def _deadline_s(self, number: int) -> float:
        # A source that runs early must not use up the others' wait.
        opened_s = self._open[number].opened_s
        usual_s = number / self._rate_hz + (self._transit_s or 0.0)
        return min(max(opened_s, usual_s), opened_s + self._max_skew_s) + self._wait_s

    def _release(self, number: int) -> Slot[T]:
        slot = self._open.pop(number)
        gained_s = (number - self._released - 1) / self._rate_hz - (slot.opened_s - self._released_opened_s)
        stepped = self._stepped_back or self._max_skew_s < gained_s < inf
        self._released, self._released_opened_s, self._stepped_back = number, slot.opened_s, False
        return Slot(number / self._rate_hz, slot.values, slot.opened_s, stepped)
