"""What is saved across a restart, and how it is squared with a scheme file that has changed since."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any, Literal

from pydantic import TypeAdapter, ValidationError

from controller.core import Core, Memory
from controller.settings.schema import Feeder
from controller.settings.scheme import Scheme

UNREADABLE = (
    "the saved state is damaged or from a newer gridshed, so latches and blocks are lost; "
    "the daemon is in monitor mode until someone arms it"
)

Point = tuple[str | None, int | None]


@dataclass(frozen=True, slots=True)
class _Saved:
    version: Literal[1]
    utc_s: float
    mode: str  # what the scheme file said
    memory: Memory
    points: dict[str, Point] = field(default_factory=dict)  # of the blocked and latched feeders


def to_state(memory: Memory, mode: str, utc_s: float, points: Mapping[str, Point]) -> dict[str, Any]:
    plain = {field.name: getattr(memory, field.name) for field in fields(memory)}
    return {"version": 1, "utc_s": utc_s, "mode": mode, "memory": plain, "points": points}


def to_holds(memory: Memory, mode: str) -> list[str]:
    """The orders that must outlast a restart even if the state cannot be saved."""
    return [*map(_blocked, memory.blocked), *([] if memory.armed else [_disarmed(mode)])]


def recall(
    state: dict[str, Any] | None, is_held: Callable[[str], bool], scheme: Scheme, utc_s: float
) -> tuple[Memory, float, bool] | None:
    """The memory, its age, and whether to come up armed. None if the state cannot be read."""
    mode = scheme.settings.mode
    memory, age_s, armed = Memory(armed=False), math.inf, mode == "armed"
    if state is not None:
        try:
            saved = TypeAdapter(_Saved).validate_python(state)
        except ValidationError:
            return None
        memory, age_s = saved.memory.renamed(new_names(saved.points, scheme)), utc_s - saved.utc_s
        armed = is_armed(memory.armed, saved.mode, mode)
    held = [feeder.name for feeder in scheme.feeders if is_held(_blocked(feeder.name))]
    memory = replace(memory, blocked=[*dict.fromkeys(memory.blocked + held)])
    return memory, age_s, armed and not is_held(_disarmed(mode))


def is_armed(was_armed: bool, old_mode: str, new_mode: str) -> bool:
    """The later word wins: an edit of ``mode`` overrules the operator, and an unchanged one does not."""
    return was_armed if new_mode == old_mode else new_mode == "armed"


def held_points(core: Core) -> dict[str, Point]:
    return {name: _point(f.settings) for name, f in core.feeders.items() if f.blocked or f.latched}


def new_names(points: Mapping[str, Point], scheme: Scheme) -> dict[str, str]:
    """Of the feeders that the scheme trips by the same point, but knows by another name."""
    names = {feeder.name for feeder in scheme.feeders}
    by_point = {_point(feeder): feeder.name for feeder in scheme.feeders}
    return {
        name: by_point[point] for name, point in points.items() if name not in names and point in by_point
    }


def _point(feeder: Feeder) -> Point:
    return feeder.outstation, feeder.trip_index if feeder.outstation else feeder.latch_index


def _blocked(name: str) -> str:
    return f"blocked {name}"


def _disarmed(mode: str) -> str:
    """With the file's mode, so that an edit of it overrules this order as it does a saved one."""
    return f"disarmed while the file said {mode}"
