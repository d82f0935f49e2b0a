"""What every request passes before a route sees it, so that no route can forget a rule."""

from __future__ import annotations

import asyncio
import re

from starlette.datastructures import MutableHeaders
from starlette.requests import ClientDisconnect, Request
from starlette.responses import JSONResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from controller.settings.links import is_loopback
from controller.web.access import VARIABLE, Tokens
from controller.web.link import Failure, Link

MAX_BODY_BYTES = 128_000  # enough to name 1,000 feeders
BODY_S = 10.0

HEADERS = {
    "Content-Security-Policy": (
        "default-src 'self'; img-src 'self' data: blob:; object-src 'none'; base-uri 'none'; "
        "form-action 'none'; frame-ancestors 'none'"
    ),
    "Cache-Control": "no-store",
    "Cross-Origin-Opener-Policy": "same-origin",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "X-Frame-Options": "DENY",
}

_NO_DATA = re.compile(r"/|/healthz|/readyz|/static/.*")
_HOST = re.compile(r"(?:\[([0-9a-f:.]+)\]|([^:]+))(?::\d+)?")


class Guard:
    def __init__(self, app: ASGIApp, link: Link, tokens: Tokens, loopback: bool, actions: set[str]) -> None:
        self._app, self._link, self._tokens = app, link, tokens
        self._loopback, self._actions = loopback, actions

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(HEADERS)
            await send(message)

        request, path = Request(scope, receive), scope["path"]
        scheme, _, token = request.headers.get("authorization", "").partition(" ")
        name = self._tokens.name_of(token.strip()) if scheme.lower() == "bearer" else None
        request.state.name = name
        request.state.actor = f"{name or 'unknown'} at {request.client.host if request.client else 'unknown'}"
        acts = request.method not in ("GET", "HEAD")
        try:
            self._check_site(request)
            if acts or path == "/api/whoami" or not (self._loopback or _NO_DATA.fullmatch(path)):
                self._check_token(name)
            if acts:
                receive = await _buffered(request)
                # Actions take only JSON, and `curl -d` calls it a form.
                MutableHeaders(scope=scope)["content-type"] = "application/json"
        except Failure as failure:
            if request.method == "POST" and (action := path.removeprefix("/api/")) in self._actions:
                self._link.refuse(action, request.state.actor, str(failure))
            await response_for(failure)(scope, receive, send_with_headers)
        else:
            await self._app(scope, receive, send_with_headers)

    def _check_site(self, request: Request) -> None:
        host, origin = request.headers.get("host", "").lower(), request.headers.get("origin")
        # Another site can point its own name at 127.0.0.1, and so read as if it were this one.
        if self._loopback and not ((found := _HOST.fullmatch(host)) and is_loopback(found[1] or found[2])):
            raise Failure(403, "the Host header must name localhost or a loopback address")
        if origin is not None and origin.lower() not in (f"http://{host}", f"https://{host}"):
            raise Failure(403, "requests from another site's page are refused")

    def _check_token(self, name: str | None) -> None:
        if not self._tokens:
            raise Failure(403, f"no token is configured: set api.token_file or ${VARIABLE}")
        if name is None:
            raise Failure(401, "the token is wrong or missing: send Authorization: Bearer TOKEN")


def response_for(failure: Failure) -> JSONResponse:
    headers = {"WWW-Authenticate": "Bearer"} if failure.status == 401 else None
    detail = str(failure).encode(errors="backslashreplace").decode()
    return JSONResponse({"detail": detail}, failure.status, headers)


async def _buffered(request: Request) -> Receive:
    """Read the body within its limits, and return a way to receive it again."""
    body, too_large = bytearray(), Failure(413, f"the body is larger than {MAX_BODY_BYTES} bytes")
    if int(request.headers.get("content-length", 0)) > MAX_BODY_BYTES:
        raise too_large
    try:
        async with asyncio.timeout(BODY_S):
            async for chunk in request.stream():
                body += chunk
                if len(body) > MAX_BODY_BYTES:
                    raise too_large
    except (TimeoutError, ClientDisconnect):
        raise Failure(408, "the body did not arrive") from None
    pending = [{"type": "http.request", "body": bytes(body)}]

    async def receive() -> Message:
        return pending.pop() if pending else await request.receive()

    return receive
