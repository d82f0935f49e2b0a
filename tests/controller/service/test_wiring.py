"""The daemon's own outstation under py1815's master, and its links over TLS and ptys."""

import asyncio
import cmath
import contextlib
import math
import signal
import ssl

import pytest

from controller.dnp3 import Tcp
from pmu_io import AnalogChannel, Config, PhasorChannel, PmuConfig, Server, transport_for
from tests.controller.dnp3.peers import HOST, Wire, free_line
from tests.controller.dnp3.test_transports import Authority, serial_port, their_master
from tests.controller.service.bench import Bench, running
from tests.controller.settings.valley import NORTH, SCHEME, edited
from tests.pmu_io.test_transports import null_modem
from tests.support import until

ARMED, READY, ALARM, EVENT = range(4)
FILES = "ca: ca.pem, cert: us.pem, key: us.key"
LATCHED = NORTH.partition("outstations:")[0] + (
    "feeders:\n"
    "  - {name: F1, zone: z1, latch_index: 7, mw: 30}\n"
    "  - {name: F2, zone: z1, latch_index: 5, mw: 70, priority: 2}\n"
)


@contextlib.asynccontextmanager
async def connected(port, **options):
    master = their_master(port, **options)
    await master.connect()
    try:
        await master.idle()
        yield master
    finally:
        await master.close()


def points(master):
    """The binary inputs that are on, and the required and shed kW."""
    on = {index for index in range(8) if master.store.binary_input(index).value}
    return on, *(master.store.analog_input(index).value for index in (0, 1))


@pytest.mark.parametrize("transport", ["tcp", "tls"])
async def test_a_master_takes_trips_from_our_outstation(tmp_path, transport):
    port, tls, options = free_line().port, "", {}
    if transport == "tls":
        (authority := Authority(tmp_path)).files(HOST, "simulator")
        tls = f", tls: {{{FILES}, peer_name: simulator}}"
        options = {"tls": authority.context(ssl.PROTOCOL_TLS_CLIENT, "simulator")}
    scheme = SCHEME + f'outstation: {{url: "{transport}://{HOST}:{port}"{tls}}}\n'
    async with running(Bench(tmp_path)) as bench:
        await bench.start(scheme=scheme, north=LATCHED)
        await bench.sees("link", kind="source", up=True)
        async with connected(port, **options) as master:
            await until(lambda: points(master) == ({ARMED, READY}, 0, 0))
            assert (await master.operate(binary_outputs={7: "trip"}, mode="select")).accepted is False
            bench.hz = 59.2
            await until(lambda: points(master) == ({ARMED, READY, EVENT, 7}, 6000, 30_000))
            assert any(o.group == 2 and o.index == 7 for u in master.unsolicited for o in u.objects)
            await bench.hold(59.2, 45)  # past confirm_s, when an awaited trip would be replaced
            assert [trip["feeder"] for trip in bench.seen("trip")] == ["F1"]
            assert not bench.seen("confirmed")
            bench.hz = 60
            await until(lambda: points(master) == ({ARMED, READY, 7}, 0, 30_000))
        assert "no DNP3 master" in (await bench.sees("alarm", subject="F2", active=True))["why"]
        await bench.stop()


async def test_without_a_master_nothing_is_latched_for_later(tmp_path):
    port = free_line().port
    async with running(Bench(tmp_path)) as bench:
        bench.hz = 59.2
        await bench.start(scheme=SCHEME + f'outstation: {{url: "tcp://{HOST}:{port}"}}\n', north=LATCHED)
        await bench.sees("alarm", subject="F1", why="no DNP3 master is connected, so it cannot be shed")
        await bench.sees("alarm", kind="shortfall")
        assert not bench.seen("ready")
        bench.hz = 60
        await bench.sees("event_ended")
        async with connected(port) as master:
            await until(lambda: points(master) == ({ARMED, READY}, 0, 0))
        assert not bench.seen("trip")


