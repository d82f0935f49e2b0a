"""What is saved across a restart, and how the file's ``mode`` and the saved armed state are squared."""

from __future__ import annotations

from dataclasses import dataclass, fields
from typing import Any, Literal

from pydantic import TypeAdapter, ValidationError

from controller.core import Memory

UNREADABLE = (
    "the saved state is damaged or from a newer gridshed, so latches and blocks are lost; "
    "the daemon is in monitor mode until someone arms it"
)


@dataclass(frozen=True, slots=True)
class _Saved:
    version: Literal[1]
    utc_s: float
    mode: str  # what the scheme file said
    memory: Memory


def to_state(memory: Memory, mode: str, utc_s: float) -> dict[str, Any]:
    plain = {field.name: getattr(memory, field.name) for field in fields(memory)}
    return {"version": 1, "utc_s": utc_s, "mode": mode, "memory": plain}


def recall(state: dict[str, Any] | None, mode: str, utc_s: float) -> tuple[Memory, float, bool] | None:
    """The memory, its age, and whether to come up armed. None if the state cannot be read."""
    if state is None:
        return Memory(armed=False), float("inf"), mode == "armed"
    try:
        saved = TypeAdapter(_Saved).validate_python(state)
    except ValidationError:
        return None
    return saved.memory, utc_s - saved.utc_s, is_armed(saved.memory.armed, saved.mode, mode)


def is_armed(was_armed: bool, old_mode: str, new_mode: str) -> bool:
    """The later word wins: an edit of ``mode`` overrules the operator, and an unchanged one does not."""
    return was_armed if new_mode == old_mode else new_mode == "armed"
