import json

import numpy as np
import pytest

from controller.settings import shipped
from models.decision.model_file import read_model, write_model
from models.learning.fitting.mvmo import mapped, minimise
from models.learning.fitting.snapshot import fit_hyperplane, fit_regressor
from userfiles.errors import InputError


def test_the_mapping_keeps_its_ends_and_its_order():
    values = mapped(np.linspace(0, 1, 101), np.array(0.3), np.array(12.0))
    assert (values[0], values[-1]) == pytest.approx((0, 1))
    assert (np.diff(values) > 0).all()
    assert values[50] == pytest.approx(0.3, abs=0.01)


def test_mvmo_finds_the_global_minimum_of_rastrigin():
    def rastrigin(x):
        return float(np.sum((x - 1) ** 2 + 10 - 10 * np.cos(2 * np.pi * (x - 1))))

    best = minimise(rastrigin, np.full(3, -5.0), np.full(3, 5.0), np.random.default_rng(0), 8000)
    assert best == pytest.approx([1, 1, 1], abs=0.02)


def test_known_planes_are_recovered_in_physical_units():
    rng = np.random.default_rng(0)
    rows, fresh = rng.normal([1, 59.9, -0.2], [0.02, 0.05, 0.1], (2, 500, 3))

    def truth(x):
        return 60.8 - x[:, 0] - 0.5 * x[:, 2] - x[:, 1] >= 0

    plane = fit_hyperplane(rows, truth(rows), rng)
    assert np.mean([plane.distance_hz(*row) >= 0 for row in fresh] == truth(fresh)) > 0.985
    line = fit_regressor(rows, 1000 + rows @ [-50, -10, -700])
    assert (line.constant, line.voltage, line.frequency, line.rocof) == pytest.approx((1000, -50, -10, -700))


def test_a_model_survives_its_file(tmp_path):
    model = read_model(shipped("ieee39") / "model.json")
    write_model(tmp_path / "m.json", model)
    assert read_model(tmp_path / "m.json") == model


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"version": 99}, "version 99"),
        ({"format": "other"}, "not a gridshed model"),
        ({"nominal_hz": float("nan")}, "nominal_hz"),
        ({"pilots": []}, "pilots"),
    ],
)
def test_a_wrong_model_file_is_named(tmp_path, change, message):
    content = json.loads((shipped("ieee39") / "model.json").read_text()) | change
    (tmp_path / "m.json").write_text(json.dumps(content))
    with pytest.raises(InputError, match=rf"m\.json.*{message}"):
        read_model(tmp_path / "m.json")
