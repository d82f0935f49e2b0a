"""pandapower 2's tap-dependent impedances. They are stored as objects, which are read here as plain data."""

from __future__ import annotations

import json
from typing import Any

import numpy as np


def fix_at_taps(transformers: dict[int, dict[str, Any]], characteristics: Any) -> None:
    """Give each row the impedances of its saved tap. A damaged curve raises what its damage leads to."""
    for row in transformers.values():
        if not row.pop("tap_dependent_impedance", False):
            continue
        split = json.loads(characteristics["_object"])
        curves = {index: cells[0] for index, cells in zip(split["index"], split["data"], strict=True)}
        for column in [name for name in row if name.endswith("_percent_characteristic")]:
            if row[column] is not None:
                row[column.removesuffix("_characteristic")] = _value(curves[row[column]], row["tap_pos"])


def _value(curve: dict[str, Any], tap: float) -> float:
    from scipy.interpolate import PchipInterpolator, interp1d

    state = json.loads(curve["_object"], object_hook=lambda held: held.get("_object", held))
    taps, values = (np.array(state[name], dtype=float) for name in ("x_vals", "y_vals"))
    if curve["_class"] == "Characteristic":
        return float(np.interp(tap, taps, values))
    if curve["_class"] != "SplineCharacteristic":
        raise ValueError(f"a {curve['_class']} cannot be read")
    if state.get("interpolator_kind") == "Pchip":
        return float(PchipInterpolator(taps, values)(tap))
    kind = state.get("kwargs", {}).get("kind", state.get("kind", "quadratic"))
    return float(interp1d(taps, values, kind, fill_value="extrapolate")(tap))
