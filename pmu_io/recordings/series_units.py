"""A voltage's unit, from its name and its size. A wrong one would pass for a sag or a dead bus."""

from __future__ import annotations

import re
from pathlib import Path

import numpy as np

from pmu_io.recordings.series_channels import Values, VoltageUnit
from pmu_io.recordings.series_names import words
from userfiles.errors import InputError

_PLAUSIBLE_PU = (0.78, 1.25)  # narrower than the root of three, so phase and line never both fit
_NORMAL_PU = (0.93, 1.1)
_SECONDARY_V = (100, 110, 115, 120)
_DEAD_SHARE = 0.1
_END_SAMPLES = 9
_FLAG = f"--voltage-unit {'|'.join(VoltageUnit)}"
_HEALTHY_SHARE = 0.03  # of the nominal frequency


def settle_unit(
    path: Path, name: str, voltage: Values, frequency_hz: Values, nominal_kv: float | None
) -> VoltageUnit:
    """The one unit that the name allows and that puts the voltage near nominal."""
    units = _allowed(words(name))
    known = ~np.isnan(voltage)
    if units == [VoltageUnit.PU] or not known.any():
        return units[0]
    off = np.minimum(np.abs(frequency_hz / 50 - 1), np.abs(frequency_hz / 60 - 1))
    if (healthy := known & (off < _HEALTHY_SHARE)).any():
        known = healthy
    voltage = voltage[known]
    highest = float(np.quantile(voltage, 0.95, method="higher"))
    if nominal_kv is None:
        # No bus has 2,000 kV, and none is measured in volts under 2.
        if highest > 2 or VoltageUnit.PU not in units:
            return units[0]
        raise _refusal(path, name, highest, f"no nominal voltage is given; give --nominal-kv or {_FLAG}")
    if not healthy.any():
        # The few volts on a dead bus must not be mistaken for kilovolts.
        units = [unit for unit in units if ("k" in unit) == ("k" in units[0])]

    def fitting(level: float, band: tuple[float, float] = _PLAUSIBLE_PU) -> set[VoltageUnit]:
        low, high = (pu * VoltageUnit.PU.volts(nominal_kv) for pu in band)
        return {unit for unit in units if low <= level * unit.volts(nominal_kv) <= high}

    first, *later = levels = _levels(voltage, highest)
    found = set().union(*map(fitting, levels)) or fitting(highest)
    if len(found) > 1:
        # A swell in one unit is a sag in another. A recording begins before its disturbance, so its
        # start decides, if a later level bears it out or if it alone is normal.
        normal = set().union(*(fitting(level, _NORMAL_PU) for level in levels))
        borne_out = fitting(first) & set().union(*map(fitting, later))
        found = borne_out or (normal if len(normal) == 1 and normal == fitting(first, _NORMAL_PU) else found)
    secondary_v = _secondary_v(first) if VoltageUnit.V in units or VoltageUnit.V_LL in units else None
    if secondary_v and nominal_kv > 1 and not any(fitting(level, _NORMAL_PU) for level in levels):
        why = (
            f"looks like secondary volts with no ratio. If the transformer gives {secondary_v} V at "
            f"{nominal_kv:g} kV, give --vt-ratio {1000 * nominal_kv:g}:{secondary_v}. "
            f"If it is primary, check nominal_kv or give {_FLAG}"
        )
        raise _refusal(path, name, first, why)
    if len(found) != 1:
        why = f"{'several units fit' if found else 'no likely unit fits'} a nominal_kv of {nominal_kv:g}"
        raise _refusal(path, name, first, f"{why}; check nominal_kv, or give {_FLAG} or --vt-ratio")
    return found.pop()


def _levels(voltage: Values, highest: float) -> list[float]:
    """While the bus is live: at the start, for most of the time, and at the end."""
    live = voltage[voltage >= min(highest, _DEAD_SHARE * highest)]
    few = min(_END_SAMPLES, len(live) // 10 + 1)
    return [float(np.quantile(part, 0.5, method="higher")) for part in (live[:few], live, live[-few:])]


def _secondary_v(level: float) -> int | None:
    """The nearest usual rating, line to line, if the level is that of a transformer's secondary."""
    off, rating = min((abs(level * root / v - 1), v) for v in _SECONDARY_V for root in (1, 3**0.5))
    return rating if off < 0.1 else None


def _refusal(path: Path, name: str, level: float, why: str) -> InputError:
    return InputError.at(path, None, f"the voltage {name!r} is about {level:.6g}, and {why}")


def _allowed(name: str) -> list[VoltageUnit]:
    if re.search(r"\bv?pu\b|per unit", name):
        return [VoltageUnit.PU]
    units = list(VoltageUnit)
    if re.search(r"\bkv\b", name):
        units = [VoltageUnit.KV, VoltageUnit.KV_LL]
    elif re.search(r". (v|volts)$", name):
        units = [VoltageUnit.V, VoltageUnit.V_LL]
    if re.search(r"\b[vu]?(ll|l l|ab|bc|ca)\b|line (to )?line|phase (to )?phase|\bl \d l \d", name):
        return [unit for unit in units if "ll" in unit]
    if re.search(r"\b[vu]?(ln|l n|[abc]n)\b|neutral|phase ?volt", name):
        return [unit for unit in units if "ll" not in unit]
    return units
