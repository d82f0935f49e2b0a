"""Reading a scheme's files in a child process, because a large one would hold the GIL for seconds."""

from __future__ import annotations

import asyncio
import contextlib
import os
import pickle
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

from controller.settings.load import check_member, load_scheme
from controller.settings.scheme import Scheme
from userfiles.errors import InputError

LONGEST_S = 60.0


@dataclass(frozen=True, slots=True)
class Origin:
    """Where a daemon's scheme comes from."""

    path: Path
    substation: str | None = None
    member: str | None = None

    def load(self) -> Scheme:
        scheme = load_scheme(self.path, substation=self.substation, member=self.member)
        check_member(self.path, scheme, self.member)
        return scheme

    async def load_apart(self) -> Scheme:
        child = await asyncio.to_thread(self._spawn)
        try:
            output, _ = await asyncio.to_thread(child.communicate, timeout=LONGEST_S)
        except subprocess.TimeoutExpired:
            raise InputError(f"{self.path} could not be read within {LONGEST_S:g} s") from None
        finally:
            child.kill()
        if child.returncode:
            raise InputError(f"reading {self.path} failed with status {child.returncode}")
        result: Scheme | str = pickle.loads(output)  # our own child's, through a pipe: never a user's file
        if isinstance(result, str):
            raise InputError(result)
        return result

    def _spawn(self) -> subprocess.Popen[bytes]:
        return subprocess.Popen(
            [sys.executable, "-P", "-m", __name__, self.path, self.substation or "", self.member or ""],
            env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path), "OPENBLAS_NUM_THREADS": "1"},
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            process_group=0,  # Ctrl-C is for the daemon
        )


def _main(path: str, substation: str, member: str) -> None:
    with contextlib.suppress(OSError):
        os.nice(5)
    try:
        result: Scheme | str = Origin(Path(path), substation or None, member or None).load()
    except InputError as error:
        result = str(error)
    sys.stdout.buffer.write(pickle.dumps(result))


if __name__ == "__main__":
    _main(*sys.argv[1:])
