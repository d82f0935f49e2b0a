"""Network files. Each reader fills a Draft, which checks the records and makes a solved network of them."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path

from models.grid.formats.cgmes import read_cgmes
from models.grid.formats.dgs import read_dgs
from models.grid.formats.draft import Draft
from models.grid.formats.finish import finish
from models.grid.formats.matpower import read_m, read_mat
from models.grid.formats.pandapower_json import read_pandapower
from models.grid.formats.raw import read_raw
from models.grid.network import Network
from userfiles.errors import InputError

__all__ = ["read_network", "read_noted_network"]

_READERS: dict[str, Callable[[Draft], None]] = {
    ".raw": read_raw,
    ".m": read_m,
    ".mat": read_mat,
    ".json": read_pandapower,
    ".dgs": read_dgs,
    ".zip": read_cgmes,
    ".xml": read_cgmes,
}


def read_network(path: Path | str, nominal_hz: float | None = None) -> Network:
    """The file's network, whose power flow converges, or InputError."""
    return read_noted_network(Path(path), nominal_hz)[0]


def read_noted_network(
    path: Path,
    nominal_hz: float | None = None,
    *,
    skip_unsupported: bool = False,
    keep_ratings: bool = True,
    must_solve: bool = True,
) -> tuple[Network, tuple[str, ...]]:
    """The same, with a sentence on each thing that was assumed or left out.

    A DYR file is per unit of the units' ratings. Without one, turn ``keep_ratings`` off to have those
    that are too small for their units replaced. Without ``must_solve``, a network whose power flow has no
    solution is returned as the file has it.
    """
    reader = _READERS.get(".zip" if path.is_dir() else path.suffix.lower())
    if reader is None:
        raise InputError.at(path, None, f"is not a network file, whose name ends in {', '.join(_READERS)}")
    draft = Draft(path, nominal_hz)
    try:
        reader(draft)
        network = finish(
            draft, skip_unsupported=skip_unsupported, keep_ratings=keep_ratings, must_solve=must_solve
        )
        return network, draft.notes()
    except (OverflowError, ZeroDivisionError):
        raise draft.error("a number is too large or too small to calculate with") from None
