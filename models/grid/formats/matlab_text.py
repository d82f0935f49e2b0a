"""The part of MATLAB that case files are written in: one function that gives names to plain values.

Nothing is run. Any other statement could change the case, so it is refused.
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import NamedTuple

from models.grid.formats.draft import MAX_FILE_MB, Draft
from userfiles.text import read_text

_STRING = r"""'(?:[^']|'')*'|"(?:[^"]|"")*\""""
_TOKEN = re.compile(rf"{_STRING}|[%#].*|\.\.\..*|[,;=\[\]{{}}]|(?:(?!\.\.\.)[^\s,;=\[\]{{}}%#])+")
_VALUE = re.compile(rf"{_STRING}|[-+]?(?:(?:\d+\.?\d*|\.\d+)(?:[eEdD][-+]?\d+)?|[iI]nf|NaN|nan)|true|false")
_NAME = re.compile(r"[A-Za-z]\w*(?:\.[A-Za-z]\w*)*")
_FUNCTION = re.compile(r"function (?:\[ ([\w ,]*) \]|(\w+)) = [\w.-]+ ?(?:\([\w ,]*\))?")
_ENDINGS = (["end"], ["endfunction"], ["return"])
_CLOSING = {"[": "]", "{": "}"}

Rows = list[tuple[int, list[str]]]  # each with its line


class _Token(NamedTuple):
    line: int
    text: str


def read_fields(draft: Draft) -> dict[str, Rows]:
    """The fields of the structure that the file returns; or its variables, if it returns several."""
    values: dict[str, Rows] = {}
    returned: list[str] = []
    ended = False
    for place, tokens in enumerate(_statements(draft)):
        draft.line, words = tokens[0].line, [token.text for token in tokens]
        if place == 0 and (header := _FUNCTION.fullmatch(" ".join(words))):
            returned = re.findall(r"\w+", header[1] or header[2] or "")
        elif words in _ENDINGS:
            ended = True
        elif not ended and len(words) > 2 and _NAME.fullmatch(words[0]) and words[1] == "=":
            if any(name.startswith(f"{words[0]}.") for name in values):
                raise _code(draft, tokens)
            values[words[0]] = _rows(draft, tokens)
        else:
            raise _code(draft, tokens)
    owners = returned or [name.removesuffix(".bus") for name in values if name.endswith(".bus")]
    if len(owners) > 1 and not returned:
        draft.line = None
        raise draft.error(f"holds several cases: {', '.join(owners)}")
    prefix = f"{owners[0]}." if len(owners) == 1 else ""
    return {name.removeprefix(prefix): rows for name, rows in values.items() if name.startswith(prefix)}


def _code(draft: Draft, tokens: list[_Token]) -> Exception:
    text = " ".join(token.text for token in tokens[:20]).replace(" ,", ",")
    shown = text if len(text) <= 50 else f"{text[:47]}..."
    return draft.error(f"`{shown}` is code, which is not run; write the case out with savecase")


def _rows(draft: Draft, statement: list[_Token]) -> Rows:
    tokens = statement[2:]
    if tokens[0].text == "{" and tokens[-1].text == "'":  # a list of names is the same either way up
        tokens = tokens[:-1]
    if _CLOSING.get(tokens[0].text) == tokens[-1].text:
        tokens = tokens[1:-1]
    elif len(tokens) > 1 or not _VALUE.fullmatch(tokens[0].text):
        raise _code(draft, statement)
    rows: Rows = []
    row: list[str] = []
    for line, text in tokens:
        if text == ";":
            row = []
        elif text != ",":
            if not _VALUE.fullmatch(text):
                draft.line = line
                raise draft.error(
                    f"{text[:40]!r} in {statement[0].text} is not a plain number or text, and code is not run"
                )
            if not row:
                rows.append((line, row))
            row.append(text[1:-1].replace(text[0] * 2, text[0]) if text[0] in "'\"" else text)
    return rows


def _statements(draft: Draft) -> Iterator[list[_Token]]:
    """Inside brackets, the end of a line becomes a semicolon."""
    tokens: list[_Token] = []
    opened: list[int] = []
    for line, code in _lines(draft):
        for text in [*_TOKEN.findall(code), ";"]:
            if text.startswith("..."):
                break
            if text in _CLOSING:
                opened.append(line)
            elif text in ("]", "}"):
                opened = opened[:-1]
            if text in (";", ",") and not opened and not (text == "," and _in_call(tokens)):
                if tokens:
                    yield tokens
                tokens = []
            elif text[0] not in "%#":
                tokens.append(_Token(line, text))
    if opened:
        draft.line = opened[0]
        raise draft.error("this bracket is never closed; the file may be cut short")
    if tokens:
        yield tokens


def _in_call(tokens: list[_Token]) -> bool:
    return sum(text.count("(") - text.count(")") for _, text in tokens[:20] if text[0] not in "'\"") > 0


def _lines(draft: Draft) -> Iterator[tuple[int, str]]:
    """Those outside block comments."""
    comments: list[int] = []
    for line, text in enumerate(read_text(draft.path, MAX_FILE_MB, legacy="cp1252").split("\n"), 1):
        if text.strip() in ("%{", "#{"):
            comments.append(line)
        elif not comments:
            yield line, text.replace("\x1a", "")  # DOS's end of file
        elif text.strip() in ("%}", "#}"):
            comments.pop()
    if comments:
        draft.line = comments[0]
        raise draft.error("this block comment is never closed")
