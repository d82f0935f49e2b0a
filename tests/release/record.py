"""Makes `stored/` and `recorded/` with the released code.

    git worktree add ../released 1e52164
    python -m tests.release.record ../released

To add a question, run it with `--answers-only`, which leaves the stored files as they are.
"""

import argparse
import importlib
import json
import random
import shutil
import socket
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from tests.release import answers, live, names, surface
from tests.release.asking import RECORDED, STORED, ask, child, keys

EXAMPLES = "island.raw island.dyr studies/five_bus.* studies/thirteen_bus.* studies/dispatch5.m"
ZONES = "zones:\n  north: [1, 2, 101-103]\n  coast: [3, 4, 201-204]\n  south: [5, 301-303]\n"
MORE_SETTINGS = 'sensitivities: sensitivities.json\napi: {listen: "127.0.0.1:0", token_file: tokens}\n'


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as holder:
        return holder.getsockname()[1]


def store_settings(checkout, folder):
    for pattern in EXAMPLES.split():
        for file in (checkout / "examples").glob(pattern):
            shutil.copy(file, folder)
    (folder / "zones.yaml").write_text(ZONES)
    ask(folder, "init island.raw made --dyr island.dyr --zones zones.yaml")
    shutil.move(folder / "made/substations", folder)
    scheme = (folder / "made/scheme.yaml").read_text().replace("../island", "island") + MORE_SETTINGS
    shutil.rmtree(folder / "made")
    (folder / "tokens").write_text(f"tester: {live.TOKEN}\n")
    (folder / "scheme.yaml").write_text(scheme)
    (folder / "adaptive.yaml").write_text(f"{scheme}model: model.json\n")
    (folder / "snapshot.yaml").write_text(f"{scheme}model: model.json\nmethod: snapshot\n")
    ask(folder, "study sensitivities scheme.yaml --watch 101-102 --out-gen 5 --out sensitivities.json")
    ask(folder, "study dispatch island.raw --out dispatch.json")
    ask(folder, "dataset scheme.yaml -n 70 --seed 1 --workers 1 --out dataset.csv")
    ask(folder, "train dataset.csv --seed 1 --out model.json")
    for report in folder.glob("*.html"):
        report.unlink()


def store_recordings(folder):
    """A second at 60 Hz, and then a fall of 0.45 Hz/s through the first three stages."""
    noise, pilots = random.Random(1), ("b103", "b204", "b303")
    lines = ["time," + ",".join(f"f_{pilot},v_{pilot}" for pilot in pilots)]
    for frame in range(101):
        hz = 60 - 0.45 * max(0, frame / 30 - 1)
        readings = (f"{noise.gauss(hz, 5e-4):.4f},{noise.gauss(1, 2e-4):.4f}" for _ in pilots)
        lines.append(f"{frame / 30:.4f},{','.join(readings)}")
    (folder / "falling.csv").write_text("\n".join(lines) + "\n")
    (folder / "one_place.csv").write_text("time,frequency,voltage_pu\n0,60,1\n0.1,59.99,1\n0.2,59.98,1\n")


def store_journal(folder):
    """A loss that the stages answer. Then an operator blocks a feeder and disarms."""
    with live.running(folder, free_port) as rig:
        time.sleep(1.5)
        rig.lose("3:3")
        rig.sees("confirmed")
        time.sleep(0.3)
        rig.json("/api/block", {"feeder": "L103-1-8"})
        rig.json("/api/disarm", {})
    for kind in ("csv", "comtrade"):
        ask(folder, f"events scheme.yaml 1 --export exported --format {kind}")
    for file in (*folder.glob("*.log"), *(folder / "state").iterdir()):
        if file.name != "journal.sqlite3":
            assert not file.name.endswith("-wal") or not file.stat().st_size
            file.unlink()


def python_names(checkout):
    exported = dict(names.IN_THE_MANUAL)
    for file in sorted(file for package in names.PACKAGES for file in (checkout / package).rglob("*.py")):
        if "\n__all__ = " in file.read_text("utf-8"):
            module = ".".join(file.relative_to(checkout).with_suffix("").parts).removesuffix(".__init__")
            exported[module] = importlib.import_module(module).__all__
    return {
        f"{module}.{name}": names.describe(module, name) for module in exported for name in exported[module]
    }


def record(checkout, scratch):
    def copy():
        return shutil.copytree(STORED, Path(tempfile.mkdtemp(dir=scratch)) / "stored")

    def write(name, value):
        (RECORDED / f"{name}.json").write_text(json.dumps(value, indent=1, default=sorted) + "\n")

    RECORDED.mkdir(exist_ok=True)
    write("names", python_names(checkout))
    write("commands", surface.commands(scratch))
    write("settings_keys", surface.settings_keys(copy()))
    recalled, facts = live.visit(copy(), free_port)
    write("daemon", facts)
    write("answers", {each.__name__: each(copy()) for each in answers.QUESTIONS} | {"recalled": recalled})
    demo = subprocess.check_output(**child(scratch, "demo --headless --json"))
    others = {"demo": keys(json.loads(demo))}  # the test of the wheel runs it
    write("json_keys", {line: surface.json_keys(copy(), line) for line in surface.JSON_COMMANDS} | others)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("checkout", type=lambda path: Path(path).resolve(), help="a checkout of 1e52164")
    parser.add_argument("--answers-only", action="store_true")
    arguments = parser.parse_args()
    sys.path.insert(0, str(arguments.checkout))
    if Path(importlib.import_module("controller").__file__).parent.parent != arguments.checkout:
        parser.error(f"{arguments.checkout} is not a checkout of gridshed")
    with tempfile.TemporaryDirectory() as scratch:
        if not arguments.answers_only:
            (folder := Path(scratch, "stored")).mkdir()
            store_settings(arguments.checkout, folder)
            store_recordings(folder)
            store_journal(folder)
            shutil.rmtree(STORED, ignore_errors=True)
            shutil.copytree(folder, STORED)
        record(arguments.checkout, Path(scratch))


if __name__ == "__main__":
    main()
