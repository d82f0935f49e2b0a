"""The `pair` section, and the commands that take a member's name."""

import pytest

from controller.service.parsing import Origin
from controller.settings import load_scheme
from controller.settings.checks import warnings
from controller.web.checks import check_api_files
from tests.controller.settings.valley import NORTH, SCHEME, edited, write_scheme
from tests.support import in_process
from userfiles.errors import InputError

PAIR = """\
pair:
  a: {api: {listen: "127.0.0.1:8081"}}
  b: {api: {listen: "127.0.0.1:8082"}}
"""
B = '{api: {listen: "127.0.0.1:8082"}}'
LATCHED = edited(NORTH, {"priority: 1": "latch_index: 4"})


def with_b(keys):
    return edited(PAIR, {B: f"{B[:-1]}, {keys}}}"})


def test_a_member_changes_only_the_keys_that_it_states(tmp_path):
    shared = edited(SCHEME, {'8080"': '8080", token_file: tokens'})
    shared += 'mqtt: {url: "mqtt://127.0.0.1"}\noutstation: {address: 7}\n'
    own = 'sources: [{name: pmu, url: "udp://127.0.0.1:4713"}], outstations: [{name: rtu, master_address: 2}]'
    path = write_scheme(
        tmp_path, shared + with_b(f'{own}, outstation: {{url: "tcp://127.0.0.1:20001"}}'), LATCHED
    )
    whole, a, b = (load_scheme(path, member=name) for name in (None, "a", "b"))
    assert (a.sources, a.outstations, a.digest) == (whole.sources, whole.outstations, b.digest)
    assert (b.sources[0].url, b.sources[0].idcode) == ("udp://127.0.0.1:4713", 18)
    assert (b.outstations[0].master_address, b.outstations[0].control) == (2, "direct")
    assert (b.settings.outstation.url, b.settings.outstation.address) == ("tcp://127.0.0.1:20001", 7)
    assert (b.settings.api.listen, b.settings.api.token_file) == ("127.0.0.1:8082", "tokens")
    assert [each.settings.mqtt.topic for each in (a, b)] == ["gridshed/valley/a", "gridshed/valley/b"]
    assert [each.partner.url for each in (a, b)] == ["http://127.0.0.1:8082", "http://127.0.0.1:8081"]
    assert warnings(whole) == []


@pytest.mark.parametrize(
    ("pair", "words"),
    [
        (edited(PAIR, {f"  b: {B}\n": ""}), "pair.b: is required"),
        (edited(PAIR, {B: "{}"}), "pair.b.api: is required"),
        (edited(PAIR, {"8082": "8081"}), "both members are at http://127.0.0.1:8081"),
        (edited(PAIR, {":8082": ""}), "pair.b.api.listen: must be HOST:PORT"),
        (edited(PAIR, {"127.0.0.1:8082": "0.0.0.0:8082"}), "pair.b.url: is required"),
        (with_b('url: "127.0.0.1:8082"'), "pair.b.url: must be http://"),
        (with_b("ca: ca.pem"), "pair.b.ca: would not be used"),
        (with_b('url: "https://127.0.0.1:8082", ca: ca.pem'), "pair.b.ca: .*ca.pem"),
        (with_b("sources: [{name: pmuu}]"), r"sources\[0\].name: .*did you mean 'pmu'"),
        (with_b("sources: [{name: pmu}, {name: pmu}]"), "duplicate name"),
        (with_b("sources: [{name: pmu, url: nowhere}]"), r"pair.b.sources\[0\].url: nowhere"),
        (with_b('outstations: [{name: rtu, url: "tls://127.0.0.1:1"}]'), "tls: is required"),
        (with_b("outstations: [{name: rtu, master_address: 10}]"), "the two must differ"),
        (with_b("outstation: {address: 3}"), "needs an outstation in the scheme"),
        (with_b("mqtt: {url: nowhere}"), "pair.b.mqtt.url: must be mqtt://"),
        (edited(PAIR, {'8082"': '8082", token_file: absent'}), "pair.b.api: .*absent"),
    ],
)
def test_a_mistake_gets_one_message_with_its_place(tmp_path, pair, words):
    path = write_scheme(tmp_path, SCHEME + pair)
    with pytest.raises(InputError, match=rf"scheme.yaml:\d+: .*{words}") as caught:
        check_api_files(path, load_scheme(path))
    assert "\n" not in str(caught.value)


def test_a_member_is_checked_without_the_secrets_of_the_other(tmp_path):
    path = write_scheme(tmp_path, SCHEME + edited(PAIR, {'8082"': '8082", token_file: absent'}))
    checked = in_process("check", path, "--member", "a")
    assert checked.returncode == 0 and "member b at http://127.0.0.1:8082" in checked.stdout


@pytest.mark.parametrize(("url", "warned"), [("http://b.example:1", True), ("https://b.example:1", False)])
def test_a_partner_off_loopback_needs_https(tmp_path, url, warned):
    path = write_scheme(tmp_path, SCHEME + with_b(f'url: "{url}"'))
    doubts = check_api_files(path, load_scheme(path), "a")
    assert any("member b cannot be asked" in each for each in doubts) == warned


def test_ports_that_two_members_cannot_share_on_one_computer(tmp_path):
    north = edited(LATCHED, {"tcp://127.0.0.1:4712": "udp://127.0.0.1:4713?local_port=4800"})
    scheme = SCHEME + "outstation: {}\n" + PAIR
    udp, own = warnings(load_scheme(write_scheme(tmp_path, scheme, north)))
    assert "UDP port 4800 for source 'pmu'" in udp and "our own outstation" in own
    apart = edited(scheme, {"127.0.0.1:8081": "192.0.2.1:8081", "127.0.0.1:8082": "192.0.2.2:8081"})
    assert warnings(load_scheme(write_scheme(tmp_path, apart, north))) == []


@pytest.mark.parametrize(
    ("pair", "names", "words"),
    [
        (PAIR, {}, "is for a pair; give --member a or --member b"),
        (PAIR, {"member": "c"}, "has no member 'c'; give --member a or"),
        (PAIR, {"member": "a", "substation": "north"}, "leave out --substation"),
        ("", {"member": "a"}, "has no `pair` section"),
    ],
)
def test_a_daemon_needs_the_right_member(tmp_path, pair, names, words):
    with pytest.raises(InputError, match=words):
        Origin(write_scheme(tmp_path, SCHEME + pair), **names).load()


@pytest.mark.parametrize("command", ["run", "events"])
def test_a_command_says_that_it_needs_a_member(tmp_path, command):
    result = in_process(command, write_scheme(tmp_path, SCHEME + PAIR))
    assert result.returncode == 2 and "give --member" in result.stderr and "Traceback" not in result.stderr
