"""Finite Markov chains: DPSS and the (s, S) inventory."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from .._utils.cache import cached
from .._utils.type_aliases import Array
from .._utils.validation import check_fraction, check_int, check_real
from .base import BuiltIn, ProcessKernel, matrix_decay
from .random import Streams, count_below

# The exact answers come from dense transition matrices.
MOST_STATES = 2000


@dataclass(frozen=True, repr=False)
class DPSS(BuiltIn):
    """A chain on evenly spaced levels. It stays, or steps down, or from the lowest to the highest.

    Parameters
    ----------
    states : int, optional
        The count of levels, from 2 to 2,000.
    p : float, optional
        The probability of staying: at least 0 and below 1.
    low, high : float, optional
        The lowest and highest levels.
    start : float, optional
        Fixes the first value, which must be a level, instead of a stationary start.

    Examples
    --------
    >>> import gpuvar as gv
    >>> process = gv.DPSS(p=0.5)
    >>> round(process.mean, 2), round(process.long_run_variance, 2)
    (0.0, 2.0)
    >>> print(gv.simulate(process, replications=1, n=6, seed=1).round(2))
    [[-1. -2.  2.  1.  1.  1.]]
    """

    states: int = 5
    p: float = 10 / 11
    low: float = -2.0
    high: float = 2.0
    start: float | None = None

    def __post_init__(self) -> None:
        self._set(
            states=check_int("states", self.states, 2, MOST_STATES),
            p=check_fraction("p", self.p),
            low=check_real("low", self.low),
        )
        self._set(high=check_real("high", self.high, above=self.low))
        if self.start is not None:
            self._set(start=check_real("start", self.start))
            level = (self.start - self.low) / self._spacing
            if abs(level - round(level)) > 1e-9 or not 0 <= round(level) < self.states:
                raise ValueError(
                    f"start must be one of the levels from {self.low} to {self.high} in steps of "
                    f"{self._spacing}, not {self.start}"
                )

    @property
    def _spacing(self) -> float:
        return (self.high - self.low) / (self.states - 1)

    @property
    def mean(self) -> float:
        """The stationary mean."""
        return (self.low + self.high) / 2

    @property
    def long_run_variance(self) -> float:
        """The limit of n times the variance of the mean of n values."""
        return self._spacing**2 * (self.states**2 - 1) / 12 * self.p / (1 - self.p)

    def _autocovariance(self, lags: int) -> np.ndarray:
        same = np.eye(self.states)
        moves = self.p * same + (1 - self.p) * np.roll(same, -1, axis=1)
        values = np.linspace(self.low, self.high, self.states) - self.mean
        return matrix_decay(values / self.states, moves - 1 / self.states, values, lags)

    def _first_level(self) -> tuple[float, np.ndarray]:
        """Its offset, and the thresholds of what is added to that."""
        if self.start is None:
            return 0.0, np.arange(1, self.states) / self.states
        return round((self.start - self.low) / self._spacing), np.empty(0)

    def _kernel(self) -> ProcessKernel:
        offset, thresholds = self._first_level()
        steps = self.p, self.states - 1, self.low, self._spacing
        return ProcessKernel("Dpss<T>", np.r_[*steps, offset, len(thresholds), thresholds])

    def _paths(self, streams: Streams, n: int) -> Array:
        xp, (offset, thresholds) = streams.xp, self._first_level()
        moves = xp.empty((streams.count, n))
        moves[:, 0] = offset + count_below(xp, streams.start_uniform(), thresholds)
        moves[:, 1:] = xp.where(streams.uniforms(n - 1) < self.p, 0.0, -1.0)
        return xp.cumsum(moves, axis=1) % float(self.states) * self._spacing + self.low


class _Chain(NamedTuple):
    """The stock at the start of a period, from `lowest` up to the order-up-to level."""

    lowest: int
    demand: np.ndarray
    stationary: np.ndarray
    mean: float
    variance: float
    # The autocovariance at lag s >= 1 is carried' decay^(s - 1) expected.
    carried: np.ndarray
    decay: np.ndarray
    expected: np.ndarray


@cached
def _chain(model: Inventory) -> _Chain:
    sizes = np.arange(model._most_demand() + 1)
    demand = np.exp(sizes * np.log(model.demand) - model.demand - special.gammaln(sizes + 1))
    demand /= demand.sum()
    lowest = model.reorder_point - len(sizes) + 1
    stock = np.arange(lowest, model.order_up_to + 1)
    orders = stock < model.reorder_point
    left = np.where(orders, model.order_up_to, stock)[:, None] - sizes
    ordering = orders * (model.setup_cost + model.unit_cost * (model.order_up_to - stock))
    cost = ordering[:, None] + left * np.where(left < 0, -model.shortage_cost, model.holding_cost)
    moves = np.zeros((len(stock), len(stock)))
    np.put_along_axis(moves, left - lowest, demand, axis=1)
    balance = np.eye(len(stock)) - moves.T + 1
    stationary = np.maximum(np.linalg.solve(balance, np.ones(len(stock))), 0)
    joint = stationary[:, None] * demand
    mean = float((joint * cost).sum())
    excess = cost - mean
    carried = np.bincount((left - lowest).ravel(), (joint * excess).ravel(), len(stock))
    variance, expected = float((joint * excess**2).sum()), (excess * demand).sum(axis=1)
    return _Chain(lowest, demand, stationary, mean, variance, carried, moves - stationary, expected)


@dataclass(frozen=True, repr=False)
class Inventory(BuiltIn):
    """The cost per period of an (s, S) inventory with Poisson demand and backlogging.

    Parameters
    ----------
    reorder_point, order_up_to : int, optional
        A period that begins with stock below the first orders up to the second.
    setup_cost, unit_cost : float, optional
        The cost of an order, and of each unit in it.
    demand : float, optional
        The mean demand in a period.
    holding_cost, shortage_cost : float, optional
        The cost of each unit held, and of each unit short, after the period's demand.
    start : int, optional
        Fixes the first period's stock, instead of a stationary start.

    Examples
    --------
    >>> import gpuvar as gv
    >>> process = gv.Inventory()
    >>> round(process.mean, 2), round(process.long_run_variance, 2)
    (112.11, 278.06)
    >>> print(gv.simulate(process, replications=1, n=6, seed=1).round(2))
    [[217.   0. 233.   5. 223.   7.]]
    """

    reorder_point: int = 17
    order_up_to: int = 57
    setup_cost: float = 32.0
    unit_cost: float = 3.0
    demand: float = 25.0
    holding_cost: float = 1.0
    shortage_cost: float = 5.0
    start: int | None = None

    def __post_init__(self) -> None:
        most = 10**9
        self._set(reorder_point=check_int("reorder_point", self.reorder_point, -most, most))
        self._set(
            order_up_to=check_int("order_up_to", self.order_up_to, self.reorder_point, most),
            demand=check_real("demand", self.demand, above=0),
            start=None if self.start is None else check_int("start", self.start, -most, most),
        )
        for name in ("setup_cost", "unit_cost", "holding_cost", "shortage_cost"):
            self._set(**{name: check_real(name, getattr(self, name))})
        states = self.order_up_to - self.reorder_point + self._most_demand() + 1
        if states > MOST_STATES:
            raise ValueError(
                f"order_up_to - reorder_point and demand give {states} stock levels, and at most "
                f"{MOST_STATES} are allowed: count the stock in larger units"
            )

    def _most_demand(self) -> int:
        """A demand that is exceeded less often than any uniform can tell."""
        return int(self.demand + 9 * self.demand**0.5 + 20)

    @property
    def mean(self) -> float:
        """The stationary mean cost."""
        return _chain(self).mean

    @property
    def long_run_variance(self) -> float:
        """The limit of n times the variance of the mean of n costs."""
        chain = _chain(self)
        all_lags = np.linalg.solve(np.eye(len(chain.decay)) - chain.decay, chain.expected)
        return float(chain.variance + 2 * chain.carried @ all_lags)

    def _autocovariance(self, lags: int) -> np.ndarray:
        chain = _chain(self)
        later = matrix_decay(chain.carried, chain.decay, chain.expected, lags)
        return np.r_[chain.variance, later][:lags]

    def _draws(self) -> tuple[np.ndarray, float, np.ndarray]:
        """The demand's thresholds; the first stock's offset and thresholds."""
        chain = _chain(self)
        demands = np.cumsum(chain.demand)[:-1]
        if self.start is None:
            return demands, chain.lowest, np.cumsum(chain.stationary)[:-1]
        return demands, self.start, np.empty(0)

    def _kernel(self) -> ProcessKernel:
        demands, offset, stocks = self._draws()
        policy = self.reorder_point, self.order_up_to
        costs = self.setup_cost, self.unit_cost, self.holding_cost, self.shortage_cost
        parameters = np.r_[*policy, *costs, offset, len(demands), len(stocks), demands, stocks]
        return ProcessKernel("Inventory<T>", parameters)

    def _paths(self, streams: Streams, n: int) -> Array:
        xp, (demands, offset, stocks) = streams.xp, self._draws()
        reorder, target = float(self.reorder_point), float(self.order_up_to)
        demand = count_below(xp, streams.uniforms(n).T, demands)
        stock = xp.empty((n + 1, streams.count))
        stock[0] = offset + count_below(xp, streams.start_uniform(), stocks)
        for t in range(n):
            stock[t + 1] = xp.where(stock[t] < reorder, target, stock[t]) - demand[t]
        before, after = stock[:-1].T, stock[1:].T
        order = self.setup_cost + self.unit_cost * (target - before)
        keeping = after * xp.where(after < 0.0, -self.shortage_cost, self.holding_cost)
        return xp.ascontiguousarray(xp.where(before < reorder, order, 0.0) + keeping)
