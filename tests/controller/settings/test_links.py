import re

import pytest

from controller.settings import load_scheme
from controller.settings.checks import warnings
from tests.controller.settings.test_load import problems
from tests.controller.settings.valley import NORTH, SCHEME, edited, write_scheme
from tests.support import ROOT

RTU, PMU, END = "tcp://127.0.0.1:20000", "tcp://127.0.0.1:4712", "priority: 1}"
REMOTE = "outstation: rtu, trip_index: 0, status_index: 0"
OWN = "outstation: {}\n"


def test_the_wiring_guide_loads(tmp_path):
    (tmp_path / "substations").mkdir()
    for name, text in re.findall(r"```yaml\n# (\S+)\n(.*?)```", (ROOT / "docs/wiring.md").read_text(), re.S):
        (tmp_path / name).write_text(text)
    scheme = load_scheme(tmp_path / "scheme.yaml")
    assert (len(scheme.substations), warnings(scheme)) == (3, [])


def test_words_may_be_in_any_case(tmp_path):
    scheme = load_scheme(
        write_scheme(tmp_path, edited(SCHEME, {"armed": "ARMED"}), NORTH.replace("dir", "Dir"))
    )
    assert (scheme.settings.mode, scheme.outstations[0].control) == ("armed", "direct")


@pytest.mark.parametrize(
    ("more", "changes", "key", "words"),
    [
        ("", {"phasor: V1, ": ""}, "pilots[0].phasor", "exactly one"),
        ("", {"V1": "V1, phases: [A, B, C]"}, "pilots[0].phasor", "exactly one"),
        ("", {"phasor: V1": "phases: [A, B, B]"}, "pilots[0].phases", "three different"),
        ("", {PMU: "udp-listen://127.0.0.1:4712"}, "sources[0].url", "from="),
        ("", {PMU: "tls://127.0.0.1"}, "sources[0].tls", "is required"),
        (
            "",
            {PMU: "tls://127.0.0.1", "18}": "18, tls: {ca: no.pem}}"},
            "sources[0].tls.ca",
            "cannot be read",
        ),
        ("", {PMU: "tls://127.0.0.1", "18}": "18, tls: {ca: scheme.yaml}}"}, "sources[0].tls", "no PEM"),
        ("", {"direct}": "direct, tls: {ca: x}}"}, "outstations[0].tls", "would not be used"),
        ("", {RTU: "serial:///dev/a?baud=9601"}, "outstations[0].url", "baud"),
        ("", {RTU: "serial:///dev/a", PMU: "serial:///dev/a"}, "outstations[0].url", "north.yaml:3"),
        ("", {"trip_index: 0, ": ""}, "feeders[0].trip_index", "is required"),
        ("", {"outstation: rtu, ": ""}, "feeders[0].outstation", "required with trip_index"),
        ("", {REMOTE: "latch_index: 4"}, "feeders[0].latch_index", "needs an outstation"),
        ("", {END: "trip_code: close}"}, "feeders[0].trip_code", "must be"),
        ("", {END: "live_mw: {source: pmu, index: 1}}"}, "feeders[0].live_mw", "either"),
        ("", {END: "live_mw: {source: pmo, analog: P}}"}, "feeders[0].live_mw.source", "mean 'pmu'"),
        ("", {END: "live_mw: {index: 0, scale: 0,001}}"}, None, "decimal point"),
        (OWN, {}, "feeders[0].latch_index", "is required"),
        (OWN, {REMOTE: "latch_index: 2"}, "feeders[0].latch_index", "the scheme's 'alarm'"),
        (OWN, {REMOTE: "latch_index: 4, live_mw: {index: 0}"}, "feeders[0].live_mw.index", "has none"),
        ("outstation: {address: 1}", {REMOTE: "latch_index: 4"}, "outstation.address", "must differ"),
    ],
)
def test_a_mistake_is_placed(tmp_path, more, changes, key, words):
    found = problems(write_scheme(tmp_path, SCHEME + more, edited(NORTH, changes)))
    assert any(words in message for message in found.values())
    assert key is None or [place[2] for place in found] == [key]


def test_outstations_share_a_serial_line_only_at_one_speed(tmp_path):
    second = '  - {name: two, url: "serial:///dev/a?baud=9600", address: 11}\nfeeders:'
    north = edited(NORTH, {RTU: "serial:///dev/a", "feeders:": second})
    assert "raise supervision.confirm_s" in warnings(load_scheme(write_scheme(tmp_path, north=north)))[0]
    found = problems(write_scheme(tmp_path, north=edited(north, {"9600": "19200"})))
    assert list(found) == [("north", 8, "outstations[1].url")]
