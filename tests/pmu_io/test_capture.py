"""Captures: real ones, Wireshark's rewrites of them, and packets built here with every mishap."""

import itertools
import random
import struct
import subprocess
from dataclasses import replace

import pytest

from pmu_io import Block, PhasorChannel
from pmu_io.recordings.capture import is_capture, read_frames
from tests.pmu_io.samples import CONFIG, PMU, stream
from tests.support import outside_file, system_tool
from userfiles.errors import InputError

HEAD, FRAMES = stream(40)
WHOLE = HEAD + b"".join(FRAMES)
TCP, UDP = 6, 17
LINKS = {
    "ethernet": (1, lambda kind: bytes(12) + kind),
    "two vlans": (1, lambda kind: bytes(12) + b"\x88\xa8\0\1\x81\0\0\2" + kind),
    "cooked": (113, lambda kind: bytes(14) + kind),
    "cooked 2": (276, lambda kind: kind + bytes(18)),
    "loopback": (0, lambda kind: b"\2\0\0\0"),
    "raw": (101, lambda kind: b""),
}


def tcp(seq, data, port=4712, flags=0x10):
    return TCP, struct.pack(">HHIIBBHI", port, 50000, seq % 2**32, 0, 0x50, flags, 999, 0) + data


def udp(data):
    return UDP, struct.pack(">4H", 4713, 50000, len(data) + 8, 0) + data


def ip(version, protocol, data, offset=0, more=False):
    if version == 4:
        fields = 0x45, 20 + len(data), 7, more << 13 | offset // 8, 64, protocol, 0x7F000001, 0x7F000001
        return struct.pack(">BxHHHBB2xII", *fields) + data
    if offset or more:
        protocol, data = 44, struct.pack(">BxHI", protocol, offset | more, 7) + data
    return struct.pack(">IHBB", 6 << 28, len(data), protocol, 64) + (1).to_bytes(16) * 2 + data


def pcap(segments, link="ethernet", version=4, order="<"):
    link_type, header = LINKS[link]
    packets = [header(b"\x08\0" if version == 4 else b"\x86\xdd") + ip(version, *s) for s in segments]
    records = (struct.pack(order + "4I", 0, 0, len(p), len(p)) + p for p in packets)
    return struct.pack(order + "IHH4I", 0xA1B2C3D4, 2, 4, 0, 0, 65535, link_type) + b"".join(records)


@pytest.fixture
def read(tmp_path):
    def raw_frames(content, idcode=None):
        (tmp_path / "any.name").write_bytes(content)
        return [frame.raw for frame in read_frames(tmp_path / "any.name", idcode)]

    return raw_frames


@pytest.mark.parametrize("form", ["pcapng", "nsecpcap"])
def test_a_real_capture_reads_alike_in_every_form(tmp_path, form):
    path = outside_file("C37.118_4in1PMU_TCP.pcap")
    subprocess.run([system_tool("editcap"), "-F", form, path, tmp_path / "copy"], check=True)
    paths = path, tmp_path / "copy", outside_file("phasortoolbox_stream.bin")
    first, *others = ([frame.raw for frame in read_frames(path)] for path in paths)
    assert len(first) == 1342
    assert others == [first, first]
    assert all(map(is_capture, paths))
    assert not is_capture(outside_file("ambient_60hz_30fps_2010.csv"))


@pytest.mark.parametrize("link", LINKS)
@pytest.mark.parametrize(("version", "order"), [(4, "<"), (6, ">")])
def test_link_types(read, link, version, order):
    assert read(pcap([tcp(1, WHOLE)], link, version, order)) == FRAMES


def test_a_pcapng_with_two_link_types(tmp_path):
    (tmp_path / "a").write_bytes(pcap([udp(HEAD), udp(FRAMES[0])]))
    (tmp_path / "b").write_bytes(pcap([udp(FRAMES[1])], "cooked"))
    subprocess.run([system_tool("mergecap"), "-a", "-w", "both", "a", "b"], cwd=tmp_path, check=True)
    assert [frame.raw for frame in read_frames(tmp_path / "both")] == FRAMES[:2]


