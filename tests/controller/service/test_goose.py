"""The daemon between a PMU, an outstation and a GOOSE relay, in a network namespace."""

import asyncio
import contextlib
import signal
import subprocess
from dataclasses import replace

import pytest

from controller.core import Refused
from controller.entries.console import to_json
from controller.goose.codec import ControlBlock, Message, decode, encode, mac_bytes
from controller.goose.port import Port
from controller.goose.values import Bits, UtcTime
from controller.service.daemon import Daemon
from controller.service.parsing import Origin
from tests.controller.service.bench import Bench, running
from tests.controller.settings.valley import GOOSE_NORTH, SCHEME, edited, write_scheme
from tests.support import GRIDSHED, system_tool, until

BAY1 = ControlBlock("BAY1/LLN0$GO$status", "BAY1/LLN0$status", "bay1", 2, mac_bytes("01:0c:cd:01:00:02"))
GOOD, INVALID = Bits("0" * 13), Bits("01" + "0" * 11)
QUIET, TRIP_1, TRIP_2, CLOSE_1 = (tuple(index == on for index in range(3)) for on in (None, 0, 1, 2))
QUICK = SCHEME.replace("delay_s: 0.2", "delay_s: 0.05") + "restore: {healthy_s: 0, pause_s: 0}\n"
LONG_PULSES = QUICK + "supervision: {confirm_s: 30}\n"  # so whatever ends one, it is not the time


class Relay:
    """G1 by double bit, with its quality and its kW, and G2 by a boolean."""

    def __init__(self, port):
        self.port, self.heard, self.obeys = port, [], True
        self.closed, self.quality, self.kw, self.marks = [True, True], GOOD, 15e3, {}
        asyncio.get_running_loop().add_reader(port, self._hear)

    async def play(self):
        while True:
            values = (
                Bits("10" if self.closed[0] else "01"),
                self.quality,
                self.closed[1],
                self.kw * self.closed[0],
            )
            message = replace(Message(BAY1, self.port.mac, UtcTime(0), 1, 1, 600, values), **self.marks)
            with contextlib.suppress(OSError):
                if not self.port.trouble():
                    self.port.send(encode(message)[:-5])  # a damaged frame must do no harm
                    self.port.send(encode(message))
            await asyncio.sleep(0.02)

    def states(self):
        """Each data set that was published, without the repeats."""
        values = [message.values for message in self.heard]
        return [each for at, each in enumerate(values) if not at or each != values[at - 1]]

    async def hears(self, *states):
        await until(lambda: len(self.states()) >= len(states))
        assert self.states() == list(states)

    def _hear(self):
        if arrival := self.port.receive():
            self.heard.append(message := decode(arrival.frame))
            trip_1, trip_2, close_1 = message.values[:3]
            if self.obeys:
                self.closed = [(self.closed[0] or close_1) and not trip_1, self.closed[1] and not trip_2]


@pytest.fixture
async def field(lan, tmp_path):
    with Port(lan.theirs) as port:
        async with running(bench := Bench(tmp_path)):
            bench.relay = Relay(port)
            bench.tasks.append(asyncio.create_task(bench.relay.play()))
            yield bench
        asyncio.get_running_loop().remove_reader(port)


def write(field, scheme, changes=None):
    ports = {':4712"': f':{field.pmu.port}"', ':20000"': f':{field.rtu.line.port}"'}
    return write_scheme(field.folder, scheme, edited(GOOSE_NORTH, ports | (changes or {})))


@contextlib.asynccontextmanager
async def within(field, scheme=QUICK, member=None):
    """A daemon on the test's own loop, which starts in no time."""
    origin, stop = Origin(write(field, scheme), member=member), asyncio.Event()
    daemon = Daemon(origin.load(), [lambda entry: field.records.append(to_json(entry))], origin)
    task = asyncio.create_task(daemon.run(stop))
    try:
        await until(lambda: daemon.ready and daemon.status()["protecting"])
        yield daemon
    finally:
        stop.set()
        await task


def alarms(daemon):
    return {(each["kind"], each["subject"]): each["why"] for each in daemon.status()["alarms"]}


