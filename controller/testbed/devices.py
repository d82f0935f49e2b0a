"""The plant's side of the wire: virtual PMUs, outstations and relays at the addresses that a scheme names."""

from __future__ import annotations

import cmath
import math
import os
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import AsyncExitStack
from functools import partial
from typing import NamedTuple, Self
from urllib.parse import urlsplit

import pmu_io
from controller import dnp3
from controller.settings import Scheme
from controller.settings.schema import Feeder, Line, Outstation, Pilot, Source
from controller.testbed.currents import columns_of
from controller.testbed.goose_relays import GooseRelays
from controller.testbed.ports import LOOPBACK, is_loopback
from models.grid.network import Network
from models.learning.pmu_model import Reports
from pmu_io.transport import DEFAULT_TCP_PORT
from userfiles.errors import InputError

OnCommand = Callable[[Feeder, bool], object]  # true to close the breaker
_RTU_SCAN_S = 0.25  # between an outstation's readings of its analogs
_COARSEST_SHARE = 0.05  # of a feeder's MW, that one count of a DNP3 analog may stand for


class Devices:
    """Every source, outstation and GOOSE relay of a scheme. They listen inside ``async with``."""

    def __init__(
        self,
        scheme: Scheme,
        network: Network,
        on_command: OnCommand,
        allow_remote: bool,
        goose_interface: str | None,
    ) -> None:
        self._scheme, self._on_command = scheme, on_command
        if unserved := list(_unserved(scheme)):
            raise InputError("\n".join(unserved))
        self._in_service = {load.name: load.in_service for load in network.loads}
        used = {pilot.source for pilot in scheme.pilots} | {line.source for line in scheme.lines}
        used.update(f.live_mw.source for f in scheme.feeders if f.live_mw and f.live_mw.source)
        self._daemons = scheme.daemons
        sources = dict.fromkeys(source for daemon in self._daemons for source in daemon.sources)
        self._pmus = [_Stream(source, scheme, network) for source in sources if source.name in used]
        self._lines = {rtu: dnp3.line_for(rtu.url) for daemon in self._daemons for rtu in daemon.outstations}
        self._analogs_due_s = -math.inf
        self._tables: dict[Outstation, dnp3.PointTable] = {}
        hosts = {pmu.server.host for pmu in self._pmus}
        hosts.update(line.host for line in self._lines.values() if isinstance(line, dnp3.Tcp))
        if not allow_remote and (remote := sorted(host for host in hosts if not is_loopback(host))):
            raise InputError(
                f"the scheme has devices at {', '.join(remote)}; "
                "the testbed listens only on loopback unless you pass --allow-remote"
            )
        closed = {feeder.name: self._in_service[load_of(feeder)] for feeder in scheme.feeders}
        self._relays = GooseRelays(scheme, closed, on_command, goose_interface, allow_remote)

    async def __aenter__(self) -> Self:
        async with AsyncExitStack() as opened:
            opened.enter_context(self._relays)
            self._outstations = opened.enter_context(dnp3.OutstationServer(masters=len(self._daemons)))
            for outstation in self._lines:
                self._serve(outstation)
            for pmu in self._pmus:
                try:
                    await opened.enter_async_context(pmu.server)
                except OSError as error:
                    cause = os.strerror(error.errno) if error.errno and error.errno > 0 else error.strerror
                    raise InputError(f"cannot listen on {pmu.source.url}: {cause}") from error
            self._opened = opened.pop_all()
        return self

    async def __aexit__(self, *_: object) -> None:
        await self._opened.aclose()

    @property
    def linked(self) -> bool:
        """Whether every PMU has a reader, every outstation a master, and every relay a publisher."""
        read = all(pmu.server.streaming_clients for pmu in self._pmus)
        return read and self._relays.linked and all(map(self._outstations.has_master, self._lines.values()))

    def publish(self, reports: Reports, load_mw: Mapping[str, float], epoch_s: float) -> None:
        """Send reports that have columns for the scheme's pilots and lines, and what each load draws."""
        for row, time_s in enumerate(reports.time_s):
            for pmu in self._pmus:
                pmu.publish(reports, row, load_mw, epoch_s + float(time_s))
            if time_s >= self._analogs_due_s:
                self._analogs_due_s = time_s + _RTU_SCAN_S
                self._relays.show_loads(partial(_analog, load_mw=load_mw))
                for outstation, table in self._tables.items():
                    polled = _polled(self._scheme, outstation.name).items()
                    table.update(analogs={index: _analog(feeder, load_mw) for index, feeder in polled})

    def show_breaker(self, feeder: Feeder, closed: bool) -> None:
        self._relays.show_breaker(feeder, closed)
        for table in (table for rtu, table in self._tables.items() if rtu.name == feeder.outstation):
            table.update(
                _contacts([(feeder, closed)], "single"), double_bits=_contacts([(feeder, closed)], "double")
            )

    def _serve(self, outstation: Outstation) -> None:
        own = [feeder for feeder in self._scheme.feeders if feeder.outstation == outstation.name]
        feeders = {feeder.trip_index: feeder for feeder in own if feeder.trip_index is not None}
        breakers = [(feeder, self._in_service[load_of(feeder)]) for feeder in own]
        self._tables[outstation] = self._outstations.serve(
            self._lines[outstation],
            outstation.address,
            outstation.master_address,
            binaries=_contacts(breakers, "single"),
            double_bits=_contacts(breakers, "double"),
            analogs=dict.fromkeys(_polled(self._scheme, outstation.name)),
            controls=[(index, code) for index, feeder in feeders.items() for code in _codes(feeder)],
            on_operate=partial(self._operated, feeders),
        )

    def _operated(self, feeders: dict[int, Feeder], index: int, code: dnp3.ControlCode) -> None:
        self._on_command(feeders[index], code is dnp3.ControlCode.CLOSE)


