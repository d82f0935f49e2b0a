import select
import socket
import time
from pathlib import Path

import pytest

from controller.goose.codec import ControlBlock, decode, mac_bytes
from controller.goose.port import Port
from controller.goose.publisher import Publisher
from userfiles.errors import InputError

GROUP = mac_bytes("01-0C-CD-01-00-01")


def crosses(sender, receiver, vlan=0):
    block = ControlBlock("A/LLN0$GO$a", "A/LLN0$a", "a", 1, GROUP, vlan=vlan)
    sender.send(Publisher(block, sender.mac).change([True], 0.0, 0.0))
    while select.select([receiver], [], [], 10)[0]:
        if arrival := receiver.receive():
            message = decode(arrival.frame)
            return message.values == (True,) and message.source == sender.mac
    return False


@pytest.mark.parametrize("vlan", [None, 0, 100])
def test_frames_arrive_with_any_tag(lan, vlan):
    with Port(lan.ours) as ours, Port(lan.theirs) as theirs:
        assert crosses(theirs, ours, vlan)
        assert ours.receive() is None
        assert theirs.receive() is None


def test_an_interface_that_is_removed_and_returns_is_used_again_with_its_groups(lan):
    with Port(lan.ours) as ours, Port(lan.theirs) as theirs:
        ours.join([GROUP])
        lan.ip("link", "set", lan.ours, "down")
        assert ours.trouble() == "it is switched off"
        lan.ip("link", "delete", lan.ours)
        assert ours.trouble() == "it no longer exists"
        lan.lay()
        while ours.trouble() or theirs.trouble():
            time.sleep(0.01)
        assert crosses(theirs, ours)
        groups = Path("/proc/thread-self/net/dev_mcast").read_text().splitlines()
        assert any(lan.ours in line and GROUP.hex() in line for line in groups)


def test_a_missing_interface_is_named_with_those_that_exist(lan):
    with pytest.raises(InputError, match=f"no network interface 'eth9' for GOOSE; there are .*{lan.ours}"):
        Port("eth9")


def test_a_missing_capability_is_named(monkeypatch):
    def refuse(*_):
        raise PermissionError(1, "Operation not permitted")

    monkeypatch.setattr(socket, "socket", refuse)
    with pytest.raises(InputError, match="CAP_NET_RAW"):
        Port("eth9")
