"""Text in from any editor, and files out without ever leaving half of one."""

from __future__ import annotations

import codecs
import os
import re
from pathlib import Path

from userfiles.code_pages import WESTERN, likely_code_page
from userfiles.errors import InputError

# UTF-32 first: its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
# Four undecodable bytes in a row, no-break spaces apart: Cyrillic, Greek or East Asian text.
_FOREIGN = re.compile("^[^#\n]*?[\udc80-\udc9f\udca1-\udcff]{4}", re.MULTILINE)


def read_bytes(path: Path, max_mb: float) -> bytes:
    """The file's content, refused before it is read if it is larger than ``max_mb``."""
    limit = int(max_mb * 1e6)
    try:
        with path.open("rb") as file:
            data = b"" if (large := os.fstat(file.fileno()).st_size > limit) else file.read(limit + 1)
    except OSError as error:
        raise InputError.at(path, None, f"cannot be read: {error.strerror}") from None
    if large or len(data) > limit:
        raise InputError.at(path, None, f"is larger than the limit of {max_mb:g} MB")
    return data


def read_text(path: Path, max_mb: float, *, legacy: str | None = None, western: bool = False) -> str:
    """The file's text with ``\\n`` line ends, from UTF-8, UTF-16 or UTF-32.

    Other bytes belong to a code page that the file does not name. They are an error, unless the
    caller names a one-byte page in ``legacy`` because a wrong guess can only misspell a name. With
    ``western``, names matter: what cannot be a Western word is refused, unless it follows a ``#``.
    """
    return decode(path, read_bytes(path, max_mb), legacy=legacy, western=western)


def decode(path: Path, data: bytes, *, legacy: str | None = None, western: bool = False) -> str:
    """As `read_text`, for bytes that have been read."""
    encoding = _encoding(data)
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        if legacy is None or encoding != "utf-8":
            line = data.count(b"\n", 0, error.start) + 1
            cause = f"byte 0x{data[error.start]:02X} is not {encoding.upper()} text; save the file as UTF-8"
            raise InputError.at(path, line, cause) from None
        # A UTF-8 file with one pasted byte keeps its other letters.
        strays = {0xDC00 + byte: bytes([byte]).decode(legacy, errors="replace") for byte in range(128, 256)}
        text = data.decode(errors="surrogateescape")
        if western and (foreign := _FOREIGN.search(text)):
            cause = "is in a code page that it does not name; save the file as UTF-8"
            raise InputError.at(path, text.count("\n", 0, foreign.start()) + 1, cause) from None
        text = text.translate(strays)
    return _tidy(path, text)


def decode_any(path: Path, data: bytes, encoding: str | None = None) -> tuple[str, str]:
    """The text, in the code page that is given or else the likeliest, and a note if that was a guess."""
    if encoding is not None:
        try:
            return _tidy(path, data.decode(encoding)), ""
        except LookupError:
            raise InputError(f"--encoding: {encoding!r} is no code page; try cp1251, gbk or big5") from None
        except UnicodeError:
            raise InputError.at(path, None, f"is not {encoding} text; give another --encoding") from None
    if (page := code_page(data)) is None:
        return decode(path, data), ""
    text = decode(path, data, legacy=page) if page == WESTERN else _tidy(path, data.decode(page, "replace"))
    return text, f"encoding: not UTF-8, so taken as {page}; if names look wrong, give --encoding"


def code_page(data: bytes) -> str | None:
    """The likeliest, or None for Unicode."""
    try:
        if _encoding(data) == "utf-8":
            data.decode()
    except UnicodeDecodeError:
        return likely_code_page(data)
    return None


def _tidy(path: Path, text: str) -> str:
    if "\0" in text:
        raise InputError.at(path, None, "is not a text file")
    return re.sub(r"\r+\n?", lambda end: "\n" if end[0][-1] == "\n" else "\n" * len(end[0]), text).strip(
        "\ufeff\x1a"
    )


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # Unmarked UTF-16 shows as a zero beside each ASCII character.
    even, odd = data[:200:2], data[1:200:2]
    if odd.count(0) > len(odd) / 2 and 0 not in even:
        return "utf-16-le"
    if even.count(0) > len(even) / 2 and 0 not in odd:
        return "utf-16-be"
    return "utf-8"


def write_file(path: Path, content: str | bytes) -> None:
    """Replace the file in one step, so that an interruption leaves the old one whole."""
    partial = path.with_name(f".{path.name}.{os.getpid()}.partial")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            partial.write_bytes(content.encode() if isinstance(content, str) else content)
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)
    except OSError as error:
        raise InputError.at(path, None, f"cannot be written: {error.strerror}") from None
