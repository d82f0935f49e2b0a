"""Helpers for every test: outside data and tools, ports, waiting, and running the command."""

import asyncio
import atexit
import os
import shutil
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import pytest

from controller.testbed.ports import reserved_ports

ROOT = Path(__file__).resolve().parent.parent
GRIDSHED = [sys.executable, "-m", "controller"]
_reserved = ExitStack()
atexit.register(_reserved.close)


def _missing(what):
    if os.environ.get("CI"):
        pytest.fail(f"{what} is missing, and CI may not skip")
    pytest.skip(f"{what} is missing")


def outside_file(name):
    """A real capture or recording, kept beside the checkout or in $GRIDSHED_TEST_DATA."""
    path = Path(os.environ.get("GRIDSHED_TEST_DATA", ROOT.parent / "shared" / "data")) / name
    return path if path.exists() else _missing(f"outside data {name}")


def system_tool(name):
    return shutil.which(name, path=f"{os.environ['PATH']}:/usr/sbin") or _missing(f"the tool {name}")


def own_port():
    """A TCP port on loopback that the tests running beside this one are never given."""
    return _reserved.enter_context(reserved_ports(1))[0]


def gridshed(*arguments, **options):
    return subprocess.run([*GRIDSHED, *map(str, arguments)], capture_output=True, text=True, **options)


async def until(condition, timeout_s=20):
    """Wait for a condition. The timeout only ends a hung test; it is not a speed check."""
    async with asyncio.timeout(timeout_s):
        while not (value := condition()):  # noqa: ASYNC110
            await asyncio.sleep(0.005)
    return value
