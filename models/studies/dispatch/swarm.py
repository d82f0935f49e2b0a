"""The particle swarm. A particle is repaired before it is scored, and moves on from there."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from models.grid.powerflow import Reals
from models.studies.dispatch.model import Model, Solved
from models.studies.dispatch.repair import repair

_PULL = 2.1
_INERTIA = 0.9, 0.4
_TOP_SPEED = 0.2  # of each control's range
_PENALTY = 10.0  # times the dearest MW and the root of the iteration, for each MW or degree over a limit


def fly(
    model: Model, particles: int, iterations: int, rng: np.random.Generator, advance: Callable[[int], None]
) -> Reals:
    """Each particle's best plan, the best first. Those that never found a power flow are left out."""
    low, high = np.array([(state.low, state.high) for state in model.states]).transpose(1, 0, 2)
    position = _scatter(model, rng.uniform(low, high, (particles, *low.shape)), rng)
    velocity, best = np.zeros_like(position), position.copy()
    best_cost, best_violation = np.full(particles, np.inf), np.zeros(particles)
    losses_mw, top = np.zeros(position.shape[:2]), _TOP_SPEED * (high - low)
    for iteration, inertia in enumerate(np.linspace(*_INERTIA, iterations), 1):
        cost, violation = settle(model, position, losses_mw, rng)
        penalty = _PENALTY * model.dearest * np.sqrt(iteration)
        fitness = best_cost + penalty * best_violation
        if model.disturbances:
            # A simulation can only add to a score, so a particle that is already no better needs none.
            for at in np.flatnonzero(cost + penalty * violation < fitness):
                violation[at] += model.angle_violation(position[at])
        better = cost + penalty * violation < fitness
        best[better], best_cost[better], best_violation[better] = (
            position[better],
            cost[better],
            violation[better],
        )
        ranking = np.argsort(best_cost + penalty * best_violation, kind="stable")
        own, shared = _PULL * rng.random((2, *position.shape))
        velocity = inertia * velocity + own * (best - position) + shared * (best[ranking[0]] - position)
        velocity = velocity.clip(-top, top)
        position += velocity
        advance(1)
    plans: Reals = best[ranking[np.isfinite(best_cost[ranking])]]
    return plans


def settle(model: Model, plans: Reals, losses_mw: Reals, rng: np.random.Generator) -> tuple[Reals, Reals]:
    """Repair the plans and update their losses, both in place. Returns their costs and violations.

    Each balance allows for the plan's last losses, so that the slack ends close to where repair put it.
    """
    cost, violation = np.zeros((2, len(plans)))
    for at, (state, block, before) in enumerate(model.walk(plans)):
        block[:] = state.on_grid(block)
        output_mw, served_mw = state.split(block).output_mw, state.served_mva(block).real.sum(axis=1)
        demand_mw = served_mw + losses_mw[:, at]
        output_mw[:] = repair(output_mw, state.market.units.min_mw, state.window(before), demand_mw, rng)
        on = state.running(block)
        solved = Solved(state, block, on, before, state.solve(block, on))
        losses_mw[:, at] = (output_mw.sum(axis=1) - served_mw) * solved.flows.converged
        cost += solved.cost()
        violation += solved.violation()
    return cost, violation


def _scatter(model: Model, plans: Reals, rng: np.random.Generator) -> Reals:
    """Share the demand among the units at random. Half the particles shed nothing, as most answers do."""
    for at, state in enumerate(model.states):
        output_mw, shed_mw, _, _ = state.split(plans[:, at])
        shed_mw[::2] = 0
        weights = rng.random(output_mw.shape) * state.split(state.high).output_mw.clip(1e-9)
        served_mw = state.served_mva(plans[:, at]).real.sum(axis=1, keepdims=True)
        output_mw[:] = served_mw * weights / weights.sum(axis=1, keepdims=True)
    plans[0] = model.start
    return plans
