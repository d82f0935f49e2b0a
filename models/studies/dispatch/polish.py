"""A local descent from one plan, with its commitment kept: successive linear programmes with move limits.

A swarm finds the right valley but seldom its floor, which lies on several limits at once. Every limit is
elastic here, so the descent also mends a plan that starts outside them, or ends as near as it can.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from models.grid.powerflow import Reals
from models.studies.dispatch.flows import Flags
from models.studies.dispatch.model import TOLERANCE, Model, Solved

_ITERATIONS = 80
_FIRST_MOVE, _LAST_MOVE = 0.15, 2e-6  # of each control's range
_NUDGE = 1e-5  # of the range, for differences of power flows
_SWING_NUDGE = 2e-3  # and of simulations, which are less exact
_SWING_WATCH_DEG = 15.0  # further inside the limit than this, a fault is not differentiated
_PENALTY = 1000.0  # times the dearest MW
_SCALES = 1000.0, 1.0  # of the prices: the first resolves small differences, and the second is safer
_NOISE = 1e-7  # a slope smaller than this is rounding, and would only upset the solver


class Scored(NamedTuple):
    """Ordered from best to worst."""

    violation: float  # 0 within tolerance
    cost: float


def polish(model: Model, plan: Reals) -> tuple[Scored, Reals]:
    """The best plan on the way. Taps and shunts first move freely, and are then rounded and held."""
    stepped = np.array([state.step > 0 for state in model.states])
    found = [_descend(model, plan, stepped)]
    if stepped.any():
        _, relaxed = _descend(model, plan, np.zeros_like(stepped))
        rounded = np.array([state.on_grid(block) for state, block in zip(model.states, relaxed, strict=True)])
        found.append(_descend(model, np.where(stepped, rounded, relaxed), stepped))
    return min(found, key=lambda pair: pair[0])


def _descend(model: Model, plan: Reals, held: Flags) -> tuple[Scored, Reals]:
    on = model.commitment(plan)
    low, high = np.array([(state.low, state.high) for state in model.states]).transpose(1, 0, 2)
    for at, state in enumerate(model.states):
        units = state.market.units
        state.split(low[at]).output_mw[:] = units.min_mw * on[at]
        state.split(high[at]).output_mw[:] *= on[at]
        if state.parent is None:
            window = state.window(units.initial)
            state.split(low[at]).output_mw[:] = window.low_mw * on[at]
            state.split(high[at]).output_mw[:] = np.minimum(window.high_mw, state.split(high[at]).output_mw)
    span = np.where(held, 0.0, high - low).clip(0)
    best, good = (Scored(np.inf, np.inf), plan), None
    move, last = np.full(plan.shape, _FIRST_MOVE), np.zeros(plan.shape)
    for iteration in range(_ITERATIONS):
        plan = plan.copy()
        solved = [
            Solved(state, block, runs[None], before, state.solve(block, runs[None]))
            for (state, block, before), runs in zip(model.walk(plan[None]), on, strict=True)
        ]
        if not all(each.flows.converged[0] for each in solved):
            if good is None:
                break
            plan, move = (plan + good) / 2, move / 2
            continue
        good = plan
        swings = [model.spreads_deg(s.state, s.block[0], s.on[0]) - model.max_angle_deg for s in solved]
        violation = sum(s.violation()[0] for s in solved) + np.concatenate(swings).clip(0).sum()
        score = Scored(violation * (violation > TOLERANCE / 10), sum(each.cost()[0] for each in solved))
        best = min(best, (score, plan), key=lambda pair: pair[0])
        if iteration and abs(last).max() < _LAST_MOVE:
            break
        reach = (np.clip(plan + sign * move * span, low, high) - plan for sign in (-1, 1))
        step = _best_step(model, solved, swings, span, *reach)
        if step is None:
            break
        plan, step = plan + step, step / np.where(span, span, np.inf)
        # A control that turns back is near its place; one that goes on at full stride is far from it.
        growth = np.where(step * last < 0, 0.5, np.where(abs(step) > 0.99 * move, 1.2, 1.0))
        move, last = np.minimum(move * growth, _FIRST_MOVE * 0.92 ** max(0, 2 * iteration - 30)), step
    return best


def _best_step(
    model: Model, solved: list[Solved], swings: list[Reals], span: Reals, down: Reals, up: Reals
) -> Reals | None:
    reach = np.maximum(abs(down), abs(up))
    linear = [_linearise(model, *each) for each in zip(solved, swings, span, reach, strict=True)]
    gradients, slopes, excesses = zip(*linear, strict=True)
    ramp_slopes, ramp_excess = _ramps(solved, span.shape[1])
    rows = sparse.vstack([sparse.block_diag([sparse.csr_array(each) for each in slopes]), ramp_slopes])
    excess = np.concatenate([*excesses, ramp_excess])
    prices = np.append(np.concatenate(gradients) / model.dearest, np.full(len(excess), _PENALTY))
    matrix = sparse.hstack([rows, -sparse.eye_array(len(excess))])
    bounds = np.vstack([np.c_[down.ravel(), up.ravel()], np.tile([0, np.inf], (len(excess), 1))])
    for scale in _SCALES:
        answer = linprog(scale * prices, matrix, -excess, bounds=bounds)
        if answer.success:
            return np.reshape(answer.x[: span.size], span.shape)
    return None


def _linearise(
    model: Model, at: Solved, swing: Reals, span: Reals, reach: Reals
) -> tuple[Reals, Reals, Reals]:
    """The cost's gradient, and the slopes and present excess of each limit that is within reach."""
    state, width = at.state, len(span)
    free = np.flatnonzero((span > 0) & (np.arange(width) != state.slack))
    nudges = np.zeros((len(free) + 1, width))
    nudges[np.arange(len(free)) + 1, free] = span[free]
    block, on = at.block + _NUDGE * nudges, at.on.repeat(len(nudges), axis=0)
    near = Solved(state, block, on, at.before, state.solve(block, on, at.flows.voltage_pu[0]))
    figures = np.c_[near.cost(), block[:, state.slack], near.excess()]
    figures[~near.flows.converged] = figures[0]
    slopes = np.zeros((figures.shape[1], width))
    slopes[:, free] = (figures[1:] - figures[0]).T / (_NUDGE * span[free])
    slopes[abs(slopes) < _NOISE] = 0
    gradient, balance, limits, excess = slopes[0], slopes[1], slopes[2:], figures[0, 2:]
    if (swing > -_SWING_WATCH_DEG).any():
        swing_slopes = np.zeros((len(swing), width))
        for control, nudge in zip(free, _SWING_NUDGE * nudges[1:], strict=True):
            nudged = model.spreads_deg(state, at.block[0] + nudge, at.on[0]) - model.max_angle_deg
            swing_slopes[:, control] = (nudged - swing) / nudge[control]
        limits, excess = np.vstack([limits, swing_slopes]), np.append(excess, swing)
    close = excess + abs(limits) @ reach > 0
    # The slack is a variable like any other, tied to the rest by this row and its opposite.
    balance[state.slack] = -1
    return gradient, np.vstack([limits[close], balance, -balance]), np.append(excess[close], [0, 0])


def _ramps(solved: list[Solved], width: int) -> tuple[sparse.csr_array, Reals]:
    """The rise and the fall of every unit from its parent state, which are linear already."""
    slopes, excess = [sparse.csr_array((0, len(solved) * width))], [np.zeros(0)]
    for at, (state, block, on, before, _) in enumerate(solved):
        if state.parent is None:
            continue
        units, was_on = state.market.units, before.on[0]
        shape = len(was_on), len(solved) * width
        rise = sparse.csr_array(
            sparse.eye_array(*shape, k=at * width) - sparse.eye_array(*shape, k=state.parent * width)
        )
        rise_mw = (state.split(block).output_mw - before.output_mw)[0]
        most_up = np.where(was_on, units.up_mw, units.start_mw)
        most_down = np.where(state.available, np.where(on[0], units.down_mw, units.stop_mw), np.inf)
        for sign, most in ((1, most_up), (-1, most_down)):
            limited = np.flatnonzero(np.isfinite(most))
            slopes.append(sign * rise[limited])
            excess.append((sign * rise_mw - most)[limited])
    return sparse.csr_array(sparse.vstack(slopes)), np.concatenate(excess)
