"""The daemon's present state, as strict JSON."""

from __future__ import annotations

import hashlib
import math
import time
from collections.abc import Callable, Mapping
from datetime import UTC, datetime
from statistics import median
from typing import Any

from controller.core import Core, Reading
from controller.core.measurement.evidence import Evidence, Island
from controller.core.restoration import restorable
from controller.core.shedding.feeders import FeederState
from controller.core.shedding.order import place
from controller.entries.records import LinkKind
from controller.service.links import Links
from controller.service.load_off import Shedding
from controller.service.protection import Protection
from controller.service.reporting import Reporter
from controller.settings import criterion
from controller.settings.scheme import Scheme

Json = dict[str, Any]
Alarms = Mapping[tuple[str, str], tuple[str, float]]  # as `Reporter` keeps them

STOCK_S = 1.0


class Status:
    """It is asked ten times a second on the trip path's loop, so what walks every feeder is kept a while."""

    def __init__(
        self, protection: Protection, links: Links, reporter: Reporter, reloading: Callable[[], bool]
    ) -> None:
        self._protection, self._links, self._reporter = protection, links, reporter
        self._reloading = reloading
        self._stock: Json = {}
        self._stock_s, self._changes = -math.inf, 0
        self._scheme: Scheme | None = None
        self._homes: dict[str, str] = {}
        self._order = ""  # its digest

    def overview(self) -> Json:
        protection, now_s = self._protection, time.monotonic()
        scheme, core, stock = protection.scheme, protection.core, self._take_stock(now_s)
        obstacle = protection.restoration.obstacle(core, now_s)
        band = criterion.stated(scheme)
        return {
            "name": scheme.settings.name,
            "nominal_hz": scheme.settings.nominal_hz,
            "armed": core.armed,
            "ready": self._links.ready,
            "protecting": stock["available_mw"] > 0 and core.can_decide(now_s),
            "reloading": self._reloading(),
            "time": _iso(time.time()),
            "digest": scheme.digest,
            "model_digest": scheme.model_digest,
            "method": scheme.method,
            "share": scheme.share,
            "floor_hz": band.floor_hz if band else None,
            "criterion": criterion.limits(band, scheme.settings.nominal_hz) if band else None,
            **_measurements(protection, self._reporter.alarms, now_s),
            "sources": [
                {
                    **_link(self._links, "source", name),
                    "rate_hz": _finite(counts.rate_hz),
                    "gaps": counts.gaps,
                    "delay_ms": _finite(1000 * counts.delay_s),
                    "clock_offset_ms": _finite(1000 * counts.clock_offset_s),
                    "bad_crcs": counts.bad_crcs,
                }
                for name, counts in protection.intake.statistics().items()
            ],
            "outstations": [_link(self._links, "outstation", each.name) for each in scheme.outstations],
            "goose": [_link(self._links, "goose", name) for name in self._links.named("goose")],
            "alarms": [
                {"kind": kind, "subject": subject, "why": why, "since": _iso(since_s)}
                for (kind, subject), (why, since_s) in self._reporter.alarms.items()
            ],
            "event": _event(core),
            "can_restore": obstacle is None,
            "cannot_restore_why": obstacle,
            **stock,
            "pair": stock["pair"]
            and stock["pair"] | {"objection": protection.restoration.objection(core, now_s)},
            "counters": dict(self._reporter.counters),
        }

    def feeders(self, start: int, stop: int) -> list[Json]:
        scheme, states = self._follow_scheme(), self._protection.core.feeders
        names, shed = (each.name for each in scheme.feeders[start:stop]), self._reporter.load_off.feeders
        return [_feeder(states[name], self._homes[name], shed.get(name)) for name in names]

    def _follow_scheme(self) -> Scheme:
        if (scheme := self._protection.scheme) is not self._scheme:
            self._scheme = scheme
            self._homes = {feeder.name: each.name for each in scheme.substations for feeder in each.feeders}
            order = [f.name for f in sorted(scheme.feeders, key=place) if not f.protected]
            self._order = hashlib.sha256(ascii(order).encode()).hexdigest()
        return scheme

    def _take_stock(self, now_s: float) -> Json:
        core, changes = self._protection.core, self._reporter.changes
        if changes != self._changes or now_s - self._stock_s >= STOCK_S:
            reason, need_mw, chosen = core.preview()
            self._stock_s, self._changes = now_s, changes
            self._stock = {
                "available_mw": sum(f.mw for f in core.feeders.values() if not f.unavailable()),
                "latched_mw": core.latched_mw,
                "off_mw": self._reporter.load_off.mw,
                "next": {"mw": need_mw, "reason": reason, "feeders": chosen},
                "pair": _membership(self._follow_scheme(), core, self._order),
            }
        return self._stock


