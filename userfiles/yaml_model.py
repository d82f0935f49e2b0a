"""A YAML file to any pydantic model, with every problem at once, each with its file, line and key.

The model decides what a value is, not YAML's guess: ``007``, ``1.10`` and ``NO`` stay text where
text is wanted, and ``true`` is no number.
"""

from __future__ import annotations

import difflib
import hashlib
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from types import NoneType
from typing import Any, Generic, Protocol, TypeVar, get_args, get_origin

from pydantic import BaseModel, ValidationError

from userfiles.errors import InputError
from userfiles.model_shape import child_of, fields_of, options_of
from userfiles.text import read_text
from userfiles.yaml_tree import Keys, Node, parse

MAX_MB = 1
MAX_SHOWN = 200

M = TypeVar("M", bound=BaseModel)


@dataclass(frozen=True)
class Problem:
    file: str
    line: int | None
    key: str  # such as feeders[2].mw; empty for the file as a whole
    message: str

    def __str__(self) -> str:
        return str(InputError.at(self.file, self.line, ": ".join(filter(None, (self.key, self.message)))))


class Problems(InputError):
    """Everything that is wrong with some files, one line each, in the order of reading."""

    def __init__(self, problems: Iterable[Problem]) -> None:
        unique = dict.fromkeys(problems)
        files = {file: rank for rank, file in enumerate(dict.fromkeys(p.file for p in unique))}
        self.problems = tuple(sorted(unique, key=lambda p: (files[p.file], p.line or 0)))
        super().__init__(self.problems)

    def __str__(self) -> str:
        lines = [str(problem) for problem in self.problems[:MAX_SHOWN]]
        if (more := len(self.problems) - MAX_SHOWN) > 0:
            lines.append(f"and {more} more")
        return "\n".join(lines)


class Included(Protocol):
    """Another file, which holds the entries of one of a document's lists."""

    @property
    def path(self) -> Path: ...

    def problem(self, keys: Keys, message: str) -> Problem:
        """``keys`` begin with the entry's index."""


@dataclass
class Document(Generic[M]):
    """A file as far as it could be read. Further checks add to its problems through ``report``."""

    path: Path
    value: M | None = None  # None if the file does not fit the model
    data: dict[str, Any] | None = None  # with None for each bad value, so checks can go on with the rest
    digest: str = ""  # SHA-256 of the text
    problems: list[Problem] = field(default_factory=list)
    root: Node | None = None
    included: dict[str | int, Included] = field(default_factory=dict)  # by the list's key

    def line(self, keys: Keys) -> int | None:
        """The line of a key or, where it is absent, of the entry that should hold it."""
        return _descend(self.root, keys)[0].line if self.root else None

    def place(self, keys: Keys) -> str:
        """As in ``north.yaml:9``."""
        source = self.included.get(keys[0]) if len(keys) > 1 else None
        return f"{(source or self).path.name}:{self.line(keys)}"

    def report(self, keys: Keys, message: str, line: int | None = None) -> None:
        if len(keys) > 1 and (source := self.included.get(keys[0])):
            self.problems.append(source.problem(keys[1:], message))
            return
        key = "".join(f"[{k}]" if isinstance(k, int) else f".{_short(k)}" for k in keys).removeprefix(".")
        self.problems.append(Problem(str(self.path), line or self.line(keys), key, message))

    def require(self) -> M:
        """The value, unless there is any problem."""
        if self.problems or self.value is None:
            raise Problems(self.problems)
        return self.value


def read_yaml(
    path: Path, model: type[M], include: Callable[[Document[M]], bool] | None = None
) -> Document[M]:
    """Read and validate a file. Whatever is wrong with it is in the result's ``problems``.

    ``include`` may first put other files' content into the document's ``root``. If it fails, reading ends.
    """
    document: Document[M] = Document(path)
    try:
        text = read_text(path, MAX_MB, legacy="cp1252", western=True)
    except InputError as error:
        document.problems.append(problem_of(path, error))
        return document
    document.digest = hashlib.sha256(text.encode()).hexdigest()
    root, mistakes = parse(text)
    document.root = root
    for line, keys, cause in mistakes:
        document.report(keys, cause, line)
    if root is None:
        return document
    if not isinstance(root.value, dict):
        document.report((), "is empty" if root.value is None else "must hold lines of the form `key: value`")
        return document
    if newer := _newer_version(_typed(root, model), model):
        document.report(("version",), newer)  # alone: the other keys may mean something else by now
        return document
    if include and not include(document):
        return document
    data = _typed(root, model)
    try:
        document.value = model.model_validate(data)
    except ValidationError as error:
        _report_all(document, root, data, model, error.errors())
    document.data = data
    return document


