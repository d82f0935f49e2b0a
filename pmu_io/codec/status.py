"""The STAT word, the time-quality byte, and the reasons why a block is no evidence."""

from __future__ import annotations

from dataclasses import dataclass
from enum import IntEnum, StrEnum


class Problem(StrEnum):
    """Why a PMU block is not usable. The first that applies is given."""

    FLAGGED = "flagged"  # a data error, test mode, lost synchronisation or a failed clock
    ABSENT = "absent"  # the frequency, or every voltage, carries the absent-data marker
    IMPLAUSIBLE_FREQUENCY = "implausible frequency"  # over 15% from nominal
    NO_VOLTAGE = "no voltage"  # there are voltage channels, and none reaches 0.1 V


class DataError(IntEnum):
    """STAT bits 15-14, as named in 2011. In 2005, 1 is a PMU error, and 2 and 3 are invalid data."""

    NONE = 0
    PMU_ERROR = 1
    TEST_OR_ABSENT = 2
    DO_NOT_USE = 3


@dataclass(frozen=True, slots=True)
class Status:
    """A block's STAT word, field by field. Every 16-bit value has a meaning."""

    error: DataError = DataError.NONE
    unsynchronised: bool = False
    sorted_by_arrival: bool = False
    triggered: bool = False
    config_change: bool = False
    modified: bool = False
    time_error_code: int = 0  # 0 not given; 1 under 100 ns, by decades to 6 under 10 ms; 7 worse
    unlocked_code: int = 0  # unlocked for: 0 under 10 s, 1 under 100 s, 2 under 1,000 s, 3 longer
    trigger_reason: int = 0

    @classmethod
    def from_word(cls, word: int) -> Status:
        unsynchronised, by_arrival, triggered, change, modified = (
            bool(word >> bit & 1) for bit in (13, 12, 11, 10, 9)
        )
        return cls(
            DataError(word >> 14),
            unsynchronised,
            by_arrival,
            triggered,
            change,
            modified,
            word >> 6 & 7,
            word >> 4 & 3,
            word & 15,
        )

    @property
    def word(self) -> int:
        return (
            self.error << 14
            | self.unsynchronised << 13
            | self.sorted_by_arrival << 12
            | self.triggered << 11
            | self.config_change << 10
            | self.modified << 9
            | self.time_error_code << 6
            | self.unlocked_code << 4
            | self.trigger_reason
        )


@dataclass(frozen=True, slots=True)
class TimeQuality:
    """A frame's time-quality byte. Devices often get the leap flags wrong: watch the timestamps too."""

    leap_deletes: bool = False
    leap_occurred: bool = False
    leap_pending: bool = False
    clock_code: int = 0  # 0 locked; 1 within 1 ns, by decades to 11 within 10 s; 15 failed

    @classmethod
    def from_byte(cls, byte: int) -> TimeQuality:
        return cls(bool(byte & 0x40), bool(byte & 0x20), bool(byte & 0x10), byte & 15)

    @property
    def byte(self) -> int:
        return self.leap_deletes << 6 | self.leap_occurred << 5 | self.leap_pending << 4 | self.clock_code
