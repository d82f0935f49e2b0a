"""An outcome as plain data, with what the reader must know before trusting it."""

from __future__ import annotations

from typing import Any

import numpy as np

from controller.core import Alarm
from controller.journal.record import Context, Shed
from controller.replay.recording import Recording
from controller.replay.running import Outcome
from controller.replay.wander import lowest_ordinary_hz
from controller.settings import criterion
from controller.settings.scheme import Scheme
from userfiles.table import listing

_SLOWEST_FOR_MODEL_S = 0.1
_NEAR = 1 / 3  # of the way from the floor up to nominal


def report(scheme: Scheme, recording: Recording, outcome: Outcome) -> dict[str, Any]:
    iso, seen = recording.clock.iso, outcome.believed.any()
    result: dict[str, Any] = {
        "trips": [
            {"time": iso(trip.time_s), "feeder": trip.feeder, "mw": trip.mw, "reason": trip.reason}
            for trip in outcome.trips
        ],
        "shed_mw": round(sum((trip.mw for trip in outcome.trips), 0.0), 6),
        "start": iso(outcome.time_s[0]),
        "end": iso(outcome.time_s[-1]),
        "rate_hz": round(1 / outcome.period_s, 6),
        "samples": len(outcome.time_s),
        "usable": outcome.usable,
        "lowest_hz": round(float(outcome.frequency_hz[outcome.believed].min()), 4) if seen else None,
        "lowest_pu": round(float(outcome.voltage_pu[outcome.believed].min()), 4) if seen else None,
        "alarms": [
            {"time": iso(r.time_s or outcome.time_s[0]), "kind": r.kind, "subject": r.subject, "why": r.why}
            for r in outcome.records
            if isinstance(r, Alarm) and r.active
        ],
        "criterion": criterion.limits(scheme.band, scheme.settings.nominal_hz),
        "notes": recording.notes,
        "warnings": recording.warnings + _warnings(scheme, outcome) + _criterion_warnings(scheme, outcome),
    }
    if recording.event:
        context = recording.event.context
        result["recorded"] = [shed.model_dump(mode="json") for shed in context.shed]
        same = len(context.shed) == len(outcome.trips) and all(map(Shed.matches, context.shed, outcome.trips))
        result["same_as_recorded"] = same
        result["warnings"] += _event_warnings(scheme, context, same)
    elif any(feeder.live_mw for feeder in scheme.feeders):
        result["warnings"].append("Feeders count with their configured MW, not their live MW.")
    return result


def _event_warnings(scheme: Scheme, context: Context, same: bool) -> list[str]:
    warnings = [
        f"The record was made with {what}: {then or 'none':.12}, and the scheme has {now or 'none':.12}."
        for what, then, now in (
            ("other settings", context.digest, scheme.digest),
            ("another model", context.model_digest, scheme.model_digest),
        )
        if then != now
    ]
    if context.end is None:
        warnings.append("The record stops before the event's end.")
    if context.actions:
        warnings.append(f"Operators acted meanwhile ({', '.join(context.actions)}); replay stays armed.")
    if context.resumed and not context.restart:
        warnings.append("The record begins after a restart, so replay gives no credit for what went before.")
    if not same:
        chosen = listing([shed.feeder for shed in context.shed]) or "nothing"
        warnings.append(f"The feeders, MW or times differ from the daemon's, which chose {chosen}.")
    return warnings


def _warnings(scheme: Scheme, outcome: Outcome) -> list[str]:
    warnings = []
    if not outcome.usable:
        warnings.append(
            f"No sample was usable, so this says nothing about the scheme: {_why(scheme, outcome)}."
        )
    elif len(idle := np.flatnonzero(~outcome.believed.any(axis=0))):
        warnings.append(f"No sample was usable for {', '.join(scheme.pilots[at].name for at in idle)}.")
    delays_s = [stage.delay_s for stage in scheme.settings.stages if stage.delay_s]
    if delays_s and outcome.period_s > min(delays_s):
        warnings.append(
            f"Samples are {outcome.period_s:.3g} s apart, more than a stage's delay, so trips show "
            "later than with a PMU and a short dip can be missed."
        )
    if scheme.model is not None and outcome.period_s > _SLOWEST_FOR_MODEL_S:
        warnings.append("The recording is too slow for the model's decision to mean much.")
    return warnings


def _criterion_warnings(scheme: Scheme, outcome: Outcome) -> list[str]:
    doubts = [
        criterion.other_than_trained(scheme),
        _wander(scheme, outcome) or criterion.floor_is_ordinary(scheme),
    ]
    return [f"{doubt[0].upper()}{doubt[1:]}." for doubt in doubts if doubt]


def _wander(scheme: Scheme, outcome: Outcome) -> str | None:
    if (band := criterion.stated(scheme)) is None or (lowest_hz := lowest_ordinary_hz(outcome)) is None:
        return None
    if lowest_hz > band.floor_hz + _NEAR * (scheme.settings.nominal_hz - band.floor_hz):
        return None
    return (
        f"the floor of {band.floor_hz:g} Hz lies {'within' if lowest_hz <= band.floor_hz else 'near'} this "
        f"recording's ordinary range: with no sudden disturbance, it wanders down to {lowest_hz:.3f} Hz. "
        "If that is an ordinary day, a model may shed on one; lower criterion.floor_hz"
    )


def _why(scheme: Scheme, outcome: Outcome) -> str:
    if outcome.believed.any():
        return "too few pilots work at once for a frequency trip"
    given = ~np.isnan(outcome.voltage_pu + outcome.frequency_hz)
    if not given.any():
        return max(outcome.doubts, key=outcome.doubts.__getitem__, default="it has no values")
    pu, hz = np.median(outcome.voltage_pu[given]), np.median(outcome.frequency_hz[given])
    return (
        f"the voltage is about {pu:.3g} pu and the frequency about {hz:.5g} Hz; unless the bus was dead, "
        f"check nominal_kv and nominal_hz ({scheme.settings.nominal_hz})"
    )
