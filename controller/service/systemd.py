"""Readiness and the watchdog, as sd_notify(3) describes them. Without $NOTIFY_SOCKET it does nothing."""

from __future__ import annotations

import contextlib
import math
import os
import socket
import time

LONGEST_BEAT_S = 1.0


class Notifier:
    def __init__(self) -> None:
        address = os.environ.pop("NOTIFY_SOCKET", "")  # so that no child speaks for us
        self._address = "\0" + address[1:] if address.startswith("@") else address
        allowed_us = os.environ.get("WATCHDOG_USEC", "")
        self._beat_s = min(LONGEST_BEAT_S, int(allowed_us) / 4e6 if allowed_us.isdecimal() else math.inf)
        self._due_s = -math.inf

    def ready(self) -> None:
        self._send("READY=1")

    def reloading(self) -> None:
        self._send(f"RELOADING=1\nMONOTONIC_USEC={time.monotonic_ns() // 1000}")

    def stopping(self) -> None:
        self._send("STOPPING=1")

    def beat(self, now_s: float) -> None:
        """Call it from the decision's own tick, so that it stops when that does."""
        if now_s >= self._due_s:
            self._due_s = now_s + self._beat_s
            self._send("WATCHDOG=1")

    def _send(self, message: str) -> None:
        if self._address:
            with contextlib.suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as link:
                link.sendto(message.encode(), socket.MSG_DONTWAIT, self._address)
