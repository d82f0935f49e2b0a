"""The one reduced model, from all the records of an inverter plant or a static compensator."""

from __future__ import annotations

from dataclasses import replace

from models.grid.dynamics import typical
from models.grid.dynamics.dyr.families import Told
from models.grid.dynamics.inverter import Inverter
from models.grid.network import Generator, Kind

_QUICKEST_ORDER_S = 0.05
_AS_TOLD = ("fade_start", "fade_end", "dip_pu", "dip_gain", "p_max", "p_min", "q_max", "q_min")


def plant(told: Told, unit: Generator) -> Inverter:
    usual = typical.inverter(replace(unit, kind=Kind.INVERTER))
    own = vars(usual) | {name: told[name] for name in _AS_TOLD if name in told}
    own |= {name: abs(told[name]) for name in ("i_max", "ramp_up", "ramp_down") if told.get(name)}
    own["p_priority"] = float(bool(told.get("p_priority")))
    own["lag_s"] = max(told.get("order_s", 0.0) + told.get("plant_s", 0.0), _QUICKEST_ORDER_S)
    local = told.get("v_loop") and not told.get("q_loop")
    if "p_priority" in told and not (local or told.get("holds_voltage")):
        own["voltage_gain"] = 0.0  # its controllers hold the Mvar or the power factor
    if told.get("holds_voltage"):
        own["q_max"] = min(own["q_max"], told["plant_q_max"])
        own["q_min"] = max(own["q_min"], told["plant_q_min"])
        if not told["line_drop"] and told["slope"] > 0:
            own["slope"] = told["slope"]
    if told.get("responds"):
        own |= {name: abs(told[name]) for name in ("up_gain", "down_gain", "under", "over", "kp", "ki")}
        own["p_max"] = min(own["p_max"], told.get("plant_p_max", own["p_max"]))
        own["p_min"] = max(own["p_min"], told.get("plant_p_min", own["p_min"]))
    return Inverter(**own)


def compensator(told: Told, unit: Generator) -> Inverter:
    usual = typical.inverter(replace(unit, kind=Kind.COMPENSATOR))
    high, low = told.get("q_max", usual.q_max), -abs(told["q_min"]) if "q_min" in told else usual.q_min
    if "capacitor_mvar" in told:
        capacitor = told["capacitor_mvar"] / unit.rating_mva
        high, low = capacitor - told["reactor_min"], capacitor - told["reactor_max"]
    slope = 1 / told["gain"] if told.get("gain") else told.get("slope", usual.slope)
    most = max(abs(high), abs(low)) if told else usual.i_max
    return replace(usual, slope=slope, q_max=high, q_min=low, i_max=most)
