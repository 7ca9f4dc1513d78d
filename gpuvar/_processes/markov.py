"""A finite Markov chain, given by its transition matrix."""

from __future__ import annotations

import hashlib
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .._utils.type_aliases import Array
from .._utils.validation import check_int, short_repr
from .base import BuiltIn, ProcessKernel, matrix_decay
from .discrete import MOST_STATES
from .random import Streams, count_below

_MOST_SPELLED = 6  # states


def _real_array(name: str, value: Any) -> np.ndarray:
    try:
        given = np.ma.asarray(value.toarray() if hasattr(value, "toarray") else value)
        if given.dtype.kind not in "biufO":
            raise TypeError
        array = np.array(np.ma.filled(given.astype(np.float64), np.nan))
    except (TypeError, ValueError):
        raise TypeError(f"{name} must be an array of numbers, not {short_repr(value)}") from None
    if not np.isfinite(array).all():
        raise ValueError(f"{name} must be finite, but holds {array[~np.isfinite(array)][0]}")
    array.flags.writeable = False
    return array


def _checked_matrix(value: Any) -> np.ndarray:
    matrix = _real_array("matrix", value)
    if matrix.ndim != 2 or not 1 <= len(matrix) == matrix.shape[1] <= MOST_STATES:
        raise ValueError(
            f"matrix must be square, with 1 to {MOST_STATES} states, not of shape {matrix.shape}"
        )
    if (matrix < 0).any():
        raise ValueError(f"matrix must hold chances, not rates, but holds {matrix.min():g}")
    # Loose enough for chances that were rounded to float32.
    are_off = [np.abs(matrix.sum(axis=axis) - 1) > 1e-6 for axis in (0, 1)]
    if are_off[1].any():
        row = int(are_off[1].argmax())
        hint = "" if are_off[0].any() else "; its columns do, so give its transpose"
        raise ValueError(
            f"each row of matrix must sum to 1, but row {row} sums to {matrix[row].sum():.9g}{hint}"
        )
    return matrix


def _distances(links: np.ndarray, start: int) -> np.ndarray:
    """The fewest moves from that state to each, or -1. SciPy's graphs would slow the import."""
    distances, frontier = np.full(len(links), -1), np.array([start])
    while frontier.size:
        distances[frontier] = distances.max() + 1
        frontier = np.flatnonzero(links[frontier].any(axis=0) & (distances < 0))
    return distances


def _lasting_states(moves: np.ndarray) -> np.ndarray:
    """The one set of states that the chain never leaves."""
    links, state = moves > 0, 0
    while True:
        onward, can_return = _distances(links, state), _distances(links.T, state) >= 0
        for_good = np.where(can_return, -1, onward)
        if for_good.max() < 0:
            break
        state = int(for_good.argmax())
    if not can_return.all():
        raise ValueError(
            f"matrix must have one stationary distribution, but states {state} and "
            f"{can_return.argmin()} cannot reach each other, so the mean would depend on the start"
        )
    return np.flatnonzero(onward >= 0)


def _stationary(moves: np.ndarray) -> np.ndarray:
    """By taking out one state at a time. That never subtracts, so loses no digits."""
    reduced, weights = moves.copy(), np.ones(len(moves))
    for last in range(len(moves) - 1, 0, -1):
        reduced[:last, last] /= reduced[last, :last].sum()
        entering = np.flatnonzero(reduced[:last, last])
        reduced[entering, :last] += np.outer(reduced[entering, last], reduced[last, :last])
    for state in range(1, len(moves)):
        weights[state] = (weights[:state] * reduced[:state, state]).sum()
        weights[: state + 1] /= weights[: state + 1].sum()  # or they might overflow
    return weights


