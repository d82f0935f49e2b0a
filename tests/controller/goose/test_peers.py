"""The real daemon against libiec61850, which is set up from our SCL file, while Wireshark listens."""

import asyncio
import contextlib
import json
import signal
import subprocess
import sys
from asyncio.subprocess import PIPE
from functools import partial
from pathlib import Path

import pytest

from controller.goose.dump import captured, row_of
from tests.controller.goose.bay import BAY, RELAY, control_blocks
from tests.controller.service.bench import Bench, running
from tests.controller.settings.valley import write_scheme
from tests.support import gridshed, system_tool, until

OPEN, CLOSED, GOOD, TEST = "01", "10", "0" * 13, "0" * 11 + "10"
QUIET = [False] * 4


class Relay:
    def __init__(self, process):
        self._process, self.heard = process, []

    async def listen(self):
        async for line in self._process.stdout:
            if line.startswith(b"{"):  # its wrapper also writes there
                self.heard.append(json.loads(line))

    def publish(self, *values, **flags):
        self._process.stdin.write(json.dumps({"values": values, **flags}).encode() + b"\n")

    def states(self):
        return list({each["st_num"]: each["values"] for each in self.heard}.values())


@contextlib.asynccontextmanager
async def child(*command, **pipes):
    process = await asyncio.create_subprocess_exec(*command, **pipes)
    try:
        yield process
    finally:
        if process.returncode is None:
            process.send_signal(signal.SIGTERM)
        await process.wait()


@contextlib.asynccontextmanager
async def libiec61850(interface, block):
    wanted = {key: block[key] for key in RELAY}
    settings = json.dumps({"interface": interface, "publish": RELAY, "subscribe": [wanted]})
    program = Path(__file__).with_name("libiec61850_relay.py")
    async with child(sys.executable, program, settings, stdin=PIPE, stdout=PIPE) as process:
        relay = Relay(process)
        listening = asyncio.create_task(relay.listen())
        assert (await until(lambda: relay.heard, 60)).pop(0) == {"ready": True}
        yield relay
        listening.cancel()


@contextlib.asynccontextmanager
async def wireshark(interface, path):
    with path.open("wb") as file:
        async with child(
            system_tool("dumpcap"), "-qi", interface, "-w-", stdout=file, stderr=PIPE
        ) as process:
            while b"File:" not in (line := await process.stderr.readline()):
                assert line, "dumpcap ended"
            yield


def tshark(path, shown, *fields):
    columns = [f"-e{field}" for field in fields]
    command = [system_tool("tshark"), "-n", "-r", path, "-Y", shown, "-Tfields", *columns]
    lines = subprocess.run(command, capture_output=True, text=True, check=True).stdout.splitlines()
    return [line.split("\t") for line in lines]


@pytest.fixture
def block(tmp_path):
    done = gridshed("goose", "scl", write_scheme(tmp_path, north=BAY), "--out", tmp_path / "ours.scd")
    assert done.returncode == 0, done.stderr
    return control_blocks(tmp_path / "ours.scd")[0]


async def test_libiec61850_takes_our_trip_we_take_its_status_and_tshark_has_no_complaint(
    lan, tmp_path, block
):
    capture = tmp_path / "bus.pcapng"
    async with (
        wireshark(lan.theirs, capture),
        libiec61850(lan.theirs, block) as relay,
        running(Bench(tmp_path)) as bench,
    ):
        relay.publish(False, CLOSED, GOOD, 24_500.0)  # F1 is first in the order, but open
        await bench.start(north=BAY)
        await bench.sees("link", name="bay1", up=True)
        await bench.sees("link", name="pmu", up=True)

        # Each makes F2's status unknown, and then a sound frame brings it back.
        sound = False, CLOSED, GOOD, 24_500.0
        doubts = {
            "is test": partial(relay.publish, False, CLOSED, TEST, 24_500.0),
            "simulated": partial(relay.publish, *sound, simulation=True),
            "revision is 2": partial(relay.publish, *sound, conf_rev=2),
            "silent": partial(relay.publish, *sound, allowed_ms=50, repeated=False),
        }
        for times, (why, doubt) in enumerate(doubts.items(), 1):
            doubt()
            await bench.sees("breaker", times, feeder="F2", closed=None)
            relay.publish(*sound)
            await bench.sees("breaker", times + 1, feeder="F2", closed=True)
            assert any(why in record.get("why", "") for record in bench.records)
        await bench.hold(60, 30)
        assert relay.states() == [QUIET]

        bench.hz = 59.3
        tripping = await until(lambda: [each for each in relay.heard if any(each["values"])])
        relay.publish(False, OPEN, GOOD, 0.0)
        await bench.sees("confirmed", feeder="F2", mw=24.5)
        await until(lambda: len(relay.states()) == 3)
        await bench.stop()

    assert [block["members"][at] for at, on in enumerate(tripping[0]["values"]) if on] == ["Trip F2"]
    assert relay.states() == [QUIET, [False, False, False, True], QUIET]
    names = {key: block[key] for key in ("gocb_ref", "dataset", "go_id", "conf_rev")}
    assert all((names | {"valid": True, "test": False}).items() <= each.items() for each in relay.heard)

    ours = f"goose.appid == {block['appid']}"
    assert tshark(capture, f"{ours} && (_ws.expert || _ws.malformed)", "_ws.expert.message") == []
    fields = "goose.gocbRef", "vlan.id", "goose.stNum", "goose.sqNum", "goose.timeAllowedtoLive"
    keys = "gocb_ref", "vlan", "st_num", "sq_num", "time_allowed_ms"
    rows = [row_of(*seen) for seen in captured(capture)]
    assert tshark(capture, "goose", *fields) == [[str(row[key]) for key in keys] for row in rows]
    assert tshark(capture, f"{ours} && goose.boolean == 1", "goose.sqNum")[:3] == [["0"], ["1"], ["2"]]
