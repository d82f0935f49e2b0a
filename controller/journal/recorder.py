"""What an event's record is made of: the frames around it, and all else that the core was told. No I/O."""

from __future__ import annotations

import math
import struct
from array import array
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass
from itertools import chain
from operator import is_
from typing import Any, NamedTuple

from controller.core import Core, Current, Frame, Memory, Reading
from controller.settings.scheme import Scheme
from models.decision.features import SLACK_S

VERSION = 2  # of a record; the first had no angles and no time quality
BEFORE_S = 50.0  # the estimator looks 20 s back for a fall, and may act for 30 s after it
AFTER_S = 10.0
LONGEST_S = 300.0  # of the time before an event, and of the time from its start
MOST_BYTES = 32_000_000  # for one event, half of it before the start
BLOCK_S = 0.5  # the core's running means are this long

FRESH, HELD, MISSING = range(3)  # a reading's code; from MISSING up, it picks one of the block's reasons
_NOTHING = Reading(math.nan, math.nan, math.nan)
_NO_CURRENT = Current(math.nan)
_MOST_REASONS = 256 - MISSING
_LONGEST_PROLOGUE = 10_000  # parts; without frames nothing else would end it


class Part(NamedTuple):
    """A piece of a record: ``about["kind"]`` is head, frames, start, restart, loads, report or end."""

    event: int
    about: Mapping[str, Any]
    data: bytes = b""
    nadir_hz: float | None = None

    @property
    def size(self) -> int:
        return len(self.data) + 400


@dataclass(slots=True)
class _Take:
    """A record in the making."""

    event: int
    until_s: float
    size: int = 0
    ended: bool = False


