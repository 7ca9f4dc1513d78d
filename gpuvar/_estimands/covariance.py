"""`covariance`: the long-run covariance matrix of aligned series."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Generic

import numpy as np

from .. import _backends
from .._backends.device import array_namespace, to_host
from .._core.data import EstimateData, computing_on
from .._core.emit import emit_warnings
from .._core.engine import estimate_series
from .._core.map_rows import map_rows, rows_of
from .._core.options import CallOptions, check_options
from .._core.result import data_of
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
from .._methods.base import Method, MethodLike, as_method, plan_for
from .._methods.plan import LinearPlan
from .._statistics.base import VALUES, Rows
from .._statistics.lags import CosineSeries
from .._utils import formatting
from .._utils.arithmetic import ceil_div, propagate_nan
from .._utils.array_namespace import Namespace
from .._utils.flags import Flag, WarningRecord, pack_flags
from .._utils.optional import import_optional
from .._utils.pickling import VersionedPickle
from .._utils.type_aliases import Array, InputArray, ResultArray
from .._utils.validation import thread_count
from .base import Estimand, run_estimand

if TYPE_CHECKING:
    from pandas import DataFrame

# With a cosine term for every five effective values, the bias on an AR(1) is about 3%.
_ESS_PER_TERM = 5
_MIN_TERMS = 4


@dataclass(frozen=True, eq=False, repr=False)
class Covariance(VersionedPickle, Generic[ResultArray]):
    """The long-run covariance matrix of p variables, as `covariance` returns it.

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
        The multivariate effective sample size. Like those below, it is a NumPy scalar for one
        matrix.
    dof : array, shape (...)
        The matrix's degrees of freedom.
    doubtful : array of bool, shape (...)
        Whether a warning was about the matrix, or about any of its variables.
    flags : array of int, shape (...)
        The `Flag` bits of those warnings.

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
    flags: ResultArray
    _axes: Sequence[Axis]

    def __getstate__(self) -> dict[str, Any]:
        return super().__getstate__() | {"_axes": [tuple(axis) for axis in self._axes]}

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state | {"_axes": [Axis(*axis) for axis in state["_axes"]]})

    def _labels(self: "Covariance") -> list[Any]:
        return list(map(list, axis_labels(self._axes, self.mean.shape)))

    def to_pandas(self: "Covariance") -> "DataFrame":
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

    def __repr__(self: "Covariance") -> str:
        *batch, p = self.mean.shape
        title = formatting.printable(
            f"{self.method!r}: long-run covariance of {p:,} series of {self.n:,} values"
        )
        if batch or p > 12:
            return f"{title}, in an array of shape {self.long_run_covariance.shape}"
        (names,), matrix = self._labels(), to_host(self.long_run_covariance).tolist()
        lines = [[name, *row] for name, row in zip(names, matrix, strict=True)]
        return f"{title}, ESS {float(self.ess):.6g}\n{formatting.text_table(['', *names], lines)}"


def _gram_matrices(xp: Namespace, rows: Array) -> Array:
    """Turns (matrices, p, many) into the inner products of each p rows, as (matrices, p, p)."""
    return xp.vecdot(rows[:, :, None], rows[:, None])


def _standardise(series: Series, marginal: EstimateData) -> tuple[Series, Array]:
    """Centres each series and scales it to a norm of 1, and returns the norms too."""
    xp, means = marginal.xp, marginal.mean.reshape(-1, 1)
    norms = xp.sqrt(marginal.sum_sq).reshape(-1, 1)
    divisors = xp.where(norms == 0, 1.0, norms)

    def take(start: int, stop: int, times: slice) -> Array:
        return (series.take(start, stop, times) - means[start:stop]) / divisors[start:stop]

    return Transformed(series, take), norms.reshape(-1, series.shape[-1])


