"""A virtual PMU or PDC, on any transport."""

from __future__ import annotations

import time
from collections.abc import Sequence
from dataclasses import replace
from math import inf
from typing import Self

from pmu_io.codec.encoder import DataEncoder, encode
from pmu_io.codec.frames import Block, Command, CommandCode, Config, Header, PmuConfig
from pmu_io.outlet import Outlet, Peer
from pmu_io.transport import DEFAULT_TCP_PORT, Tcp
from pmu_io.urls import Medium

_UNASKED_CONFIG_PERIOD_S = 1.0  # over spontaneous UDP, by frame time

_REQUESTED_KINDS: dict[int, int] = {
    CommandCode.SEND_CFG1: 1,
    CommandCode.SEND_CFG2: 2,
    CommandCode.SEND_CFG3: 3,
}


class Server:
    """Serves one stream to up to 64 clients. Use it with ``async with``, or `start` and `close`.

    It answers start, stop, header and configuration commands that bear its ID code, and is silent on
    others, as devices are. With port 0 it takes a free port, which `port` then gives. A client that
    does not keep up loses whole frames, counted in `dropped_frames`, and holds nobody else up.

    It listens on TCP at `host` and `port`, unless `via` is ``transport_for(url, serving=True)``.
    """

    def __init__(
        self,
        config: Config,
        host: str = "127.0.0.1",
        port: int = DEFAULT_TCP_PORT,
        *,
        via: Medium | None = None,
        header: str = "gridshed virtual PMU",
    ) -> None:
        self.host, self.port = host, port
        self.dropped_frames = 0
        self._header = header
        self._outlet = Outlet(via or Tcp(host, port), self._obey)
        self._peers = self._outlet.peers
        self._announced_s = -inf
        self.reconfigure(config)

    @property
    def streaming_clients(self) -> int:
        """How many clients have asked for data."""
        return sum(peer.streaming for peer in self._peers)

    async def start(self) -> None:
        """Begin to serve. Raises OSError if the address is taken."""
        self.port = await self._outlet.open()

    async def close(self) -> None:
        """Stop serving and drop every client. The server can be started again."""
        await self._outlet.close()

    async def __aenter__(self) -> Self:
        await self.start()
        return self

    async def __aexit__(self, *exception: object) -> None:
        await self.close()

    def publish(self, time_s: float, blocks: Sequence[Block], time_quality: int = 0) -> None:
        """Send one data frame, a block for each PMU, stamped `time_s` (UTC). Never blocks."""
        frame = self._encoder.encode(time_s, blocks, time_quality)
        self.publish_raw(time_s, frame)

    def publish_raw(self, time_s: float, frame: bytes) -> None:
        """Send a data frame that is already encoded for the present configuration."""
        if self._outlet.spontaneous and abs(time_s - self._announced_s) >= _UNASKED_CONFIG_PERIOD_S:
            self._announced_s = time_s
            self._announce(encode(replace(self.config, time_s=time_s)))
        for peer in self._peers:
            if peer.streaming and not peer.send_data(frame):
                self.dropped_frames += 1

    def reconfigure(self, config: Config) -> None:
        """Serve another configuration. Clients that are streaming are sent it ahead of its data."""
        announcement = encode(replace(config, time_s=time.time()))
        self._encoder = DataEncoder(config)
        self.config = config
        self._announce(announcement)

    def _announce(self, config: bytes) -> None:
        for peer in list(self._peers):
            if peer.streaming and not peer.send_data(config):
                peer.drop()  # it would misread all that follows

    def _obey(self, peer: Peer, command: Command) -> None:
        if command.idcode != self.config.idcode:
            return
        if command.code in (CommandCode.START, CommandCode.STOP):
            peer.streaming = command.code == CommandCode.START
        elif peer.has_room() and (reply := self._reply(command.code)):
            peer.send(reply)

    def _reply(self, code: int) -> bytes | None:
        config = self.config
        if code == CommandCode.SEND_HEADER:
            return encode(Header(config.idcode, self._header, config.version, time.time()))
        kind = _REQUESTED_KINDS.get(code)
        if kind is None or (kind == 3 and config.version == 1):
            return None
        if (kind == 3) != (config.kind == 3) and _scaling_differs(config):
            if kind != 3:
                return None  # CFG-2 cannot say how this data is scaled
            config = replace(config, pmus=tuple(map(_as_cfg2_applies_it, config.pmus)))
        try:
            return encode(replace(config, kind=kind, time_s=time.time()))
        except ValueError:
            return None  # too large, or names too long, for any frame but CFG-3


def _as_cfg2_applies_it(pmu: PmuConfig) -> PmuConfig:
    """The PMU without the scaling that only CFG-3 applies."""
    phasors = tuple(
        replace(p, scale=1.0 if pmu.float_phasors else p.scale, angle_offset_rad=0.0) for p in pmu.phasors
    )
    return replace(
        pmu, phasors=phasors, analogs=tuple(replace(a, scale=1.0, offset=0.0) for a in pmu.analogs)
    )


def _scaling_differs(config: Config) -> bool:
    return any(_as_cfg2_applies_it(pmu) != pmu for pmu in config.pmus)
