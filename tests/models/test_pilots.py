import json
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from models.grid import sensitivity
from models.grid.ieee39.network import ZONES, network
from models.grid.network import Load
from models.grid.powerflow import solve
from models.grid.zones import choose_pilots
from tests.support import gridshed, in_process
from userfiles.errors import InputError

PILOTS = {"z1": 18, "z2": 28, "z3": 12, "z4": 20, "z5": 15}


def test_dv_dq_matches_the_method():
    found = sensitivity.dv_dq(solve(network()))[np.array([18, 28, 12, 20, 15, 21]) - 1] * 1e6
    assert_allclose(found, [135, 215, 332, 106, 138, 128], atol=0.5)  # the standard case39
    assert_allclose(found, [140, 213, 313, 108, 132, 130], rtol=0.07)  # as published


def test_dv_dq_matches_finite_differences(monkeypatch):
    monkeypatch.setattr(sensitivity, "_BLOCK", 8)
    grid = network()
    flow = solve(grid)

    def voltages(bus, mvar):
        return abs(solve(replace(grid, loads=(*grid.loads, Load("probe", bus, 0, -mvar)))).voltage_pu)

    buses = range(1, 40)
    expected = np.column_stack([voltages(bus, 0.5) - voltages(bus, -0.5) for bus in buses])
    assert_allclose(sensitivity.dv_dq_columns(flow, buses), expected, atol=1e-9)
    assert_allclose(sensitivity.dv_dq(flow), expected.diagonal(), atol=1e-9)


def test_a_pilot_carries_load():
    grid = network()
    assert choose_pilots(grid, ZONES) == PILOTS
    loads = tuple(replace(load, in_service=load.bus != 12) for load in grid.loads)
    assert choose_pilots(replace(grid, loads=loads), ZONES)["z3"] != 12


@pytest.mark.parametrize(
    ("zones", "message"),
    [
        ({"a": (4, 77)}, "zone a names bus 77"),
        ({"a": (4,), "b": (3, 4)}, "bus 4 is in both zone a and zone b"),
        ({"a": (5, 6)}, "zone a has no load"),
    ],
)
def test_bad_zones_are_refused(zones, message):
    with pytest.raises(InputError, match=message):
        choose_pilots(network(), zones)


def test_the_command():
    assert json.loads(gridshed("pilots", "ieee39", "--json").stdout)["pilots"] == PILOTS
    rows = [line.split() for line in in_process("pilots", "ieee39").stdout.splitlines()]
    assert ["z5", "15", "138", "21", "128", "15-17,", "21-24,", "35-36"] in rows
