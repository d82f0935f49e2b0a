"""The settings of a scheme and its substations, as frozen, validated objects. No I/O."""

from __future__ import annotations

import re
from collections.abc import Iterable
from typing import Annotated, Literal, Self

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    field_validator,
    model_validator,
)

from models.learning.spreads import Spreads

Name = Annotated[str, Field(min_length=1, max_length=64)]
Positive = Annotated[float, Field(gt=0)]
Seconds = Annotated[float, Field(ge=0, le=3600)]
Percent = Annotated[float, Field(gt=0, le=100)]
Share = Annotated[float, Field(ge=0, le=1)]
PointIndex = Annotated[int, Field(ge=0, le=65535)]
LinkAddress = Annotated[int, Field(ge=0, le=65519)]
OwnIndex = Annotated[int, Field(ge=0, le=4095)]  # every lower index is sent too, in each integrity poll
AnyCase = BeforeValidator(lambda word: word.lower() if isinstance(word, str) else word)

STATE_POINTS = ("armed", "ready", "alarm", "event")  # binary inputs, from `OwnOutstation.state_index` up


class Section(BaseModel):
    """An unknown key is an error. A name may be typed as a number, as zones often are."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, coerce_numbers_to_str=True)


class Tls(Section):
    """PEM files. Their paths start from the scheme file's folder."""

    ca: str
    cert: str | None = None
    key: str | None = None
    peer_name: str | None = None  # in the peer's certificate; for a client, the URL's host by default


class Source(Section):
    name: Name
    url: str
    idcode: Annotated[int, Field(ge=0, le=65535)]
    tls: Tls | None = None
    cfg3: bool = False  # ask for CFG-3 first
    frequency_is_deviation: bool = False  # a float FREQ holds Hz from nominal
    stamps_utc: bool = True  # false for a device on local or free-running time


class Pilot(Section):
    name: Name
    zone: Name
    source: Name
    station: str | None = None  # may be left out where the stream has one PMU
    phasor: str | None = None  # positive sequence
    phases: tuple[str, ...] | None = None  # instead: A, B and C
    nominal_kv: Positive  # line to line
    bus: int | None = None  # in the network: for the sensitivities, and where the testbed measures it


class Line(Section):
    """A branch whose current is watched. That counts as positive from the bus into the branch."""

    name: Name
    source: Name
    station: str | None = None
    phasor: str | None = None  # the positive-sequence current
    phases: tuple[str, ...] | None = None  # instead: A, B and C
    voltage: str | None = None  # positive sequence or phase A, at the same PMU; it shows the direction
    branch: Name  # A-B or A-B:CKT, measured at bus A
    limit_a: Positive
    delay_s: Annotated[float, Field(ge=1, le=3600)]
    step_s: Annotated[float, Field(ge=1.5, le=3600)] = 2.0
    step_percent: Percent = 15.0  # of the limit: the most relief that one step asks for
    fault_a: Positive | None = None  # more is a fault; three times the limit by default

    @field_validator("branch")
    @classmethod
    def _two_buses(cls, branch: str) -> str:
        if not re.fullmatch(r"[0-9]+-[0-9]+(:.+)?", branch):
            raise ValueError("must be BUS-BUS or BUS-BUS:CKT, such as 16-17, with the PMU's bus first")
        return branch

    @property
    def bus(self) -> int:
        return int(self.branch.partition("-")[0])


class Timing(Section):
    response_s: Annotated[float, Field(ge=0.01, le=60)] = 0.3
    poll_s: Annotated[float, Field(ge=0.05, le=3600)] = 1.0
    reconnect_max_s: Annotated[float, Field(ge=0.1, le=3600)] = 2.0


class Outstation(Section):
    name: Name
    url: str
    address: LinkAddress
    master_address: LinkAddress = 1
    control: Annotated[Literal["select", "direct"], AnyCase] = "select"
    tls: Tls | None = None
    timing: Timing = Timing()


