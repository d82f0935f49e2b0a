"""Bytes in, frames out. No I/O, and no exception whatever the bytes."""

from __future__ import annotations

import re
from binascii import crc_hqx
from struct import Struct

from pmu_io.codec.configuration import read_config
from pmu_io.codec.data import DataFrame, Layout
from pmu_io.codec.frames import Command, Config, Discarded, Fault, Header
from pmu_io.codec.wire import (
    CONFIG_TYPES,
    CRC_SEED,
    DEFAULT_TIME_BASE,
    LOW_24,
    MAX_FRAME,
    MIN_FRAME,
    PREFIX,
    SYNC,
    FrameType,
    lenient_text,
)

Event = DataFrame | Config | Header | Command | Discarded

MAX_STREAMS = 16  # configurations remembered; the oldest makes way
MAX_CONFIG_BYTES = 1 << 20  # of a fragmented CFG-3, joined

# Every false start in garbage costs a CRC over the size that it claims. Skipped bytes earn the
# credit that pays for those, which keeps the work linear in the input.
_CREDIT_PER_BYTE = 64
_MAX_CREDIT = 8 * MAX_FRAME
_ALWAYS_CHECKED_BYTES = 512

_TYPE_BYTES = bytes(frame_type << 4 | version for frame_type in FrameType for version in (1, 2))
_START = re.compile(b"\xaa(?:[" + re.escape(_TYPE_BYTES) + rb"]|\Z)")
_SIGNATURE = Struct(">BBHH")  # the six bytes that all data frames of a stream begin with
_timestamp = Struct(">6xII").unpack_from
_CONFIG_KINDS = {int(frame_type): kind for kind, frame_type in CONFIG_TYPES.items()}
_new = tuple.__new__


