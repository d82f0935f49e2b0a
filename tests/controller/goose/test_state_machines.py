import math
from dataclasses import replace
from itertools import pairwise

import pytest

from controller.goose.codec import ControlBlock, Message, decode
from controller.goose.publisher import Publisher
from controller.goose.pulses import Pulses
from controller.goose.subscription import SILENT, Subscription, measurand, position
from controller.goose.values import Bits, UtcTime

BLOCK = ControlBlock("A/LLN0$GO$g", "A/LLN0$d", "id", 1, bytes(6))
CLOSED = Message(BLOCK, b"relay.", UtcTime(100.0), 5, 9, 2000, (True,))
GOOD, INVALID = Bits("0" * 13), Bits("01" + "0" * 11)


def flagged(bit):
    return Bits("0" * bit + "1" + "0" * (12 - bit))


def hearing(*messages, **settings):
    subscription = Subscription(**settings)
    for message in messages:
        subscription.hear(message, 0.0, 0.0)
    return subscription


def test_repeats_slow_down_to_the_heartbeat_and_each_comes_within_the_time_allowed():
    publisher = Publisher(BLOCK, bytes(6))
    sent = [(0.0, decode(publisher.change([True], 0.0, 50.0)))]
    sent += [(now_s := publisher.due_s, decode(publisher.repeat(now_s))) for _ in range(10)]
    waits_ms = [round(1000 * (b - a)) for (a, _), (b, _) in pairwise(sent)]
    assert waits_ms == [4, 8, 16, 32, 64, 128, 256, 512, 1000, 1000]
    assert [(m.st_num, m.sq_num, m.time.utc_s) for _, m in sent] == [(1, n, 50.0) for n in range(11)]
    assert all(m.time_allowed_ms >= 3 * wait for (_, m), wait in zip(sent, waits_ms, strict=False))
    changed = decode(publisher.change([False], 9.0, 59.0))
    assert (changed.st_num, changed.sq_num, publisher.due_s) == (2, 0, 9.004)


def test_counters_wrap_to_one():
    publisher = Publisher(BLOCK, bytes(6))
    publisher.st_num = 2**32 - 1
    assert decode(publisher.change([True], 0.0, 0.0)).st_num == 1
    publisher.sq_num = 2**32 - 1
    assert decode(publisher.repeat(0.0)).sq_num == 1


def test_each_pulse_ends_on_time():
    pulses = Pulses(Publisher(BLOCK, bytes(6)), 3)
    pulses.begin([0], 0.5)
    pulses.begin([2], 0.7)
    changes = {decode(pulses.frame(0.0, 0.0)).values: 0.0}
    while (now_s := pulses.due_s) < 3:
        changes.setdefault(decode(pulses.frame(now_s, 0.0)).values, now_s)
    assert changes == {(True, False, True): 0.0, (False, False, True): 0.5, (False, False, False): 0.7}


def test_a_repeat_that_is_made_late_carries_no_trip():
    pulses = Pulses(Publisher(BLOCK, bytes(6)), 1)
    pulses.begin([0], 0.5)
    assert decode(pulses.frame(0.0, 0.0)).values == (True,)
    assert decode(pulses.frame(30.0, 0.0)).values == (False,)


@pytest.mark.parametrize(
    ("changes", "why"),
    [
        ({"simulated": True}, "test or simulated"),
        ({"needs_commissioning": True}, "needs commissioning"),
        ({"block": replace(BLOCK, conf_rev=2)}, "revision is 2, not 1"),
        ({"block": replace(BLOCK, appid=2)}, "APPID is 0x0002, not 0x0001"),
    ],
)
def test_a_frame_that_may_not_be_believed_makes_all_unknown_until_a_sound_one(changes, why):
    subscription = hearing(CLOSED, replace(CLOSED, **changes), appid=1)
    assert subscription.values is None and why in subscription.why
    assert subscription.hear(CLOSED, 0.0, 0.0)
    assert (subscription.values, subscription.why) == ((True,), None)


def test_a_set_revision_holds_from_the_first_frame():
    assert hearing(CLOSED, conf_rev=2).values is None


def test_a_test_set_beside_the_relay_does_not_make_the_status_flicker():
    subscription = hearing(CLOSED, replace(CLOSED, source=b"tester", simulated=True), CLOSED)
    assert subscription.values is None
    subscription.hear(CLOSED, 2.5, 2.5)
    assert subscription.values == (True,)


@pytest.mark.parametrize(("allowed_ms", "lasts_s"), [(2000, 2.0), (4, 0.05), (2**32 - 1, 60.0)])
def test_silence_is_unknown(allowed_ms, lasts_s):
    subscription = hearing(replace(CLOSED, time_allowed_ms=allowed_ms))
    assert not subscription.expire(lasts_s)
    assert subscription.expire(lasts_s + 0.2)
    assert (subscription.values, subscription.why) == (None, SILENT)


def test_a_backlog_is_as_old_as_it_is():
    subscription = Subscription()
    assert not subscription.hear(CLOSED, 0.0, 5.0) and subscription.values is None
    assert subscription.hear(CLOSED, 4.0, 5.0) and subscription.expire(6.2)


def test_an_overtaken_frame_is_dropped_but_a_restart_and_a_change_without_a_count_are_taken():
    opened = replace(CLOSED, values=(False,))
    assert hearing(CLOSED, replace(opened, st_num=4, time=UtcTime(99.0))).values == (True,)
    assert hearing(CLOSED, replace(opened, st_num=1, time=UtcTime(130.0))).values == (False,)
    assert hearing(CLOSED, opened).values == (False,)
    assert not hearing(CLOSED).hear(replace(CLOSED, sq_num=10), 1.0, 1.0)


@pytest.mark.parametrize(
    ("values", "said"),
    [
        ((True, False), True),
        ((Bits("10"), GOOD, INVALID), True),
        ((Bits("01"), Bits("10"), INVALID), False),
        ((((3, "origin"), 0, Bits("10"), GOOD, UtcTime(0.0)), INVALID), True),
        ((Bits("00"),), "intermediate"),
        ((Bits("11"),), "faulty"),
        ((True, INVALID), "is invalid"),
        ((True, Bits("11" + "0" * 14)), "is questionable"),
        ((True, flagged(10)), "is substituted"),
        (((Bits("10"), flagged(11)),), "is test"),
        ((True, flagged(12)), "is blocked"),
        ((1,), "neither"),
        ((GOOD, True), "neither"),
        ((), "has 0 members"),
    ],
)
def test_positions(values, said):
    assert position(values, 0) is said if isinstance(said, bool) else said in position(values, 0)


def test_quality_may_come_first():
    values = GOOD, True, INVALID, True
    assert position(values, 1, quality_first=True) is True
    assert "invalid" in position(values, 3, quality_first=True)
    assert position((True, INVALID), 0, quality_first=True) is True


def test_measurands():
    values = 12.5, 7, ((-3.0,), GOOD, UtcTime(0.0)), math.nan, True, ((1.0,), INVALID)
    assert [measurand(values, index) for index in range(6)] == [
        12.5,
        7.0,
        -3.0,
        "member 3 is not a number",
        "member 4 is not a number",
        "the quality of member 5 is invalid",
    ]
