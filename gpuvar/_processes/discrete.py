"""Finite Markov chains: DPSS and the (s, S) inventory."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from .._utils.cache import cached
from .._utils.type_aliases import Array
from .._utils.validation import check_fraction, check_int, check_real
from .base import BuiltIn, ProcessKernel
from .matrix_powers import power_forms
from .random import Streams, count_below

# The exact answers come from dense transition matrices, which limits the number of states.
MAX_STATES = 2000
_MAX_STOCK = 10**9  # Stock is held in floats, so it must stay well within their exact integers.


@dataclass(frozen=True, repr=False)
class DPSS(BuiltIn):
    """A chain on evenly spaced levels that stays or steps down, wrapping from lowest to highest.

    Parameters
    ----------
    states : int, optional
        The number of levels, from 2 to 2,000.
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
            states=check_int("states", self.states, 2, MAX_STATES),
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
        identity = np.eye(self.states)
        transition = self.p * identity + (1 - self.p) * np.roll(identity, -1, axis=1)
        centred = np.linspace(self.low, self.high, self.states) - self.mean
        return power_forms(centred / self.states, transition - 1 / self.states, centred, lags)

    def _initial_level(self) -> tuple[float, np.ndarray]:
        """Returns an offset and thresholds. The initial level is the offset plus `count_below`."""
        if self.start is None:
            return 0.0, np.arange(1, self.states) / self.states
        return round((self.start - self.low) / self._spacing), np.empty(0)

    def _kernel(self) -> ProcessKernel:
        offset, thresholds = self._initial_level()
        dynamics = self.p, self.states - 1, self.low, self._spacing
        return ProcessKernel("Dpss<T>", np.r_[*dynamics, offset, len(thresholds), thresholds])

    def _paths(self, streams: Streams, n: int) -> Array:
        xp = streams.xp
        offset, thresholds = self._initial_level()
        increments = xp.empty((streams.count, n))
        increments[:, 0] = offset + count_below(xp, streams.start_uniform(), thresholds)
        increments[:, 1:] = xp.where(streams.draw(n - 1) < self.p, 0.0, -1.0)
        return xp.cumsum(increments, axis=1) % float(self.states) * self._spacing + self.low


class _StockChain(NamedTuple):
    """The Markov chain of the stock at the start of a period, and the moments of the cost."""

    min_stock: int
    demand_cdf: np.ndarray  # Both distribution functions omit their final 1.
    stock_cdf: np.ndarray
    mean: float
    variance: float
    # The autocovariance at lag s >= 1 is cost_by_next_stock' decay^(s - 1) cost_given_stock.
    cost_by_next_stock: np.ndarray
    decay: np.ndarray
    cost_given_stock: np.ndarray


@cached
def _stock_chain(model: "Inventory") -> _StockChain:
    demands = np.arange(model._max_demand() + 1)
    pmf = np.exp(demands * np.log(model.demand) - model.demand - special.gammaln(demands + 1))
    pmf /= pmf.sum()
    min_stock = model.reorder_point - len(demands) + 1
    stock = np.arange(min_stock, model.order_up_to + 1)
    reorders = stock < model.reorder_point
    order_cost = reorders * (model.setup_cost + model.unit_cost * (model.order_up_to - stock))
    # The next tables have a row for each stock level, and a column for each demand.
    next_stock = np.where(reorders, model.order_up_to, stock)[:, None] - demands
    next_state = next_stock - min_stock
    cost_rate = np.where(next_stock < 0, -model.shortage_cost, model.holding_cost)
    cost = order_cost[:, None] + next_stock * cost_rate
    transition = np.zeros((len(stock), len(stock)))
    np.put_along_axis(transition, next_state, pmf, axis=1)
    balance = np.eye(len(stock)) - transition.T + 1  # The 1 makes the solution sum to 1.
    stationary = np.maximum(np.linalg.solve(balance, np.ones(len(stock))), 0)
    joint = stationary[:, None] * pmf
    mean = float((joint * cost).sum())
    centred = cost - mean
    return _StockChain(
        min_stock=min_stock,
        demand_cdf=np.cumsum(pmf)[:-1],
        stock_cdf=np.cumsum(stationary)[:-1],
        mean=mean,
        variance=float((joint * centred**2).sum()),
        cost_by_next_stock=np.bincount(next_state.ravel(), (joint * centred).ravel(), len(stock)),
        decay=transition - stationary,
        cost_given_stock=(centred * pmf).sum(axis=1),
    )


