"""A scheme's GOOSE relays: they publish positions and MW, and obey the commands of either daemon."""

from __future__ import annotations

import asyncio
import time
from collections.abc import Callable, Iterable, Mapping
from contextlib import ExitStack, suppress
from typing import Self

from controller.goose.codec import ControlBlock, Malformed, Message, decode, mac_bytes
from controller.goose.port import Port
from controller.goose.publisher import Publisher
from controller.goose.values import Bits, Value, encode_values
from controller.settings import Scheme
from controller.settings.goose import control_block, data_set, subscriptions
from controller.settings.schema import Feeder, GooseSubscribe, Substation
from userfiles.errors import InputError

_LOOPBACK = "lo"
_ROOM_BYTES = 1100  # for the members, in an Ethernet frame with the longest names
_MW_DEADBAND = 0.005  # of the value last sent; every change starts a burst of repeats


class GooseRelays:
    """They publish and listen inside ``with``, which needs a running loop."""

    def __init__(
        self,
        scheme: Scheme,
        closed: Mapping[str, bool],
        on_command: Callable[[Feeder, bool], object],
        interface: str | None,
        allow_remote: bool,
    ) -> None:
        """``closed`` is by feeder. ``interface`` stands in for every interface that the scheme names."""
        self._on_command = on_command
        self._relays: list[_Relay] = []
        self._inputs: dict[str, _Inputs] = {}
        self._ports: dict[str, Port] = {}
        for views in zip(*(daemon.substations for daemon in scheme.daemons), strict=True):
            used = [(view, view.goose) for view in views if view.goose and data_set(view)]
            interfaces = {interface or goose.interface for _, goose in used}
            for view, goose in used:
                self._inputs[goose.publish.gocb_ref] = _Inputs(view, control_block(goose.publish))
            self._relays += [_Relay(views[0], each, closed, interfaces) for each in subscriptions(views[0])]
        self._interfaces = sorted({name for relay in self._relays for name in relay.interfaces})
        if not allow_remote and (remote := [name for name in self._interfaces if name != _LOOPBACK]):
            raise InputError(
                f"the testbed would publish simulated breaker positions by GOOSE on {', '.join(remote)}; "
                f"it uses only {_LOOPBACK} unless you pass --allow-remote"
            )

    def __enter__(self) -> Self:
        loop = asyncio.get_running_loop()
        with ExitStack() as opened:
            for name in self._interfaces:
                port = self._ports[name] = opened.enter_context(Port(name))
                port.join(inputs.block.mac for inputs in self._inputs.values())
                loop.add_reader(port, self._read, port)
                opened.callback(loop.remove_reader, port)
            for relay in self._relays:
                relay.start([self._ports[name] for name in relay.interfaces])
                opened.callback(relay.stop)
            self._opened = opened.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._opened.close()

    @property
    def linked(self) -> bool:
        """Whether the relays of every substation hear a daemon."""
        everyone = self._inputs.values()
        return {each.substation for each in everyone} == {each.substation for each in everyone if each.alive}

    def show_breaker(self, feeder: Feeder, closed: bool) -> None:
        for relay in self._relays:
            relay.show_breaker(feeder, closed)

    def show_loads(self, reading: Callable[[Feeder], float]) -> None:
        for relay in self._relays:
            relay.show_loads(reading)

    def _read(self, port: Port) -> None:
        if arrival := port.receive():
            with suppress(Malformed):
                message = decode(arrival.frame)
                if inputs := self._inputs.get(message.block.gocb_ref):
                    for feeder, close in inputs.take(message):
                        self._on_command(feeder, close)


