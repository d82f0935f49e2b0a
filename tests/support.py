"""Helpers for every test: outside data and tools, ports, waiting, and running the command."""

import asyncio
import atexit
import io
import os
import shutil
import subprocess
import sys
from contextlib import ExitStack, chdir, redirect_stderr, redirect_stdout
from pathlib import Path
from unittest.mock import patch

import pytest

from controller.cli import main
from controller.testbed.ports import reserved_ports

ROOT = Path(__file__).resolve().parent.parent
GRIDSHED = [sys.executable, "-m", "controller"]
_reserved = ExitStack()
atexit.register(_reserved.close)


def outside_file(name):
    """A real capture or recording. A lone clone has none, but where their folder is, each must be."""
    named = os.environ.get("GRIDSHED_TEST_DATA")
    folder = Path(named) if named else ROOT.parent / "shared" / "data"
    if not named and not folder.exists():
        pytest.skip("outside data is absent: there is no ../shared/data and no $GRIDSHED_TEST_DATA")
    if not (folder / name).exists():
        pytest.fail(f"outside data {name} is missing from {folder}")
    return folder / name


def system_tool(name):
    if path := shutil.which(name, path=f"{os.environ['PATH']}:/usr/sbin"):
        return path
    if os.environ.get("CI"):
        pytest.fail(f"the tool {name} is missing, and CI may not skip")
    pytest.skip(f"the tool {name} is missing")


def own_port():
    """A TCP port on loopback that the tests running beside this one are never given."""
    return _reserved.enter_context(reserved_ports(1))[0]


def gridshed(*arguments, **options):
    return subprocess.run([*GRIDSHED, *map(str, arguments)], capture_output=True, text=True, **options)


def in_process(*arguments, cwd="."):
    """`gridshed` without its second or two of imports. Not for signals, sockets or a C library's output."""
    words, out, err, code = ["gridshed", *map(str, arguments)], io.StringIO(), io.StringIO(), 0
    with chdir(cwd), redirect_stdout(out), redirect_stderr(err), patch.object(sys, "argv", words):
        try:
            main()
        except SystemExit as stop:
            code = stop.code or 0
    return subprocess.CompletedProcess(words, code, out.getvalue(), err.getvalue())


async def until(condition, timeout_s=20):
    """Wait for a condition. The timeout only ends a hung test; it is not a speed check."""
    async with asyncio.timeout(timeout_s):
        while not (value := condition()):  # noqa: ASYNC110
            await asyncio.sleep(0.005)
    return value
