"""`covariance`: the long-run covariance matrix of aligned series."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Generic

import numpy as np

from .. import _backends
from .._backends.device import array_namespace, device_context, to_host
from .._core.result import Estimate
from .._inputs import as_series
from .._inputs.series import Axis, Series, axis_labels
from .._inputs.transformed import (
    Transformed,
    computed_on_demand,
    empty_on_device_of,
    for_each_row_chunk,
    slice_size,
    time_slices,
)
from .._methods import Auto, Cosine
from .._methods.base import Method, as_method, has_custom_compute, plan_for
from .._methods.plan import FormulaPlan, LinearPlan, MethodResult
from .._statistics.base import VALUES, Rows
from .._statistics.lags import CosineSeries
from .._utils import formatting
from .._utils.array_namespace import Namespace
from .._utils.optional import import_optional
from .._utils.type_aliases import Array, InputArray, ResultArray
from .._utils.validation import thread_count
from .._utils.warnings import warn
from .mean import MethodLike, estimate_series, read_findings

if TYPE_CHECKING:
    from pandas import DataFrame

# With a term for every five effective values, the band's bias on an AR(1) is about 3%.
_EFFECTIVE_VALUES_A_TERM, _FEWEST_TERMS = 5, 4


@dataclass(frozen=True, eq=False, repr=False)
class Covariance(Generic[ResultArray]):
    """What `covariance` returns, for p variables.

    Attributes
    ----------
    method : Method
        The method that was used.
    n : int
        The length of each series.
    mean : array, shape (..., p)
        The mean of each variable.
    long_run_covariance : array, shape (..., p, p)
        The estimate of n times the covariance matrix of those means.
    ess : array, shape (...)
        The multivariate effective sample size. Like the next two, it is a NumPy scalar for one
        matrix.
    dof : array, shape (...)
        The matrix's degrees of freedom.
    doubtful : array of bool, shape (...)
        Whether a warning was about the matrix, or about any of its variables.

    Examples
    --------
    >>> import gpuvar as gv
    >>> c = gv.covariance(gv.simulate(gv.AR(0.5), replications=3, n=2000, seed=1))
    >>> c.mean.shape, c.long_run_covariance.shape
    ((3,), (3, 3))
    >>> print(round(c.ess), c.doubtful)
    606 False
    """

    method: Method
    n: int
    mean: ResultArray
    long_run_covariance: ResultArray
    ess: ResultArray
    dof: ResultArray
    doubtful: ResultArray
    _axes: Sequence[Axis]

    def _labels(self: Covariance) -> list[Any]:
        return list(map(list, axis_labels(self._axes, self.mean.shape)))

    def to_pandas(self) -> DataFrame:
        """The matrix as a table.

        Returns
        -------
        pandas.DataFrame
            It has the input's labels. Several matrices lie one below another.

        Examples
        --------
        >>> import gpuvar as gv
        >>> a, b = gv.simulate(gv.AR(0.5), replications=2, n=2000, seed=1)
        >>> table = gv.covariance({"a": a, "sum": a + b}).to_pandas()
        >>> print(round(table.loc["a", "sum"], 1))
        3.8
        """
        pandas, labels = import_optional("pandas", "pandas", "to_pandas"), self._labels()
        index = pandas.MultiIndex.from_product(labels, names=[axis.name for axis in self._axes])
        values = to_host(self.long_run_covariance).reshape(len(index), len(labels[-1]))
        return pandas.DataFrame(
            values, index if labels[1:] else index.get_level_values(0), labels[-1]
        )

    def __repr__(self: Covariance) -> str:
        *batch, p = self.mean.shape
        title = formatting.printable(
            f"{self.method!r}: long-run covariance of {p:,} series of {self.n:,} values"
        )
        if batch or p > 12:
            return f"{title}, in an array of shape {self.long_run_covariance.shape}"
        (names,), matrix = self._labels(), to_host(self.long_run_covariance).tolist()
        lines = [[name, *row] for name, row in zip(names, matrix, strict=True)]
        return f"{title}, ESS {float(self.ess):.6g}\n{formatting.text_table(['', *names], lines)}"


def _products(xp: Namespace, rows: Array) -> Array:
    """From (items, p, many) to (items, p, p)."""
    return xp.vecdot(rows[:, :, None], rows[:, None])


def _standardised(series: Series, each: Estimate) -> tuple[Series, Array]:
    """Rows with a mean of 0 and squares that sum to 1, or to 0; and what they were divided by."""
    xp = array_namespace(series.device_ref)
    means = each._findings.means.reshape(-1, 1)
    sizes = xp.sqrt(each._findings.squares).reshape(-1, 1)
    divisors = xp.where(sizes == 0, 1.0, sizes)

    def take(start: int, stop: int, times: slice) -> Array:
        return (series.take(start, stop, times) - means[start:stop]) / divisors[start:stop]

    return Transformed(series, take), sizes.reshape(-1, series.shape[-1])


def _correlations(units: Series, threads: int | None) -> Array:
    p, xp = units.shape[-1], array_namespace(units.device_ref)
    found = empty_on_device_of(units, units.count // p, p, p)

    def work(start: int, stop: int) -> None:
        found[start:stop] = 0.0
        for times in time_slices(units.n, max(slice_size(units) // p, 256)):
            with np.errstate(all="ignore"):
                rows = units.take(start * p, stop * p, times).reshape(stop - start, p, -1)
                found[start:stop] += _products(xp, rows)

    for_each_row_chunk(units, work, threads, p)
    return found


def _components(units: Series, correlations: np.ndarray) -> Series:
    """The principal ones, among which a slow contrast shows even if no one variable is slow."""
    xp, p = array_namespace(units.device_ref), units.shape[-1]
    sizes, directions = np.linalg.eigh(np.nan_to_num(correlations))
    directions = xp.asarray(directions.swapaxes(1, 2) * (sizes > 1e-12)[:, :, None])

    def take(start: int, stop: int, times: slice) -> Array:
        first, last = start // p, -(-stop // p)
        rows = xp.nan_to_num(units.take(first * p, last * p, times)).reshape(last - first, p, -1)
        mixed = xp.vecdot(directions[first:last, :, None], rows.swapaxes(1, 2)[:, None])
        return mixed.reshape(len(mixed) * p, -1)[start - first * p : stop - first * p]

    return Transformed(units, take)


def _by_cosines(units: Series, terms: Array, most: int, backend: str, threads: int | None) -> Array:
    """A sum of outer products, so it is positive semi-definite. `terms` is for each item."""

    def finish(rows: Rows) -> MethodResult:
        return MethodResult(
            rows.sum_sq, 1, details={"low": rows[CosineSeries(most)] + rows.spoiler[:, None]}
        )

    xp, p = array_namespace(units.device_ref), units.shape[-1]
    program = _backends.for_data(backend, units.on_device).program([VALUES], units.n)
    found = read_findings(units, program, [FormulaPlan([VALUES], finish)], thread_count(threads))
    low = found.outcomes[0].details["low"].reshape(-1, p, most)
    return _products(xp, low * (xp.arange(most) < terms[:, None, None])) / terms[:, None, None]


def _by_polarising(units: Series, method: Method, backend: str, threads: int | None) -> Array:
    """V(a + b) = V(a) + V(b) + 2 V(a, b), for any quadratic form."""
    xp, p = array_namespace(units.device_ref), units.shape[-1]
    firsts, seconds = np.triu_indices(p)

    def take(start: int, stop: int, times: slice) -> Array:
        items, pairs = np.divmod(np.arange(start, stop), len(firsts))
        rows = units.take(int(items[0]) * p, (int(items[-1]) + 1) * p, times)
        places = (items - items[0]) * p
        return rows[xp.asarray(places + firsts[pairs])] + rows[xp.asarray(places + seconds[pairs])]

    sums = Transformed(units, take, (units.count // p, len(firsts), units.n))
    (found,) = estimate_series(sums, [method], backend, threads=threads, warns=False)
    places = np.empty((p, p), np.int64)
    places[firsts, seconds] = places[seconds, firsts] = np.arange(len(firsts))
    of_sums = found.long_run_variance[:, xp.asarray(places)]
    own = of_sums.diagonal(axis1=1, axis2=2) / 4
    return (of_sums - (own[:, :, None] + own[:, None])) / 2


def _multivariate_ess(
    correlations: np.ndarray, long_run: np.ndarray, dof: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Vats, Flegal and Jones's (2019), and whether it fails for want of a full rank."""
    p = correlations.shape[-1]
    all_vary = (correlations.diagonal(axis1=1, axis2=2) > 0).all(axis=1)
    is_usable = all_vary & np.isfinite(long_run).all(axis=(1, 2))
    ours, theirs = (
        np.linalg.eigvalsh(np.where(is_usable[:, None, None], m, np.eye(p)))
        for m in (correlations, long_run)
    )
    is_full = (
        (ours[:, 0] > 1e-12 * ours[:, -1]) & (theirs[:, 0] > 1e-12 * theirs[:, -1]) & (dof >= p)
    )
    ess = np.exp((np.log(ours) - np.log(theirs)).mean(axis=1))
    return np.where(is_usable & is_full, ess, np.nan), is_usable & ~is_full


