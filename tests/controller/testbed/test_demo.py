import io
import json
import os
import signal
import subprocess
import time
import urllib.request
from pathlib import Path

import pytest
from rich.console import Console

from controller.cli.demo import _show
from controller.demo.running import BEFORE_S
from controller.demo.view import live_view
from controller.testbed.plant_log import Sample, Switched
from tests.support import GRIDSHED, gridshed


def demo(folder, *flags):
    done = gridshed("demo", "--headless", "--json", *flags, cwd=folder)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout), done.stderr


def read_until(stream, words):
    said = ""
    while words not in said:
        line = stream.readline()
        assert line, f"it ended without saying {words!r}:\n{said}"
        said += line


def test_100_mw_sheds_nothing(tmp_path):
    result, _ = demo(tmp_path, "--loss-mw", 100, "--plot", "plots/small.svg")
    assert result["lost_mw"] == pytest.approx(100, abs=10)
    assert (result["trips"], result["shed_mw"]) == ([], 0)
    # With nothing shed, the paced plant and the fast simulation are the same run.
    assert result["nadir_hz"] == pytest.approx(result["no_shedding"]["nadir_hz"], abs=1e-3)
    assert "<svg" in (tmp_path / "plots/small.svg").read_text()


def test_a_kept_demo_serves_its_page_takes_losses_and_starts_again(tmp_path):
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    options = {"cwd": tmp_path, "env": os.environ | {"TMPDIR": str(tmp_path)}, "text": True, "bufsize": 1}
    with subprocess.Popen([*GRIDSHED, "demo", "--keep", "--json"], **options, **pipes) as kept:

        def answers(typed, words):
            print(typed, file=kept.stdin)
            read_until(kept.stderr, words)

        try:
            page = json.loads(kept.stdout.readline())
            headers = {"Authorization": f"Bearer {page['token']}"}
            disarm = urllib.request.Request(f"{page['url']}api/disarm", b"{}", headers)
            with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(disarm) as reply:
                assert json.load(reply) == {"armed": False}
            answers("loose 400", "is not a command")
            answers("again", "is connected")
            time.sleep(BEFORE_S)
            answers("lose 700", "opened")  # so the new daemon is armed
            print("quit", file=kept.stdin)
            assert kept.wait() == 0
        finally:
            kept.kill()
    assert not list(tmp_path.glob("gridshed-demo*"))


def is_running(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
    except (FileNotFoundError, ProcessLookupError):
        return False


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL])
def test_the_children_end_with_the_demo(tmp_path, number):
    options = {"cwd": tmp_path, "env": os.environ | {"TMPDIR": str(tmp_path)}, "text": True}
    with subprocess.Popen([*GRIDSHED, "demo", "--headless"], stderr=subprocess.PIPE, **options) as parent:
        read_until(parent.stderr, "is connected")
        children = Path(f"/proc/{parent.pid}/task/{parent.pid}/children").read_text().split()
        parent.send_signal(number)
        assert "Traceback" not in parent.stderr.read()
    assert len(children) == 2
    deadline_s = time.monotonic() + 20
    while any(map(is_running, children)):
        assert time.monotonic() < deadline_s
        time.sleep(0.01)
    assert number == signal.SIGKILL or not list(tmp_path.glob("gridshed-demo*"))


def test_a_plot_that_cannot_be_written_is_refused_before_the_run(tmp_path):
    (tmp_path / "file").touch()
    done = gridshed("demo", "--plot", tmp_path / "file/plot.png")
    assert done.returncode == 2
    assert "cannot be written" in done.stderr
    assert "the plant is running" not in done.stderr


def test_a_terminal_gets_a_chart_and_names_stay_text(monkeypatch):
    monkeypatch.setenv("TERM", "xterm")
    console = Console(file=io.StringIO(), force_terminal=True, width=60, markup=False, highlight=False)
    with live_view(console, 60, span_s=2) as show:
        show(Switched(0.5, "[red]F1", 30.0, 0.44, "opened"))
        for step in range(61):
            show(Sample(step / 20, 60 - step / 60))
    screen = console.file.getvalue()
    assert "opened [red]F1, 30.0 MW" in screen
    assert "lowest 59.000 Hz" in screen
    assert "•" in screen


def test_a_missing_viewer_makes_no_noise(tmp_path, monkeypatch, capfd):
    viewer = tmp_path / "xdg-open"
    viewer.write_text('#!/bin/sh\necho no method available >&2\n: > "$1"\n')
    viewer.chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.setenv("DISPLAY", ":0")
    _show(plot := tmp_path / "plot.png")
    assert plot.exists()
    viewer.unlink()
    _show(plot)
    assert capfd.readouterr() == ("", "")
