"""The 39-bus system in closed loop, with the shipped model or the released one."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from controller.core import Alarm, Decision
from controller.evaluation import closed_loop
from controller.evaluation.closed_loop import Conditions
from controller.settings import load_scheme, shipped
from models.decision.model_file import read_model
from models.grid.case import load_case
from models.grid.dynamics.events import TripUnits
from models.learning.problem import Ending

PATH = shipped("ieee39") / "scheme.yaml"
SCHEME = load_scheme(PATH)
# Of the released looks for absent pilots, it keeps only those without b20.
VERSION_1 = replace(SCHEME, model=read_model(Path(__file__).with_name("released_model.json")))
CASE = load_case("ieee39")
LOSS = [(2.0, TripUnits(35, units=2)), (2.0, TripUnits(30, units=2))]
LOST_MW = 360
SMALL_LOSS = [(2.0, TripUnits(34, units=1))]  # within the reserve


def play(scheme, script, until_s=32, case=CASE, **conditions):
    return closed_loop.run(scheme, case, script, until_s, np.random.default_rng(0), Conditions(**conditions))


def in_band(run, band=SCHEME.band):
    ending = Ending.of(run.trace, run.outcome)
    return ending.is_held(band) and ending.frequency_hz <= 60


def decisions(run):
    return [record for record in run.records if isinstance(record, Decision)]


def reasons(run):
    return [decision.reason for decision in decisions(run)]


def alarms(run):
    return {record.kind for record in run.records if isinstance(record, Alarm)}


def with_settings(scheme, **settings):
    return replace(scheme, settings=scheme.settings.model_validate(dict(scheme.settings) | settings))


def on_pilot(pilot, change):
    def distort(frame):
        readings = list(frame.pilots)
        if not isinstance(readings[pilot], str):
            readings[pilot] = change(readings[pilot], frame.time_s)
        return replace(frame, pilots=readings)

    return distort
