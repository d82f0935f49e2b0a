"""Publishes the scheme's state and its journal to an MQTT broker. It subscribes to nothing.

The journal is the queue. A cursor in the state folder moves only over entries that the broker has
acknowledged, so neither an outage nor a crash can skip one, and nothing piles up in memory.
"""

from __future__ import annotations

import asyncio
import contextlib
import hashlib
import json
import math
import socket
import time
from collections.abc import Callable, Mapping
from datetime import datetime
from pathlib import Path
from typing import Any, NoReturn

import aiomqtt

from controller.journal import Reader
from controller.settings.schema import Mqtt
from controller.web.mqtt_broker import Broker, BrokerError, broker_of
from userfiles.errors import InputError
from userfiles.text import write_file

Json = Mapping[str, Any]
GetStatus = Callable[[], Json | None]

POLL_S = 0.1
STATE_S = 5.0  # between states, while only measurements change
KEEPALIVE_S = 10  # the broker sends the will after one and a half of these
TIMEOUT_S = 5.0
FAREWELL_S = 0.5
RETRY_S = (0.25, 10.0)  # the first wait, which doubles, and the longest
STEADY_S = 10.0  # a connection that lasted this long starts the waits afresh
BATCH = 20  # messages in flight
FIRST_S = 60.0  # the history that a newly added broker gets; enough for the daemon's own start

_EVENTS = {"event_began", "decision", "trip", "replied", "confirmed", "trip_failed", "event_ended"}
_ALARMS = {"alarm", "link", "paused", "lost"}
_AT_ONCE = ("armed", "ready", "protecting", "digest", "model_digest", "alarms", "event", "latched_mw")


async def publish(
    settings: Mqtt,
    scheme_name: str,
    folder: Path,
    state_dir: Path,
    get_status: GetStatus,
    on_trouble: Callable[[str | None], object],
) -> NoReturn:
    """Run until cancelled. ``on_trouble`` is told why nothing gets through, and None once it does."""
    backlog = await asyncio.to_thread(_Backlog, state_dir)
    # The same after a restart, so that the broker ends the old session, and its will, before the new one.
    identity = hashlib.sha256(ascii((socket.gethostname(), str(state_dir))).encode()).hexdigest()
    wait_s = RETRY_S[0]
    while True:
        began_s = time.monotonic()
        try:
            # Read at each attempt, so that a renewed password or certificate needs no restart.
            broker = await asyncio.to_thread(broker_of, settings, scheme_name, folder)
            async with _client(broker, f"gridshed{identity[:15]}") as client:
                await _Session(client, broker.prefix, backlog, get_status, on_trouble).run()
        except* BrokerError as errors:
            on_trouble(f"its settings cannot be used: {errors.exceptions[0]}")
        except* (aiomqtt.MqttError, OSError) as errors:
            on_trouble(f"the broker takes no messages, so they wait in the journal: {errors.exceptions[0]}")
        if (task := asyncio.current_task()) and task.cancelling():
            raise asyncio.CancelledError  # a failure to disconnect has taken its place
        if time.monotonic() - began_s > STEADY_S:
            wait_s = RETRY_S[0]
        await asyncio.sleep(wait_s)
        wait_s = min(2 * wait_s, RETRY_S[1])


def _client(broker: Broker, identifier: str) -> aiomqtt.Client:
    client = aiomqtt.Client(
        broker.host,
        broker.port,
        username=broker.username,
        password=broker.password,
        identifier=identifier,
        tls_context=broker.tls,
        will=aiomqtt.Will(f"{broker.prefix}/status", "offline", qos=1, retain=True),
        keepalive=KEEPALIVE_S,
        timeout=TIMEOUT_S,
        socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
    )
    client.pending_calls_threshold = 2 * BATCH
    return client


