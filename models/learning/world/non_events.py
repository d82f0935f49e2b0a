"""What looks like trouble and needs no shedding. One that the network cannot have gives None."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from models.grid.dynamics.events import CloseBranch, OpenBranch, OpenLoad, StepLoad
from models.grid.powerflow import NotConverged
from models.learning.scenarios import draw_outage, losable_units, within_mvar_limits, without
from models.learning.world import modulations
from models.learning.world.draws import Draw, Happening
from models.learning.world.script import at

WELL_WITHIN = 2 / 3  # of the loss that would end at the band's floor
_ATTEMPTS = 3


def fault(draw: Draw) -> Happening:
    return draw.fault_at(draw.any_bus())


def braking_fault(draw: Draw) -> Happening:
    """Through a resistance beside a large plant, a fault draws gigawatts, and the whole grid slows."""
    return draw.fault_at(draw.heavy_bus(), r_pu=draw.spread(0.005, 0.05))


def braking_line_fault(draw: Draw) -> Happening:
    """Opening a line there loosens that plant's tie, so the rest follow it down in a slower, deeper swing."""
    for bus in (draw.heavy_bus() for _ in range(_ATTEMPTS)):
        if line := draw_outage(draw.network, draw.rng, bus=bus):
            return _opening(draw.fault_at(bus, r_pu=draw.spread(0.005, 0.02)), line)
    return braking_fault(draw)  # its plants all lie behind transformers


def line_fault(draw: Draw, *, heavy: bool = False) -> Happening | None:
    if not (line := draw_outage(draw.network, draw.rng, heavy=heavy)):
        return None
    return _opening(draw.fault_at(line.from_bus if draw.either() else line.to_bus), line)


def _opening(fault: Happening, line: OpenBranch) -> Happening:
    description = f"{fault.description}, cleared by opening {line.from_bus} to {line.to_bus}"
    return Happening(description, fault.script + at(fault.script[-1][0], line))


def line_switching(draw: Draw) -> Happening | None:
    if not (line := draw_outage(draw.network, draw.rng)):
        return None
    description, script = f"line {line.from_bus} to {line.to_bus} opens", at(draw.onset_s, line)
    if draw.either():
        dead_s = draw.rng.uniform(0.3, 5)
        description += f", and closes after {dead_s:.1f} s"
        script += at(draw.onset_s + dead_s, CloseBranch(line.from_bus, line.to_bus, line.circuit))
    return Happening(description, script)


def second_outage(draw: Draw) -> Happening | None:
    """With one main line out, opening another can leave most pilots short for the first swing."""
    network = draw.network
    is_whole = all(branch.in_service for branch in network.branches)
    try:
        if is_whole and (first := draw_outage(network, draw.rng, heavy=True)):
            network = within_mvar_limits(without(network, first))
        line = draw_outage(network, draw.rng, heavy=True)
    except NotConverged:
        return None
    if line is None:
        return None
    draw.day = replace(draw.day, case=replace(draw.day.case, network=network))
    return Happening(f"line {line.from_bus} to {line.to_bus} opens", at(draw.onset_s, line))


def load_loss(draw: Draw) -> Happening:
    on = [load for load in draw.network.loads if load.in_service and load.p_mw > 0]
    loads = [on[position] for position in draw.rng.permutation(len(on))]
    totals_mw = np.cumsum([load.p_mw for load in loads])
    count = 1 + int(np.searchsorted(totals_mw, draw.rng.uniform(0.005, 0.1) * draw.load_mw))
    script = at(draw.onset_s, *(OpenLoad(load.name) for load in loads[:count]))
    return Happening(f"{totals_mw[count - 1]:.0f} MW of load is lost", script, -totals_mw[count - 1])


