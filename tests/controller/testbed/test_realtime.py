import asyncio
import json
import math
import socket
from datetime import datetime

import pytest

import pmu_io
from controller import dnp3
from controller.demo.running import on_own_ports
from controller.settings import load_scheme, shipped
from controller.testbed import realtime
from controller.testbed.problem import problem_of
from tests.controller.dnp3.peers import Watched, load, status
from tests.support import gridshed, own_port, until
from userfiles.errors import InputError


@pytest.fixture
def path(tmp_path):
    with on_own_ports(shipped("ieee39") / "scheme.yaml", tmp_path / "scheme") as copy:
        yield copy


def edit(path, old, new):
    text = path.read_text()
    assert old in text
    path.write_text(text.replace(old, new, 1))


def plant_of(path, log, **plan):
    scheme = load_scheme(path, with_model=False)
    return scheme, realtime.Testbed(scheme, problem_of(scheme, path).case, realtime.Plan(**plan), log.append)


async def test_a_loss_shows_in_the_frames_and_a_trip_opens_a_breaker(path):
    edit(path.parent / "substations/z1.yaml", "status_index: 1,", "status_index: 1, status_on_means: open,")
    edit(path.parent / "substations/z1.yaml", "trip_index: 1,", "trip_index: 1, trip_code: latch_off,")
    edit(path.parent / "substations/z1.yaml", "phasor: V1", "phases: [VA, VB, VC]")
    edit(path.parent / "substations/z1.yaml", "status_index: 0,", "status_index: 7, status_type: double,")
    edit(path.parent / "substations/z1.yaml", "status_index: 2,", "status_index: 0,")
    edit(path.parent / "substations/z1.yaml", "source: pmu-z1, analog: P1}", "index: 3, scale: 0.001}")
    double = dnp3.Point(dnp3.PointKind.DOUBLE_BIT, 7)
    points = [status(0), status(1), double, load(3)]
    log, frames = [], []
    scheme, testbed = plant_of(path, log, breaker_s=0.1)
    running = asyncio.create_task(testbed.run())
    await until(lambda: log or running.done(), 200)  # the simulator may have to be compiled
    assert not running.done(), running.exception()
    source, outstation = scheme.sources[0], scheme.outstations[0]
    client = pmu_io.Client(
        pmu_io.transport_for(source.url), source.idcode, on_data=lambda f, _: frames.append(f)
    )
    reading = asyncio.create_task(client.run())
    with dnp3.Master() as master:
        link = await Watched(master, dnp3.line_for(outstation.url), dnp3.Timing(30, 30), points=points).up()
        steady = (await until(lambda: frames))[0].block(0)
        assert steady.frequency_hz == pytest.approx(60, abs=0.01)
        assert abs(steady.phasors[0]) * math.sqrt(3) / 345e3 == pytest.approx(1.032, abs=0.01)
        assert steady.phasors[1] / steady.phasors[0] == pytest.approx(complex(-0.5, -0.866), abs=1e-3)
        assert (link.values[double], link.values[status(1)]) == (True, False)
        assert steady.analogs[0] == pytest.approx(64.4, rel=0.01)
        assert await until(lambda: link.values.get(load(3))) == pytest.approx(64_400, rel=0.01)
        assert (await link.operate(1, dnp3.ControlCode.TRIP)).outcome is dnp3.Outcome.REFUSED

        testbed.type("lose 600 MW")
        await until(lambda: all(frame.block(0).frequency_hz < 59.9 for frame in frames[-10:]))
        await asyncio.gather(link.operate(0), link.operate(0), link.operate(1, dnp3.ControlCode.LATCH_OFF))
        await until(lambda: (link.values[double], link.values[status(1)]) == (False, True))
        await until(lambda: link.values[load(3)] == 0 == frames[-1].block(0).analogs[0])
        await link.operate(1, dnp3.ControlCode.CLOSE)
        await until(lambda: link.values[status(1)] is False)
    testbed.stop()
    await running
    reading.cancel()

    moves = [entry for entry in log if entry.event in ("opened", "closed")]
    assert [(m.event, m.feeder) for m in moves] == [
        ("opened", "L3-1"),
        ("opened", "L3-2"),
        ("closed", "L3-2"),
    ]
    assert all(move.time_s >= move.commanded_s + 0.1 for move in moves)
    assert (log[-1].lost_mw, log[-1].shed_mw) == (pytest.approx(600, abs=10), pytest.approx(64.4))
    cycles = [(frame.time_s - frames[0].time_s // 1) * 60 for frame in frames]
    assert cycles == pytest.approx([round(cycles[0]) + n for n in range(len(frames))], abs=1e-3)
    assert 0 <= frames[0].time_s - datetime.fromisoformat(log[0].time).timestamp() + 1e-3 < log[-1].time_s


async def test_both_members_of_a_pair_read_each_pmu_and_see_each_others_trips(path):
    other_url = f"tcp://127.0.0.1:{own_port()}"
    own_route = f'outstations: [{{name: rtu-z2, url: "{other_url}"}}]'
    members = (
        f'a: {{api: {{listen: "127.0.0.1:8081"}}}}, b: {{api: {{listen: "127.0.0.1:8082"}}, {own_route}}}'
    )
    edit(path, "plant:", f"pair: {{{members}}}\nplant:")
    log, frames = [], ([], [])
    scheme, testbed = plant_of(path, log)
    running = asyncio.create_task(testbed.run())
    await until(lambda: log or running.done(), 200)
    source, (shared, routed, *_) = scheme.sources[0], scheme.outstations
    clients = [
        pmu_io.Client(
            pmu_io.transport_for(source.url), source.idcode, on_data=lambda f, _, to=to: to.append(f)
        )
        for to in frames
    ]
    reading = [asyncio.create_task(client.run()) for client in clients]

    async def link(master, url, outstation):
        line, timing = dnp3.line_for(url), dnp3.Timing(30, 30)
        return await Watched(
            master, line, timing, points=[status(0), status(1)], address=outstation.address
        ).up()

    with dnp3.Master() as first, dnp3.Master() as second:
        for outstation, url in ((shared, shared.url), (routed, other_url)):
            a, b = await link(first, outstation.url, outstation), await link(second, url, outstation)
            await asyncio.gather(a.operate(0), b.operate(1))
            await until(lambda a=a, b=b: a.values[status(1)] is b.values[status(0)] is False)
    await until(lambda: {frame.time_s for frame in frames[0]} & {frame.time_s for frame in frames[1]})
    testbed.stop()
    await running
    for task in reading:
        task.cancel()
    assert sum(entry.event == "opened" for entry in log) == 4


def test_planned_and_typed_losses(path):
    flags = "--trip-gen", "38:2", "--at", "0.25", "--duration", "1", "--json"
    done = gridshed("testbed", path, *flags, input="help me\r\n\r\n  TRIP 30:1 \r\ntrip 4\r\n")
    assert done.returncode == 0, done.stderr
    log = [json.loads(line) for line in done.stdout.splitlines()]
    losses = {entry["units"][0]["bus"]: entry for entry in log if entry["event"] == "lost"}
    assert (losses[38]["time_s"], losses[38]["mw"]) == (0.25, pytest.approx(332, rel=0.03))
    assert losses[30]["mw"] == pytest.approx(50, rel=0.1)
    typo, no_units = (entry["why"] for entry in log if entry["event"] == "refused")
    assert "'help me' is not a command" in typo
    assert "at bus 4, where 0 are running" in no_units
    assert (log[-1]["event"], log[-1]["time_s"]) == ("stopped", 1)
    assert log[-1]["nadir_hz"] < 59.95


@pytest.mark.parametrize(
    ("file", "old", "new", "message"),
    [
        ("substations/z1.yaml", "source: pmu-z1, analog: P0}", "index: 0, scale: 10}", "whole numbers"),
        ("scheme.yaml", "plant:", "# plant:", "plant: is needed"),
        ("substations/z1.yaml", ", bus: 18", "", "pilot b18 needs a `bus`"),
        ("substations/z1.yaml", "name: L3-1", "name: Mill", "feeder Mill: ieee39 has no load Mill"),
        (
            "substations/z1.yaml",
            "127.0.0.1",
            "pmu.invalid",
            "only on loopback unless you pass --allow-remote",
        ),
    ],
)
def test_a_scheme_that_cannot_be_served_is_explained(path, file, old, new, message):
    edit(path.parent / file, old, new)
    with pytest.raises(InputError, match=message):
        plant_of(path, [])


async def test_a_port_in_use_is_named(path):
    scheme, testbed = plant_of(path, [])
    url = scheme.sources[-1].url
    with socket.create_server(("127.0.0.1", int(url.rpartition(":")[2]))):  # noqa: SIM117
        with pytest.raises(InputError, match=f"cannot listen on {url}: Address already in use"):
            await testbed.run()
