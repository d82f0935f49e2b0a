"""The API of a real daemon, over real sockets."""

import io
import signal
import socket
import ssl
import zipfile

import httpx
import psutil
import pytest
import trustme
from prometheus_client.parser import text_string_to_metric_families

from controller.web import shapes
from controller.web.link import REFUSALS_A_MINUTE
from tests.controller.settings.valley import NORTH
from tests.controller.web.served import BEARER, ODD, TOKEN, served
from tests.support import own_port, until

ACTOR = "night shift at 127.0.0.1"
TRIP, CLOSE = 0x81, 0x41


@pytest.fixture
async def bench(tmp_path, monkeypatch):
    monkeypatch.delenv("GRIDSHED_TOKEN", raising=False)
    async with served(tmp_path) as bench:
        yield bench


def assert_documented(shape, value):
    """Every key is in the OpenAPI shape, with that type."""
    assert shape.model_validate(value, strict=True).model_dump() == value


async def samples(bench):
    families = text_string_to_metric_families((await bench.http.get("/metrics")).text)
    return {(s.name, *s.labels.values()): s.value for family in families for s in family.samples}


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


async def test_reads_follow_an_event_and_match_openapi(bench):
    await bench.begin()
    await bench.connect()
    await bench.eventually("/readyz", lambda r: r.status_code == 200)
    assert_documented(shapes.Status, await bench.get("/api/status"))
    assert await bench.get("/api/events") == []
    assert (await bench.http.get("/api/events/1")).status_code == 404
    assert (await bench.http.get("/api/events/1/export")).status_code == 404
    assert (await bench.http.get(f"/api/events/{10**30}")).status_code == 422
    assert (await bench.http.get("/docs")).status_code == 404
    paths = (await bench.get("/openapi.json"))["paths"]
    assert paths["/api/shed"]["post"]["security"] and "/api/events/{id}" in paths

    await bench.hold(60, 20)
    bench.hz = 59.2
    await bench.sees("confirmed", feeder="F1")
    await bench.eventually("/api/status", lambda r: r.json()["feeders"][0]["closed"] is False)
    live = await bench.get("/api/live")
    assert_documented(shapes.Live, live)
    assert live["history"][-1]["frequency_hz"] == pytest.approx(59.2, abs=0.05)
    since = live["history"][-1]["time_s"]
    assert all(p["time_s"] > since for p in (await bench.get(f"/api/live?since={since}"))["history"])
    metrics = await samples(bench)
    assert metrics["gridshed_trips_total",] == metrics["gridshed_feeder_latched", "F1"] == 1
    assert metrics["gridshed_islands",] == 1
    assert metrics["gridshed_island_frequency_hertz", "b18"] == pytest.approx(59.2, abs=0.05)
    assert_documented(shapes.Trends, await bench.get("/api/trends"))
    assert metrics["gridshed_feeder_load_megawatts", ODD] == 30

    await bench.journalled(type="confirmed")
    (summary,) = await bench.get("/api/events")
    assert [(trip["feeder"], trip["confirmed"]) for trip in summary["trips"]] == [("F1", True)]
    path = f"/api/events/{summary['id']}"
    event = await bench.eventually(path, lambda r: r.json()["measurements"]["time_s"])
    assert_documented(shapes.Event, event.json())
    assert "b18" in (await bench.http.get(f"{path}/export?format=csv")).text
    archive = zipfile.ZipFile(io.BytesIO((await bench.http.get(f"{path}/export?format=comtrade")).content))
    assert {".cfg", ".dat"} <= {name[-4:] for name in archive.namelist()}
    assert (await bench.post("reload")).status_code == 202  # the event is not over


