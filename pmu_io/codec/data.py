"""Data frames: checked on arrival, and decoded only as far as they are read."""

from __future__ import annotations

from functools import partial
from struct import Struct
from typing import NamedTuple

from pmu_io.codec.blocks import BlockCodec
from pmu_io.codec.frames import Block, Config
from pmu_io.codec.wire import PREFIX

_CONFIG_CHANGE_BIT = bytes(byte >> 2 & 1 for byte in range(256))  # of STAT's high byte


class Layout:
    """Where each block lies in the data frames of one configuration."""

    def __init__(self, config: Config, *, frequency_is_deviation: bool = False) -> None:
        self.config = config
        self.codecs: list[BlockCodec] = []
        offset = PREFIX.size
        for pmu in config.pmus:
            codec = BlockCodec(
                pmu, offset, cfg3=config.kind == 3, frequency_is_deviation=frequency_is_deviation
            )
            self.codecs.append(codec)
            offset += codec.size
        self.size = offset + 2
        # Like blocks share a reader, so that a PDC's hundreds do not crowd the processor's cache.
        readers = {form: codec.reader() for form, codec in {c.form: c for c in self.codecs}.items()}
        self.readers = [partial(readers[codec.form], codec.offset) for codec in self.codecs]
        self.stat_high_bytes = Struct(f"{PREFIX.size}x" + "".join(f"B{c.size - 1}x" for c in self.codecs))


class DataFrame(NamedTuple):
    """The measurements of every PMU in a stream at one time.

    `blocks()` decodes them all. `block`, `phasor` and `analog` decode only what is asked for, at a
    cost that does not grow with the stream. Indices follow `config.pmus` and their channels.
    """

    time_s: float  # UTC, in seconds since 1970
    raw: bytes
    layout: Layout
    late_s: float = 0.0  # set by `Client`: how much longer this frame took than its link's best

    @property
    def config(self) -> Config:
        return self.layout.config

    @property
    def idcode(self) -> int:
        return self.layout.config.idcode

    @property
    def time_quality(self) -> int:
        """The time-quality byte; `TimeQuality.from_byte` names its fields."""
        return self.raw[10]

    def blocks(self) -> list[Block]:
        """Every PMU's block."""
        raw = self.raw
        return [read(raw) for read in self.layout.readers]

    def block(self, pmu: int) -> Block:
        """One PMU's block, with the verdict on whether it is usable."""
        return self.layout.readers[pmu](self.raw)

    def phasor(self, pmu: int, channel: int) -> complex:
        """One phasor, NaN if absent. The block's flags are not looked at."""
        return self.layout.codecs[pmu].phasor(self.raw, channel)

    def analog(self, pmu: int, channel: int) -> float:
        """One analog, NaN if absent. The block's flags are not looked at."""
        return self.layout.codecs[pmu].analog(self.raw, channel)

    def stat(self, pmu: int) -> int:
        """One block's STAT word; `Status.from_word` names its fields."""
        at = self.layout.codecs[pmu].offset
        return self.raw[at] << 8 | self.raw[at + 1]

    def config_change_flags(self) -> bytes:
        """A byte for each block: 1 where STAT announces a configuration change."""
        return bytes(self.layout.stat_high_bytes.unpack_from(self.raw)).translate(_CONFIG_CHANGE_BIT)

    def __repr__(self) -> str:
        return f"DataFrame(idcode={self.idcode}, time_s={self.time_s:.6f}, blocks={self.blocks()})"