async def test_a_real_daemon_trips_by_both_ways_and_never_again_after_a_crash(field):
    relay, scheme = field.relay, LONG_PULSES.replace("shed_percent: 6", "shed_percent: 90")
    scheme = scheme.replace("confirm_s: 30", "confirm_s: 30, max_shed_percent: 100")
    await field.start(scheme=scheme, north=GOOSE_NORTH)
    await field.sees("ready")
    await field.hold(60.0, 40)
    field.hz = 59.0
    await field.sees("confirmed", times=2)
    assert {trip["feeder"]: trip["mw"] for trip in field.seen("trip")} == {"G1": 15, "G2": 20, "F1": 31.6}
    await field.sees("replied", feeder="F1", outcome="accepted")
    await until(lambda: relay.heard[-1].sq_num >= 3)
    trips = [message for message in relay.heard if message.values != QUIET]
    assert [(m.values, m.st_num, m.sq_num) for m in trips[:4]] == [
        ((True, True, False), 2, n) for n in range(4)
    ]

    field.process.kill()
    await field.process.wait()
    relay.obeys, relay.closed = False, [True, True]  # someone recloses them
    await field.start(scheme=scheme, north=GOOSE_NORTH)
    await field.sees("ready", times=2)
    await field.hold(59.0, 20)
    assert relay.states() == [QUIET, (True, True, False), QUIET]
    await field.stop()


async def test_a_daemon_that_was_paused_sends_no_late_trip(field):
    relay = field.relay
    relay.obeys = False
    await field.start(scheme=QUICK + "supervision: {confirm_s: 1}\n", north=GOOSE_NORTH)
    await field.sees("ready")
    await field.hold(60.0, 10)
    field.hz = 59.0
    await relay.hears(QUIET, TRIP_1)
    field.process.send_signal(signal.SIGSTOP)
    await field.hold(60.0, 70)
    relay.heard.clear()
    field.process.send_signal(signal.SIGCONT)
    await field.sees("trip_failed", feeder="G1")
    await relay.hears(QUIET)
    await field.stop()


async def test_monitor_mode_publishes_a_heartbeat_and_no_trip(field):
    async with within(field, QUICK.replace("mode: armed", "mode: monitor")):
        field.hz = 59.0
        assert "G1" in (await field.sees("decision"))["chosen"]
        await field.hold(59.0, 5)
    assert field.relay.states() == [QUIET]


@pytest.mark.parametrize(
    ("action", "arguments"), [("disarm", {}), ("reset", {}), ("block", {"feeder": "G1", "blocked": True})]
)
async def test_a_trip_is_withdrawn_at_once_and_not_renewed(field, action, arguments):
    field.relay.obeys = False
    async with within(field, LONG_PULSES) as daemon:
        daemon.perform("shed", {"feeders": ["G1"]}, "test")
        daemon.perform("arm", {}, "test")  # another action leaves it standing
        await until(lambda: field.relay.states()[-1] == TRIP_1 and field.relay.heard[-1].sq_num)
        daemon.perform(action, arguments, "test")
        await field.relay.hears(QUIET, TRIP_1, QUIET)
        daemon.perform("arm", {}, "test")
        await field.hold(60.0, 5)
    assert field.relay.states() == [QUIET, TRIP_1, QUIET]


async def test_a_member_of_a_pair_trips_by_its_own_control_block(field):
    pair = 'pair: {a: {api: {listen: "127.0.0.1:8081"}}, b: {api: {listen: "127.0.0.1:8082"}}}\n'
    async with within(field, QUICK + pair, member="b"):
        field.hz = 59.0
        await field.sees("confirmed", feeder="G1")
    assert {(m.block.gocb_ref, m.block.appid) for m in field.relay.heard} == {
        ("GRIDSHED_b/LLN0$GO$trips", 0x9001)
    }


async def test_a_failed_trip_ends_and_another_feeder_goes(field):
    field.relay.obeys, field.relay.kw = False, 25e3
    async with within(field):
        field.hz = 59.0
        await field.sees("trip_failed", feeder="G1")
        await until(lambda: TRIP_2 in field.relay.states())
        field.hz = 60.0
    assert field.relay.states()[:2] == [QUIET, TRIP_1]
    assert field.relay.states()[-2:] == [TRIP_2, QUIET]  # a stop lets the pulse finish


