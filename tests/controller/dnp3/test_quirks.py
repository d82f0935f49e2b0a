"""The master without I/O, against outstations that bend the rules."""

import random

import pytest

from controller.dnp3 import Outcome, Serial, Timing
from tests.controller.dnp3.quirky import (
    BREAKERS,
    CONFIRM,
    DIRECT,
    OPERATE,
    QUIRKS,
    READ,
    SELECT,
    UNKNOWN_OBJECT,
    Bus,
    Outstation,
)

ACCEPTED, REFUSED, UNKNOWN, NOT_SENT = Outcome
SERIAL = Serial("/dev/ttyS0", 9600)


def functions(rtu, since_s=0.0):
    return [function for at_s, function in rtu.requests if at_s >= since_s and function != CONFIRM]


def asked_now(bus, rtu):
    """Run until a request has just reached it."""
    count = len(rtu.requests)
    bus.run_until(lambda: len(rtu.requests) > count)


def works(bus, phase_s=0.0):
    """At each outstation, a breaker opened by hand is seen, two trips open two, and requests stay paced."""
    rtus = list(bus.outstations.values())
    bus.run(12 + phase_s)
    assert all(watch.closed == [True] * BREAKERS for watch in bus.watches)
    for rtu, watch in zip(rtus, bus.watches, strict=True):
        watch.history.clear()
        rtu.move(7)
    bus.run(2)
    for at in range(len(rtus)):
        bus.trip(0, 1, at=at)
    bus.run(0.45)
    for watch in bus.watches:
        assert sorted(watch.history) == [(0, False), (1, False), (7, False)]
    bus.run(2)
    since_s = bus.now_s
    bus.run(32)
    for rtu, watch in zip(rtus, bus.watches, strict=True):
        assert sorted(rtu.operated) == [0, 1]
        assert sorted(watch.replies) == [(0, ACCEPTED), (1, ACCEPTED)]
        assert len(watch.history) == 3
        assert 25 <= len(functions(rtu, since_s)) <= 4 * 33


@pytest.mark.parametrize("select", [True, False])
@pytest.mark.parametrize("quirk", QUIRKS)
def test_each_quirk_alone(quirk, select):
    works(Bus(Outstation(quirk), select=select))


@pytest.mark.parametrize("quirk", QUIRKS)
def test_each_quirk_beside_a_plain_neighbour(quirk):
    works(Bus(Outstation(quirk), Outstation()))


@pytest.mark.parametrize("seed", range(40))
def test_mixed_quirks_beside_quirky_neighbours(seed):
    draw = random.Random(seed)
    rtus = [Outstation(*draw.sample(sorted(QUIRKS), draw.randint(2, 5))) for _ in range(draw.randint(1, 3))]
    works(Bus(*rtus, select=draw.random() < 0.5), draw.random())


def test_an_idle_outstation_is_asked_once_a_period():
    bus = Bus(rtu := Outstation("restart-stuck", "overflow-stuck")).run(59.5)
    assert functions(rtu).count(READ) == 60 and len(functions(rtu)) <= 65
    assert bus.watches[0].unread == []


# The age of status


def test_a_point_that_answers_leave_out_goes_unknown_with_the_link_up_and_comes_back():
    bus = Bus(rtu := Outstation()).run(2.1)
    watch, rtu.hidden = bus.watches[0], {3}
    assert 3 < bus.run_until(lambda: watch.closed[3] is None) < 3.5
    assert watch.links == [True] and watch.closed.count(True) == BREAKERS - 1
    assert watch.unread == ["no answer has carried binary input 3 for 3 polls"]
    since_s = bus.now_s
    bus.run(120)
    assert len(functions(rtu, since_s)) < 135
    rtu.hidden = set()
    bus.run(1.1)
    assert (watch.closed[3], watch.unread[-1]) == (True, None)


def test_an_outstation_that_carries_nothing_is_named_and_found_again():
    rtu = Outstation("no-range")
    rtu.hidden = set(range(BREAKERS))
    watch = (bus := Bus(rtu).run(10)).watches[0]
    assert "binary input 3 and 20 more" in watch.unread[-1] and len(functions(rtu)) < 20
    rtu.hidden = set()
    bus.run(3)
    assert all(watch.closed)