class OwnOutstation(Section):
    """Where the controller offers its latched trips and its state to a DNP3 master."""

    url: str = "tcp://127.0.0.1:20000"
    address: LinkAddress = 10
    master_address: LinkAddress = 1
    tls: Tls | None = None
    state_index: OwnIndex = 0
    silent_s: Annotated[float, Field(ge=1, le=3600)] = 3.0  # a master that reads less often takes no trips
    unsolicited: bool = True


def _multicast(text: str) -> str:
    digits = re.sub("[-:.]", "", text).lower()
    if not re.fullmatch("[0-9a-f]{12}", digits):
        raise ValueError("must be a MAC address, such as 01-0C-CD-01-00-01")
    if not int(digits[1], 16) & 1:
        raise ValueError(
            "must be the control block's multicast address, such as 01-0C-CD-01-00-01, not a device's own"
        )
    return bytes.fromhex(digits).hex(":")


def _not_bare_hex(appid: object) -> object:
    if isinstance(appid, str) and re.fullmatch("[0-9a-fA-F]{1,4}", appid):
        raise ValueError(f"must be a number; in hexadecimal, write 0x{appid}")
    return appid


def _like(pattern: str, what: str) -> AfterValidator:
    def check(text: str) -> str:
        if not re.fullmatch(pattern, text, re.ASCII):
            raise ValueError(f"must be {what}")
        return text

    return AfterValidator(check)


Mac = Annotated[str, AfterValidator(_multicast)]
Appid = Annotated[int, Field(ge=0, le=0xFFFF), BeforeValidator(_not_bare_hex)]
Revision = Annotated[int, Field(ge=0, le=2**32 - 1)]
Interface = Annotated[str, _like(r"[!-.0-9;-~]{1,15}", "a network interface's name, such as eth1")]
_DEVICE, _OBJECT = r"[A-Za-z]\w{0,61}/LLN0\$", r"[A-Za-z]\w{0,31}"
MAX_COMMANDS = 300  # in one data set; with the longest names, they still fit one Ethernet frame
CommandIndex = Annotated[int, Field(ge=0, lt=MAX_COMMANDS)]


class GoosePublish(Section):
    """Our control block. Its data set is all booleans."""

    gocb_ref: Annotated[str, _like(rf"{_DEVICE}GO\${_OBJECT}", "of the form GRIDSHED/LLN0$GO$trips")]
    dataset: Annotated[str, _like(_DEVICE + _OBJECT, "of the form GRIDSHED/LLN0$trips")]
    appid: Appid
    mac: Mac
    go_id: Annotated[str, _like("[ -~]{1,127}", "1 to 127 ASCII characters")] | None = None  # else `gocb_ref`
    conf_rev: Annotated[Revision, Field(ge=1)] = 1
    size: Annotated[int, Field(ge=1, le=MAX_COMMANDS)] | None = None  # else up to the highest index in use
    tagged: bool = True
    vlan: Annotated[int, Field(ge=0, le=4094)] = 0
    priority: Annotated[int, Field(ge=0, le=7)] = 4
    heartbeat_s: Annotated[float, Field(ge=0.1, le=20)] = 1.0

    @model_validator(mode="after")
    def _one_device(self) -> Self:
        if self.gocb_ref.partition("/")[0] != self.dataset.partition("/")[0]:
            raise ValueError("gocb_ref and dataset must name the same logical device, before the /")
        return self

    def twin(self) -> Self:
        """Member b's: another logical device, and another APPID of the same type and far from its fellows."""
        changes = {key: getattr(self, key).replace("/", "_b/") for key in ("gocb_ref", "dataset")}
        go_id = self.go_id and f"{self.go_id}_b"
        return self.model_copy(update=changes | {"go_id": go_id, "appid": self.appid ^ 0x1000})


