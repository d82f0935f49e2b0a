"""The model as a versioned JSON file. It holds numbers only, so opening one runs no code."""

from __future__ import annotations

import json
from pathlib import Path

from pydantic import ValidationError

from models.decision.model import FORMAT, VERSIONS, Model
from userfiles.errors import InputError
from userfiles.text import read_text, write_file

MAX_MB = 20


def read_model(path: Path) -> Model:
    try:
        content = json.loads(read_text(path, MAX_MB))
    except json.JSONDecodeError as error:
        raise InputError.at(path, error.lineno, f"is not JSON: {error.msg}") from None
    except RecursionError:
        raise InputError.at(path, None, "is nested too deeply to be a model") from None
    if not isinstance(content, dict) or content.get("format") != FORMAT:
        raise InputError.at(path, None, "is not a gridshed model; `gridshed train` writes one")
    if (version := content.get("version")) not in VERSIONS:
        raise InputError.at(path, None, f"is model version {version}; this gridshed reads 1 and 2")
    try:
        return Model.model_validate(content)
    except ValidationError as error:
        first = error.errors()[0]
        raise InputError.at(
            path, None, f"{'.'.join(map(str, first['loc'])) or 'model'}: {first['msg']}"
        ) from None


def write_model(path: Path, model: Model) -> None:
    content = model.model_dump(mode="json", exclude_none=True)
    if model.version == 1:  # whose readers know only the floors
        content["band"] = model.band.model_dump(exclude_defaults=True) | {"floor_pu": model.band.floor_pu}
    write_file(path, _laid_out(content, "") + "\n")


def _laid_out(value: object, indent: str) -> str:
    """JSON with each set of coefficients on one line."""
    if isinstance(value, dict) and any(isinstance(item, dict | list) for item in value.values()):
        lines, ends = [f"{json.dumps(k)}: {_laid_out(v, indent + ' ')}" for k, v in value.items()], "{}"
    elif isinstance(value, list) and any(isinstance(item, dict | list) for item in value):
        lines, ends = [_laid_out(item, indent + " ") for item in value], "[]"
    else:
        return json.dumps(value)
    return f"{ends[0]}\n{indent} " + f",\n{indent} ".join(lines) + f"\n{indent}{ends[1]}"
