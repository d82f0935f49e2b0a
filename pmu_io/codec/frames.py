"""Frozen records of what a C37.118 stream carries. Data frames are in `pmu_io.codec.data`."""

from __future__ import annotations

from dataclasses import dataclass, field
from enum import IntEnum, StrEnum
from math import inf
from typing import NamedTuple

from pmu_io.codec.status import Problem, Status


@dataclass(frozen=True, slots=True)
class PhasorChannel:
    """One phasor. `scale` is volts or amperes a count; under CFG-1 and CFG-2, floats ignore it."""

    name: str
    is_current: bool = False
    scale: float = 1.0
    # The rest travels in CFG-3 only.
    angle_offset_rad: float = 0.0  # subtracted from the transmitted angle
    component: int = 1  # 0, 1, 2: zero, positive, negative sequence; 4, 5, 6: phase A, B, C
    modifications: int = 0
    user_flags: int = 0


@dataclass(frozen=True, slots=True)
class AnalogChannel:
    """One analog. CFG-3 defines `scale` and `offset`, which are applied.

    CFG-1 and CFG-2 carry `kind` and `user_scale` instead. The standard leaves that factor's
    meaning to the user, so it is not applied.
    """

    name: str
    kind: int = 0  # 0 point on wave, 1 RMS, 2 peak; 65 and up are the user's
    user_scale: int = 1
    scale: float = 1.0
    offset: float = 0.0


@dataclass(frozen=True, slots=True)
class DigitalWord:
    """Sixteen status bits, named from the least significant, with their normal and valid masks."""

    names: tuple[str, ...] = ("",) * 16
    normal: int = 0
    valid: int = 0xFFFF


@dataclass(frozen=True, slots=True)
class PmuDetails:
    """What only CFG-3 tells about a PMU. An infinite coordinate means unspecified."""

    global_id: bytes = bytes(16)
    latitude_deg: float = inf
    longitude_deg: float = inf
    elevation_m: float = inf
    service_class: str = "P"
    window_us: int = 0
    group_delay_us: int = 0


@dataclass(frozen=True, slots=True)
class PmuConfig:
    """The channels and number formats of one PMU block."""

    station: str
    idcode: int
    nominal_hz: int
    phasors: tuple[PhasorChannel, ...] = ()
    analogs: tuple[AnalogChannel, ...] = ()
    digitals: tuple[DigitalWord, ...] = ()
    polar: bool = True
    float_phasors: bool = True
    float_analogs: bool = True
    float_frequency: bool = True
    change_count: int = 0
    details: PmuDetails = PmuDetails()


@dataclass(frozen=True, slots=True)
class Config:
    """A CFG-1, CFG-2 or CFG-3 frame. Two are equal if they differ only in when they were sent."""

    idcode: int
    pmus: tuple[PmuConfig, ...]
    data_rate: int  # frames a second; if negative, seconds a frame
    time_base: int = 1_000_000
    kind: int = 2  # CFG-1 lists what a device could send, CFG-2 and CFG-3 what it does send
    version: int = 2  # 1 is the standard of 2005, 2 that of 2011
    time_s: float = field(default=0.0, compare=False)
    time_quality: int = field(default=0, compare=False)

    @property
    def rate_hz(self) -> float:
        """Frames a second."""
        return float(self.data_rate) if self.data_rate > 0 else -1 / self.data_rate


class Block(NamedTuple):
    """One PMU's measurements at one time. An absent value is NaN.

    Phasors are RMS volts or amperes, in the configuration's order. `problem` is the decoder's
    verdict, and the encoder ignores it. A usable block can still hold an absent or dead channel,
    and the decoder knows no nominal voltage, so check the magnitude of the phasor that you use.
    """

    frequency_hz: float
    phasors: tuple[complex, ...] = ()
    rocof_hz_s: float = 0.0
    analogs: tuple[float, ...] = ()
    digitals: tuple[int, ...] = ()
    stat: int = 0
    problem: Problem | None = None

    @property
    def usable(self) -> bool:
        return self.problem is None

    @property
    def status(self) -> Status:
        return Status.from_word(self.stat)


@dataclass(frozen=True, slots=True)
class Header:
    """A device's free-text description of itself."""

    idcode: int
    text: str
    version: int = 1
    time_s: float = 0.0
    time_quality: int = 0


class CommandCode(IntEnum):
    """The commands that the standard defines."""

    STOP = 1
    START = 2
    SEND_HEADER = 3
    SEND_CFG1 = 4
    SEND_CFG2 = 5
    SEND_CFG3 = 6
    EXTENDED = 8


@dataclass(frozen=True, slots=True)
class Command:
    """A request to a device. `code` is a `CommandCode` or a vendor's own number."""

    idcode: int
    code: int
    extended: bytes = b""
    version: int = 1  # devices of both editions take version 1
    time_s: float = 0.0
    time_quality: int = 0


class Fault(StrEnum):
    """Why bytes gave no frame."""

    GARBAGE = "garbage"
    BAD_CRC = "bad CRC"
    MALFORMED = "malformed frame"
    NO_CONFIG = "data before its configuration"
    WRONG_SIZE = "data that does not fit its configuration"


@dataclass(frozen=True, slots=True)
class Discarded:
    """Bytes that the decoder dropped. `idcode` is known only if the CRC was good."""

    fault: Fault
    size: int
    idcode: int | None = None
    detail: str = ""
