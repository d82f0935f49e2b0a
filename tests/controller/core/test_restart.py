"""Restarts, shedding by hand and restoration, on the core alone."""

import pytest

from controller.core import Core, EventEnded, FoundOpen, Refused, Restoration
from tests.controller.core.rig import STAGE, Rig

DAY_S = 86400
TWO_STAGES = (STAGE, {"below_hz": 59.0, "delay_s": 0.2, "shed_percent": 20})


def restart(rig, memory, away_s=1.0, silent=()):
    """Every feeder that was ever tripped is open."""
    rig.core, rig.now_s, rig.time_s = Core(rig.scheme), rig.now_s + away_s, rig.time_s + away_s
    rig.take(rig.core.resume(memory, away_s, rig.now_s))
    for name in rig.core.feeders.keys() - set(silent):
        rig.take(rig.core.breaker(name, name not in rig.tripped, rig.now_s))
    return rig


def latched(rig):
    return [name for name, feeder in rig.core.feeders.items() if feeder.latched]


@pytest.mark.parametrize("saved_after_s", [0, 0.1, 0.4])
def test_a_trip_that_was_never_saved_is_credited_and_the_rest_of_the_need_is_met(saved_after_s):
    rig = Rig(stages=TWO_STAGES).play(saved_after_s, 59.2)
    memory = rig.core.memory()
    restart(rig.play(0.4, 59.2), memory).play(5, 59.2)
    assert rig.tripped == latched(rig) == ["F0"]
    assert len(rig.play(1, 58.9).tripped) == 3  # 30% of the load before the event


def test_credit_outlasts_a_frequency_that_hovers_at_the_stage():
    rig = Rig().play(0.4, 59.2)
    assert restart(rig, rig.core.memory()).play(5, 59.45).play(1, 59.3).tripped == ["F0"]


@pytest.mark.parametrize("saved_after_s", [0, 0.4])
def test_old_credit_hides_no_new_loss(saved_after_s):
    rig = Rig().play(saved_after_s, 59.2)
    memory = rig.core.memory()
    assert len(restart(rig.play(0.4, 59.2), memory, DAY_S).play(1, 59.2).tripped) == 2


def test_a_breaker_found_open_on_a_calm_grid_is_neither_latched_nor_credited():
    rig = Rig()
    restart(rig, rig.core.memory(), silent=["F0"]).take(rig.core.breaker("F0", False, rig.now_s))
    assert [(found.feeder, found.latched) for found in rig.of(FoundOpen)] == [("F0", False)]
    assert rig.play(3).play(1, 59.2).tripped == latched(rig) == ["F1"]


@pytest.mark.parametrize(("blind_s", "trips"), [(30, 1), (200, 2)])
def test_credit_outlasts_a_short_loss_of_evidence_only(blind_s, trips):
    rig = Rig().play(0.4, 59.2)
    restart(rig, rig.core.memory()).play(3, "flagged").wait(blind_s)
    assert len(rig.play(1, 59.2).tripped) == trips


def test_a_silent_breaker_holds_up_the_rest_for_two_seconds():
    rig = Rig()
    assert restart(rig, rig.core.memory(), silent=["F0"]).play(1.9, 59.2).tripped == []
    assert rig.play(0.2, 59.2).tripped == ["F1"]


def test_blocks_and_turns_survive():
    rig = Rig().play(0.4, 59.2).play(3)
    rig.take(rig.core.reset() + rig.core.block("F1", True))
    rig.records.clear()  # F0 has been closed again
    assert restart(rig, rig.core.memory(), DAY_S).play(1, 59.2).tripped == ["F2"]


def test_a_reset_may_be_followed_at_once_by_a_new_event():
    rig = Rig(stages=[STAGE | {"delay_s": 0, "shed_percent": 50}])
    for round_ in range(1, 20):
        assert len(rig.play(1 / 60, 59.2).tripped) == 5 * round_
        rig.take(rig.core.reset())
        rig.play(1 / 60)
        for name in rig.tripped[-5:]:
            rig.take(rig.core.breaker(name, True, rig.now_s))


def test_shedding_by_hand_needs_no_evidence_and_replaces_a_refused_trip():
    rig = Rig().wait(10)
    rig.refusing = {"F0"}
    rig.take(rig.core.shed_by_hand(20, rig.now_s))
    assert latched(rig) == ["F1", "F2"]
    assert rig.wait(200).of(EventEnded)


@pytest.mark.parametrize(
    ("what", "why"),
    [(70, "cap"), ([f"F{k}" for k in range(7)], "cap"), (["F0", "F9"], "protected"), (["X"], "no feeder")],
)
def test_shedding_by_hand_is_all_or_nothing(what, why):
    rig = Rig(feeders=[{}] * 9 + [{"protected": True}])
    with pytest.raises(Refused, match=why):
        rig.core.shed_by_hand(what, rig.now_s)
    assert not latched(rig)


def test_restoration_waits_for_health_and_goes_from_the_most_important():
    rig, restoration = Rig(feeders=[{"priority": 1 + k} for k in range(10)]), Restoration()

    def obstacle(seconds, hz=60.0):
        for _ in range(seconds * 10):
            restoration.tick(rig.play(0.1, hz).core, rig.now_s)
        return restoration.obstacle(rig.core, rig.now_s)

    rig.take(rig.core.shed_by_hand(30, rig.now_s))
    assert "not over" in obstacle(1)
    assert "under 59.9 Hz" in obstacle(15, 59.8)
    assert "healthy for 10 s" in obstacle(9)
    assert obstacle(2) is None
    assert restoration.step(rig.core, None, rig.now_s).feeder == "F2"
    rig.take(rig.core.breaker("F2", True, rig.now_s) + restoration.breaker(rig.core, "F2", True))
    assert latched(rig) == ["F0", "F1"]
    assert "last step" in obstacle(9)
    assert obstacle(2) is None
    for closed in (True, False):  # someone closes it, and opens it to work behind it
        rig.take(rig.core.breaker("F1", closed, rig.now_s))
    assert restoration.step(rig.core, None, rig.now_s).feeder == "F0"
    assert "too few pilots" in restoration.obstacle(rig.core, rig.wait(1).now_s)
