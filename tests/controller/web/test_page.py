"""The operator page in headless Chromium, on the real daemon."""

import contextlib
import os
import re
import signal
import zipfile

import pytest
from playwright.async_api import async_playwright, expect

from controller.settings import load_scheme, shipped
from models.decision.model_file import write_model
from pmu_io import Server
from tests.controller.service.bench import Bench, running
from tests.controller.service.watched import watching_a_line
from tests.controller.settings.valley import NORTH, SCHEME, edited
from tests.support import own_port, system_tool, until

NAME = '<b>&"'
TOKEN = "0123456789abcdef0123456789abcdef"
OTHERS = """\
  - {name: F2, zone: z1, outstation: rtu, trip_index: 1, status_index: 1, mw: 30, priority: 2}
  - {name: hospital, zone: z1, outstation: rtu, trip_index: 2, status_index: 2, mw: 5, protected: true}
"""
OFFLINE = (
    "--disable-background-networking --disable-component-update --disable-sync --disable-quic --no-first-run"
)

expect.set_options(timeout=30_000)  # only ends a hung test


@pytest.fixture
async def page():
    async with async_playwright() as playwright:
        chromium = system_tool("chromium")
        browser = await playwright.chromium.launch(executable_path=chromium, args=OFFLINE.split())
        yield await browser.new_page(viewport={"width": 1280, "height": 900})
        await browser.close()


@pytest.fixture
async def bench(tmp_path):
    async with running(Bench(tmp_path)) as bench:
        north = edited(NORTH, {"name: F1": f"name: '{NAME}'"}) + OTHERS
        await bench.start(north=north, env=os.environ | {"GRIDSHED_TOKEN": TOKEN})
        await bench.sees("ready")
        yield bench


def button(page, name):
    return page.get_by_role("button", name=name, exact=True)


