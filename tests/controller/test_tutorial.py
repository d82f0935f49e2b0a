"""docs/tutorial.md, command by command, as a reader would type it."""

import json
import os
import re
import shlex
import shutil
import signal
import subprocess
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import pytest

from tests.support import GRIDSHED, ROOT, own_port

PAGE = (ROOT / "docs" / "tutorial.md").read_text("utf-8")
*PREPARE, RUN, TESTBED = "".join(re.findall(r"```sh\n(.*?)```", PAGE, re.DOTALL)).splitlines()
# The two frequencies run side by side, so more workers or threads for each would only add their start-up.
ENVIRONMENT = os.environ | {"PYTHONPATH": str(ROOT), "LOKY_MAX_CPU_COUNT": "1", "OMP_NUM_THREADS": "1"}


def start(stack, line, folder, **options):
    command = [*GRIDSHED, *shlex.split(line)[1:], "--json"]
    process = stack.enter_context(
        subprocess.Popen(command, cwd=folder, env=ENVIRONMENT, text=True, **options)
    )
    stack.callback(process.kill)
    return process


def prepare(nominal_hz, folder):
    raw = shutil.copytree(ROOT / "examples", folder / "examples") / "island.raw"
    raw.write_text(raw.read_text().replace("60.00", f"{nominal_hz}.00", 1))
    for line in PREPARE:
        typed = re.sub("^gridshed", lambda _: shlex.join(GRIDSHED), line)
        done = subprocess.run(
            ["sh", "-c", typed], cwd=folder, env=ENVIRONMENT, capture_output=True, text=True
        )
        assert done.returncode == 0, f"{line}\n{done.stderr}"
    assert f"{nominal_hz} Hz" in done.stdout
    assert "Model: model.json" in done.stdout


def move_to_free_ports(folders):
    """The page's ports may be taken on the machine that tests it."""
    files = [file for folder in folders for file in folder.glob("*/substations/*.yaml")]
    for file in files:
        file.write_text(re.sub(r"(?<=127\.0\.0\.1:)\d+", lambda _: str(own_port()), file.read_text()))


def close_the_loop(folder):
    with ExitStack() as stack:
        daemon = start(stack, RUN, folder, stdout=stack.enter_context((folder / "run.log").open("w")))
        plant = start(stack, TESTBED, folder, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE)
        log = [json.loads(line) for line in plant.communicate(timeout=300)[0].splitlines()]
        daemon.send_signal(signal.SIGINT)
        assert (plant.returncode, daemon.wait(60)) == (0, 0)
    return log


def test_the_tutorial_sheds_the_loss_and_holds_the_frequency_at_60_and_50_hz(tmp_path):
    folders = {hz: tmp_path / f"{hz}hz" for hz in (60, 50)}
    with ThreadPoolExecutor() as both:  # the plant runs in real time, so the two share the wait
        list(both.map(prepare, folders, folders.values()))
        move_to_free_ports(folders.values())
        logs = list(both.map(close_the_loop, folders.values()))

    for nominal_hz, log in zip(folders, logs, strict=True):
        end = log[-1]
        (lost,) = (entry for entry in log if entry["event"] == "lost")
        assert all(entry["time_s"] > lost["time_s"] for entry in log if entry["event"] == "opened")
        assert (end["outcome"], end["lost_mw"]) == ("healthy", pytest.approx(210))
        assert 0.4 * 210 < end["shed_mw"] < 210
        assert end["nadir_hz"] > nominal_hz * 59.4 / 60  # the model acted, since no stage could have
        assert nominal_hz - 0.25 < end["final_hz"] < nominal_hz + 0.05
