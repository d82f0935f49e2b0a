"""The bodies of CFG-1, CFG-2 and CFG-3 frames, read and written."""

from __future__ import annotations

import struct
from collections.abc import Iterator
from math import isfinite
from typing import Any

from pmu_io.codec.frames import AnalogChannel, Config, DigitalWord, PhasorChannel, PmuConfig, PmuDetails
from pmu_io.codec.wire import LOW_24, lenient_text

_PHUNIT_STEPS = 100_000  # PHUNIT is in 1e-5 volts or amperes a count
_NAME_BYTES = 16


class _Reader:
    def __init__(self, body: bytes, kind: int) -> None:
        self.body, self.at, self.cfg3 = body, 0, kind == 3

    def take(self, layout: str) -> tuple[Any, ...]:
        try:
            values = struct.unpack_from(">" + layout, self.body, self.at)
        except struct.error:
            raise ValueError("the configuration ends before its channels do") from None
        self.at += struct.calcsize(">" + layout)
        return values

    def name(self) -> str:
        (size,) = self.take("B") if self.cfg3 else (_NAME_BYTES,)
        # What follows a terminating NUL is whatever the device's memory held.
        raw = self.take(f"{size}s")[0].lstrip(b"\0").partition(b"\0")[0]
        return "".join(filter(str.isprintable, lenient_text(raw))).strip()

    def names(self, count: int) -> tuple[str, ...]:
        return tuple(self.name() for _ in range(count))

    def phasor(self, name: str) -> PhasorChannel:
        if self.cfg3:
            modifications, kind, user_flags, scale, offset = self.take("HBBff")
            if not isfinite(scale + offset):
                raise ValueError(f"phasor {name!r} has a scale that is not a number")
            return PhasorChannel(name, bool(kind & 8), scale, offset, kind & 7, modifications, user_flags)
        (unit,) = self.take("I")
        return PhasorChannel(name, bool(unit >> 24), (unit & LOW_24) / _PHUNIT_STEPS)

    def analog(self, name: str) -> AnalogChannel:
        if self.cfg3:
            scale, offset = self.take("ff")
            return AnalogChannel(name, scale=scale, offset=offset)
        kind, factor = self.take("B3s")
        return AnalogChannel(name, kind, int.from_bytes(factor, signed=True))

    def pmu(self) -> PmuConfig:
        station = self.name()
        (idcode,) = self.take("H")
        global_id = self.take("16s")[0] if self.cfg3 else b""
        formats, phasor_count, analog_count, digital_count = self.take("4H")
        phasor_names, analog_names = self.names(phasor_count), self.names(analog_count)
        digital_names = [self.names(16) for _ in range(digital_count)]
        phasors = tuple(map(self.phasor, phasor_names))
        analogs = tuple(map(self.analog, analog_names))
        digitals = tuple(DigitalWord(names, *self.take("HH")) for names in digital_names)
        details = PmuDetails()
        if self.cfg3:
            latitude, longitude, elevation, service, window, delay = self.take("fffcii")
            details = PmuDetails(
                global_id, latitude, longitude, elevation, service.decode("latin-1"), window, delay
            )
        is_50_hz, change_count = self.take("HH")
        return PmuConfig(
            station,
            idcode,
            50 if is_50_hz & 1 else 60,
            phasors,
            analogs,
            digitals,
            polar=bool(formats & 1),
            float_phasors=bool(formats & 2),
            float_analogs=bool(formats & 4),
            float_frequency=bool(formats & 8),
            change_count=change_count,
            details=details,
        )


def read_config(body: bytes, kind: int, version: int, idcode: int, soc: int, fracsec: int) -> Config:
    """Read a body, its CFG-3 fragments already joined. Raises ValueError if it makes no sense."""
    reader = _Reader(body, kind)
    time_base, count = reader.take("IH")
    time_base &= LOW_24
    pmus = tuple(reader.pmu() for _ in range(count))
    (data_rate,) = reader.take("h")
    if reader.at != len(body):
        raise ValueError("the configuration is longer than its channels")
    _check_timing(time_base, data_rate)
    time_s = soc + (fracsec & LOW_24) / time_base
    return Config(idcode, pmus, data_rate, time_base, kind, version, time_s, fracsec >> 24)


def write_config(config: Config) -> bytes:
    """The body of a configuration, before any split into fragments."""
    _check_timing(config.time_base, config.data_rate)
    parts = [struct.pack(">IH", config.time_base, len(config.pmus))]
    for pmu in config.pmus:
        parts += _pmu_fields(pmu, config.kind == 3)
    return b"".join([*parts, struct.pack(">h", config.data_rate)])


def _check_timing(time_base: int, data_rate: int) -> None:
    if not 0 < time_base <= LOW_24:
        raise ValueError(f"TIME_BASE is {time_base}; it must be from 1 to {LOW_24:,}")
    if data_rate == 0:
        raise ValueError("DATA_RATE is zero")


def _name(name: str, cfg3: bool) -> bytes:
    raw = name.encode()
    limit = 255 if cfg3 else _NAME_BYTES
    if len(raw) > limit:
        raise ValueError(f"the name {name!r} is over {limit} bytes")
    return bytes([len(raw)]) + raw if cfg3 else raw.ljust(_NAME_BYTES)


def _pmu_fields(pmu: PmuConfig, cfg3: bool) -> Iterator[bytes]:
    if pmu.nominal_hz not in (50, 60):
        raise ValueError(f"{pmu.station}: the nominal frequency must be 50 or 60 Hz")
    if any(len(word.names) != 16 for word in pmu.digitals):
        raise ValueError(f"{pmu.station}: a digital word needs 16 names")
    details = pmu.details
    yield _name(pmu.station, cfg3) + struct.pack(">H", pmu.idcode)
    if cfg3:
        yield struct.pack("16s", details.global_id)
    formats = pmu.polar | pmu.float_phasors << 1 | pmu.float_analogs << 2 | pmu.float_frequency << 3
    yield struct.pack(">4H", formats, len(pmu.phasors), len(pmu.analogs), len(pmu.digitals))
    yield from (_name(phasor.name, cfg3) for phasor in pmu.phasors)
    yield from (_name(analog.name, cfg3) for analog in pmu.analogs)
    yield from (_name(name, cfg3) for word in pmu.digitals for name in word.names)
    for p in pmu.phasors:
        if cfg3:
            kind = p.is_current << 3 | p.component
            yield struct.pack(">HBBff", p.modifications, kind, p.user_flags, p.scale, p.angle_offset_rad)
        else:
            yield bytes([p.is_current]) + round(p.scale * _PHUNIT_STEPS).to_bytes(3)
    for analog in pmu.analogs:
        if cfg3:
            yield struct.pack(">ff", analog.scale, analog.offset)
        else:
            yield bytes([analog.kind]) + analog.user_scale.to_bytes(3, signed=True)
    yield from (struct.pack(">HH", word.normal, word.valid) for word in pmu.digitals)
    if cfg3:
        yield struct.pack(">fff", details.latitude_deg, details.longitude_deg, details.elevation_m)
        service = details.service_class.encode("latin-1")
        yield struct.pack(">cii", service, details.window_us, details.group_delay_us)
    yield struct.pack(">HH", pmu.nominal_hz == 50, pmu.change_count)
