"""The kinds of loss. One that the network cannot have gives None, or a loss of nothing."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from models.grid.dynamics.events import StepLoad
from models.grid.network import Generator
from models.learning.scenarios import Mix, draw_outage, is_equivalent, losable_units
from models.learning.world.day import swing
from models.learning.world.draws import Draw, Happening
from models.learning.world.script import Script, at

_SLACK_UNITS = 5
_RUN_BACK_STEPS = 40


def _some_units(draw: Draw) -> list[Generator]:
    return draw.units_within(
        draw.largest_mw, int(draw.rng.integers(draw.sizes.fewest_units, draw.sizes.most_units + 1))
    )


def _a_plant(draw: Draw) -> Generator | None:
    """The larger the likelier, since small ones are many and harmless."""
    plants = [
        p
        for p in losable_units(draw.network)
        if p.p_mw <= draw.largest_mw and not is_equivalent(p, draw.network)
    ]
    weights = np.array([plant.p_mw / plant.units for plant in plants])
    return plants[draw.rng.choice(len(plants), p=weights / weights.sum())] if plants else None


def units(draw: Draw) -> Happening:
    return draw.lose(_some_units(draw))


def whole_plant(draw: Draw) -> Happening | None:
    if (plant := _a_plant(draw)) is None:
        return None
    return draw.lose([plant] * plant.units)._replace(description=f"the plant at {plant.bus}")


def slack_units(draw: Draw) -> Happening | None:
    network = draw.network
    slack = max(
        (g for g in network.generators if g.bus == network.slack_bus), key=lambda g: g.p_mw * g.in_service
    )
    split = replace(slack, units=max(slack.units, _SLACK_UNITS))
    if split.p_mw <= 0 or (most := min(split.units, int(draw.largest_mw / split.p_mw * split.units))) < 1:
        return None
    plants = tuple(split if plant is slack else plant for plant in network.generators)
    draw.day = replace(draw.day, case=replace(draw.day.case, network=replace(network, generators=plants)))
    return draw.lose([split] * int(draw.rng.integers(1, most + 1)))


def infeed(draw: Draw) -> Happening:
    bus, mw = draw.load_bus(), draw.spread(draw.sizes.reserve_mw / 3, draw.largest_mw / 2)
    return Happening(f"an infeed of {mw:.0f} MW at {bus}", at(draw.onset_s, StepLoad(bus, mw)), mw)


def after_fault(draw: Draw) -> Happening:
    fault = draw.fault_at(draw.any_bus(), longest_s=0.1)
    loss = draw.lose(_some_units(draw), fault.script[-1][0])
    return Happening(
        f"{fault.description}, then {loss.description}", fault.script + loss.script, loss.lost_mw
    )


def during_swing(draw: Draw, peak_hz: float) -> Happening:
    """The swing is a lasting one, or the machines' own after a pulse."""
    loss = units(draw)
    if draw.either():
        what = f"{loss.description}, in a swing of {1000 * peak_hz:.0f} mHz"
        return loss._replace(description=what, modulate=swing(draw.pilots, peak_hz, draw.rng))
    pulse = draw.pulse(0.8 * peak_hz * draw.load_mw, draw.onset_s - draw.rng.uniform(1, 2.5))
    return Happening(
        f"{pulse.description}, then {loss.description}", pulse.script + loss.script, loss.lost_mw
    )


def cascade(draw: Draw) -> Happening | None:
    lost = draw.units_within(
        draw.largest_mw, max(2, int(draw.rng.integers(1, 3 * draw.sizes.most_units // 2 + 1)))
    )
    if (parts := min(len(lost), int(draw.rng.integers(2, 5)))) < 2:
        return None
    times_s = draw.onset_s + np.cumsum([0, *draw.rng.uniform(0.3, 5, parts - 1)])
    losses = [draw.lose(lost[part::parts], time_s) for part, time_s in enumerate(times_s.tolist())]
    return Happening(
        f"{', then '.join(loss.description for loss in losses)}, over {times_s[-1] - times_s[0]:.1f} s",
        sum((loss.script for loss in losses), ()),
        sum(loss.lost_mw for loss in losses),
    )


def run_back(draw: Draw) -> Happening | None:
    if (plant := _a_plant(draw)) is None:
        return None
    mw, over_s = draw.rng.uniform(0.3, 1) * plant.p_mw, draw.spread(4, 60)
    script: Script = ()
    for time_s in np.linspace(draw.onset_s, draw.onset_s + over_s, _RUN_BACK_STEPS).tolist():
        script += at(time_s, StepLoad(plant.bus, mw / _RUN_BACK_STEPS))
    return Happening(f"{mw:.0f} MW run back at {plant.bus} over {over_s:.0f} s", script, mw)


def large(draw: Draw) -> Happening:
    return draw.lose(draw.units_within(draw.rng.uniform(0.4, 1) * draw.largest_mw))


def as_published(draw: Draw, mix: Mix) -> Happening:
    """Units anywhere, units of one plant, or a line."""
    if draw.rng.random() < mix.outage_share and (line := draw_outage(draw.network, draw.rng)):
        return Happening(f"line {line.from_bus} to {line.to_bus}", at(draw.onset_s, line))
    lost = _some_units(draw)
    if draw.rng.random() < mix.plant_share and (plant := _a_plant(draw)):
        lost = [plant] * min(len(lost), plant.units)
    return draw.lose(lost)


def kinds(swing_hz: float) -> Mapping[str, Callable[[Draw], Happening | None]]:
    return {
        "units": units,
        "plant": whole_plant,
        "slack": slack_units,
        "infeed": infeed,
        "fault": after_fault,
        "swing": lambda draw: during_swing(draw, swing_hz),
        "cascade": cascade,
        "run_back": run_back,
        "large": large,
    }


AT_ONE_INSTANT = frozenset({"units", "plant", "slack", "infeed", "large"})
