"""A sensitivity table as a versioned JSON file."""

from __future__ import annotations

import json
from pathlib import Path

from pydantic import ValidationError

from models.decision.sensitivity_table import FORMAT, VERSION, SensitivityTable
from userfiles.errors import InputError
from userfiles.text import read_text, write_file

MAX_MB = 20


def read_sensitivities(path: Path) -> SensitivityTable:
    try:
        content = json.loads(read_text(path, MAX_MB))
    except json.JSONDecodeError as error:
        raise InputError.at(path, error.lineno, f"is not JSON: {error.msg}") from None
    except InputError:
        raise
    except (RecursionError, ValueError):
        raise InputError.at(path, None, "is nested too deeply, or holds too long a number") from None
    if not isinstance(content, dict) or content.get("format") != FORMAT:
        raise InputError.at(path, None, "holds no sensitivities; `gridshed study sensitivities` writes them")
    if (version := content.get("version")) != VERSION:
        raise InputError.at(path, None, f"is version {version!r}; this gridshed reads version {VERSION}")
    try:
        return SensitivityTable.model_validate(content)
    except ValidationError as error:
        first = error.errors()[0]
        parts = ".".join(map(str, first["loc"])), first["msg"].removeprefix("Value error, ")
        raise InputError.at(path, None, ": ".join(filter(None, parts))) from None


def write_sensitivities(path: Path, table: SensitivityTable) -> None:
    """One condition a line, so that two exports can be compared."""
    head = table.model_dump_json(exclude={"conditions"}).removesuffix("}")
    conditions = ",\n".join(condition.model_dump_json(exclude_none=True) for condition in table.conditions)
    content = f'{head},"conditions":[\n{conditions}\n]}}\n'.encode()
    if len(content) > MAX_MB * 1e6:
        raise InputError.at(path, None, f"would be over {MAX_MB} MB; name fewer outages, pilots or branches")
    write_file(path, content)
