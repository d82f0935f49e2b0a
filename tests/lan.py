"""A network of the test's own, so that no raw frame reaches one of the machine's interfaces."""

import ctypes
import os
import re
import socket
import subprocess
import time
from contextlib import contextmanager
from pathlib import Path

from controller.goose.port import Port

_CLONE_NEWNET, _CAP_NET_ADMIN = 0x40000000, 1 << 12
_libc = ctypes.CDLL(None, use_errno=True)


class Lan:
    """A cable with two ends, and a loopback interface."""

    ours, theirs = "station0", "relays0"

    def __init__(self, ip):
        self._ip = ip

    def ip(self, *arguments):
        subprocess.run([self._ip, *arguments], check=True)

    def lay(self):
        self.ip("link", "add", self.ours, "up", "type", "veth", "peer", "name", self.theirs)
        self.ip("link", "set", self.theirs, "up")
        with Port(self.ours) as ours, Port(self.theirs) as theirs:
            while ours.trouble() or theirs.trouble():  # the kernel notices the carrier a little later
                time.sleep(0.01)


@contextmanager
def private_lan(ip="ip"):
    """Move this thread, and the threads and processes that it starts, to a new network namespace.

    `PermissionError` for a user who may not make one, or may not open raw sockets.
    """
    with Path("/proc/thread-self/ns/net").open() as home:
        _check(_libc.setns(home.fileno(), _CLONE_NEWNET))  # that there will be a way back
        _check(_libc.unshare(_CLONE_NEWNET))
        try:
            socket.socket(socket.AF_PACKET, socket.SOCK_RAW, 0).close()
            held = re.search(r"CapEff:\s*(\w+)", Path("/proc/thread-self/status").read_text())[1]
            if not int(held, 16) & _CAP_NET_ADMIN:
                raise PermissionError("laying a cable needs CAP_NET_ADMIN")
            lan = Lan(ip)
            lan.ip("link", "set", "lo", "up")
            lan.lay()
            yield lan
        finally:
            _check(_libc.setns(home.fileno(), _CLONE_NEWNET))


def _check(result):
    if result:
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))
