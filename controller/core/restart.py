"""Handing the ledger from one core to the next: through a `Memory` after a restart, directly on a reload."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

from controller.core.messages.records import EventBegan
from controller.core.shedding.event import Event
from controller.core.shedding.feeders import BLOCKED, zone_loads
from controller.core.shedding.ledger import Ledger
from controller.core.shedding.life import recalled
from controller.core.shedding.memory import CREDIT_S, Memory, Restart

SAME_TROUBLE_S = 10.0


def remember(ledger: Ledger, picked_up: bool, unrecovered: list[str | None]) -> Memory:
    feeders, event, awaited, restart = ledger.feeders, ledger.event, ledger.awaited, ledger.restart
    latched = {name: feeder for name, feeder in feeders.items() if feeder.latched}
    closed_mw = {name: f.mw for name, f in feeders.items() if f.closed and not f.latched}
    if restart.crediting:  # what is not settled yet must survive another restart
        found = event.shed.keys() - latched.keys() - event.foreign
        closed_mw |= restart.closed_mw | {name: mw for name, (_, mw) in event.shed.items() if name in found}
    unconfirmed = [name for name, feeder in latched.items() if feeder.failed or name in awaited]
    return Memory(
        armed=ledger.armed,
        events=ledger.events,
        begun=event.begun,
        stirring=picked_up or (restart.crediting and restart.was_picked_up and bool(restart.closed_mw)),
        zone_load_mw=dict(event.zone_load_mw or zone_loads(feeders.values())),
        stirred=unrecovered,
        earlier_mw=[(zone, mw) for zone, mw in event.earlier_mw.items() if not isinstance(zone, frozenset)],
        shed=[name for name in latched if name in event.shed and name not in unconfirmed],
        closed_mw=closed_mw,
        latched_mw={name: feeder.tripped_mw for name, feeder in latched.items()},
        unconfirmed=unconfirmed,
        held_open=[name for name, feeder in latched.items() if feeder.held_open],
        blocked=[name for name, feeder in feeders.items() if feeder.blocked],
        turns={name: feeder.turn for name, feeder in feeders.items() if feeder.turn},
        foreign_mw={name: mw for name, (_, mw) in event.shed.items() if name in event.foreign},
    )


def resume(ledger: Ledger, memory: Memory, age_s: float, now_s: float) -> bool:
    """True if the memory is fresh enough for its event to go on."""
    feeders, fresh = ledger.feeders, abs(age_s) < CREDIT_S
    ledger.restart = Restart(
        {name for name, feeder in feeders.items() if not feeder.settings.protected},
        now_s + ledger.settings.supervision.reconcile_s,
        now_s + CREDIT_S - abs(age_s),
        dict(memory.closed_mw),
        memory.armed,
        memory.begun or memory.stirring,
        fresh,
    )
    ledger.events, ledger.seen_s = memory.events, now_s - abs(age_s)
    _recall_feeders(ledger, memory)
    if fresh:
        ledger.event = event = _recall_event(ledger, memory)
        if abs(age_s) > SAME_TROUBLE_S:
            # What was well when last seen and is low now has met something new.
            for zone in {None, *event.zone_load_mw} - set(memory.stirred):
                event.earlier_mw[zone] = event.shed_mw(zone)
        if event.begun:
            ledger.outbox.add(EventBegan(ledger.outbox.time_s, event.load_mw(), resumed=True))
        if ledger.restart.was_picked_up:
            event.switched_s = ledger.clock_s  # the model watches for what it has missed
    return fresh


def carry_over(old: Ledger, new: Ledger) -> None:
    """Put the new feeders in the state of their namesakes, and give them their alarms."""
    was = old.feeders
    new.events, new.restart, new.seen_s = old.events, old.restart, old.seen_s
    new.feeders = feeders = {n: replace(was.get(n, f), settings=f.settings) for n, f in new.feeders.items()}
    remeasured = {n for n, f in feeders.items() if n in was and f.settings.live_mw != was[n].settings.live_mw}
    for name in remeasured:
        feeders[name].live_mw = None
    for feeder in feeders.values():
        feeder.inoperable = None  # its outstation may be another now, and tells it again
    for alarm in old.outbox.alarms.values():
        about_load = alarm.kind == "feeder_load" and alarm.subject not in remeasured
        if alarm.subject in feeders and (about_load or alarm.kind in ("blocked", "trip", "breaker")):
            new.outbox.alarm(alarm.kind, alarm.subject, alarm.why)
    new.event = Event()
    if new.restart.crediting:
        shed = {name: shed for name, shed in old.event.shed.items() if name in feeders}
        new.event = Event(old.event.zone_load_mw, shed=shed, foreign=old.event.foreign & shed.keys())


def _recall_event(ledger: Ledger, memory: Memory) -> Event:
    feeders = ledger.feeders

    def account(names: Iterable[str]) -> dict[str, tuple[str, float]]:
        known = (feeders[name] for name in names if name in feeders)
        return {
            (name := f.settings.name): (f.settings.zone, memory.foreign_mw.get(name, f.tripped_mw))
            for f in known
        }

    return Event(
        dict(memory.zone_load_mw),
        memory.begun,
        shed=account([*memory.shed, *memory.foreign_mw]),
        earlier_mw=dict(memory.earlier_mw),
        foreign=memory.foreign_mw.keys() & feeders.keys(),
        doubted=account(
            n for n in memory.unconfirmed if memory.begun and memory.turns.get(n) == memory.events
        ),
    )


def _recall_feeders(ledger: Ledger, memory: Memory) -> None:
    """An unconfirmed trip counts as failed, until its breaker says which way it went."""
    blocked, unconfirmed, held_open = set(memory.blocked), set(memory.unconfirmed), set(memory.held_open)
    outbox = ledger.outbox
    for name, feeder in ledger.feeders.items():
        feeder.turn, feeder.blocked = memory.turns.get(name, 0), name in blocked
        outbox.alarm("blocked", name, BLOCKED if feeder.blocked else None)
        if name in memory.latched_mw:
            feeder.life = recalled(latched=True, failed=name in unconfirmed, held_open=name in held_open)
            feeder.tripped_mw = memory.latched_mw[name]
            outbox.alarm("trip", name, "it was not confirmed before the restart" if feeder.failed else None)
