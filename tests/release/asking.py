"""Running commands, and comparing what they say with what the release said."""

import io
import json
import math
import os
import sys
from contextlib import chdir, redirect_stderr, redirect_stdout
from pathlib import Path
from unittest.mock import patch

STORED = Path(__file__).parent / "stored"
RECORDED = Path(__file__).parent / "recorded"

# Their keys are the names of feeders, pilots or features, which go with the decision.
_BY_NAME = {"chosen", "passed_over", "inputs", "gains"}


def recorded(name):
    return json.loads((RECORDED / f"{name}.json").read_text("utf-8"))


def say(folder, line, code=0):
    """A command's stdout. It runs in this process, which saves importing the libraries each time."""
    from controller.cli import main

    out, err, ended = io.StringIO(), io.StringIO(), 0
    with chdir(folder), redirect_stdout(out), redirect_stderr(err):  # noqa: SIM117
        with patch.object(sys, "argv", ["gridshed", *line.split()]):
            try:
                main()
            except SystemExit as stop:
                ended = stop.code or 0
    assert ended == code, f"gridshed {line}\n{out.getvalue()}{err.getvalue()}"
    return out.getvalue()


def ask(folder, line, code=0):
    return json.loads(say(folder, f"{line} --json", code).splitlines()[0])


def child(folder, line):
    """The arguments of `Popen` for a command of the code that this process imports."""
    import controller

    environment = os.environ | {"PYTHONPATH": str(Path(controller.__file__).parent.parent)}
    command = [sys.executable, "-m", "controller", *line.split()]
    return {"args": command, "cwd": folder, "env": environment, "text": True}


def keys(value, path=""):
    """The path of every key in a JSON value, such as `.trips[].feeder`."""
    if isinstance(value, list):
        return {key for item in value for key in keys(item, f"{path}[]")}
    if not isinstance(value, dict):
        return set()
    inner = (keys(item, f"{path}.{key}") for key, item in value.items() if key not in _BY_NAME)
    return {f"{path}.{key}" for key in value}.union(*inner)


def changes(then, now, path=""):
    """Where an answer differs from the released one. It may have more keys."""
    if isinstance(then, dict) and isinstance(now, dict):
        for key, item in then.items():
            yield from changes(item, now[key], f"{path}.{key}") if key in now else [f"{path}.{key} is gone"]
    elif isinstance(then, list) and isinstance(now, list) and len(then) == len(now):
        for index, pair in enumerate(zip(then, now, strict=True)):
            yield from changes(*pair, f"{path}[{index}]")
    elif isinstance(then, float) and isinstance(now, int | float):
        is_a_date = then > 1e9
        if not math.isclose(then, now, rel_tol=1e-15 if is_a_date else 1e-5, abs_tol=1e-8):
            yield f"{path} was {then} and is {now}"
    elif then != now:
        yield f"{path} was {then!r} and is {now!r}"