class GooseSubscribe(Section):
    """A relay's control block."""

    name: Name
    gocb_ref: Annotated[str, _like("[!-~]{1,129}", "as the relay sends it, such as BAY1/LLN0$GO$status")]
    mac: Mac
    appid: Appid | None = None  # any, by default
    conf_rev: Revision | None = None  # the first that is heard, by default
    quality: Annotated[Literal["after", "before"], AnyCase] = "after"  # its place beside the value


class Goose(Section):
    interface: Interface
    publish: GoosePublish
    subscribe: tuple[GooseSubscribe, ...] = ()


class GooseRoute(Section):
    """The GOOSE of one member of a pair, in the substation so named."""

    name: Name
    interface: Interface | None = None
    publish: GoosePublish | None = None


class GooseBreaker(Section):
    """An index counts a data set's members from 0."""

    trip_index: CommandIndex
    close_index: CommandIndex | None = None
    status: Name  # a subscription
    status_index: PointIndex
    status_on_means: Annotated[Literal["closed", "open"], AnyCase] = "closed"


class LiveMw(Section):
    """A PMU's analog, or with ``index``, an analog input of the feeder's outstation or a GOOSE member."""

    source: Name | None = None
    station: str | None = None
    analog: str | None = None
    index: PointIndex | None = None
    goose: Name | None = None  # the subscription; that of the feeder's status by default
    scale: float = 1.0  # MW for each unit of the value


class Feeder(Section):
    name: Name
    zone: Name
    outstation: Name | None = None  # without this or `goose`, only its latch point trips it
    trip_index: PointIndex | None = None
    trip_code: Annotated[Literal["trip", "pulse_on", "pulse_off", "latch_on", "latch_off"], AnyCase] = "trip"
    pulse_ms: Annotated[int, Field(ge=0, le=60_000)] = 100
    close_index: PointIndex | None = None
    close_code: Annotated[
        Literal["close", "pulse_on", "pulse_off", "latch_on", "latch_off"] | None, AnyCase
    ] = None
    status_index: PointIndex | None = None
    status_type: Annotated[Literal["single", "double"], AnyCase] = "single"
    status_on_means: Annotated[Literal["closed", "open"], AnyCase] = "closed"
    goose: GooseBreaker | None = None
    latch_index: OwnIndex | None = None  # its binary input in the controller's own outstation
    mw: float
    live_mw: LiveMw | None = None
    priority: Annotated[int, Field(ge=1)] = 1
    protected: bool = False
    load: Name | None = None  # its load in the testbed's network; its own name by default
    bus: int | None = None  # its row in the sensitivities

    @property
    def has_status(self) -> bool:
        return self.outstation is not None or self.goose is not None

    @property
    def mw_subscription(self) -> str | None:
        """The GOOSE subscription that has its MW."""
        live = self.live_mw
        return live.goose or self.goose.status if self.goose and live and live.index is not None else None

    @property
    def close_command(self) -> tuple[int, str] | None:
        """The point and the code. Only a trip/close pair is assumed: another guess could do harm."""
        if self.goose:
            return None if self.goose.close_index is None else (self.goose.close_index, "pulse_on")
        index = self.trip_index if self.close_index is None else self.close_index
        if index is None or self.outstation is None:
            return None
        if self.close_code or self.trip_code == "trip":
            return index, self.close_code or "close"
        return None if index == self.trip_index else (index, self.trip_code)


class Api(Section):
    listen: str = "127.0.0.1:8080"
    token_file: str | None = None  # a token a line, each after an optional name for the journal
    cert: str | None = None  # with `key`, serve HTTPS
    key: str | None = None


