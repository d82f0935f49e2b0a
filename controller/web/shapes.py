"""The JSON that the API gives, as OpenAPI describes it."""

from __future__ import annotations

from pydantic import BaseModel, ConfigDict, Field


class Problem(BaseModel):
    detail: str


class Verdict(BaseModel):
    ok: bool
    detail: str


class Caller(BaseModel):
    name: str


class Pilot(BaseModel):
    name: str
    zone: str | None
    voltage_pu: float | None
    frequency_hz: float | None
    problem: str | None


class Island(BaseModel):
    """Pilots that are in step with each other."""

    pilots: list[str]
    zones: list[str]
    doubtful_zones: list[str] = Field(description="Those that may lie in another island.")
    frequency_hz: float | None
    rocof_hz_s: float | None


class Line(BaseModel):
    name: str
    current_a: float | None
    limit_a: float
    problem: str | None


class Outstation(BaseModel):
    name: str
    up: bool
    why: str | None


class Source(Outstation):
    rate_hz: float | None
    gaps: int
    delay_ms: float | None
    clock_offset_ms: float | None
    bad_crcs: int


class Alarm(BaseModel):
    kind: str
    subject: str
    why: str
    since: str


class Demand(BaseModel):
    asked_mw: float
    shed_mw: float


class Next(BaseModel):
    """What would be shed now: the standing demand, or else the first stage."""

    mw: float
    reason: str
    feeders: list[str]


class Feeder(BaseModel):
    name: str
    substation: str
    zone: str | None
    priority: int
    mw: float
    live: bool
    closed: bool | None
    latched: bool
    shed_mw: float | None = Field(description="What it carried when it was shed, while it is still off.")
    shed_at: str | None = Field(description="When it was tripped, if that is known.")
    blocked: bool
    protected: bool
    unavailable: str | None


class Criterion(BaseModel):
    floor_hz: float
    nadir_hz: float | None
    settle_s: float
    ceiling_hz: float
    floor_pu: float


class Member(BaseModel):
    """One daemon of a pair, as it describes itself."""

    member: str
    name: str
    armed: bool
    protecting: bool
    in_event: bool
    latched_mw: float
    alarms: int
    digest: str
    model_digest: str | None
    order: str = Field(description="A digest of the order in which it takes feeders.")
    blocked: list[str]
    restorable: list[str] = Field(description="Open by its own trips, the most important first.")
    objection: str | None = Field(description="Why it would let no breaker be closed now.")


class Greeting(Member):
    stalled: bool
    trusted: bool = Field(description="Whether the caller's token was good.")


class Pair(BaseModel):
    own: Member
    partner: Member | None = Field(description="None while it cannot be asked.")
    partner_url: str
    silent_why: str | None


class Overview(BaseModel):
    name: str
    nominal_hz: float
    armed: bool
    ready: bool = Field(description="Every link is up and every breaker's status has been read.")
    protecting: bool = Field(description="There is enough evidence to decide, and some feeder to shed.")
    reloading: bool
    time: str
    age_s: float = Field(description="Since the daemon sent this. Past 2 s it is stale.")
    actions_enabled: bool
    digest: str
    model_digest: str | None
    method: str
    share: float
    frequency_hz: float | None = Field(description="After a split, read each island's instead.")
    rocof_hz_s: float | None
    floor_hz: float | None
    criterion: Criterion | None = Field(description="None for stages alone, unless the scheme states one.")
    pilots: list[Pilot]
    islands: list[Island] = Field(description="Largest first. One for a whole grid; none without fresh data.")
    lines: list[Line]
    sources: list[Source]
    outstations: list[Outstation]
    goose: list[Outstation]  # the subscriptions
    alarms: list[Alarm]
    event: Demand | None
    available_mw: float
    latched_mw: float
    off_mw: float = Field(description="Shed and not yet back in supply, even after a reset.")
    can_restore: bool
    cannot_restore_why: str | None
    next: Next
    pair: Pair | None
    counters: dict[str, float]


class Status(Overview):
    feeders: list[Feeder]


class Point(BaseModel):
    time_s: float = Field(description="UTC seconds.")
    frequency_hz: float | None
    rocof_hz_s: float | None
    voltage_pu: dict[str, float | None]


class Live(Overview):
    history: list[Point]


class Interval(BaseModel):
    """Each reading is a pair: the lowest and the highest."""

    clock_s: float = Field(description="Its start, on a clock that never steps. Give it as `since`.")
    time_s: float = Field(description="Its start, in UTC seconds.")
    rocof_hz_s: list[float] | None = Field(description="In the largest island.")
    frequency_hz: dict[str, list[float] | None]
    voltage_pu: dict[str, list[float] | None]


class Trends(BaseModel):
    step_s: float
    intervals: list[Interval]


class Trip(BaseModel):
    time: str
    feeder: str
    mw: float
    confirmed: bool
    failed: bool


class EventSummary(BaseModel):
    id: int
    began: str
    ended: str | None
    interrupted: bool = Field(description="The daemon stopped before the event ended.")
    armed: bool
    reason: str | None
    asked_mw: float
    shed_mw: float
    nadir_hz: float | None
    trips: list[Trip]
    digest: str
    model_digest: str | None


class Entry(BaseModel):
    """Its other keys depend on its type."""

    model_config = ConfigDict(extra="allow")
    id: int
    type: str
    time: str


class Trace(BaseModel):
    name: str
    frequency_hz: list[float | None]
    voltage_pu: list[float | None]


class Measurements(BaseModel):
    time_s: list[float] = Field(description="From the event's start.")
    pilots: list[Trace]


class Event(EventSummary):
    entries: list[Entry]
    measurements: Measurements
