"""TLS for outstations.

The library's own TLS server ignores the verify callback, so it lets in any certificate of the authority.
Python's `ssl` ends the connection here instead. The octets reach the library through a pseudo-terminal,
which, unlike a loopback port, other users of the machine cannot open.
"""

from __future__ import annotations

import asyncio
import contextlib
import logging
import os
import socket
import ssl
import termios
import tty
from collections.abc import Callable

from controller.dnp3 import certificates
from controller.dnp3.lines import Serial, Tcp, Tls

_log = logging.getLogger(__name__)
_HANDSHAKE_S = 10.0
_CHUNK = 4096
_MAX_BACKLOG = 1 << 20  # a master that leaves this many octets unread is dropped


class TlsListener:
    """Serves one master at a time. Only one with the right name displaces the one before."""

    def __init__(
        self, line: Tcp, tls: Tls, listening: socket.socket, on_master: Callable[[bool], object]
    ) -> None:
        self._line, self._peer_name, self._on_master = line, tls.peer_name, on_master
        self._socket, self._loop = listening, asyncio.get_running_loop()
        self._master: asyncio.StreamWriter | None = None
        self._refused: bytes | None = None
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        context.verify_mode = ssl.CERT_REQUIRED
        context.load_verify_locations(tls.ca)
        context.load_cert_chain(tls.cert, tls.key)
        self._near, self._far = os.openpty()
        os.fchmod(self._far, 0o600)
        tty.setraw(self._far)
        os.set_blocking(self._near, False)
        self.inner_line = Serial(os.ttyname(self._far))
        self._loop.add_reader(self._near, self._send)
        self._closed = False
        self._listening = self._loop.create_task(self._listen(context))
        self._receiving: asyncio.Task[None] | None = None

    def close(self) -> None:
        self._closed = True
        self._listening.cancel()
        self._drop()
        self._loop.remove_reader(self._near)
        os.close(self._near)
        os.close(self._far)

    async def _listen(self, context: ssl.SSLContext) -> None:
        server = await asyncio.start_server(
            self._accept, sock=self._socket, ssl=context, ssl_handshake_timeout=_HANDSHAKE_S
        )
        await server.serve_forever()

    def _accept(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        der = writer.get_extra_info("ssl_object").getpeercert(binary_form=True)
        if self._closed:  # during the handshake
            writer.transport.abort()
        elif not certificates.carries_name(der, self._peer_name):
            if der != self._refused:
                _log.warning(
                    "%s: refused a master whose certificate is not for %r", self._line, self._peer_name
                )
            self._refused = der
            writer.transport.abort()
        else:
            self._drop()
            termios.tcflush(self._far, termios.TCIOFLUSH)
            self._master = writer
            self._on_master(True)
            self._receiving = self._loop.create_task(self._receive(reader, writer))

    async def _receive(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        with contextlib.suppress(OSError):  # a reset, or a flood that fills the terminal
            while (data := await reader.read(_CHUNK)) and self._master is writer:
                if os.write(self._near, data) < len(data):
                    break
        if self._master is writer:
            self._drop()

    def _send(self) -> None:
        with contextlib.suppress(BlockingIOError):
            data = os.read(self._near, _CHUNK)
            if self._master:
                self._master.write(data)
                if self._master.transport.get_write_buffer_size() > _MAX_BACKLOG:
                    self._drop()

    def _drop(self) -> None:
        if self._master:
            self._master.transport.abort()
            self._master = None
            self._on_master(False)
