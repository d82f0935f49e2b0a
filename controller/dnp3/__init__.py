"""DNP3 master and outstation behind a small typed interface. It knows nothing of settings or the core."""

from controller.dnp3.master import Master, Session
from controller.dnp3.outstation import OutstationServer, PointTable
from controller.dnp3.records import (
    ControlCode,
    Outcome,
    Point,
    PointKind,
    Remote,
    Reply,
    Tcp,
    Timing,
)

__all__ = [
    "ControlCode",
    "Master",
    "Outcome",
    "OutstationServer",
    "Point",
    "PointKind",
    "PointTable",
    "Remote",
    "Reply",
    "Session",
    "Tcp",
    "Timing",
]