def test_two_lost_polls_cost_no_status():
    bus = Bus(rtu := Outstation()).run(2.5)
    rtu.silent = True
    bus.run(2)
    rtu.silent = False
    watch = bus.run(5).watches[0]
    assert (watch.links, len(watch.history)) == ([True], BREAKERS)


def test_a_line_too_slow_for_its_poll_period_keeps_its_status():
    rtus = [Outstation() for _ in range(12)]
    for rtu in rtus:
        rtu.delay_s = 0.15
    bus = Bus(*rtus, line=SERIAL, timing=Timing(poll_s=0.5)).run(10)
    for watch in bus.watches:
        watch.history.clear()
    assert not any(watch.history or None in watch.closed for watch in bus.run(30).watches)


def test_many_dead_neighbours_do_not_make_status_stale():
    bus = Bus(*(rtus := [Outstation() for _ in range(9)])).run(3)
    for rtu in rtus[1:]:
        rtu.silent = True
    assert len(bus.run(30).watches[0].history) == BREAKERS


def test_an_unreadable_object_is_reported_and_what_it_hid_is_read(caplog):
    bus = Bus(rtu := Outstation()).run(2.5)
    rtu.quirks.add("odd-object")
    rtu.move(5)
    watch = bus.run(0.6).watches[0]
    assert watch.closed[5] is False
    assert "group 99, variation 1" in watch.unread[-1] and caplog.text.count("group 99") == 1
    rtu.quirks.clear()
    assert bus.run(5).watches[0].unread[-1] is None


def test_an_old_event_does_not_overrule_the_present_value():
    bus = Bus(rtu := Outstation("events-last", "fragments")).run(2.5)
    rtu.move(4)
    rtu.closed[4] = True
    assert len(bus.run(3).watches[0].history) == BREAKERS


def test_an_unsolicited_response_counts_once_and_is_confirmed_each_time():
    bus = Bus(rtu := Outstation()).run(2.5)
    watch, opened = bus.watches[0], bytes([0xF3, 0x82, 0, 0, 2, 1, 0x17, 1, 4, 0x01])
    bus.step(rtu.frames(opened, 10))
    assert watch.closed[4] is False
    bus.run(1).step(rtu.frames(opened, 10))
    assert watch.closed[4] is True
    assert [function for _, function in rtu.requests].count(CONFIRM) == 2
    rtu.closed[9] = False
    bus.run(0.4).step(rtu.frames(bytes([0xF4, 0x82, 0, 0]) + UNKNOWN_OBJECT, 10))
    assert "unreadable" in watch.unread[-1] and bus.run(0.2).watches[0].closed[9] is False


@pytest.mark.parametrize(("bit", "why"), [(0x20, "is in local control"), (0x40, "reports device trouble")])
def test_an_outstation_says_that_it_will_not_obey_and_is_still_read(bit, why):
    bus = Bus(rtu := Outstation()).run(2.5)
    watch, rtu.iin1 = bus.watches[0], bit
    rtu.move(2)
    bus.run(1)
    assert (watch.inoperable, watch.closed[2]) == (why, False)
    rtu.iin1 = 0
    assert bus.run(1).watches[0].inoperable is None


def test_a_frame_cut_short_does_not_swallow_later_answers():
    bus = Bus(rtu := Outstation(), line=SERIAL).run(2.5)
    bus.step(rtu.frames(bytes(240), 10)[:12])
    rtu.move(2)
    assert bus.run(0.6).watches[0].closed[2] is False


# Trips


@pytest.mark.parametrize(("select", "steps"), [(False, [DIRECT]), (True, [SELECT, OPERATE])])
def test_twenty_trips_go_in_one_request(select, steps):
    bus = Bus(rtu := Outstation(), select=select).run(2.5)
    bus.trip(*range(20))
    assert functions(rtu, 2.5) == steps[:1]
    bus.run(0.01)
    assert (functions(rtu, 2.5), rtu.operated) == (steps, list(range(20)))


