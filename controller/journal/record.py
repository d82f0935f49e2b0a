"""An event's record, whole: what is read from the journal, exported, and replayed."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import AwareDatetime, BaseModel, ConfigDict

from controller.core import Current, Frame, Memory, Reading, Trip
from controller.journal.recorder import FRESH, HELD, MISSING, VERSION

TIMES = ("time_s", "period_s", "late_s", "now_s")
VOLTAGE, FREQUENCY, ROCOF = range(3)


class _Frozen(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False)


class FeederStart(_Frozen):
    closed: bool | None
    latched: bool
    failed: bool
    turn: int


class Loads(_Frozen):
    """What the decision at the frame of this time had to choose from."""

    time_s: float
    live_mw: dict[str, float]
    blocked: list[str]


class Report(_Frozen):
    before: int  # this frame of the record
    type: Literal["breaker", "replied", "tripfailed", "by_hand"]
    feeder: str
    value: bool | str | None


class Restart(_Frozen):
    """What the core resumed from, at the start of the record."""

    memory: Memory
    age_s: float
    now_s: float


class Shed(_Frozen):
    time: AwareDatetime | None
    feeder: str
    mw: float

    def matches(self, trip: Trip) -> bool:
        """The journal gives times to the millisecond."""
        time_s = self.time.timestamp() if self.time else 0.0
        return (self.feeder, self.mw) == (trip.feeder, trip.mw) and abs(time_s - trip.time_s) < 0.001


class Context(_Frozen):
    """All but the frames."""

    version: Literal[1, 2] = 2
    event: int
    scheme: str
    digest: str
    model_digest: str | None
    nominal_hz: int
    pilots: list[str]
    lines: list[str] = []
    reasons: list[str]  # why readings are missing
    frames: int
    began_s: float  # on the frames' clock
    first: int  # frames before this one belong to an earlier event
    end: int | None  # the first frame after the event; None if the record stops short of that
    feeders: dict[str, FeederStart]
    zone_load_mw: dict[str, float]
    loads: list[Loads]
    reports: list[Report]
    shed: list[Shed]  # what was chosen, armed or not
    trips: list[Shed] = []  # what was commanded
    actions: list[str]  # of operators, meanwhile, that the record cannot repeat
    resumed: bool  # it began with credit from before a restart
    restart: Restart | None = None  # if the record reaches back to that


def row_type(pilots: int, lines: int, code: str = "<u2", version: int = VERSION) -> np.dtype[Any]:
    of_pilots = ("values", "<f8", (pilots, 3)), ("codes", code, (pilots,))
    of_lines = ("currents", "<f8", (lines, 2)), ("line_codes", code, (lines,))
    of_time = (("angles_rad", "<f8", (pilots,)), ("time_quality", "u1")) if version > 1 else ()
    return np.dtype([*((name, "<f8") for name in TIMES), *of_pilots, *of_lines, *of_time])


def unpack(data: bytes, pilots: int, lines: int, code: str, version: int) -> NDArray[Any]:
    """Stored rows of any version, as today's."""
    stored = np.frombuffer(data, row_type(pilots, lines, code, version))
    rows = np.zeros(len(stored), row_type(pilots, lines))
    rows["angles_rad"] = math.nan
    for name in stored.dtype.names or ():
        rows[name] = stored[name]
    return rows


@dataclass(frozen=True, slots=True, eq=False)
class EventRecord:
    context: Context
    rows: NDArray[Any]  # of `row_type`, one a frame

    def frames(self) -> Iterator[Frame]:
        last: list[Reading | None] = [None] * len(self.context.pilots)
        for row in self.rows:
            pilots: list[Reading | str] = []
            for at, (values, code) in enumerate(
                zip(row["values"].tolist(), row["codes"].tolist(), strict=True)
            ):
                if code >= MISSING:
                    pilots.append(self.context.reasons[code - MISSING])
                else:
                    last[at] = reading = (code == HELD and last[at]) or Reading(*values)
                    pilots.append(reading)
            lines = tuple(
                self.context.reasons[code - MISSING] if code >= MISSING else Current(*values)
                for values, code in zip(row["currents"].tolist(), row["line_codes"].tolist(), strict=True)
            )
            time_s, period_s, late_s = (float(row[name]) for name in TIMES[:3])
            angles = () if np.isnan(row["angles_rad"]).all() else row["angles_rad"].tolist()
            yield Frame(time_s, pilots, period_s, late_s, lines, angles, int(row["time_quality"]))

    def steady_time_s(self) -> NDArray[np.float64]:
        """Seconds from the event's start. Where the frames' clock stepped, the daemon's bridges the step."""
        with np.errstate(invalid="ignore"):
            stamped_s, waited_s = np.diff(self.rows["time_s"]), np.diff(self.rows["now_s"])
            sound = (stamped_s > 0) & (stamped_s < waited_s + 1.0)
            start = np.nan_to_num(np.abs(self.rows["time_s"] - self.context.began_s), nan=math.inf).argmin()
        time_s = np.append(0.0, np.cumsum(np.where(sound, stamped_s, np.maximum(waited_s, 1e-5))))
        return np.asarray(time_s - time_s[start])


