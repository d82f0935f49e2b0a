"""The wheel, installed where the checkout cannot be imported, and run from a third folder."""

import json
import os
import subprocess
import sys
import sysconfig
import venv
from pathlib import Path

import pytest

from tests.release.asking import keys, recorded
from tests.support import ROOT

WHERE = """
import controller, models, pmu_io, userfiles
from controller.settings import shipped
print(controller.__file__, models.__file__, pmu_io.__file__, userfiles.__file__, shipped("ieee39"), sep="\\n")
"""


def run(*command, cwd):
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    done = subprocess.run(command, cwd=cwd, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    """An environment with the wheel in it. It borrows our libraries, so it needs no network."""
    home = tmp_path_factory.mktemp("installed")
    run(sys.executable, "-m", "build", "--wheel", "--no-isolation", "--outdir", home, cwd=ROOT)
    venv.create(home, symlinks=True)
    pip = (sys.executable, "-m", "pip", "--python", home / "bin/python")
    run(*pip, "install", "--no-index", "--no-deps", "--no-compile", *home.glob("*.whl"), cwd=home)
    # Python reads no .pth file in a folder that is added this way, so the editable checkout stays out.
    (packages,) = home.glob("lib/*/site-packages")
    (packages / "libraries.pth").write_text(sysconfig.get_path("purelib"))
    return home


def test_the_code_and_the_settings_are_the_wheels(home, tmp_path):
    paths = run(home / "bin/python", "-c", WHERE, cwd=tmp_path).stdout.splitlines()
    assert [Path(path).is_relative_to(home) for path in paths] == [True] * 5


def test_the_version_is_the_wheels(home, tmp_path):
    (wheel,) = home.glob("*.whl")
    said = run(home / "bin/gridshed", "--version", cwd=tmp_path).stdout
    assert said == f"gridshed {wheel.name.split('-')[1]}\n"


def test_the_demo_answers_600_mw_before_the_stages_would_act(home, tmp_path):
    done = run(home / "bin/gridshed", "demo", "--headless", "--json", cwd=tmp_path)
    result, shown = json.loads(done.stdout), done.stderr
    assert set(recorded("json_keys")["demo"]) <= keys(result)
    assert result["lost_mw"] == pytest.approx(600, abs=25)
    assert result["nadir_hz"] > 59.4
    assert 59.75 <= result["final_hz"] <= 60.05
    assert result["no_shedding"]["nadir_hz"] < result["stages"]["nadir_hz"] < 59.4
    assert result["shed_mw"] == pytest.approx(sum(trip["mw"] for trip in result["trips"]), abs=1)
    assert all(f"opened {trip['feeder']}," in shown for trip in result["trips"])
    assert f"page is at {result['url']}" in shown
    assert (tmp_path / "gridshed-demo.png").read_bytes().startswith(b"\x89PNG")
    assert len(list(tmp_path.iterdir())) == 1
