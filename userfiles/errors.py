"""The one error that means "your input is wrong", and how its place is written."""

from __future__ import annotations


class InputError(ValueError):
    """Bad input. The message names the file, place and cause, and is shown to the user as it is."""

    @classmethod
    def at(cls, file: object, line: int | None, cause: str) -> InputError:
        """An error that reads ``file:line: cause``, the form that editors jump to."""
        return cls(f"{file}: {cause}" if line is None else f"{file}:{line}: {cause}")