class Substation(Section):
    version: Literal[1] = 1
    name: Name
    sources: tuple[Source, ...] = ()
    pilots: tuple[Pilot, ...] = ()
    lines: tuple[Line, ...] = ()
    outstations: tuple[Outstation, ...] = ()
    goose: Goose | None = None
    feeders: tuple[Feeder, ...] = ()
    # For a daemon that runs this substation alone:
    share: Share | None = None  # of the model's total
    api: Api | None = None

    @property
    def sheddable_mw(self) -> float:
        return sum(feeder.mw for feeder in self.feeders if feeder.mw > 0 and not feeder.protected)

    def as_member(self, member: str, routes: Iterable[GooseRoute]) -> Self:
        """With the control block and the interface of one daemon of a pair."""
        if (goose := self.goose) is None:
            return self
        own = next((route for route in routes if route.name == self.name), GooseRoute(name=self.name))
        publish = own.publish or (goose.publish if member == "a" else goose.publish.twin())
        goose = goose.model_copy(update={"interface": own.interface or goose.interface, "publish": publish})
        return self.model_copy(update={"goose": goose})


class Stage(Section):
    below_hz: Positive | None = None
    below_pu: Annotated[float, Field(gt=0, le=1)] | None = None
    delay_s: Seconds
    shed_percent: Percent

    @model_validator(mode="after")
    def _one_threshold(self) -> Self:
        if (self.below_hz is None) == (self.below_pu is None):
            raise ValueError("a stage needs exactly one of below_hz and below_pu")
        return self


class Criterion(Section):
    """What the scheme must achieve. For a key that is left out, see ``Scheme.band``."""

    floor_hz: Positive | None = None  # where the frequency must have settled by `settle_s`
    nadir_hz: Positive | None = None  # it may never be lower
    settle_s: Annotated[float, Field(ge=5, le=300)] | None = None
    ceiling_hz: Positive | None = None  # to settle higher is to have shed too much
    floor_pu: Annotated[float, Field(ge=0.5, le=1.05)] | None = None  # for every pilot, by `settle_s`


class Supervision(Section):
    """What counts as evidence, and how long a breaker may take."""

    live_pu: Annotated[float, Field(gt=0, lt=1)] = 0.6  # a bus below this has no frequency
    stale_s: Annotated[float, Field(gt=0, le=60)] = 0.5
    late_s: Annotated[float, Field(gt=0, le=60)] = 0.25  # a frame delayed by more is a backlog
    align_s: Annotated[float, Field(ge=0, le=0.5)] = 0.05  # how long one source's frame waits for the others
    max_rocof_hz_s: Positive = 6.0  # a lasting fall faster than this is motors running down
    confirm_s: Annotated[float, Field(gt=0, le=60)] = 0.5
    reconcile_s: Annotated[float, Field(ge=0, le=60)] = 2.0  # the longest wait for breaker status at a start
    max_shed_percent: Percent | None = None


class Loads(Section):
    """How the plant's loads answer voltage and frequency. The defaults are a mix of homes and industry."""

    motor_share: Share = 0.2  # the other shares are of the rest
    p_power: Share = 0.4  # what is neither constant power nor constant current is constant impedance
    p_current: Share = 0.3
    q_power: Share = 0.0
    q_current: Share = 0.3
    p_frequency: Annotated[float, Field(ge=-10, le=10)] = 1.0  # percent more for one percent more frequency
    q_frequency: Annotated[float, Field(ge=-10, le=10)] = -1.0

    @model_validator(mode="after")
    def _whole(self) -> Self:
        for kind, power, current in (
            ("p", self.p_power, self.p_current),
            ("q", self.q_power, self.q_current),
        ):
            if power + current > 1 + 1e-9:
                raise ValueError(f"{kind}_power {power:g} and {kind}_current {current:g} add up to over 1")
        return self


class Undervoltage(Section):
    """Shedding in steps in a zone whose voltage stays low and is not coming back."""

    below_pu: Annotated[float, Field(gt=0, le=1.05)] = 0.92
    restore_pu: Annotated[float, Field(gt=0, le=1.1)] = 0.95
    delay_s: Seconds = 3.0
    step_s: Annotated[float, Field(ge=0.5, le=3600)] = 2.0
    step_percent: Percent = 5.0  # of the zone's load
    most_percent: Percent = 50.0  # of the same: no step takes the MW shed there past this
    recovery_s: Seconds = 10.0  # how long a recovery may take
    witness_pu: Annotated[float, Field(ge=0, lt=1)] = 0.003  # the least fall of a witness; 0 needs none

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.restore_pu < self.below_pu or self.most_percent < self.step_percent:
            raise ValueError("restore_pu may not be under below_pu, nor most_percent under step_percent")
        return self


