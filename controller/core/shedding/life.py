"""A feeder's life: every state that gridshed's own commands put it in, and every way between them."""

from __future__ import annotations

from collections.abc import Mapping
from enum import Enum, auto


class _Key(Enum):
    __hash__ = object.__hash__  # Enum's own is written in Python, and each trip looks up two


class Life(_Key):
    IN_SERVICE = auto()  # no trip of ours stands; its breaker may be in either position
    TRIPPING = auto()  # the trip has left, and the breaker has `confirm_s` to open
    REFUSED = auto()  # the trip certainly did not run
    UNCONFIRMED = auto()  # the breaker did not report open in time, but the trip may yet run
    SHED = auto()  # open by our trip, and not seen closed since
    LATCHED = auto()  # not known to be open by our trip, so we never close it: a crew may be working
    CLOSING = auto()  # a person has had us close it
    RECLOSED = auto()  # it closed on our command, and its latch is still to be released


class Cause(_Key):
    TRIP = auto()
    LATCH = auto()  # a trip that no status will confirm, or one that may have left just before a crash
    REFUSAL = auto()
    TIMEOUT = auto()
    OPENED = auto()
    OPENED_LATE = auto()  # after the event in which it was tripped
    CLOSED = auto()
    FOUND_CLOSED = auto()  # the first status after it was unknown
    CLOSE = auto()
    EVENT_END = auto()
    RELEASE = auto()


_CLOSED = {Life.SHED: Life.LATCHED, Life.CLOSING: Life.RECLOSED}

# A state that a row leaves out is not changed by that cause.
TRANSITIONS: Mapping[Cause, Mapping[Life, Life]] = {
    Cause.TRIP: {Life.IN_SERVICE: Life.TRIPPING},
    Cause.LATCH: {Life.IN_SERVICE: Life.LATCHED},
    Cause.REFUSAL: {Life.TRIPPING: Life.REFUSED},
    Cause.TIMEOUT: {Life.TRIPPING: Life.UNCONFIRMED},
    Cause.OPENED: {Life.TRIPPING: Life.SHED, Life.UNCONFIRMED: Life.SHED},
    Cause.OPENED_LATE: {Life.TRIPPING: Life.LATCHED, Life.UNCONFIRMED: Life.LATCHED},
    Cause.CLOSED: _CLOSED,
    Cause.FOUND_CLOSED: {**_CLOSED, Life.REFUSED: Life.IN_SERVICE, Life.UNCONFIRMED: Life.IN_SERVICE},
    Cause.CLOSE: {Life.SHED: Life.CLOSING},
    Cause.EVENT_END: {Life.REFUSED: Life.IN_SERVICE},
    Cause.RELEASE: dict.fromkeys(Life, Life.IN_SERVICE),
}


def recalled(*, latched: bool, failed: bool, held_open: bool = False) -> Life:
    """The state that a saved state or a journal describes."""
    if not latched:
        return Life.REFUSED if failed else Life.IN_SERVICE
    return Life.UNCONFIRMED if failed else Life.SHED if held_open else Life.LATCHED
