"""The files in deploy/, as far as they can be checked without systemd running or a container engine."""

import json
import re
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
from ruamel.yaml import YAML

from controller.settings import load_scheme
from tests.support import ROOT, in_process, system_tool

DEPLOY = ROOT / "deploy"
UNITS = ["gridshed.service", "gridshed@.service", "gridshed-pair@.service"]


def analyze(folder, name, *arguments, mistake=("", "")):
    """`verify` wants the program to exist, so the unit is pointed at this installation."""
    text = (DEPLOY / name).read_text().replace("/opt/gridshed/bin", str(Path(sys.executable).parent))
    (unit := folder / name.replace("@", "@north")).write_text(text.replace(*mistake))
    return subprocess.run([system_tool("systemd-analyze"), *arguments, unit], capture_output=True, text=True)


@pytest.mark.parametrize("name", UNITS)
def test_systemd_accepts_the_unit_and_finds_it_confined(tmp_path, name):
    verified = analyze(tmp_path, name, "verify")
    assert verified.returncode == 0 and "gridshed" not in verified.stderr, verified.stderr
    assert "Watchdog" in analyze(tmp_path, name, "verify", mistake=("WatchdogSec", "Watchdog")).stderr
    security = analyze(tmp_path, name, "security", "--offline=true", "--threshold=20")
    assert security.returncode == 0, security.stdout


def test_the_templates_differ_only_by_their_instance():
    instance = r"(?m)^#.*\n|( for|, member| --substation| --member) %I"
    assert len({re.sub(instance, "", (DEPLOY / name).read_text()) for name in UNITS}) == 1


@pytest.mark.parametrize("name", UNITS)
def test_the_goose_override_adds_raw_sockets_and_nothing_else(tmp_path, name):
    def allowed(*mistake):
        result = analyze(tmp_path, name, "security", "--offline=true", "--json=short", mistake=mistake)
        return {check["name"] for check in json.loads(result.stdout) if check["set"] is False}

    added = allowed("[Install]", (DEPLOY / "goose.conf").read_text() + "[Install]") - allowed("", "")
    assert added == {
        "AmbientCapabilities=",
        "CapabilityBoundingSet=~CAP_NET_(BIND_SERVICE|BROADCAST|RAW)",
        "RestrictAddressFamilies=~AF_PACKET",
    }


def test_the_composed_goose_override_runs_as_the_image_s_user():
    services = YAML(typ="safe").load(DEPLOY / "compose.goose.yaml")["services"]
    (user,) = re.findall(r"(?m)^USER (\d+)", (DEPLOY / "Containerfile").read_text())
    assert services.keys() == {"daemon", "testbed"}
    assert all(f"--reuid={user}" in service["entrypoint"] for service in services.values())


def test_the_image_is_given_all_that_the_wheel_needs():
    text = (DEPLOY / "Containerfile").read_text()
    copied = {name for line in re.findall(r"(?m)^COPY (?!--)(.*)", text) for name in line.split()[:-1]}
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())
    wheel = project["tool"]["hatch"]["build"]["targets"]["wheel"]
    assert {*wheel["packages"], *wheel["force-include"], project["project"]["readme"]} <= copied
    assert all((ROOT / name).exists() for name in copied)


@pytest.mark.parametrize("name", ["daemon", "testbed"])
def test_a_composed_service_finds_its_scheme_and_its_options(tmp_path, monkeypatch, name):
    service = YAML(typ="safe").load(DEPLOY / "compose.yaml")["services"][name]
    for source, target, *_ in (volume.split(":") for volume in service["volumes"] if volume[0] == "."):
        (mount := tmp_path / target[1:]).parent.mkdir(parents=True, exist_ok=True)
        if (DEPLOY / source).is_dir():
            mount.symlink_to(DEPLOY / source)
        else:
            mount.write_bytes((DEPLOY / source).read_bytes())
    command, path, *options = service["command"]
    monkeypatch.setenv("GRIDSHED_TOKEN", "a-token-for-this-test-only")
    checked = in_process("check", tmp_path / path[1:], "--json", cwd=ROOT)
    assert json.loads(checked.stdout)["ok"], checked.stdout
    assert in_process(command, path, *options, "--help", cwd=ROOT).returncode == 0


def test_the_composed_scheme_protects_like_the_shipped_one():
    ours, shipped = (
        load_scheme(ROOT / folder / "scheme.yaml") for folder in ("deploy/demo", "config/ieee39")
    )
    assert ours.settings.stages == shipped.settings.stages
    assert (ours.feeders, ours.model_digest) == (shipped.feeders, shipped.model_digest)
