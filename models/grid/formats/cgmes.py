"""CGMES models: the XML profiles of one model, in a ZIP file or a folder, each perhaps zipped itself."""

from __future__ import annotations

import io
import re
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import PurePosixPath
from xml.parsers import expat

from models.grid.formats.draft import MAX_FILE_MB, Draft
from models.grid.formats.powsybl import read_through_powsybl
from userfiles.errors import InputError
from userfiles.text import read_bytes

_MAX_UNPACKED_MB = 1000
_FREQUENCY = re.compile(rb"BaseFrequency\.frequency>\s*(\d+(?:\.\d*)?)\s*<")


def read_cgmes(draft: Draft) -> None:
    path, draft.default_hz = draft.path, 50.0
    if path.suffix.lower() == ".xml":
        raise draft.error("a CGMES model is several XML files; give their folder, or a ZIP file of them")
    files = sorted(f for f in path.iterdir() if _wanted(f.name)) if path.is_dir() else [path]
    packed, size = io.BytesIO(), 0
    with zipfile.ZipFile(packed, "w") as archive:
        for file in files:
            for name, content in _profiles(draft, file.name, read_bytes(file, MAX_FILE_MB)):
                if (size := size + len(content)) > _MAX_UNPACKED_MB * 1e6:
                    raise draft.error(f"unpacks to more than the limit of {_MAX_UNPACKED_MB} MB")
                _check_xml(f"{path}/{name}", content)
                if stated := _FREQUENCY.search(content):
                    draft.file_hz = float(stated[1])
                archive.writestr(f"model_{len(archive.filelist)}_{name}", content)
    if not size:
        raise draft.error("holds no XML file, so it is not a CGMES model")
    read_through_powsybl(draft, "model.zip", packed.getvalue())


def _wanted(name: str) -> bool:
    """Not the hidden copies that macOS adds to an archive."""
    return name.lower().endswith((".xml", ".zip")) and not name.startswith(".")


def _profiles(draft: Draft, name: str, content: bytes, depth: int = 0) -> Iterator[tuple[str, bytes]]:
    if name.lower().endswith(".xml"):
        yield name, content
        return
    if depth > 1:
        raise draft.error(f"{name} is zipped more than twice")
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            if sum(member.file_size for member in archive.infolist()) > _MAX_UNPACKED_MB * 1e6:
                raise draft.error(f"unpacks to more than the limit of {_MAX_UNPACKED_MB} MB")
            for member in archive.infolist():
                if _wanted(inner := PurePosixPath(member.filename).name):
                    yield from _profiles(draft, inner, archive.read(member), depth + 1)
    except InputError:
        raise
    except (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, ValueError) as error:
        raise draft.error(f"cannot be unpacked: {error}") from None


def _check_xml(place: str, content: bytes) -> None:
    """pypowsybl names no line, and passes over a profile that it does not recognise."""
    parser = expat.ParserCreate()

    def refuse_entity(*_: object) -> None:
        raise InputError.at(place, parser.CurrentLineNumber, "XML entities have no place in CGMES")

    parser.EntityDeclHandler = refuse_entity
    try:
        parser.Parse(content, True)
    except expat.ExpatError as error:
        raise InputError.at(place, error.lineno, f"is not XML: {expat.ErrorString(error.code)}") from None
    except LookupError as error:
        raise InputError.at(place, 1, str(error)) from None
