"""Several ways to trip, treated alike."""

from controller.breakers import AllBreakers, Wiring
from controller.core import Alarm, Close, Trip

TRIPS = [Trip(0.0, "F1", 10.0, "stage 1"), Trip(0.0, "F2", 20.0, "stage 1")]
ALARM = Alarm(0.0, "pilot", "P1", "it is frozen", True)


class Way:
    unanswered = 0

    def __init__(self, name, calls):
        self.name, self.calls = name, calls

    def prepare(self, scheme):
        name, link = self.name, ("outstation", self.name)
        return Wiring(lambda: self.calls.append(name), {link: "silent"}, {link}, {name}, {name: "no MW"})

    def send(self, commands):
        self.calls.append((self.name, commands))

    def follow(self, core, records):
        self.calls.append((self.name, "follow"))


def two_ways():
    calls = []
    return AllBreakers(Way("a", calls), Way("b", calls)), calls


def test_each_way_has_all_the_commands_in_one_call_before_any_does_more():
    breakers, calls = two_ways()
    commands = [*TRIPS, Close(0.0, "F3", 5.0)]
    breakers.act(None, [commands[0], ALARM, *commands[1:]])
    assert calls == [("a", commands), ("b", commands), ("a", "follow"), ("b", "follow")]


def test_nothing_is_sent_without_a_command():
    breakers, calls = two_ways()
    breakers.act(None, [ALARM])
    assert calls == [("a", "follow"), ("b", "follow")]


def test_a_wiring_covers_every_way_and_waits_to_be_connected():
    breakers, calls = two_ways()
    wiring = breakers.prepare(None)
    assert wiring.links.keys() == wiring.kept == {("outstation", "a"), ("outstation", "b")}
    assert wiring.statuses == wiring.loads.keys() == {"a", "b"} and not calls
    wiring.connect()
    assert calls == ["a", "b"]
