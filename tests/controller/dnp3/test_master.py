import asyncio
import socket
import subprocess
import sys

import py1815.link
import pytest

from controller.dnp3 import ControlCode, Master, Outcome, Reply, Tcp, Timing
from tests.controller.dnp3.peers import ADDRESS, HOST, Rtu, Watched, Wire, free_line, load, status
from tests.support import ROOT, until

# Nothing times out, and no routine poll comes to the help of a test.
PATIENT = Timing(response_s=30, send_within_s=30, poll_s=600, reconnect_max_s=0.1)
HASTY = Timing(response_s=0.2, send_within_s=30, poll_s=0.05, reconnect_max_s=0.1)


@pytest.fixture
async def master():
    with Master() as master:
        yield master


@pytest.fixture
async def rtu():
    rtu = Rtu()
    await rtu.start()
    yield rtu
    await rtu.stop()


@pytest.mark.parametrize(("select", "steps"), [(True, ["select", "operate"]), (False, ["direct"])])
async def test_a_trip_is_confirmed_by_an_outstation_without_events(rtu, master, select, steps):
    link = await Watched(master, rtu.line, PATIENT, select=select).up()
    await until(lambda: link.values.get(load(2)) == 2500)
    assert await link.operate(2) == Reply(Outcome.ACCEPTED)
    await until(lambda: link.values[status(2)] is False and link.values[load(2)] == 0)
    assert rtu.commands == [(step, 2, 0x81) for step in steps]
    assert link.values[status(1)] is True
    assert link.links == [True]


async def test_each_command_carries_its_own_code(rtu, master):
    link = await Watched(master, rtu.line, PATIENT, select=False).up()
    await asyncio.gather(*(link.operate(0, code) for code in ControlCode))
    assert [code for *_, code in rtu.commands] == [0x01, 0x02, 0x03, 0x04, 0x41, 0x81]


@pytest.mark.parametrize("select", [True, False])
async def test_a_refusal_is_not_taken_for_success(rtu, master, select):
    link = await Watched(master, rtu.line, PATIENT, select=select).up()
    assert await link.operate(99) == Reply(Outcome.REFUSED, "not supported")


@pytest.mark.parametrize(
    ("select", "outcome", "step"), [(True, Outcome.NOT_SENT, "select"), (False, Outcome.UNKNOWN, "direct")]
)
async def test_a_lost_answer_is_unknown_only_if_an_operate_left(rtu, master, select, outcome, step):
    async with Wire(rtu.line) as wire:
        link = await Watched(master, wire.line, Timing(0.5, 30, 600), select=select).up()
        wire.answers = False
        assert (await link.operate(1)).outcome is outcome
        assert rtu.commands == [(step, 1, 0x81)]


async def test_no_trip_is_sent_late_after_a_reconnect(rtu, master):
    async with Wire(rtu.line) as wire:
        link = await Watched(master, wire.line, PATIENT, select=False).up()
        wire.answers = False
        in_flight, queued = link.operate(1), link.operate(2)
        await until(lambda: wire.lost)
        before = list(rtu.commands)
        wire.cut()
        assert (await in_flight).outcome is Outcome.UNKNOWN
        assert (await queued).outcome is not Outcome.ACCEPTED
        await until(lambda: link.links == [True, False])
        assert set(link.values.values()) == {None}
        assert (await link.operate(3)).outcome is Outcome.NOT_SENT
        wire.answers = True
        wire.cut()
        await link.up()
        await link.operate(0)
        assert rtu.commands == [*before, ("direct", 0, 0x81)]


async def test_a_trip_that_waits_too_long_for_the_line_is_dropped(rtu, master):
    async with Wire(rtu.line) as wire:
        link = await Watched(master, wire.line, Timing(30, 0.3, 600), select=False).up()
        wire.answers = False
        link.operate(0)
        await until(lambda: wire.lost)
        assert (await link.operate(1)).outcome is Outcome.NOT_SENT
        assert rtu.commands == [("direct", 0, 0x81)]


async def test_a_trip_does_not_wait_for_a_lost_poll(rtu, master):
    async with Wire(rtu.line) as wire:
        link = await Watched(master, wire.line, Timing(600, 30, 0.05)).up()
        wire.answers = False
        await until(lambda: wire.lost)
        wire.answers = True
        assert (await link.operate(1)).outcome is Outcome.ACCEPTED


async def test_dead_and_silent_outstations_hold_up_no_other(rtu, master):
    other = Rtu()
    await other.start()
    async with Wire(other.line) as wire:
        silent = await Watched(master, wire.line, PATIENT).up()
        dead = Watched(master, free_line(), PATIENT)
        healthy = await Watched(master, rtu.line, PATIENT).up()
        wire.answers = False
        stuck = silent.operate(0)
        assert (await dead.operate(0)).outcome is Outcome.NOT_SENT
        assert (await healthy.operate(0)).outcome is Outcome.ACCEPTED
        assert not stuck.done()
    await other.stop()


async def test_a_half_open_connection_goes_down_and_is_replaced(rtu, master):
    async with Wire(rtu.line) as wire:
        link = await Watched(master, wire.line, HASTY).up()
        wire.answers = False
        await until(lambda: not link.session.up and wire.connections > 1)
        assert link.values[status(0)] is None
        wire.answers = True
        await link.up()


async def test_a_restarted_outstation_is_read_again(rtu, master):
    link = await Watched(master, rtu.line, PATIENT).up()
    await rtu.stop()
    await until(lambda: not link.session.up)
    rtu.closed[3] = False
    await rtu.start()
    await until(lambda: link.values[status(3)] is False)


@pytest.mark.parametrize("last_line", ["", "master.close()"])
async def test_a_program_that_closes_late_or_never_still_ends_cleanly(rtu, last_line):
    program = f"""
import asyncio
from controller.dnp3 import *
master = Master()
async def main():
    up = asyncio.Event()
    remote = Remote(Tcp("127.0.0.1", {rtu.line.port}), {ADDRESS}, timing=Timing(poll_s=0.001))
    master.connect(remote, on_link=lambda _: up.set())
    await up.wait()
asyncio.run(main())
{last_line}
"""
    done = await asyncio.to_thread(
        subprocess.run, [sys.executable, "-c", program], cwd=ROOT, capture_output=True, timeout=60
    )
    assert (done.returncode, done.stderr) == (0, b"")


async def test_a_trip_is_in_the_socket_when_the_call_returns(master):
    with socket.create_server((HOST, 0)) as server:
        link = Watched(master, Tcp(*server.getsockname()), PATIENT, select=False)
        far, _ = await asyncio.to_thread(server.accept)
        with far:
            poll = await asyncio.to_thread(far.recv, 999)
            far.send(py1815.link.build(0x44, 1, ADDRESS, bytes([0xC0, poll[11], 0x81, 0, 0])))
            await asyncio.to_thread(far.recv, 999)  # its next read, which stays unanswered
            await until(lambda: link.session.up)
            link.operate(3)
            far.settimeout(20)  # the loop stands still meanwhile
            assert py1815.link.parse(far.recv(999)).payload[2:9] == bytes([5, 12, 1, 0x17, 1, 3, 0x81])


async def test_a_callback_that_raises_costs_no_connection(rtu, master):
    errors = []
    asyncio.get_running_loop().set_exception_handler(lambda _, context: errors.append(context))
    link = await Watched(master, rtu.line, PATIENT).up()
    link.session.operate(0, lambda _: 1 / 0)
    await until(lambda: errors)
    assert (await link.operate(1)).outcome is Outcome.ACCEPTED and link.links == [True]