def assemble(
    event: int, parts: Iterable[tuple[Mapping[str, Any], bytes]], entries: Sequence[Mapping[str, Any]]
) -> EventRecord | None:
    """None if it has no frames: they never came, or made way for newer ones."""
    kinds: dict[str, list[tuple[Mapping[str, Any], bytes]]] = {}
    for about, data in parts:
        kinds.setdefault(about["kind"], []).append((about, data))
    if not ("head" in kinds and "frames" in kinds and entries):
        return None
    head, blocks = kinds["head"][0][0], kinds["frames"]
    blocks = blocks[next((at for at, (about, _) in enumerate(blocks[:3]) if about["in_step"]), 0) :]
    pilots, names, origin = len(head["pilots"]), head["feeders"], blocks[0][0]["first"]
    reasons = list(dict.fromkeys(why for about, _ in blocks for why in about["reasons"]))
    lines, pieces = head.get("lines", []), []
    for about, data in blocks:
        piece = unpack(data, pilots, len(lines), "u1", head.get("version", 1))
        codes = np.array([FRESH, HELD, *(MISSING + reasons.index(why) for why in about["reasons"])])
        piece["codes"], piece["line_codes"] = codes[piece["codes"]], codes[piece["line_codes"]]
        pieces.append(piece)
    rows = np.concatenate(pieces)

    start, states = kinds.get("start", [({}, b"")])[0]
    feeders = {
        name: FeederStart(
            closed=None if math.isnan(closed) else closed, latched=latched, failed=failed, turn=turn
        )
        for name, (closed, latched, failed, turn) in zip(
            names, np.frombuffer(states).reshape(-1, 4).tolist(), strict=False
        )
    }
    loads = [_loads(about["time_s"] or 0.0, names, data) for about, data in kinds.get("loads", ())]
    context = Context(
        event=event,
        scheme=head["scheme"],
        digest=entries[0]["digest"],
        model_digest=entries[0]["model_digest"],
        nominal_hz=head["nominal_hz"],
        pilots=head["pilots"],
        lines=lines,
        reasons=reasons,
        frames=len(rows),
        began_s=head["began_s"] or np.nan_to_num(rows["time_s"][0]),
        first=max(head["quiet_from"] - origin, 0),
        end=next((about["before"] - origin for about, _ in kinds.get("end", ())), None),
        feeders=feeders,
        zone_load_mw=start.get("zone_load_mw", {}),
        loads=loads,
        reports=[
            Report(**{**about, "before": about["before"] - origin}) for about, _ in kinds.get("report", ())
        ],
        shed=[
            Shed(time=entry["frame_time"], feeder=name, mw=mw)
            for entry in entries
            if entry["type"] == "decision"
            for name, mw in entry["chosen"].items()
        ],
        trips=[
            Shed(time=entry["frame_time"], feeder=entry["feeder"], mw=entry["mw"])
            for entry in entries
            if entry["type"] == "trip"
        ],
        actions=[
            e["action"] for e in entries if e.get("action") in ("arm", "disarm") and not e.get("refused")
        ],
        resumed=any(entry.get("resumed") or entry["type"] == "found_open" for entry in entries),
        restart=next((Restart(**about) for about, _ in kinds.get("restart", ())), None),
    )
    return EventRecord(context, rows)


def _loads(time_s: float, names: Sequence[str], data: bytes) -> Loads:
    live_mw, blocked = np.frombuffer(data).reshape(2, -1).tolist()
    return Loads(
        time_s=time_s,
        live_mw={name: mw for name, mw in zip(names, live_mw, strict=False) if not math.isnan(mw)},
        blocked=[name for name, flag in zip(names, blocked, strict=False) if flag],
    )
