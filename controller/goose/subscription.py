"""Whether a publisher is to be believed, and what its members say. Time comes in as an argument."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

from controller.goose.codec import Message
from controller.goose.values import Bits, Value

GRACE_S = 0.1  # past the time allowed to live, which in a burst is less than our own delays
LONGEST_S = 60.0  # whatever a frame allows
SILENT = "it has fallen silent"

_QUALITY_BITS = range(13, 17)  # some publishers fill the second byte
_VALIDITY = {"01": "invalid", "10": "invalid", "11": "questionable"}
_FLAGS = {10: "substituted", 11: "test", 12: "blocked by an operator"}
_POSITIONS: dict[str, bool | str] = {
    "01": False,
    "10": True,
    "00": "its position is intermediate",
    "11": "its position is faulty",
}


class Subscription:
    """``values`` is None unless they can be believed now, and then ``why`` says why, once there is news."""

    def __init__(self, appid: int | None = None, conf_rev: int | None = None) -> None:
        self.values: tuple[Value, ...] | None = None
        self.why: str | None = None
        self._appid, self._conf_rev = appid, conf_rev
        self._latest: Message | None = None
        self._expires_s = math.inf

    def hear(self, message: Message, came_s: float, now_s: float) -> bool:
        """Take a message of this control block, however old. True if ``values`` or ``why`` changed."""
        expires_s = came_s + min(message.time_allowed_ms / 1000, LONGEST_S) + GRACE_S
        if now_s >= expires_s:
            return False
        why = self._objection(message)
        if (latest := self._latest) and now_s < self._expires_s and not why:
            if self.why and message.source != latest.source:
                return False  # a test set is still sending beside the relay
            if not self.why and message.st_num < latest.st_num and message.time.utc_s < latest.time.utc_s:
                return False  # overtaken; after a restart, the time would be newer
        if not why:
            self._conf_rev = message.block.conf_rev
        self._latest, self._expires_s = message, expires_s
        return self._become(None if why else message.values, why)

    def expire(self, now_s: float) -> bool:
        return now_s >= self._expires_s and self.lose(SILENT)

    def lose(self, why: str) -> bool:
        self._latest, self._expires_s = None, math.inf
        return self._become(None, why)

    def _become(self, values: tuple[Value, ...] | None, why: str | None) -> bool:
        same = why == self.why and (values is self.values or repr(values) == repr(self.values))  # 1 == True
        self.values, self.why = values, why
        return not same

    def _objection(self, message: Message) -> str | None:
        block = message.block
        if message.simulated:
            return "its frames are marked as test or simulated"
        if message.needs_commissioning:
            return "it says that it needs commissioning"
        if self._appid not in (None, block.appid):
            return f"its APPID is 0x{block.appid:04X}, not 0x{self._appid:04X}"
        if self._conf_rev not in (None, block.conf_rev):
            return (
                f"its revision is {block.conf_rev}, not {self._conf_rev}; "
                "check the indexes against its data set, and then set conf_rev"
            )
        return None


def position(values: Sequence[Value], index: int, *, quality_first: bool = False) -> bool | str:
    """Whether a boolean or double-bit member is on. A string says why that is unknown."""
    if why := _doubt(values, index, quality_first):
        return why
    member = values[index]
    for part in member if isinstance(member, tuple) else (member,):
        if isinstance(part, bool):
            return part
        if isinstance(part, Bits) and part.digits in _POSITIONS:
            return _POSITIONS[part.digits]
    return f"member {index} is neither a boolean nor a double-bit position"


def measurand(values: Sequence[Value], index: int, *, quality_first: bool = False) -> float | str:
    """A member's number, or the first in a structure. A string says why there is none."""
    if why := _doubt(values, index, quality_first):
        return why
    number = next(_leaves(values[index]), None)
    if isinstance(number, bool) or not isinstance(number, int | float) or not math.isfinite(number):
        return f"member {index} is not a number"
    return float(number)


def _leaves(value: Value) -> Iterator[Value]:
    if isinstance(value, tuple):
        for part in value:
            yield from _leaves(part)
    else:
        yield value


def _doubt(values: Sequence[Value], index: int, quality_first: bool) -> str | None:
    """A member's quality is within it, or else beside it. One that has none is believed."""
    if index >= len(values):
        return f"the data set has {len(values)} members, so none has index {index}"
    at = index - 1 if quality_first else index + 1
    for each in (*_leaves(values[index]), *values[max(at, 0) : at + 1]):
        if isinstance(each, Bits) and len(each.digits) in _QUALITY_BITS:
            flags = (flag for bit, flag in _FLAGS.items() if each.digits[bit] == "1")
            faults = ", ".join(filter(None, (_VALIDITY.get(each.digits[:2]), *flags)))
            return f"the quality of member {index} is {faults}" if faults else None
    return None