def small_loss(draw: Draw) -> Happening:
    """Whole units, or where none is small enough and otherwise by chance, a plant's sudden run-back."""
    most_mw = WELL_WITHIN * draw.sizes.reserve_mw
    if (loss := draw.lose(draw.units_within(most_mw))).script and draw.rng.random() < 0.75:
        return loss._replace(description=f"{loss.description}, {loss.lost_mw:.0f} MW")
    units = losable_units(draw.network)
    bus, mw = units[draw.rng.integers(len(units))].bus, draw.rng.uniform(0.3, 1) * most_mw
    return Happening(f"{mw:.0f} MW less at bus {bus}", at(draw.onset_s, StepLoad(bus, mw)), mw)


def ring_down(draw: Draw, source: int | None = None) -> Happening:
    """On a large grid no two plants could exchange 8% of the load."""
    most_mw = min(0.08 * draw.load_mw, max(plant.p_mw for plant in draw.network.generators))
    return draw.pulse(draw.rng.uniform(0.25, 1) * most_mw, draw.onset_s, source)


def heavy_ring_down(draw: Draw) -> Happening:
    """A large plant takes its side of the pulse with little change of speed, so the pilots see a loss."""
    return ring_down(draw, draw.heavy_bus())


def phase_jump(draw: Draw) -> Happening:
    count = int(draw.rng.choice([1, int(draw.rng.integers(1, draw.pilots + 1)), draw.pilots]))
    degrees, struck = draw.sign() * draw.rng.uniform(3, 30), draw.rng.permutation(draw.pilots) < count
    jump = modulations.phase_jump(draw.onset_s, np.where(struck, degrees, 0.0))
    return Happening(f"{degrees:+.0f}° at {count} of {draw.pilots} pilots", modulate=jump)


def sustained_swing(draw: Draw) -> Happening:
    """Pilots lie on both sides of the swing, or all in one area, which then seems to lose generation."""
    rng, together = draw.rng, draw.either()
    mode_hz, peak_hz = rng.uniform(0.2, 1), rng.uniform(0.02, 0.1)
    shape = rng.uniform(0.5, 1, draw.pilots) * (1 if together else (-1) ** rng.permutation(draw.pilots))
    amplitude_hz = draw.sign() * peak_hz * shape / np.abs(shape).max()
    return Happening(
        f"{1000 * peak_hz:.0f} mHz at {mode_hz:.2f} Hz, pilots {'in phase' if together else 'opposed'}",
        modulate=modulations.oscillation(draw.onset_s, mode_hz, amplitude_hz, rng.uniform(1, 3) / mode_hz),
    )


def back_feed(draw: Draw) -> Happening:
    pilot, fall_hz_s, decay_s = int(draw.rng.integers(draw.pilots)), draw.spread(0.5, 15), draw.spread(0.2, 3)
    return Happening(
        f"pilot {pilot + 1} falls by {fall_hz_s:.1f} Hz/s, its voltage over {decay_s:.1f} s",
        modulate=modulations.run_down(draw.onset_s, pilot, draw.pilots, fall_hz_s, decay_s),
    )


def interruption(draw: Draw, longest_s: float) -> Happening:
    """An infeed that is back in time, as when an HVDC link restarts."""
    bus, mw = draw.load_bus(), draw.spread(draw.sizes.reserve_mw, draw.largest_mw / 2)
    lasts_s = draw.rng.uniform(0.5, 1) * longest_s
    script = at(draw.onset_s, StepLoad(bus, mw)) + at(draw.onset_s + lasts_s, StepLoad(bus, -mw))
    return Happening(f"an infeed of {mw:.0f} MW at {bus} is lost for {1000 * lasts_s:.0f} ms", script)


Kinds = Mapping[str, Callable[[Draw], Happening | None]]

ON_THE_GRID: Kinds = {
    "fault": fault,
    "line_fault": line_fault,
    "line_switching": line_switching,
    "load_loss": load_loss,
    "loss_within_reserve": small_loss,
    "ring_down": ring_down,
}
IN_THE_PHASORS: Kinds = {"phase_jump": phase_jump, "sustained_swing": sustained_swing}
