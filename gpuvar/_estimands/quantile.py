"""`quantile`. Its error comes from that of the share of values at or below it."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable, Sequence
from typing import Any, overload

import numpy as np

from .._backends.device import array_namespace, device_context
from .._core.evaluate import SeriesResults
from .._core.result import Estimate
from .._inputs import as_series
from .._inputs.series import Series
from .._inputs.transformed import (
    Transformed,
    computed_on_demand,
    empty_on_device_of,
    for_each_row_chunk,
)
from .._methods import as_methods
from .._methods.base import Method, plan_for
from .._methods.plan import Doubt, MethodResult
from .._utils.arithmetic import underflows
from .._utils.type_aliases import Array, InputArray
from .._utils.validation import as_list, check_probability, is_listlike
from .._utils.warnings import warn
from .mean import MethodLike, announce, check_linearisable, estimate_series

_UNSEEN_TAIL = Doubt(
    "have not seen enough of the tail for that quantile: its interval stops at their least or "
    "greatest value, and may be too short"
)
# Ties with this share of a row or more are an atom, and not a sampler's repeats.
_ATOM = 0.01


def _at(ranked: Array, places: Array) -> Array:
    """Each row's order statistic at that place, within the row; NaN for a place that is."""
    xp, last = array_namespace(ranked), ranked.shape[1] - 1
    within = xp.clip(xp.nan_to_num(places), 0, last).astype(np.int64)
    return ranked[xp.arange(len(ranked)), within] + 0.0 * xp.sign(places)


def _between(ranked: Array, places: Array) -> Array:
    """The same by linear interpolation, as in NumPy's default."""
    xp = array_namespace(ranked)
    places = xp.clip(places, 0, ranked.shape[1] - 1)
    below, above = _at(ranked, xp.floor(places)), _at(ranked, xp.ceil(places))
    return xp.minimum(below + (places - xp.floor(places)) * (above - below), above)


def _thresholds(ranked: Array, p: float, quantiles: Array) -> Array:
    """The quantiles; but on an atom it is the nearer edge whose place is in doubt."""
    xp, n = array_namespace(ranked), ranked.shape[1]
    place, reach = int(p * (n - 1)), max(int(_ATOM * n / 2), 1)
    ties = (ranked[:, max(place - reach, 0)] == quantiles) | (
        ranked[:, min(place + reach, n - 1)] == quantiles
    )
    if not xp.on_device and not ties.any():
        return quantiles
    under, up_to = (
        xp.fused(_counted, ranked, quantiles[:, None], strict)[:, 0] for strict in (1, 0)
    )
    is_atom = up_to - under >= max(_ATOM * n, 2)
    is_lower = is_atom & (under > 0) & ((p * n - under < up_to - p * n) | (up_to == n))
    return xp.where(is_lower, _at(ranked, under - 1), quantiles)


def _counted(xp: Any, values: Array, bar: Array, is_strict: int) -> Array:
    return xp.total((values < bar) | ((values == bar) & (is_strict == 0)))


def _reaches(shares: Estimate, p: float, level: float) -> tuple[Array, Array]:
    """The probabilities whose order statistics are the interval's ends."""
    low, high, share = (each.reshape(-1) for each in (*shares._ends(level), shares._points))
    return p - (high - share), p + (share - low)


@dataclasses.dataclass(eq=False, repr=False, kw_only=True)
class _Quantile(Estimate):
    _p: float
    _shares: Estimate
    _ranked: Array  # each series in order, which all the quantiles of a call share

    _has_ends_by_level = True

    @property
    def ess(self) -> Array:
        """That of the share of values at or below the quantile."""
        return self._shares.ess

    def _squares_for_ess(self) -> Array:
        return array_namespace(self._ranked).nan_to_num(self.ess) * self.long_run_variance

    def _ends(self, level: float) -> tuple[Array, Array]:
        xp, last = array_namespace(self._ranked), self._ranked.shape[1] - 1
        with self._computing():
            low, high = _reaches(self._shares, self._p, level)
            untold = ((low < 0) | (high > 1)) & ~self._outcome.doubts[_UNSEEN_TAIL].reshape(-1)
            if level > 0.95 and untold.size and (count := xp.counts([untold])[0]):
                warn(f"at level {level:g}, {count} more of {untold.size} rows {_UNSEEN_TAIL.text}")
            ends = _at(self._ranked, xp.floor(low * last)), _at(self._ranked, xp.ceil(high * last))
        return ends[0].reshape(self._shape), ends[1].reshape(self._shape)


