import json
import math
import struct
import subprocess
from dataclasses import replace

import dpkt
import pytest
from hypothesis import given
from hypothesis import strategies as st
from typer.testing import CliRunner

from controller.cli import app
from controller.goose.codec import ControlBlock, Message, encode, mac_bytes
from controller.goose.dump import row_of
from controller.goose.port import Port
from controller.goose.values import Bits, Opaque, UtcTime
from tests.support import GRIDSHED, system_tool
from userfiles.errors import InputError

T0 = 1_700_000_000.25
BLOCK = ControlBlock("BAY1/LLN0$GO$a", "BAY1/LLN0$a", "bay", 7, mac_bytes("01-0C-CD-01-00-02"), 2, vlan=26)
VALUES = True, Bits("10"), (-3, 1.5, math.inf), UtcTime(T0), "text", Opaque(0x89, b"\1\2")
MESSAGE = Message(BLOCK, mac_bytes("02-00-00-00-00-09"), UtcTime(T0 - 1, 0x20), 5, 6, 2000, VALUES)
FRAME = encode(MESSAGE)
OTHER_TRAFFIC = FRAME[:12] + b"\x88\xba" + FRAME[18:]


def capture(folder, frames, link_type=1):
    with (path := folder / "bus.pcap").open("wb") as file:
        dpkt.pcap.Writer(file, linktype=link_type).writepkts((T0, frame) for frame in frames)
    return path


def dump(*arguments):
    done = CliRunner().invoke(app, ["goose", "dump", *map(str, arguments)], catch_exceptions=False)
    return [json.loads(line) for line in done.stdout.splitlines()]


@pytest.mark.parametrize("formats", [[], ["modpcap"], ["pcapng"], ["nsecpcap"], ["nsecpcap", "pcapng"]])
def test_a_capture_reads_the_same_however_wireshark_saves_it(tmp_path, formats):
    path = capture(tmp_path, [OTHER_TRAFFIC, FRAME, FRAME[:70]])
    for kind in formats:
        subprocess.run([system_tool("editcap"), "-F", kind, path, path := tmp_path / kind], check=True)
    whole, cut = dump(path)
    assert whole == {
        "time": "2023-11-14T22:13:20.250000+00:00",
        "source": "02:00:00:00:00:09",
        "mac": "01:0c:cd:01:00:02",
        "problem": None,
        "gocb_ref": "BAY1/LLN0$GO$a",
        "dataset": "BAY1/LLN0$a",
        "go_id": "bay",
        "appid": 7,
        "vlan": 26,
        "priority": 4,
        "conf_rev": 2,
        "st_num": 5,
        "sq_num": 6,
        "time_allowed_ms": 2000,
        "changed": "2023-11-14T22:13:19.250000+00:00",
        "synchronised": False,
        "simulated": False,
        "needs_commissioning": False,
        "values": [
            *(True, {"bits": "10"}, [-3, 1.5, None]),
            *({"time": whole["time"]}, "text", {"tag": 0x89, "hex": "0102"}),
        ],
    }
    assert "bytes that its header states" in cut["problem"]


@pytest.mark.parametrize(
    ("link_type", "header"),
    [
        (113, struct.pack(">HHH8sH", 2, 1, 6, MESSAGE.source, 0x88B8)),
        (276, struct.pack(">HHIHBB8s", 0x88B8, 0, 2, 1, 2, 6, MESSAGE.source)),
    ],
)
def test_a_capture_of_every_interface_lacks_only_the_destination(tmp_path, link_type, header):
    (row,) = dump(capture(tmp_path, [header + FRAME[18:]], link_type))
    assert row == row_of(FRAME, T0) | {"mac": None, "vlan": None, "priority": None}


def test_changes_are_told_from_repeats_by_their_values_and_their_publisher(tmp_path):
    other = replace(MESSAGE, block=replace(BLOCK, gocb_ref="BAY2/LLN0$GO$a"))
    repeat, unannounced = replace(MESSAGE, sq_num=7), replace(MESSAGE, sq_num=8, values=(False,))
    path = capture(tmp_path, map(encode, [MESSAGE, other, repeat, other, unannounced]))
    seen = [(row["gocb_ref"][:4], row["sq_num"]) for row in dump(path, "--changes")]
    assert seen == [("BAY1", 6), ("BAY2", 6), ("BAY1", 8)]
    assert [row["sq_num"] for row in dump(path, "--gocb-ref", "BAY1", "--count", 2)] == [6, 7]
    with pytest.raises(InputError, match="no control block with 'BAY3'"):
        dump(path, "--gocb-ref", "BAY3")


def test_a_source_without_goose_is_explained(tmp_path):
    (tmp_path / "notes").write_text("not a capture")
    for source, why in {
        capture(tmp_path, [OTHER_TRAFFIC]): "no GOOSE among its 1 packets",
        tmp_path / "notes": "is not a pcap",
        tmp_path: "cannot be read",
        tmp_path / "absent": "no such file or network interface",
    }.items():
        with pytest.raises(InputError, match=why):
            dump(source)


@given(st.dictionaries(st.integers(0, len(FRAME) - 1), st.integers(0, 255), max_size=3), st.floats(0, 2**64))
def test_any_damaged_frame_is_a_row_of_strict_json(damage, time_s):
    row = row_of(bytes(damage.get(at, byte) for at, byte in enumerate(FRAME)), time_s)
    assert ("values" in json.loads(json.dumps(row, allow_nan=False))) == (row["problem"] is None)


@pytest.mark.parametrize("interface", ["station0", "lo"])
def test_an_interface_shows_tags_and_what_this_machine_sends_once(lan, interface):
    command = [*GRIDSHED, "goose", "dump", interface, "--count", "2"]
    with (
        subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as dumping,
        Port(interface) as ours,
        Port("lo" if interface == "lo" else lan.theirs) as theirs,
    ):
        try:
            assert "Listening" in dumping.stderr.readline()
            ours.send(OTHER_TRAFFIC)
            ours.send(encode(replace(MESSAGE, block=replace(BLOCK, vlan=None))))
            theirs.send(FRAME)
            rows = [json.loads(line) for line in dumping.communicate(timeout=60)[0].splitlines()]
        finally:
            dumping.kill()
    assert {(row["vlan"], row["priority"]) for row in rows} == {(None, None), (26, 4)}


def test_without_the_capability_there_is_one_clear_message(lan):
    dropped = [system_tool("setpriv"), "--bounding-set=-net_raw", "--inh-caps=-net_raw"]
    done = subprocess.run([*dropped, *GRIDSHED, "goose", "dump", lan.ours], capture_output=True, text=True)
    assert (done.returncode, done.stdout, done.stderr.count("\n")) == (2, "", 1)
    assert "CAP_NET_RAW" in done.stderr