def load_of(feeder: Feeder) -> str:
    return feeder.load or feeder.name


def _unserved(scheme: Scheme) -> Iterator[str]:
    for feeder in scheme.feeders:
        if not (feeder.has_status or feeder.protected):
            yield f"feeder {feeder.name}: the testbed needs an `outstation` or `goose` for its breaker"
        if (live := feeder.live_mw) is None:
            continue
        if live.scale == 0:
            yield f"feeder {feeder.name}: live_mw.scale is 0, so no value can stand for its load"
        elif (
            live.index is not None
            and feeder.outstation
            and abs(live.scale) > _COARSEST_SHARE * abs(feeder.mw) > 0
        ):
            yield f"feeder {feeder.name}: the testbed's DNP3 analogs are whole numbers; use `scale: 0.001`"
    for device in dict.fromkeys(
        each for daemon in scheme.daemons for each in daemon.sources + daemon.outstations
    ):
        if not device.url.lower().startswith("tcp://"):
            yield f"{device.name}: the testbed serves only tcp:// URLs"


def _codes(feeder: Feeder) -> tuple[dnp3.ControlCode, ...]:
    return dnp3.ControlCode[feeder.trip_code.upper()], dnp3.ControlCode.CLOSE


def _contacts(breakers: Iterable[tuple[Feeder, bool]], status_type: str) -> dict[int, bool]:
    """The inputs of one type, for feeders that are closed or not."""
    return {
        feeder.status_index: closed == (feeder.status_on_means == "closed")
        for feeder, closed in breakers
        if feeder.status_index is not None and feeder.status_type == status_type
    }


def _polled(scheme: Scheme, outstation: str) -> dict[int, Feeder]:
    """The feeders whose MW an outstation gives, by analog input."""
    own = [feeder for feeder in scheme.feeders if feeder.outstation == outstation]
    return {f.live_mw.index: f for f in own if f.live_mw and f.live_mw.index is not None}


def _analog(feeder: Feeder, load_mw: Mapping[str, float]) -> float:
    return load_mw[load_of(feeder)] / (feeder.live_mw.scale if feeder.live_mw else 1)


