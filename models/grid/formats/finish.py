"""From a file's records to a network that can be simulated: one slack, one live part, credible ratings."""

from __future__ import annotations

import math
from collections import Counter
from dataclasses import replace

from models.grid.formats.draft import Draft, listed
from models.grid.formats.settle import settle
from models.grid.network import Generator, Kind, Network
from models.grid.powerflow import NotConverged, PowerFlow
from models.grid.topology import islands

_POWER_FACTOR = 0.85
_LOADING = 0.8  # of a unit whose capacity is unknown
_NO_LIMIT = 9000.0  # files write 9999 or more for "none"


def finish(draft: Draft, *, skip_unsupported: bool, keep_ratings: bool, must_solve: bool = True) -> Network:
    if draft.unsupported and not skip_unsupported:
        draft.line = draft.unsupported[0][0]
        names = listed([what for _, what in draft.unsupported])
        raise draft.error(
            f"cannot model {names}; put loads in their place, or leave them out with --skip-unsupported"
        )
    for line, what in draft.unsupported:
        draft.note(f"left out {what}" + (f" (line {line})" if line else "") + ", which cannot be modelled")
    draft.line = None
    network = _one_island(draft)
    try:
        flow = settle(network, draft, for_study=not must_solve)
    except NotConverged as error:
        # These three have a meaning only at a solution.
        if not (must_solve or draft.zip_mva or draft.fixed_mvar or draft.remote_bus):
            return _unsolved(network, draft)
        load_mw = sum(load.p_mw for load in network.loads if load.in_service)
        supply_mw = sum(unit.p_mw for unit in network.generators if unit.in_service)
        raise draft.error(
            f"{error} ({load_mw:.0f} MW of load, {supply_mw:.0f} MW scheduled, slack at bus "
            f"{network.slack_bus}); solve the case in the program that made it and save it again"
        ) from None
    return _rated(flow, draft, keep_ratings)


def _unsolved(network: Network, draft: Draft) -> Network:
    draft.note("the power flow has no solution, even with no outage")
    units = tuple(
        unit if unit.rating_mva > 0 else replace(unit, rating_mva=_estimate_mva(unit, unit.p_mw, 0.0))
        for unit in network.generators
    )
    return replace(network, generators=units)


def _frequency_hz(draft: Draft) -> float:
    stated, asked = draft.file_hz, draft.asked_hz
    if stated is not None and asked is not None and stated != asked:
        raise draft.error(f"is a {stated:g} Hz system, but {asked:g} Hz was asked for")
    hz = stated if stated is not None else asked
    if hz is None:
        draft.note(
            f"the file gives no frequency, so {draft.default_hz:g} Hz is assumed; --nominal-hz sets it"
        )
        return draft.default_hz
    if hz not in (50, 60):
        raise draft.error(f"the nominal frequency must be 50 or 60 Hz, not {hz:g}")
    return float(hz)


def _one_island(draft: Draft) -> Network:
    """The largest part that has a unit stays in service, with one slack bus."""
    capacity: Counter[int] = Counter()
    for unit in draft.generators.values():
        if unit.in_service and unit.bus not in draft.isolated and unit.kind in (Kind.MACHINE, Kind.INVERTER):
            capacity[unit.bus] += round(unit.p_mw)
    if not capacity:
        raise draft.error("has no generator in service")
    branches = tuple(
        replace(b, in_service=False) if b.from_bus in draft.isolated or b.to_bus in draft.isolated else b
        for b in draft.branches
    )
    buses = tuple(draft.buses.values())
    network = Network(
        draft.path.stem, _frequency_hz(draft), buses[0].number, buses, branches, (), (), draft.base_mva
    )
    live = max((part for part in islands(network) if not part.isdisjoint(capacity)), key=len)
    slacks = list(dict.fromkeys(bus for bus in draft.slacks if bus in live and bus in capacity))
    if not slacks:
        slacks = [next(bus for bus, _ in capacity.most_common() if bus in live)]
        draft.note("the file gives no usable slack, so it is the bus that generates most", slacks[0])
    if slacks[1:]:
        draft.note(f"bus {slacks[0]} is the only slack; these keep their scheduled MW", *slacks[1:])
    if dead := [bus.number for bus in buses if bus.number not in live]:
        lost_mw = sum(x.p_mw for x in draft.loads.values() if x.in_service and x.bus not in live)
        draft.note(f"buses cut off from the slack are left out, with {lost_mw:.1f} MW of load", *dead)
    return replace(
        network,
        slack_bus=slacks[0],
        branches=tuple(b if b.from_bus in live else replace(b, in_service=False) for b in branches),
        generators=tuple(
            unit if unit.bus in live else replace(unit, in_service=False)
            for unit in draft.generators.values()
        ),
        loads=tuple(x if x.bus in live else replace(x, in_service=False) for x in draft.loads.values()),
    )


def _rated(flow: PowerFlow, draft: Draft, keep_ratings: bool) -> Network:
    """Inertia and droop are per unit of the rating, so a placeholder there would falsify every run."""
    units = []
    solved = flow.network.generators, flow.generator_mw.tolist(), flow.generator_mvar.tolist()
    for unit, mw, mvar in zip(*solved, strict=True):
        name, rating_mva = f"{unit.id} at bus {unit.bus}", draft.generators[unit.bus, unit.id].rating_mva
        needed_mw = max(abs(mw), unit.max_mw if unit.max_mw < _NO_LIMIT and rating_mva == 100 else 0)
        if rating_mva <= 0 or (needed_mw > 1.05 * rating_mva and not keep_ratings):
            new_mva = _estimate_mva(unit, mw, mvar)
            scale = new_mva / rating_mva if rating_mva > 0 else 1.0  # the same ohms on the new base
            x_pu = None if unit.source_x_pu is None else unit.source_x_pu * scale
            unit = replace(unit, rating_mva=new_mva, source_r_pu=unit.source_r_pu * scale, source_x_pu=x_pu)
            draft.note("units with no credible MVA rating are rated from their limits and output", name)
        elif abs(mw) > 1.05 * rating_mva:
            draft.note("units give more MW than their MVA base, which is kept for the DYR file", name)
        if unit.in_service and not unit.min_mvar - 1 <= mvar <= unit.max_mvar + 1:
            draft.note("units hold their voltage beyond their Mvar limits", name)
        if unit.in_service and unit.bus == flow.network.slack_bus:
            unit = replace(unit, p_mw=mw)
        units.append(unit)
    return replace(flow.network, generators=tuple(units))


def _estimate_mva(unit: Generator, mw: float, mvar: float) -> float:
    known = abs(mw) <= unit.max_mw < _NO_LIMIT
    capacity_mw = unit.max_mw if known else max(abs(mw), abs(unit.p_mw)) / _LOADING
    reactive_mvar = unit.max_mvar if unit.max_mvar < _NO_LIMIT and not capacity_mw else 0.0
    return float(math.ceil(max(capacity_mw / _POWER_FACTOR, math.hypot(mw, mvar) / 0.9, reactive_mvar, 1)))