class Recorder:
    """Frames are packed into blocks of bytes, which the garbage collector never has to walk.

    A block starts where the core's means do. Replay, which starts at a block, then averages the same frames.
    """

    def __init__(self, scheme: Scheme, first_frame: int, keep: Callable[[Part], bool]) -> None:
        self.scheme, self.count, self._keep = scheme, first_frame, keep
        self.takes: list[_Take] = []
        settings = scheme.settings
        delays_s = [stage.delay_s for stage in settings.stages] + [line.delay_s for line in scheme.lines]
        if sag := settings.undervoltage:
            delays_s.append(sag.delay_s + 2 * sag.recovery_s)
        self._before_s = min(max(BEFORE_S, max(delays_s, default=0.0) + AFTER_S), LONGEST_S)
        self._most_bytes = min(MOST_BYTES, settings.journal.max_mb * 1e6 / 4)
        self._pack = struct.Struct(f"<{4 + 3 * len(scheme.pilots)}d").pack
        self._pack_angles = struct.Struct(f"<{len(scheme.pilots)}dB").pack
        self._no_angles = [math.nan] * len(scheme.pilots)
        self._last: Sequence[Reading | str] = [_NOTHING] * len(scheme.pilots)
        self._ring: deque[tuple[float, Part]] = deque()
        self._ring_bytes = 0
        self._rows: list[bytes] = []
        self._reasons: dict[str, int] = {}
        self._nadir_hz = math.inf
        self._now_s = self._mean_s = self._block_s = 0.0
        self._in_step = False
        self._quiet_from = first_frame  # where the last event ended
        self._turns: list[int] | None = None
        self._prologue: list[Part] = []  # a restart and the reports since, while the ring reaches back to it

    def resumed(self, core: Core, memory: Memory, age_s: float, now_s: float) -> None:
        self._now_s = now_s
        self._note_turns(core)
        if core.crediting:
            about = {"kind": "restart", "memory": asdict(memory), "age_s": age_s, "now_s": now_s}
            self._prologue = [Part(0, about)]

    def frame(self, frame: Frame, core: Core, now_s: float) -> None:
        if self._turns is None:
            self._note_turns(core)
        evidence, self._now_s = core.evidence, now_s
        in_step = evidence is not None and (
            not evidence.unbroken or evidence.clock_s - self._mean_s >= BLOCK_S - SLACK_S
        )
        if in_step or now_s - self._block_s > 2 * BLOCK_S or len(self._rows) >= 1000:
            self.close_block()
            self._in_step, self._block_s = in_step, now_s
        if evidence is not None:
            if in_step:
                self._mean_s = evidence.clock_s
            if evidence.agreed_hz < self._nadir_hz:
                self._nadir_hz = evidence.agreed_hz

        times, pilots = (frame.time_s, frame.period_s, frame.late_s, now_s), frame.pilots
        # The core tells a slow source's held reading from a repeated value by identity.
        codes = bytearray(map(is_, pilots, self._last))
        if str in map(type, pilots):
            readings, last = list(pilots), list(pilots)
            for at, why in enumerate(pilots):
                if isinstance(why, str):
                    readings[at], last[at], codes[at] = _NOTHING, self._last[at], self._missing(why)
            pilots, self._last = readings, last
        else:
            self._last = pilots
        row = self._pack(*times, *chain.from_iterable(pilots)) + codes
        if self.scheme.lines:
            row += self._currents(frame)
        self._rows.append(row + self._pack_angles(*(frame.angles_rad or self._no_angles), frame.time_quality))
        self.count += 1

    def _currents(self, frame: Frame) -> bytes:
        values, codes = array("d"), bytearray()
        for current in frame.lines or ["the frames hold no currents"] * len(self.scheme.lines):
            values.extend(_NO_CURRENT if isinstance(current, str) else current)
            codes.append(self._missing(current) if isinstance(current, str) else FRESH)
        return values.tobytes() + codes

    def _missing(self, why: str) -> int:
        return MISSING + self._reasons.setdefault(why, min(len(self._reasons), _MOST_REASONS - 1))

    def close_block(self) -> None:
        if not self._rows:
            return
        about = {"kind": "frames", "first": self.count - len(self._rows), "reasons": list(self._reasons)}
        nadir_hz = self._nadir_hz if self._nadir_hz < math.inf else None
        block = Part(0, about | {"in_step": self._in_step}, b"".join(self._rows), nadir_hz)
        self._rows, self._reasons, self._nadir_hz, self._in_step = [], {}, math.inf, False
        self._ring.append((self._now_s, block))
        self._ring_bytes += block.size
        while self._ring and (
            self._ring_bytes > self._most_bytes / 2 or self._now_s - self._ring[0][0] > self._before_s
        ):
            self._ring_bytes -= self._ring.popleft()[1].size
            self._prologue = []
        for take in list(self.takes):
            self._add(take, block)
        self.takes = [take for take in self.takes if self._now_s < take.until_s]

    def begin(self, event: int, time_s: float | None, core: Core | None) -> None:
        scheme = self.scheme
        self.takes.append(take := _Take(event, self._now_s + LONGEST_S))
        head = {
            "kind": "head",
            "version": VERSION,
            "scheme": scheme.settings.name,
            "nominal_hz": scheme.settings.nominal_hz,
            "pilots": [pilot.name for pilot in scheme.pilots],
            "lines": [line.name for line in scheme.lines],
            "feeders": list(core.feeders) if core else [],
            "quiet_from": self._quiet_from,
            "began_s": time_s,
        }
        self._add(take, Part(event, head))
        if core:
            # The first trips have gone by now, so what they changed is taken back.
            shed, values = core.event.shed, array("d")
            for (name, feeder), turn in zip(core.feeders.items(), self._turns or (), strict=False):
                closed = math.nan if feeder.closed is None else feeder.closed
                values.extend((closed, feeder.latched and name not in shed, feeder.failed, turn))
            about = {"kind": "start", "zone_load_mw": dict(core.event.zone_load_mw)}
            self._add(take, Part(event, about, values.tobytes()))
            for part in self._prologue if core.crediting else ():
                self._add(take, part)
        self._prologue = []
        for _, block in self._ring:
            # A fall that an earlier event dealt with is not this one's nadir.
            self._add(
                take, block if block.about["first"] >= self._quiet_from else block._replace(nadir_hz=None)
            )

    def loads(self, time_s: float | None, core: Core) -> None:
        """What a decision had to choose from."""
        if take := self._open():
            feeders = core.feeders.values()
            values = array("d", [math.nan if f.live_mw is None else f.live_mw for f in feeders])
            values.extend([f.blocked or bool(f.inoperable) for f in feeders])
            self._add(take, Part(take.event, {"kind": "loads", "time_s": time_s}, values.tobytes()))

    def report(self, kind: str, feeder: str, value: object) -> None:
        """A breaker's status, a reply or a failure, in its place among the frames."""
        about = {"kind": "report", "before": self.count, "type": kind, "feeder": feeder, "value": value}
        if take := self._open():
            self._add(take, Part(take.event, about))
        elif 0 < len(self._prologue) < _LONGEST_PROLOGUE:
            self._prologue.append(Part(0, about))
        else:
            self._prologue = []

    def end(self, core: Core | None) -> None:
        if take := self._open():
            take.ended, take.until_s = True, self._now_s + AFTER_S
            self._add(take, Part(take.event, {"kind": "end", "before": self.count}))
        self._quiet_from = self.count
        if core:
            self._note_turns(core)

    def close(self) -> None:
        self.close_block()
        self.takes = []

    def _open(self) -> _Take | None:
        return self.takes[-1] if self.takes and not self.takes[-1].ended else None

    def _note_turns(self, core: Core) -> None:
        self._turns = [feeder.turn for feeder in core.feeders.values()]

    def _add(self, take: _Take, part: Part) -> None:
        """A record stops at the first part that does not fit, so that it never has a hole."""
        take.size += part.size
        if take in self.takes and (
            take.size > self._most_bytes or not self._keep(part._replace(event=take.event))
        ):
            self.takes.remove(take)
