"""Real recordings through the shipped model, with every pilot reading the one recorded bus."""

from dataclasses import replace

import numpy as np

from controller.core import Frame, Reading
from controller.replay import read_recording, run
from controller.settings import load_scheme
from pmu_io.recordings.series import Choices
from tests.controller.ieee39 import SCHEME, with_settings
from tests.controller.settings import valley
from tests.support import outside_file


def recorded(folder, name, *texts):
    scheme = load_scheme(valley.write_scheme(folder, *texts))
    return list(read_recording(outside_file(name), scheme, Choices()).frames)


def trips(frames, more_hz):
    def moved(frame):
        if isinstance(reading := frame.pilots[0], Reading):
            reading = reading._replace(frequency_hz=reading.frequency_hz + more_hz(frame.time_s))
        return replace(frame, pilots=[reading] * len(SCHEME.pilots), angles_rad=(), ages_s=())

    return run(with_settings(SCHEME, stages=()), list(map(moved, frames))).trips


def test_an_ordinary_day_trips_nothing_and_hides_no_loss(tmp_path):
    frames = recorded(tmp_path, "ambient_60hz_30fps_2010.csv")
    loss_s = frames[-300].time_s
    first, *_ = trips(frames, lambda time_s: -min(max(0.1 * (time_s - loss_s), 0), 0.5))
    assert 0 < first.time_s - loss_s < 3


def test_the_iberian_blackout_is_seen_only_once_it_begins(tmp_path):
    fifty = valley.edited(valley.SCHEME, {"hz: 60": "hz: 50", "59.4": "49"})
    north = valley.edited(valley.NORTH, {"345": "45"})
    frames = recorded(tmp_path, "iberia_2025-04-28_toledo.csv", fifty, north)
    live = [(f.time_s, *f.pilots[0][:2]) for f in frames if isinstance(f.pilots[0], Reading)]
    under_s = next(time_s for time_s, _, hz in live if hz < 49.8)
    # It has a sample every two seconds, which is too few for the model.
    known_s, *known = np.array(live).T
    times_s = under_s + np.arange(-3000, 10) / 10
    values = zip(
        times_s.tolist(), *(np.interp(times_s, known_s, each).tolist() for each in known), strict=True
    )
    first, *_ = trips([Frame(time_s, [Reading(pu, hz)], 0.1) for time_s, pu, hz in values], lambda _: 10)
    assert -2 < first.time_s - under_s < 1
