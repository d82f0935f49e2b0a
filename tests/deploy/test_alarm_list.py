"""docs/alarms.md explains every kind of alarm that the source can raise, and no other."""

import ast
import re
from typing import get_args

from controller.entries.records import LinkKind
from tests.support import ROOT

KIND_AT = {"alarm": 0, "on_alarm": 0, "trouble": 0, "change": 0, "Alarm": 1}  # among the arguments of these


def kinds_in(source):
    for call in ast.walk(ast.parse(source)):
        if isinstance(call, ast.Call):
            called, *arguments = (call.func, *call.args)[
                ast.unparse(call.func) == "partial" and bool(call.args) :
            ]
            at = KIND_AT.get(ast.unparse(called).rpartition(".")[2].lstrip("_"))
            if at is not None and len(arguments) > at and isinstance(arguments[at], ast.Constant):
                yield arguments[at].value


def test_every_alarm_is_explained():
    raised = {kind for path in (ROOT / "controller").rglob("*.py") for kind in kinds_in(path.read_bytes())}
    explained = re.findall(r"(?m)^\| `(\w+)` \|", (ROOT / "docs" / "alarms.md").read_text())
    assert sorted(explained) == sorted(raised | set(get_args(LinkKind)))
