"""DNP3 master and outstation behind a small typed interface. It knows nothing of settings or the core."""

from importlib import import_module
from typing import TYPE_CHECKING

from controller.dnp3.lines import Line, Serial, Tcp, Tls, line_for
from controller.dnp3.records import Command, ControlCode, Outcome, Point, PointKind, Remote, Reply, Timing

if TYPE_CHECKING:
    from controller.dnp3.certificates import check_files
    from controller.dnp3.master import Master, Session
    from controller.dnp3.outstation import OutstationServer, PointTable
else:
    _HOMES = {
        "check_files": "certificates",
        "Master": "master",
        "Session": "master",
        "OutstationServer": "outstation",
        "PointTable": "outstation",
    }

    def __getattr__(name: str) -> object:
        """Load the protocol and TLS on first use: most commands need only the records."""
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


__all__ = [
    "Command",
    "ControlCode",
    "Line",
    "Master",
    "Outcome",
    "OutstationServer",
    "Point",
    "PointKind",
    "PointTable",
    "Remote",
    "Reply",
    "Serial",
    "Session",
    "Tcp",
    "Timing",
    "Tls",
    "check_files",
    "line_for",
]
