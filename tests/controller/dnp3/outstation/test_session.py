"""The outstation's session, octet by octet, on a clock that the test moves."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from py1815 import link
from py1815.transport import Reassembler, segment

from controller.dnp3 import ControlCode, PointKind, Tcp
from controller.dnp3.outstation_inputs import Inputs
from controller.dnp3.outstation_session import OutstationSession, Relays

BINARY, DOUBLE_BIT, ANALOG = PointKind
CONFIRM, READ, SELECT, OPERATE, DIRECT, ENABLE, DISABLE = 0, 1, 3, 4, 5, 20, 21
CLASS_0, CLASS_1 = "3c0106", "3c0206"
LATCH, CONTACT = 0, 1
STAMP = 0x0102030405


def crob(index=1, code=0x81, count=1):
    return f"0c011701{index:02x}{code:02x}{count:02x}640000000000000000"


class Talk:
    """A master that does only what it is told."""

    def __init__(self, unsolicited=True, address=10, size=2):
        self.now, self.sequence, self.address, self.operated, self.keep_alives = 0.0, 0, address, [], 0
        first = {BINARY: dict.fromkeys(range(size), False), ANALOG: {0: 7}, DOUBLE_BIT: {0: True, 1: False}}
        relays = Relays([(1, ControlCode.TRIP)], lambda *command: self.operated.append(command))
        options = {"unsolicited": unsolicited, "silent_s": 3, "clock": lambda: self.now}
        self.session = OutstationSession(Tcp("rtu"), address, 1, Inputs(first, [LATCH]), relays, **options)

    def fragments(self, octets):
        frames, pieces = link.FrameReader().feed(octets), Reassembler()
        self.keep_alives += sum(frame.control == 0x49 for frame in frames)
        return [whole for frame in frames if frame.payload and (whole := pieces.add(frame.payload))]

    def send(self, fragment, source=1):
        frames = [link.LinkFrame(0xC4, self.address, source, piece) for piece in segment(fragment)]
        return self.fragments(b"".join(map(self.session.take, frames)))

    def ask(self, function, objects, again=False):
        self.sequence = (self.sequence + (not again)) % 16
        return next(iter(self.send(bytes([0xC0 | self.sequence, function]) + bytes.fromhex(objects))), None)

    def confirm(self, fragment):
        return self.send(bytes([0xC0 | fragment[0] & 0x1F, CONFIRM]))

    def wait(self, seconds=0.0, confirming=False):
        """Answer keep-alives meanwhile, and return the unsolicited responses."""
        end, heard = self.now + seconds, []
        while (wait := self.session.initiate_after()) is not None and self.now + wait <= end:
            self.now, asked = self.now + wait, self.keep_alives
            for fragment in self.fragments(self.session.initiate()):
                heard.append(fragment)
                if confirming:
                    self.confirm(fragment)
            if self.keep_alives > asked:
                self.session.take(link.LinkFrame(0x8B, self.address, 1, b""))
        self.now = end
        return heard

    def set(self, index, value, kind=BINARY):
        self.session.update({kind: {index: value}}, STAMP)

    def subscribe(self):
        self.wait(confirming=True)
        self.ask(READ, CLASS_0)
        self.ask(ENABLE, CLASS_1)
        return self


def changes(fragment):
    """The index and state of each event, in a response that holds only binary events with time."""
    assert fragment[4:7].hex() in ("020217", "")
    return [(fragment[at], fragment[at + 1] > 127) for at in range(8, len(fragment), 8)]


def test_every_kind_of_event_carries_its_time():
    talk = Talk()
    talk.set(1, True)
    talk.set(0, False, DOUBLE_BIT)
    talk.set(0, 5, ANALOG)
    talk.set(0, 9, ANALOG)
    time = "050403020100"
    binary, double, analog = f"020217010181{time}", f"040217010041{time}", f"20031701000109000000{time}"
    assert talk.ask(READ, CLASS_1)[4:].hex() == binary + double + analog
    assert [talk.ask(READ, f"{group:02x}0006")[4:].hex() for group in (2, 4, 32)] == [binary, double, analog]


def test_a_master_that_returns_after_a_reset_gets_no_latch_on_but_every_other_change():
    talk = Talk()
    for state in (True, False):
        talk.set(LATCH, state)
        talk.set(CONTACT, state)
    assert changes(talk.ask(READ, CLASS_1)) == [(CONTACT, True), (LATCH, False), (CONTACT, False)]


def test_a_trip_after_a_reset_is_a_new_edge():
    talk = Talk()
    for state in (True, False, True):
        talk.set(LATCH, state)
    assert changes(talk.ask(READ, CLASS_1)) == [(LATCH, False), (LATCH, True)]


def test_no_repeat_carries_a_latch_that_was_reset():
    polled, told = Talk(), Talk().subscribe()
    for talk, repeat in (polled, lambda: polled.ask(READ, CLASS_1, True)), (told, lambda: told.wait(1)[-1]):
        talk.set(LATCH, True)
        assert changes(repeat()) == changes(repeat()) == [(LATCH, True)]
        talk.set(LATCH, False)
        assert changes(repeat()) == [(LATCH, False)]


def test_a_master_that_never_confirms_never_waits():
    talk = Talk()
    talk.ask(ENABLE, CLASS_1)
    for state in (True, False, True):
        assert len(talk.wait(1)) <= 2
        talk.set(LATCH, state)
        assert changes(talk.ask(READ, CLASS_1))[-1] == (LATCH, state)


def test_a_master_that_stops_confirming_waits_once():
    talk = Talk().subscribe()
    talk.set(LATCH, True)
    talk.wait()
    assert talk.ask(READ, CLASS_0) is None
    assert talk.wait(1)[0][1] == 0x81
    assert talk.ask(READ, CLASS_0)


def test_a_read_that_crosses_an_event_does_not_get_it_twice():
    talk = Talk().subscribe()
    talk.set(LATCH, True)
    [event] = talk.wait()
    assert talk.ask(READ, CLASS_1) is None
    assert changes(*talk.confirm(event)) == []


def test_with_unsolicited_responses_off_it_speaks_only_when_asked():
    talk = Talk(unsolicited=False)
    talk.ask(READ, CLASS_0)
    assert talk.ask(ENABLE, CLASS_1)[3] == 0x01
    talk.set(LATCH, True)
    assert talk.session.initiate_after() is None
    assert changes(talk.ask(READ, CLASS_1)) == [(LATCH, True)]


@pytest.mark.parametrize(
    ("objects", "counts"),
    [
        (CLASS_0, True),
        (CLASS_1, True),
        ("010006", True),
        ("020006", True),
        ("1e0006", False),
        ("3c0306", False),
    ],
)
def test_a_master_counts_while_it_reads_the_binary_inputs(objects, counts):
    talk = Talk()
    talk.ask(READ, objects)
    talk.wait(2.9, confirming=True)
    assert talk.session.attended is counts
    talk.wait(0.2, confirming=True)
    assert talk.session.take(link.LinkFrame(0xC9, 10, 1, b""))  # its own keep-alive
    assert not talk.session.attended


def test_a_master_that_takes_unsolicited_responses_need_not_poll():
    talk = Talk().subscribe()
    talk.wait(60)
    assert talk.session.attended
    talk.set(CONTACT, True)
    talk.wait(1.5)  # a confirmation is lost, and a poll takes the event
    talk.confirm(talk.ask(READ, CLASS_1))
    talk.wait(60, confirming=True)
    assert talk.session.attended


@pytest.mark.parametrize("fault", ["stops confirming", "disables", "is replaced"])
def test_keep_alives_alone_do_not_count(fault):
    talk = Talk().subscribe()
    if fault == "disables":
        talk.ask(DISABLE, CLASS_1)
    elif fault == "is replaced":
        talk.session.connection_reset()
    talk.set(CONTACT, True)
    talk.wait(4.5, confirming=fault != "stops confirming")
    talk.session.take(link.LinkFrame(0x8B, 10, 1, b""))
    assert not talk.session.attended


def test_only_its_own_master_is_answered_even_at_the_same_address():
    talk = Talk(address=1)
    assert talk.send(bytes.fromhex(f"c001{CLASS_0}"), source=2) == []
    assert not talk.session.attended
    assert talk.ask(READ, CLASS_0)


@pytest.mark.parametrize(
    ("objects", "iin2", "answer"),
    [
        ("0100000101", 0, "010200010101"),
        ("010000010f", 4, "010200010101"),  # past the end
        ("01001701" + "01", 0, "010200010101"),
        ("140006" + "01000701", 0, "010200000001"),  # it has no counters
        ("630106" + "01000701", 2, "010200000001"),
        ("030106", 0, "030100000106"),
        ("1e04000000", 0, "1e040000000700"),
        ("1e04000101", 0, "1e02000101020000"),  # unused, which only its flags can say
    ],
)
def test_a_read_is_answered_as_far_as_it_can_be(objects, iin2, answer):
    talk = Talk()
    assert talk.ask(READ, objects)[3:].hex() == f"{iin2:02x}{answer}"
    assert talk.ask(ENABLE, CLASS_1)[3] == 0


def test_only_a_listed_single_operation_runs():
    talk = Talk()
    for wrong in crob(index=0), crob(code=0x41), crob(code=0xA1), crob(count=2), "2902170101810000":
        assert talk.ask(DIRECT, wrong)[-1] == 4
    assert talk.ask(OPERATE, crob())[-1] == 2
    assert talk.ask(SELECT, crob())[-1] == 0
    assert talk.operated == []
    assert talk.ask(OPERATE, crob())[-1] == talk.ask(OPERATE, crob(), again=True)[-1] == 0
    assert talk.operated == [(1, ControlCode.TRIP)]


def octets(*choices):
    return st.sampled_from(choices).map(lambda octet: bytes([octet]))


def joined(*parts):
    return st.tuples(*parts).map(b"".join)


RANGES = joined(octets(0, 1, 6, 7, 8, 0x17, 0x28, 0x39), st.binary(max_size=14))
HEADERS = joined(
    octets(0, 1, 2, 3, 4, 10, 12, 22, 23, 30, 32, 41, 50, 60, 80),
    octets(*range(8)),
    st.sampled_from([b"\6", b"\7\0", b"\7\2", b"\0\0\xff", b"\x08\xff\xff", b"\x17\2\1\1", b"\x17\0"])
    | RANGES,
)
REQUESTS = joined(
    octets(0xC0, 0xC1, 0xD0, 0xD1) | st.binary(min_size=1, max_size=1),
    octets(READ) | octets(*range(34)),
    st.lists(HEADERS, max_size=3).map(b"".join),
)
FRAMES = st.builds(
    link.LinkFrame,
    st.just(0xC4) | st.integers(0, 255),
    st.sampled_from([10, 10, 10, 11, 0xFFFD, 0xFFFF]),
    st.just(1),
    joined(st.just(b"\xc0"), REQUESTS) | st.binary(max_size=20),
)


@settings(max_examples=250)
@given(st.lists(FRAMES | REQUESTS, max_size=8))
def test_no_frame_raises_or_leaves_it_unable_to_answer(arrivals):
    talk = Talk().subscribe()
    for at, arrival in enumerate(arrivals):
        talk.set(at % 2, at % 3 == 0, list(PointKind)[at % 3])
        talk.send(arrival) if isinstance(arrival, bytes) else talk.session.take(arrival)
        talk.wait(0.5)
    talk.wait(10, confirming=True)
    talk.set(LATCH, True)
    talk.sequence = 7
    talk.wait(confirming=True)
    assert talk.ask(READ, "0102000000")[4:].hex() == "010200000081"
    assert talk.operated == []
