import math
import threading

from controller.core import Decision, Trip
from controller.entries.console import to_json, to_text
from controller.entries.mailbox import Mailbox
from controller.entries.records import Entry


def test_a_stuck_listener_loses_items_and_is_told_how_many():
    heard, entered, free = [], threading.Event(), threading.Event()
    mailbox = Mailbox(lambda item: (entered.set(), free.wait(), heard.append(item)), "lost {}".format, 2)
    mailbox.put(0)
    entered.wait()
    for item in range(1, 10):
        mailbox.put(item)
    free.set()
    mailbox.close(30)
    assert heard == [0, 1, 2, "lost 7"]


def test_a_listener_that_fails_still_gets_the_next_item():
    heard = []
    mailbox = Mailbox(lambda item: heard.append(1 / item), str)
    mailbox.put(0)
    mailbox.put(2)
    mailbox.close(30)
    assert heard == [0.5]


def test_json_is_strict_and_its_times_are_iso():
    line = to_json(Entry(60.0, Decision(1.25, "stage", False, None, 1, 0, inputs={"voltage_pu": math.nan})))
    assert (line["type"], line["inputs"]) == ("decision", {"voltage_pu": None})
    assert (line["time"], line["frame_time"]) == (
        "1970-01-01T00:01:00.000+00:00",
        "1970-01-01T00:00:01.250+00:00",
    )


def test_a_name_cannot_forge_a_log_line():
    assert to_text(Entry(0.0, Trip(0.0, "F1\nready\x1b", 1, "stage"))).isprintable()