@pytest.mark.parametrize("select", [True, False])
@pytest.mark.parametrize("quirks", [(), ("one-control",), ("one-control-iin",), ("first-control",)])
def test_a_bad_index_costs_no_other_trip_and_none_runs_twice(quirks, select):
    bus = Bus(rtu := Outstation(*quirks), select=select).run(2.5)
    bus.trip(3, 99, 4, 5)
    replies = bus.run(1).watches[0].replies
    assert sorted(replies) == [(3, ACCEPTED), (4, ACCEPTED), (5, ACCEPTED), (99, REFUSED)]
    assert sorted(rtu.operated) == [3, 4, 5]


def test_trips_whose_answer_is_lost_are_not_repeated():
    bus = Bus(rtu := Outstation(), select=False).run(2.5)
    rtu.delay_s = 99
    bus.trip(1, 2)
    rtu.delay_s = 0.002
    watch = bus.run(2).watches[0]
    assert (watch.replies, rtu.operated, watch.closed[1]) == ([(1, UNKNOWN), (2, UNKNOWN)], [1, 2], False)


def test_a_select_that_collides_with_a_poll_is_repeated():
    bus = Bus(rtu := Outstation()).run(2.5)
    asked_now(bus, rtu)
    rtu.silent = True
    bus.trip(1)
    rtu.silent = False
    assert (bus.run(0.4).watches[0].replies, rtu.operated) == ([(1, ACCEPTED)], [1])


def test_no_operate_follows_a_select_after_the_master_has_stalled():
    bus = Bus(rtu := Outstation()).run(2.5)
    bus.trip(1)
    *_, step, answer = bus._agenda.pop()
    bus.now_s += 2
    step(*answer)
    assert (bus.run(1).watches[0].replies, rtu.operated) == ([(1, NOT_SENT)], [])


def test_on_a_serial_line_a_trip_waits_for_the_answer_under_way_but_not_for_its_next_fragment():
    bus = Bus(rtu := Outstation("fragments"), line=SERIAL, select=False).run(2.5)
    rtu.delay_s = 0.1
    asked_now(bus, rtu)
    bus.trip(1)
    assert bus.run_until(lambda: rtu.operated) == pytest.approx(0.1, abs=0.003)


@pytest.mark.parametrize(
    ("answer_s", "silent_for_s", "wait_s"), [(0.002, 0, 0.05), (0.002, 6, 0), (0.1, 0, 0.15)]
)
def test_a_silent_neighbours_poll_delays_a_trip_as_long_as_the_line_needs(answer_s, silent_for_s, wait_s):
    rtu, neighbour = Outstation(), Outstation()
    neighbour.delay_s = answer_s
    bus = Bus(rtu, neighbour, select=False).run(2.5)
    neighbour.silent = True
    bus.run(silent_for_s)
    association = bus.watches[1].association
    bus.run_until(lambda: not association.request)
    bus.run_until(lambda: association.request)
    bus.trip(1)
    assert bus.run_until(lambda: rtu.operated) == pytest.approx(wait_s, abs=0.003)
    assert bus.run_until(lambda: bus.watches[0].closed[1] is False) < 0.08


def test_three_neighbours_that_die_with_trips_of_their_own_cost_a_sound_one_no_trip():
    bus = Bus(*(rtus := [Outstation() for _ in range(4)])).run(2.5)
    for at, rtu in enumerate(rtus):
        rtu.silent = at < 3
        bus.trip(0, 1, at=at)
    assert bus.run_until(lambda: bus.watches[3].closed[:2] == [False, False]) < 0.25
    bus.run(1)
    for rtu in rtus:
        rtu.silent = False
    bus.run(5)
    assert [rtu.operated for rtu in rtus] == [[], [], [], [0, 1]]
    assert all(sorted(watch.replies) == [(0, NOT_SENT), (1, NOT_SENT)] for watch in bus.watches[:3])


def test_a_slow_neighbour_that_takes_its_trips_singly_shares_the_line():
    slow, rtu = Outstation("one-control"), Outstation()
    slow.delay_s = 0.04
    bus = Bus(slow, rtu).run(2.5)
    bus.trip(*range(10))
    bus.run(0.05).trip(0, 1, at=1)
    assert bus.run_until(lambda: rtu.operated) < 0.08