class Decoder:
    """Cuts a C37.118 byte stream (2005 or 2011) into frames, however it was split into reads.

    Data is read with the latest CFG-2 or CFG-3 of its ID code. Damage is reported as `Discarded`,
    and decoding goes on with the next whole frame. Less than 64 kB of input is held back, and up
    to 1 MB of CFG-3 fragments.

    Set `frequency_is_deviation` for a device whose float FREQ is hertz from nominal, not absolute.
    """

    def __init__(self, *, frequency_is_deviation: bool = False) -> None:
        self._frequency_is_deviation = frequency_is_deviation
        self._held = b""
        self._searched = 0  # how much of the held bytes is known to hold no data frame
        self._credit = _MAX_CREDIT
        self._by_idcode: dict[int, Layout] = {}
        self._by_signature: dict[bytes, Layout] = {}
        self._fragments = bytearray()
        self._next_fragment: tuple[int, int] | None = None  # ID code and CONT_IDX

    def configure(self, config: Config) -> None:
        """Read this stream's data with `config`, as if it had just been received."""
        layout = self._by_idcode.pop(config.idcode, None)
        if layout is None or layout.config != config:
            layout = Layout(config, frequency_is_deviation=self._frequency_is_deviation)
        self._by_idcode[config.idcode] = layout
        if len(self._by_idcode) > MAX_STREAMS:
            del self._by_idcode[next(iter(self._by_idcode))]
        self._by_signature = {
            _SIGNATURE.pack(SYNC, version, known.size, idcode): known
            for idcode, known in self._by_idcode.items()
            for version in (1, 2)
            if known.size <= MAX_FRAME
        }

    def feed(self, data: bytes) -> list[Event]:
        """The events that these bytes complete, in order."""
        if self._held:
            data = self._held + data
        events: list[Event] = []
        at, end = 0, len(data)
        while at < end:
            layout = self._by_signature.get(data[at : at + 6])
            if layout is not None and (stop := at + layout.size) <= end and self._credit >= layout.size:
                raw = data[at:stop]
                soc, fracsec = _timestamp(raw)
                fraction_s = (fracsec & LOW_24) / layout.config.time_base
                if fraction_s <= 1 and not crc_hqx(raw, CRC_SEED):
                    events.append(_new(DataFrame, (soc + fraction_s, raw, layout, 0.0)))
                    at, self._searched = stop, 0
                    continue
            stop = self._step(data, at, events)
            if stop == at:
                break
            at, self._searched = stop, 0
        self._held = data[at:]
        return events

    def flush(self) -> list[Event]:
        """End a file or a datagram: give up on the unfinished frame, and return any hidden behind it."""
        events: list[Event] = []
        data, at, self._held = self._held, 0, b""
        while at < len(data):
            self._searched = len(data)
            stop = self._step(data, at, events)
            at = stop if stop > at else self._skip(data, at, Fault.GARBAGE, events)
        self._searched = 0
        return events

    def _step(self, data: bytes, at: int, events: list[Event]) -> int:
        """Take one frame or one run of garbage. Returns where to go on, or `at` if bytes are lacking."""
        if not _START.match(data, at):
            return self._skip(data, at, Fault.GARBAGE, events)
        if len(data) - at < _SIGNATURE.size:
            return at
        size = data[at + 2] << 8 | data[at + 3]
        if size < MIN_FRAME or size > max(self._credit, _ALWAYS_CHECKED_BYTES):
            return self._skip(data, at, Fault.GARBAGE, events)
        if at + size > len(data):
            return self._overtake(data, at, events)
        raw = data[at : at + size]
        if crc_hqx(raw, CRC_SEED):
            self._credit = max(0, self._credit - size)
            return self._skip(data, at, Fault.BAD_CRC, events)
        self._credit = min(_MAX_CREDIT, self._credit + size)
        try:
            event = self._parse(raw)
        except ValueError as error:
            event = Discarded(Fault.MALFORMED, size, int.from_bytes(raw[4:6]), str(error))
        if event is not None:
            events.append(event)
        return at + size

    def _skip(self, data: bytes, at: int, fault: Fault, events: list[Event]) -> int:
        start = _START.search(data, at + 1)
        stop = start.start() if start else len(data)
        self._credit = min(_MAX_CREDIT, self._credit + (stop - at) * _CREDIT_PER_BYTE)
        last = events[-1] if events else None
        if fault is Fault.GARBAGE and isinstance(last, Discarded) and last.idcode is None:
            events[-1] = Discarded(last.fault, last.size + stop - at)
        else:
            events.append(Discarded(fault, stop - at))
        return stop

    def _overtake(self, data: bytes, at: int, events: list[Event]) -> int:
        """Give up an unfinished frame if a whole data frame lies inside it.

        A damaged size field could otherwise hold back 64 kB, which is many seconds of measurements.
        """
        if data[at : at + 6] in self._by_signature:
            return at
        for signature, layout in self._by_signature.items():
            found = data.find(signature, at + max(1, self._searched - layout.size + 1))
            while (
                0 <= found <= len(data) - layout.size and layout.size <= self._credit + _ALWAYS_CHECKED_BYTES
            ):
                if not crc_hqx(data[found : found + layout.size], CRC_SEED):
                    return self._skip(data, at, Fault.GARBAGE, events)
                self._credit = max(0, self._credit - layout.size)
                found = data.find(signature, found + 1)
        self._searched = len(data) - at
        return at

    def _parse(self, raw: bytes) -> Event | None:
        _, type_and_version, size, idcode, soc, fracsec = PREFIX.unpack_from(raw)
        frame_type, version = divmod(type_and_version, 16)
        body = raw[PREFIX.size : -2]
        if frame_type in _CONFIG_KINDS:
            return self._config(body, _CONFIG_KINDS[frame_type], version, idcode, soc, fracsec)
        layout = self._by_idcode.get(idcode)
        fraction_s = (fracsec & LOW_24) / (layout.config.time_base if layout else DEFAULT_TIME_BASE)
        if frame_type == FrameType.HEADER:
            return Header(idcode, lenient_text(body).rstrip("\0"), version, soc + fraction_s, fracsec >> 24)
        if frame_type == FrameType.COMMAND:
            if len(body) < 2:
                raise ValueError("a command frame holds no command")
            code = int.from_bytes(body[:2])
            return Command(idcode, code, body[2:], version, soc + fraction_s, fracsec >> 24)
        if layout is None:
            return Discarded(Fault.NO_CONFIG, size, idcode)
        if size != layout.size:
            return Discarded(Fault.WRONG_SIZE, size, idcode, f"{layout.size} bytes were expected")
        if fraction_s > 1:
            raise ValueError("FRACSEC is over TIME_BASE")
        return DataFrame(soc + fraction_s, raw, layout)

    def _config(
        self, body: bytes, kind: int, version: int, idcode: int, soc: int, fracsec: int
    ) -> Config | None:
        try:
            whole = self._join(idcode, int.from_bytes(body[:2]), body[2:]) if kind == 3 else body
            if whole is None:
                return None
            config = read_config(whole, kind, version, idcode, soc, fracsec)
        except ValueError:
            # The device may have changed in ways that are now unknown, so the old layout must go.
            if kind != 1 and (stale := self._by_idcode.pop(idcode, None)):
                self._by_signature = {s: kept for s, kept in self._by_signature.items() if kept is not stale}
            raise
        if kind != 1:
            self.configure(config)
        return config

    def _join(self, idcode: int, index: int, part: bytes) -> bytes | None:
        """The whole CFG-3 body, once its last fragment is in."""
        expected, self._next_fragment = self._next_fragment, None
        if index <= 1:
            self._fragments.clear()
        elif expected is None or expected[0] != idcode or index not in (expected[1], 0xFFFF):
            raise ValueError("a fragment of CFG-3 is missing")
        if len(self._fragments) + len(part) > MAX_CONFIG_BYTES:
            raise ValueError(f"CFG-3 is over the limit of {MAX_CONFIG_BYTES:,} bytes")
        self._fragments += part
        if index in (0, 0xFFFF):
            return bytes(self._fragments)
        self._next_fragment = idcode, index + 1
        return None
