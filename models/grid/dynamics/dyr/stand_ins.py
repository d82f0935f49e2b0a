"""A model of the same family for a record that has none of its own. It keeps what the record tells."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import fields, replace

from models.grid.dynamics import typical
from models.grid.dynamics.device import Device
from models.grid.dynamics.devices.gencls import GENCLS
from models.grid.dynamics.devices.genrou import GENROU
from models.grid.dynamics.devices.gensal import GENSAL
from models.grid.dynamics.devices.hygov import HYGOV
from models.grid.dynamics.devices.tgov1 import TGOV1
from models.grid.dynamics.dyr.families import Family, Told
from models.grid.network import Generator
from userfiles.errors import InputError

_INFINITE_H_S = 1e5
_ROUNDING = 1.05  # a subtransient reactance up to this times the transient one is taken as equal to it
_SPEED, _BUS_FREQUENCY = 1, 2  # a stabiliser's inputs
_HYDRO = ("HY", "H6", "WEH", "TWDM")


def stand_in(family: Family, model: str, told: Told, unit: Generator) -> tuple[Device, str]:
    """The stand-in, and what values it has. Values that make no model give way to typical ones."""
    build = _BUILDERS[family]
    for kept in (told, {name: told[name] for name in ("h", "droop", "gain") if told.get(name, 0) > 0}):
        try:
            return build(model, kept, unit), _described(kept)
        except (InputError, KeyError, TypeError, ZeroDivisionError):
            continue
    return build(model, {}, unit), _described({})


def mended(values: Told) -> Told:
    """A machine's values, with the reactances that other programs let pass put in order."""
    if not {"x2", "xd1", "xl"} <= values.keys():
        return values
    x2 = min(values["x2"], values["xd1"]) if values["x2"] < _ROUNDING * values["xd1"] else values["x2"]
    if values.get("xq1", math.inf) <= values["xl"]:
        values = values | {"xq1": max(values["xq1"], x2)}
    least = min(values["xd1"], values.get("xq1", math.inf))
    return values | {"x2": x2, "xl": values["xl"] if values["xl"] < least else 0.8 * min(x2, least)}


def _described(kept: Told) -> str:
    if "infinite_h" in kept:
        return f"H = {_INFINITE_H_S:,.0f} s"
    return "the record's main values" if kept else "typical values"


def _machine(_model: str, told: Told, unit: Generator) -> Device:
    if "infinite_h" in told:
        return GENCLS(_INFINITE_H_S, told.get("d", 0.0))
    if not told:
        return typical.machine(typical.size_for(unit, unit.p_mw))
    told = mended(told)
    if "tq2" in told and not told.get("tq1"):
        return GENSAL(**{field.name: told[field.name] for field in fields(GENSAL) if field.name in told})
    if "xd1" in told and "x2" not in told:
        told = {
            "xq1": min(told["xq"], 2 * told["xd1"]),
            "x2": 0.8 * told["xd1"],
            "xl": 0.5 * told["xd1"],
        } | told
    return GENROU(**vars(typical.machine()) | told)


def _exciter(_model: str, told: Told, _unit: Generator) -> Device:
    usual = typical.EXCITER
    gain = told.get("ka") or usual.k
    # Over a swing, a lag or a rate feedback lowers the gain. No more than usual keeps the stand-in damped.
    transient = [gain, usual.k * usual.ta_tb]
    if told.get("tb") and told.get("tc"):
        transient.append(gain * told["tc"] / told["tb"])
    if told.get("kf") and told.get("tf"):
        transient.append(told["tf"] / told["kf"])
    saturated = max(told.get("e1", 0.0), told.get("e2", 0.0))
    ceiling = told.get("e_max") or (saturated if saturated > 2 else usual.e_max)
    return replace(usual, k=gain, ta_tb=min(transient) / gain, e_max=ceiling, e_min=told.get("e_min", 0.0))


def _governor(model: str, told: Told, unit: Generator) -> Device:
    size = (told.get("base_mw") or unit.rating_mva) / unit.rating_mva
    gain = size * told.get("gain", 1 / (abs(told.get("droop", 0.0)) or typical.DROOP))
    droop, valve_s = 1 / max(gain, 1e-6), max(told.get("valve_s", 0.3), 0.05)
    high = size * told["p_max"] if told.get("p_max") else typical.ceiling(unit, unit.p_mw)
    low = min(size * max(told.get("p_min", 0.0), 0.0), high)
    if "water_s" in told or any(part in model for part in _HYDRO):
        water_s = told.get("water_s") or 1.5
        temporary, reset_s = told.get("temporary") or 0.3 * water_s, told.get("reset_s") or 5 * water_s
        return HYGOV(droop, temporary / size, reset_s, 0.05, valve_s, 0.2, high, low, water_s / size, 1, 0, 0)
    if "fuel_s" in told:
        return TGOV1(droop, valve_s, high, low, 0.0, max(told["fuel_s"], 0.1))
    reheat_s = told.get("reheat_s", 7.0)
    return TGOV1(
        droop, valve_s, high, low, told.get("lead_s", told.get("fast_share", 0.3) * reheat_s), reheat_s
    )


def _stabiliser(_model: str, told: Told, _unit: Generator) -> Device:
    usual = typical.STABILISER
    if not told:
        return usual
    if "ks_per_s" in told:
        leads = {"t1": told["t1_t2"] * told["t2"], "t3": told["t3_t4"] * told["t4"]}
        told = told | leads | {"ks": told["ks_per_s"] * told["washout_s"]}
    mode = told.get("input", _SPEED)
    return replace(
        usual,
        mode=_SPEED if mode == _BUS_FREQUENCY else int(mode),
        ks=told["ks"],
        t1=told["t1"],
        t2=told["t2"],
        t3=told["t3"],
        t4=told["t4"],
        t5=told.get("washout_lead_s", told["washout_s"]),
        t6=told["washout_s"],
        ls_max=told["v_max"],
        ls_min=told.get("v_min", -told["v_max"]),
    )


_BUILDERS: dict[Family, Callable[[str, Told, Generator], Device]] = {
    Family.MACHINE: _machine,
    Family.EXCITER: _exciter,
    Family.GOVERNOR: _governor,
    Family.STABILISER: _stabiliser,
}
