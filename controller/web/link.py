"""The API process's end of the link to the daemon: the latest status, and the way to ask for an action."""

from __future__ import annotations

import asyncio
import contextlib
import itertools
import json
import math
import time
from array import array
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from controller.web.trends import Trends

Json = dict[str, Any]

STALE_S = 2.0
HISTORY_S = 60.0
MOST_VOLTAGES = 20_000  # in one reply
ANSWER_S = 5.0  # the daemon drops an action that is older
RELOAD_S = 30.0
MOST_WAITING = 32
BEAT_S = 1.0
REFUSALS_A_MINUTE = 20  # journalled one by one; the rest are counted


class Failure(Exception):
    """A request that cannot be met, with its HTTP status."""

    def __init__(self, status: int, why: str) -> None:
        super().__init__(why)
        self.status = status


@dataclass(frozen=True, slots=True)
class _Point:
    """Packed, with the names shared: as JSON, a minute of 500 pilots takes 15 MB."""

    at_s: float
    time_s: float
    frequency_hz: float | None
    rocof_hz_s: float | None
    pilots: tuple[str, ...]
    voltages_pu: Sequence[float]

    def as_json(self) -> Json:
        voltages = (None if math.isnan(pu) else pu for pu in self.voltages_pu)
        return {
            "time_s": self.time_s,
            "frequency_hz": self.frequency_hz,
            "rocof_hz_s": self.rocof_hz_s,
            "voltage_pu": dict(zip(self.pilots, voltages, strict=True)),
        }


class Link:
    def __init__(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        self._reader, self._writer = reader, writer
        self._status: Json = {}
        self._at_s = 0.0  # on the monotonic clock, which both processes share
        self._history: deque[_Point] = deque()
        self._ids = itertools.count()
        self._waiting: dict[int, asyncio.Future[Json]] = {}
        self._troubles: dict[tuple[str, str], str | None] = {}
        self._refusals = 0  # this minute
        self.refused = 0  # ever
        self.feeders: list[Json] = []
        self.trends = Trends()
        self.informed = asyncio.Event()  # set by each fresh status
        self.amend: Callable[[Json], Json] = lambda status: status  # a pair adds what it knows of the partner

    async def run(self) -> None:
        """Until the daemon ends."""
        jobs = [asyncio.create_task(job) for job in (self._beat(), self._count_refusals())]
        try:
            with contextlib.suppress(ConnectionError):
                while (line := await self._reader.readline()).endswith(b"\n"):
                    self._take(json.loads(line))
        finally:
            for job in jobs:
                job.cancel()

    def status(self) -> Json:
        """The latest, without feeders, and its ``age_s``."""
        return self.amend(self._status | {"age_s": round(time.monotonic() - self._at_s, 3)})

    def history(self, since_s: float) -> list[Json]:
        """The points after that time; with many pilots, only every so many, back from the newest."""
        if since_s > time.time() + 1:  # the clock was set back: start again
            since_s = 0.0
        points = [point for point in reversed(self._history) if point.time_s > since_s]
        every = math.ceil(sum(len(point.pilots) for point in points) / MOST_VOLTAGES) or 1
        return [point.as_json() for point in reversed(points[::every])]

    async def perform(self, action: str, arguments: Json, actor: str) -> Json:
        if len(self._waiting) >= MOST_WAITING:
            raise Failure(429, f"{MOST_WAITING} actions are already waiting")
        if self._backed_up or self.status()["age_s"] > STALE_S:
            raise Failure(503, "the daemon is not answering, so nothing was done")
        number, by_s = next(self._ids), time.monotonic() + ANSWER_S
        self._waiting[number] = answer = asyncio.get_running_loop().create_future()
        self.send("perform", id=number, action=action, arguments=arguments, actor=actor, by_s=by_s)
        try:
            reply = await asyncio.wait_for(answer, ANSWER_S + 1)
        except TimeoutError:
            raise Failure(504, "the daemon did not answer; the journal shows whether it acted") from None
        finally:
            del self._waiting[number]
        if "refused" in reply:
            raise Failure(409, reply["refused"])
        return dict(reply["result"])

    async def reload(self, actor: str) -> Json:
        """Wait for the outcome, unless the daemon puts it off until an event is over."""
        put_off, old_alarm = self._status["reloading"], self._reload_alarm()
        await self.perform("reload", {}, actor)
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(0 if put_off and old_alarm else RELOAD_S):
                while self._status["reloading"] and self._reload_alarm() == old_alarm:
                    self.informed.clear()
                    await self.informed.wait()
        if not self._status["reloading"] and (alarm := self._reload_alarm()):
            raise Failure(409, alarm["why"])
        return {key: self._status[key] for key in ("reloading", "digest", "model_digest")}

    def refuse(self, action: str, actor: str, why: str) -> None:
        """Journal an action that was turned away here."""
        self.refused += 1
        self._refusals += 1
        if self._refusals <= REFUSALS_A_MINUTE:
            self.send("refused", action=action, actor=actor, why=why)

    def trouble(self, kind: str, subject: str, why: str | None) -> None:
        """Raise an alarm in the daemon, or clear it with None."""
        if self._troubles.get((kind, subject)) != why:
            self._troubles[kind, subject] = why
            self.send("trouble", kind=kind, subject=subject, why=why)

    def send(self, message_type: str, **fields: object) -> None:
        if not self._writer.is_closing():
            self._writer.write(json.dumps({"type": message_type, **fields}).encode() + b"\n")

    @property
    def _backed_up(self) -> bool:
        return self._writer.transport.get_write_buffer_size() > 1 << 20

    def _reload_alarm(self) -> Json | None:
        return next((alarm for alarm in self._status["alarms"] if alarm["kind"] == "reload"), None)

    def _take(self, message: Json) -> None:
        match message:
            case {"type": "feeders", "start": start, "total": total, "rows": rows}:
                self.feeders[start : start + len(rows)] = rows
                del self.feeders[total:]
            case {"type": "status", "at_s": at_s, "status": status}:
                self._status, self._at_s = status, at_s
                self._remember()
                self.trends.add(status, at_s)
                if time.monotonic() - at_s < STALE_S / 2:  # the first may have waited for our imports
                    self.informed.set()
            case {"type": "reply", "id": number}:
                if (answer := self._waiting.get(number)) and not answer.done():
                    answer.set_result(message)

    def _remember(self) -> None:
        status, history = self._status, self._history
        names = tuple(pilot["name"] for pilot in status["pilots"])
        if history and history[-1].pilots == names:
            names = history[-1].pilots
        voltages = array("d", [math.nan if (pu := p["voltage_pu"]) is None else pu for p in status["pilots"]])
        time_s = round(time.time() - time.monotonic() + self._at_s, 3)
        history.append(
            _Point(self._at_s, time_s, status["frequency_hz"], status["rocof_hz_s"], names, voltages)
        )
        while history[0].at_s < self._at_s - HISTORY_S:
            history.popleft()

    async def _beat(self) -> None:
        while True:
            if not self._backed_up:
                self.send("beat")
            await asyncio.sleep(BEAT_S)

    async def _count_refusals(self) -> None:
        while True:
            await asyncio.sleep(60)
            if (more := self._refusals - REFUSALS_A_MINUTE) > 0:
                why = f"{more} more requests were refused in the last minute"
                self.send("refused", action="requests", actor="the API's clients", why=why)
            self._refusals = 0