async def test_an_operator_follows_an_event_acts_and_is_warned_of_a_lost_feed(page, bench):
    url = (await bench.sees("serving"))["url"]
    requests, errors = [], []
    page.on("request", lambda request: requests.append(request))
    page.on("console", lambda message: message.type == "error" and errors.append(message.text))
    page.on("pageerror", lambda error: errors.append(error))

    await page.goto(url)
    tile = page.locator(".tile", has_text=NAME)
    await expect(page.locator("#mode")).to_have_text("ARMED")
    await expect(page.locator("#frequency")).to_have_text("60.000")
    await expect(page.locator("#next-note")).to_have_text(NAME)
    await expect(tile).to_contain_text("next")
    await expect(page.locator("#watched")).to_be_hidden()

    bench.hz = 59.2
    await expect(tile).to_contain_text("SHED")
    await expect(page.locator("#latched")).to_have_text("31.6")
    bench.hz = 60
    await expect(tile).to_contain_text(re.compile(r"\d\d:\d\d:\d\d\s*31.6 MW"))
    await expect(page.locator("#breakers summary")).to_have_text(
        "north in service: 35.0 MW · shed: 31.6 MW on 1 feeder"
    )
    await expect(page.locator("#alarms")).to_contain_text(f"31.6 MW of load is off: {NAME}")
    await page.reload()  # a page just opened has the trends too
    await expect(page.locator("#frequency-chart")).to_contain_text(re.compile("59.2.*−10 min"))
    await page.locator("#events button").click()
    await expect(page.locator("#decisions")).to_contain_text(f"Chose {NAME} (31.6 MW)")
    await expect(page.locator("#trips tr", has_text=NAME)).to_contain_text("confirmed open")
    await expect(page.locator("#event-frequency .trace")).to_have_attribute("d", re.compile("(L.+?){20}"))
    await expect(page.locator("#event-frequency")).to_contain_text("59.2")  # the scale reaches the fall
    assert await page.locator("b", has_text=re.compile('^&"')).count() == 0
    async with page.expect_download() as download:
        await page.get_by_role("link", name="Export COMTRADE").click()
    with zipfile.ZipFile(await (await download.value).path()) as archive:
        assert {name[-4:] for name in archive.namelist()} >= {".cfg", ".dat"}

    # Nothing is sent before it is confirmed, and the keyboard is enough.
    await button(page, "Disarm").press("Enter")
    await expect(page.get_by_role("dialog")).to_contain_text("Disarm valley?")
    await page.keyboard.press("Escape")
    await tile.press("Enter")
    await button(page, "Block").press("Enter")
    await expect(page.get_by_role("dialog")).to_contain_text(f"Block {NAME}?")
    assert {request.method for request in requests} == {"GET"}
    await page.keyboard.type(f"{TOKEN}\n")
    await expect(tile).to_contain_text("blocked")

    await page.locator(".tile", has_text="F2").click()
    await button(page, "Shed").click()
    await expect(page.locator("#cancel")).to_be_focused()
    await page.locator("#proceed").click()
    await until(lambda: bench.rtu.closed == [False, False, True, True])
    await expect(page.locator("#alarms")).to_contain_text("61.6 MW of load is off")
    await button(page, "Acknowledge load off").click()
    await page.locator("#proceed").click()
    await expect(button(page, "Acknowledge load off")).to_be_hidden()
    await expect(page.locator("#condition")).to_contain_text("61.6 MW OFF")
    await button(page, "Disarm").click()
    await page.locator("#proceed").click()
    await expect(page.locator("#mode")).to_have_text("MONITOR")
    assert await page.evaluate("localStorage.length + document.cookie.length") == 0
    assert errors == []  # from here on the browser itself logs each request that fails

    await button(page, "Forget token").click()
    await button(page, "Restore a step").click()
    await page.keyboard.type("not-the-token\n")
    await expect(page.locator("#refusal")).to_have_text("Refused: wrong token.")
    await page.get_by_label("Token").fill(TOKEN)
    await page.locator("#proceed").click()
    await expect(page.locator("#refusal")).to_contain_text("monitor mode sends no control")
    await button(page, "Cancel").click()

    await button(page, "Arm").click()
    bench.process.send_signal(signal.SIGSTOP)
    await expect(page.locator("#feed")).to_contain_text("DAEMON STALLED")
    await expect(page.locator("#proceed")).to_be_disabled()
    bench.process.send_signal(signal.SIGCONT)
    await expect(page.locator("#feed")).to_be_hidden()
    await button(page, "Cancel").click()

    await bench.stop()
    await expect(page.locator("#feed")).to_contain_text("NO LIVE DATA")
    await expect(page.locator("#mode")).to_have_text("UNKNOWN")
    await expect(page.locator("nav button:enabled")).to_have_text(["Forget token"])
    assert all(request.url.removeprefix("blob:").startswith(f"{url}/") for request in requests)
    assert all(str(error).startswith("Failed to load resource") for error in errors)


async def test_a_watched_line_shows_its_current_and_its_trouble(page, tmp_path):
    async with watching_a_line(tmp_path) as bench:
        await page.goto((await bench.sees("serving"))["url"])
        cells = page.locator("#lines td")
        await expect(cells).to_have_text(["L", "good", "800", "1000"])
        bench.block = {"phasors": (199e3 + 0j, 1030 + 0j)}
        await expect(cells).to_have_text(["L", "▲ over its limit", "1030", "1000"])
        bench.block = {"phasors": (199e3 + 0j, 9000 + 0j)}
        await expect(cells.nth(1)).to_contain_text("a fault's")
        await bench.stop()


