"""The syntax of a PSS/E DYR file: fields apart by blanks or commas, and a slash after each record."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass

_QUOTES = "'\"\u2018\u2019\u201c\u201d"  # word processors curl them
_TOKEN = re.compile(rf"[{_QUOTES}][^{_QUOTES}]*[{_QUOTES}]|[/,]|[^\s,/{_QUOTES}]+|\S")
_COMMENT = re.compile(r"@!|[!#]")
_NUMBER = re.compile(r"([-+]?(?:\d+(?:\.\d*)?|\.\d+))(?:[EeDd]([-+]?\d+)|([-+]\d{3}))?", re.ASCII)


@dataclass(frozen=True, slots=True)
class Record:
    line: int  # where it starts
    fields: tuple[str, ...]  # without their quotes and padding; empty between two commas
    ended: bool = True


def records(text: str) -> Iterator[Record]:
    """Every record. The rest of a line after a slash, ``@!``, ``!`` or ``#`` is a comment."""
    fields: list[str] = []
    start, previous = 0, ""
    for number, line in enumerate(text.split("\n"), 1):
        if line.lstrip().startswith("//"):
            continue
        for match in _TOKEN.finditer(line):
            token = match[0]
            if _COMMENT.match(token):
                break
            if token == "/":
                if fields:
                    yield Record(start, tuple(fields))
                fields = []
                break
            if token != ",":
                start = start if fields else number
                fields.append(token[1:-1].strip() if token[0] in _QUOTES and len(token) > 1 else token)
            elif fields and previous == "," and line[: match.start()].strip():
                fields.append("")
            previous = token
    if fields:
        yield Record(start, tuple(fields), ended=False)


def number(field: str) -> float | None:
    """The value of a Fortran number, such as ``.5``, ``0.3E-01`` or ``1D3``."""
    match = _NUMBER.fullmatch(field)
    return float(f"{match[1]}e{match[2] or match[3] or 0}") if match else None
