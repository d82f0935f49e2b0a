"""An outstation's inputs: their present values, the events of their changes, and reads of them. No I/O."""

from __future__ import annotations

import math
import struct
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import groupby

from py1815.application import IIN2Bit, ObjectHeader, object_header
from py1815.events import AnalogEvent, BinaryEvent, EventBuffers, EventClass
from py1815.objects import AnalogPoint, AnalogVariation, BinaryPoint, encode_analog, encode_binary

from controller.dnp3.records import PointKind

Values = Mapping[PointKind, Mapping[int, float | None]]
Input = BinaryPoint | AnalogPoint

_ONLINE, _RESTART = 0x01, 0x02
_DETERMINED_OFF = 0x40  # a double-bit input's state is the top two bits of its flags
_MIN_EVENTS = 100
_BLOCK = 128  # objects under one header, so that any block fits a fragment
_DOUBLE = 6  # the variation of a 64-bit analog
_VARIATIONS = {PointKind.BINARY: (2, 1), PointKind.DOUBLE_BIT: (2, 1), PointKind.ANALOG: (1, 2, 3, 4, 5, 6)}
_WITH_FLAGS = {(1, 1): 2, (3, 1): 2, (30, 3): 1, (30, 4): 2}  # for the variations that carry none
_NONE_OF_THESE = {10, 11, 20, 21, 40, 42}  # outputs and counters: a read of all of them is no mistake


@dataclass(frozen=True)
class DoubleBitEvent(BinaryEvent):
    """Group 4, which py1815 lacks. On the wire its objects are laid out as those of group 2."""


class Inputs(EventBuffers):
    """Each type in use has every index up to the highest of any type. All events are of class 1."""

    def __init__(self, first: Values, latches: Collection[int]) -> None:
        super().__init__(capacity=max(_MIN_EVENTS, 4 * sum(map(len, first.values()))))
        self._latches = frozenset(latches)
        size = 1 + max((index for values in first.values() for index in values), default=0)
        self._points: dict[int, list[Input]] = {kind: [] for kind in PointKind}
        for kind, values in first.items():
            if values:
                unused = (
                    AnalogPoint(0, _RESTART) if kind is PointKind.ANALOG else BinaryPoint(False, _RESTART)
                )
                self._points[kind] = [_input(kind, values[i]) if i in values else unused for i in range(size)]

    def update(self, changes: Values, time_ms: int) -> bool:
        """Make an event of each change. True if a latch went off."""
        events: list[AnalogEvent | BinaryEvent] = []
        for kind, values in changes.items():
            points = self._points[kind]
            for index, value in values.items():
                if 0 <= index < len(points) and (point := _input(kind, value)) != points[index]:
                    points[index] = point
                    events.append(_event(kind, index, point, time_ms, self._next_order()))
        unlatched = {(BinaryEvent, each.index) for each in events if self._unlatches(each)}
        # An analog keeps only its latest event, or analogs would crowd out the binaries.
        stale = unlatched | {(AnalogEvent, each.index) for each in events if isinstance(each, AnalogEvent)}
        self.drop(each for each in self.peek(EventClass.CLASS_1) if (type(each), each.index) in stale)
        for event in events:
            self._buffer(EventClass.CLASS_1, event)
        return bool(unlatched)

    def present(self, headers: Iterable[ObjectHeader]) -> tuple[list[bytes], int]:
        """The blocks that answer a read, and the IIN2 bits for any part of it that has no answer."""
        asked: defaultdict[tuple[int, int], set[int]] = defaultdict(set)
        complaints = 0
        for header in dict.fromkeys(headers):
            named = _indices(header)
            if header.event_class == 0:
                for kind, variations in _VARIATIONS.items():
                    asked[kind, variations[0]].update(range(len(self._points[kind])))
            elif header.group not in self._points:
                if header.group not in _NONE_OF_THESE or named is not None:
                    complaints |= IIN2Bit.OBJECT_UNKNOWN
            elif header.variation not in (0, *(variations := _VARIATIONS[PointKind(header.group)])):
                complaints |= IIN2Bit.OBJECT_UNKNOWN
            else:
                size = len(self._points[header.group])
                held = range(size) if named is None else [index for index in named[:size] if index < size]
                asked[header.group, header.variation or variations[0]].update(held)
                if named is not None and len(held) < len(named):
                    complaints |= IIN2Bit.PARAM_ERROR
        return [
            _block(group, variation, run[0], self._points[group][run[0] : run[-1] + 1])
            for (group, variation), indices in asked.items()
            for run in _runs(indices)
        ], complaints

    def _unlatches(self, event: AnalogEvent | BinaryEvent) -> bool:
        return type(event) is BinaryEvent and event.index in self._latches and not event.point.state


def _event(kind: PointKind, index: int, point: Input, time_ms: int, order: int) -> AnalogEvent | BinaryEvent:
    if isinstance(point, AnalogPoint):
        return AnalogEvent(index, point, time_ms, order)
    return (BinaryEvent if kind is PointKind.BINARY else DoubleBitEvent)(index, point, time_ms, order)


def _input(kind: PointKind, value: float | None) -> Input:
    if kind is PointKind.ANALOG:
        known = value is not None and math.isfinite(value)
        return AnalogPoint(round(value or 0), _ONLINE) if known else AnalogPoint(0, 0)
    off = _DETERMINED_OFF if kind is PointKind.DOUBLE_BIT and not value else 0
    return BinaryPoint(bool(value), off | (0 if value is None else _ONLINE))


def _indices(header: ObjectHeader) -> Sequence[int] | None:
    """Those that a header names, or None for all."""
    if header.indices is not None:
        return header.indices
    if header.start is not None and header.stop is not None:
        return range(header.start, header.stop + 1)
    return None if header.count is None else range(header.count)


def _runs(indices: set[int]) -> Iterator[list[int]]:
    for _, run in groupby(enumerate(sorted(indices)), lambda pair: (pair[1] - pair[0], pair[0] // _BLOCK)):
        yield [index for _, index in run]


def _block(group: int, variation: int, start: int, points: list[Input]) -> bytes:
    if not all(point.flags & _ONLINE for point in points):  # without its flags it would pass for good
        variation = _WITH_FLAGS.get((group, variation), variation)
    body = b"".join(_encoded(point, variation) for point in points)
    if group != PointKind.ANALOG and variation == 1:
        width = 1 if group == PointKind.BINARY else 2
        packed = sum(flags >> (8 - width) << (width * at) for at, flags in enumerate(body))
        body = packed.to_bytes(math.ceil(width * len(points) / 8), "little")
    return object_header(group, variation, start=start, stop=start + len(points) - 1) + body


def _encoded(point: Input, variation: int) -> bytes:
    if isinstance(point, BinaryPoint):
        return encode_binary(point)
    if variation == _DOUBLE:
        return struct.pack("<Bd", point.flags, point.value)
    return encode_analog(point, AnalogVariation(variation))
