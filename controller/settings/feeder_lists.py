"""A substation file, whose ``feeders`` may name a CSV file or workbook."""

from __future__ import annotations

import hashlib
import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path

from controller.settings.schema import Feeder, Substation
from userfiles.errors import InputError
from userfiles.yaml_model import Document, problem_of, read_yaml

_FILE = re.compile(r"(.+?\.\w{3,4})(?:#(.+))?")  # and its sheet


def read_substation(path: Path) -> Document[Substation]:
    """A list counts in the digest by its values, so one that was only saved anew changes nothing."""
    document = read_yaml(path, Substation, _include_feeders)
    if document.included and document.value:
        values = document.value.model_dump_json(include={"feeders"}, exclude_defaults=True)
        document.digest = hashlib.sha256((document.digest + values).encode()).hexdigest()
    return document


def unread_columns(documents: Iterable[Document[Substation]]) -> Iterator[str]:
    from userfiles.table import listing  # tables bring numpy, which the API process does without
    from userfiles.table_model import Entries

    for document in documents:
        if isinstance(entries := document.included.get("feeders"), Entries) and entries.unread:
            yield f"{entries.path.name} has columns that are no feeder's key: {listing(entries.unread)}"


def _include_feeders(document: Document[Substation]) -> bool:
    from userfiles.table_model import read_entries

    sections = document.root.value if document.root else None
    assert isinstance(sections, dict)
    node = sections.get("feeders")
    if node is None or not isinstance(node.value, str):
        return True
    if not (named := _FILE.fullmatch(node.value)) or not node.value.isprintable():
        document.report(("feeders",), "must be a list, or the name of a CSV file or workbook")
        return False
    path = document.path.parent / named[1].replace("\\", "/")
    try:
        entries = read_entries(path, Feeder, named[2])
    except InputError as error:
        document.problems.append(problem_of(path, error))
        return False
    document.problems += entries.problems
    document.included["feeders"] = entries
    sections["feeders"] = replace(node, value=entries.nodes)
    for keys, cause in entries.causes.items():
        document.report(("feeders", *keys), cause)
    return not entries.problems
