"""Wireshark's dissector as the reference, on real devices' frames and on ours."""

import re
import subprocess
from cmath import rect
from collections import Counter
from dataclasses import replace
from math import radians

import pytest

from pmu_io import Command, Config, DataEncoder, Header, Problem, encode
from pmu_io.recordings.capture import read_frames
from tests.pmu_io.samples import T0, decode, rich_block, rich_pmu
from tests.support import outside_file, system_tool

NUMBER = r"\s*(-?[\d.]+)"


def tshark(path, *arguments):
    command = [system_tool("tshark"), "-n", "-r", path, "-d", "udp.port==4713,synphasor", *arguments]
    return subprocess.run(command, capture_output=True, check=True).stdout.decode(errors="replace")


def assert_same_values(text, blocks):
    phasors = [
        rect(float(size), radians(float(angle)))
        for size, angle in re.findall(rf'Phasor #\d+: ".*",{NUMBER}[VA] ∠{NUMBER}°', text)
    ]
    ours = [phasor for block in blocks for phasor in block.phasors]
    assert len(phasors) == len(ours) > 0
    assert all(abs(a - b) <= 1e-3 + 2e-5 * abs(b) for a, b in zip(phasors, ours, strict=True))
    frequencies = re.findall(rf"[Aa]ctual frequency(?: value)?:{NUMBER}", text)
    assert list(map(float, frequencies)) == pytest.approx([block.frequency_hz for block in blocks], abs=5e-4)
    rocofs = re.findall(rf"Rate of change of frequency:{NUMBER}", text)
    assert list(map(float, rocofs)) == pytest.approx([block.rocof_hz_s for block in blocks], abs=5e-4)


@pytest.mark.parametrize(
    ("name", "verdicts"),
    [
        ("1PMU_TCP", {None: 252}),
        ("1PMU_UDP", {None: 356}),
        ("4in1PMU_TCP", {None: 1342, Problem.IMPLAUSIBLE_FREQUENCY: 4026}),
    ],
)
def test_real_captures(name, verdicts):
    path = outside_file(f"C37.118_{name}.pcap")
    frames = list(read_frames(path))
    blocks = [block for frame in frames for block in frame.blocks()]
    assert Counter(block.problem for block in blocks) == verdicts
    text = tshark(path, "-Y", "!icmp", "-O", "synphasor")
    assert_same_values(text, blocks)
    fractions_ms = re.findall(rf"Fraction of second:{NUMBER}.*\n +Measurement data", text)
    assert list(map(float, fractions_ms)) == pytest.approx([f.time_s % 1 * 1000 for f in frames], abs=1e-3)


def dissected(tmp_path, frames):
    (tmp_path / "frames.txt").write_text("".join(f"000000 {frame.hex(' ')}\n" for frame in frames))
    command = [system_tool("text2pcap"), "-q", "-u", "4713,4713", "frames.txt", "frames.pcap"]
    subprocess.run(command, cwd=tmp_path, check=True, capture_output=True)
    text = tshark(tmp_path / "frames.pcap", "-O", "synphasor")
    assert text.count("[Checksum Status: Good]") == len(frames)
    assert "Expert Info" not in text
    assert "Malformed" not in text
    return text


@pytest.mark.parametrize(("kind", "version", "nominal_hz"), [(2, 1, 50), (2, 2, 60), (3, 2, 60)])
def test_tshark_reads_our_frames_in_every_format(tmp_path, kind, version, nominal_hz):
    pmus = [rich_pmu(formats, nominal_hz) for formats in range(16)]
    if kind == 3:
        # tshark applies CFG-3's scale and angle to integers only, so it cannot judge scaled floats.
        for index, pmu in enumerate(pmus):
            change = {"scale": 1.0} if pmu.float_phasors else {"angle_offset_rad": 0.125}
            pmus[index] = replace(pmu, phasors=tuple(replace(phasor, **change) for phasor in pmu.phasors))
    config = Config(7, tuple(pmus), 30, kind=kind, version=version, time_s=T0)
    sent = rich_block(nominal_hz)
    frames = [encode(config), DataEncoder(config).encode(T0 + 0.5, [sent] * 16)]
    blocks = decode(b"".join(frames))[1].blocks()
    assert all(block.phasors == pytest.approx(sent.phasors, rel=3e-4) for block in blocks)
    text = dissected(tmp_path, frames)
    assert_same_values(text, blocks)
    assert list(map(float, re.findall(rf'Analog value #\d: ".*",{NUMBER}', text))) == [310, -42] * 16
    assert text.lower().count("0xa5c3") == 16
    assert "Fraction of second (raw): 500000" in text


def test_tshark_reads_our_other_frames(tmp_path):
    cfg1 = Config(7, (rich_pmu(0),), -5, kind=1)
    text = dissected(tmp_path, [encode(f) for f in (cfg1, Header(7, "hello"), Command(7, 2), Command(7, 5))])
    for words in (
        "Configuration Frame 1",
        "1 frame per 5 second",
        "Header Frame",
        "transmission on",
        "send CFG-2",
    ):
        assert words in text
