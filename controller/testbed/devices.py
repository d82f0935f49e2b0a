"""The plant's side of the wire: virtual PMUs and outstations at the addresses that a scheme names."""

from __future__ import annotations

import cmath
import math
import os
from collections.abc import Callable, Sequence
from contextlib import AsyncExitStack
from functools import partial
from typing import Self

import pmu_io
from controller import dnp3
from controller.settings import Scheme
from controller.settings.schema import Feeder, Outstation, Pilot, Source
from controller.testbed.ports import is_loopback
from models.grid.network import Network
from models.learning.pmu_model import Reports
from userfiles.errors import InputError

OnCommand = Callable[[Feeder, bool], object]  # true to close the breaker
_CODES = (dnp3.ControlCode.TRIP, dnp3.ControlCode.CLOSE)


class Devices:
    """Every source and outstation of a scheme. They listen inside ``async with``."""

    def __init__(self, scheme: Scheme, network: Network, on_command: OnCommand, allow_remote: bool) -> None:
        self._scheme, self._on_command = scheme, on_command
        self._in_service = {load.name: load.in_service for load in network.loads}
        used = {pilot.source for pilot in scheme.pilots}
        self._pmus = [_Stream(source, scheme, network) for source in scheme.sources if source.name in used]
        self._lines = {outstation: dnp3.Tcp.from_url(outstation.url) for outstation in scheme.outstations}
        self._tables: dict[str, dnp3.PointTable] = {}
        hosts = {pmu.server.host for pmu in self._pmus} | {line.host for line in self._lines.values()}
        if not allow_remote and (remote := sorted(host for host in hosts if not is_loopback(host))):
            raise InputError(
                f"the scheme has devices at {', '.join(remote)}; "
                "the testbed listens only on loopback unless you pass --allow-remote"
            )

    async def __aenter__(self) -> Self:
        async with AsyncExitStack() as opened:
            self._outstations = opened.enter_context(dnp3.OutstationServer())
            for outstation in self._lines:
                self._serve(outstation)
            for pmu in self._pmus:
                try:
                    await opened.enter_async_context(pmu.server)
                except OSError as error:
                    cause = os.strerror(error.errno) if (error.errno or 0) > 0 else error.strerror
                    raise InputError(f"cannot listen on {pmu.source.url}: {cause}") from error
            self._opened = opened.pop_all()
        return self

    async def __aexit__(self, *_: object) -> None:
        await self._opened.aclose()

    @property
    def linked(self) -> bool:
        """Whether every PMU has a reader and every outstation a master."""
        read = all(pmu.server.streaming_clients for pmu in self._pmus)
        return read and all(map(self._outstations.has_master, self._lines.values()))

    def publish(self, reports: Reports, epoch_s: float) -> None:
        """Send reports that have a column for each of the scheme's pilots."""
        for row, time_s in enumerate(reports.time_s):
            for pmu in self._pmus:
                pmu.publish(reports, row, epoch_s + float(time_s))

    def show_breaker(self, feeder: Feeder, closed: bool) -> None:
        self._tables[feeder.outstation].update({feeder.status_index: _contact(feeder, closed)})

    def _serve(self, outstation: Outstation) -> None:
        feeders = {f.trip_index: f for f in self._scheme.feeders if f.outstation == outstation.name}
        self._tables[outstation.name] = self._outstations.serve(
            self._lines[outstation],
            outstation.address,
            outstation.master_address,
            binaries={f.status_index: _contact(f, self._in_service[load_of(f)]) for f in feeders.values()},
            controls=[(index, code) for index in feeders for code in _CODES],
            on_operate=partial(self._operated, feeders),
        )

    def _operated(self, feeders: dict[int, Feeder], index: int, code: dnp3.ControlCode) -> None:
        self._on_command(feeders[index], code is dnp3.ControlCode.CLOSE)


def load_of(feeder: Feeder) -> str:
    return feeder.load or feeder.name


def _contact(feeder: Feeder, closed: bool) -> bool:
    return closed == (feeder.status_on_means == "closed")


class _Stream:
    """One source: a PMU block for each station of its pilots, and a phasor for each pilot."""

    def __init__(self, source: Source, scheme: Scheme, network: Network) -> None:
        self.source = source
        own = {column: pilot for column, pilot in enumerate(scheme.pilots) if pilot.source == source.name}
        only_station = next((pilot.station for pilot in own.values() if pilot.station), "PMU")
        self._stations: dict[str, list[int]] = {}
        for column, pilot in own.items():
            self._stations.setdefault(pilot.station or only_station, []).append(column)
        # The network's own voltage, so that a wrong nominal_kv shows here as it would in the field.
        base_kv = {bus.number: bus.base_kv for bus in network.buses}
        self._base_v = {
            column: 1000 * (base_kv.get(pilot.bus or 0) or pilot.nominal_kv) / math.sqrt(3)
            for column, pilot in own.items()
        }
        hz = scheme.settings.nominal_hz
        blocks = tuple(
            pmu_io.PmuConfig(station, source.idcode, hz, _channels([own[column] for column in columns]))
            for station, columns in self._stations.items()
        )
        address = pmu_io.transport_for(source.url)
        if not isinstance(address, pmu_io.Tcp):
            raise InputError(f"source {source.name}: the testbed serves only tcp:// sources")
        try:
            self.server = pmu_io.Server(pmu_io.Config(source.idcode, blocks, hz), address.host, address.port)
        except ValueError as error:
            raise InputError(f"source {source.name}: {error}") from None

    def publish(self, reports: Reports, row: int, time_s: float) -> None:
        size, angle = reports.voltage_pu[row], reports.angle_rad[row]
        blocks = [
            pmu_io.Block(
                float(reports.frequency_hz[row, columns[0]]),
                tuple(cmath.rect(size[column] * self._base_v[column], angle[column]) for column in columns),
                float(reports.rocof_hz_s[row, columns[0]]),
            )
            for columns in self._stations.values()
        ]
        self.server.publish(time_s, blocks)


def _channels(pilots: Sequence[Pilot]) -> tuple[pmu_io.PhasorChannel, ...]:
    return tuple(pmu_io.PhasorChannel(pilot.phasor) for pilot in pilots)
