"""The feeders' breakers, by name, behind GOOSE."""

from __future__ import annotations

import asyncio
import time
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

from controller.breakers.goose_inputs import Input
from controller.breakers.goose_outputs import Output
from controller.breakers.interface import Command, LinkId, Listener, Wiring
from controller.core import Close, Core, Reply, Restored, Trip, TripFailed
from controller.entries.records import Action, Record
from controller.goose.codec import Malformed, decode, mac_bytes
from controller.goose.port import Port
from controller.settings.goose import DataSet, data_set, subscriptions
from controller.settings.schema import Feeder, Goose, GooseSubscribe
from controller.settings.scheme import Scheme
from userfiles.errors import InputError

FRAMES_AT_ONCE = 8  # then a waiting PMU frame goes first
LOOK_S = 0.1  # between looks at an interface
LAST_REPEATS_S = 0.03  # at a stop, for the end of a pulse to be repeated
_WITHDRAWING = TripFailed, Restored, Action


class _Part(NamedTuple):
    """A substation's share of a scheme."""

    goose: Goose
    feeders: Sequence[Feeder]
    members: DataSet
    subscriptions: dict[str, GooseSubscribe]  # by a name that is unique in the scheme


@dataclass(slots=True)
class _Interface:
    """Once opened it stays open, since closing a raw socket holds up the loop for tens of milliseconds."""

    port: Port
    inputs: dict[bytes, dict[str, list[Input]]] = field(default_factory=dict)  # by address and gocbRef
    outputs: list[Output] = field(default_factory=list)
    trouble: str | None = None

    def all_inputs(self) -> Iterator[Input]:
        return (each for blocks in self.inputs.values() for same in blocks.values() for each in same)


def _parts_of(scheme: Scheme) -> list[_Part]:
    read = [(each, subscriptions(each)) for each in scheme.substations]
    uses = Counter(each.name for _, listed in read for each in listed)
    return [
        _Part(
            home.goose,
            home.feeders,
            data_set(home),
            {each.name if uses[each.name] == 1 else f"{home.name}/{each.name}": each for each in listed},
        )
        for home, listed in read
        if home.goose and listed
    ]


