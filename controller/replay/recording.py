"""What every reader gives."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field

from controller.core import Frame
from controller.journal.record import EventRecord
from userfiles.table_times import Clock


@dataclass(frozen=True, slots=True)
class Recording:
    frames: Iterable[Frame]  # to be read once
    clock: Clock
    notes: list[str]  # what was taken for what, for the user to check
    event: EventRecord | None = None  # if the journal exported it
    warnings: list[str] = field(default_factory=list)  # complete once the frames have been read