@pytest.mark.parametrize("transport", ["tcp", "serial"])
async def test_an_open_line_is_no_master_until_one_speaks_and_while_it_does(tmp_path, transport):
    async with running(Bench(tmp_path)) as bench, serial_port() as (line, relay_port, _):
        own = free_line()
        url, port = (own, own.port) if transport == "tcp" else (line, relay_port)
        await bench.start(scheme=SCHEME + f'outstation: {{url: "{url}", silent_s: 2}}\n', north=LATCHED)
        await bench.sees("link", kind="source", up=True)
        async with Wire(Tcp(HOST, port)) as wire:
            wire.answers = False
            _, silent = await asyncio.open_connection(HOST, wire.line.port)
            await until(lambda: wire.lost)
            await bench.hold(59.2, 30)
            await bench.sees("alarm", kind="shortfall")
            assert not bench.seen("trip")
            silent.close()
        async with Wire(Tcp(HOST, port)) as wire, connected(wire.line.port) as master:
            await until(lambda: 7 in points(master)[0])
            await bench.hold(59.2, 150)  # it does not poll, so only keep-alives show that it is there
            assert bench.seen("link", kind="master")[-1]["up"]
            assert len(bench.seen("link", kind="master", up=True)) == 1
            wire.answers = False
            await bench.sees("link", kind="master", why="it has left, or no longer answers")


async def test_monitor_mode_shows_the_need_and_sets_no_trip_point(tmp_path):
    port = free_line().port
    scheme = edited(SCHEME, {"armed": "Monitor"}) + f'outstation: {{url: "tcp://{HOST}:{port}"}}\n'
    async with running(Bench(tmp_path)) as bench:
        await bench.start(scheme=scheme, north=LATCHED)
        await bench.sees("link", kind="source", up=True)
        async with connected(port) as master:
            await bench.sees("ready")
            bench.hz = 59.2
            await until(lambda: points(master) == ({READY, EVENT}, 6000, 0))
            await bench.pmu.close()
            await until(lambda: points(master) == ({ALARM, EVENT}, 6000, 0))


async def test_a_trip_over_tls_with_its_own_code_and_a_polled_load(tmp_path):
    (authority := Authority(tmp_path)).files("gridshed", "rtu.example")
    changes = {
        "tcp://127.0.0.1:20000": "tls://127.0.0.1:20000",
        "control: direct": f"tls: {{{FILES}, peer_name: rtu.example}}",
        "priority: 1}": "trip_code: LATCH_ON, live_mw: {index: 0, scale: 0.01}}",
    }
    async with running(Bench(tmp_path)) as bench:
        await bench.rtu.stop()
        await bench.rtu.start(authority.context(ssl.PROTOCOL_TLS_SERVER, "rtu.example"), "gridshed")
        await bench.start(north=edited(NORTH, changes))
        await bench.sees("ready")
        bench.hz = 59.2
        await bench.sees("confirmed", feeder="F1", mw=25)
        assert bench.rtu.commands == [("select", 0, 0x03), ("operate", 0, 0x03)]
        await bench.rtu.stop()
        await bench.sees("alarm", kind="feeder_load", subject="F1", active=True)


async def test_a_three_phase_pmu_and_an_rtu_on_serial_ports(tmp_path):
    pmu = PmuConfig("BUS 18", 18, 60, tuple(map(PhasorChannel, ["VA", "VB", "VC"])), (AnalogChannel("P1"),))
    phases = [cmath.rect(199e3, -at * math.tau / 3) for at in range(3)]
    with null_modem() as (ours, theirs):
        server = Server(Config(18, (pmu,), 60), via=transport_for(f"serial://{theirs}", serving=True))
        bench = Bench(tmp_path, server)
        bench.block = {"phasors": phases, "analogs": (math.nan,)}
        async with running(bench), serial_port() as (line, _, plug):
            await plug(bench.rtu.line.port)
            changes = {
                "tcp://127.0.0.1:4712": f"serial://{ours}",
                "tcp://127.0.0.1:20000": f"{line}?baud=115200",
                "phasor: V1": "phases: [VA, VB, VC]",
                "priority: 1}": "live_mw: {source: pmu, analog: P1}}",
            }
            await bench.start(north=edited(NORTH, changes))
            await bench.sees("ready")
            assert "absent" in (await bench.sees("alarm", kind="feeder_load", active=True))["why"]
            bench.block["analogs"] = (12.5,)
            await bench.sees("alarm", kind="feeder_load", active=False)
            bench.process.send_signal(signal.SIGUSR1)
            assert (await bench.sees("source_statistics", source="pmu"))["statistics"]["frames"] > 0
            bench.hz = 59.2
            await bench.sees("confirmed", feeder="F1", mw=12.5)
            await bench.stop()
            await bench.sees("source_statistics", times=2)
