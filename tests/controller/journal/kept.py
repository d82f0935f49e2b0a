"""A core that tells a journal everything, in the daemon's order."""

import time

from controller.core import Core
from controller.entries.records import Breaker, Entry, Replied
from tests.controller.core.rig import Rig


class KeptCore(Core):
    def __init__(self, scheme, journal):
        super().__init__(scheme)
        self.journal, self.frames = journal, []

    def tell(self, records, *first):
        for record in (*first, *records):
            self.journal.write(Entry(time.time(), record))
        return records

    def measure(self, frame, now_s):
        records = self.tell(super().measure(frame, now_s))
        self.journal.frame(frame, self, now_s)
        self.frames.append(frame)
        return records

    def breaker(self, name, closed, now_s):
        return self.tell(super().breaker(name, closed, now_s), Breaker(name, closed))

    def reply(self, name, reply, now_s):
        return self.tell(super().reply(name, reply, now_s), Replied(name, reply.value, ""))

    def tick(self, now_s):
        self.journal.check(time.monotonic())
        return self.tell(super().tick(now_s))


def kept_rig(scheme, journal):
    rig = Rig(scheme)
    rig.core = KeptCore(scheme, journal)
    for feeder in scheme.feeders:
        rig.core.breaker(feeder.name, True, rig.now_s)
    return rig.play(1.0)


def eventually(condition, patience_s=30):
    deadline_s = time.monotonic() + patience_s
    while not (result := condition()):
        assert time.monotonic() < deadline_s
        time.sleep(0.01)
    return result
