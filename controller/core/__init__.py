"""The decision, with no socket, clock, thread or file. The daemon, `replay` and `evaluate` all run it.

Make a `Core` from a scheme, tell it each breaker's status, and give it one `Frame` for each instant.
"""

from controller.core.core import Core
from controller.core.inputs import Frame, Reading, Reply
from controller.core.records import (
    Alarm,
    Confirmed,
    Decision,
    EventBegan,
    EventEnded,
    Record,
    Trip,
    TripFailed,
)

__all__ = [
    "Alarm",
    "Confirmed",
    "Core",
    "Decision",
    "EventBegan",
    "EventEnded",
    "Frame",
    "Reading",
    "Record",
    "Reply",
    "Trip",
    "TripFailed",
]
