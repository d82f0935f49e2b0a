"""An asyncio client that keeps one C37.118 stream flowing."""

from __future__ import annotations

import asyncio
import logging
import os
import random
import ssl
import time
from collections.abc import Callable
from dataclasses import dataclass
from math import inf
from operator import gt
from typing import NoReturn

from pmu_io.codec.data import DataFrame
from pmu_io.codec.decoder import Decoder
from pmu_io.codec.encoder import encode
from pmu_io.codec.frames import Command, CommandCode, Config, Discarded, Fault
from pmu_io.statistics import Meter, Statistics
from pmu_io.transport import Link, SpontaneousUdp, Transport

log = logging.getLogger(__name__)

CANNOT_CONNECT = "cannot connect"  # how that reason begins

# A device announces a change in STAT for a minute, so a shorter silence cannot have hidden one.
_CONFIG_OUTLIVES_SILENCE_S = 50.0


@dataclass(frozen=True, slots=True)
class Timeouts:
    """How long a client waits."""

    connect_s: float = 3.0
    config_s: float = 3.0
    silence_s: float = 2.0  # without data; at least three frame periods are always allowed
    first_retry_s: float = 0.1  # doubles after each failure
    longest_retry_s: float = 2.0
    unasked_config_s: float = 65.0  # spontaneous UDP: devices repeat theirs about once a minute
    repeat_s: float = 0.5  # between requests for a configuration, since a datagram may be lost


class Client:
    """Connects, sends stop, asks for the configuration, sends start, and reconnects for ever.

    The callbacks run straight from the read that brought the frame, so they must not block. One that
    raises is logged, and the stream goes on.

    - `on_config(config)` comes before the first data of each connection, and whenever the
      configuration changes. Look channels up again each time. STAT's change bit only announces a
      change as it rises. When it falls, data is withheld until the device has answered, because it
      might be scaled wrongly.
    - `on_data(frame, arrived_s)`: `arrived_s` is `clock()` at the read. `frame.late_s` says how much
      longer the frame took than the best on this link, so it shows a backlog in one read or in many.
    - `on_state(connected, reason)`: true just before data begins; false, with the cause, when the
      link fails. The same news is not repeated.

    With `prefer_cfg3`, CFG-3 is asked for first, and CFG-2 if that goes unanswered. Set
    `frequency_is_deviation` for a device whose float FREQ is hertz from nominal. Clear `stamps_utc`
    for one that keeps local or free-running time: its timestamps are then moved onto our UTC clock,
    by whole frame periods.
    """

    def __init__(
        self,
        transport: Transport,
        idcode: int,
        *,
        on_data: Callable[[DataFrame, float], object],
        on_config: Callable[[Config], object] = lambda config: None,
        on_state: Callable[[bool, str], object] = lambda connected, reason: None,
        timeouts: Timeouts = Timeouts(),
        prefer_cfg3: bool = False,
        frequency_is_deviation: bool = False,
        stamps_utc: bool = True,
        clock: Callable[[], float] = time.monotonic,
        utc_clock: Callable[[], float] = time.time,
    ) -> None:
        if not 0 <= idcode <= 0xFFFF:
            raise ValueError(f"the ID code {idcode} is not from 0 to 65535")
        self.idcode = idcode
        self.config: Config | None = None
        self._transport, self._timeouts = transport, timeouts
        self._on_data, self._on_config, self._on_state = on_data, on_config, on_state
        self._prefer_cfg3, self._frequency_is_deviation = prefer_cfg3, frequency_is_deviation
        self._clock, self._utc_clock = clock, utc_clock
        self._stamps_utc, self._shift_s = stamps_utc, 0.0
        self._meter = Meter()
        self._state = (False, "")

    @property
    def connected(self) -> bool:
        """Whether data is flowing."""
        return self._state[0]

    @property
    def statistics(self) -> Statistics:
        return self._meter.statistics

    async def run(self) -> NoReturn:
        """Keep the stream flowing until cancelled."""
        timeouts, loop = self._timeouts, asyncio.get_running_loop()
        retry_s = timeouts.first_retry_s
        session = None
        try:
            while True:
                began_s = loop.time()
                session = _Session(self, session)
                reason = await session.run()
                # A device that sends a frame and hangs up must not be hammered either.
                if self.connected and loop.time() - began_s > timeouts.longest_retry_s:
                    retry_s = timeouts.first_retry_s
                self._meter.link_lost()
                self._report(False, reason)
                await asyncio.sleep(retry_s * random.uniform(0.75, 1))
                retry_s = min(2 * retry_s, timeouts.longest_retry_s)
        finally:
            self._meter.link_lost()
            self._state = (False, "")

    def _report(self, connected: bool, reason: str) -> None:
        if (connected, reason) != self._state:
            self._state = connected, reason
            self.statistics.connections += connected
            _call(self._on_state, connected, reason)

    def _take_config(self, config: Config, *, first: bool) -> None:
        changed = self.config is not None and config != self.config
        self.statistics.config_changes += changed
        self.config = config
        if first or changed:
            _call(self._on_config, config)

    def _deliver(self, frames: list[DataFrame], arrived_s: float) -> None:
        self._report(True, "receiving data")
        times_s = [frame.time_s for frame in frames]
        rate_hz = frames[0].config.rate_hz
        lateness = self._meter.read(times_s, rate_hz, arrived_s, self._utc_clock())
        offset_s = self.statistics.clock_offset_s
        if not self._stamps_utc and abs(offset_s - self._shift_s) * rate_hz > 1:
            self._shift_s = round(offset_s * rate_hz) / rate_hz
        for frame, late_s in zip(frames, lateness, strict=True):
            time_s = frame.time_s + self._shift_s
            _call(self._on_data, DataFrame(time_s, frame.raw, frame.layout, late_s), arrived_s)