async def test_each_action_shows_at_once_and_is_journalled(bench):
    await bench.begin()
    await bench.connect()
    await bench.eventually("/readyz", lambda r: r.status_code == 200)

    async def after(action, **arguments):
        response = await bench.post(action, **arguments)
        assert response.status_code == 200, response.text
        status = await bench.get("/api/status")
        await bench.journalled(type="action", action=action, actor=ACTOR)
        return status

    (bench.folder / "substations/north.yaml").write_text(
        (bench.folder / "substations/north.yaml").read_text().replace("31.6", "35")
    )
    scheme = bench.folder / "scheme.yaml"
    scheme.write_text(scheme.read_text().replace('"127.0.0.1:0"', '"localhost:0"'))
    assert (await bench.post("reload")).status_code == 200  # from the old API process, as its last act
    await bench.connect(times=2)
    assert bench.http.base_url.host == "localhost" and not bench.seen("alarm", kind="desk")
    assert (await bench.get("/api/status"))["feeders"][0]["mw"] == 35
    await bench.journalled(type="action", action="reload", actor=ACTOR)
    (bench.folder / "substations/north.yaml").write_text("feeders: [")
    refusal = await bench.post("reload")
    assert refusal.status_code == 409 and "north.yaml" in refusal.json()["detail"]

    assert not (await after("disarm"))["armed"]
    assert (await after("arm"))["armed"]
    assert (await after("block", feeder="F1"))["feeders"][0]["blocked"]
    assert (await after("shed", mw=20))["feeders"][1]["latched"]
    await bench.sees("confirmed", feeder=ODD)
    assert bench.rtu.commands == [("direct", 1, TRIP)]
    assert not (await after("block", feeder="F1", blocked=False))["feeders"][0]["blocked"]
    await bench.eventually("/api/status", lambda r: r.json()["can_restore"])
    await after("restore")
    await until(lambda: bench.rtu.commands[1:] == [("direct", 1, CLOSE)])
    assert not (await after("reset"))["feeders"][1]["latched"]

    refusal = await bench.post("block", feeder="F9")
    assert refusal.status_code == 409 and "F9" in refusal.json()["detail"]
    await bench.journalled(type="action", actor=ACTOR, refused=refusal.json()["detail"])


async def test_what_is_refused_changes_nothing_and_cannot_flood_the_journal(bench):
    await bench.begin()
    await bench.connect()
    own = str(bench.http.base_url).rstrip("/")
    for code, headers in [
        (401, {}),
        (401, {"Authorization": f"Bearer {TOKEN[:-1]}", "X-Forwarded-For": "10.1.1.1"}),
        (401, {"Authorization": "Bearer é".encode(), "Cookie": f"token={TOKEN}"}),
        (403, BEARER | {"Origin": "http://other.example"}),
        (403, BEARER | {"Origin": "http://127.0.0.1:1"}),
        (403, BEARER | {"Origin": "null"}),
        (403, BEARER | {"Host": "127.0.0.1.other.example"}),
    ]:
        response = await bench.http.post("/api/disarm", headers=headers)
        assert response.status_code == code, headers
        assert "frame-ancestors 'none'" in response.headers["content-security-policy"]
        assert not any(name.startswith(("access-control", "set-cookie")) for name in response.headers)
    assert (await bench.http.get("/api/status", headers={"Host": "other.example"})).status_code == 403
    assert await bench.get("/api/whoami", headers=BEARER | {"Origin": own}) == {"name": "night shift"}

    async def chunks():
        for _ in range(2):
            yield b" " * 100_000

    for code, body, words in [
        (422, b"", "required"),
        (422, b"{", "not JSON"),
        (422, b"\xff\xfe\xfd", "not JSON"),
        (422, b"[" * 100_000, "not JSON"),
        (422, b"{}", "either mw or feeders"),
        (422, b'{"mw": 1, "feeders": ["F1"]}', "either mw or feeders"),
        (422, b'{"mw": NaN}', "mw: "),
        (422, b'{"mw": true}', "mw: "),
        (422, b'{"mw": 1, "feder": "F1"}', "feder: "),
        (422, rb'{"feeders": ["\ud800"]}', "feeders.0: "),
        (413, b" " * 200_000, "larger"),
        (413, chunks(), "larger"),
    ]:
        response = await bench.http.post("/api/shed", content=body, headers=BEARER)
        assert (response.status_code, words in response.json()["detail"]) == (code, True), response.text
    for _ in range(100):
        await bench.http.post("/api/reset")
    assert (await bench.get("/api/status"))["armed"] and bench.rtu.commands == []

    form = BEARER | {"Content-Type": "application/x-www-form-urlencoded"}  # as `curl -d` sends it
    assert (await bench.http.post("/api/block", content=b'{"feeder": "F1"}', headers=form)).is_success
    await bench.journalled(type="action", action="block")
    entries = await bench.journalled(type="action")
    assert len(entries) == REFUSALS_A_MINUTE + 1
    assert {entry["actor"] for entry in entries} == {ACTOR, "unknown at 127.0.0.1"}
    assert TOKEN[:-1] not in str(entries)

    (bench.folder / "tokens").write_text("# revoked\n")
    await bench.sees("alarm", kind="api", subject="tokens", active=True)
    assert (await bench.post("disarm")).status_code == 403
    assert not (await bench.get("/api/status"))["actions_enabled"]