@pytest.mark.parametrize("seed", range(20))
def test_reordered_repeated_and_overlapping_segments_across_the_wrap(read, seed):
    rng, start = random.Random(seed), 2**32 - 500
    cuts = [0, *sorted(rng.sample(range(1, len(WHOLE)), 50)), len(WHOLE)]
    spans = [*itertools.pairwise(cuts), *((at, at + 90) for at in rng.sample(cuts, 15))]
    rng.shuffle(spans)
    segments = [tcp(start - 1, b"", flags=2), *(tcp(start + a, WHOLE[a:b]) for a, b in spans)]
    assert read(pcap(segments)) == FRAMES


def test_a_lost_segment_costs_only_its_frames(read):
    head, frames = stream(700)
    segments = [tcp(len(head) + n * len(frame), frame) for n, frame in enumerate(frames)]
    del segments[690], segments[3], frames[690], frames[3]
    assert read(pcap([tcp(0, head), *segments])) == frames


def test_a_new_connection_on_the_same_ports(read):
    segments = [tcp(9000, WHOLE[:-5]), tcp(10, b"", flags=2), tcp(11, WHOLE)]
    assert read(pcap(segments)) == FRAMES[:-1] + FRAMES


def test_streams_stay_apart_and_udp_borrows_the_configuration_sent_over_tcp(read):
    head, frames = stream(40, replace(CONFIG, idcode=7, pmus=(replace(PMU, idcode=70),)))
    other = head + b"".join(frames[:-1])
    segments = [
        tcp(at, data[at : at + 25], port)
        for at in range(0, len(WHOLE), 25)
        for port, data in ((1, WHOLE), (2, other), (80, b"GET / HTTP/1.1" * 99))
    ]
    content = pcap([*segments, udp(frames[-1])])
    assert (read(content, 18), read(content, 7), read(content, 70)) == (FRAMES, frames, frames)
    with pytest.raises(InputError, match="no data of ID code 9, only of 7, 18"):
        read(content, 9)


@pytest.mark.parametrize("version", [4, 6])
def test_ip_fragments(read, version):
    config = replace(CONFIG, pmus=(replace(PMU, phasors=(PhasorChannel("V"),) * 400),))
    head, (frame,) = stream(1, config, [Block(60, (1j,) * 400)])
    _, data = udp(frame)
    parts = [(UDP, data[at : at + 1200], at, at + 1200 < len(data)) for at in (1200, 2400, 0)]
    assert read(pcap([udp(head), *parts], version=version)) == [frame]


def test_a_file_cut_short_gives_what_it_holds(read, caplog):
    assert read(pcap(map(udp, [HEAD, *FRAMES]))[:-9]) == FRAMES[:-1]
    assert "ends in the middle of a packet" in caplog.text
    assert read(FRAMES[0][9:] + WHOLE[:-9]) == FRAMES[:-1]


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (b"", "no C37.118 data"),
        (pcap(map(udp, FRAMES)), "40 data frames, but no configuration"),
        (pcap([]) + b"\xff" * 40, "damaged at byte 40"),
        (pcap([])[:20] + b"\x69\0\0\0" + pcap([udp(HEAD)])[24:], "link type 105"),
    ],
    ids=["empty", "no configuration", "damaged", "wireless"],
)
def test_a_useless_file_is_explained(read, content, words):
    with pytest.raises(InputError, match=f"any.name: .*{words}"):
        read(content)


@pytest.mark.parametrize("form", ["pcap", "pcapng"])
@pytest.mark.parametrize("version", [4, 6])
def test_damage_gives_true_frames_or_one_message(read, tmp_path, form, version):
    segments = [tcp(0, HEAD), *map(udp, FRAMES[:3]), (*udp(FRAMES[3][:24]), 0, True)]
    (tmp_path / "a").write_bytes(pcap(segments, version=version))
    subprocess.run([system_tool("editcap"), "-F", form, "a", "b"], cwd=tmp_path, check=True)
    rng, survived = random.Random(1), 0
    for _ in range(300):
        content = bytearray((tmp_path / "b").read_bytes())
        for _ in range(3):
            content[rng.randrange(len(content))] = rng.choice([0, 43, 44, 50, 60, 255, rng.randrange(256)])
        try:
            assert set(read(content)) <= set(FRAMES)
        except InputError:
            continue
        survived += 1
    assert survived > 50