def ranked_values(series: Series, together: int, threads: int | None) -> Array:
    """Those of each so many rows, in order. A row that is not finite is all NaN."""
    ranked = empty_on_device_of(series, series.count // together, together * series.n)
    xp = array_namespace(ranked)

    def work(start: int, stop: int) -> None:
        own = ranked[start:stop]
        own.reshape(-1, series.n)[...] = series.take(start * together, stop * together)
        xp.sort_rows(own)
        is_finite = xp.isfinite(own[:, 0]) & xp.isfinite(own[:, -1])
        if xp.on_device or not is_finite.all():
            own += xp.where(is_finite, 0.0, np.nan)[:, None]

    for_each_row_chunk(series, work, threads, together)
    return ranked


def _indicators(series: Series, thresholds: Array) -> Series:
    def take(start: int, stop: int, times: slice) -> Array:
        bars = thresholds[start:stop, None]
        below = (series.take(start, stop, times) <= bars).astype(np.float32)
        below[:, :1] += (0.0 * bars).astype(np.float32)
        return below

    return Transformed(series, take)


def _from_shares(shares: Estimate, ranked: Array, p: float, quantiles: Array) -> _Quantile:
    shape, last, own = shares._shape, ranked.shape[1] - 1, shares._outcome
    xp = array_namespace(ranked)
    error = xp.reshape(shares.std_error, -1)
    std_error = (_between(ranked, (p + error) * last) - _between(ranked, (p - error) * last)) / 2
    low, high = _reaches(shares, p, (own.ends[0].level if own.ends else None) or 0.95)
    doubts = {**own.doubts, _UNSEEN_TAIL: ((low < 0) | (high > 1)).reshape(shape)}
    # These squares only show which rows vary by too little to be squared.
    spread = ranked[:, -1] - ranked[:, 0]
    squares = shares.n * spread * spread + (spread > 0) * np.finfo(np.float64).smallest_subnormal
    variance = xp.where(underflows(squares, shares.n), np.nan, shares.n * std_error * std_error)
    outcome = MethodResult(
        variance.reshape(shape), own.dof, details=own.details, doubts=doubts, ends=own.ends
    )
    findings = SeriesResults(quantiles.reshape(shape), squares.reshape(shape), [outcome])
    common = shares.method, shares.n, findings, shares._axes, shares._name, shares._cautions
    return _Quantile(*common, _kind=f"{p:g}-quantiles", _p=p, _shares=shares, _ranked=ranked)


def quantile_estimates(
    series: Series,
    ranked: Array,
    p: float,
    methods: Sequence[Method],
    backend: str,
    threads: int | None,
) -> list[_Quantile]:
    """If `ranked` pools the last batch axis, that holds chains, and they are combined."""
    together = ranked.shape[1] // series.n
    with device_context(ranked), np.errstate(all="ignore"):
        xp = array_namespace(ranked)
        quantiles = _between(ranked, xp.full(len(ranked), p * (ranked.shape[1] - 1)))
        thresholds = xp.repeat(_thresholds(ranked, p, quantiles), together)
        each = estimate_series(
            _indicators(series, thresholds), methods, backend, threads=threads, warns=False
        )
        each = [shares._combined(-1) for shares in each] if together > 1 else each
        return [_from_shares(shares, ranked, p, quantiles) for shares in each]


@overload
def quantile(
    x: InputArray,
    p: float,
    method: MethodLike | None = None,
    *,
    axis: int | str | None = None,
    backend: str = "auto",
    nan_policy: str = "propagate",
    threads: int | None = None,
) -> Estimate[InputArray]: ...


@overload
def quantile(
    x: InputArray,
    p: float,
    method: Sequence[MethodLike],
    *,
    axis: int | str | None = None,
    backend: str = "auto",
    nan_policy: str = "propagate",
    threads: int | None = None,
) -> list[Estimate[InputArray]]: ...


@overload
def quantile(
    x: InputArray,
    p: Iterable[float],
    method: MethodLike | None = None,
    *,
    axis: int | str | None = None,
    backend: str = "auto",
    nan_policy: str = "propagate",
    threads: int | None = None,
) -> list[Estimate[InputArray]]: ...


@overload
def quantile(
    x: InputArray,
    p: Iterable[float],
    method: Sequence[MethodLike],
    *,
    axis: int | str | None = None,
    backend: str = "auto",
    nan_policy: str = "propagate",
    threads: int | None = None,
) -> list[list[Estimate[InputArray]]]: ...


def quantile(
    x: Any,
    p: float | Iterable[float],
    method: MethodLike | Sequence[MethodLike] | None = None,
    *,
    axis: int | str | None = None,
    backend: str = "auto",
    nan_policy: str = "propagate",
    threads: int | None = None,
) -> Any:
    """The `p`-quantile of each series in `x`, with its standard error and confidence interval.

    Parameters
    ----------
    x : array_like, table or labelled array
        The series, as in `estimate`. A Dask array is computed at once.
    p : float or list of float
        The probabilities, each between 0 and 1.
    method : Method, callable or list of them, optional
        It gives the error of the share of values at or below the quantile; `Auto` by default.
    axis, backend, nan_policy, threads
        As in `estimate`.

    Returns
    -------
    Estimate or list
        Its `value` is NumPy's quantile, and its interval's ends are values of the series. A list
        of probabilities gives a list, as does one of methods, within it. The results hold one
        sorted copy of `x` between them.

    Examples
    --------
    >>> import gpuvar as gv
    >>> (waits,) = gv.simulate(gv.MM1(0.5, 1), replications=1, n=20_000, seed=1)
    >>> e = gv.quantile(waits, 0.9)
    >>> low, high = e.interval()
    >>> print(f"{e.value:.2f}, from {low:.2f} to {high:.2f}")
    3.15, from 2.92 to 3.47
    """
    chances = [check_probability("p", each) for each in as_list("p", p)]
    methods = as_methods(method)
    series = computed_on_demand(as_series(x, axis))
    check_linearisable(methods, "quantiles")
    for each in methods:
        plan_for(each, series.n)  # or too few values
    ranked = ranked_values(series, 1, threads)
    found = [
        quantile_estimates(series, ranked, each, methods, backend, threads) for each in chances
    ]
    announce([estimate for own in found for estimate in own], nan_policy)
    results = found if is_listlike(method) else [own[0] for own in found]
    return results if is_listlike(p) else results[0]
