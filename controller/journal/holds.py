"""Orders that forbid a trip, kept as empty files while the journal cannot be written.

A name in a folder takes no new block, so a full disk still accepts it. A hold only ever forbids,
so one that outlives its order does no more than keep a feeder on.
"""

from __future__ import annotations

import contextlib
import hashlib
import os
from collections.abc import Iterable
from pathlib import Path


def is_held(folder: Path, order: str) -> bool:
    return os.path.lexists(_mark(folder, order))


def keep_only(folder: Path, orders: Iterable[str]) -> None:
    """As far as the disk allows: the journal's alarm already says that it is failing."""
    with contextlib.suppress(OSError):
        wanted, found = {_mark(folder, order) for order in orders}, set(folder.glob("*.hold"))
        for path in wanted - found:
            path.touch()
        for path in found - wanted:
            path.unlink()
        if wanted != found:
            descriptor = os.open(folder, os.O_RDONLY)
            try:
                os.fsync(descriptor)
            finally:
                os.close(descriptor)


def _mark(folder: Path, order: str) -> Path:
    """By digest, since a feeder's name may be no file's."""
    return folder / f"{hashlib.sha256(order.encode()).hexdigest()[:16]}.hold"