def _choices(chances: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each row, the states that may come next, and the thresholds of a uniform between them."""
    counts = (chances > 0).sum(axis=1, keepdims=True)
    states = np.argsort(chances == 0, axis=1, kind="stable")[:, : counts.max()]
    totals = np.take_along_axis(chances, states, axis=1).cumsum(axis=1)[:, :-1]
    return states, np.where(np.arange(1, counts.max()) < counts, totals, 1.0)


@dataclass(frozen=True, repr=False, eq=False)
class MarkovChain(BuiltIn):
    """A finite Markov chain, with a value in each state.

    Parameters
    ----------
    matrix : array_like, shape (k, k)
        ``matrix[i, j]`` is the chance of a move from state i to j. It has at most 2,000 states, and
        only one stationary distribution.
    values : array_like, shape (k,)
        The value of the series in each state.
    start : int, optional
        Fixes the first state, by its number from 0, instead of a stationary start.

    Examples
    --------
    >>> import gpuvar as gv
    >>> process = gv.MarkovChain([[0.2, 0.8], [0.6, 0.4]], values=[0, 1])
    >>> round(process.mean, 2), round(process.long_run_variance, 2)
    (0.57, 0.1)
    >>> print(gv.simulate(process, replications=1, n=6, seed=1).round(2))
    [[0. 1. 0. 1. 0. 1.]]
    """

    matrix: Any
    values: Any
    _: KW_ONLY
    start: int | None = None

    _unnamed = 2

    def __post_init__(self) -> None:
        self._set(matrix=_checked_matrix(self.matrix), values=_real_array("values", self.values))
        if self.values.shape != (states := len(self.matrix),):
            raise ValueError(
                f"values must hold one number for each of the {states} states, not have the shape "
                f"{self.values.shape}"
            )
        if self.start is not None:
            self._set(start=check_int("start", self.start, 0, states - 1))
        _lasting_states(self.matrix)

    @cached_property
    def _label(self) -> str:
        if len(self.matrix) <= _MOST_SPELLED:
            matrix, values = repr(self.matrix.tolist()), repr(self.values.tolist())
            return self._spec_label({"matrix": matrix, "values": values})
        numbers = np.vstack([self.matrix, self.values]).astype("<f8")
        digest = hashlib.sha256(numbers.tobytes()).hexdigest()[:12]
        return self._spec_label({"matrix": f"<{len(self.matrix)} states {digest}>", "values": None})

    def __repr__(self) -> str:
        return self._label

    def __eq__(self, other: object) -> bool:
        return isinstance(other, type(self)) and self._label == other._label

    def __hash__(self) -> int:
        return hash(self._label)

    @cached_property
    def _moves(self) -> np.ndarray:
        return self.matrix / self.matrix.sum(axis=1, keepdims=True)

    @cached_property
    def _shares(self) -> np.ndarray:
        """The stationary distribution."""
        lasting, shares = _lasting_states(self._moves), np.zeros(len(self.matrix))
        shares[lasting] = _stationary(self._moves[np.ix_(lasting, lasting)])
        return shares

    @property
    def mean(self) -> float:
        """The stationary mean."""
        likeliest = self.values[self._shares.argmax()]
        return float(likeliest + (self._shares * (self.values - likeliest)).sum())

    @cached_property
    def long_run_variance(self) -> float:
        """The limit of n times the variance of the mean of n values."""
        excess, leaving = self.values - self.mean, self._moves - np.diag(np.diag(self._moves))
        generator = np.diag(leaving.sum(axis=1)) - leaving
        # Poisson's equation fixes these sums of all future excesses only up to a constant.
        free, future = np.arange(len(excess)) != self._shares.argmax(), np.zeros(len(excess))
        future[free] = np.linalg.solve(generator[np.ix_(free, free)], excess[free])
        surprise = future - (self._moves @ future)[:, None]
        return float(self._shares @ (self._moves * surprise**2).sum(axis=1))

    def _autocovariance(self, lags: int) -> np.ndarray:
        excess = self.values - self.mean
        return matrix_decay(self._shares * excess, self._moves - self._shares, excess, lags)

    def _first_choice(self) -> tuple[np.ndarray, np.ndarray]:
        chances = self._shares if self.start is None else np.eye(1, len(self.matrix), self.start)[0]
        (states,), (thresholds,) = _choices(chances[None])
        return states, thresholds

    @cached_property
    def _next_choices(self) -> tuple[np.ndarray, np.ndarray]:
        return _choices(self._moves)

    def _kernel(self) -> ProcessKernel:
        (firsts, first_thresholds), (states, thresholds) = self._first_choice(), self._next_choices
        rows = np.column_stack([self.values, thresholds, states])
        start = len(firsts), *first_thresholds, *firsts
        return ProcessKernel("Chain<T>", np.r_[states.shape[1], start, rows.ravel()])

    def _paths(self, streams: Streams, n: int) -> Array:
        xp, (firsts, first_thresholds) = streams.xp, self._first_choice()
        following, thresholds = map(xp.asarray, self._next_choices)
        states, u = xp.empty((n, streams.count), np.int64), streams.uniforms(n - 1).T
        first = count_below(xp, streams.start_uniform(), first_thresholds)
        states[0] = xp.asarray(firsts)[first.astype(np.int64)]
        for t in range(n - 1):
            choice = (thresholds[states[t]] < u[t][:, None]).sum(axis=1)
            states[t + 1] = following[states[t], choice]
        return xp.ascontiguousarray(xp.asarray(self.values)[states].T)
