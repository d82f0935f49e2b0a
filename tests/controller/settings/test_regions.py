from itertools import pairwise

import pytest

from controller.cli.init import init
from controller.settings import load_scheme
from controller.settings.checks import warnings
from controller.settings.regions import REGIONS, region_named
from tests.support import ROOT
from userfiles.errors import InputError

ISLAND = ROOT / "examples" / "island.raw"
# MATPOWER's format has no place for a frequency.
UNSTATED = """\
function mpc = pair
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [1 3 0 0 0 0 1 1 0 230 1 1.1 0.9; 2 1 100 20 0 0 1 1 0 230 1 1.1 0.9];
mpc.gen = [1 100 0 100 -100 {pu} 200 1 200 0];
mpc.branch = [1 2 0.001 0.01 0 0 0 0 0 0 1 -360 360];
"""


def made(folder, pu=1.02, **options):
    (case := folder / "pair.m").write_text(UNSTATED.format(pu=pu))
    init(str(case), folder / "out", zones="1", **options)
    return load_scheme(folder / "out" / "scheme.yaml")


@pytest.mark.parametrize("region", REGIONS, ids=lambda region: region.names[0])
def test_each_region_gives_a_sound_scheme_as_the_manual_states_it(tmp_path, capsys, region):
    scheme = made(tmp_path, rules=region.names[0])
    assert warnings(scheme) == []
    assert "not proof of compliance" in capsys.readouterr().err
    settings, band = scheme.settings, scheme.band
    stages = [stage for stage in settings.stages if stage.below_hz]
    assert all(a.below_hz > b.below_hz for a, b in pairwise(stages))
    assert band.ceiling_hz == pytest.approx(settings.nominal_hz + settings.ordinary_range_hz)
    assert (
        f"| `{region.names[0]}` | {band.nadir_hz:g} | {band.floor_hz:g} | {band.settle_s:g} "
        f"| ±{settings.ordinary_range_hz:g} Hz | {len(stages)} "
        f"| {stages[0].shed_percent:g}% at {stages[0].below_hz:g} Hz "
        f"| {sum(stage.shed_percent for stage in stages):g}% at {stages[-1].below_hz:g} Hz |"
    ) in (ROOT / "docs" / "criterion.md").read_text("utf-8")


@pytest.mark.parametrize(
    ("name", "fewest", "largest"),
    [("continental", 6, 10), ("nordic", 2, 15), ("gb", 4, 10), ("ireland", 6, 12)],
)
def test_the_steps_keep_to_the_annex_of_regulation_2017_2196(name, fewest, largest):
    percents = [stage.shed_percent for stage in region_named(name).stages]
    assert len(percents) >= fewest and max(percents) <= largest


def test_a_low_pilot_lowers_the_voltage_floor(tmp_path):
    assert made(tmp_path, pu=0.955, rules="nordic").band.floor_pu == 0.93


@pytest.mark.parametrize(
    ("typed", "name"),
    [
        ("Continental Europe", "continental-europe"),
        ("continental_europe", "continental-europe"),
        ("the Nordic area", "nordic"),
        ("GreatBritain", "britain"),
        ("U.K.", "britain"),
        (" ERCOT ", "ercot"),
    ],
)
def test_names_as_people_type_them(typed, name):
    assert region_named(typed).names[0] == name


@pytest.mark.parametrize(
    ("case", "rules", "message"),
    [
        ("ieee39", "irland", "one of ecuador, ercot, .*did you mean 'ireland'"),
        ("ieee39", "", "one of ecuador"),
        ("ieee39", "nordic", "Nordic area runs at 50 Hz, but ieee39 is a 60 Hz system.*ecuador, ercot$"),
        (ISLAND, "gb", "Britain runs at 50 Hz, but .*island.raw is a 60 Hz system"),
        (ISLAND.with_name("gone.raw"), "gb", "gone.raw: cannot be read"),
    ],
)
def test_a_refusal_names_its_cause_and_writes_nothing(tmp_path, case, rules, message):
    with pytest.raises(InputError, match=message):
        init(str(case), tmp_path / "out", rules=rules)
    assert not (tmp_path / "out").exists()


def test_a_frequency_given_by_hand_must_be_the_regions(tmp_path):
    with pytest.raises(InputError, match="ERCOT runs at 60 Hz"):
        made(tmp_path, rules="ercot", nominal_hz=50)
