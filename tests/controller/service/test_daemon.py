"""The daemon as its own process, between a virtual PMU and an outstation of another DNP3 stack."""

import contextlib
import os
import signal
import sys

import pytest

from pmu_io import Server
from tests.controller.service.bench import Bench, running
from tests.controller.settings.valley import NORTH, SCHEME, edited, write_scheme
from tests.support import gridshed, until

TRIP = 0x81
F2 = "  - {name: F2, zone: z1, outstation: rtu, trip_index: 1, status_index: 1, mw: 30, priority: 2}\n"


@pytest.fixture
async def bench(tmp_path):
    async with running(Bench(tmp_path)) as bench:
        yield bench


async def test_the_two_plain_files_trip_an_outstation_and_load_nothing_heavy(bench):
    heavy = "{'numba', 'pandas', 'sklearn', 'matplotlib'} & set(sys.modules)"
    main = f"import sys, controller.cli\ntry: controller.cli.main()\nfinally: assert not {heavy}"
    await bench.start(command=[sys.executable, "-c", main])
    await bench.sees("ready")
    await bench.hold(60, 20)
    assert bench.rtu.commands == []
    bench.hz = 59.2
    await bench.sees("confirmed", feeder="F1", mw=31.6)
    await bench.hold(59.2, 20)
    await bench.stop()
    await bench.sees("stopped")
    assert bench.rtu.commands == [("direct", 0, TRIP)]


async def test_monitor_mode_decides_but_sends_nothing(bench):
    await bench.start(scheme=edited(SCHEME, {"mode: armed": ""}))
    await bench.sees("ready")
    bench.hz = 59.2
    await bench.sees("decision", armed=False, chosen={"F1": 31.6})
    await bench.hold(59.2, 20)
    await bench.stop(signal.SIGINT)
    assert bench.rtu.commands == []


async def test_a_refused_trip_is_replaced_with_select_before_operate(bench):
    await bench.start(north=edited(NORTH, {", control: direct": "", "trip_index: 0": "trip_index: 99"}) + F2)
    await bench.sees("ready")
    bench.hz = 59.2
    await bench.sees("confirmed", feeder="F2")
    assert bench.seen("replied", feeder="F1", outcome="refused")
    assert bench.rtu.commands == [("select", 1, TRIP), ("operate", 1, TRIP)]


async def test_a_status_that_is_on_when_open_is_read_so(bench):
    await bench.start(north=edited(NORTH, {"priority: 1}": "status_on_means: open}"}) + F2)
    await bench.sees("ready")
    bench.hz = 59.2
    assert (await bench.sees("decision"))["passed_over"] == {"F1": "open"}


async def test_both_links_come_back_and_no_trip_comes_late(bench):
    await bench.start()
    await bench.sees("ready")
    await bench.rtu.stop()
    await bench.sees("link", kind="outstation", up=False)
    bench.hz = 59.2
    await bench.sees("alarm", kind="shortfall")
    await bench.hold(60, 5)
    await bench.pmu.close()
    await bench.sees("alarm", kind="blind", active=True)
    await bench.rtu.start()
    await bench.pmu.start()
    await bench.sees("ready", times=2)
    await bench.hold(60, 20)
    assert bench.rtu.commands == []
    bench.hz = 59.2
    await bench.sees("confirmed", feeder="F1")


async def test_a_dip_that_passed_while_the_daemon_was_paused_trips_nothing(bench):
    await bench.start()
    await bench.sees("ready")
    await bench.hold(60, 10)
    bench.process.send_signal(signal.SIGSTOP)
    await bench.hold(60, 5)
    await bench.hold(59.0, 40)
    await bench.hold(60, 40)
    bench.process.send_signal(signal.SIGCONT)
    await bench.sees("paused")
    await bench.sees("alarm", kind="late", active=False)
    await bench.hold(60, 10)
    assert bench.rtu.commands == []
    bench.hz = 59.0
    await bench.sees("confirmed", feeder="F1")


async def test_of_three_sources_one_cannot_trip_and_two_can(bench):
    async with Server(bench.pmu.config, port=0) as second, Server(bench.pmu.config, port=0) as third:
        bench.others = {second: 60, third: 60}
        north = NORTH
        for port in (second.port, third.port):
            source = f'sources:\n  - {{name: {port}, url: "tcp://127.0.0.1:{port}", idcode: 18}}\n'
            pilot = f"  - {{name: {port}, zone: z1, source: {port}, phasor: V1, nominal_kv: 345}}\n"
            north = edited(north, {"sources:\n": source, "outstations:": pilot + "outstations:"})
        await bench.start(north=north)
        await bench.sees("ready")
        await bench.hold(59.2, 30)
        assert bench.rtu.commands == []
        bench.others = {second: 59.2}  # the third falls silent, with its link still open
        await bench.sees("confirmed", feeder="F1")


async def test_what_never_answers_is_an_alarm(bench):
    await bench.start(north=edited(NORTH, {"address: 10": "address: 11", "V1": "V2"}))
    await bench.sees("alarm", subject="b18", why="the stream has no phasor 'V2'; it has 'V1'")
    assert "address 11" in (await bench.sees("link", kind="outstation", up=False))["why"]
    await bench.sees("alarm", kind="breaker", subject="F1")
    assert not bench.seen("ready")


async def test_a_blocked_stderr_stops_neither_a_trip_nor_the_exit(bench):
    unread, full = os.pipe()
    os.set_blocking(full, False)
    with contextlib.suppress(BlockingIOError):
        while True:
            os.write(full, bytes(4096))
    os.set_blocking(full, True)
    bench.hz = 59.2
    await bench.launch(stderr=full)
    await until(lambda: bench.rtu.commands, 60)
    await bench.stop()
    os.close(unread)
    os.close(full)


def test_the_daemon_refuses_bad_settings(tmp_path):
    result = gridshed("run", write_scheme(tmp_path, north=edited(NORTH, {"source: pmu": "source: x"})))
    assert result.returncode == 2
    assert "north.yaml:5: pilots[0].source" in result.stderr
