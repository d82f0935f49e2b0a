"""Data frames from a pcap, a pcapng or a file of raw frames, read a piece at a time."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from io import BufferedReader
from pathlib import Path

from pmu_io.codec.data import DataFrame
from pmu_io.codec.decoder import MAX_STREAMS, Decoder, Event
from pmu_io.codec.frames import Config, Discarded, Fault
from pmu_io.recordings.capture_files import is_packet_file, packets
from pmu_io.recordings.capture_flows import MAX_FLOWS, Flow, payloads
from userfiles.errors import InputError

_PIECE_BYTES = 1 << 16
_SNIFF_BYTES = 1 << 17  # holds a whole frame of any size, wherever the file begins


def is_capture(path: Path) -> bool:
    """Whether the content is a pcap, a pcapng or raw frames. Raises InputError if it cannot be read."""
    with _open(path) as file:
        head = file.read(_SNIFF_BYTES)
    if is_packet_file(head):
        return True
    decoder = Decoder()
    events = decoder.feed(head) + decoder.flush()
    return any(not isinstance(event, Discarded) or event.fault is Fault.NO_CONFIG for event in events)


def read_frames(
    path: Path, idcode: int | None = None, *, frequency_is_deviation: bool = False
) -> Iterator[DataFrame]:
    """Every data frame, in the order of the file; with `idcode`, those of that stream or with that PMU.

    Damaged frames are skipped, and a file that is cut short gives what it holds. If that is nothing,
    InputError says why.
    """
    path = Path(path)
    found, others, faults = False, set[int](), Counter[Fault]()
    with _open(path) as file:
        read = _packet_events if is_packet_file(file.peek(4)) else _raw_events
        try:
            for event in read(file, frequency_is_deviation):
                if isinstance(event, Discarded):
                    faults[event.fault] += 1
                elif isinstance(event, DataFrame):
                    if idcode in (None, event.idcode) or any(p.idcode == idcode for p in event.config.pmus):
                        found = True
                        yield event
                    else:
                        others.add(event.idcode)
        except (ValueError, OSError) as error:
            raise InputError.at(path, None, str(error)) from None
    if not found:
        raise InputError.at(path, None, _why_nothing(idcode, others, faults))


def _why_nothing(idcode: int | None, others: set[int], faults: Counter[Fault]) -> str:
    if others:
        return f"holds no data of ID code {idcode}, only of {', '.join(map(str, sorted(others)[:20]))}"
    if unread := faults[Fault.NO_CONFIG] + faults[Fault.WRONG_SIZE]:
        return (
            f"holds {unread:,} data frames, but no configuration for them comes first; "
            "begin the capture before the client connects"
        )
    return "holds no C37.118 data frames"


def _open(path: Path) -> BufferedReader:
    try:
        return path.open("rb")
    except OSError as error:
        raise InputError.at(path, None, f"cannot be read: {error.strerror}") from None


def _raw_events(file: BufferedReader, frequency_is_deviation: bool) -> Iterator[Event]:
    decoder = Decoder(frequency_is_deviation=frequency_is_deviation)
    while piece := file.read(_PIECE_BYTES):
        yield from decoder.feed(piece)
    yield from decoder.flush()


@dataclass(slots=True)
class _Stream:
    decoder: Decoder
    own: set[int] = field(default_factory=set)  # ID codes configured in this very flow
    borrowed: dict[int, Config] | None = None


def _packet_events(file: BufferedReader, frequency_is_deviation: bool) -> Iterator[Event]:
    """A flow without a configuration borrows its host's latest, as UDP data commanded over TCP must."""
    streams: dict[Flow, _Stream] = {}
    by_host: dict[bytes, dict[int, Config]] = {}
    for flow, payload in payloads(packets(file)):
        stream = streams.pop(flow, None) or _Stream(Decoder(frequency_is_deviation=frequency_is_deviation))
        streams[flow] = stream
        if len(streams) > MAX_FLOWS:
            yield from streams.pop(next(iter(streams))).decoder.flush()
        if (configs := by_host.get(flow.source)) and configs is not stream.borrowed:
            stream.borrowed = configs
            for config in configs.values():
                if config.idcode not in stream.own:
                    stream.decoder.configure(config)
        for event in stream.decoder.flush() if payload is None else stream.decoder.feed(payload):
            if isinstance(event, Config) and event.kind != 1:
                stream.own.add(event.idcode)
                known = by_host.pop(flow.source, {}) | {event.idcode: event}
                by_host[flow.source] = dict(list(known.items())[-MAX_STREAMS:])
                if len(by_host) > MAX_FLOWS:
                    del by_host[next(iter(by_host))]
            yield event
    for stream in streams.values():
        yield from stream.decoder.flush()
