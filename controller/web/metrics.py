"""The daemon's status as Prometheus metrics."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator

from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from controller.web.link import STALE_S, Json, Link

# The metric's name, the key in the status, its scale, and its help. Names in _total are counters.
_Row = tuple[str, str, float, str]
_WHOLE: tuple[_Row, ...] = (
    ("armed", "armed", 1, "1 if decisions are sent as trips"),
    ("ready", "ready", 1, "1 if every link is up"),
    ("protecting", "protecting", 1, "1 if there is enough evidence and some feeder to shed"),
    ("frequency_hertz", "frequency_hz", 1, "The frequency that decisions use"),
    ("rocof_hertz_per_second", "rocof_hz_s", 1, "Its rate of change"),
    ("available_megawatts", "available_mw", 1, "Load that can be shed"),
    ("latched_megawatts", "latched_mw", 1, "Load that is shed and not yet restored"),
    ("off_megawatts", "off_mw", 1, "Load that is shed and still off, latched or not"),
)
_PARTS: dict[str, tuple[_Row, ...]] = {
    "pilot": (
        ("voltage_per_unit", "voltage_pu", 1, "Voltage at the pilot"),
        ("frequency_hertz", "frequency_hz", 1, "Frequency at the pilot"),
    ),
    "island": (
        ("frequency_hertz", "frequency_hz", 1, "Frequency in the island, which its first pilot names"),
        ("rocof_hertz_per_second", "rocof_hz_s", 1, "Its rate of change"),
    ),
    "source": (
        ("up", "up", 1, "1 if frames arrive"),
        ("frames_per_second", "rate_hz", 1, "Frame rate"),
        ("delay_seconds", "delay_ms", 1e-3, "Delay of its frames"),
        ("clock_offset_seconds", "clock_offset_ms", 1e-3, "Between its clock and ours"),
        ("gaps_total", "gaps", 1, "Gaps in its frames"),
        ("bad_crcs_total", "bad_crcs", 1, "Frames with a bad checksum"),
    ),
    "outstation": (("up", "up", 1, "1 if it answers"),),
    "feeder": (
        ("load_megawatts", "mw", 1, "The feeder's load"),
        ("closed", "closed", 1, "1 if its breaker is closed; absent while unknown"),
        ("latched", "latched", 1, "1 if it is shed and not yet restored"),
        ("shed_megawatts", "shed_mw", 1, "What it carried when shed, while it is off"),
        ("blocked", "blocked", 1, "1 if an operator has blocked it"),
    ),
}


class Metrics(Collector):
    """An unknown value has no sample, for a zero would look like a collapse."""

    def __init__(self, link: Link) -> None:
        self._link = link

    def collect(self) -> Iterator[Metric]:
        status: Json = self._link.status() | {"feeders": self._link.feeders}
        status["islands"] = [
            each | {"name": each["pilots"][0]} for each in status["islands"] if each["pilots"]
        ]
        live = status["age_s"] <= STALE_S
        yield _single("up", "1 if the decision loop runs; at 0 its measurements are left out", live)
        yield _single("status_age_seconds", "Since the daemon last reported", status["age_s"])
        yield _single("api_refusals_total", "Actions that the API turned away", self._link.refused)
        for name, count in status["counters"].items():
            yield _single(f"{name}_total", f"{name.replace('_', ' ').capitalize()} since the start", count)
        if live:
            yield from _measurements(status)


def _measurements(status: Json) -> Iterator[Metric]:
    about = {"scheme": "name", "method": "method", "digest": "digest", "model_digest": "model_digest"}
    info = _family("info", "The settings and model in force", list(about))
    info.add_metric([status[key] or "" for key in about.values()], 1)
    yield info
    for name, key, scale, text in _WHOLE:
        if status[key] is not None:
            yield _single(name, text, status[key] * scale)
    if status["islands"]:
        yield _single("islands", "1 while the grid is whole", len(status["islands"]))
    yield _single("event_active", "1 during an event", status["event"] is not None)
    yield _single("alarms", "Alarms that stand", len(status["alarms"]))
    alarms = _family("alarm", "1 for each alarm that stands", ["kind", "subject"])
    for labels in Counter((alarm["kind"], alarm["subject"]) for alarm in status["alarms"]):
        alarms.add_metric(labels, 1)
    yield alarms
    for part, rows in _PARTS.items():
        for name, key, scale, text in rows:
            family = _family(f"{part}_{name}", text, [part])
            for each in status[f"{part}s"]:
                if each[key] is not None:
                    family.add_metric([each["name"]], each[key] * scale)
            yield family


def _family(name: str, text: str, labels: list[str]) -> CounterMetricFamily | GaugeMetricFamily:
    kind = CounterMetricFamily if name.endswith("_total") else GaugeMetricFamily
    return kind(f"gridshed_{name}", text, labels=labels)


def _single(name: str, text: str, value: float) -> Metric:
    family = _family(name, text, [])
    family.add_metric([], value)
    return family