async def test_a_split_shows_each_island_and_fits_a_phone(page, tmp_path):
    async with running(Bench(tmp_path)) as bench, contextlib.AsyncExitStack() as pmus:
        north, bench.hz = NORTH, 60.2
        for name, zone, hz in [("b3", "z1", 60.2), ("b28", "z2", 59.7), ("b29", "z3", 59.7)]:
            pmu = await pmus.enter_async_context(Server(bench.pmu.config, port=0))
            bench.others[pmu] = hz
            source = f'  - {{name: {name}, url: "tcp://127.0.0.1:{pmu.port}", idcode: 18}}\n'
            pilot = f"  - {{name: {name}, zone: {zone}, source: {name}, phasor: V1, nominal_kv: 345}}\n"
            north = edited(north, {"pilots:": f"{source}pilots:", "outstations:": f"{pilot}outstations:"})
        await bench.start(north=north)
        url = (await bench.sees("serving"))["url"]
        await page.set_viewport_size({"width": 360, "height": 740})
        await page.goto(url)

        await expect(page.locator("#condition")).to_contain_text("SPLIT: 2 islands")
        await expect(page.locator("#islands dd")).to_have_text(
            [
                *["60.200 Hz, 0.00 Hz/s", "Zones: z1", "Pilots: b18, b3"],
                *["59.700 Hz, 0.00 Hz/s", "Zones: z2, z3", "Pilots: b28, b29"],
            ]
        )
        await expect(page.locator("#frequency")).to_be_hidden()
        await expect(page.locator("#frequency-chart .trace")).to_have_count(4)
        assert await page.evaluate("document.documentElement.scrollWidth") <= 360
        metrics = await (await page.request.get(f"{url}/metrics")).text()
        assert "gridshed_islands 2.0" in metrics
        assert 'gridshed_island_frequency_hertz{island="b28"} 59.7' in metrics
        await bench.stop()


async def test_the_page_follows_the_criterion_and_warns_of_a_model_for_another(page, tmp_path):
    model = load_scheme(shipped("ieee39") / "scheme.yaml").model
    write_model(
        tmp_path / "model.json", model.model_copy(update={"pilots": model.pilots[:1], "estimator": None})
    )
    criterion = "criterion: {floor_hz: 59.5, nadir_hz: 59.3, ceiling_hz: 60.1}\n"
    async with running(Bench(tmp_path)) as bench:
        await bench.start(scheme=f"{SCHEME}model: model.json\n{criterion}")
        await page.goto((await bench.sees("serving"))["url"])
        chart, alarms = page.locator("#frequency-chart"), page.locator("#alarms")
        await expect(chart).to_contain_text(re.compile("ceiling 60.10.*floor 59.50.*never under 59.30"))
        await expect(page.locator("#voltage-chart")).to_contain_text("floor 0.95")
        await expect(page.locator("#identity")).to_contain_text("never under 59.3 Hz; 59.5 to 60.1 Hz")
        await expect(alarms).to_contain_text("floor_hz 59.8, not 59.5")

        path = tmp_path / "scheme.yaml"
        path.write_text(edited(path.read_text(), {criterion: ""}))
        bench.process.send_signal(signal.SIGHUP)
        await bench.sees("alarm", kind="criterion", active=False)
        await expect(chart).to_contain_text("floor 59.80")
        await expect(chart).not_to_contain_text("never under")


async def test_a_member_shows_its_silent_partner_and_restores_only_on_the_operators_word(page, tmp_path):
    members = (f'  {name}: {{api: {{listen: "127.0.0.1:{own_port()}"}}}}\n' for name in "ab")
    scheme = SCHEME + "restore: {healthy_s: 0.1}\npair:\n" + "".join(members)
    async with running(Bench(tmp_path)) as bench:
        await bench.start("--member", "a", scheme=scheme, env=os.environ | {"GRIDSHED_TOKEN": TOKEN})
        await bench.sees("ready")
        await page.goto((await bench.sees("serving"))["url"])
        bench.hz = 59.2
        await bench.sees("confirmed")
        bench.hz = 60.0
        await expect(page.locator("#name")).to_have_text("valley, member a")
        await expect(page.locator("#condition")).to_contain_text("NO PARTNER")
        await expect(page.locator("#members")).to_contain_text("▲ silent")
        await expect(page.locator("#latched-note")).to_contain_text("member b cannot be asked")

        await button(page, "Restore a step").click()
        await page.locator("#secret").fill(TOKEN)
        await page.locator("#proceed").click()
        await expect(page.locator("#alone")).to_be_focused()  # the form was not sent
        await page.locator("#alone").check()
        await page.locator("#proceed").click()
        await expect(page.locator("#outcome")).to_contain_text("THIS MEMBER ONLY")
        await bench.sees("restored", feeder="F1")
