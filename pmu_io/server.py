"""A virtual PMU or PDC on TCP."""

from __future__ import annotations

import asyncio
import socket
import time
from collections.abc import Sequence
from dataclasses import replace
from typing import Self, cast

from pmu_io.decoder import Decoder
from pmu_io.encoder import DataEncoder, encode
from pmu_io.frames import Block, Command, CommandCode, Config, Header, PmuConfig
from pmu_io.transport import DEFAULT_TCP_PORT

MAX_CLIENTS = 64
MAX_BACKLOG_BYTES = 1 << 16  # for each client, in our buffer and again in the kernel's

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
    """

    def __init__(
        self,
        config: Config,
        host: str = "127.0.0.1",
        port: int = DEFAULT_TCP_PORT,
        *,
        header: str = "gridshed virtual PMU",
    ) -> None:
        self.host, self.port = host, port
        self.dropped_frames = 0
        self._header = header
        self._peers: set[_Peer] = set()
        self._listener: asyncio.Server | None = None
        self.reconfigure(config)

    @property
    def streaming_clients(self) -> int:
        """How many clients have asked for data."""
        return sum(peer.streaming for peer in self._peers)

    async def start(self) -> None:
        """Begin to listen. Raises OSError if the address is taken."""
        loop = asyncio.get_running_loop()
        self._listener = await loop.create_server(lambda: _Peer(self), self.host, self.port)
        self.port = self._listener.sockets[0].getsockname()[1]

    async def close(self) -> None:
        """Stop listening and drop every client. The server can be started again."""
        listener, self._listener = self._listener, None
        if listener is not None:
            listener.close()
            for peer in list(self._peers):
                peer.link.abort()
            await listener.wait_closed()
            await asyncio.sleep(0)  # aborted links close their sockets on the next turn

    async def __aenter__(self) -> Self:
        await self.start()
        return self

    async def __aexit__(self, *exception: object) -> None:
        await self.close()

    def publish(self, time_s: float, blocks: Sequence[Block], time_quality: int = 0) -> None:
        """Send one data frame, a block for each PMU, stamped `time_s` (UTC). Never blocks."""
        frame = self._encoder.encode(time_s, blocks, time_quality)
        for peer in self._peers:
            if peer.streaming and not peer.send(frame):
                self.dropped_frames += 1

    def reconfigure(self, config: Config) -> None:
        """Serve another configuration. Clients that are streaming are sent it ahead of its data."""
        announcement = encode(replace(config, time_s=time.time()))
        self._encoder = DataEncoder(config)
        self.config = config
        for peer in self._peers:
            if peer.streaming and not peer.send(announcement):
                peer.link.abort()  # it would misread all that follows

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


class _Peer(asyncio.Protocol):
    link: asyncio.Transport

    def __init__(self, server: Server) -> None:
        self._server = server
        self._decoder = Decoder()
        self.streaming = False

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self.link = cast(asyncio.Transport, transport)
        if self._server._listener is None or len(self._server._peers) >= MAX_CLIENTS:
            self.link.abort()
            return
        self.link.get_extra_info("socket").setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, MAX_BACKLOG_BYTES)
        self._server._peers.add(self)

    def connection_lost(self, exc: Exception | None) -> None:
        self._server._peers.discard(self)

    def data_received(self, data: bytes) -> None:
        for event in self._decoder.feed(data):
            if not isinstance(event, Command) or event.idcode != self._server.config.idcode:
                continue
            if event.code in (CommandCode.START, CommandCode.STOP):
                self.streaming = event.code == CommandCode.START
            elif self._has_room() and (reply := self._server._reply(event.code)):
                self.link.write(reply)

    def send(self, frame: bytes) -> bool:
        if room := self._has_room():
            self.link.write(frame)
        return room

    def _has_room(self) -> bool:
        return not self.link.is_closing() and self.link.get_write_buffer_size() < MAX_BACKLOG_BYTES
