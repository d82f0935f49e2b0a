"""Packets in, each flow's bytes out in order: IP fragments joined, TCP reassembled."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import dpkt

from pmu_io.recordings.capture_files import Packet

MAX_FLOWS = 1024  # followed at once; the one longest silent makes way
MAX_EARLY_SEGMENTS = 512  # held behind a hole before it counts as lost
_MAX_EARLY_BYTES = 1 << 20
_MAX_FRAGMENTED = 64  # datagrams that are being joined

_ETHERNET = 1
_IP_OFFSETS = {0: 4, 108: 4, 12: 0, 14: 0, 101: 0, 228: 0, 229: 0}  # loopback, then raw IP
_ETHERTYPE_AND_DATA_OFFSETS = {_ETHERNET: (12, 14), 113: (14, 16), 276: (0, 20)}  # and Linux cooked 1, 2
_VLAN_TYPES = (b"\x81\x00", b"\x88\xa8", b"\x91\x00")
_IP_TYPES = (b"\x08\x00", b"\x86\xdd")
_WRAP = 1 << 32


class Flow(NamedTuple):
    """One direction of a conversation."""

    protocol: int
    source: bytes
    source_port: int
    destination: bytes
    destination_port: int


def payloads(packets: Iterable[Packet]) -> Iterator[tuple[Flow, bytes | None]]:
    """The bytes of every TCP and UDP flow. None marks a place where bytes are missing.

    Raises ValueError if no packet has a link type that is known.
    """
    streams: dict[Flow, _TcpStream] = {}
    fragments = _Fragments()
    link_types = set()
    for link_type, packet, _ in packets:
        link_types.add(link_type)
        try:
            ip = _ip(link_type, packet)
            segment = None if ip is None else fragments.whole(ip)
        except (dpkt.Error, AttributeError, IndexError):  # dpkt raises the last two on odd IPv6 headers
            continue
        if not isinstance(segment, dpkt.tcp.TCP | dpkt.udp.UDP):
            continue
        flow = Flow(ip.p, ip.src, segment.sport, ip.dst, segment.dport)
        if isinstance(segment, dpkt.udp.UDP):
            yield flow, segment.data
            continue
        stream = streams.pop(flow) if flow in streams else _TcpStream()
        streams[flow] = stream
        yield from ((flow, data) for data in stream.add(segment))
        if len(streams) > MAX_FLOWS:
            oldest = next(iter(streams))
            yield from ((oldest, data) for data in streams.pop(oldest).drain(to_the_end=True))
    for flow, stream in streams.items():
        yield from ((flow, data) for data in stream.drain(to_the_end=True))
    if link_types and link_types.isdisjoint(_IP_OFFSETS | _ETHERTYPE_AND_DATA_OFFSETS):
        raise ValueError(
            f"has link type {min(link_types)}; Ethernet, Linux cooked, loopback and raw IP are read"
        )


def _ip(link_type: int, packet: bytes) -> Any:
    if link_type in _ETHERTYPE_AND_DATA_OFFSETS:
        type_at, at = _ETHERTYPE_AND_DATA_OFFSETS[link_type]
        while packet[type_at : type_at + 2] in _VLAN_TYPES:
            type_at, at = at + 2, at + 4
        if packet[type_at : type_at + 2] not in _IP_TYPES:
            return None
    elif link_type in _IP_OFFSETS:
        at = _IP_OFFSETS[link_type]
    else:
        return None
    version = packet[at] >> 4
    return dpkt.ip.IP(packet[at:]) if version == 4 else dpkt.ip6.IP6(packet[at:]) if version == 6 else None


class _Fragments:
    """Joins UDP datagrams that were larger than a packet, as a concentrator's frames often are."""

    def __init__(self) -> None:
        self._open: dict[tuple[bytes, bytes, int], dict[int, tuple[bytes, bool]]] = {}

    def whole(self, ip: Any) -> Any:
        """What the packet carries or completes; None while parts are lacking."""
        if isinstance(ip, dpkt.ip.IP):
            number, offset, more = ip.id, ip.offset * 8, ip.mf
        elif header := ip.extension_hdrs.get(dpkt.ip.IP_PROTO_FRAGMENT):
            number, offset, more = header.id, header.frag_off * 8, header.m_flag
        else:
            return ip.data
        if not (offset or more):
            return ip.data
        if ip.p != dpkt.ip.IP_PROTO_UDP:
            return None
        key = ip.src, ip.dst, number
        parts = self._open.setdefault(key, {})
        parts[offset] = bytes(ip.data), bool(more)
        if len(self._open) > _MAX_FRAGMENTED:
            del self._open[next(iter(self._open))]
        joined = b""
        while (part := parts.get(len(joined))) and part[0]:
            joined += part[0]
            if not part[1]:
                del self._open[key]
                return dpkt.udp.UDP(joined)
        return None


class _TcpStream:
    """Puts segments in order, and gives each byte once."""

    def __init__(self) -> None:
        self._next: int | None = None  # the sequence number awaited, counted on past 32 bits
        self._syn: int | None = None
        self._early: dict[int, bytes] = {}

    def add(self, segment: Any) -> Iterator[bytes | None]:
        syn = bool(segment.flags & dpkt.tcp.TH_SYN)
        if syn and segment.seq != self._syn:  # a new connection, perhaps on the ports of an old one
            yield from self.drain(to_the_end=True)
            yield None
            self._syn, self._next = segment.seq, segment.seq + 1
        if not segment.data or segment.flags & dpkt.tcp.TH_RST:
            return
        if self._next is None:
            self._next = segment.seq
        start = self._next + (segment.seq + syn - self._next + _WRAP // 2) % _WRAP - _WRAP // 2
        self._early[start] = max(self._early.get(start, b""), segment.data, key=len)
        yield from self.drain()

    def drain(self, *, to_the_end: bool = False) -> Iterator[bytes | None]:
        early = self._early
        while early and self._next is not None:
            start = min(early)
            if start > self._next:
                full = len(early) > MAX_EARLY_SEGMENTS or sum(map(len, early.values())) > _MAX_EARLY_BYTES
                if not (to_the_end or full):
                    return
                self._next = start
                yield None
            if fresh := early.pop(start)[self._next - start :]:
                self._next += len(fresh)
                yield fresh
