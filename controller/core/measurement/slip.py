"""How far one pilot has turned against its island, and whether that looks like a real separation."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass

from controller.core.measurement.pilot import HEALTHY_PU

APART_HZ = 0.03  # closer frequencies agree: PMUs may err by 5 mHz each, and a quiet grid swings by a few more
ADRIFT_TURNS = 1 / 3  # 120 degrees in one direction is more than a stable swing
MOVED_HZ = 0.01
RECOIL_SHARE = 0.02  # the rest must move by this share of the pilot's move: an island of a fiftieth counts
SUDDEN_S = 3.0  # a slower departure cannot be matched in time with a move of the rest
RAMP = 1.2  # inertia makes a move grow to this much over its mean; a wrong reading jumps, and stays
DECAY_PU, DECAY_S = 0.03, 0.2  # a voltage that falls so fast has no generator behind it
# Without angles nothing belies a drifting PMU, so the rest must have been calm, and must move at once.
PROMPT_S, PROMPT_HZ = 0.3, 0.002
_BEFORE_S, _EARLIER_S = 0.5, 2.0


@dataclass(slots=True)
class Slip:
    """Counted from when the pilot last agreed with its island's middle pilot."""

    turns: float = 0.0  # by its frequency
    angle_turns: float = 0.0  # by its phasor, and by its frequency while angles are doubtful
    own_turns: float = 0.0  # against the frequency before
    age_s: float = 0.0
    before_hz: float = math.nan  # the island's frequency until then
    earlier_hz: float = math.nan  # the same, but lagging more
    measured_s: float = 0.0  # how much of its age had angles
    prompt: bool = False
    recoil: bool = False  # the rest went the other way
    ramped: bool = False
    recent_pu: float = math.nan
    supplied: bool = False

    @property
    def apart(self) -> bool:
        """Its frequency alone says that it has left."""
        return abs(self.turns) >= ADRIFT_TURNS

    @property
    def adrift(self) -> bool:
        """So does its phasor."""
        return self.apart and self.angle_turns / self.turns > 0.5

    def push(self, hz: float, island_hz: float, turned: float, voltage_pu: float, step_s: float) -> None:
        """``turned`` is how far its phasor gained on the island's in this step, or NaN."""
        gap_hz = hz - island_hz
        if abs(gap_hz) < APART_HZ or gap_hz * self.turns < 0:
            agree((self,), island_hz, step_s)
            return
        if not self.age_s:
            self.recent_pu = voltage_pu
            self.before_hz = island_hz if math.isnan(self.before_hz) else self.before_hz
        self.age_s += step_s
        self.turns += gap_hz * step_s
        self.own_turns += (hz - self.before_hz) * step_s
        self.angle_turns += gap_hz * step_s if math.isnan(turned) else turned
        self.measured_s += 0.0 if math.isnan(turned) else step_s
        self.recent_pu += (voltage_pu - self.recent_pu) * step_s / (DECAY_S + step_s)
        self.supplied = self.recent_pu - voltage_pu <= (
            DECAY_PU if voltage_pu >= HEALTHY_PU else DECAY_PU / 3
        )
        # Means since it left, because at any one instant the rest may be swinging the other way.
        way = math.copysign(1 / self.age_s, gap_hz)
        own_hz, rest_hz = way * self.own_turns, way * (self.turns - self.own_turns)
        opposed_hz = min(own_hz, rest_hz) if rest_hz >= RECOIL_SHARE * own_hz else 0.0
        if self.age_s <= max(PROMPT_S, step_s):
            self.prompt = opposed_hz >= PROMPT_HZ and abs(self.before_hz - self.earlier_hz) < MOVED_HZ
        if self.apart:
            self.ramped |= abs(hz - self.before_hz) * self.age_s > RAMP * abs(self.own_turns)
            timely = self.age_s <= SUDDEN_S and (self.prompt or 2 * self.measured_s > self.age_s)
            self.recoil |= timely and opposed_hz >= MOVED_HZ


def agree(slips: Iterable[Slip], island_hz: float, step_s: float) -> None:
    """These pilots are with their island in this step."""
    before_gain, earlier_gain = step_s / (_BEFORE_S + step_s), step_s / (_EARLIER_S + step_s)
    for slip in slips:
        if slip.age_s:
            slip.turns = slip.angle_turns = slip.own_turns = slip.age_s = slip.measured_s = 0.0
            slip.recoil = slip.ramped = False
        if math.isnan(slip.earlier_hz):  # for the first time
            slip.earlier_hz = island_hz
            slip.before_hz = island_hz if math.isnan(slip.before_hz) else slip.before_hz
        slip.before_hz += (island_hz - slip.before_hz) * before_gain
        slip.earlier_hz += (island_hz - slip.earlier_hz) * earlier_gain
