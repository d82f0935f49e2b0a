"""AC optimal power flow with shedding, in polar form, solved by IPOPT.

The model is written in whole vectors of casadi's matrix expressions. Built branch by branch from
scalars, a large network would take longer to differentiate than to solve.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from models.grid.admittance import bus_index, bus_positions, two_ports
from models.grid.network import Network
from models.grid.powerflow import Positions, Reals
from models.studies.settings import Terms
from userfiles.errors import InputError

try:
    import casadi
except ImportError:
    raise InputError('this study needs IPOPT; install it with: pip install ".[ipopt]"') from None

_NEAR_SCHEDULE = 1e-6  # among equally cheap plans, prefer the one that moves generators least
_VOLTAGE_WEIGHT = 10.0  # as a violation, 0.1 pu of voltage counts like 1 pu of power
_IPOPT = {
    "print_level": 0,
    "sb": "yes",
    "max_iter": 150,
    "constr_viol_tol": 1e-8,
    "acceptable_constr_viol_tol": 1e-8,
    # Where a unit's output exactly fills its only line, the answer moves with the square root of this.
    # Ratings are scaled to 1, so it is a share of each, and it still covers a file's rounded digits.
    "bound_relax_factor": 2e-9,
    "mu_strategy": "adaptive",
    "honor_original_bounds": "yes",
    "mumps_pivot_order": 0,  # minimum degree suits a power network, and is much quicker than the default
}


@dataclass(frozen=True, slots=True, eq=False)
class Point:
    """Where IPOPT stopped. Arrays follow the network's records."""

    converged: bool
    message: str
    iterations: int
    objective: float
    angle_deg: Reals
    voltage_pu: Reals
    generator_mw: Reals
    shed_mw: Reals


@dataclass(frozen=True, slots=True)
class Freedom:
    """What generators may change besides their Mvar. The slack's MW is always free."""

    mw: bool = False
    voltages: bool = False


def cheapest(network: Network, terms: Sequence[Terms], freedom: Freedom) -> Point:
    """The least-cost shedding within every limit. All buses must be live, and all units in service."""
    return _optimise(network, terms, freedom, elastic=False)


def least_violation(network: Network, terms: Sequence[Terms], freedom: Freedom) -> Point:
    """The shedding, at any cost, that exceeds the limits least. Its objective is the sum of the excesses."""
    return _optimise(network, terms, freedom, elastic=True)


class _Programme:
    """A nonlinear programme as it is put together. If it is elastic, its limits give way at a price."""

    def __init__(self, elastic: bool) -> None:
        self._elastic = elastic
        self._variables: list[tuple[Any, Reals, Reals, Reals]] = []
        self._constraints: list[tuple[Any, Reals, Reals]] = []
        self.excess: Any = 0

    def variable(self, start: Reals, low: Reals | float, high: Reals | float) -> Any:
        symbol = casadi.MX.sym(f"x{len(self._variables)}", len(start))
        low, high = np.full(len(start), low), np.full(len(start), high)
        self._variables.append((symbol, np.clip(start, low, high), low, high))
        return symbol

    def limited(self, start: Reals, low: Reals, high: Reals, held: Any, weight: float = 1.0) -> Any:
        """A quantity with limits, which stays at its start where it is ``held``."""
        value = self.variable(start, np.where(held, start, low), np.where(held, start, high))
        return value + self.give(~held, weight) - self.give(~held, weight)

    def give(self, where: Any, weight: Reals | float) -> Any:
        if not self._elastic:
            return 0
        amount = self.variable(np.zeros(len(where)), 0.0, np.where(where, np.inf, 0.0))
        self.excess += casadi.sum1(amount * weight)
        return amount

    def require(self, expression: Any, low: float, high: float) -> None:
        size = expression.shape[0]
        self._constraints.append((expression, np.full(size, low), np.full(size, high)))

    def minimise(self, objective: Any, wanted: list[Any]) -> tuple[dict[str, Any], list[Reals]]:
        """IPOPT's statistics, and the values of the wanted expressions where it stopped."""
        symbols, *columns = zip(*self._variables, strict=True)
        rows, *limits = zip(*self._constraints, strict=True)
        x = casadi.vertcat(*symbols)
        problem = {"x": x, "f": objective, "g": casadi.vertcat(*rows)}
        ipopt = _IPOPT | {"tol": 1e-4} if self._elastic else _IPOPT  # an elastic answer only explains
        options: dict[str, Any] = {
            "ipopt": ipopt,
            "print_time": False,
            "show_eval_warnings": False,
            "calc_lam_p": False,
        }
        solver = casadi.nlpsol("opf", "ipopt", problem, options)
        vectors = map(np.concatenate, (*columns, *limits))
        found = solver(**dict(zip(("x0", "lbx", "ubx", "lbg", "ubg"), vectors, strict=True)))["x"]
        return solver.stats(), [value.full().ravel() for value in casadi.Function("f", [x], wanted)(found)]


