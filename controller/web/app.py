"""The HTTP routes. Reads are answered from the latest status and the journal, never by the daemon."""

import asyncio
import io
import zipfile
from collections.abc import Awaitable, Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal, TypeVar
from urllib.parse import quote

from fastapi import APIRouter, Depends, FastAPI, Query, Request, Response
from fastapi import Path as InPath
from fastapi.exceptions import RequestValidationError
from fastapi.responses import FileResponse, JSONResponse, PlainTextResponse
from fastapi.routing import APIRoute
from fastapi.security import HTTPBearer
from fastapi.staticfiles import StaticFiles
from prometheus_client import CollectorRegistry, generate_latest
from pydantic_core import to_json

from controller.entries.arguments import Arguments, Block, PassedOn, Restore, Shed
from controller.web import shapes
from controller.web.access import Tokens
from controller.web.guard import Guard, response_for
from controller.web.link import STALE_S, Failure, Json, Link
from controller.web.metrics import Metrics
from userfiles.errors import InputError

if TYPE_CHECKING:
    from controller.journal import Reader
    from controller.web.pair import Pair

T = TypeVar("T")

STATIC = Path(__file__).with_name("static")
LARGEST_ID = 2**63 - 1

_Id = Annotated[int, InPath(ge=0, le=LARGEST_ID)]
_Limit = Annotated[int, Query(ge=1, le=1000)]
_BEARER = Depends(HTTPBearer(auto_error=False))  # for OpenAPI; the guard is what checks


def create_app(
    link: Link, tokens: Tokens, state_dir: Path, *, loopback: bool, pair: "Pair | None" = None
) -> FastAPI:
    app = FastAPI(
        title="gridshed",
        version="1",
        docs_url=None,  # both pages load scripts from the internet
        redoc_url=None,
        responses={"4XX": {"model": shapes.Problem, "description": "Refused"}},
        generate_unique_id_function=lambda route: route.name,
    )
    reads = APIRouter(dependencies=[] if loopback else [_BEARER])
    actions = _actions(link, pair.perform if pair else link.perform)
    if pair:
        _add_pair(reads, actions, pair)
    names = {route.name for route in actions.routes if isinstance(route, APIRoute)}
    app.add_middleware(Guard, link=link, tokens=tokens, loopback=loopback, actions=names)
    _add_probes(app.router, link)
    _add_status(reads, link, tokens)
    _add_journal(reads, state_dir)
    app.include_router(reads)
    app.include_router(actions)

    @app.get("/api/whoami", dependencies=[_BEARER], summary="Try a token")
    async def whoami(request: Request) -> shapes.Caller:
        return shapes.Caller(name=request.state.name)

    @app.get("/", include_in_schema=False)
    async def page() -> FileResponse:
        return FileResponse(STATIC / "index.html")

    app.mount("/static", StaticFiles(directory=STATIC))
    _add_errors(app, link)
    return app


def _add_errors(app: FastAPI, link: Link) -> None:
    def unprocessable(request: Request, why: str) -> Response:
        if request.method == "POST":
            link.refuse(request.url.path.removeprefix("/api/"), request.state.actor, why)
        return response_for(Failure(422, why))

    @app.exception_handler(Failure)
    async def failed(_: Request, failure: Failure) -> Response:
        return response_for(failure)

    @app.exception_handler(400)  # FastAPI's word for a body that is not text, or is nested too deep
    async def unreadable(request: Request, _: Exception) -> Response:
        return unprocessable(request, "the body is not JSON")

    @app.exception_handler(RequestValidationError)
    async def invalid(request: Request, error: RequestValidationError) -> Response:
        first = error.errors()[0]
        if first["type"] == "json_invalid":
            return await unreadable(request, error)
        place = ".".join(map(str, first["loc"][1:]))[:80] or "the body"
        return unprocessable(request, f"{place}: {first['msg'].removeprefix('Value error, ')}")


def _add_probes(router: APIRouter, link: Link) -> None:
    """They need no token, so their words give away no name or measurement."""
    unwell: dict[int | str, Json] = {503: {"model": shapes.Verdict, "description": "It does not"}}

    def verdict(why: str | None, well: str) -> Response:
        return JSONResponse({"ok": not why, "detail": why or well}, 503 if why else 200)

    def stalled() -> str | None:
        return "the decision loop has stalled" if link.status()["age_s"] > STALE_S else None

    @router.get("/healthz", response_model=shapes.Verdict, responses=unwell, summary="The loop runs")
    async def healthz() -> Response:
        return verdict(stalled(), "the decision loop runs")

    @router.get("/readyz", response_model=shapes.Verdict, responses=unwell, summary="It can protect")
    async def readyz() -> Response:
        unable = None if link.status().get("protecting") else "too little evidence, or no feeder to shed"
        return verdict(stalled() or unable, "it can protect")


