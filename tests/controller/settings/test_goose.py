import pytest

from controller.goose.codec import Message, encode
from controller.goose.values import UtcTime
from controller.settings import load_scheme
from controller.settings.checks import warnings
from controller.settings.goose import control_block, data_set
from controller.settings.schema import MAX_COMMANDS, GoosePublish
from tests.controller.settings.valley import GOOSE_NORTH, SCHEME, edited, write_scheme
from userfiles.yaml_model import Problems

PAIR = SCHEME + 'pair:\n  a: {api: {listen: "127.0.0.1:8081"}}\n  b: {api: {listen: "127.0.0.1:8082"}%s}\n'
ROUTE = "{gocb_ref: %s/LLN0$GO$trips, dataset: %s/LLN0$trips, appid: 9, mac: 01-0C-CD-01-00-09}"


def loaded(folder, changes=None, scheme=SCHEME, **options):
    return load_scheme(write_scheme(folder, scheme, edited(GOOSE_NORTH, changes or {})), **options)


@pytest.mark.parametrize("mac", ["01:0c:cd:01:00:01", "01-0C-CD-01-00-01", "010c.cd01.0001", "010CCD010001"])
@pytest.mark.parametrize("appid", ["0x8001", '"0x8001"', "32769"])
def test_addresses_are_read_as_people_type_them(tmp_path, mac, appid):
    scheme = loaded(tmp_path, {'"01:0c:cd:01:00:01"': mac, "0x8001": appid})
    block = control_block(scheme.substations[0].goose.publish)
    assert (block.mac.hex(), block.appid) == ("010ccd010001", 0x8001)
    assert not warnings(scheme)


def test_the_data_set_has_spare_members(tmp_path):
    members = data_set(loaded(tmp_path, {"0x8001": "0x8001, size: 4"}).substations[0])
    assert members == [("G1", "trip"), ("G2", "trip"), ("G1", "close"), None]


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("0x8001", "80A1", "in hexadecimal, write 0x80A1"),
        ('"01:0c:cd:01:00:01"', "01:0c:cd:01:00", "must be a MAC address"),
        ('"01:0c:cd:01:00:02"', "00:0c:cd:01:00:02", "multicast"),
        ("GRIDSHED/LLN0$GO$trips", "GRIDSHED/LLN0.trips", "of the form"),
        ("GRIDSHED/LLN0$trips", "OTHER/LLN0$trips", "same logical device"),
        ("BAY1/LLN0$GO$status", "GRIDSHED/LLN0$GO$trips", "that gridshed publishes"),
        ("station0", "station 0", "interface's name"),
        ("trip_index: 1", "trip_index: 0", "also the trip_index of 'G1'"),
        ("close_index: 2", "close_index: 0", "also the trip_index of 'G1'"),
        ("0x8001", "0x8001, size: 2", "past the 2 members"),
        ("status_index: 2", "status_index: 0", "'G1' reads it too"),
        ("{index: 3", "{index: 0", "'G1' reads it too"),
        ("{index: 3", "{goose: bay2, index: 3", "did you mean 'bay1'"),
        ("status: bay1, status_index: 2", "status: Bay1, status_index: 2", "did you mean 'bay1'"),
        ("name: G2,", "name: G2, status_type: double,", "is for an outstation"),
        ("name: F1,", "name: F1, goose: {trip_index: 9, status: bay1, status_index: 9},", "not both"),
        ("name: F1,", "name: F1, live_mw: {goose: bay1, index: 8},", "tripped by GOOSE"),
    ],
)
def test_each_mistake_gets_one_message(tmp_path, old, new, cause):
    with pytest.raises(Problems) as caught:
        loaded(tmp_path, {old: new})
    (problem,) = caught.value.problems
    assert cause in problem.message


def test_likely_slips_are_warned_of(tmp_path):
    revision, decimal = warnings(loaded(tmp_path, {"0x8001": "8001", ", conf_rev: 1": ""}))
    assert "has no conf_rev" in revision and "write 0x8001" in decimal


def test_two_substations_may_not_share_a_control_block(tmp_path):
    south = "name: south\n" + GOOSE_NORTH[GOOSE_NORTH.index("goose:\n") :]
    with pytest.raises(Problems, match="duplicate control block"):
        load_scheme(write_scheme(tmp_path, SCHEME, GOOSE_NORTH, south=south))


def test_each_member_of_a_pair_has_its_own_control_block(tmp_path):
    def block(member, route=""):
        goose = loaded(tmp_path, scheme=PAIR % route, member=member).substations[0].goose
        block = control_block(goose.publish)
        return goose.interface, block.gocb_ref, block.dataset, block.go_id, block.appid

    ref_a, ref_b = "GRIDSHED/LLN0$GO$trips", "GRIDSHED_b/LLN0$GO$trips"
    assert block("a") == ("station0", ref_a, "GRIDSHED/LLN0$trips", ref_a, 0x8001)
    assert block("b") == ("station0", ref_b, "GRIDSHED_b/LLN0$trips", ref_b, 0x9001)
    assert block("b", ", goose: [{name: north, interface: eth2}]")[:2] == ("eth2", ref_b)
    assert block("b", f", goose: [{{name: north, publish: {ROUTE % ('B', 'B')}}}]")[1] == "B/LLN0$GO$trips"
    with pytest.raises(Problems, match="published by member a in 'north' and by member b"):
        block("b", f", goose: [{{name: north, publish: {ROUTE % ('GRIDSHED', 'GRIDSHED')}}}]")
    with pytest.raises(Problems, match="did you mean 'north'"):
        block("b", ", goose: [{name: nort}]")


def test_the_largest_data_set_fits_one_frame():
    device, name, most = "D" * 62, "n" * 32, 2**32 - 1
    publish = GoosePublish(
        gocb_ref=f"{device}/LLN0$GO${name}",
        dataset=f"{device}/LLN0${name}",
        go_id="i" * 127,
        appid=1,
        mac="010ccd010001",
        conf_rev=most,
    )
    values = (True,) * MAX_COMMANDS
    assert (
        len(encode(Message(control_block(publish.twin()), bytes(6), UtcTime(0), most, most, most, values)))
        <= 1518
    )
