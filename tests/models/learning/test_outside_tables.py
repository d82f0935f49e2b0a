"""Training from another simulator's results. That simulator is a single mass with a governor."""

import numpy as np
import pytest

from models.learning.fitting.report import write_report
from models.learning.fitting.training import OURS, train
from models.learning.table_reader import read_table
from userfiles.errors import InputError

LOSSES_MW = np.random.default_rng(0).uniform(60, 600, 120)


def frequency_hz(lost_mw, time_s):
    return 50 - lost_mw / 750 * (1 - np.exp(-np.maximum(time_s, 0) / 3))


def rows_text(pilot="north"):
    lines = [f"v_{pilot},f_{pilot},rocof_{pilot},shed_mw"]
    for mw in LOSSES_MW:
        lines.append(
            f"{1 - mw / 2e4:.5f},{frequency_hz(mw, 0.5):.5f},{-mw / 2660:.5f},{max(mw - 150, 0):.1f}"
        )
    return "\n".join(lines) + "\n"


def series_text(angles):
    time_s = np.arange(-10, 150) / 100
    lines = [f"scenario,time_s,v_north,{'a' if angles else 'f'}_north,nominal_hz,shed_mw"]
    for number, mw in enumerate(LOSSES_MW):
        hz = frequency_hz(mw, time_s)
        turning = (np.cumsum(hz - 50) * 3.6 - (time_s > 0) * mw / 200 + 181) % 360 - 180 if angles else hz
        lines += [
            f"run {number},{t:.2f},{1 - (t > 0) * mw / 2e4:.5f},{x:.6f},50,{max(mw - 150, 0):.1f}"
            for t, x in zip(time_s, turning, strict=True)
        ]
    return "\n".join(lines) + "\n"


def saved(tmp_path, text, encoding="utf-8"):
    (path := tmp_path / "t.csv").write_text(text, encoding)
    return path


@pytest.mark.parametrize(
    "text", [rows_text(), series_text(False), series_text(True)], ids=["rows", "hz", "angle"]
)
def test_a_model_is_learnt(tmp_path, text):
    training = train(read_table(saved(tmp_path, text)), seed=1)
    assert (training.model.nominal_hz, training.model.band.floor_hz) == (50, 49.8)
    assert training.scores["north"][OURS].rmse_mw < 10
    assert training.scores["north"][OURS].accuracy_percent > 94


def test_semicolons_and_decimal_commas_read_the_same(tmp_path):
    clean = read_table(saved(tmp_path, rows_text())).columns
    local = read_table(saved(tmp_path, rows_text().replace(",", ";").replace(".", ","), "utf-16")).columns
    assert all(np.array_equal(local[name], clean[name], equal_nan=True) for name in clean)


def test_a_no_break_space_does_not_split_a_scenario(tmp_path):
    text = "scenario,time_s,v_a,f_a,shed_mw\nrun 1,0,1,60,5\nrun\xa01,1,1,59.9,5\nrun  1,2,1,59.8,5\n"
    assert read_table(saved(tmp_path, text)).shed_mw.tolist() == [5]


def test_names_stay_text_in_the_report(tmp_path):
    table = read_table(saved(tmp_path, rows_text("<b>$\\x$")))
    write_report(tmp_path / "r.html", table, train(table, seed=1))
    page = (tmp_path / "r.html").read_text()
    assert "&lt;b&gt;" in page
    assert "<b>" not in page


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("v_a,f_a,shed_mw\n1,59.9,0\n", r"t\.csv:1: there is no column 'rocof_a'"),
        (
            "v_a,f_a,rocof_a,shed_mw\n1,59.9,0,0\n345,59.9,0,0\n",
            r"t\.csv:3: .*'345' is not between 0 and 2 pu",
        ),
        ("v_a,f_a,rocof_a,shed_mw\n1,0.998,0,0\n", r"t\.csv:2: .*between 40 and 70 Hz"),
        ("v_a,f_a,rocof_a,shed_mw\n1,59.9,0,lots\n", r"t\.csv:2: .*'lots'"),
        ("v_a,f_a,rocof_a,shed_mw\n1,59.9,0,5\n", r"t\.csv: .*at least 10 of each"),
        ("scenario,time_s,v_a,f_a,shed_mw\n1,1,1,60,5\n1,0,1,60,5\n", r"t\.csv:3: .*is earlier"),
        ("scenario,time_s,v_a,f_a,shed_mw\n1,0,1,60,5\n1,1,1,60,6\n", r"t\.csv:3: .*differs"),
        ("scenario,time_s,v_a,f_a,shed_mw\n1,0,1,60,5\n1,1e9,1,60,5\n", r"t\.csv:3: .*limit of 600 s"),
        ("scenario,time_s,v_a,f_a,shed_mw\n1,0,1,60,5\n1,1,1,60,5\nl,2,1,60,5\n", r"t\.csv:4: .*row alone"),
        ("scenario,time_s,v_a,f_a,shed_mw\n1,0,1,60,5\n,1,1,60,\n,2,1,60,\n", r"t\.csv:3: .*names its scen"),
        ("v_a,f_a,rocof_a,shed_mw,unshed_hz\n1,59.9,0,0,-0.1\n", r"t\.csv:2: .*between 30 and 90 Hz"),
    ],
)
def test_a_broken_table_is_named_with_its_line(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        train(read_table(saved(tmp_path, text)), seed=1)
