"""Outstations: binary and analog inputs out, relay commands in."""

from __future__ import annotations

import asyncio
import contextlib
import time
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Self

from controller.dnp3.lines import Line, Serial
from controller.dnp3.outstation_inputs import Inputs, Values
from controller.dnp3.outstation_ports import Listener, Port, SerialPort
from controller.dnp3.outstation_session import OnOperate, OutstationSession, Relays
from controller.dnp3.records import ControlCode, PointKind


class OutstationServer:
    """Hosts outstations. Those on equal lines share a port; a new master displaces the one before.

    With more `masters`, a TCP port takes so many at once, and each has its own session and events.
    They run on the asyncio loop that calls `serve`. The other methods may be called from any thread.
    """

    def __init__(self, masters: int = 1) -> None:
        self._masters = masters
        self._ports: dict[Line, Sequence[Port]] = {}
        self._closed = False

    def serve(
        self,
        line: Line,
        address: int,
        master_address: int = 1,
        *,
        binaries: Mapping[int, bool | None],
        analogs: Mapping[int, float | None] | None = None,
        double_bits: Mapping[int, bool | None] | None = None,
        controls: Collection[tuple[int, ControlCode]] = (),
        on_operate: OnOperate | None = None,
        unsolicited: bool = True,
        silent_s: float | None = None,
        latches: Collection[int] = (),
    ) -> PointTable:
        """Listen, with these inputs and first values.

        A command is accepted if its index and code are among `controls`; `on_operate` then runs on
        the calling asyncio loop. For `silent_s`, see `has_master`. `latches` are the binary inputs that
        a master acts on: when one goes off, its events that are still waiting are withdrawn.
        """
        loop = asyncio.get_running_loop()

        def operated(index: int, code: ControlCode) -> None:
            if on_operate and not self._closed:
                on_operate(index, code)

        relays = Relays(controls, lambda index, code: loop.call_soon(operated, index, code))
        if line not in self._ports:
            self._ports[line] = (
                [SerialPort(line)] if isinstance(line, Serial) else Listener(line, self._masters).ports
            )
        for port in self._ports[line]:
            inputs = Inputs(_by_kind(binaries, analogs, double_bits), latches)
            port.sessions.append(
                OutstationSession(
                    line, address, master_address, inputs, relays, unsolicited=unsolicited, silent_s=silent_s
                )
            )
            loop.call_soon(port.speak)
        return PointTable(*((port, port.sessions[-1]) for port in self._ports[line]))

    def has_master(self, line: Line) -> bool:
        """Whether the socket or port is open and, if `silent_s` was given, the master takes the inputs.

        It does if it has read the binary inputs within `silent_s`. One that has read them once, and then
        enables and confirms unsolicited responses, need only answer link keep-alives.
        """
        return any(
            port.connected and all(each.attended for each in port.sessions) for port in self._ports[line]
        )

    def close(self) -> None:
        """Stop listening and drop every connection. No callback runs afterwards."""
        self._closed = True
        while self._ports:
            for port in self._ports.popitem()[1]:
                _run_on(port.loop, port.close)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


class PointTable:
    """The inputs of one outstation. `OutstationServer.serve` makes it."""

    def __init__(
        self, outstation: tuple[Port, OutstationSession], *others: tuple[Port, OutstationSession]
    ) -> None:
        self._sessions, self._loop = (outstation, *others), outstation[0].loop

    def update(
        self,
        binaries: Mapping[int, bool | None] | None = None,
        analogs: Mapping[int, float | None] | None = None,
        double_bits: Mapping[int, bool | None] | None = None,
    ) -> None:
        """Set inputs; a change is an event. None is sent as offline. Analogs go as 32-bit integers."""
        changes, time_ms = _by_kind(binaries, analogs, double_bits), time.time_ns() // 1_000_000

        def apply() -> None:
            for port, session in self._sessions:
                session.update(changes, time_ms)
                if not self._loop.is_closed():
                    port.speak()

        _run_on(self._loop, apply)


def _by_kind(*values: Mapping[int, float | None] | None) -> Values:
    kinds = PointKind.BINARY, PointKind.ANALOG, PointKind.DOUBLE_BIT
    return {kind: dict(each or {}) for kind, each in zip(kinds, values, strict=True)}


def _run_on(loop: asyncio.AbstractEventLoop, action: Callable[[], None]) -> None:
    """At once, unless the loop is running in another thread."""
    here = None
    with contextlib.suppress(RuntimeError):
        here = asyncio.get_running_loop()
    if here is loop or not loop.is_running():
        action()
    else:
        loop.call_soon_threadsafe(action)