def _membership(scheme: Scheme, core: Core, order: str) -> Json | None:
    """What the partner must know. The API process adds what it knows of the partner."""
    if scheme.member is None:
        return None
    return {
        "member": scheme.member,
        "order": order,
        "blocked": [name for name, feeder in core.feeders.items() if feeder.blocked],
        "restorable": [feeder.settings.name for feeder in restorable(core)],
    }


def _measurements(protection: Protection, alarms: Alarms, now_s: float) -> Json:
    """Only what the core takes as evidence is shown as a value."""
    evidence, frame = protection.core.fresh_evidence(now_s), protection.frame
    pilots, rocofs = [], {}
    for at, pilot in enumerate(protection.scheme.pilots):
        hz = _finite(evidence.frequency_hz[at]) if evidence else None
        reading = frame.pilots[at] if frame and evidence else "no fresh data"
        problem = None
        if hz is None:
            alarm = alarms.get(("pilot", pilot.name))
            problem = alarm[0] if alarm else reading if isinstance(reading, str) else "it is not plausible"
        elif isinstance(reading, Reading) and math.isfinite(reading.rocof_hz_s):
            rocofs[at] = reading.rocof_hz_s
        pu = _finite(evidence.voltage_pu[at]) if evidence else None
        pilots.append(
            {"name": pilot.name, "zone": pilot.zone, "voltage_pu": pu, "frequency_hz": hz, "problem": problem}
        )
    return {
        "frequency_hz": _finite(evidence.agreed_hz) if evidence else None,
        "rocof_hz_s": _finite(median(rocofs.values())) if rocofs else None,
        "pilots": pilots,
        "islands": [
            _island(protection.scheme, each, rocofs) for each in (evidence.islands if evidence else ())
        ],
        "lines": [
            _line(protection.scheme, alarms, at, evidence) for at in range(len(protection.scheme.lines))
        ],
    }


def _island(scheme: Scheme, island: Island, rocofs: Mapping[int, float]) -> Json:
    own = [rocofs[at] for at in island.pilots if at in rocofs]
    return {
        "pilots": [scheme.pilots[at].name for at in island.pilots],
        "zones": sorted(island.zones),
        "doubtful_zones": sorted(island.doubtful),
        "frequency_hz": _finite(island.frequency_hz),
        "rocof_hz_s": _finite(median(own)) if own else None,
    }


def _line(scheme: Scheme, alarms: Alarms, at: int, evidence: Evidence | None) -> Json:
    line, current_a = scheme.lines[at], _finite(evidence.lines[at].amperes) if evidence else None
    why, _ = alarms.get(("line", line.name), ("it gives no evidence just now", 0.0))
    problem = why if current_a is None else None
    return {"name": line.name, "current_a": current_a, "limit_a": line.limit_a, "problem": problem}


def _event(core: Core) -> Json | None:
    event = core.event
    return {"asked_mw": event.asked_mw(), "shed_mw": event.shed_mw()} if event.begun else None


def _link(links: Links, kind: LinkKind, name: str) -> Json:
    link = links.latest(kind, name)
    return {"name": name, "up": bool(link and link.up), "why": link.why if link else "not heard from yet"}


def _feeder(feeder: FeederState, substation: str, shedding: Shedding | None) -> Json:
    settings, off = feeder.settings, shedding if shedding and shedding.off else None
    return {
        "name": settings.name,
        "substation": substation,
        "zone": settings.zone,
        "priority": settings.priority,
        "mw": feeder.mw,
        "live": feeder.live_mw is not None,
        "closed": feeder.closed if settings.has_status else None,
        "latched": feeder.latched,
        "shed_mw": off.mw if off else None,
        "shed_at": _iso(off.utc_s) if off and off.utc_s else None,
        "blocked": feeder.blocked,
        "protected": settings.protected,
        "unavailable": feeder.unavailable(),
    }


def _finite(value: float) -> float | None:
    return value if math.isfinite(value) else None


def _iso(utc_s: float) -> str:
    return datetime.fromtimestamp(utc_s, UTC).isoformat(timespec="milliseconds")
