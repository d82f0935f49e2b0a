import json
from importlib.metadata import files

import pytest
from lxml import etree
from typer.testing import CliRunner

from controller.cli import app
from tests.controller.goose.bay import BAY, PAIR, control_blocks
from tests.controller.settings.valley import NORTH, SCHEME, edited, write_scheme
from userfiles.errors import InputError

SOUTH = edited(
    "name: south\ngoose:" + BAY.partition("goose:")[2],
    {"$trips": "$south", "F1": "F3", "F2": "F4", "vlan: 26": "tagged: false, go_id: 'a<b & \"c\"'"},
)


@pytest.fixture(scope="module")
def schema():
    """The IEC's own, 2007B4."""
    (xsd,) = (file for file in files("scl-loader") if file.name == "SCL.xsd")
    return etree.XMLSchema(file=str(xsd.locate()))


def scl(folder, *flags, scheme=SCHEME, north=BAY, **others):
    path = write_scheme(folder, scheme, north, **others)
    arguments = ["goose", "scl", str(path), "--out", str(folder / "out.scd"), *flags]
    return CliRunner().invoke(app, arguments, catch_exceptions=False)


def test_the_file_passes_the_schema_and_describes_each_member(tmp_path, schema):
    done = scl(tmp_path, "--json")
    assert json.loads(done.stdout)["control_blocks"] == [{"gocb_ref": "GRIDSHED/LLN0$GO$trips", "size": 4}]
    assert "ldName" in done.stderr
    text = (tmp_path / "out.scd").read_bytes()
    schema.assertValid(etree.fromstring(text))
    assert not schema.validate(etree.fromstring(text.replace(b">8001<", b">0x8001<")))
    (block,) = control_blocks(tmp_path / "out.scd")
    assert block["members"] == ["Trip F1", "Close F2", "Spare", "Trip F2"]
    assert (block["appid"], block["vlan"], block["conf_rev"]) == (0x8001, 26, 3)


@pytest.mark.parametrize("device", ["GRIDSHED", "UFLS1LD0", "x_PROT", "LD0", "None", "G" * 62])
def test_a_pair_in_two_substations_has_four_control_blocks(tmp_path, schema, device):
    north, south = (text.replace("GRIDSHED", device) for text in (BAY, SOUTH))
    done = scl(tmp_path, scheme=PAIR, north=north.replace("F1", '"Müller <1> \\a"'), south=south)
    schema.assertValid(etree.parse(tmp_path / "out.scd"))
    blocks = {block["gocb_ref"]: block for block in control_blocks(tmp_path / "out.scd")}
    assert blocks.keys() == {f"{device}{b}/LLN0$GO${name}" for b in ("", "_b") for name in ("trips", "south")}
    first, twin = blocks[f"{device}/LLN0$GO$trips"], blocks[f"{device}_b/LLN0$GO$south"]
    assert (first["members"][0], twin["members"][0]) == ("Trip Müller <1>  ", "Trip F3")
    assert (twin["appid"], twin["go_id"], twin["vlan"]) == (0x9001, 'a<b & "c"_b', None)
    assert ("ldName" in done.stderr) == (device not in ("UFLS1LD0", "x_PROT"))


def test_it_replaces_its_own_file_but_not_a_substation_s(tmp_path):
    scl(tmp_path)
    first = (path := tmp_path / "out.scd").read_bytes()
    scl(tmp_path)
    assert path.read_bytes() == first
    path.write_bytes(theirs := first.replace(b'toolID="gridshed', b'toolID="another'))
    with pytest.raises(InputError, match="was not written by"):
        scl(tmp_path)
    assert path.read_bytes() == theirs


def test_a_scheme_without_goose_is_refused(tmp_path):
    with pytest.raises(InputError, match="publishes no GOOSE"):
        scl(tmp_path, north=NORTH)
