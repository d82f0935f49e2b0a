"""What an association has to tell. Each but `Replied` is a change."""

from __future__ import annotations

from typing import NamedTuple

from controller.dnp3.records import Command, Point, Reply

Value = bool | float | None  # None is unknown


class LinkChanged(NamedTuple):
    up: bool


class PointChanged(NamedTuple):
    point: Point
    value: Value


class Replied(NamedTuple):
    command: Command
    reply: Reply


class Inoperable(NamedTuple):
    """The outstation says that controls may not work. Without a reason, it no longer does."""

    why: str | None


class Unread(NamedTuple):
    """Its answers leave out inputs, or cannot be read. Without a reason, that is over."""

    why: str | None


Event = LinkChanged | PointChanged | Replied | Inoperable | Unread