def _check_quadratic(method: Method, n: int) -> None:
    plan = plan_for(method, n)
    if not isinstance(plan, LinearPlan) or plan.form() is None:
        raise ValueError(
            f"covariance needs a method that is a known quadratic form in the data, and {method!r} "
            "is not: use the default, batch means, areas, cosines or a lag window"
        )


def covariance(
    x: InputArray,
    method: MethodLike | None = None,
    *,
    axis: int | str | None = None,
    backend: str = "auto",
    nan_policy: str = "propagate",
    threads: int | None = None,
) -> Covariance[InputArray]:
    """The long-run covariance matrix of the p variables of `x`.

    Parameters
    ----------
    x : array_like, table or labelled array
        Aligned series, of shape (..., p, n) or as a table's columns. A Dask array is computed at
        once.
    method : Method, optional
        It must be a quadratic form. The default is `Cosine`, which is positive semi-definite,
        with fewer terms where a variable or a mix of them has few effective values.
    axis, backend, nan_policy, threads
        As in `estimate`.

    Returns
    -------
    Covariance
        Its ESS is NaN, with a warning, if the matrix is not positive definite or has fewer
        degrees of freedom than variables.

    Examples
    --------
    >>> import gpuvar as gv
    >>> a, b = gv.simulate(gv.AR(0.5), replications=2, n=2000, seed=1)
    >>> print(gv.covariance([a, a + b]).long_run_covariance.round(1))
    [[3.6 3.8]
     [3.8 9.2]]
    """
    series: Series = computed_on_demand(as_series(x, axis))
    if not series.shape or not series.shape[-1]:
        raise ValueError(f"x must be (..., p, n), for p variables, not {(*series.shape, series.n)}")
    chosen, (*batch, p) = as_method(Cosine() if method is None else method), series.shape
    _check_quadratic(chosen, series.n)
    (each,) = estimate_series(
        series, [Auto() if method is None else chosen], backend, nan_policy, threads
    )
    xp, plan = array_namespace(series.device_ref), plan_for(chosen, series.n)
    assert isinstance(plan, LinearPlan)
    with device_context(series.device_ref), np.errstate(all="ignore"):
        units, sizes = _standardised(series, each)
        dof = xp.full(series.count // p, float(plan.dof))
        correlations = to_host(_correlations(units, threads))
        if method is None:
            components = _components(units, correlations)
            (mixed,) = estimate_series(components, [Auto()], backend, threads=threads, warns=False)
            ess = xp.fmin(each.ess, mixed.ess)
            ess = xp.where(ess > 0, ess, np.inf).reshape(-1, p).min(axis=1)
            dof = xp.minimum(
                dof, xp.maximum(xp.floor(ess / _EFFECTIVE_VALUES_A_TERM), _FEWEST_TERMS)
            )
        if isinstance(chosen, Cosine) and not has_custom_compute(chosen) and series.count:
            of_units = _by_cosines(units, dof, int(plan.dof), backend, threads)
        else:
            of_units = _by_polarising(units, chosen, backend, threads)
        ess, lacks_rank = _multivariate_ess(correlations, to_host(of_units), to_host(dof))
        if lacks_rank.any():
            warn(
                f"{lacks_rank.sum()} of {lacks_rank.size} matrices have no ESS: they have more "
                "variables than degrees of freedom, or are not positive definite"
            )
        matrices = (of_units * (sizes[:, :, None] * sizes[:, None])).reshape(*batch, p, p)
        doubtful = xp.any_along(each.doubtful.reshape(-1, p), 1) | xp.asarray(lacks_rank)
        ess, dof, doubtful = (a.reshape(batch)[()] for a in (xp.asarray(ess), dof, doubtful))
        return Covariance(chosen, series.n, each.mean, matrices, ess, dof, doubtful, series.axes)
