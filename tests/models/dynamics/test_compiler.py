"""The disk cache, on a copy of the package in a process of its own."""

import os
import shutil
import subprocess
import sys

import pytest

from tests.support import ROOT

# Calls the compiled TGOV1 with its valve half open, and prints the torque.
PROBE = """
import ctypes, numpy as np
from models.grid.dynamics.compiler import SIGNALS, model_address
from models.grid.dynamics.devices.tgov1 import TGOV1
records = np.array([0.05, 1, 1, 0, 0, 0, 0]), np.array([0.5, 0]), np.zeros(2), np.zeros(1, SIGNALS)
derive = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 4)(model_address(TGOV1, "derive"))
derive(*(r.ctypes.data for r in records))
print(records[3]["torque"][0])
"""


def python(code, folder, **environment):
    inherited = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    command = [sys.executable, "-B", "-c", code]
    done = subprocess.run(command, cwd=folder, env=inherited | environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()


@pytest.fixture
def dynamics(tmp_path):
    shutil.copytree(ROOT / "models", tmp_path / "models", ignore=shutil.ignore_patterns("__pycache__"))
    return tmp_path / "models/grid/dynamics"


def test_code_is_reused_until_a_shared_block_changes(tmp_path, dynamics):
    assert python(PROBE, tmp_path) == "0.5"
    assert "data loaded" in python(PROBE, tmp_path, NUMBA_DEBUG_CACHE="1")
    blocks = dynamics / "blocks.py"
    blocks.write_text(blocks.read_text().replace("return signal, 0.0", "return 3 * signal, 0.0"))
    assert python(PROBE, tmp_path) == "1.5"


def test_it_runs_with_nowhere_to_cache(tmp_path, dynamics):
    blocked = dynamics / "devices/__pycache__"
    blocked.touch()  # a file in the folder's place stops root too
    assert python(PROBE, tmp_path, HOME=str(blocked), XDG_CACHE_HOME=str(blocked)) == "0.5"
    assert not list(tmp_path.rglob("*.nbi"))


def test_loading_a_case_does_not_import_the_compiler():
    code = "import sys, models.grid.case as c; c.load_case('ieee39'); print('numba' in sys.modules)"
    assert python(code, ROOT) == "False"
