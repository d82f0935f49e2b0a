"""What the members of a pair say to each other, with two real daemons."""

import asyncio
import contextlib
import json
import signal
from types import SimpleNamespace

import httpx
import pytest

from controller.settings.pair import Address
from controller.settings.schema import Api
from controller.web.partner import Partner, Silent, differences
from controller.web.shapes import Member
from tests.controller.web.paired import pair_alarms, paired, status
from tests.controller.web.served import BEARER, TOKEN
from tests.support import gridshed, own_port, until

CLOSE = 0x41
SAME = {"name": "valley", "armed": True, "protecting": True, "in_event": False, "latched_mw": 0, "alarms": 0}
SAME |= {"digest": "", "model_digest": None, "order": "", "blocked": [], "restorable": [], "objection": None}


def greeting(**changes):
    body = SAME | {"member": "b", "stalled": False, "trusted": True} | changes
    return b"200 OK\r\n\r\n" + json.dumps(body).encode()


def closes(bench):
    return [index for _, index, code in bench.rtu.commands if code == CLOSE]


async def done(bench, action, **arguments):
    response = await bench.post(action, **arguments)
    assert response.status_code == 200, response.text
    return response.json()


async def refused(bench, action, **arguments):
    response = await bench.post(action, **arguments)
    assert response.status_code == 409, response.text
    return response.json()["detail"]


async def test_the_life_of_a_pair(tmp_path):
    """One test, since starting the four processes costs more than all the rest."""
    async with paired(tmp_path) as (a, b):
        await actions_reach_both_once(a, b)
        await each_difference_is_named(a, b)
        await restoring_needs_both(a, b)
        await a_lost_partner_needs_the_operators_word(a, b)
        await a.stop()
    for bench in (a, b):
        assert [path.name for path in (bench.folder / "state").iterdir()] == [bench.folder.name]
    assert "F1, 31.6 MW, confirmed" in gridshed("events", a.folder / "scheme.yaml", "--member", "a").stdout


async def actions_reach_both_once(a, b):
    for first, action, arguments, state in (
        (a, "block", {"feeder": "F1"}, (True, ["F1"])),
        (b, "disarm", {}, (False, ["F1"])),
        (b, "block", {"feeder": "F1", "blocked": False}, (False, [])),
        (a, "arm", {}, (True, [])),
        (a, "reset", {}, (True, [])),
    ):
        assert (await done(first, action, **arguments))["both"] is True
        for bench in (a, b):
            own = (await bench.get("/api/status"))["pair"]["own"]
            assert (own["armed"], own["blocked"]) == state
    assert "no feeder" in await refused(a, "block", feeder="F9")
    await a.sees("action", 6)
    await b.sees("action", 5)
    assert [len(each.seen("action")) for each in (a, b)] == [6, 5]
    assert b.seen("action")[0]["actor"].startswith("night shift")
    assert "passed on by pair" in b.seen("action")[0]["actor"]
    assert (await b.http.post("/api/pair", json={"action": "disarm"})).status_code == 401
    shed = {"action": "shed", "arguments": {}, "actor": "a"}
    assert (await b.http.post("/api/pair", json=shed, headers=BEARER)).status_code == 422


async def each_difference_is_named(a, b):
    # b stops taking a's token, and reloads other priorities.
    tokens = (b.folder / "tokens").read_text()
    (b.folder / "tokens").write_text(f"{TOKEN}\n")
    north = b.folder / "substations" / "north.yaml"
    north.write_text(north.read_text().replace("priority: 1", "priority: 4"))
    await done(b, "reload")
    for action, arguments in (("block", {"feeder": "F2"}), ("disarm", {})):
        answer = await done(a, action, **arguments)
        assert answer["both"] is False and "member b refuses: the token" in answer["not_both_why"]
    await a.sees("action", action="pass on disarm")
    await pair_alarms(a, "token", "settings", "order", "blocks", "mode")
    words = await pair_alarms(b, "settings", "order", "blocks", "mode")
    assert "only member a has blocked F2" in words["blocks"]
    assert words["mode"] == "member b is armed, and member a is in monitor mode"
    assert (await done(b, "arm"))["both"] and (await done(b, "block", feeder="F2"))["both"]
    await pair_alarms(b, "settings", "order")
    (b.folder / "tokens").write_text(tokens)
    north.write_text(north.read_text().replace("priority: 4", "priority: 1") + "# saved anew\n")
    await done(b, "reload")
    await done(b, "block", feeder="F2", blocked=False)
    await pair_alarms(a, "settings")  # it stands through the trips that follow


