"""Our elimination, against LAPACK's."""

import numpy as np
import pytest
from scipy import sparse

from models.grid.dynamics.stepper.factors import factorise
from models.grid.dynamics.stepper.tables import BUS


def solved(matrix, currents):
    buses, work = np.zeros(len(matrix), BUS), currents.astype(complex)
    shunts = np.diag(matrix).astype(complex)
    for value, target, source in factorise(sparse.csc_array(matrix - np.diag(shunts)), shunts, buses):
        work[target] += value * work[source]
    return work * buses["per_pivot"]


@pytest.mark.parametrize(("size", "branches"), [(1, 0), (8, 3), (40, 50), (150, 400), (20, 400)])
def test_a_random_mesh_with_phase_shifters_and_series_capacitors(size, branches):
    rng = np.random.default_rng(size)
    matrix = np.diag(rng.uniform(0.1, 1, size) + 0j)
    for i, j in rng.integers(size, size=(branches, 2)):
        series, turn = 1 / complex(0.001, rng.uniform(-0.02, 0.1)), np.exp(1j * rng.normal(0, 0.1))
        matrix[np.ix_([i, j], [i, j])] += series * np.array([[1, -turn], [-1 / turn, 1]])
    currents = rng.normal(size=size) + 1j * rng.normal(size=size)
    assert solved(matrix, currents) == pytest.approx(np.linalg.solve(matrix, currents), abs=1e-9)


def test_a_bus_between_a_line_and_a_capacitor_that_cancels_it():
    matrix = np.ones((4, 4), complex) + 5 * np.eye(4)
    matrix[0], matrix[:, 0] = [0, 10j, -10j, 0], [0, 10j, -10j, 0]
    assert solved(matrix, np.ones(4)) == pytest.approx(np.linalg.solve(matrix, np.ones(4)))


def test_a_singular_island_spoils_no_other():
    matrix = np.array([[1, -1, 0], [-1, 1, 0], [0, 0, 2]])
    voltages = solved(matrix, np.ones(3))
    assert np.isnan(voltages[:2]).all()
    assert voltages[2] == 0.5
