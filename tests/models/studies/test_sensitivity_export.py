"""The exported sensitivities, and the file that holds them."""

import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from models.decision.sensitivity_file import read_sensitivities, write_sensitivities
from models.grid.admittance import bus_index
from models.grid.case import load_case
from models.grid.powerflow import solve
from models.studies.outages import apply_outages, find_branch, parse_outages
from models.studies.result import with_shedding
from models.studies.sensitivities_export import sensitivity_table
from tests.support import ROOT, in_process
from userfiles.errors import InputError

NETWORK = load_case("ieee39").network


def measured(network):
    """Bus 15's voltage, and the amperes of line 14-15 at bus 15."""
    flow = solve(network)
    pu = abs(flow.voltage_pu[bus_index(network)[15]])
    return pu, abs(flow.branch_mva()[1][find_branch(network, "14-15")]) / (3**0.5 * 0.345 * pu)


def test_a_schemes_export_predicts_a_power_flow(tmp_path):
    scheme, path = ROOT / "config" / "ieee39" / "scheme.yaml", tmp_path / "s.json"
    run = in_process(
        "study", "sensitivities", scheme, "--watch", "15-14", "--all-outages", "--out", path, "--json"
    )
    assert "cut off" in json.loads(run.stdout)["left_out"]["branch 2-30"]
    table = read_sensitivities(path)
    assert set(table.intact.pilots) == {18, 28, 12, 20, 15} and table.loads["L15-1"] == 15
    conditions = {condition.outage: condition for condition in table.conditions}
    assert not conditions["branch 14-15"].branches
    pilot, line = conditions["branch 15-16"].pilots[15], conditions["branch 15-16"].branches["15-14"]
    lost = apply_outages(NETWORK, parse_outages(NETWORK, ["15-16"]))
    (pu, amperes), (pu_after, amperes_after) = measured(lost), measured(with_shedding(lost, {"L15-1": 1}))
    assert (pilot.voltage_pu, line.current_a) == pytest.approx((pu, amperes), rel=1e-5)
    assert table.by_bus(pilot.pu_per_mw)[15] == pytest.approx(pu_after - pu, rel=0.01)
    assert table.by_bus(line.a_per_mw)[15] == pytest.approx(amperes - amperes_after, rel=0.01)


def test_a_named_outage_without_a_power_flow_writes_nothing(tmp_path):
    path = tmp_path / "s.json"
    run = in_process("study", "sensitivities", "ieee39", "--pilot", 15, "--out-branch", "2-30", "--out", path)
    assert run.returncode == 1 and "cut off" in run.stderr and not path.exists()


@pytest.mark.parametrize(("pilots", "watched"), [([99], []), ([], ["1-38"])])
def test_unknown_names_are_refused(pilots, watched):
    with pytest.raises(InputError, match="ieee39 has no"):
        sensitivity_table(NETWORK, pilots, watched)


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    table, _ = sensitivity_table(NETWORK, [15], ["4-5"], parse_outages(NETWORK, ["15-16"]))
    write_sensitivities(path := tmp_path_factory.mktemp("saved") / "s.json", table)
    assert read_sensitivities(path) == table
    return path


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ('"version":1', '"version":2', "is version 2"),
        ("gridshed-sensitivities", "gridshed-model", "holds no sensitivities"),
        ('"pu_per_mw":[', '"pu_per_mw":[0,', "pilot 15 has 22 figures for 21 buses"),
        ('"a_per_mw":[', '"a_per_mw":[NaN,', "finite"),
        ('"outage":""', '"outage":"x"', "must be the intact network"),
    ],
)
def test_a_damaged_file_is_explained(saved, tmp_path, old, new, cause):
    (path := tmp_path / "s.json").write_text(saved.read_text().replace(old, new))
    with pytest.raises(InputError, match=cause):
        read_sensitivities(path)


@given(place=st.floats(0, 1), length=st.integers(0, 20), junk=st.binary(max_size=6))
def test_any_damage_is_read_or_refused(saved, place, length, junk):
    data = saved.read_bytes()
    start = int(place * len(data))
    (path := saved.with_name("damaged.json")).write_bytes(data[:start] + junk + data[start + length :])
    try:
        table = read_sensitivities(path)
    except InputError as error:
        assert str(error).startswith(str(path))
    else:
        assert all(len(p.pu_per_mw) == len(table.buses) for c in table.conditions for p in c.pilots.values())