async def restoring_needs_both(a, b):
    a.hz = b.hz = 59.2
    for bench in (a, b):
        await bench.sees("confirmed", feeder="F1")
    a.hz = 60.0
    await status(a, lambda now: now["pair"]["own"]["objection"] is None)
    for arguments in ({}, {"alone": True}):
        assert await refused(a, "restore", **arguments) == "member b refuses: the event is not over"
    assert "member b" in (await a.get("/api/status"))["cannot_restore_why"]
    await done(b, "shed", feeders=["F3"])
    b.hz = 60.0
    await status(a, lambda now: now["can_restore"])
    assert closes(a) == closes(b) == []

    # The most important goes first, though only b holds it. F1 is latched by both.
    assert (await done(a, "restore"))["feeder"] == "F3"
    await b.sees("restored", feeder="F3")
    await status(b, lambda now: now["can_restore"])  # its API may hear of the close later than we do
    assert (await done(b, "restore", feeder="F1"))["both"]
    await b.sees("restored", feeder="F1")
    await a.sees("action", action="let_go", arguments={"feeder": "F1"})
    assert (closes(a), closes(b)) == ([], [2, 0])
    await status(a, lambda now: now["available_mw"] > 90 and now["latched_mw"] == 0)


async def a_lost_partner_needs_the_operators_word(a, b):
    # A frozen partner is not told, so it cannot act late when it wakes.
    await done(a, "shed", feeders=["F1"])
    api = b.api_process()
    api.send_signal(signal.SIGSTOP)
    try:
        answer = await done(a, "block", feeder="F3")
    finally:
        api.send_signal(signal.SIGCONT)
    assert answer["both"] is False and "no answer" in answer["not_both_why"]
    assert (await done(a, "block", feeder="F2"))["both"]
    assert (await b.get("/api/status"))["pair"]["own"]["blocked"] == ["F2"]

    b.process.kill()
    assert "Connection refused" in (await pair_alarms(a, "partner"))["partner"]
    await status(a, lambda now: now["pair"]["own"]["objection"] is None)
    assert "restore with `alone`" in await refused(a, "restore")
    assert closes(a) == []
    assert (await done(a, "restore", alone=True))["both"] is False
    await a.sees("restored", feeder="F1")
    await a.sees("action", action="restore", arguments={"alone": True})
    a.hz = 59.2
    await until(lambda: not a.rtu.closed[0])


@pytest.mark.parametrize(
    ("answer", "words"),
    [
        (b"200 OK\r\n\r\n<html>", "is not gridshed"),
        (b"200 OK\r\n\r\n[1]", "is not gridshed"),
        (b"404 Not Found\r\n\r\n{}", "is not a member of a pair"),
        (b"200 OK\r\n\r\n{}", "is not this version"),
        (greeting(member="a"), "is member a of 'valley'"),
        (greeting(name="hills"), "is member b of 'hills'"),
        (greeting(stalled=True), "has stalled"),
        (greeting(), None),
    ],
)
async def test_only_the_partner_itself_counts_as_an_answer(tmp_path, answer, words):
    async def reply(reader, writer):
        await reader.readuntil(b"\r\n\r\n")
        writer.write(b"HTTP/1.0 " + answer)
        writer.close()

    async with await asyncio.start_server(reply, "127.0.0.1", port := own_port()):
        link = SimpleNamespace(status=lambda: SAME)
        partner = Partner(Address("b", f"http://127.0.0.1:{port}", None), Api(), tmp_path, link)
        with pytest.raises(Silent, match=words) if words else contextlib.nullcontext():
            await partner.greet()
        assert (partner.latest is None) == bool(words)


@pytest.mark.parametrize(
    ("place", "asked"),
    [
        ("http://b.example", False),
        ("http://192.0.2.2", False),
        ("HTTPS://b.example", True),
        ("http://[::1]", True),
    ],
)
async def test_no_token_leaves_the_computer_in_clear(tmp_path, monkeypatch, place, asked):
    shown = []

    def reply(request):
        shown.append(request.headers["authorization"])
        return httpx.Response(200, content=greeting().partition(b"\r\n\r\n")[2])

    monkeypatch.setenv("GRIDSHED_TOKEN", TOKEN)
    monkeypatch.setattr(
        Partner, "_connect", lambda _: httpx.AsyncClient(transport=httpx.MockTransport(reply))
    )
    partner = Partner(
        Address("b", f"{place}:8082", None), Api(), tmp_path, SimpleNamespace(status=lambda: SAME)
    )
    for request in (partner.greet, lambda: partner.ask("disarm", {}, "a")):
        with contextlib.nullcontext() if asked else pytest.raises(Silent, match="in clear"):
            await request()
    assert shown == [f"Bearer {TOKEN}"] * 2 * asked


@pytest.mark.parametrize(
    ("change", "subjects"),
    [
        ({}, []),
        ({"latched_mw": 30, "in_event": True, "alarms": 2}, []),
        ({"model_digest": "beef"}, ["model"]),
        ({"protecting": False}, ["protection"]),
    ],
)
def test_only_what_must_agree_is_a_difference(change, subjects):
    found = differences(Member(member="a", **SAME), Member(member="b", **SAME | change))
    assert [subject for subject, _ in found] == subjects
