"""The entries of settings files as the checks see them: plain data that knows its place."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass
from typing import Any

from userfiles.yaml_model import Document
from userfiles.yaml_tree import Keys


@dataclass(frozen=True, eq=False)
class Entry:
    document: Document[Any]
    keys: Keys
    data: dict[str, Any]

    def __getitem__(self, key: str) -> Any:
        return self.data.get(key)

    def has(self, key: str) -> bool:
        """Whether the key was given a value, good or bad."""
        if self[key] is not None or key not in self.data:
            return key in self.data
        return self.document.value is None  # where validation failed, None may stand for a bad value

    def part(self, key: str) -> Entry | None:
        """A section within it. It goes by its owner's name."""
        data = self[key]
        return (
            None if data is None else Entry(self.document, (*self.keys, key), {"name": self["name"]} | data)
        )

    def report(self, key: str, message: str) -> None:
        self.document.report((*self.keys, key), message)

    def place(self, key: str) -> str:
        return self.document.place((*self.keys, key))


def entries_of(documents: Iterable[Document[Any]], section: str) -> list[Entry]:
    return [
        Entry(document, (section, index), data)
        for document in documents
        for index, data in enumerate((document.data or {}).get(section) or ())
        if data is not None
    ]


def unique(
    entries: Iterable[Entry], key: str, what: str, scope: Callable[[Entry], tuple[Hashable, ...]]
) -> None:
    seen: dict[Hashable, Entry] = {}
    for entry in entries:
        if entry[key] is not None:
            first = seen.setdefault((*scope(entry), entry[key]), entry)
            if first is not entry:
                user = f" by {first['name']!r}" if key != "name" and first["name"] else ""
                entry.report(key, f"duplicate {what} {entry[key]!r}; also used{user} at {first.place(key)}")