class _Phasor(NamedTuple):
    column: int  # of the reports
    unit: complex  # its value where that column has 1
    is_current: bool = False


class _Stream:
    """One source: a PMU block for each station, with its pilots' and lines' phasors and its feeders' MW."""

    def __init__(self, source: Source, scheme: Scheme, network: Network) -> None:
        self.source = source
        phasors = list(_phasors(source, scheme, network))
        meters = [(f, f.live_mw) for f in scheme.feeders if f.live_mw and f.live_mw.source == source.name]
        named = [station for station, _, _ in phasors] + [live.station for _, live in meters]
        only_station = next(filter(None, named), "PMU")
        self._stations: dict[str, dict[str, _Phasor]] = {}
        for station, name, phasor in phasors:  # a line's voltage may be a pilot's
            self._stations.setdefault(station or only_station, {}).setdefault(name, phasor)
        self._meters: defaultdict[str, dict[str, Feeder]] = defaultdict(dict)  # by station, then analog
        for feeder, live in meters:
            self._stations.setdefault(live.station or only_station, {})
            self._meters[live.station or only_station][live.analog or ""] = feeder
        # A station without a voltage borrows the first pilot's frequency.
        self._frequencies = {
            station: next((each.column for each in own.values() if not each.is_current), 0)
            for station, own in self._stations.items()
        }
        hz = scheme.settings.nominal_hz
        blocks = tuple(
            pmu_io.PmuConfig(
                station,
                source.idcode,
                hz,
                tuple(pmu_io.PhasorChannel(name, phasor.is_current) for name, phasor in own.items()),
                tuple(map(pmu_io.AnalogChannel, self._meters[station])),
            )
            for station, own in self._stations.items()
        )
        config, address = pmu_io.Config(source.idcode, blocks, hz), urlsplit(source.url)
        try:
            self.server = pmu_io.Server(
                config, address.hostname or LOOPBACK, address.port or DEFAULT_TCP_PORT
            )
        except ValueError as error:
            raise InputError(f"source {source.name}: {error}") from None

    def publish(self, reports: Reports, row: int, load_mw: Mapping[str, float], time_s: float) -> None:
        size, angle = reports.voltage_pu[row], reports.angle_rad[row]
        blocks = [
            pmu_io.Block(
                float(reports.frequency_hz[row, self._frequencies[station]]),
                tuple(cmath.rect(size[column], angle[column]) * unit for column, unit, _ in own.values()),
                float(reports.rocof_hz_s[row, self._frequencies[station]]),
                tuple(_analog(feeder, load_mw) for feeder in self._meters[station].values()),
            )
            for station, own in self._stations.items()
        ]
        self.server.publish(time_s, blocks)


def _phasors(source: Source, scheme: Scheme, network: Network) -> Iterator[tuple[str | None, str, _Phasor]]:
    """Each phasor of a source, after its station and its name."""
    # The network's own voltage, so that a wrong nominal_kv shows here as it would in the field.
    base_v = {bus.number: 1000 * bus.base_kv / math.sqrt(3) for bus in network.buses}
    for column, pilot in enumerate(scheme.pilots):
        if pilot.source == source.name:
            volts = base_v.get(pilot.bus or 0) or 1000 * pilot.nominal_kv / math.sqrt(3)
            yield from ((pilot.station, n, _Phasor(column, unit)) for n, unit in _balanced(pilot, volts))
    for at, line in enumerate(scheme.lines):
        if line.source == source.name:
            voltage, current = columns_of(scheme, at)
            if line.voltage:
                yield line.station, line.voltage, _Phasor(voltage, base_v[line.bus])
            for name, unit in _balanced(line, line.limit_a):
                yield line.station, name, _Phasor(current, unit, is_current=True)


def _balanced(point: Pilot | Line, size: float) -> list[tuple[str, complex]]:
    """The positive sequence, or phases A, B and C, by name."""
    names = point.phases or (point.phasor or "",)
    return [(name, cmath.rect(size, -phase * math.tau / 3)) for phase, name in enumerate(names)]