def _correlations(standard: Series, threads: int | None) -> np.ndarray:
    p, xp = standard.shape[-1], array_namespace(standard.device_ref)
    matrices = empty_on_device_of(standard, standard.count // p, p, p)

    def work(start: int, stop: int) -> None:
        matrices[start:stop] = 0.0
        for times in time_slices(standard.n, max(slice_size(standard) // p, 256)):
            with np.errstate(all="ignore"):
                rows = standard.take(start * p, stop * p, times).reshape(stop - start, p, -1)
                matrices[start:stop] += _gram_matrices(xp, rows)

    for_each_row_chunk(standard, work, threads, p)
    return to_host(matrices)


def _principal_components(standard: Series, correlations: np.ndarray) -> Series:
    """A slow contrast shows among these even if no single variable is slow."""
    xp, p = array_namespace(standard.device_ref), standard.shape[-1]
    eigenvalues, eigenvectors = np.linalg.eigh(np.nan_to_num(correlations))
    loadings = xp.asarray(eigenvectors.swapaxes(1, 2) * (eigenvalues > 1e-12)[:, :, None])

    def take(start: int, stop: int, times: slice) -> Array:
        first, last = start // p, ceil_div(stop, p)
        rows = xp.nan_to_num(standard.take(first * p, last * p, times)).reshape(last - first, p, -1)
        scores = xp.vecdot(loadings[first:last, :, None], rows.swapaxes(1, 2)[:, None])
        return scores.reshape(len(scores) * p, -1)[start - first * p : stop - first * p]

    return Transformed(standard, take)


def _default_terms(marginal: EstimateData, components: Series, options: CallOptions) -> Array:
    """Returns how many cosine terms the slowest variable or component of each matrix allows."""
    (of_components,) = estimate_series(components, [Auto()], options.backend, options.threads)
    xp = marginal.xp
    ess = xp.fmin(marginal.ess(), of_components.ess())
    ess = xp.where(ess > 0, ess, np.inf).reshape(-1, components.shape[-1]).min(axis=1)
    return xp.maximum(xp.floor(ess / _ESS_PER_TERM), _MIN_TERMS)


def _by_cosines(standard: Series, terms: Array, max_terms: int, options: CallOptions) -> Array:
    """Sums the outer products of each matrix's first `terms` cosine coefficients."""

    def coefficients(rows: Rows) -> list[Array]:
        return [propagate_nan(rows[CosineSeries(max_terms)], like=rows.sum_sq[:, None])]

    xp, p = array_namespace(standard.device_ref), standard.shape[-1]
    program = _backends.for_data(options.backend, standard.on_device).program([VALUES], standard.n)
    (cosines,) = map_rows(coefficients, rows_of(standard, program, thread_count(options.threads)))
    used = cosines.reshape(-1, p, max_terms) * (xp.arange(max_terms) < terms[:, None, None])
    return _gram_matrices(xp, used) / terms[:, None, None]


def _by_polarisation(standard: Series, method: Method, options: CallOptions) -> Array:
    """Uses V(a + b) = V(a) + V(b) + 2 V(a, b), which holds for any quadratic form V."""
    xp, p = array_namespace(standard.device_ref), standard.shape[-1]
    left, right = np.triu_indices(p)

    def take(start: int, stop: int, times: slice) -> Array:
        matrix, pair = np.divmod(np.arange(start, stop), len(left))
        rows = standard.take(int(matrix[0]) * p, (int(matrix[-1]) + 1) * p, times)
        offset = (matrix - matrix[0]) * p
        return rows[xp.asarray(offset + left[pair])] + rows[xp.asarray(offset + right[pair])]

    sums = Transformed(standard, take, (standard.count // p, len(left), standard.n))
    (data,) = estimate_series(sums, [method], options.backend, options.threads)
    pair_index = np.empty((p, p), np.int64)
    pair_index[left, right] = pair_index[right, left] = np.arange(len(left))
    of_sums = data.result.long_run_variance[:, xp.asarray(pair_index)]
    variances = of_sums.diagonal(axis1=1, axis2=2) / 4
    return (of_sums - (variances[:, :, None] + variances[:, None])) / 2


def _multivariate_ess(
    correlations: np.ndarray, long_run: np.ndarray, dof: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Returns the ESS of Vats, Flegal and Jones (2019), and where a singular matrix prevents it."""
    p = correlations.shape[-1]
    all_vary = (correlations.diagonal(axis1=1, axis2=2) > 0).all(axis=1)
    is_usable = all_vary & np.isfinite(long_run).all(axis=(1, 2))
    eigenvalues = [
        np.linalg.eigvalsh(np.where(is_usable[:, None, None], matrices, np.eye(p)))
        for matrices in (correlations, long_run)
    ]
    is_regular = dof >= p
    for values in eigenvalues:
        is_regular &= values[:, 0] > 1e-12 * values[:, -1]
    ess = np.exp((np.log(eigenvalues[0]) - np.log(eigenvalues[1])).mean(axis=1))
    return np.where(is_usable & is_regular, ess, np.nan), is_usable & ~is_regular


def _dof_of_quadratic(method: Method, n: int) -> float:
    plan = plan_for(method, n)
    if not isinstance(plan, LinearPlan) or plan.form() is None:
        raise ValueError(
            f"covariance needs a method that is a known quadratic form in the data, and {method!r} "
            "is not: use the default, batch means, areas, cosines or a lag window"
        )
    return plan.dof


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
    *batch, p = series.shape
    matrix_method = as_method(Cosine() if method is None else method)
    method_dof = _dof_of_quadratic(matrix_method, series.n)
    options = check_options(method, backend, nan_policy, threads)
    marginal = run_estimand(Estimand(series), options)
    xp = array_namespace(series.device_ref)
    with computing_on(series.device_ref):
        standard, norms = _standardise(series, data_of(marginal))
        correlations = _correlations(standard, threads)
        dof = xp.full(series.count // p, float(method_dof))
        if method is None:
            components = _principal_components(standard, correlations)
            dof = xp.minimum(dof, _default_terms(data_of(marginal), components, options))
        if isinstance(matrix_method, Cosine) and series.count:
            long_run = _by_cosines(standard, dof, int(method_dof), options)
        else:
            long_run = _by_polarisation(standard, matrix_method, options)
        ess, is_singular = _multivariate_ess(correlations, to_host(long_run), to_host(dof))
        matrices = (long_run * (norms[:, :, None] * norms[:, None])).reshape(*batch, p, p)
        flags = np.bitwise_or.reduce(to_host(marginal.flags).reshape(-1, p), axis=1)
        flags |= pack_flags({Flag.SINGULAR_COVARIANCE: is_singular})
        ess, dof, doubtful, flags = (
            xp.asarray(a).reshape(batch)[()] for a in (ess, dof, flags != 0, flags)
        )
    facts = {"dof": dof, "variables": p}
    singular = WarningRecord(Flag.SINGULAR_COVARIANCE, is_singular.reshape(batch), facts)
    emit_warnings([singular], series.axes[:-1])
    return Covariance(
        matrix_method, series.n, marginal.mean, matrices, ess, dof, doubtful, flags, series.axes
    )
