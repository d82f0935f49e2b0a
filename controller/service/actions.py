"""What a person may ask of the daemon."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, Protocol

from pydantic import ValidationError

from controller.core import Core, Refused, Restoration, Trip
from controller.entries.arguments import Arguments, Block, LetGo, Restore, Shed
from controller.entries.records import Record
from controller.service.load_off import LoadOff
from controller.service.reloading import Reloader

__all__ = ["Refused", "carry_out"]


class Operable(Protocol):
    """As much of a daemon as an action needs."""

    restoration: Restoration
    reloader: Reloader | None

    @property
    def core(self) -> Core: ...

    @property
    def load_off(self) -> LoadOff: ...

    def act(self, records: Sequence[Record]) -> None: ...

    def alarm(self, kind: str, subject: str, why: str | None) -> None: ...


def carry_out(daemon: Operable, action: str, arguments: Mapping[str, object], now_s: float) -> dict[str, Any]:
    """The result, as JSON. Nothing has changed if it raises `Refused`."""
    try:
        return _carry_out(daemon, action, arguments, now_s)
    except ValidationError as error:
        first = error.errors()[0]
        place = ".".join(map(str, first["loc"])) or action
        raise Refused(f"{place}: {first['msg'].removeprefix('Value error, ')}") from None


def _carry_out(
    daemon: Operable, action: str, arguments: Mapping[str, object], now_s: float
) -> dict[str, Any]:
    core = daemon.core
    match action:
        case "arm" | "disarm":
            Arguments.model_validate(arguments)
            daemon.act(core.arm(action == "arm"))
            daemon.alarm("state", "", None)
            return {"armed": core.armed}
        case "reset":
            Arguments.model_validate(arguments)
            released = [name for name, feeder in core.feeders.items() if feeder.latched]
            daemon.act(core.reset() + daemon.restoration.reset())
            return {"released": released}
        case "acknowledge":
            Arguments.model_validate(arguments)
            if not daemon.load_off.unacknowledged:
                raise Refused("no shedding is waiting to be acknowledged")
            daemon.load_off.unacknowledged = False
            daemon.alarm("load_off", "", None)
            return {"feeders": list(daemon.load_off.off), "mw": daemon.load_off.mw}
        case "block":
            block = Block.model_validate(arguments)
            daemon.act(core.block(block.feeder, block.blocked))
            return block.model_dump()
        case "shed":
            shed = Shed.model_validate(arguments)
            daemon.act(records := core.shed_by_hand(shed.mw or shed.feeders or (), now_s))
            trips = [record for record in records if isinstance(record, Trip)]
            return {"feeders": [trip.feeder for trip in trips], "mw": sum(trip.mw for trip in trips)}
        case "restore":
            close = daemon.restoration.step(core, Restore.model_validate(arguments).feeder, now_s)
            daemon.act([close])
            return {"feeder": close.feeder, "mw": close.mw}
        case "let_go":
            name = LetGo.model_validate(arguments).feeder
            daemon.act(daemon.restoration.let_go(core, name, now_s))
            return {"feeder": name}
        case "reload":
            Arguments.model_validate(arguments)
            if daemon.reloader is None:
                raise Refused("this daemon was not started from files")
            daemon.reloader.ask()
            return {"reloading": True}
    raise Refused(f"there is no action {action!r}")
