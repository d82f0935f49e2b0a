"""Finding and reading a scheme's files."""

from __future__ import annotations

import glob
import hashlib
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING

from controller.settings import checks, criterion, relief_checks
from controller.settings.feeder_lists import read_substation, unread_columns
from controller.settings.pair_checks import check_pair
from controller.settings.schema import SchemeFile
from controller.settings.scheme import MEMBERS, Scheme
from userfiles.errors import InputError
from userfiles.text import read_bytes
from userfiles.yaml_model import Document, Problems, read_yaml

if TYPE_CHECKING:
    from models.decision.model import Model
    from models.decision.sensitivity_table import SensitivityTable

MAX_FILES = 1000
MAX_MODEL_MB = 50


def load_scheme(
    path: Path | str, *, with_model: bool = True, substation: str | None = None, member: str | None = None
) -> Scheme:
    """The scheme, or ``Problems`` with every mistake in its files.

    ``with_model=False`` leaves out the model and the sensitivities, for the commands that make them.
    With ``substation``, the result is what that substation's own daemon runs, and likewise
    with ``member``.
    """
    path = Path(path)
    scheme = read_yaml(path, SchemeFile)
    checks.check_scheme_file(scheme)
    paths, all_found = _substation_paths(scheme)
    files = [read_substation(found) for found in paths]
    complete = all_found and all(file.data is not None for file in files)
    checks.check_substations(scheme, files, complete=complete)
    model, model_digest = _model(scheme) if with_model else (None, None)
    if model:
        checks.check_model(scheme, files, model, complete=complete)
    criterion.check_limits(scheme, model)
    table, table_digest = _sensitivities(scheme, needed=with_model)
    if table:
        relief_checks.check_sensitivities(files, table)
    digests = [scheme.digest, *(file.digest for file in files), table_digest]
    if problems := scheme.problems + [problem for file in files for problem in file.problems]:
        raise Problems(problems)
    whole = replace(
        Scheme.of(scheme.require(), [file.require() for file in files], model),
        folder=str(path.parent.absolute()),
        digest=hashlib.sha256("".join(digests).encode()).hexdigest(),
        model_digest=model_digest,
        sensitivities=table,
        remarks=tuple(unread_columns(files)),
    )
    check_pair(scheme, whole)
    if scheme.problems:
        raise Problems(scheme.problems)
    if member is not None:
        check_member(path, whole, member)
        whole = whole.as_member(member)
    if substation is not None and whole.settings.pair:
        raise InputError.at(
            path, None, "is for a pair, which runs all its substations; leave out --substation"
        )
    if substation is None:
        return whole
    if substation not in (names := [each.name for each in whole.substations if each.feeders]):
        raise InputError(f"{path}: no substation {substation!r} has feeders; these do: {', '.join(names)}")
    return whole.only(substation)


def check_member(path: Path, scheme: Scheme, member: str | None) -> None:
    """For whatever concerns one daemon: a pair needs a member's name, and no other scheme takes one."""
    if scheme.settings.pair is None and member is not None:
        raise InputError.at(path, None, "has no `pair` section; leave out --member")
    if scheme.settings.pair and member not in MEMBERS:
        cause = "is for a pair" if member is None else f"has no member {member!r}"
        raise InputError.at(path, None, f"{cause}; give --member a or --member b")


def shipped(name: str) -> Path:
    """``config/<name>``, which lies inside the package in a wheel and beside it in a checkout."""
    package = Path(__file__).resolve().parent.parent
    for root in (package, package.parent):
        if (path := root / "config" / name).exists():
            return path
    raise InputError(f"gridshed ships no config/{name}")


def _substation_paths(scheme: Document[SchemeFile]) -> tuple[list[Path], bool]:
    """The files that the scheme names, each once, and whether every pattern found some."""
    folder = scheme.path.parent
    patterns = (scheme.data or {}).get("substations")
    if patterns == []:
        scheme.report(("substations",), "names no file")
    paths: dict[Path, Path] = {}
    complete = bool(patterns) and None not in (patterns or ())
    for index, typed in enumerate(patterns or ()):
        if typed is None:
            continue
        pattern = typed.replace("\\", "/")
        # Unlike Path.glob, this passes over hidden files, such as an editor's or macOS's ._ copies.
        names = glob.iglob(pattern, root_dir=folder, recursive=True) if pattern.isprintable() else iter(())  # noqa: PTH207
        found = sorted(folder / name for name in islice(names, MAX_FILES + 1))
        if len(found) + len(paths) > MAX_FILES:
            scheme.report(("substations", index), f"matches more than the limit of {MAX_FILES} files")
            return [], False
        found = [path for path in found if not path.is_dir() and path.resolve() != scheme.path.resolve()]
        if not found:
            scheme.report(("substations", index), f"{typed!r} matches no file in {folder.absolute()}")
            complete = False
        for path in found:
            paths.setdefault(path.resolve(), path)
    return list(paths.values()), complete


def _model(scheme: Document[SchemeFile]) -> tuple[Model | None, str | None]:
    if (name := (scheme.data or {}).get("model")) is None:
        return None, None
    from models.decision.model_file import read_model

    path = scheme.path.parent / name.replace("\\", "/")
    try:
        return read_model(path), hashlib.sha256(read_bytes(path, MAX_MODEL_MB)).hexdigest()
    except ValueError as error:  # an InputError, or a name that no file can have
        scheme.report(("model",), str(error))
        return None, None


def _sensitivities(scheme: Document[SchemeFile], *, needed: bool) -> tuple[SensitivityTable | None, str]:
    """The digest is of the figures, so a file that was only saved anew keeps it."""
    if (name := (scheme.data or {}).get("sensitivities")) is None:
        return None, ""
    from models.decision.sensitivity_file import read_sensitivities

    try:
        table = read_sensitivities(scheme.path.parent / name.replace("\\", "/"))
    except ValueError as error:  # an InputError, or a name that no file can have
        if needed:
            scheme.report(("sensitivities",), str(error))
        return None, ""
    return table if needed else None, hashlib.sha256(table.model_dump_json().encode()).hexdigest()
