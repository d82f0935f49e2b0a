"""Outstations behind one endpoint. One that never answers would hold the line until the test hangs."""

import asyncio
from types import SimpleNamespace

import pytest

from controller.dnp3 import ControlCode, Master, Outcome, OutstationServer, Remote, Timing
from tests.controller.dnp3.peers import Watched, Wire, free_line, status
from tests.support import until
from userfiles.errors import InputError

HEALTHY, SICK = 10, 11
PATIENT = Timing(response_s=30, send_within_s=30, poll_s=600, reconnect_max_s=0.1)


@pytest.fixture
async def bus():
    line, operated = free_line(), []
    with OutstationServer() as server, Master() as master:
        for address in (HEALTHY, SICK):
            server.serve(
                line,
                address,
                binaries={0: True},
                controls=[(index, ControlCode.TRIP) for index in range(4)],
                on_operate=lambda index, _, address=address: operated.append((address, index)),
                unsolicited=False,
            )
        async with Wire(line) as wire:
            healthy = await Watched(master, wire.line, PATIENT).up()
            yield SimpleNamespace(master=master, wire=wire, healthy=healthy, operated=operated)


async def test_a_trip_does_not_wait_out_the_lost_poll_of_another(bus, monkeypatch):
    monkeypatch.setattr(Remote, "overdue_s", 0.05)
    sick = await Watched(bus.master, bus.wire.line, Timing(600, 30, 0.05), SICK).up()
    bus.wire.muted = SICK
    await until(lambda: bus.wire.lost)
    replies = await asyncio.gather(*map(bus.healthy.operate, range(4)))
    assert {reply.outcome for reply in replies} == {Outcome.ACCEPTED}
    bus.wire.muted = None
    assert (sick.links, sick.values[status(0)], bus.wire.connections) == ([True], True, 1)


async def test_the_trips_of_a_silent_outstation_hold_up_no_other_and_are_never_sent(bus):
    sick = await Watched(bus.master, bus.wire.line, Timing(0.5, 0.5, 600), SICK).up()
    bus.wire.muted = SICK
    doomed = [sick.operate(index) for index in range(4)]
    assert (await bus.healthy.operate(0)).outcome is Outcome.ACCEPTED
    assert {reply.outcome for reply in await asyncio.gather(*doomed)} == {Outcome.NOT_SENT}
    bus.wire.muted = None
    assert (await sick.operate(3)).outcome is Outcome.ACCEPTED
    await until(lambda: len(bus.operated) == 2)
    assert bus.operated == [(HEALTHY, 0), (SICK, 3)]


async def test_a_dead_outstation_costs_the_others_no_connection_and_is_found_again(bus):
    bus.wire.muted = SICK
    sick = Watched(bus.master, bus.wire.line, Timing(0.1, 30, 0.01, 0.01), SICK)
    await until(lambda: bus.wire.lost > 8)
    assert (await sick.operate(0)).outcome is Outcome.NOT_SENT
    assert (await bus.healthy.operate(0)).outcome is Outcome.ACCEPTED
    assert (bus.healthy.links, bus.wire.connections) == ([True], 1)
    bus.wire.muted = None
    await sick.up()


async def test_an_address_is_used_once(bus):
    with pytest.raises(InputError, match="have the address 10"):
        Watched(bus.master, bus.wire.line, PATIENT)