class _Session(asyncio.Protocol):
    """One connection, from the handshake to the reason why it ended."""

    def __init__(self, client: Client, previous: _Session | None) -> None:
        self._client, self._timeouts = client, client._timeouts
        self.idcode = client.idcode  # by which a shared UDP port finds it
        self._loop = asyncio.get_running_loop()
        self._decoder = Decoder(frequency_is_deviation=client._frequency_is_deviation)
        self._link: Link | None = None
        self._wake = asyncio.Event()
        self._started = False
        self._ended: str | None = None
        self._config: Config | None = None
        self._request = CommandCode.SEND_CFG3 if client._prefer_cfg3 else CommandCode.SEND_CFG2
        self._config_due_s = inf  # finite while a configuration is awaited
        self._repeat_due_s = inf
        self._mid_frame = False  # the last read completed nothing, so the answer may be on its way
        self._just_configured = False  # since the last data frame
        self._change_made = False  # since it was announced
        self._data_due_s = inf
        self._silence_s = self._timeouts.silence_s
        self._change_flags: bytes | None = None
        self._clue = ""  # the last odd thing seen, to explain a timeout
        self._heard_s = -inf  # when data was last delivered
        self._spontaneous = isinstance(client._transport, SpontaneousUdp)
        self._config_s = self._timeouts.unasked_config_s if self._spontaneous else self._timeouts.config_s
        if self._spontaneous:
            self._request = CommandCode.SEND_CFG2  # nothing is sent, so there is nothing to fall back from
            if previous is not None:
                self._resume(previous)

    def _resume(self, previous: _Session) -> None:
        """Keep the configuration over a short silence: the next may be a minute away."""
        recent = self._loop.time() - previous._heard_s < _CONFIG_OUTLIVES_SILENCE_S
        if recent and previous._config is not None and previous._config_due_s == inf:
            self._decoder, self._heard_s = previous._decoder, previous._heard_s
            self._decoder.flush()
            self._change_flags = previous._change_flags
            self._configured(previous._config)
            self._just_configured, self._change_made = False, previous._change_made

    async def run(self) -> str:
        try:
            async with asyncio.timeout(self._timeouts.connect_s):
                self._link = await self._client._transport.open(self)
        except OSError as error:
            return f"{CANNOT_CONNECT}: {_describe(error)}"
        try:
            self._send(CommandCode.STOP)
            if not (self._spontaneous and self._config):
                self._ask_for_config()
            return await self._watch()
        finally:
            self._send(CommandCode.STOP)
            self._ended = "closed"
            self._link.abort()

    async def _watch(self) -> str:
        """Sleep until a deadline. Frames only move the deadline on, so they cost no timer."""
        while self._ended is None:
            now_s = self._loop.time()
            if now_s >= self._config_due_s:
                if self._request == CommandCode.SEND_CFG2:
                    waited = f"{self._config_s:g} s"
                    return f"no configuration for ID code {self._client.idcode} in {waited}{self._clue}"
                self._request, self._config_due_s = CommandCode.SEND_CFG2, inf
                self._ask_for_config()
            elif now_s >= self._data_due_s:
                return f"no data for {self._silence_s:g} s{self._clue}"
            elif now_s >= self._repeat_due_s:
                self._repeat_due_s = now_s + self._timeouts.repeat_s
                if not self._mid_frame:
                    self._send(self._request)
                self._mid_frame = False
            self._wake.clear()
            due_s = min(self._config_due_s, self._data_due_s, self._repeat_due_s)
            timer = self._loop.call_at(due_s, self._wake.set)
            try:
                await self._wake.wait()
            finally:
                timer.cancel()
        return self._ended

    def connection_lost(self, exc: Exception | None) -> None:
        self._ended = f"connection lost: {_describe(exc)}" if exc else "the device closed the connection"
        self._wake.set()

    def data_received(self, data: bytes) -> None:
        client = self._client
        arrived_s = client._clock()
        frames: list[DataFrame] = []
        events = self._decoder.feed(data)
        self._mid_frame = not events
        for event in events:
            if isinstance(event, Discarded):
                self._discarded(event)
            elif event.idcode != client.idcode:
                self._clue = f"; the device sends ID code {event.idcode}"
            elif isinstance(event, DataFrame):
                if self._trusted(event):
                    frames.append(event)
            elif isinstance(event, Config) and event.kind != 1:
                if event != self._config:
                    self._deliver(frames, arrived_s)
                    frames = []
                self._configured(event)
        self._deliver(frames, arrived_s)

    def _deliver(self, frames: list[DataFrame], arrived_s: float) -> None:
        if frames:
            if self._config_due_s == inf:
                self._clue = ""
                self._heard_s = self._loop.time()
                self._data_due_s = self._heard_s + self._silence_s
            self._client._deliver(frames, arrived_s)

    def _trusted(self, frame: DataFrame) -> bool:
        """Whether the configuration still holds. The flag rises ahead of a change, and falls with it."""
        before, flags = self._change_flags, frame.config_change_flags()
        if before is not None and before != flags:
            if not any(map(gt, before, flags)):
                self._change_made = False
                self._send(self._request)  # some devices have changed already
            elif not (self._spontaneous and (self._just_configured or self._change_made)):
                self._clue = "; the device announced a new configuration and did not send it"
                self._ask_for_config()
            else:
                self._change_made = False  # another PMU of the stream may change next
        self._change_flags, self._just_configured = flags, False
        return self._config_due_s == inf

    def _configured(self, config: Config) -> None:
        first = self._config is None
        if self._config is not None and len(config.pmus) != len(self._config.pmus):
            self._change_flags = None
        if first or self._config_due_s < inf:
            self._clue = ""
        self._just_configured = True
        self._change_made |= not first and config != self._config
        self._config, self._config_due_s, self._repeat_due_s = config, inf, inf
        self._silence_s = max(self._timeouts.silence_s, 3 / config.rate_hz)
        # Only data moves this deadline on, so a device that sends nothing but configurations fails too.
        self._data_due_s = min(self._data_due_s, self._loop.time() + self._silence_s)
        self._wake.set()
        self._client._take_config(config, first=first)
        if not self._started and self._link is not None:
            self._started = True
            self._send(CommandCode.START)

    def _discarded(self, event: Discarded) -> None:
        statistics = self._client.statistics
        statistics.discarded_bytes += event.size
        statistics.bad_crcs += event.fault is Fault.BAD_CRC
        if event.idcode not in (None, self._client.idcode):
            self._clue = f"; the device sends ID code {event.idcode}"
        elif event.fault is not Fault.NO_CONFIG:
            self._clue = f"; last seen: {event.detail if event.fault is Fault.MALFORMED else event.fault}"
        if event.idcode == self._client.idcode and event.fault in (Fault.WRONG_SIZE, Fault.NO_CONFIG):
            self._ask_for_config()

    def _ask_for_config(self) -> None:
        if self._link is not None and self._config_due_s == inf:
            self._config_due_s = self._loop.time() + self._config_s
            if self._spontaneous:
                self._data_due_s = inf  # reopening would not hurry the configuration
                if self._client.connected:
                    self._client._report(False, "waiting for the device to send its new configuration")
            else:
                self._repeat_due_s = self._loop.time() + self._timeouts.repeat_s
            self._wake.set()
            self._send(self._request)

    def _send(self, code: CommandCode) -> None:
        if self._link is not None and self._ended is None:
            version = 2 if code == CommandCode.SEND_CFG3 else 1
            client = self._client
            self._link.write(encode(Command(client.idcode, code, b"", version, client._utc_clock())))


def _call(callback: Callable[..., object], *arguments: object) -> None:
    try:
        callback(*arguments)
    except Exception:
        log.exception("A PMU callback failed")


def _describe(error: Exception) -> str:
    if isinstance(error, ssl.SSLCertVerificationError):
        return f"its certificate is refused: {error.verify_message}"
    if isinstance(error, ssl.SSLError) and error.reason:
        return f"TLS: {error.reason.lower().replace('_', ' ')}"
    if type(error).__module__ == "builtins" and isinstance(error, OSError) and error.errno:
        return os.strerror(error.errno)
    return str(error) or "no answer"
