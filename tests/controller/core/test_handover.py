"""What a restart may and may not take for granted."""

import pytest

from controller.core import Core
from tests.controller.core.rig import Rig

LOW = 59.2


def restart(rig, down_s, opened=()):
    memory, closed = rig.core.memory(), {n: f.closed and n not in opened for n, f in rig.core.feeders.items()}
    rig.now_s += down_s
    rig.time_s += down_s
    rig.core = Core(rig.scheme)
    rig.take(rig.core.resume(memory, down_s, rig.now_s))
    for name, state in closed.items():
        rig.take(rig.core.breaker(name, state, rig.now_s))
    return rig


def test_a_swing_just_after_a_restart_does_not_shed_twice():
    assert restart(Rig().play(1, LOW), 1).play(0.1, 59.52).play(1, 59.3).tripped == ["F0"]


def test_a_loss_long_after_a_shed_by_hand_is_met():
    rig = Rig()
    rig.take(rig.core.shed_by_hand(["F0"], rig.now_s))
    assert len(restart(rig.play(1), 100).play(1, LOW).tripped) == 2


def test_a_loss_long_after_a_recovery_is_met():
    assert len(restart(Rig().play(1, LOW).play(1.9), 100).play(1, LOW).tripped) == 2


@pytest.mark.parametrize("down_s", [1, 3 * 86400])
def test_a_breaker_found_open_is_never_ours_to_close(down_s):
    rig = restart(Rig(feeders=[{}, {}, {"protected": True}]).play(1, LOW), down_s, {"F1", "F2"})
    assert [feeder.held_open for feeder in rig.core.feeders.values()] == [True, False, False]
    assert not rig.core.feeders["F2"].latched


def test_a_stuck_breaker_that_a_crew_opens_later_is_not_ours_to_close():
    rig = Rig()
    rig.stuck = {"F0"}
    rig.play(1, LOW).play(5)
    rig.take(rig.core.breaker("F0", False, rig.now_s))
    assert not rig.core.feeders["F0"].held_open


def test_a_latched_breaker_closed_by_hand_raises_an_alarm():
    rig = Rig().play(1, LOW).play(5)
    rig.take(rig.core.breaker("F0", True, rig.now_s))
    assert "until a reset" in rig.alarms["trip", "F0"]
    assert rig.core.latched_mw == 0