async def test_a_latch_outlasts_its_pulse_and_a_person_restores(field):
    async with within(field) as daemon:
        daemon.perform("shed", {"feeders": ["G1", "G2"]}, "test")
        await field.relay.hears(QUIET, (True, True, False), QUIET)
        await until(lambda: daemon.status()["can_restore"])
        assert daemon.core.feeders["G1"].latched and field.relay.closed == [False, False]
        with pytest.raises(Refused, match="no close command"):
            daemon.perform("restore", {"feeder": "G2"}, "test")
        daemon.perform("restore", {"feeder": "G1"}, "test")
        await field.sees("restored", feeder="G1")
        await field.relay.hears(QUIET, (True, True, False), QUIET, CLOSE_1, QUIET)


async def test_no_trip_crosses_an_interface_that_comes_back(field, lan):
    relay = field.relay
    relay.obeys = False
    async with within(field, LONG_PULSES) as daemon:
        daemon.perform("shed", {"feeders": ["G1"]}, "test")
        await relay.hears(QUIET, TRIP_1)
        lan.ip("link", "set", lan.ours, "down")
        daemon.perform("shed", {"mw": 10}, "test")  # before the daemon has noticed
        await field.sees("replied", feeder="G2", outcome="not sent")
        await field.sees("trip", feeder="F1")
        assert alarms(daemon)["interface", lan.ours] == "it is switched off"
        assert daemon.core.feeders["G2"].closed is None and not daemon.ready
        lan.ip("link", "set", lan.ours, "up")
        await until(lambda: daemon.ready)
        await relay.hears(QUIET, TRIP_1, QUIET)


async def test_what_cannot_be_believed_is_unknown_with_an_alarm_that_says_why(field):
    relay = field.relay
    async with within(field) as daemon:
        feeder = daemon.core.feeders["G1"]
        for key, value, alarm, why in [
            ("marks", {"simulated": True}, ("goose", "bay1"), "simulated"),
            ("marks", {"needs_commissioning": True}, ("goose", "bay1"), "commissioning"),
            ("marks", {"block": replace(BAY1, conf_rev=2)}, ("goose", "bay1"), "revision is 2"),
            ("marks", {"block": replace(BAY1, gocb_ref="BAY2/LLN0$GO$status")}, ("goose", "bay1"), "silent"),
            ("quality", INVALID, ("goose_status", "G1"), "invalid"),
        ]:
            sound = getattr(relay, key)
            setattr(relay, key, value)
            await until(lambda: feeder.closed is None)
            assert why in alarms(daemon)[alarm]
            assert [(each["name"], each["up"]) for each in daemon.status()["goose"]] == [
                ("bay1", key == "quality")
            ]
            assert feeder.live_mw == (15 if key == "quality" else None)
            with pytest.raises(Refused, match="status unknown"):
                daemon.perform("shed", {"feeders": ["G1"]}, "test")
            setattr(relay, key, sound)
            await until(lambda: not alarms(daemon))
            assert feeder.closed and feeder.live_mw == 15
    assert relay.states() == [QUIET]


async def test_a_reload_keeps_the_control_block_running_or_is_refused(field):
    async with within(field) as daemon:
        for changes, why in [
            ({"station0": "eth9"}, "no network interface 'eth9'"),
            ({"close_index: 2": "close_index: 5"}, "raise conf_rev"),
        ]:
            write(field, QUICK, changes)
            daemon.perform("reload", {}, "test")
            await until(lambda: not daemon.reloader.busy, 60)
            assert why in alarms(daemon)["reload", ""]
        write(field, QUICK, {"name: G2": "name: G3"})
        daemon.perform("reload", {}, "test")
        await field.sees("reloaded")
        assert daemon.ready and not alarms(daemon)
        assert [message.sq_num for message in field.relay.heard] == list(range(len(field.relay.heard)))
        daemon.perform("shed", {"feeders": ["G3"]}, "test")
        await field.sees("confirmed", feeder="G3")


@pytest.mark.parametrize(
    ("lacking", "said"), [("right", "CAP_NET_RAW"), ("interface", "no network interface")]
)
def test_a_daemon_that_cannot_use_its_interface_says_so(lan, tmp_path, lacking, said):
    if lacking == "interface":
        lan.ip("link", "delete", lan.ours)
    without = [system_tool("setpriv"), "--bounding-set=-net_raw", "--inh-caps=-net_raw"] * (
        lacking == "right"
    )
    command = [*without, *GRIDSHED, "run", write_scheme(tmp_path, SCHEME, GOOSE_NORTH)]
    result = subprocess.run(command, capture_output=True, text=True, timeout=60)
    assert result.returncode == 2 and "Traceback" not in result.stderr
    assert result.stderr.count(said) == 1, result.stderr
