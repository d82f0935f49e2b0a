"""YAML text to a tree in which every value knows its line and is still the text that was typed."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace

from ruamel.yaml import YAML, events
from ruamel.yaml.error import MarkedYAMLError
from ruamel.yaml.reader import ReaderError

MAX_DEPTH = 20
MAX_VALUES = 100_000  # counted with aliases expanded

Keys = tuple[str | int, ...]
Mistake = tuple[int, Keys, str]  # line, place, cause


@dataclass(frozen=True)
class Node:
    value: str | list[Node] | dict[str, Node] | None
    line: int  # of its key, where it has one
    size: int = 1
    depth: int = 0


class _Unreadable(Exception):
    """Carries the line and the cause."""


def parse(text: str) -> tuple[Node | None, list[Mistake]]:
    """The document and its mistakes. There is no tree if the text cannot be understood."""
    # Pasted text brings no-break spaces. A tab is ambiguous only as indentation.
    lines = [line.rstrip() for line in re.sub("[\xa0\u202f]", " ", text).split("\n")]
    tabs: list[Mistake] = [
        (number, (), "a tab indents this line; YAML needs spaces")
        for number, line in enumerate(lines, 1)
        if re.match(r" *\t\s*[^#\s]", line)
    ]
    if tabs:
        return None, tabs
    text = "\n".join(lines).replace("\t", " ")
    builder = _Builder(YAML(typ="safe", pure=True).parse(text))
    try:
        return builder.document(), builder.mistakes
    except _Unreadable as error:
        line, cause = error.args
    except MarkedYAMLError as error:
        line, cause = error.problem_mark.line + 1, f"not valid YAML: {error.problem}"
        if error.context and error.context_mark:
            cause += f" ({error.context} on line {error.context_mark.line + 1})"
            if "alias" in error.context:
                cause += "; put text that begins with * in quotes"
    except ReaderError as error:
        line = text.count("\n", 0, error.position) + 1
        cause = f"the control character U+{error.character:04X} is not allowed"
    except (AssertionError, ValueError, OverflowError):  # an unknown %YAML version, an impossible \U escape
        line, cause = builder.line, "not valid YAML from here on"
    return None, [*builder.mistakes, (line, (), cause)]


class _Builder:
    """Works on parser events, so that the limits apply before anything large is built."""

    def __init__(self, stream: Iterator[events.Event]) -> None:
        self._stream = stream
        self._anchors: dict[str, Node] = {}
        self._values = 0
        self.line = 1
        self.mistakes: list[Mistake] = []

    def document(self) -> Node:
        root = Node(None, 1)
        for event in self._stream:
            if isinstance(event, events.DocumentStartEvent):
                node = self._node(next(self._stream), ())
                if node.value is not None:
                    if root.value is not None:
                        raise _Unreadable(node.line, "a second document begins here; a file holds one")
                    root = node
        return root

    def _node(self, event: events.Event, keys: Keys) -> Node:
        assert isinstance(event, events.NodeEvent)
        line = self.line = event.start_mark.line + 1
        if isinstance(event, events.AliasEvent):
            if (node := self._anchors.get(event.anchor)) is None:
                cause = f"*{event.anchor} names no anchor; put text that begins with * in quotes"
                raise _Unreadable(line, cause)
            self._admit(node.size, len(keys) + node.depth)
            return replace(node, line=line)
        before = self._values
        self._admit(1, len(keys))
        if isinstance(event, events.ScalarEvent):
            node = Node(self._scalar(event, keys), line)
        else:
            value = self._list(keys) if isinstance(event, events.SequenceStartEvent) else self._mapping(keys)
            children = value if isinstance(value, list) else value.values()
            node = Node(value, line, self._values - before, 1 + max((c.depth for c in children), default=0))
        if event.anchor:
            self._anchors[event.anchor] = node
        return node

    def _admit(self, size: int, depth: int) -> None:
        self._values += size
        if depth > MAX_DEPTH:
            raise _Unreadable(self.line, f"nested deeper than the limit of {MAX_DEPTH} levels")
        if self._values > MAX_VALUES:
            raise _Unreadable(self.line, f"more than the limit of {MAX_VALUES:,} values, aliases included")

    def _scalar(self, event: events.ScalarEvent, keys: Keys) -> str | None:
        text: str = event.value
        if event.tag and not str(event.tag).startswith("tag:yaml.org,2002:"):
            self.mistakes.append(
                (self.line, keys, "tags are not read; put text that begins with ! in quotes")
            )
        if event.style:
            return text
        if re.fullmatch("[“„‘].*[”“’]", text):
            self.mistakes.append((self.line, keys, 'curly quotes are not quotes in YAML; use "'))
            return text[1:-1]
        return None if text in ("", "~", "null", "Null", "NULL") else text

    def _list(self, keys: Keys) -> list[Node]:
        items: list[Node] = []
        while not isinstance(event := next(self._stream), events.SequenceEndEvent):
            items.append(self._node(event, (*keys, len(items))))
        return items

    def _mapping(self, keys: Keys) -> dict[str, Node]:
        own: dict[str, Node] = {}
        merged: dict[str, Node] = {}
        while not isinstance(event := next(self._stream), events.MappingEndEvent):
            line = event.start_mark.line + 1
            if not isinstance(event, events.ScalarEvent):
                raise _Unreadable(line, "a key must be plain text")
            key = event.value
            node = replace(self._node(next(self._stream), (*keys, key)), line=line)
            if key == "<<":
                for source in node.value if isinstance(node.value, list) else [node]:
                    if not isinstance(source.value, dict):
                        raise _Unreadable(line, "<< can only merge keys with their values")
                    merged = source.value | merged
            elif key in own:
                self.mistakes.append((line, (*keys, key), f"duplicate key; first on line {own[key].line}"))
            else:
                own[key] = node
        return merged | own
