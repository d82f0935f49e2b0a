"""Starting points for a region's criterion and stages. None is a statement of compliance."""

from __future__ import annotations

import re
from dataclasses import dataclass

from controller.settings.schema import Criterion, Stage
from userfiles.errors import InputError
from userfiles.yaml_model import suggestion


@dataclass(frozen=True, kw_only=True)
class Region:
    title: str
    names: tuple[str, ...]  # the first is the one to show
    nominal_hz: int
    ordinary_range_hz: float
    floor_hz: float
    nadir_hz: float
    settle_s: float = 30
    steps: tuple[tuple[float, float], ...]  # Hz, and percent of load
    delay_s: float = 0.2
    source: str  # and which figures are not from it

    @property
    def criterion(self) -> Criterion:
        """The ceiling is the top of the ordinary range."""
        ceiling_hz = round(self.nominal_hz + self.ordinary_range_hz, 3)
        return Criterion(
            floor_hz=self.floor_hz, nadir_hz=self.nadir_hz, settle_s=self.settle_s, ceiling_hz=ceiling_hz
        )

    @property
    def stages(self) -> list[Stage]:
        return [Stage(below_hz=hz, delay_s=self.delay_s, shed_percent=percent) for hz, percent in self.steps]


_EU = (
    "The floor, lowest frequency and ordinary range are from Regulation (EU) 2017/1485, Annex III. The first "
    "stage and the total are from Regulation (EU) 2017/2196, Annex. The steps between, their delay and the "
    "deadline are gridshed's choice."
)

ECUADOR = Region(
    title="Ecuador",
    names=("ecuador",),
    nominal_hz=60,
    ordinary_range_hz=0.15,
    floor_hz=59.5,
    nadir_hz=59.4,
    settle_s=20,
    steps=((59.4, 6), (59.2, 7), (59.1, 9), (59.0, 9), (58.8, 9), (58.6, 5), (58.4, 5)),
    source="The stages are from Escobar Lomas (Escuela Politecnica Nacional, 2021), table 2.2, which cites "
    "CONELEC 006/00. The floor, its deadline and the ordinary range are not confirmed by an official text. "
    "The lowest frequency is the first stage's.",
)
REGIONS = (
    ECUADOR,
    Region(
        title="ERCOT",
        names=("ercot", "texas"),
        nominal_hz=60,
        ordinary_range_hz=0.05,
        floor_hz=59.5,
        nadir_hz=59.3,
        steps=((59.3, 5), (59.1, 5), (58.9, 5), (58.7, 5), (58.5, 5)),
        delay_s=0.1,
        source="The stages are from ERCOT's NOGRR247, without its optional slow stages at 59.5 Hz. The floor "
        "is their pickup, and the lowest frequency is the first stage's. The deadline and the ordinary range "
        "are gridshed's choice.",
    ),
    Region(
        title="Continental Europe",
        names=("continental-europe", "continental", "europe", "ce"),
        nominal_hz=50,
        ordinary_range_hz=0.05,
        floor_hz=49.8,
        nadir_hz=49.2,
        steps=((49.0, 5), (48.8, 8), (48.6, 8), (48.4, 8), (48.2, 8), (48.0, 8)),
        source=_EU,
    ),
    Region(
        title="the Nordic area",
        names=("nordic", "nordics", "nordic-area"),
        nominal_hz=50,
        ordinary_range_hz=0.1,
        floor_hz=49.5,
        nadir_hz=49.0,
        steps=((48.8, 5), (48.6, 5), (48.4, 5), (48.2, 7.5), (48.0, 7.5)),
        source=_EU,
    ),
    Region(
        title="Britain",
        names=("britain", "gb", "great-britain", "uk", "united-kingdom"),
        nominal_hz=50,
        ordinary_range_hz=0.2,
        floor_hz=49.5,
        nadir_hz=49.2,
        steps=((48.8, 5), (48.65, 9), (48.5, 9), (48.35, 9), (48.2, 9), (48.0, 9)),
        source=_EU,
    ),
    Region(
        title="Ireland",
        names=("ireland", "ie"),
        nominal_hz=50,
        ordinary_range_hz=0.2,
        floor_hz=49.5,
        nadir_hz=49.0,
        steps=((48.85, 6), (48.8, 9), (48.75, 9), (48.7, 9), (48.65, 9), (48.6, 9), (48.5, 9)),
        source=_EU,
    ),
)


def region_named(typed: str) -> Region:
    named = {name: region for region in REGIONS for name in region.names}
    if region := {_letters(name): region for name, region in named.items()}.get(_letters(typed)):
        return region
    known = ", ".join(region.names[0] for region in REGIONS)
    raise InputError(f"--rules must be one of {known}, not {typed[:60]!r}{suggestion(typed, named)}")


def _letters(name: str) -> str:
    return re.sub(r"^\s*the\b|[\W_]", "", name.lower())
