"""The same seed gives the same table, however the work is shared out or interrupted."""

import os
import re
import signal
import subprocess
import time

import pytest
from distributed import LocalCluster

from controller.settings import load_scheme, shipped
from controller.testbed.problem import problem_of
from models.learning.dataset import build, on_cores, on_dask
from models.learning.table import about_path
from models.learning.world.world import World
from tests.support import GRIDSHED, gridshed, in_process
from userfiles.errors import InputError

PATH = shipped("ieee39") / "scheme.yaml"
COUNT = 8  # one made at once, and two batches


def table(folder, runner, seed=3, advance=lambda _: None):
    problem = problem_of(load_scheme(PATH, with_model=False), PATH)
    build(World.of(problem), seed, COUNT, path := folder / "d.csv", runner, advance)
    return path.read_text() + about_path(path).read_text()  # which has the hash of the moments


@pytest.fixture(scope="module")
def alone(tmp_path_factory):
    return table(tmp_path_factory.mktemp("alone"), on_cores(1))


def test_two_processes(tmp_path, alone):
    assert "moments_sha256" in alone
    assert table(tmp_path, on_cores(2)) == alone


def test_two_dask_workers(tmp_path, alone):
    with LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as cluster:
        assert table(tmp_path, on_dask(cluster.scheduler_address)) == alone


def test_an_interrupted_run_goes_on(tmp_path, alone):
    def interrupt(count):
        if count > 1:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        table(tmp_path, on_cores(1), advance=interrupt)
    with (tmp_path / "d.csv.partial").open("a") as partial:
        partial.write('[{"scenario": 6, "eve')
    with pytest.raises(InputError, match="other settings"):
        table(tmp_path, on_cores(1), seed=4)
    progress = []
    assert table(tmp_path, on_cores(1), advance=progress.append) == alone
    assert (progress[0], sum(progress)) == (6, COUNT)
    assert not (tmp_path / "d.csv.partial").exists()


def test_ctrl_c_is_quiet_while_the_workers_start_and_the_command_goes_on(tmp_path):
    arguments = ["dataset", "ieee39", "-n", "7", "--out", str(tmp_path / "d.csv")]
    with subprocess.Popen(
        [*GRIDSHED, *arguments, "--workers", "2"],
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # a background shell ignores it
    ) as command:
        kept = tmp_path / "d.csv.partial"
        while command.poll() is None and not (kept.exists() and "scenario" in kept.read_text()):
            time.sleep(0.02)
        time.sleep(0.3)
        os.killpg(command.pid, signal.SIGINT)  # as a terminal does
        said = command.stderr.read()
    assert said.endswith("Stopped. The same command goes on from here.\n")
    assert "Traceback" not in said
    assert (command.returncode, kept.exists()) == (130, True)
    done = gridshed(*arguments, "--workers", 1)
    assert (done.returncode, kept.exists()) == (0, False)
    assert "`train` takes 10; raise -n" in done.stderr


def test_a_grid_that_never_needs_shedding_is_refused_before_any_scenario(tmp_path):
    options = "--most-units", 1, "--outage-share", 0, "--floor-hz", 59
    done = in_process("dataset", "ieee39", *options, "--out", tmp_path / "d.csv")
    assert done.returncode == 2
    assert re.search(r"no loss would need shedding.* \d+ MW.*--most-units.*--floor-hz", done.stderr)
    assert not list(tmp_path.iterdir())