async def test_tls_with_a_token_from_the_environment_and_a_stalled_daemon(tmp_path, monkeypatch):
    monkeypatch.setenv("GRIDSHED_TOKEN", TOKEN)
    authority, trust = trustme.CA(), ssl.create_default_context()
    authority.configure_trust(trust)
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(tmp_path / "api.pem")
    async with served(tmp_path, verify=trust) as bench:
        await bench.begin('listen: "127.0.0.1:0", cert: api.pem, key: api.pem')
        await bench.connect()
        assert bench.http.base_url.scheme == "https"
        with pytest.raises(httpx.TransportError):
            await bench.http.get(bench.http.base_url.copy_with(scheme="http"))

        bench.process.send_signal(signal.SIGSTOP)
        await bench.eventually("/healthz", lambda r: r.status_code == 503)
        assert (await bench.http.get("/readyz")).status_code == 503
        assert (await bench.post("disarm")).status_code == 503
        metrics = await samples(bench)
        assert metrics["gridshed_up",] == 0 and ("gridshed_armed",) not in metrics
        bench.process.send_signal(signal.SIGCONT)
        assert (await bench.eventually("/api/status", lambda r: r.json()["age_s"] < 1)).json()["armed"]
        assert (await bench.post("disarm")).status_code == 200

        api_process = bench.api_process()
        await bench.stop()
        assert has_ended(api_process) and not bench.seen("alarm", kind="desk")


async def test_trips_go_out_with_the_port_taken_and_the_api_process_killed(bench):
    with socket.create_server(("127.0.0.1", own_port())) as squatter:
        await bench.begin(f'listen: "127.0.0.1:{squatter.getsockname()[1]}"', north=NORTH)
        assert "in use" in (await bench.sees("alarm", kind="api", subject="listen", active=True))["why"]
        bench.api_process().kill()
        assert "signal 9" in (await bench.sees("alarm", kind="desk", active=True))["why"]
        bench.hz = 59.2
        await bench.sees("confirmed", feeder="F1")
    await bench.connect()
    await bench.eventually(
        "/api/status", lambda r: not {"api", "desk"} & {a["kind"] for a in r.json()["alarms"]}
    )
    assert (await bench.post("reset")).status_code == 403  # no token is configured
    assert (await bench.http.get("/readyz")).status_code == 503  # nothing is left to shed
    assert (await bench.http.get("/healthz")).status_code == 200

    api_process = bench.api_process()
    maps = " ".join(each.path for each in api_process.memory_maps())
    assert api_process.nice() == min(psutil.Process(bench.process.pid).nice() + 10, 19)
    assert not any(heavy in maps for heavy in ("numba", "pandas", "scipy", "sklearn", "matplotlib"))
    bench.process.kill()
    await until(lambda: has_ended(api_process))
