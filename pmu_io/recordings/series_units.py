"""A voltage's unit, from its name and its size. A wrong one would pass for a sag or a dead bus."""

from __future__ import annotations

import re
from pathlib import Path

import numpy as np

from pmu_io.recordings.series_channels import Values, VoltageUnit
from pmu_io.recordings.series_names import words
from userfiles.errors import InputError

_PLAUSIBLE_PU = (0.78, 1.25)  # narrower than the root of three, so phase and line never both fit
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
    level = float(np.quantile(voltage[known], 0.95, method="higher"))
    if nominal_kv is None:
        # No bus has 2,000 kV, and none is measured in volts under 2.
        fitting = units[:1] if level > 2 or VoltageUnit.PU not in units else []
        why = "no nominal voltage is given"
    else:
        if not healthy.any():
            # The few volts on a dead bus must not be mistaken for kilovolts.
            units = [unit for unit in units if ("k" in unit) == ("k" in units[0])]
        low, high = (pu * VoltageUnit.PU.volts(nominal_kv) for pu in _PLAUSIBLE_PU)
        fitting = [unit for unit in units if low <= level * unit.volts(nominal_kv) <= high]
        why = f"{'several units fit' if fitting else 'no likely unit fits'} a nominal_kv of {nominal_kv:g}"
    if len(fitting) != 1:
        cause = f"the voltage {name!r} is about {level:.6g}, and {why}"
        flag = "|".join(VoltageUnit)
        raise InputError.at(path, None, f"{cause}; check nominal_kv, or give --voltage-unit {flag}")
    return fitting[0]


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
