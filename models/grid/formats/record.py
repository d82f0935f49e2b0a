"""One row of a text format, whose fields are asked for by name so that an error can name them."""

from __future__ import annotations

import math
from collections.abc import Sequence

from userfiles.errors import InputError


class Record:
    def __init__(self, file: object, line: int | None, names: str, fields: Sequence[str]) -> None:
        self._file, self.line = file, line
        self._fields = dict(zip(names.split(), fields, strict=False))

    def error(self, cause: str) -> InputError:
        return InputError.at(self._file, self.line, cause)

    def text(self, name: str, default: str = "") -> str:
        return self._fields.get(name, "").strip() or default

    def real(self, name: str, default: float | None = None) -> float:
        text = self.text(name)
        if not text:
            if default is None:
                raise self.error(f"{name} is missing")
            return default
        try:
            value = float(text.upper().replace("D", "E"))  # Fortran writes 1D-3
        except ValueError:
            value = math.nan
        if math.isnan(value):
            raise self.error(f"{name} must be a number, not {text[:40]!r}")
        return value

    def positive(self, name: str, default: float | None = None) -> float:
        if not 0 < (value := self.real(name, default)) < math.inf:
            raise self.error(f"{name} must be above zero, not {value:g}")
        return value

    def whole(self, name: str, default: int | None = None) -> int:
        if not float(value := self.real(name, default)).is_integer():
            raise self.error(f"{name} must be a whole number, not {value:g}")
        return int(value)

    def code(self, name: str, default: int | None, low: int, high: int) -> int:
        if not low <= (value := self.whole(name, default)) <= high:
            raise self.error(f"{name} must be from {low} to {high}, not {value}")
        return value
