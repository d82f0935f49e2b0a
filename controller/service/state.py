"""What is saved across a restart, and how it is squared with a scheme file that has changed since."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any, Literal, NamedTuple

from pydantic import TypeAdapter, ValidationError

from controller.core import Memory
from controller.service.load_off import LoadOff
from controller.settings.scheme import Scheme

UNREADABLE = (
    "the saved state is damaged or from a newer gridshed, so latches and blocks are lost; "
    "the daemon is in monitor mode until someone arms it"
)


class Recalled(NamedTuple):
    memory: Memory
    age_s: float
    armed: bool  # whether to come up so
    readable: bool = True
    load_off: LoadOff | None = None  # None unless the state held it


@dataclass(frozen=True, slots=True)
class _Saved:
    version: Literal[1]
    utc_s: float
    mode: str  # what the scheme file said
    memory: Memory
    points: dict[str, str] = field(default_factory=dict)
    load_off: LoadOff | None = None  # optional, so that an older gridshed still reads the state


def points_of(scheme: Scheme) -> dict[str, str]:
    """Where each feeder is tripped. That tells a renamed feeder from a new one."""
    return {
        f.name: f"{f.outstation}:{f.trip_index}" if f.outstation else f":{f.latch_index}"
        for f in scheme.feeders
        if f.outstation or f.latch_index is not None
    } | {
        f.name: f"{each.goose.publish.gocb_ref}:{f.goose.trip_index}"
        for each in scheme.substations
        for f in each.feeders
        if each.goose and f.goose
    }


def new_names(old: Mapping[str, str], new: Mapping[str, str]) -> dict[str, str]:
    """Between two `points_of`: for each old feeder whose point now has another name."""
    names = {point: name for name, point in new.items()}
    return {name: names[point] for name, point in old.items() if names.get(point, name) != name}


def to_state(
    memory: Memory, mode: str, utc_s: float, points: Mapping[str, str], load_off: LoadOff | None = None
) -> dict[str, Any]:
    plain = {field.name: getattr(memory, field.name) for field in fields(memory)}
    off = load_off and {
        "feeders": {name: vars(shedding) for name, shedding in load_off.feeders.items()},
        "unacknowledged": load_off.unacknowledged,
    }
    return {"version": 1, "utc_s": utc_s, "mode": mode, "memory": plain, "points": points, "load_off": off}


def to_holds(memory: Memory, mode: str, points: Mapping[str, str]) -> list[str]:
    """The orders that must outlast a restart even if the state cannot be saved."""
    blocks = [order for name in memory.blocked for order in _blocks(name, points)]
    return blocks if memory.armed else [*blocks, _disarm(mode)]


def recall(
    state: dict[str, Any] | None, is_held: Callable[[str], bool], scheme: Scheme, utc_s: float
) -> Recalled:
    """The saved state under today's names, and the holds on top of it."""
    points = points_of(scheme)
    memory, age_s, armed, readable, load_off = _read(state, scheme, points, utc_s)
    held = [f.name for f in scheme.feeders if any(map(is_held, _blocks(f.name, points)))]
    memory = replace(memory, blocked=[*dict.fromkeys(memory.blocked + held)])
    # Only an edit from monitor to armed overrules a disarm.
    disarmed = is_held(_disarm("armed")) or is_held(_disarm(scheme.settings.mode))
    return Recalled(memory, age_s, armed and not disarmed, readable, load_off)


def is_armed(was_armed: bool, old_mode: str, new_mode: str) -> bool:
    """An edit of ``mode`` overrules the operator. While it is unchanged, the operator's choice stands."""
    return was_armed if new_mode == old_mode else new_mode == "armed"


def _read(state: dict[str, Any] | None, scheme: Scheme, points: Mapping[str, str], utc_s: float) -> Recalled:
    mode = scheme.settings.mode
    if state is None:
        return Recalled(Memory(armed=False), math.inf, mode == "armed")
    try:
        saved = TypeAdapter(_Saved).validate_python(state)
    except ValidationError:
        return Recalled(Memory(armed=False), math.inf, armed=False, readable=False)
    # A name that is still in use may have been rewired rather than renamed, so a block covers both.
    moved, names = new_names(saved.points, points), {feeder.name for feeder in scheme.feeders}
    renamed = {old: new for old, new in moved.items() if old not in names}
    memory = saved.memory.renamed(renamed)
    if saved.load_off:
        saved.load_off.rename(renamed)
    memory = replace(memory, blocked=memory.blocked + [moved[n] for n in saved.memory.blocked if n in moved])
    return Recalled(
        memory, utc_s - saved.utc_s, is_armed(memory.armed, saved.mode, mode), load_off=saved.load_off
    )


def _blocks(name: str, points: Mapping[str, str]) -> list[str]:
    return [f"block feeder {name}", *([f"block point {points[name]}"] if name in points else [])]


def _disarm(mode: str) -> str:
    return f"disarm, while the file says {mode}"
