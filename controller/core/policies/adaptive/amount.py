"""From the least that a need may be to the most, by how long it can wait."""

from __future__ import annotations

from controller.core.policies.adaptive.urgency import Urgency
from models.decision.disturbance import Floats
from models.decision.estimator import LIGHT, Filter, Grid, Said, fall_hz_s
from models.decision.history import Origin


def amount_mw(
    said: Said, chosen: Filter, usual: Floats, error_mw: float, grid: Grid, urgency: Urgency
) -> float:
    """``usual`` is the features of a middling pilot."""
    is_running, fall = chosen.after is None, float(fall_hz_s(usual, chosen.at_ms))
    least_mw, most_mw = said.need_mw - chosen.over * error_mw, said.need_mw + chosen.short * error_mw
    if is_running and urgency.is_last_call:  # whatever is foretold, it is under the floor
        most_mw = max(most_mw, float(grid.under_mw(usual)))
    # A limit ahead asks only that the fall stop, on a light day. The doubt about the floor can still wait.
    stopping_mw = max(said.need_mw, LIGHT * grid.inertia_mw_s_per_hz * fall)
    if not (is_running and urgency.is_on_the_brink):
        stopping_mw = min(stopping_mw, most_mw)
    late, deep = urgency.lateness * is_running, urgency.depth * (fall > 0)
    asked_mw = least_mw + max(late * (most_mw - least_mw), deep * (stopping_mw - least_mw))

    if not urgency.is_on_the_brink:  # as time runs out, too little becomes worse than too much
        may_swing = chosen.after in (Origin.TRIP, Origin.FAULT)
        margin_mw = chosen.room_share * (said.room_mw + grid.reserve_mw)
        asked_mw = min(asked_mw, said.room_mw - (1 - max(late, 0.0 if may_swing else deep)) * margin_mw)
    return max(asked_mw, min(said.urgent_mw, said.room_mw))
