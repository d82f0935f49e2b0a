"""Where the members of a pair find each other, and how each lays its own settings over the shared ones."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TypeVar

from controller.settings.schema import Member, SchemeFile, Section

Part = TypeVar("Part", bound=Section)


@dataclass(frozen=True, slots=True)
class Address:
    """A member's API, as its partner reaches it."""

    member: str
    url: str
    ca: str | None


def address_of(settings: SchemeFile, name: str) -> Address:
    """``settings`` are as the file says, with no member's own laid over them."""
    member: Member = getattr(settings.pair, name)
    api = overlaid(settings.api or member.api, member.api)
    url = member.url or f"{'https' if api.cert else 'http'}://{api.listen}"
    return Address(name, url.strip().rstrip("/"), member.ca)


def overlaid(shared: Part, own: Section | None) -> Part:
    """``shared``, with the keys that ``own`` states."""
    stated = {key: getattr(own, key) for key in own.model_fields_set} if own else {}
    return shared.model_copy(update={key: value for key, value in stated.items() if value is not None})
