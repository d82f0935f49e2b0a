"""Records in, bytes out. What the wire cannot carry raises ValueError."""

from __future__ import annotations

import struct
from collections.abc import Sequence

from pmu_io.codec.configuration import write_config
from pmu_io.codec.data import Layout
from pmu_io.codec.frames import Block, Command, Config, Header
from pmu_io.codec.wire import CONFIG_TYPES, DEFAULT_TIME_BASE, MAX_FRAME, MIN_FRAME, FrameType, wrap


def encode(frame: Config | Header | Command, *, fragment_bytes: int = MAX_FRAME) -> bytes:
    """The bytes of a frame. A CFG-3 longer than `fragment_bytes` becomes several frames in a row."""
    time_base = DEFAULT_TIME_BASE
    try:
        if isinstance(frame, Header):
            frame_type, bodies = FrameType.HEADER, [frame.text.encode()]
        elif isinstance(frame, Command):
            frame_type, bodies = FrameType.COMMAND, [frame.code.to_bytes(2) + frame.extended]
        else:
            frame_type, time_base, body = CONFIG_TYPES[frame.kind], frame.time_base, write_config(frame)
            bodies = _fragments(body, fragment_bytes - MIN_FRAME - 2) if frame.kind == 3 else [body]
        return b"".join(
            wrap(frame_type, frame.version, frame.idcode, frame.time_s, time_base, frame.time_quality, body)
            for body in bodies
        )
    except (struct.error, OverflowError) as error:
        raise ValueError(f"a number does not fit its C37.118 field: {error}") from error


def _fragments(body: bytes, room: int) -> list[bytes]:
    """Each part behind its CONT_IDX: 0 if it is alone, or else 1, 2, ... and 0xFFFF for the last."""
    if room < 1:
        raise ValueError("fragments that small have no room for a configuration")
    parts = [body[at : at + room] for at in range(0, len(body), room)]
    indices = [*range(1, len(parts)), 0xFFFF] if len(parts) > 1 else [0]
    return [index.to_bytes(2) + part for index, part in zip(indices, parts, strict=True)]


class DataEncoder:
    """Writes the data frames of one configuration.

    NaN is sent as the absent-data marker, and so is a value too large for an integer format.
    """

    def __init__(self, config: Config) -> None:
        self._layout = Layout(config)
        if self._layout.size > MAX_FRAME:
            raise ValueError(
                f"data frames of {self._layout.size:,} bytes are over the limit of {MAX_FRAME:,}"
            )

    def encode(self, time_s: float, blocks: Sequence[Block], time_quality: int = 0) -> bytes:
        """One data frame, from one block for each PMU of the configuration."""
        config, codecs = self._layout.config, self._layout.codecs
        if len(blocks) != len(codecs):
            raise ValueError(f"{len(blocks)} blocks given for {len(codecs)} PMUs")
        try:
            body = b"".join([codec.write(block) for codec, block in zip(codecs, blocks, strict=True)])
            return wrap(
                FrameType.DATA, config.version, config.idcode, time_s, config.time_base, time_quality, body
            )
        except (struct.error, OverflowError) as error:
            raise ValueError(f"a number does not fit its C37.118 field: {error}") from error