class Plant(Section):
    """The network that the testbed simulates. The daemon never reads it."""

    case: str
    dyr: str | None = None
    skip_unsupported: bool = False
    strict: bool = False  # refuse stand-ins
    units_per_plant: Annotated[int, Field(ge=1, le=100)] = 5
    feeders_per_load: Annotated[int, Field(ge=1, le=100)] = 5  # 1 keeps the file's loads as they are
    largest_feeder_percent: Annotated[float, Field(ge=0.1, le=100)] = 2.0  # of all demand
    loads: Loads = Loads()
    spreads: Spreads = Spreads()


class Restore(Section):
    """When a person may bring a feeder back."""

    within_hz: Annotated[float, Field(gt=0, le=2)] = 0.1  # under nominal
    above_pu: Annotated[float, Field(gt=0, le=1.1)] = 0.95
    healthy_s: Seconds = 10.0
    pause_s: Seconds = 10.0  # between steps
    confirm_s: Annotated[float, Field(gt=0, le=60)] = 5.0


class Mqtt(Section):
    url: str  # mqtt:// or mqtts://
    topic: str | None = None  # the prefix; gridshed/<name> by default
    username: str | None = None
    password_file: str | None = None
    tls: Tls | None = None


class Journal(Section):
    keep_days: Annotated[float, Field(gt=0, le=36_500)] = 400.0
    max_mb: Annotated[float, Field(ge=1, le=1e6)] = 500.0


class SourceRoute(Section):
    """How one member of a pair reaches a source. A key that is left out is as in the substation file."""

    name: Name
    url: str | None = None
    idcode: Annotated[int, Field(ge=0, le=65535)] | None = None
    tls: Tls | None = None


class OutstationRoute(Section):
    """The same for an outstation."""

    name: Name
    url: str | None = None
    address: LinkAddress | None = None
    master_address: LinkAddress | None = None
    tls: Tls | None = None


class Member(Section):
    """What one daemon of a pair cannot share. Keys of ``api`` and ``outstation`` go over the scheme's."""

    api: Api
    url: str | None = None  # where its partner finds that API; `api.listen` by default
    ca: str | None = None  # what signed `api.cert`; the system's authorities by default
    outstation: OwnOutstation | None = None
    mqtt: Mqtt | None = None
    sources: tuple[SourceRoute, ...] = ()
    outstations: tuple[OutstationRoute, ...] = ()
    goose: tuple[GooseRoute, ...] = ()


class Pair(Section):
    a: Member
    b: Member


class SchemeFile(Section):
    version: Literal[1] = 1
    name: Name
    nominal_hz: Literal[50, 60]
    mode: Annotated[Literal["monitor", "armed"], AnyCase] = "monitor"
    substations: tuple[str, ...]
    state_dir: str = "state"
    journal: Journal = Journal()
    api: Api | None = None
    mqtt: Mqtt | None = None
    outstation: OwnOutstation | None = None
    pair: Pair | None = None
    model: str | None = None
    sensitivities: str | None = None
    method: Annotated[Literal["adaptive", "snapshot"], AnyCase] = "adaptive"
    share: Share = 1.0  # of the model's total; other daemons shed the rest
    criterion: Criterion = Criterion()
    ordinary_range_hz: Annotated[float, Field(gt=0, le=2)] | None = None  # either way from nominal
    ride_through_s: Annotated[float, Field(ge=0, le=5)] = 0.0  # the longest interruption of an infeed
    undervoltage: Undervoltage | None = None  # the adaptive method has one by default
    stages: tuple[Stage, ...] = ()
    supervision: Supervision = Supervision()
    restore: Restore = Restore()
    plant: Plant | None = None
