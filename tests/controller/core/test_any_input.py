"""Arbitrary measurements, breaker replies and operator actions, checked against an account kept apart."""

import contextlib
import math

from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, rule

from controller.core import (
    Confirmed,
    Core,
    Current,
    EventEnded,
    FoundOpen,
    Frame,
    Reading,
    Refused,
    Reply,
    Restoration,
    Restored,
    Trip,
    TripFailed,
)
from controller.settings import load_scheme, shipped
from tests.controller.core.lines import LINE, condition, studied
from tests.controller.core.rig import PERIOD_S, make_scheme

MODEL = load_scheme(shipped("ieee39") / "scheme.yaml").model
NAMES = [f"F{k}" for k in range(8)]
FEEDERS = [
    {"zone": f"z{k % 2}", "mw": 40 + 10 * k, "priority": 1 + k % 3, "protected": k == 7} for k in range(8)
]
STAGES = [
    {"below_hz": 59.4, "delay_s": 0.2, "shed_percent": 15},
    {"below_hz": 59.0, "delay_s": 0.1, "shed_percent": 60},
    {"below_pu": 0.9, "delay_s": 0.3, "shed_percent": 20},
]
SHORTEST_DELAY_S, CAP_PERCENT, MOST_LIVE_MW = 0.1, 45, 120
A_PER_MW = [2, -2, 1, 0, 2, 0.1, 1.5, 2]  # with the flow into the line; the other way is not studied

feeders = st.sampled_from(NAMES)
plausible = st.builds(Reading, st.sampled_from([1.0, 1.0, 0.85]), st.sampled_from([60, 59.7, 59.3, 58.5]))
readings = st.one_of(plausible, plausible, st.just("flagged"), st.builds(Reading, st.floats(), st.floats()))
all_pilots = st.one_of(
    plausible.map(lambda reading: [reading] * 5), st.lists(readings, min_size=5, max_size=5)
)
currents = st.one_of(
    st.builds(Current, st.sampled_from([500, 1050, 1300, 1300, 5000]), st.sampled_from([1, 1, -1, math.nan])),
    st.just("flagged"),
    st.builds(Current, st.floats(), st.floats()),
)


def is_evidence(reading):
    return (
        not isinstance(reading, str) and 0.6 <= reading.voltage_pu <= 1.5 and 30 < reading.frequency_hz < 90
    )


