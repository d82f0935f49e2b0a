from dataclasses import replace

import pytest

from controller.settings import load_scheme, shipped
from controller.settings.checks import warnings
from controller.settings.schema import Criterion
from tests.controller.settings.valley import SCHEME, edited, write_scheme
from userfiles.errors import InputError

FIFTY = edited(SCHEME, {"hz: 60": "hz: 50", "59.4": "49"})
SHIPPED = load_scheme(shipped("ieee39") / "scheme.yaml")


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("floor_hz: 49.8", "floor_hz: 49.8 Hz is too far from the nominal 60"),
        ("floor_hz: 60", "floor_hz: 60 Hz is not below"),
        ("ceiling_hz: 59.9", "ceiling_hz: 59.9 Hz is below the nominal"),
        ("floor_hz: 59.5, nadir_hz: 59.6", "nadir_hz: 59.6 Hz is above the floor of 59.5"),
        ("nadir_hz: 59.9", "above the floor of 59.8"),
        ("floor_pu: 95", "floor_pu"),
        ("settle_s: 0", "settle_s"),
        ("flor_hz: 59.5", "did you mean 'floor_hz'"),
    ],
)
def test_one_mistake_gets_one_message(tmp_path, keys, message):
    with pytest.raises(InputError, match=rf"scheme.yaml:11: criterion.*{message}") as caught:
        load_scheme(write_scheme(tmp_path, f"{SCHEME}criterion: {{{keys}}}\n"))
    assert len(caught.value.problems) == 1


@pytest.mark.parametrize(
    ("text", "whence"),
    [
        (FIFTY, None),
        (FIFTY + "criterion: {nadir_hz: 49.2}", "±0.2 Hz on some 50 Hz grids"),
        (FIFTY + "criterion: {floor_hz: 49.8}\nordinary_range_hz: 0.05", None),
        (FIFTY + "criterion: {floor_hz: 49.7}\nordinary_range_hz: 0.3", "±0.3 Hz by ordinary_range_hz"),
        (SCHEME + "criterion: {floor_hz: 59.8}", None),
        (SCHEME + "criterion: {floor_hz: 59.9}", "±0.15 Hz on some 60 Hz grids"),
        (
            SCHEME + "criterion: {floor_hz: 59.8}\nplant: {case: ieee39, spreads: {wander_hz: 0.1}}",
            "wander_hz",
        ),
    ],
    ids=range(7),
)
def test_a_floor_within_the_ordinary_range_is_doubted(tmp_path, text, whence):
    found = warnings(load_scheme(write_scheme(tmp_path, text)))
    assert [whence in warning for warning in found] == [True] * bool(whence)


@pytest.mark.parametrize(
    ("keys", "difference"),
    [
        ({}, None),
        ({"floor_hz": 59.8, "ceiling_hz": 60, "settle_s": 30}, None),
        ({"floor_hz": 59.5}, "(floor_hz 59.8, not 59.5)"),
        ({"settle_s": 20, "floor_pu": 0.9}, "(floor_pu 0.95, not 0.9; settle_s 30, not 20)"),
    ],
)
def test_a_model_for_another_criterion_is_doubted(keys, difference):
    scheme = replace(SHIPPED, settings=SHIPPED.settings.model_copy(update={"criterion": Criterion(**keys)}))
    assert [difference in warning for warning in warnings(scheme)] == [True] * bool(difference)


@pytest.mark.parametrize("typed", ["1", "[1]", "[1, 2, 3]", "0.8-1.1", "[1.1, 0.8]"])
def test_a_spread_is_the_least_and_the_most(tmp_path, typed):
    plant = f"plant: {{case: ieee39, spreads: {{inertia: {typed}}}}}\n"
    with pytest.raises(InputError, match=r"scheme.yaml:11: plant.spreads.*inertia.*least"):
        load_scheme(write_scheme(tmp_path, SCHEME + plant))
