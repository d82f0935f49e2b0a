"""A whole scheme with its references resolved, as the core and the daemon use it. No I/O."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Generic, TypeVar
from urllib.parse import quote

from controller.settings.pair import Address, address_of, overlaid
from controller.settings.schema import (
    Feeder,
    Line,
    Member,
    Outstation,
    Pilot,
    SchemeFile,
    Source,
    Substation,
)

if TYPE_CHECKING:
    from models.decision.model import Band, Model
    from models.decision.sensitivity_table import SensitivityTable

Device = TypeVar("Device", Source, Outstation)

MEMBERS = ("a", "b")


@dataclass(frozen=True)
class Scheme:
    """``substations`` are as their files say. In the flat tuples every name is unique, and
    every reference to a source or an outstation uses those names."""

    settings: SchemeFile
    substations: tuple[Substation, ...]
    sources: tuple[Source, ...]
    pilots: tuple[Pilot, ...]
    outstations: tuple[Outstation, ...]
    feeders: tuple[Feeder, ...]
    model: Model | None = None
    folder: str = "."  # paths in the settings start here
    digest: str = ""  # SHA-256 over the scheme file, its substation files, feeder lists and sensitivities
    model_digest: str | None = None
    lines: tuple[Line, ...] = ()
    sensitivities: SensitivityTable | None = None
    remarks: tuple[str, ...] = ()  # what was passed over in reading the files
    member: str | None = None  # "a" or "b", in the scheme that one daemon of a pair runs
    partner: Address | None = None  # the other one

    @property
    def share(self) -> float:
        """The part of the model's system total that these feeders shed."""
        return self.settings.share

    @property
    def method(self) -> str:
        """The one that runs: the one that is set, if the model has it."""
        if self.model is None:
            return "stages"
        if self.model.is_adaptive and self.model.has_snapshot:
            return self.settings.method
        return "adaptive" if self.model.is_adaptive else "snapshot"

    @property
    def band(self) -> Band:
        """The criterion in force: the scheme's keys, else the model's, else the usual."""
        from models.decision.model import Band  # brings numpy, which the API process does without

        band = self.model.band if self.model else Band.usual(self.settings.nominal_hz)
        band = band.model_copy(update=self.settings.criterion.model_dump(exclude_none=True))
        if band.nadir_hz and band.nadir_hz > band.floor_hz:  # the model's, which would undo a lowered floor
            return band.model_copy(update={"nadir_hz": None})
        return band

    def shares(self) -> dict[str, float]:
        """Each substation's part. Those that state none divide the rest by their sheddable MW."""
        stated = {s.name: s.share for s in self.substations if s.share is not None}
        sheddable_mw = {s.name: s.sheddable_mw for s in self.substations if s.share is None}
        rest, total_mw = max(0.0, 1 - sum(stated.values())), sum(sheddable_mw.values())
        return stated | {name: rest * mw / total_mw if mw else 0.0 for name, mw in sheddable_mw.items()}

    @property
    def daemons(self) -> list[Scheme]:
        """What each member of a pair runs, or else this alone."""
        return [self.as_member(name) for name in MEMBERS] if self.settings.pair else [self]

    def only(self, name: str) -> Scheme:
        """What one substation's daemon runs: every pilot, and its own feeders, lines, share and addresses."""
        home, settings = next(s for s in self.substations if s.name == name), self.settings
        own = {feeder.name for feeder in home.feeders}
        feeders = tuple(feeder for feeder in self.feeders if feeder.name in own)
        used = {feeder.outstation for feeder in feeders}
        part, mqtt = quote(name, safe=""), settings.mqtt
        if mqtt and mqtt.topic:
            mqtt = mqtt.model_copy(update={"topic": f"{mqtt.topic.rstrip('/')}/{part}"})
        changes = {
            "name": f"{settings.name}-{name}"[-64:],
            "share": settings.share * self.shares()[name],
            "api": home.api or settings.api,
            "mqtt": mqtt,
        }
        return replace(
            self,
            settings=settings.model_copy(update=changes),
            substations=tuple(
                s if s is home else s.model_copy(update={"feeders": (), "lines": (), "goose": None})
                for s in self.substations
            ),
            outstations=tuple(each for each in self.outstations if each.name in used),
            feeders=feeders,
            # Daemons that each relieved the same line would shed for it several times over.
            lines=tuple(line for line in self.lines if line.name in {each.name for each in home.lines}),
        )

    def as_member(self, name: str) -> Scheme:
        """What one daemon of a pair runs: the whole scheme, by that member's own addresses."""
        settings = self.settings
        own: Member = getattr(settings.pair, name)
        mqtt = own.mqtt or settings.mqtt
        if mqtt and not (own.mqtt and own.mqtt.topic):
            shared = settings.mqtt and settings.mqtt.topic
            prefix = shared or f"gridshed/{quote(settings.name, safe='', errors='replace')}"
            mqtt = mqtt.model_copy(update={"topic": f"{prefix.rstrip('/')}/{name}"})
        changes = {
            "api": overlaid(settings.api or own.api, own.api),
            "outstation": settings.outstation and overlaid(settings.outstation, own.outstation),
            "mqtt": mqtt,
        }
        sources, outstations = {r.name: r for r in own.sources}, {r.name: r for r in own.outstations}
        return replace(
            self,
            member=name,
            substations=tuple(each.as_member(name, own.goose) for each in self.substations),
            partner=address_of(settings, "b" if name == "a" else "a"),
            settings=settings.model_copy(update=changes),
            sources=tuple(overlaid(each, sources.get(each.name)) for each in self.sources),
            outstations=tuple(overlaid(each, outstations.get(each.name)) for each in self.outstations),
        )

    @classmethod
    def of(
        cls, settings: SchemeFile, substations: Sequence[Substation], model: Model | None = None
    ) -> Scheme:
        """Join substations whose references are sound; ``load_scheme`` is what checks that."""
        sources = _Devices([(s.name, d) for s in substations for d in s.sources], lambda d: (d.url, d.idcode))
        outstations = _Devices(
            [(s.name, d) for s in substations for d in s.outstations], lambda d: (d.url, d.address)
        )
        pilots = tuple(
            pilot.model_copy(update={"source": sources.resolve(s.name, pilot.source)})
            for s in substations
            for pilot in s.pilots
        )
        lines = tuple(
            line.model_copy(update={"source": sources.resolve(s.name, line.source)})
            for s in substations
            for line in s.lines
        )

        def resolved(home: str, feeder: Feeder) -> Feeder:
            if (live := feeder.live_mw) and live.source:
                live = live.model_copy(update={"source": sources.resolve(home, live.source)})
            outstation = feeder.outstation and outstations.resolve(home, feeder.outstation)
            return feeder.model_copy(update={"outstation": outstation, "live_mw": live})

        feeders = tuple(resolved(s.name, feeder) for s in substations for feeder in s.feeders)
        return cls(
            settings, tuple(substations), sources.all, pilots, outstations.all, feeders, model, lines=lines
        )


class _Devices(Generic[Device]):
    """One entry for each real device, however many files list it: many take only one connection.

    A name that several devices share becomes ``substation/name``.
    """

    def __init__(self, listed: list[tuple[str, Device]], identity: Callable[[Device], Hashable]) -> None:
        first = {identity(device): (home, device) for home, device in reversed(listed)}
        uses = Counter(device.name for _, device in first.values())
        unique: dict[Hashable, Device] = {}
        for key in dict.fromkeys(identity(device) for _, device in listed):
            home, device = first[key]
            name = device.name
            while uses[name] > (name == device.name):
                name = f"{home}/{name}"
            uses[name] += name != device.name
            unique[key] = device.model_copy(update={"name": name})
        self.all: tuple[Device, ...] = tuple(unique.values())
        self._own = {(home, device.name): unique[identity(device)].name for home, device in listed}
        self._anywhere = {name: flat for (_, name), flat in self._own.items()}

    def resolve(self, home: str, name: str) -> str:
        return self._own.get((home, name)) or self._anywhere[name]
