"""A core on a bench: frames at 60 a second, and breakers that answer as a test tells them to."""

from controller.core import Core, Frame, Reading, Reply, Trip
from controller.settings.schema import SchemeFile, Substation
from controller.settings.scheme import Scheme

PERIOD_S = 1 / 60
STAGE = {"below_hz": 59.4, "delay_s": 0.2, "shed_percent": 10}


def make_scheme(pilots=3, feeders=None, stages=(STAGE,), model=None, **settings):
    """`pilots` is a count or names; the kth watches zone `zK`. By default z0 has ten feeders of 10 MW."""
    pilots = [f"p{k}" for k in range(pilots)] if isinstance(pilots, int) else pilots
    feeders = feeders or [{} for _ in range(10)]
    substation = Substation(
        name="s",
        sources=[{"name": "pmu", "url": "tcp://127.0.0.1:1", "idcode": 1}],
        pilots=[
            {
                "name": name,
                "zone": f"z{k}",
                "source": "pmu",
                "station": name,
                "phasor": "V",
                "nominal_kv": 345,
            }
            for k, name in enumerate(pilots)
        ],
        outstations=[{"name": "rtu", "url": "tcp://127.0.0.1:2", "address": 10}],
        feeders=[
            {"name": f"F{k}", "zone": "z0", "outstation": "rtu", "trip_index": k, "status_index": k, "mw": 10}
            | feeder
            for k, feeder in enumerate(feeders)
        ],
    )
    file = {"name": "t", "nominal_hz": 60, "mode": "armed", "substations": ["s"], "stages": stages} | settings
    return Scheme.of(SchemeFile(**file), [substation], model)


class Rig:
    def __init__(self, scheme=None, **options):
        self.scheme = scheme or make_scheme(**options)
        self.core = Core(self.scheme)
        self.now_s, self.time_s = 100.0, 1.7e9
        self.records = []
        self.refusing, self.stuck = set(), set()
        for feeder in self.scheme.feeders:
            self.take(self.core.breaker(feeder.name, True, self.now_s))
        self.play(1.0)

    def take(self, records):
        self.records += records
        for name in (record.feeder for record in records if isinstance(record, Trip)):
            refused = name in self.refusing
            self.take(self.core.reply(name, Reply.REFUSED if refused else Reply.ACCEPTED, self.now_s))
            if not refused and name not in self.stuck:
                self.take(self.core.breaker(name, False, self.now_s))

    def play(self, seconds, hz=60.0, pu=1.0, late_s=0.0, **timing):
        """`hz` and `pu` are one value, a list by pilot, or a function of time that gives either."""
        for frame in range(round(seconds / PERIOD_S)):
            self.now_s += PERIOD_S
            self.time_s += PERIOD_S
            values = [self._by_pilot(value, frame * PERIOD_S) for value in (pu, hz)]
            readings = [f if isinstance(f, str) else Reading(v, f) for v, f in zip(*values, strict=True)]
            sent = Frame(self.time_s, readings, PERIOD_S, late_s, self.currents(), **timing)
            self.take(self.core.measure(sent, self.now_s))
            self.take(self.core.tick(self.now_s))
        return self

    def currents(self):
        return ()

    def wait(self, seconds):
        self.now_s += seconds
        self.time_s += seconds
        self.take(self.core.tick(self.now_s))
        return self

    def _by_pilot(self, value, played_s):
        value = value(played_s) if callable(value) else value
        return value if isinstance(value, list) else [value] * len(self.scheme.pilots)

    def of(self, kind):
        return [record for record in self.records if isinstance(record, kind)]

    @property
    def tripped(self):
        return [trip.feeder for trip in self.of(Trip)]

    @property
    def alarms(self):
        return {(alarm.kind, alarm.subject): alarm.why for alarm in self.core.alarms}
