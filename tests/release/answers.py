"""Questions about stored files whose answers must never change. Each gets a copy of `stored/`.

Decisions that a later release may correct are left out: under-voltage, islands, and whatever follows the
adaptive method's first trip.
"""

import csv
import json

from tests.release.asking import ask, keys

EXPORT = "exported/event-1"


def picked(answer, *names):
    return {name: answer[name] for name in names}


def decided(replayed):
    """The trips, less their reasons, which are sentences for people."""
    return [picked(trip, "time", "feeder", "mw") for trip in replayed["trips"]]


def rows(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def settings_and_sensitivities(folder):
    """The digest covers the sensitivities' figures, and ties a journal's events to their settings."""
    from controller.settings import load_scheme

    scheme = load_scheme(folder / "adaptive.yaml")
    return {
        "ok": ask(folder, "check adaptive.yaml")["ok"],
        "digests": [scheme.digest, scheme.model_digest],
        "scheme": scheme.settings.model_dump(mode="json", exclude_unset=True),
        "substation": scheme.substations[0].model_dump(mode="json", exclude_unset=True),
        "shares": scheme.shares(),
    }


def stages_on_a_falling_frequency(folder):
    return decided(ask(folder, "replay scheme.yaml falling.csv"))


def snapshot_decision(folder):
    return _first_decision(folder, "snapshot.yaml")


def first_adaptive_trip(folder):
    return _first_decision(folder, "adaptive.yaml")


def _first_decision(folder, scheme):
    """On the exported loss, as a plain recording. It comes before any stage's."""
    frames = rows(folder / f"{EXPORT}.csv")
    columns = ["offset_s", *(name for name in frames[0] if name.startswith(("f_", "v_")))]
    lines = [["time", *columns[1:]], *([frame[name] for name in columns] for frame in frames)]
    (folder / "loss.csv").write_text("".join(",".join(line) + "\n" for line in lines))
    trips = decided(ask(folder, f"replay {scheme} loss.csv"))
    assert trips[0]["time"] < decided(ask(folder, "replay scheme.yaml loss.csv"))[0]["time"]
    return [trip for trip in trips if trip["time"] == trips[0]["time"]]


def model_from_the_dataset(folder):
    result = ask(folder, "train dataset.csv --seed 1 --out trained.json")
    model = json.loads((folder / "trained.json").read_text("utf-8"))
    snapshot = picked(model, "nominal_hz", "band", "pilots")
    return snapshot | {"adaptive": bool(model["adaptive"]), "json_keys": dict.fromkeys(sorted(keys(result)))}


def zones(folder):
    return ask(folder, "pilots island.raw --zones zones.yaml")


def study_file(folder):
    result = ask(folder, "study undervoltage five_bus.m --study five_bus.yaml --round")
    return picked(result, "status", "shed_mw", "loads")


def study_result(folder):
    """A dispatch is the result that gridshed reads back, as a dataset's operating points."""
    ask(folder, "dataset scheme.yaml --dispatch dispatch.json -n 1 --workers 1 --out points.csv")
    return json.loads((folder / "points.csv.json").read_text("utf-8"))["made"]["dispatch"]


def journal(folder):
    lines = {"events": "", "entries": "--entries --limit 1000"}
    return {name: ask(folder, f"events scheme.yaml {flags}") for name, flags in lines.items()}


def journal_record(folder):
    ask(folder, "events scheme.yaml 1 --export again")
    frames = rows(folder / "again/event-1.csv")
    for frame in frames:
        del frame["gridshed_context"]
    return {"count": len(frames), "some": frames[::60], "replayed": _replayed(folder, "again/event-1.csv")}


def csv_export(folder):
    return _replayed(folder, f"{EXPORT}.csv")


def comtrade_export(folder):
    return _replayed(folder, f"{EXPORT}.cfg")


def _replayed(folder, file):
    result = ask(folder, f"replay scheme.yaml {file}")
    assert result["recorded"] and result["same_as_recorded"]
    figures = picked(result, "start", "end", "rate_hz", "samples", "shed_mw", "lowest_hz", "recorded")
    return figures | {"trips": decided(result)}


QUESTIONS = (
    settings_and_sensitivities,
    stages_on_a_falling_frequency,
    snapshot_decision,
    first_adaptive_trip,
    model_from_the_dataset,
    zones,
    study_file,
    study_result,
    journal,
    journal_record,
    csv_export,
    comtrade_export,
)