def _optimise(network: Network, terms: Sequence[Terms], freedom: Freedom, *, elastic: bool) -> Point:
    programme, base, size = _Programme(elastic), network.base_mva, len(network.buses)
    buses, units, loads = network.buses, network.generators, network.loads
    unit_at, load_at = (bus_positions(network, (x.bus for x in records)) for records in (units, loads))

    guess = np.radians(_column(buses, "guess_deg"))
    swing = np.where(np.arange(size) == bus_index(network)[network.slack_bus], 0.0, np.inf)
    angle = programme.variable(guess, guess - swing, guess + swing)
    setpoint = _column(buses, "guess_pu")
    setpoint[unit_at[::-1]] = _column(units, "voltage_pu")[::-1]  # a bus's first unit sets it
    held = np.isin(np.arange(size), unit_at) & (not freedom.voltages)
    band = _column(buses, "min_pu"), _column(buses, "max_pu")
    magnitude = programme.limited(setpoint, *band, held, _VOLTAGE_WEIGHT)

    schedule, min_p, max_p, min_q, max_q = (
        _column(units, name) / base for name in ("p_mw", "min_mw", "max_mw", "min_mvar", "max_mvar")
    )
    scheduled = (_column(units, "bus") != network.slack_bus) & (not freedom.mw)
    p = programme.limited(schedule, min_p, max_p, scheduled)
    q = programme.limited(np.zeros(len(units)), min_q, max_q, np.zeros(len(units), dtype=bool))

    load_p, load_q = (
        _column(loads, name) * _column(loads, "in_service") / base for name in ("p_mw", "q_mvar")
    )
    most = _column(terms, "max_mw") / base / np.where(load_p > 0, load_p, 1.0)
    share = programme.variable(np.zeros(len(loads)), 0.0, most)

    near, flow_p, flow_q = _flows(network, angle, magnitude)
    for supply, demand, flow, shunt in (
        (p, load_p, flow_p, _column(buses, "shunt_mw") / base),
        (q, load_q, flow_q, -_column(buses, "shunt_mvar") / base),
    ):
        drawn = (
            _sum_at(load_at, size, (1 - share) * demand) + _sum_at(near, size, flow) + magnitude**2 * shunt
        )
        programme.require(drawn - _sum_at(unit_at, size, supply), 0.0, 0.0)

    rating = np.tile(_column(network.branches, "rating_mva") / base, 2)
    if rated := np.flatnonzero(np.isfinite(rating)).tolist():
        loading = (flow_p[rated] ** 2 + flow_q[rated] ** 2) / rating[rated] ** 2
        programme.require(loading - programme.give(rating[rated] > 0, rating[rated] / 2), -np.inf, 1.0)

    price = _column(terms, "cost_per_mwh")
    moved = casadi.sumsqr(p - schedule) + casadi.sumsqr(
        _VOLTAGE_WEIGHT * (magnitude - setpoint)[unit_at.tolist()]
    )
    # In MW at the lowest price, so that IPOPT's tolerance means the same in any currency.
    cost = (
        casadi.dot(share, price / price.min(initial=np.inf) * load_p)
        + _NEAR_SCHEDULE * freedom.voltages * moved
    )
    objective = programme.excess if elastic else base * cost
    stats, (total, *state) = programme.minimise(
        objective, [objective, angle * (180 / np.pi), magnitude, p * base, share * load_p * base]
    )
    return Point(stats["success"], stats["return_status"], stats["iter_count"], float(total[0]), *state)


def _flows(network: Network, angle: Any, magnitude: Any) -> tuple[Positions, Any, Any]:
    """For every branch's from end and then every to end: its bus, and the P and Q that enter there."""
    ports = two_ports(network)
    near, far = np.concatenate([ports[:2], ports[1::-1]], axis=1)
    own, mutual = np.concatenate([ports.ff, ports.tt]), np.concatenate([ports.ft, ports.tf])
    here, there = magnitude[near.tolist()], magnitude[far.tolist()]
    across = angle[near.tolist()] - angle[far.tolist()] - np.angle(mutual)
    square, product = here**2, here * there * np.abs(mutual)
    return (
        near,
        square * own.real + product * casadi.cos(across),
        product * casadi.sin(across) - square * own.imag,
    )


def _sum_at(buses: Positions, size: int, values: Any) -> Any:
    count = len(buses)
    incidence = sparse.csc_matrix((np.ones(count), (buses, np.arange(count))), shape=(size, count))
    return casadi.mtimes(casadi.DM(incidence), values)


def _column(records: Sequence[object], name: str) -> Reals:
    return np.array([getattr(record, name) for record in records], dtype=float)
