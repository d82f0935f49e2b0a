import random
from itertools import pairwise

import pytest
from hypothesis import given
from hypothesis import strategies as st

from pmu_io import Aligner
from pmu_io.aligner import MAX_OPEN_SLOTS

T0 = 1_700_000_000
WAIT_S = 0.05


def reports(name, *, rate=50, start=0, stop=3, delay_s=0.01, error=lambda t: 0):
    """(arrival, source, timestamp) for a source whose clock is out by `error`."""
    times = [n / rate for n in range(round(start * rate), round(stop * rate))]
    return [(t + delay_s, name, T0 + t + error(t)) for t in times]


def run(aligner, *sources):
    """Drive it as a daemon would. Returns (release time, slot); each value is its own timestamp."""
    released = []
    arrivals = sorted((report for source in sources for report in source), key=lambda report: report[0])
    for now_s, name, time_s in [*arrivals, (1e9, None, None)]:
        while (deadline_s := aligner.deadline_s) is not None and deadline_s <= now_s:
            slots = aligner.poll(deadline_s)
            assert slots
            released += [(deadline_s, slot) for slot in slots]
        if name:
            released += [(now_s, slot) for slot in aligner.add(name, time_s, time_s, now_s)]
    return released


def holding(released, names):
    return [(at, slot) for at, slot in released if set(names) <= set(slot.values)]


def waits(released):
    return [round(at - (slot.time_s - T0), 3) for at, slot in released]


def test_a_slot_goes_with_its_last_report():
    released = run(Aligner("ab", 50), reports("a"), reports("b", delay_s=0.035))
    assert waits(holding(released, "ab")) == [0.035] * 150


def test_a_dead_source_is_waited_for_once_and_can_come_back_slower():
    aligner = Aligner("abc", 50)
    c = reports("c", stop=1) + reports("c", start=2, delay_s=0.035)
    released = run(aligner, reports("a"), reports("b"), c)
    assert len(holding(released, "ab")) == 150
    assert waits(released[50:100]) == [0.06, 0.04, 0.02] + [0.01] * 47
    assert len(holding(released[100:], "abc")) == 48
    assert aligner.refusals("c").late == 2


def test_a_source_that_is_always_too_late_is_not_waited_for():
    aligner = Aligner("abc", 50)
    released = run(aligner, reports("a"), reports("b"), reports("c", delay_s=0.2))
    assert set(waits(released[3:])) == {0.01}
    assert (aligner.is_live("c"), aligner.refusals("c").late) == (False, 150)


def test_dropping_a_source_releases_what_waited_for_it():
    aligner = Aligner("ab", 50)
    assert aligner.add("a", T0, "x", 5.0) == []
    assert aligner.deadline_s == pytest.approx(5.0 + WAIT_S)
    assert [slot.values for slot in aligner.drop("b", 5.001)] == [{"a": "x"}]
    assert aligner.deadline_s is None


@pytest.mark.parametrize("rate", [10, 25, 30, 50, 120, 240])
def test_sources_of_other_rates(rate):
    aligner = Aligner("ab", 60)
    aligner.set_rate("b", rate)
    released = run(aligner, reports("a", rate=60), reports("b", rate=rate))[:180]
    assert len(holding(released, "a")) == 180
    assert len(holding(released, "b")) == 3 * min(rate, 60)
    assert max(waits(released)) < 0.02
    assert all(
        abs(slot.values["b"] - slot.time_s) <= 0.51 / max(rate, 60) + 2e-4
        for _, slot in holding(released, "b")
    )
    assert not any(slot.stepped for _, slot in released)


def test_duplicates_and_a_frozen_clock():
    aligner = Aligner("abc", 50)
    released = run(
        aligner,
        reports("a"),
        reports("a", delay_s=0.012),
        reports("b"),
        [(t, "c", T0) for t, *_ in reports("c")],
    )
    assert len(holding(released, "ab")) == len(released) == 150
    assert (aligner.refusals("a").duplicate, aligner.refusals("c").duplicate) == (150, 149)
    assert set(waits(released[5:])) == {0.01}


@pytest.mark.parametrize("error_s", [-414_720, -1, -0.3, 0.3, 0.7, 1, 414_720])
@pytest.mark.parametrize("from_s", [0, 1])
@pytest.mark.parametrize("healthy", ["a", "ab"])
def test_one_wrong_clock_neither_stalls_nor_displaces_the_others(error_s, from_s, healthy):
    aligner = Aligner(healthy + "x", 50, utc_offset_s=T0 if healthy == "a" else None)
    wrong = reports("x", delay_s=0.005, error=lambda t: error_s * (t >= from_s))
    released = run(aligner, wrong, *map(reports, healthy))
    good = holding(released, healthy)
    assert len(good) >= 149
    assert sum(wait > 0.011 for wait in waits(good)) <= 3
    assert not any(slot.stepped for _, slot in released)


@pytest.mark.parametrize("step_s", [-3600, -1, 1, 3600])
@pytest.mark.parametrize("names", ["a", "ab", "abc"])
def test_a_step_of_every_clock_is_followed_and_marked(step_s, names):
    released = run(
        Aligner(names, 50), *(reports(name, error=lambda t: step_s * (t >= 1.5)) for name in names)
    )
    assert len(holding(released, names)) >= 149
    assert [slot.time_s for _, slot in released if slot.stepped] == [
        pytest.approx(T0 + 1.5 + step_s, abs=0.03)
    ]


def test_backlogs_after_a_pause_are_still_joined():
    def paused(name):
        return [(2.5 if 1 <= at < 2.5 else at, name, time_s) for at, name, time_s in reports(name)]

    released = run(Aligner("abc", 50), *map(paused, "abc"))
    assert len(holding(released, "abc")) == 150
    assert not any(slot.stepped for _, slot in released)


def test_memory_is_bounded_even_if_time_stands_still():
    aligner = Aligner("ab", 50)
    count = sum(len(aligner.add("a", T0 + n / 50, n, 0.0)) for n in range(3000))
    assert count >= 3000 - MAX_OPEN_SLOTS


@given(st.integers())
def test_whatever_the_clocks_do_slots_are_ordered_true_and_prompt(seed):
    chance = random.Random(seed)

    def erratic(name):
        step_at, step_s = chance.random(), chance.choice([0, 0.1, -0.1, 0.6, -0.6, 99, -99])
        sent = reports(name, stop=1, error=lambda t: step_s * (t > step_at))
        return [(at + chance.expovariate(30), name, t) for at, _, t in sent if chance.random() < 0.9]

    released = run(Aligner("abcd", 50), *map(erratic, "abcd"))
    assert all(b.stepped or b.time_s > a.time_s for (_, a), (_, b) in pairwise(released))
    assert all(abs(t - slot.time_s) < 0.011 for _, slot in released for t in slot.values.values())
    assert all(at - slot.opened_s <= 2 * (0.5 + WAIT_S) for at, slot in released)
