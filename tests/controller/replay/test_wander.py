"""The warning that the floor lies within a recording's ordinary range."""

import math

import pytest

from controller.replay import read_recording, run
from controller.replay.report import report
from controller.settings import load_scheme
from pmu_io.recordings.series import Choices
from tests.controller.settings.valley import NORTH, SCHEME, edited, write_scheme
from tests.support import outside_file

FIFTY = edited(SCHEME, {"hz: 60": "hz: 50", "59.4": "49"})


def doubts(folder, path, floor_hz, text=FIFTY, north=NORTH):
    text += f"ordinary_range_hz: 0.01\ncriterion: {{floor_hz: {floor_hz}}}\n"
    scheme = load_scheme(write_scheme(folder, text, north))
    recording = read_recording(path, scheme, Choices())
    found = report(scheme, recording, run(scheme, recording.frames))["warnings"]
    return [warning for warning in found if "ordinary range" in warning]


@pytest.mark.parametrize(
    ("fall_hz", "place"),
    [
        (lambda t: 0.21 * math.sin(t / 40), "within"),
        (lambda t: 0.16 * math.sin(t / 40), "near"),
        (lambda t: 0.05 * math.sin(t / 40), None),
        (lambda t: min(0.4, 0.1 * max(0, t - 200)), None),
        (lambda t: 0.01 * max(0, t - 400), None),
    ],
    ids=["wide", "close", "narrow", "a loss", "a slow emergency"],
)
def test_wander_counts_and_an_emergency_does_not(tmp_path, fall_hz, place):
    rows = (f"{t},{50 - fall_hz(t) + 0.002 * math.sin(t):.4f},{1 + t % 3 / 1000}\n" for t in range(450))
    (path := tmp_path / "r.csv").write_text("t,f,v\n" + "".join(rows))
    assert [f"lies {place} this" in doubt for doubt in doubts(tmp_path, path, 49.8)] == [True] * bool(place)


def test_the_iberian_blackout_is_not_taken_for_an_ordinary_day(tmp_path):
    path, north = outside_file("iberia_2025-04-28_toledo.csv"), edited(NORTH, {"345": "45"})
    assert doubts(tmp_path, path, 49.8, north=north) == []
    assert "down to 49.94" in doubts(tmp_path, path, 49.95, north=north)[0]


def test_the_ambient_recording_reaches_a_tight_floor(tmp_path):
    assert "down to 59.93" in doubts(tmp_path, outside_file("ambient_60hz_30fps_2010.csv"), 59.95, SCHEME)[0]