def _add_status(router: APIRouter, link: Link, tokens: Tokens) -> None:
    registry = CollectorRegistry()
    registry.register(Metrics(link))

    @router.get("/api/status", response_model=shapes.Status, summary="Everything, feeders included")
    async def status() -> Response:
        return _json(link.status() | {"actions_enabled": bool(tokens), "feeders": link.feeders})

    @router.get("/api/live", response_model=shapes.Live, summary="Status, and the last minute's readings")
    async def live(since: Annotated[float, Query(allow_inf_nan=False)] = 0.0) -> Response:
        return _json(link.status() | {"actions_enabled": bool(tokens), "history": link.history(since)})

    @router.get("/api/trends", response_model=shapes.Trends, summary="Ten minutes of each pilot's readings")
    async def trends(since: Annotated[float, Query(allow_inf_nan=False)] = 0.0) -> Response:
        return _json(link.trends.since(since))

    @router.get("/metrics", response_class=PlainTextResponse, summary="Prometheus metrics")
    async def metrics() -> Response:
        return Response(generate_latest(registry), media_type="text/plain; version=0.0.4")


def _add_journal(router: APIRouter, state_dir: Path) -> None:
    turns = asyncio.Semaphore(2)  # a record is large, so few are in memory at once

    async def read(question: Callable[["Reader"], T | None]) -> T:
        def ask() -> T | None:
            from controller.journal import Reader

            return question(Reader(state_dir))

        try:
            async with turns:
                answer = await asyncio.to_thread(ask)
        except InputError as error:
            raise Failure(503, str(error)) from None
        if answer is None:
            raise Failure(404, "the journal has no record of that event")
        return answer

    @router.get("/api/events", response_model=list[shapes.EventSummary], summary="Events, newest first")
    async def events(
        limit: _Limit = 50, before: Annotated[int | None, Query(ge=0, le=LARGEST_ID)] = None
    ) -> Response:
        return _json(await read(lambda reader: reader.events(limit, before)))

    @router.get("/api/events/{id}", response_model=shapes.Event, summary="An event's reasons and record")
    async def event(id: _Id) -> Response:
        return _json(await read(lambda reader: reader.event(id)))

    @router.get("/api/events/{id}/export", response_class=Response, summary="CSV, or COMTRADE in a ZIP")
    async def export(id: _Id, format: Literal["csv", "comtrade"] = "csv") -> Response:
        files = await read(lambda reader: reader.export(id, format) or None)
        name, content = next(iter(files.items()))
        if len(files) > 1:
            name, content = f"{Path(name).stem}.zip", await asyncio.to_thread(_zipped, files)
        headers = {"Content-Disposition": f'attachment; filename="{quote(name)}"'}
        return Response(content, 200, headers, "application/zip" if len(files) > 1 else "text/csv")

    @router.get("/api/journal", response_model=list[shapes.Entry], summary="Entries, oldest first")
    async def journal(after: Annotated[int, Query(ge=0, le=LARGEST_ID)] = 0, limit: _Limit = 500) -> Response:
        return _json(await read(lambda reader: reader.entries(after, limit)))


def _add_pair(reads: APIRouter, actions: APIRouter, pair: "Pair") -> None:
    """For the partner alone, so they are no part of the published interface."""

    @reads.get("/api/pair", include_in_schema=False)
    async def member(request: Request) -> shapes.Greeting:
        return pair.greeting(trusted=request.state.name is not None)

    @actions.post("/pair", name="pair", include_in_schema=False)
    async def passed_on(request: Request, body: PassedOn) -> Json:
        return await pair.take(
            body.action, body.arguments, f"{body.actor}, passed on by {request.state.actor}"
        )


def _actions(link: Link, carry_out: Callable[[str, Json, str], Awaitable[Json]]) -> APIRouter:
    router = APIRouter(prefix="/api", dependencies=[_BEARER])

    async def perform(action: str, request: Request, arguments: Arguments | None) -> Json:
        given = arguments.model_dump(exclude_none=True) if arguments else {}
        return await carry_out(action, given, request.state.actor)

    @router.post("/arm", summary="Send decisions as trips")
    async def arm(request: Request, arguments: Arguments | None = None) -> Json:
        return await perform("arm", request, arguments)

    @router.post("/disarm", summary="Decide, but send no control")
    async def disarm(request: Request, arguments: Arguments | None = None) -> Json:
        return await perform("disarm", request, arguments)

    @router.post("/reset", summary="Clear the latches")
    async def reset(request: Request, arguments: Arguments | None = None) -> Json:
        return await perform("reset", request, arguments)

    @router.post("/acknowledge", summary="Clear the alarm that load is off")
    async def acknowledge(request: Request, arguments: Arguments | None = None) -> Json:
        return await perform("acknowledge", request, arguments)

    @router.post("/block", summary="Keep a feeder from being shed, or allow it again")
    async def block(request: Request, arguments: Block) -> Json:
        return await perform("block", request, arguments)

    @router.post("/shed", summary="Shed by hand")
    async def shed(request: Request, arguments: Shed) -> Json:
        return await perform("shed", request, arguments)

    @router.post("/restore", summary="Restore one step, or one feeder, once the grid is healthy")
    async def restore(request: Request, arguments: Restore | None = None) -> Json:
        return await perform("restore", request, arguments)

    @router.post("/reload", summary="Read the settings and the model again")
    async def reload(request: Request, response: Response, arguments: Arguments | None = None) -> Json:
        """202 while the new settings wait for an event to end."""
        outcome = await link.reload(request.state.actor)
        response.status_code = 202 if outcome["reloading"] else 200
        return outcome

    return router


def _json(value: object) -> Response:
    """Not checked against its shape on the way out, which would cost ten times as much."""
    return Response(to_json(value, inf_nan_mode="null"), media_type="application/json")


def _zipped(files: dict[str, bytes]) -> bytes:
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return buffer.getvalue()