def problem_of(path: Path, error: InputError) -> Problem:
    """An error from ``InputError.at`` as one problem among others."""
    place = re.match(rf"{re.escape(str(path))}(?::(\d+))?: ", str(error))
    line = int(place[1]) if place and place[1] else None
    return Problem(str(path), line, "", str(error)[place.end() if place else 0 :])


def suggestion(word: str, known: Iterable[str]) -> str:
    """``; did you mean 'x'?``, or nothing where no known word is close."""
    lowered = {name.lower(): name for name in known}
    close = difflib.get_close_matches(word[:80].lower(), lowered, n=1)
    return f"; did you mean {lowered[close[0]]!r}?" if close else ""


def _typed(node: Node, annotation: Any) -> Any:
    """Plain data in which text has become a number only where the model takes one."""
    value = node.value
    if isinstance(value, dict):
        return {key: _typed(child, child_of(annotation, key)) for key, child in value.items()}
    if isinstance(value, list):
        return [_typed(child, child_of(annotation, index)) for index, child in enumerate(value)]
    options = options_of(annotation)
    if value is None:
        # A heading whose entries are all commented out.
        if NoneType in options:
            return None
        if any(get_origin(option) in (tuple, list) for option in options):
            return []
        return {} if fields_of(annotation) or get_origin(options[0]) in (dict, Mapping) else None
    if int in options or float in options:
        if re.fullmatch(r"[-+]?[0-9]{1,18}(\.0*)?", value):
            return int(value.partition(".")[0])
        if re.fullmatch(r"0[xX][0-9a-fA-F]{1,8}", value):
            return int(value, 16)
        if float in options and re.fullmatch(r"[-+]?([0-9]+(\.[0-9]*)?|\.[0-9]+)([eE][-+]?[0-9]+)?", value):
            return float(value)
    return value


def _newer_version(data: dict[str, Any], model: type[BaseModel]) -> str | None:
    known, version = get_args(fields_of(model).get("version")), data.get("version")
    if known and isinstance(version, int) and version > max(known):
        return f"version {version} is newer than this program reads (up to {max(known)}); upgrade gridshed"
    return None


def _descend(node: Node, keys: Keys) -> tuple[Node, Keys]:
    """The deepest node on the way to ``keys``, and the keys that lead to it."""
    for depth, key in enumerate(keys):
        match node.value, key:
            case dict(children), str(name) if name in children:
                node = children[name]
            case list(items), int(index) if index < len(items):
                node = items[index]
            case _:
                return node, keys[:depth]
    return node, keys


def _report_all(
    document: Document[M], root: Node, data: Any, model: type[M], errors: Iterable[Mapping[str, Any]]
) -> None:
    bad: set[Keys] = set()
    for error in errors:
        node, keys = _descend(root, error["loc"])
        if error["type"] == "missing":
            document.report(error["loc"], "is required")
        elif error["type"] == "extra_forbidden":
            document.report(keys, _unknown_key(keys, node, model))
        elif keys not in bad:  # a union gives one error for each of its types
            document.report(keys, _cause(error, node))
            bad.add(keys)
    for keys in sorted(filter(None, bad), key=len, reverse=True):
        parent = data
        for key in keys[:-1]:
            parent = parent[key]
        parent[keys[-1]] = None


def _unknown_key(keys: Keys, node: Node, annotation: Any) -> str:
    for key in keys[:-1]:
        annotation = child_of(annotation, key)
    word, known = str(keys[-1]), fields_of(annotation)
    if node.value is None and word.isdigit():
        return "unknown key; if it is the end of a number, write a decimal point, not a comma"
    if node.value is None and ":" in word:
        return "unknown key; put a space after the colon"
    return "unknown key" + (suggestion(word, known) or f"; the keys here are {', '.join(known)}")


_WANTED = {
    "tuple_type": "must be a list",
    "list_type": "must be a list",
    "model_type": "must hold keys with values",
    "dict_type": "must hold keys with values",
    "string_type": "must be text",
    "string_too_short": "must be longer",
    "float_parsing": "must be a number",
    "float_type": "must be a number",
    "int_parsing": "must be a whole number",
    "int_type": "must be a whole number",
    "bool_parsing": "must be true or false",
}


def _cause(error: Mapping[str, Any], node: Node) -> str:
    if error["type"] == "value_error":
        return str(error["ctx"]["error"])
    if node.value is None:
        return "has no value"
    cause = _WANTED.get(error["type"]) or re.sub(r"^\w+ should", "must", error["msg"])
    if not isinstance(node.value, str):
        return cause
    comma = "; write a decimal point" if re.fullmatch(r"-?\d+,\d+", node.value) else ""
    return f"{cause}, not {_short(node.value)!r}{comma}"


def _short(text: str) -> str:
    shown = text if len(text) <= 60 else text[:57] + "..."
    return shown if shown.isprintable() else ascii(shown)[1:-1]
