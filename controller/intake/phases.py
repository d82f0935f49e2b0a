"""Three phase voltages: finding them in a PMU's channels, and telling a failed transformer from a sag."""

from __future__ import annotations

import cmath
import math
from collections.abc import Iterator, Sequence

from pmu_io import PmuConfig

UNBALANCE = 0.1  # negative over positive sequence; a blown fuse that is fed back shows only so
_AHEAD = cmath.rect(1, math.tau / 3)
_BEHIND = _AHEAD.conjugate()
_DEAD_PU = 0.1  # below this, the angles are noise
_LOST_SHARE = 0.5  # of the highest phase
_LOW_SHARE = 0.8
_SAME_PU = 0.03
_ROTATING = 1.5  # times the zero sequence; it takes two live phases that are well apart
_LETTERS = "abc", "rst", "ryb", "123"
_COMPONENTS = [4, 5, 6]  # phases A, B and C in CFG-3


def sequences(a: complex, b: complex, c: complex) -> tuple[complex, complex]:
    """The positive and the negative."""
    return (a + _AHEAD * b + _BEHIND * c) / 3, (a + _BEHIND * b + _AHEAD * c) / 3


def positive_pu(phases_pu: Sequence[complex]) -> complex | str:
    """The positive sequence, or why not. A lost phase would leave two thirds, and pass for a collapse."""
    sizes = [abs(phase) if cmath.isfinite(phase) else 0.0 for phase in phases_pu]
    positive, negative = sequences(*phases_pu)
    if max(sizes) < _DEAD_PU:
        return positive
    if lost := [name for name, size in zip("ABC", sizes, strict=True) if size < _LOST_SHARE * max(sizes)]:
        return f"it has lost phase {' and '.join(lost)}"
    if abs(negative) > abs(positive):
        return "its phases rotate backwards; check the order of phases, and their polarity"
    if abs(negative) > UNBALANCE * abs(positive):
        return "its phases are unbalanced, as in a fault or with a blown fuse"
    return positive


class FuseWatch:
    """Checks a pilot that reads one phasor against the phases that its PMU also sends.

    Names only suggest a set of phases, which may be another bus's, or three buses, or not wired. So a set
    counts only while the phasor is its positive sequence, or if the phasor is one of it and it has rotated.
    """

    def __init__(self, pmu: PmuConfig, phasor: int, base_v: float) -> None:
        sets = list(dict.fromkeys(_sets_of_phases(pmu)))
        self.sets = [each for each in sets if phasor in each] or sets
        self._phasor, self._base_v = phasor, base_v
        self._rotated: set[tuple[int, ...]] = set()

    def doubt(self, phasors: Sequence[complex]) -> str | None:
        if len(self.sets) == 1 and (self._rotated or self._phasor not in self.sets[0]):
            # The usual case, at a third of the cost: nothing is left to learn, and the phases are balanced.
            at_a, at_b, at_c = self.sets[0]
            a, b, c = phasors[at_a], phasors[at_b], phasors[at_c]
            if abs(a + _BEHIND * b + _AHEAD * c) < UNBALANCE * abs(a + _AHEAD * b + _BEHIND * c):
                return None
        doubt = None
        for members in self.sets:
            a, b, c = (phasors[at] / self._base_v if cmath.isfinite(phasors[at]) else 0j for at in members)
            positive, negative = map(abs, sequences(a, b, c))
            if self._phasor in members:
                if max(positive, negative) > max(_DEAD_PU, _ROTATING * abs(a + b + c) / 3):
                    self._rotated.add(members)
                # By size alone, since three buses that fall out of step rotate too.
                low, _, high = sorted((abs(a), abs(b), abs(c)))
                if members not in self._rotated or low > _LOW_SHARE * high:
                    continue
            elif abs(abs(phasors[self._phasor]) / self._base_v - max(positive, negative)) > _SAME_PU:
                continue
            if min(positive, negative) <= UNBALANCE * max(positive, negative):
                return None  # in either order, for nobody has told us which
            if isinstance(why := positive_pu((a, b, c)), str):
                doubt = why
        return doubt


def _sets_of_phases(pmu: PmuConfig) -> Iterator[tuple[int, ...]]:
    """Voltages that CFG-3 marks as phases, or whose names differ only in a phase's letter."""
    voltages = [at for at, channel in enumerate(pmu.phasors) if not channel.is_current]
    for trio in zip(voltages, voltages[1:], voltages[2:], strict=False):
        if [pmu.phasors[at].component for at in trio] == _COMPONENTS:
            yield trio
    named = {pmu.phasors[at].name.casefold(): at for at in voltages}
    for name in named:
        for place, letter in enumerate(name):
            for letters in (each for each in _LETTERS if each[0] == letter):
                names = [name[:place] + phase + name[place + 1 :] for phase in letters]
                if all(each in named for each in names):
                    yield tuple(named[each] for each in names)
