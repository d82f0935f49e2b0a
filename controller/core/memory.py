"""What a core must know of the one before it, after a restart or a reload."""

from __future__ import annotations

import math
from collections.abc import Container, Iterable, Mapping
from dataclasses import dataclass, field, replace

from controller.core.event import Event
from controller.core.feeders import BLOCKED, FeederState
from controller.core.outbox import Outbox
from controller.core.records import Alarm

Feeders = Mapping[str, FeederState]

CREDIT_S = 120.0  # unseen for longer, an event is taken to be over, and what it shed earns no credit


@dataclass(frozen=True, slots=True)
class Memory:
    """Feeders go by name. Those that the scheme no longer has are ignored."""

    armed: bool
    events: int = 0
    begun: bool = False  # an event was under way
    stirring: bool = False  # a delay or a look was running, so a trip may have followed unrecorded
    zone_load_mw: dict[str, float] = field(default_factory=dict)  # before the event
    stirred: list[str | None] = field(default_factory=list)  # the stages' ladders, by zone
    earlier_mw: list[tuple[str | None, float]] = field(default_factory=list)
    shed: list[str] = field(default_factory=list)  # in this event, and confirmed
    closed_mw: dict[str, float] = field(default_factory=dict)
    latched_mw: dict[str, float] = field(default_factory=dict)
    unconfirmed: list[str] = field(default_factory=list)
    held_open: list[str] = field(default_factory=list)
    blocked: list[str] = field(default_factory=list)
    turns: dict[str, int] = field(default_factory=dict)


@dataclass(slots=True)
class Restart:
    """The account that is still to be settled with the breakers."""

    unheard: set[str] = field(default_factory=set)  # nothing is shed until these have a status,
    hold_until_s: float = -math.inf  # or until then
    credit_until_s: float = -math.inf  # the grid must be seen by then, for the old event to go on
    closed_mw: dict[str, float] = field(default_factory=dict)  # closed when last seen, and not heard since
    was_armed: bool = False
    was_stirring: bool = False
    crediting: bool = False  # whatever is found open counts towards the present event


def remember(
    memory: Memory, feeders: Feeders, event: Event, awaited: Container[str], restart: Restart
) -> Memory:
    """Add the feeders' part."""
    latched = {name: feeder for name, feeder in feeders.items() if feeder.latched}
    closed_mw = {name: f.mw for name, f in feeders.items() if f.closed and not f.latched}
    if restart.crediting:  # what is not settled yet must survive another restart
        closed_mw |= restart.closed_mw | {n: mw for n, (_, mw) in event.shed.items() if n not in latched}
    return replace(
        memory,
        stirring=memory.stirring or (restart.crediting and restart.was_stirring and bool(restart.closed_mw)),
        earlier_mw=list(event.earlier_mw.items()),
        shed=[name for name in latched if name in event.shed and name not in awaited],
        closed_mw=closed_mw,
        latched_mw={name: feeder.tripped_mw for name, feeder in latched.items()},
        unconfirmed=[name for name, feeder in latched.items() if feeder.failed or name in awaited],
        held_open=[name for name, feeder in latched.items() if feeder.held_open],
        blocked=[name for name, feeder in feeders.items() if feeder.blocked],
        turns={name: feeder.turn for name, feeder in feeders.items() if feeder.turn},
    )


def recall(memory: Memory, feeders: Feeders, outbox: Outbox) -> None:
    """An unconfirmed trip counts as failed, until its breaker says which way it went."""
    blocked, unconfirmed, held_open = set(memory.blocked), set(memory.unconfirmed), set(memory.held_open)
    for name, feeder in feeders.items():
        feeder.turn, feeder.blocked = memory.turns.get(name, 0), name in blocked
        outbox.alarm("blocked", name, BLOCKED if feeder.blocked else None)
        if name in memory.latched_mw:
            feeder.latched, feeder.tripped_mw = True, memory.latched_mw[name]
            feeder.failed, feeder.held_open = name in unconfirmed, name in held_open
            outbox.alarm("trip", name, "it was not confirmed before the restart" if feeder.failed else None)


def event_of(memory: Memory, feeders: Feeders) -> Event:
    off = (feeders[name] for name in memory.shed if name in feeders)
    shed = {feeder.settings.name: (feeder.settings.zone, feeder.tripped_mw) for feeder in off}
    return Event(dict(memory.zone_load_mw), memory.begun, shed=shed, earlier_mw=dict(memory.earlier_mw))


def carry_over(old: Feeders, alarms: Iterable[Alarm], new: Feeders, outbox: Outbox) -> Feeders:
    """The new feeders in the state of their namesakes, and with their alarms."""
    feeders = {name: replace(old.get(name, each), settings=each.settings) for name, each in new.items()}
    remeasured = {n for n, f in feeders.items() if n in old and f.settings.live_mw != old[n].settings.live_mw}
    for name in remeasured:
        feeders[name].live_mw = None
    for alarm in alarms:
        about_load = alarm.kind == "feeder_load" and alarm.subject not in remeasured
        if alarm.subject in feeders and (about_load or alarm.kind in ("blocked", "trip", "breaker")):
            outbox.alarm(alarm.kind, alarm.subject, alarm.why)
    return feeders
