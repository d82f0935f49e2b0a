"""``gridshed pmu dump`` and ``pmu serve``, as a user runs them."""

import asyncio
import json
import socket
import subprocess
import time
from contextlib import contextmanager
from dataclasses import replace
from datetime import datetime
from itertools import pairwise
from math import inf, nan

import pytest

from pmu_io import Block, PhasorChannel, Server
from pmu_io.recordings.playback import play
from tests.pmu_io.peers import watching
from tests.pmu_io.samples import CONFIG, PMU, T0, data_frames, decode, stream
from tests.support import GRIDSHED, gridshed, outside_file, until

HEAD, FRAMES = stream(6)
CSV = "time;frequency;voltage_kv\n" + "".join(f"2024-03-01T10:00:00.{n}Z;49,9{n};230,5\n" for n in range(5))


def dump(*arguments):
    done = gridshed("pmu", "dump", *arguments)
    assert done.returncode == 0, done.stderr
    return [json.loads(line, parse_constant=pytest.fail) for line in done.stdout.splitlines()]


@contextmanager
def serving(*arguments):
    command = [*GRIDSHED, "pmu", "serve", "--json", "--port", "0", *map(str, arguments)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            yield process, json.loads(process.stdout.readline())["url"]
        finally:
            process.terminate()


def test_dump_of_a_concentrators_capture():
    path = outside_file("C37.118_4in1PMU_TCP.pcap")
    rows = dump(path)
    idle = [row for row in rows if not row["usable"]]
    assert (len(rows), len(idle)) == (5368, 4026)
    assert {(row["frequency_hz"], row["stat"]) for row in idle} == {(65.536, 0)}
    assert dump(path, "--idcode", rows[1]["idcode"], "--count", 2, "--json") == [rows[1], rows[5]]


def test_absent_values_are_null_and_no_channel_is_lost_to_a_repeated_name(tmp_path):
    config = replace(CONFIG, pmus=(replace(PMU, phasors=(PhasorChannel("V"),) * 2),))
    head, frames = stream(1, config, [Block(nan, (complex(nan, nan), 2j), inf)])
    (tmp_path / "named wrongly.csv").write_bytes(head + frames[0])
    (row,) = dump(tmp_path / "named wrongly.csv")
    assert row["time"] == "2023-11-14T22:13:20.000000+00:00"
    assert (row["usable"], row["frequency_hz"], row["rocof_hz_s"]) == (False, None, None)
    assert row["phasors"] == {"V": [None, None], "V #2": pytest.approx([2, 90])}


def test_a_closed_pipe_is_quiet(tmp_path):
    (tmp_path / "long").write_bytes(HEAD + FRAMES[0] * 5000)
    command = [*GRIDSHED, "pmu", "dump", tmp_path / "long"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        process.stdout.readline()
        process.stdout.close()
        assert (process.stderr.read(), process.wait()) == (b"", 0)


def test_failures_are_one_message(tmp_path):
    (tmp_path / "frames").write_bytes(HEAD + FRAMES[0])
    with socket.socket() as unheard:
        unheard.bind(("127.0.0.1", 0))
        url = f"tcp://127.0.0.1:{unheard.getsockname()[1]}"
        for arguments, code, words in (
            (["dump", url], 1, "Connection refused"),
            (["dump", tmp_path / "absent"], 2, "cannot be read"),
            (["serve", tmp_path / "frames", "--url", url], 1, "cannot serve"),
        ):
            done = gridshed("pmu", *arguments)
            assert (done.returncode, done.stdout, done.stderr.count("\n")) == (code, "", 1)
            assert words in done.stderr


def test_a_served_capture_dumps_as_the_file_does_and_then_ends(tmp_path):
    (tmp_path / "frames").write_bytes(HEAD + b"".join(FRAMES))
    with serving(tmp_path / "frames") as (process, url):
        assert dump(url, "--idcode", 18, "--count", 6) == dump(tmp_path / "frames")
        assert process.wait() == 0


def test_a_csv_is_dumped_and_served_in_a_loop_with_fresh_times(tmp_path):
    (tmp_path / "a.csv").write_text(CSV)
    rows = dump(tmp_path / "a.csv", "--voltage-unit", "kv")
    frequencies = [row["frequency_hz"] for row in rows]
    assert frequencies == [49.9, 49.91, 49.92, 49.93, 49.94]
    assert (rows[0]["phasors"], rows[0]["usable"]) == ({"V1": [230_500, None]}, True)
    began_s = time.time()
    with serving(
        tmp_path / "a.csv", "--voltage-unit", "kv", "--loop", "--fresh", "--url", "udp://127.0.0.1:0"
    ) as (
        process,
        url,
    ):
        live = dump(url, "--count", 7)
    times_s = [datetime.fromisoformat(row["time"]).timestamp() for row in live]
    assert [row["frequency_hz"] for row in live] == pytest.approx((frequencies * 2)[:7])
    assert [b - a for a, b in pairwise(times_s)] == pytest.approx([0.1] * 6, abs=1e-4)
    assert began_s < times_s[0] < times_s[-1] < time.time()
    assert process.returncode == 0


async def test_playback_follows_a_new_configuration_and_does_not_wait_out_a_clock_step():
    new = replace(CONFIG, pmus=(replace(PMU, polar=False),))
    first, second = (data_frames(decode(head + frames[0]))[0] for head, frames in (stream(1), stream(1, new)))
    async with Server(CONFIG, port=0) as server, watching(server.port) as seen:
        assert (
            await asyncio.wait_for(play(server, lambda: [first, second._replace(time_s=T0 + 3600)]), 30) == 2
        )
        await until(lambda: len(seen.frames) == 2)
    assert [(frame.time_s, frame.config) for frame in seen.frames] == [(T0, CONFIG), (T0 + 3600, new)]


def test_dump_of_comtrade(tmp_path):
    channels = "1,Frequency,,,Hz,0.001,0,0,0,99999,1,1,P\n2,Voltage,,,kV,0.1,0,0,0,99999,1,1,P\n"
    timing = "50\n1\n10,3\n01/03/2024,10:00:00.000000\n01/03/2024,10:00:00.000000\nASCII\n1\n"
    (tmp_path / "a.cfg").write_text("Station,1,1999\n2,2A,0D\n" + channels + timing)
    (tmp_path / "a.dat").write_text("1,0,50000,2300\n2,100000,49900,2300\n3,200000,49800,0\n")
    rows = dump(tmp_path / "a.cfg", "--voltage-unit", "kv")
    assert [row["frequency_hz"] for row in rows] == pytest.approx([50, 49.9, 49.8])
    assert [row["problem"] for row in rows] == [None, None, "no voltage"]
