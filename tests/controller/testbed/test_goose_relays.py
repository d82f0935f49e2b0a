import asyncio
import json
import re
from asyncio.subprocess import PIPE
from dataclasses import replace

import pytest

from controller.demo.running import on_own_ports
from controller.goose.codec import Message, decode, encode
from controller.goose.port import Port
from controller.goose.values import Bits, UtcTime
from controller.settings import load_scheme, shipped
from controller.settings.goose import control_block
from controller.testbed import realtime
from controller.testbed.goose_relays import GooseRelays
from controller.testbed.problem import problem_of
from tests.controller.goose.bay import BAY, PAIR
from tests.controller.settings.valley import edited, write_scheme
from tests.support import GRIDSHED, ROOT, until
from userfiles.errors import InputError

CLOSED = {"F1": True, "F2": True}


def by_goose(path):
    """Move a substation of ieee39 from DNP3 to one relay, which also gives each feeder's MW."""
    zone, text = path.stem, re.sub(r"outstations:\n.*\n", "", path.read_text())
    text = re.sub(
        r"outstation: \S+ trip_index: (\d+), status_index: \d+, (mw: \S+) live_mw: \{.*?\}",
        lambda old: (
            f"goose: {{trip_index: {old[1]}, status: bay, status_index: {2 * int(old[1])}}}, {old[2]} "
            f"live_mw: {{index: {2 * int(old[1]) + 1}}}"
        ),
        text,
    )
    path.write_text(f"""{text}
goose:
  interface: lo
  publish: {{gocb_ref: GRIDSHED/LLN0$GO${zone}, dataset: GRIDSHED/LLN0${zone}, appid: 1,
            mac: 01-0C-CD-01-00-01}}
  subscribe: [{{name: bay, gocb_ref: {zone}/LLN0$GO$status, mac: 01-0C-CD-01-00-02, conf_rev: 4}}]
""")


async def test_the_loop_closes_over_goose_and_dnp3_together(lan, tmp_path):
    log, records = [], []
    with on_own_ports(shipped("ieee39") / "scheme.yaml", tmp_path / "scheme") as path:
        for substation in sorted(path.parent.glob("substations/*.yaml"))[::2]:
            by_goose(substation)
        scheme = load_scheme(path, with_model=False)
        testbed = realtime.Testbed(scheme, problem_of(scheme, path).case, realtime.Plan(), log.append)
        plant = asyncio.create_task(testbed.run())
        await until(lambda: log or plant.done(), 200)  # the simulator may have to be compiled
        daemon = await asyncio.create_subprocess_exec(*GRIDSHED, "run", path, "--json", cwd=ROOT, stdout=PIPE)

        async def listen():
            async for line in daemon.stdout:
                records.append(json.loads(line))

        def feeders(kind):
            return {record["feeder"] for record in records if record["type"] == kind}

        def opened():
            return {entry.feeder for entry in log if entry.event == "opened"}

        listening = asyncio.create_task(listen())
        try:
            await until(lambda: any(entry.event == "linked" for entry in log), 60)
            await asyncio.sleep(2)  # for the readings from before the loss
            assert not opened()
            testbed.type("lose 1000")
            await until(
                lambda: {f.goose is None for f in scheme.feeders if f.name in opened()} == {True, False}
            )
            await until(lambda: opened() == feeders("trip") == feeders("confirmed"))
        finally:
            daemon.terminate()
            await asyncio.gather(daemon.wait(), listening)
            testbed.stop()
            await plant
    assert not feeders("trip_failed")
    configured = {feeder.name: feeder.mw for feeder in scheme.feeders}
    for trip in (record for record in records if record["type"] == "trip"):  # each MW came over the wire
        assert configured[trip["feeder"]] != trip["mw"] == pytest.approx(configured[trip["feeder"]], rel=0.1)


async def test_a_relay_obeys_either_member_but_no_frame_that_a_real_one_would_refuse(lan, tmp_path):
    north = edited(BAY, {"status_index: 0": "status_index: 0, status_on_means: open"})
    scheme, commands = load_scheme(write_scheme(tmp_path, PAIR, north)), []
    a, b = (control_block(daemon.substations[0].goose.publish) for daemon in scheme.daemons)
    relays = GooseRelays(scheme, CLOSED, lambda f, close: commands.append((f.name, close)), lan.theirs, True)
    with Port(lan.ours) as port, relays:

        def send(block, *high, size=4, **flags):
            values = tuple(index in high for index in range(size))
            port.send(encode(Message(block, port.mac, UtcTime(0), 1, 0, 60_000, values, **flags)))

        assert not relays.linked
        send(replace(a, conf_rev=4), 0)
        send(replace(a, appid=b.appid), 0)
        send(a, 0, size=5)
        send(a, 0, simulated=True)
        send(a, 2, 3)
        send(a, 3)
        send(b, 1)
        await until(lambda: len(commands) >= 2)
        assert (commands, relays.linked) == ([("F2", False), ("F2", True)], True)

        relays.show_loads(lambda feeder: 250.0)
        assert decode((await until(port.receive)).frame).values == (False, Bits("10"), False, 250.0)
        relays.show_loads(lambda feeder: 250.1)
        relays.show_breaker(scheme.feeders[0], False)
        while (message := decode((await until(port.receive)).frame)).st_num == 1:
            pass
        assert message.values == (True, Bits("10"), False, 250.0)


@pytest.mark.parametrize(
    ("changes", "why"),
    [({}, "on station0; it uses only lo unless"), ({"index: 3, scale": "index: 900, scale"}, "do not fit")],
)
def test_relays_that_cannot_be_played_are_explained(tmp_path, changes, why):
    scheme = load_scheme(write_scheme(tmp_path, north=edited(BAY, changes)))
    with pytest.raises(InputError, match=why):
        GooseRelays(scheme, CLOSED, print, None, False)