class AnyInput(RuleBasedStateMachine):
    watched = False

    @initialize(method=st.sampled_from(["stages", "snapshot", "adaptive"]))
    def start(self, method):
        pilots = [pilot.model_copy(update={"zone": None}) for pilot in MODEL.pilots]
        options = (
            {}
            if method == "stages"
            else {"method": method, "model": MODEL.model_copy(update={"pilots": pilots})}
        )
        names = [pilot.name for pilot in pilots]
        limits = {"max_shed_percent": CAP_PERCENT}
        restore = {"healthy_s": 0.2, "pause_s": 0.1}
        self.scheme = make_scheme(names, FEEDERS, STAGES, supervision=limits, restore=restore, **options)
        if self.watched:
            lifts = {100 + k: {"voltage_pu": 1, "pu_per_mw": [1e-4 * a for a in A_PER_MW]} for k in range(5)}
            self.scheme = studied(self.scheme, [condition(A_PER_MW) | {"pilots": lifts}])
        self.current, self.over_frames, self.unseen_frames = Current(500), 0, 0
        self.core, self.restoration = Core(self.scheme), Restoration()
        self.opened_by_us, self.may_be_found, self.by_hand_s = set(), set(), -math.inf
        self.now_s, self.time_s = 0.0, 1.7e9
        self.armed, self.blocked, self.latched, self.unanswered = True, set(), set(), set()
        self.closed, self.live_mw, self.counted = {}, {}, {}
        self.fresh, self.fresh_s, self.low_frames = [], -math.inf, 0
        for name in NAMES:
            self.status(name, True)
        self.frames([Reading(1, 60)] * 5, 60, 0.0)

    def take(self, records):
        for record in records:
            if isinstance(record, Trip):
                self.check_trip(record)
                self.latched.add(record.feeder)
                self.unanswered.add(record.feeder)
                self.counted[record.feeder] = record.mw
            elif isinstance(record, Confirmed):
                assert self.closed[record.feeder] is False, "a trip counted without its breaker"
                self.unanswered.discard(record.feeder)
                self.opened_by_us.add(record.feeder)
            elif isinstance(record, FoundOpen):
                assert record.feeder in self.may_be_found
                if record.latched:
                    self.latched.add(record.feeder)
                    assert self.closed[record.feeder] is not True
                    self.opened_by_us.add(record.feeder)
            elif isinstance(record, Restored):
                assert self.closed[record.feeder] is True
                self.latched.discard(record.feeder)
                self.unanswered.discard(record.feeder)
            elif isinstance(record, TripFailed):
                self.counted.pop(record.feeder, None)
            elif isinstance(record, EventEnded):
                self.counted.clear()

    def check_trip(self, trip):
        assert self.armed
        assert trip.feeder not in {"F7", *self.blocked, *self.latched}
        assert self.closed[trip.feeder] is True
        assert self.live_mw.get(trip.feeder, 1) > 0
        assert sum(self.counted.values()) + trip.mw <= CAP_PERCENT / 100 * self.core.event.load_mw() + 1e-6
        assert self.core.event.load_mw() <= len(NAMES) * MOST_LIVE_MW
        if trip.reason == "by hand":
            self.by_hand_s = self.now_s
            return
        assert self.now_s - self.fresh_s <= 0.5, "a trip on stale evidence"
        if trip.reason.startswith("line"):
            assert 1000 < self.current_sent.amperes <= 3000
            assert self.over_frames * PERIOD_S >= LINE["delay_s"] - 0.2, "a delay that no frames timed"
            assert A_PER_MW[NAMES.index(trip.feeder)] >= 1, "a feeder that does not help"
            assert not self.current_sent.power_factor <= -0.3, "a flow that was not studied"
        elif "pu" in trip.reason or "voltage" in trip.reason:
            assert any(reading.voltage_pu < 0.95 for reading in self.fresh)
        else:
            assert sum(reading.frequency_hz < 60.2 for reading in self.fresh) >= 2, "one pilot alone"
        if trip.reason.startswith("stage"):
            assert self.low_frames * PERIOD_S >= SHORTEST_DELAY_S, "a delay that no frames timed"

    @rule(
        pilots=all_pilots, count=st.sampled_from([1, 3, 15, 70, 260]), late_s=st.sampled_from([0, 0, 0, 2.0])
    )
    def frames(self, pilots, count, late_s):
        for _ in range(count):
            self.now_s += PERIOD_S
            self.time_s += PERIOD_S
            self.fresh = [] if late_s else list(filter(is_evidence, pilots))
            self.fresh_s = self.now_s
            self.low_frames += any(r.frequency_hz < 59.4 or r.voltage_pu < 0.9 for r in self.fresh)
            self.note_current(late_s)
            lines = [self.current] * len(self.scheme.lines)
            self.take(self.core.measure(Frame(self.time_s, pilots, PERIOD_S, late_s, lines), self.now_s))
            self.take(self.core.tick(self.now_s) + self.restoration.tick(self.core, self.now_s))

    def note_current(self, late_s):
        self.current_sent = sent = Current(math.nan) if late_s or self.current == "flagged" else self.current
        self.unseen_frames = 0 if 0 <= sent.amperes <= 3000 else self.unseen_frames + 1
        if not self.unseen_frames:
            self.over_frames = self.over_frames + 1 if sent.amperes > 1000 else 0

    @rule(step_s=st.sampled_from([-3600, -1, 0.3, 1, 3600]))
    def clock_step(self, step_s):
        self.time_s += step_s

    @rule(seconds=st.sampled_from([0.1, 0.6, 30]))
    def silence(self, seconds):
        self.now_s += seconds
        self.time_s += seconds
        self.take(self.core.tick(self.now_s))

    @rule(name=feeders, closed=st.sampled_from([True, False, False, None]))
    def status(self, name, closed):
        if closed and self.closed.get(name) is None and name in self.unanswered and name not in self.counted:
            self.latched.discard(name)  # its link is back, and shows that the trip never ran
            self.unanswered.discard(name)
        if closed and name not in self.unanswered:
            self.counted.pop(name, None)
        self.closed[name] = closed
        if closed:
            self.opened_by_us.discard(name)
        self.take(
            self.core.breaker(name, closed, self.now_s) + self.restoration.breaker(self.core, name, closed)
        )
        if closed is None and name != "F7":
            assert ("breaker", name) in {(alarm.kind, alarm.subject) for alarm in self.core.alarms}

    @rule(name=feeders, reply=st.sampled_from(Reply))
    def reply(self, name, reply):
        failed = reply in (Reply.REFUSED, Reply.NOT_SENT) and name in self.unanswered and name in self.counted
        records = self.core.reply(name, reply, self.now_s)
        if failed:
            assert TripFailed in map(type, records)
            self.latched.discard(name)
            self.unanswered.discard(name)
        self.take(records)

    @rule(name=feeders, mw=st.one_of(st.floats(-50, MOST_LIVE_MW), st.sampled_from([None, math.nan, 1e9])))
    def load(self, name, mw):
        self.live_mw[name] = mw if mw is not None and mw < 1e9 else 1
        self.take(self.core.feeder_load(name, mw))

    @rule(armed=st.booleans())
    def arm(self, armed):
        self.armed = armed
        self.take(self.core.arm(armed))

    @rule(name=feeders, blocked=st.booleans())
    def block(self, name, blocked):
        self.blocked = self.blocked | {name} if blocked else self.blocked - {name}
        self.take(self.core.block(name, blocked))

    @rule()
    def reset(self):
        self.latched, self.unanswered, self.low_frames = set(), set(), 0
        self.take(self.core.reset())

    @rule(what=st.one_of(st.floats(1, 500), st.lists(feeders, min_size=1, max_size=3)))
    def shed_by_hand(self, what):
        with contextlib.suppress(Refused):
            self.take(self.core.shed_by_hand(what, self.now_s))

    @rule(name=st.none() | feeders, recovered=st.booleans())
    def restore(self, name, recovered):
        if recovered:
            for each in sorted(self.unanswered):
                self.status(each, False)
            self.frames([Reading(1, 60)] * 5, 150, 0.0)
        with contextlib.suppress(Refused):
            name = self.restoration.step(self.core, name, self.now_s).feeder
            assert self.armed
            assert name in self.opened_by_us & self.latched - self.blocked
            assert self.now_s - self.fresh_s <= 0.5
            assert sum(reading.frequency_hz >= 59.9 for reading in self.fresh) >= 1
            self.status(name, True)

    @rule(away_s=st.sampled_from([1, 1, 86400]), opened=st.sets(feeders, max_size=2), heard=st.booleans())
    def restart(self, away_s, opened, heard):
        memory, was = self.core.memory(), self.closed
        self.may_be_found |= {name for name in NAMES if was.get(name)}
        self.now_s += away_s
        self.time_s += away_s
        self.core, self.restoration = Core(self.scheme), Restoration()
        self.closed, self.live_mw, self.fresh, self.low_frames = {}, {}, [], 0
        self.counted = {n: mw for n, mw in self.counted.items() if n not in self.unanswered and away_s == 1}
        self.fresh_s = self.now_s
        self.take(self.core.arm(self.armed) + self.core.resume(memory, away_s, self.now_s))
        self.take(self.core.tick(self.now_s))
        for name in NAMES if heard else ():
            self.status(name, False if name in opened else was.get(name))

    @invariant()
    def what_was_shed_stays_latched(self):
        assert {name for name, feeder in self.core.feeders.items() if feeder.latched} == self.latched

    @invariant()
    def no_trip_waits_for_ever(self):
        self.take(self.core.tick(self.now_s))
        if self.now_s - self.fresh_s > 0.6:
            assert self.now_s - self.by_hand_s <= 0.5 or not self.unanswered & set(self.counted)
            assert "blind" in {alarm.kind for alarm in self.core.alarms}


class AnyInputWithALine(AnyInput):
    watched = True

    @rule(current=currents, count=st.sampled_from([1, 70, 130, 260]))
    def carry(self, current, count):
        self.current = current
        self.frames([Reading(1, 60)] * 5, count, 0.0)
        if min(count, self.unseen_frames) >= 70:
            assert ("line", "L") in {(alarm.kind, alarm.subject) for alarm in self.core.alarms}

    @rule(amperes=st.lists(st.sampled_from([1300, 1150, 1050]), min_size=1, max_size=2))
    def overload(self, amperes):
        for each in amperes:
            self.carry(Current(each, 1), 130)


TestAnyInput = AnyInput.TestCase
TestAnyInput.settings = settings(max_examples=200, stateful_step_count=40)
TestAnyInputWithALine = AnyInputWithALine.TestCase
TestAnyInputWithALine.settings = settings(max_examples=80, stateful_step_count=40)
