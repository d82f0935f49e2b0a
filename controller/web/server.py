"""Runs the app on uvicorn, and keeps trying while it cannot listen."""

from __future__ import annotations

import asyncio
import contextlib
import os
import socket
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import uvicorn

from controller.settings.links import is_loopback
from controller.settings.schema import Api
from controller.web import access
from controller.web.app import create_app
from controller.web.link import Link
from userfiles.errors import InputError

if TYPE_CHECKING:
    from controller.web.pair import Pair

RETRY_S = 1.0
MOST_CONNECTIONS = 500


class _Server(uvicorn.Server):
    @contextlib.contextmanager
    def capture_signals(self) -> Iterator[None]:
        yield  # a signal ends the whole API process, which the daemon notices


async def serve(api: Api, folder: Path, state_dir: Path, link: Link, pair: Pair | None = None) -> None:
    """Until cancelled."""
    tokens, (host, port) = access.Tokens(api, folder), access.endpoint(api)
    loopback = is_loopback(host)
    while True:
        link.trouble("api", "tokens", tokens.refresh())
        try:
            if not loopback and not tokens:
                raise InputError(access.NEEDS_TOKEN)
            cert, key = access.tls_files(api, folder) or (None, None)
            family = socket.AF_INET6 if ":" in host else socket.AF_INET
            listener = socket.create_server((host, port), family=family)
            break
        except InputError as error:
            link.trouble("api", "listen", str(error))
        except OSError as error:
            cause = os.strerror(error.errno) if error.errno and error.errno > 0 else str(error)
            link.trouble("api", "listen", f"cannot listen on {api.listen}: {cause}")
        await asyncio.sleep(RETRY_S)

    # Connections inherit it. Without it each reply's body waits 40 ms for the client's ACK.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    config = uvicorn.Config(
        create_app(link, tokens, state_dir, loopback=loopback, pair=pair),
        ssl_certfile=cert,
        ssl_keyfile=key,
        ssl_ciphers="ECDHE+AESGCM:ECDHE+CHACHA20",
        http="h11",
        ws="none",
        lifespan="off",
        log_config=None,
        log_level="error",
        access_log=False,
        server_header=False,
        proxy_headers=False,  # or a client could choose the address that is journalled
        limit_concurrency=MOST_CONNECTIONS,
    )
    config.load()
    server = _Server(config)
    serving = asyncio.create_task(server.serve([listener]))
    link.trouble("api", "listen", None)
    address = f"[{host}]" if ":" in host else host
    link.send("serving", url=f"{'https' if cert else 'http'}://{address}:{listener.getsockname()[1]}")
    try:
        while not serving.done():
            await asyncio.wait([serving], timeout=RETRY_S)
            link.trouble("api", "tokens", tokens.refresh())
    finally:
        server.should_exit = True  # replies under way are finished
        await serving