class _Inputs:
    """One daemon's control block, as a relay that was set up from our SCL file checks it."""

    def __init__(self, substation: Substation, block: ControlBlock) -> None:
        self.substation, self.block = substation.name, block
        feeders = {feeder.name: feeder for feeder in substation.feeders}
        self._uses = [use and (feeders[use[0]], use[1] == "close") for use in data_set(substation)]
        self._high: set[int] = set()
        self._expires_s = 0.0

    @property
    def alive(self) -> bool:
        return time.monotonic() < self._expires_s

    def take(self, message: Message) -> list[tuple[Feeder, bool]]:
        """The commands that have come on: each a feeder, and whether to close it."""
        expected = _identity(message.block) == _identity(self.block) and len(message.values) == len(
            self._uses
        )
        if not expected or message.simulated or message.needs_commissioning:
            return []
        before = self._high if self.alive else set()
        self._high = {index for index, value in enumerate(message.values) if value is True}
        self._expires_s = time.monotonic() + message.time_allowed_ms / 1000
        return [use for index in sorted(self._high - before) if (use := self._uses[index])]


def _identity(block: ControlBlock) -> tuple[object, ...]:
    return block.mac, block.appid, block.dataset, block.go_id, block.conf_rev


class _Relay:
    """The publisher of one subscription. Members that no feeder reads are false."""

    def __init__(
        self, substation: Substation, it: GooseSubscribe, closed: Mapping[str, bool], interfaces: set[str]
    ) -> None:
        self.interfaces = interfaces
        feeders = substation.feeders
        self._positions = {f.name: f.goose for f in feeders if f.goose and f.goose.status == it.name}
        self._meters = {
            f.live_mw.index or 0: f for f in feeders if f.live_mw and f.mw_subscription == it.name
        }
        self._readings: dict[int, float] = dict.fromkeys(self._meters, float("nan"))
        self._closed = {name: closed[name] for name in self._positions}
        if len(encode_values(values := self._values())) > _ROOM_BYTES:
            raise InputError(f"subscription {it.name}: its {len(values)} members do not fit one GOOSE frame")
        dataset, conf_rev = it.gocb_ref.replace("$GO$", "$"), 1 if it.conf_rev is None else it.conf_rev
        appid = 1 if it.appid is None else it.appid
        self._block = ControlBlock(it.gocb_ref, dataset, it.gocb_ref, appid, mac_bytes(it.mac), conf_rev)
        self._publishers: dict[Port, Publisher] = {}
        self._timers: dict[Port, asyncio.TimerHandle] = {}

    def start(self, ports: Iterable[Port]) -> None:
        """It is silent until it has readings, so that it sends no MW that the plant never drew."""
        self._publishers = {port: Publisher(self._block, port.mac) for port in ports}

    def stop(self) -> None:
        for timer in self._timers.values():
            timer.cancel()

    def show_breaker(self, feeder: Feeder, closed: bool) -> None:
        if feeder.name in self._closed:
            self._closed[feeder.name] = closed
            self._publish()

    def show_loads(self, reading: Callable[[Feeder], float]) -> None:
        now = {index: reading(feeder) for index, feeder in self._meters.items()}
        steady = all(abs(now[at] - old) <= _MW_DEADBAND * abs(old) for at, old in self._readings.items())
        if not (steady and self._timers):
            self._readings = now
            self._publish()

    def _values(self) -> list[Value]:
        members: dict[int, Value] = dict(self._readings)
        for name, points in self._positions.items():
            closed = self._closed[name]
            is_contact = points.status_on_means == "open"  # a 52b contact, where others have a position
            members[points.status_index] = not closed if is_contact else Bits("10" if closed else "01")
        return [members.get(index, False) for index in range(max(members) + 1)]

    def _publish(self) -> None:
        now_s = asyncio.get_running_loop().time()
        for port, publisher in self._publishers.items():
            self._send(port, publisher.change(self._values(), now_s, time.time()))

    def _repeat(self, port: Port) -> None:
        self._send(port, self._publishers[port].repeat(asyncio.get_running_loop().time()))

    def _send(self, port: Port, frame: bytes) -> None:
        with suppress(OSError):  # a pulled cable, which is for the daemon to notice
            port.send(frame)
        if timer := self._timers.get(port):
            timer.cancel()
        self._timers[port] = asyncio.get_running_loop().call_at(
            self._publishers[port].due_s, self._repeat, port
        )
