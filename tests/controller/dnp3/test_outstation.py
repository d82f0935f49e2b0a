import socket

import pytest

from controller.dnp3 import ControlCode, Master, Outcome, OutstationServer, Tcp, Timing
from tests.controller.dnp3.peers import ADDRESS, HOST, Watched, free_line, load, status
from tests.support import until
from userfiles.errors import InputError

NO_POLLS = Timing(response_s=30, send_within_s=30, poll_s=600)


async def test_changes_arrive_unsolicited():
    line = free_line()
    with OutstationServer() as server, Master() as master:
        table = server.serve(line, ADDRESS, binaries={0: True, 1: True}, analogs={0: 2500.4})
        link = await Watched(master, line, NO_POLLS).up()
        assert link.values == {status(0): True, status(1): True, load(0): 2500}
        for state in (False, True, None):
            table.update({1: state}, {0: None})
            await until(lambda state=state: link.values[status(1)] is state)
        await until(lambda: link.values[load(0)] is None)


async def test_outstations_on_one_line_take_only_their_own_controls():
    line, operated = free_line(), []
    with OutstationServer() as server, Master() as master:
        for address in (10, 11):
            server.serve(
                line,
                address,
                binaries={0: True},
                controls=[(address, ControlCode.TRIP)],
                on_operate=lambda *command, address=address: operated.append((address, *command)),
            )
        first, second = [await Watched(master, line, NO_POLLS, address).up() for address in (10, 11)]
        assert (await first.operate(11)).outcome is Outcome.REFUSED
        assert (await second.operate(11, ControlCode.CLOSE)).outcome is Outcome.REFUSED
        assert (await second.operate(11)).outcome is Outcome.ACCEPTED
        assert await until(lambda: operated) == [(11, 11, ControlCode.TRIP)]


async def test_a_port_in_use_is_named():
    with socket.create_server((HOST, 0)) as taken, OutstationServer() as server:
        line = Tcp(*taken.getsockname())
        with pytest.raises(InputError, match=f"cannot listen on {line}: Address already in use"):
            server.serve(line, ADDRESS, binaries={})
