"""The decision, with no socket, clock, thread or file. The daemon, `replay` and `evaluate` all run it.

Make a `Core` from a scheme, tell it each breaker's status, and give it one `Frame` for each instant.
"""

from controller.core.core import Core
from controller.core.messages.inputs import Current, Frame, Reading, Reply
from controller.core.messages.records import (
    Alarm,
    Close,
    Confirmed,
    Decision,
    EventBegan,
    EventEnded,
    FoundOpen,
    Record,
    Refused,
    Restored,
    Trip,
    TripFailed,
)
from controller.core.restoration import Restoration
from controller.core.shedding.memory import Memory

__all__ = [
    "Alarm",
    "Close",
    "Confirmed",
    "Core",
    "Current",
    "Decision",
    "EventBegan",
    "EventEnded",
    "FoundOpen",
    "Frame",
    "Memory",
    "Reading",
    "Record",
    "Refused",
    "Reply",
    "Restoration",
    "Restored",
    "Trip",
    "TripFailed",
]