@dataclass(frozen=True, repr=False)
class Inventory(BuiltIn):
    """The cost per period of an (s, S) inventory with Poisson demand and backlogging.

    Parameters
    ----------
    reorder_point, order_up_to : int, optional
        If a period begins with stock below `reorder_point`, an order raises it to `order_up_to`.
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
        reorder_point = check_int("reorder_point", self.reorder_point, -_MAX_STOCK, _MAX_STOCK)
        self._set(
            reorder_point=reorder_point,
            order_up_to=check_int("order_up_to", self.order_up_to, reorder_point, _MAX_STOCK),
            demand=check_real("demand", self.demand, above=0),
        )
        if self.start is not None:
            self._set(start=check_int("start", self.start, -_MAX_STOCK, _MAX_STOCK))
        for name in ("setup_cost", "unit_cost", "holding_cost", "shortage_cost"):
            self._set(**{name: check_real(name, getattr(self, name))})
        states = self.order_up_to - self.reorder_point + self._max_demand() + 1
        if states > MAX_STATES:
            raise ValueError(
                f"order_up_to - reorder_point and demand give {states} stock levels, and at most "
                f"{MAX_STATES} are allowed: count the stock in larger units"
            )

    def _max_demand(self) -> int:
        """Returns a demand whose tail probability is below the resolution of a uniform draw."""
        return int(self.demand + 9 * self.demand**0.5 + 20)

    @property
    def mean(self) -> float:
        """The stationary mean cost."""
        return _stock_chain(self).mean

    @property
    def long_run_variance(self) -> float:
        """The limit of n times the variance of the mean of n costs."""
        chain = _stock_chain(self)
        all_lags = np.linalg.solve(np.eye(len(chain.decay)) - chain.decay, chain.cost_given_stock)
        return float(chain.variance + 2 * chain.cost_by_next_stock @ all_lags)

    def _autocovariance(self, lags: int) -> np.ndarray:
        chain = _stock_chain(self)
        lagged = power_forms(chain.cost_by_next_stock, chain.decay, chain.cost_given_stock, lags)
        return np.r_[chain.variance, lagged][:lags]

    def _initial_stock(self) -> tuple[int, np.ndarray]:
        """Returns an offset and thresholds. The initial stock is the offset plus `count_below`."""
        chain = _stock_chain(self)
        if self.start is None:
            return chain.min_stock, chain.stock_cdf
        return self.start, np.empty(0)

    def _kernel(self) -> ProcessKernel:
        offset, stock_cdf = self._initial_stock()
        demand_cdf = _stock_chain(self).demand_cdf
        costs = self.setup_cost, self.unit_cost, self.holding_cost, self.shortage_cost
        tables = len(demand_cdf), len(stock_cdf), demand_cdf, stock_cdf
        parameters = np.r_[self.reorder_point, self.order_up_to, *costs, offset, *tables]
        return ProcessKernel("Inventory<T>", parameters)

    def _paths(self, streams: Streams, n: int) -> Array:
        xp = streams.xp
        offset, stock_cdf = self._initial_stock()
        reorder, target = float(self.reorder_point), float(self.order_up_to)
        demand = count_below(xp, streams.draw(n).T, _stock_chain(self).demand_cdf)
        stock = xp.empty((n + 1, streams.count))
        stock[0] = offset + count_below(xp, streams.start_uniform(), stock_cdf)
        for t in range(n):
            stock[t + 1] = xp.where(stock[t] < reorder, target, stock[t]) - demand[t]
        before, after = stock[:-1].T, stock[1:].T
        order_cost = self.setup_cost + self.unit_cost * (target - before)
        stock_cost = after * xp.where(after < 0.0, -self.shortage_cost, self.holding_cost)
        return xp.ascontiguousarray(xp.where(before < reorder, order_cost, 0.0) + stock_cost)
