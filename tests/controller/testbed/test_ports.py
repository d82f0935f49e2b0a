import socket
import sys

import pytest

from controller.demo.running import staged
from controller.settings import load_scheme, shipped
from controller.testbed.ports import LOOPBACK, reserved_ports


def given_to_others():
    """Linux chooses among some 7,000 ports, so this many tries meet most of them."""
    given = set()
    for _ in range(10_000):
        with socket.create_server((LOOPBACK, 0)) as other:
            given.add(other.getsockname()[1])
    return given


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux can reserve a port")
def test_no_port_of_a_demo_is_given_away_before_it_listens():
    with staged(shipped("ieee39") / "scheme.yaml") as stage:
        scheme = load_scheme(stage.scheme)
        ports = {int(device.url.rpartition(":")[2]) for device in scheme.sources + scheme.outstations}
        assert len(ports | {stage.port}) == 11
        assert not (ports | {stage.port}) & given_to_others()


def test_a_reserved_port_refuses_callers_except_while_a_server_listens():
    with reserved_ports(1) as (port,):
        for _ in range(2):
            with pytest.raises(ConnectionRefusedError):
                socket.create_connection((LOOPBACK, port))
            with socket.create_server((LOOPBACK, port)), socket.create_connection((LOOPBACK, port)):
                pass