class GooseBreakers:
    """`Breakers` for the feeders that have ``goose`` keys.

    A command is a pulse that ends when the core would give up on it, or as soon as it is withdrawn.
    Nothing acknowledges it, so only one that could not leave gets a reply.
    """

    def __init__(self, listener: Listener) -> None:
        self._listener, self._loop = listener, asyncio.get_running_loop()
        self._interfaces: dict[str, _Interface] = {}
        self._outputs: dict[str, Output] = {}  # by gocbRef
        self._inputs: dict[tuple[str, str, GooseSubscribe], Input] = {}  # by interface, name and settings
        self._members: dict[Command, dict[str, tuple[Output, int]]] = {"trip": {}, "close": {}}
        self._pulse_s: dict[Command, float] = {}
        self._unsent: list[tuple[str, Command, str]] = []
        self._look_s = 0.0

    @property
    def unanswered(self) -> int:
        return len(self._unsent) + sum(len(each.pulses.ends_s) for each in self._outputs.values())

    def prepare(self, scheme: Scheme) -> Wiring:
        """It opens any new interface, so that a reload is refused for one that cannot be had."""
        parts = _parts_of(scheme)
        links: dict[LinkId, str] = {}
        for goose, _, members, listed in parts:
            self._check_revision(goose, len(members))
            self._open(goose.interface)
            links["interface", goose.interface] = "its state is unknown"
            for name, each in listed.items():
                links["goose", name] = f"no frame of {each.gocb_ref} to {each.mac} on {goose.interface}"
        kept: set[LinkId] = {("interface", part.goose.interface) for part in parts}
        for goose, _, _, listed in parts:
            kept |= {("goose", n) for n, each in listed.items() if (goose.interface, n, each) in self._inputs}
        return Wiring(
            partial(self._connect, scheme, parts),
            links,
            kept,
            statuses={f.name for f in scheme.feeders if f.goose},
            loads={f.name: "no GOOSE has given its MW" for f in scheme.feeders if f.mw_subscription},
        )

    def send(self, commands: Sequence[Trip | Close]) -> None:
        """One frame a control block, however many feeders go."""
        if self._outputs:
            self._pulse("trip", [each.feeder for each in commands if type(each) is Trip])
            self._pulse("close", [each.feeder for each in commands if type(each) is Close])

    def follow(self, core: Core, records: Sequence[Record]) -> None:
        """A disarm, a reset, a block or a failure withdraws a command that is still being repeated."""
        if not core.armed:
            for output in self._outputs.values():
                output.end()
        elif self._outputs and any(isinstance(each, _WITHDRAWING) for each in records):
            withdrawn: dict[Output, list[int]] = {}
            for members in self._members.values():
                for name, (output, index) in members.items():
                    if index in output.pulses.ends_s:
                        feeder = core.feeders[name]
                        if feeder.failed or feeder.blocked or not feeder.latched:
                            withdrawn.setdefault(output, []).append(index)
            for output, indexes in withdrawn.items():
                output.end(indexes)

    def tick(self) -> None:
        now_s = time.monotonic()
        if now_s >= self._look_s:
            self._look_s = now_s + LOOK_S
            for interface in self._interfaces.values():
                self._look_at(interface)
        for each in self._inputs.values():
            if each.subscription.expire(now_s):
                each.tell()

    def show_health(self, *, armed: bool, ready: bool, alarm: bool) -> None:
        """A subscriber supervises us by our heartbeat."""

    async def drain(self) -> None:
        if ends_s := [end_s for each in self._outputs.values() for end_s in each.pulses.ends_s.values()]:
            await asyncio.sleep(max(ends_s) - time.monotonic() + LAST_REPEATS_S)

    def close(self) -> None:
        self._unsent.clear()
        for output in self._outputs.values():
            output.close()
        for interface in self._interfaces.values():
            self._loop.remove_reader(interface.port)
            interface.port.close()

    # Commands

    def _pulse(self, command: Command, feeders: list[str]) -> None:
        members, chosen = self._members[command], dict[Output, list[int]]()
        opposites = self._members["close" if command == "trip" else "trip"]
        for output, index in filter(None, map(members.get, feeders)):
            chosen.setdefault(output, []).append(index)
        for output, indexes in chosen.items():
            if output.pulses.ends_s:  # a breaker is never told both
                output.pulses.end(i for its, i in filter(None, map(opposites.get, feeders)) if its is output)
            if why := output.pulse(indexes, self._pulse_s[command]):
                self._unsent += [
                    (f, command, why) for f in feeders if f in members and members[f][0] is output
                ]
                self._loop.call_soon(self._reply)

    def _reply(self) -> None:
        for interface in self._interfaces.values():
            if self._unsent:
                self._look_at(interface)  # so that no replacement is sought behind the same fault
        while self._unsent:
            feeder, command, why = self._unsent.pop(0)
            self._listener.on_reply(feeder, command, Reply.NOT_SENT, why)

    # Interfaces

    def _open(self, name: str) -> None:
        if name not in self._interfaces:
            self._interfaces[name] = interface = _Interface(Port(name))
            self._loop.add_reader(interface.port, self._read, interface)

    def _read(self, interface: _Interface) -> None:
        for _ in range(FRAMES_AT_ONCE):
            if (arrival := interface.port.receive()) is None:
                return
            if interface.trouble or (blocks := interface.inputs.get(arrival.frame[:6])) is None:
                continue
            try:
                message = decode(arrival.frame)
            except Malformed:
                continue
            now_s = time.monotonic()
            came_s = now_s - max(0.0, time.time() - arrival.utc_s)  # a backlog is as old as it is
            for each in blocks.get(message.block.gocb_ref, ()):
                if each.subscription.hear(message, came_s, now_s):
                    each.tell()

    def _look_at(self, interface: _Interface, *, tell: bool = False) -> None:
        """Its commands end when it fails, and so cannot leave when it is back."""
        if not interface.outputs:
            return
        name, was, why = interface.port.interface, interface.trouble, interface.port.trouble()
        for output in interface.outputs:
            if not why and (was or output.error):  # one lost frame is no failure
                output.publish()
                why = output.error
        interface.trouble = why
        if why == was and not tell:
            return
        if why:
            for output in interface.outputs:
                output.end()
            for each in interface.all_inputs():
                if each.subscription.lose(f"it has not been heard since {name} failed"):
                    each.tell()
        self._listener.on_link("interface", name, why is None, why or "")

    # Settings

    def _check_revision(self, goose: Goose, size: int) -> None:
        new = goose.publish
        if (old := self._outputs.get(new.gocb_ref)) is None or old.settings.conf_rev != new.conf_rev:
            return
        if old.pulses.size != size:
            raise InputError(
                f"{new.dataset} would have {size} members instead of {old.pulses.size}, which relays may "
                f"refuse; raise conf_rev in them and in goose.publish, or set its size to {old.pulses.size}"
            )

    def _connect(self, scheme: Scheme, parts: Sequence[_Part]) -> None:
        """A control block whose settings are as before goes on, with its counters or its last values."""
        confirm_s = scheme.settings.supervision.confirm_s
        self._pulse_s = {"trip": confirm_s, "close": min(confirm_s, scheme.settings.restore.confirm_s)}
        for interface in self._interfaces.values():
            interface.inputs, interface.outputs = {}, []
        self._connect_outputs(parts)
        self._connect_inputs(parts)
        for interface in self._interfaces.values():
            self._look_at(interface, tell=True)

    def _connect_outputs(self, parts: Sequence[_Part]) -> None:
        old, self._outputs, self._members = self._outputs, {}, {"trip": {}, "close": {}}
        for goose, _, members, _ in parts:
            interface, output = self._interfaces[goose.interface], old.get(goose.publish.gocb_ref)
            if output and (output.port, output.settings) == (interface.port, goose.publish):
                del old[goose.publish.gocb_ref]
            else:
                output = Output(interface.port, goose.publish, len(members))
                output.publish()
            self._outputs[goose.publish.gocb_ref] = output
            interface.outputs.append(output)
            for index, member in enumerate(members):
                if member:
                    self._members[member[1]][member[0]] = output, index
        for output in old.values():
            output.close()

    def _connect_inputs(self, parts: Sequence[_Part]) -> None:
        old, self._inputs = self._inputs, {}
        for each in old.values():
            each.retire()
        for goose, feeders, _, listed in parts:
            interface = self._interfaces[goose.interface]
            for name, settings in listed.items():
                key, address = (goose.interface, name, settings), mac_bytes(settings.mac)
                self._inputs[key] = each = old.get(key) or Input(settings, self._listener)
                interface.inputs.setdefault(address, {}).setdefault(settings.gocb_ref, []).append(each)
                interface.port.join([address])
                each.serve(name, feeders)
