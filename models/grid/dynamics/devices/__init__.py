"""One file a dynamic model, named as in PSS/E, with its parameters in the order of a DYR record.

A file whose name starts with an underscore holds what a family of models shares.
"""

from __future__ import annotations

from functools import cache
from importlib import import_module
from pkgutil import iter_modules

from models.grid.dynamics.device import Device


@cache
def catalogue() -> dict[str, type[Device]]:
    """Every model in this folder, by its name."""
    files = (module.name for module in iter_modules(__path__) if not module.name.startswith("_"))
    return {file.upper(): getattr(import_module(f"{__name__}.{file}"), file.upper()) for file in files}
