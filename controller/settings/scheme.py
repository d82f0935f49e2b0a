"""A whole scheme with its references resolved, as the core and the daemon use it. No I/O."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Generic, TypeVar

from controller.settings.schema import Feeder, Outstation, Pilot, SchemeFile, Source, Substation

if TYPE_CHECKING:
    from models.learning.model import Model

Device = TypeVar("Device", Source, Outstation)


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
    digest: str = ""  # SHA-256 over the scheme file and its substation files
    model_digest: str | None = None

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

        def resolved(home: str, feeder: Feeder) -> Feeder:
            if (live := feeder.live_mw) and live.source:
                live = live.model_copy(update={"source": sources.resolve(home, live.source)})
            outstation = feeder.outstation and outstations.resolve(home, feeder.outstation)
            return feeder.model_copy(update={"outstation": outstation, "live_mw": live})

        feeders = tuple(resolved(s.name, feeder) for s in substations for feeder in s.feeders)
        return cls(settings, tuple(substations), sources.all, pilots, outstations.all, feeders, model)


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
