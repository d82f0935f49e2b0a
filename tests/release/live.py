"""The daemon and the testbed as processes, on a copy of the stored scheme."""

import json
import re
import subprocess
import time
import urllib.error
import urllib.request
from contextlib import ExitStack, contextmanager

from tests.release.asking import child, keys
from tests.release.surface import routes

TOKEN = "made-up-for-the-release-tests"
BOM = "\ufeff"
READS = ("/api/status", "/api/live", "/api/events", "/api/events/1", "/api/whoami", "/healthz", "/readyz")
# Other records come or not with the timing of a run.
RECORDS = (
    "started link ready breaker serving action event_began decision trip replied confirmed reloaded stopped"
)
PLANT_LINES = "started linked sample lost opened stopped"


def until(condition):
    deadline_s = time.monotonic() + 120
    while not (value := condition()):
        assert time.monotonic() < deadline_s, "it never happened"
        time.sleep(0.02)
    return value


class Rig:
    def __init__(self, folder, plant):
        self.folder, self.plant = folder, plant

    def lines(self, log):
        return [json.loads(line) for line in (self.folder / log).read_text().split("\n")[:-1]]

    def sees(self, kind):
        return until(lambda: [line for line in self.lines("run.log") if line["type"] == kind])[0]

    def text(self, path, arguments=None, code=200):
        body = None if arguments is None else json.dumps(arguments).encode()
        headers = {"Authorization": f"Bearer {TOKEN}"}
        request = urllib.request.Request(self.sees("serving")["url"].rstrip("/") + path, body, headers)
        try:
            reply = urllib.request.build_opener(urllib.request.ProxyHandler({})).open(request, timeout=60)
        except urllib.error.HTTPError as refusal:
            reply = refusal
        with reply:
            text = reply.read().decode()
        assert reply.status == code, f"{path}: {text}"
        return text

    def json(self, path, arguments=None, code=200):
        return json.loads(self.text(path, arguments, code))

    def wait_until_protecting(self):
        self.sees("ready")

        def is_settled():
            status = self.json("/api/status")
            rates = [source["rate_hz"] for source in status["sources"]]
            closed = [feeder["closed"] for feeder in status["feeders"]]
            return status["protecting"] and status["rocof_hz_s"] is not None and all(rates + closed)

        until(is_settled)

    def lose(self, units):
        print(f"trip {units}", file=self.plant.stdin, flush=True)


@contextmanager
def running(folder, own_port):
    for file in (folder / "substations").iterdir():
        file.write_text(re.sub(r"(?<=127\.0\.0\.1:)\d+", lambda _: str(own_port()), file.read_text()))
    with ExitStack() as stack:

        def start(command):
            log = stack.enter_context((folder / f"{command}.log").open("w"))
            options = child(folder, f"{command} scheme.yaml --json")
            process = stack.enter_context(subprocess.Popen(**options, stdin=subprocess.PIPE, stdout=log))
            stack.callback(process.terminate)
            return process

        plant = start("testbed")
        start("run")
        rig = Rig(folder, plant)
        rig.wait_until_protecting()
        yield rig


def visit(folder, own_port):
    """Start on the stored journal and use every route. Gives what was recalled, and the names met."""
    with (folder / "scheme.yaml").open("a") as scheme:
        scheme.write("journal: {keep_days: 36500}\n")  # or the stored event would age out
    with running(folder, own_port) as rig:
        status = rig.json("/api/status")
        recalled = {"armed": status["armed"]} | {
            state: [feeder["name"] for feeder in status["feeders"] if feeder[state]]
            for state in ("latched", "blocked")
        }
        facts = routes(rig.json("/openapi.json"))

        def act(action, code=200, **arguments):
            facts.update(keys(rig.json(f"/api/{action}", arguments, code), f"{action} gives "))

        act("restore", 409)
        act("reset")
        act("reload")
        act("arm")
        act("block", feeder=recalled["blocked"][0], blocked=False)
        act("shed", mw=5)
        rig.sees("confirmed")
        act("shed", 422, mw="much")
        rig.lose("5:1")
        until(lambda: any(line["event"] == "lost" for line in rig.lines("testbed.log")))
        for path in READS:
            facts |= {key for key in keys(rig.json(path), f"{path} ") if ".alarms[]" not in key}
        facts |= keys(rig.json("/api/journal?after=0&limit=5"), "/api/journal ")
        facts.add(f"export of {rig.text('/api/events/1/export?format=csv').lstrip(BOM)[:13]}")
        facts |= _metrics(rig.text("/metrics"))
        act("disarm")
    for log, key, kinds in (("run", "type", RECORDS), ("testbed", "event", PLANT_LINES)):
        for line in rig.lines(f"{log}.log"):
            if line[key] in kinds.split():
                facts |= keys(line, f"{log} {line[key]} ")
    return recalled, facts


def _metrics(text):
    facts = {f"metric {each}" for each in re.findall(r"^# TYPE (.*)", text, re.MULTILINE)}
    for name, labels in re.findall(
        r"^(gridshed_(?:info|feeder\w+|pilot\w+|\w+_up))\{(.*)\}", text, re.MULTILINE
    ):
        facts |= {f"metric {name} by {label}" for label in re.findall(r'(\w+)="', labels)}
    return facts
