"""The same seed gives the same table, however the work is shared out or interrupted."""

import pytest
from distributed import LocalCluster

from controller.settings import load_scheme, shipped
from controller.testbed.problem import problem_of
from models.learning.dataset import build, on_cores, on_dask
from models.learning.scenarios import Mix
from userfiles.errors import InputError

PATH = shipped("ieee39") / "scheme.yaml"
COUNT = 24


def table(folder, runner, seed=3, advance=lambda _: None):
    problem = problem_of(load_scheme(PATH, with_model=False), PATH)
    build(problem, Mix(outage_share=0.3), seed, COUNT, folder / "d.csv", runner, advance)
    return (folder / "d.csv").read_text()


@pytest.fixture(scope="module")
def alone(tmp_path_factory):
    return table(tmp_path_factory.mktemp("alone"), on_cores(1))


def test_two_processes(tmp_path, alone):
    assert "line " in alone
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
        partial.write('{"scenario": 11, "eve')
    with pytest.raises(InputError, match="other settings"):
        table(tmp_path, on_cores(1), seed=4)
    progress = []
    assert table(tmp_path, on_cores(1), advance=progress.append) == alone
    assert (progress[0], sum(progress)) == (11, COUNT)
    assert not (tmp_path / "d.csv.partial").exists()