class _Session:
    """One connection. No name from the settings goes into a topic below the prefix."""

    def __init__(
        self,
        client: aiomqtt.Client,
        prefix: str,
        backlog: _Backlog,
        get_status: GetStatus,
        on_trouble: Callable[[str | None], object],
    ) -> None:
        self._client, self._prefix, self._backlog = client, prefix, backlog
        self._get_status, self._on_trouble = get_status, on_trouble

    async def run(self) -> None:
        try:
            await self._send("status", "online", retain=True)
            async with asyncio.TaskGroup() as group:
                group.create_task(self._send_states())
                group.create_task(self._send_journal())
                await anext(self._client.messages)  # none comes, but this raises when the link ends
        finally:
            # An orderly disconnection cancels the will.
            with contextlib.suppress(aiomqtt.MqttError, TimeoutError):
                async with asyncio.timeout(FAREWELL_S):
                    await self._send("status", "offline", retain=True)

    async def _send_states(self) -> None:
        sent, sent_s = None, -math.inf
        while True:
            if status := self._get_status():
                news = [status.get(key) for key in _AT_ONCE]
                if news != sent or time.monotonic() - sent_s >= STATE_S:
                    state = {key: value for key, value in status.items() if key not in ("feeders", "history")}
                    await self._send("state", json.dumps(state), retain=True)
                    sent, sent_s = news, time.monotonic()
            await asyncio.sleep(POLL_S)

    async def _send_journal(self) -> None:
        trouble: str | None = "not yet connected"
        while True:
            try:
                entries, why = await asyncio.to_thread(self._backlog.waiting), None
            except InputError as error:
                entries, why = [], f"the journal cannot be read, so only the state is published: {error}"
            if why != trouble:
                self._on_trouble(trouble := why)
            if entries:
                await asyncio.gather(*(self._send(_topic(each), json.dumps(each)) for each in entries))
                await asyncio.to_thread(self._backlog.delivered, entries[-1])
            else:
                await asyncio.sleep(POLL_S)

    async def _send(self, topic: str, payload: str, *, retain: bool = False) -> None:
        await self._client.publish(f"{self._prefix}/{topic}", payload, qos=1, retain=retain)


def _topic(entry: Json) -> str:
    return "events" if entry["type"] in _EVENTS else "alarms" if entry["type"] in _ALARMS else "log"


class _Backlog:
    """The journal's entries that the broker has not acknowledged. Every method waits for the disk."""

    def __init__(self, state_dir: Path) -> None:
        self._reader, self._path = Reader(state_dir), state_dir / "mqtt.json"
        self._id, self._time = 0, ""  # of the last entry delivered
        self._since_s = 0.0  # older entries are from before there was a broker
        try:
            cursor = json.loads(self._path.read_bytes())
            if cursor["version"] == 1:
                self._id, self._time = int(cursor["id"]), str(cursor["time"])
                self._since_s = float(cursor["since_s"])
        except FileNotFoundError:
            self._since_s = time.time() - FIRST_S
            self._save()
        except (OSError, ValueError, LookupError, TypeError):
            pass  # to repeat entries is better than to skip one
        self._checked = self._id == 0

    def waiting(self) -> list[Json]:
        if not self._checked:
            # A journal that was moved away, or restored from a backup, gives out the same ids again.
            found = self._reader.entries(self._id - 1, 1)
            if not found or (found[0]["id"] == self._id and found[0]["time"] != self._time):
                self._id = 0
            self._checked = True
        while True:
            entries: list[Json] = list(self._reader.entries(self._id, BATCH))
            fresh = [e for e in entries if datetime.fromisoformat(e["time"]).timestamp() >= self._since_s]
            if fresh or not entries:
                return fresh
            self._id, self._time = entries[-1]["id"], entries[-1]["time"]

    def delivered(self, entry: Json) -> None:
        self._id, self._time, self._since_s = entry["id"], entry["time"], 0.0
        self._save()

    def _save(self) -> None:
        cursor = {"version": 1, "id": self._id, "time": self._time, "since_s": self._since_s}
        with contextlib.suppress(InputError):  # the journal reports a full disk; we would only repeat
            write_file(self._path, json.dumps(cursor))
