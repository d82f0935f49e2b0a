"""Other ``gridshed`` processes that end when this one does."""

from __future__ import annotations

import ctypes
import os
import signal
import subprocess
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

_PR_SET_PDEATHSIG = 1
_PATIENCE_S = 3


@contextmanager
def gridshed(
    arguments: Sequence[str], log: Path, *, piped: bool = False
) -> Iterator[subprocess.Popen[bytes]]:
    """Run a command for the length of the block. What is not piped goes to ``log``."""
    with log.open("wb") as file:
        child = subprocess.Popen(
            # -P: a `controller` or `models` folder where the user stands must not be imported.
            [sys.executable, "-P", "-m", "controller", *arguments],
            stdin=subprocess.PIPE if piped else subprocess.DEVNULL,
            stdout=subprocess.PIPE if piped else file,
            stderr=file,
            start_new_session=True,  # Ctrl-C reaches only us, and we end them in order
            preexec_fn=_end_with_parent(),
        )
    try:
        yield child
    finally:
        try:
            child.terminate()
            with suppress(subprocess.TimeoutExpired):
                child.wait(_PATIENCE_S)
        finally:
            child.kill()
            child.wait()
            for pipe in filter(None, (child.stdin, child.stdout)):
                with suppress(BrokenPipeError):
                    pipe.close()


def _end_with_parent() -> Callable[[], None] | None:
    """A parent that is killed cannot clean up, but Linux will do it if asked."""
    if sys.platform != "linux":
        return None
    prctl, parent = ctypes.CDLL(None).prctl, os.getpid()

    def ask() -> None:
        prctl(_PR_SET_PDEATHSIG, ctypes.c_ulong(signal.SIGKILL))
        if os.getppid() != parent:
            os._exit(1)

    return ask
