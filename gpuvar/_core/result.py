"""What `estimate` returns."""

from __future__ import annotations

import contextlib
import dataclasses
import functools
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, ClassVar, Generic

import numpy as np

from .. import _backends
from .._backends.device import array_namespace, device_context, to_host
from .._inputs.series import Axis, axis_labels, axis_of_runs
from .._methods.base import Method
from .._methods.custom import Bounds
from .._methods.plan import Doubt
from .._utils import formatting
from .._utils.array_namespace import Namespace
from .._utils.optional import import_optional, is_instance_of
from .._utils.type_aliases import Array, ResultArray
from .._utils.validation import check_level
from .._utils.warnings import warn
from .evaluate import SeriesResults
from .flags import doubts_of
from .intervals import multipliers, std_errors
from .pooling import pooled

if TYPE_CHECKING:
    from pandas import DataFrame

_ROWS_AT_EACH_END = 5


def _flat(x: Array) -> Array:
    return x.reshape(-1) if hasattr(x, "reshape") else x


def _low_and_high(
    xp: Namespace, mean: Array, variance: Array, n: int, sides: Sequence[Array]
) -> Array:
    std_error = std_errors(xp, variance, n)
    return xp.stacked([mean - sides[0] * std_error, mean + sides[1] * std_error])


def _bounds(
    mean: Array,
    variance: Array,
    dof: Array | float,
    skew: Array | None,
    is_willinks: bool,
    n: int,
    level: float,
) -> Array:
    """The two ends of each interval, along a new last axis."""
    engine = _backends.for_results(array_namespace(mean).on_device)
    sides = multipliers(engine, _flat(dof), _flat(skew), is_willinks, level)
    ends = engine.xp.fused(_low_and_high, _flat(mean), _flat(variance), n, sides)
    return ends.T.reshape(*mean.shape, 2)


def _ess(xp: Namespace, squares: Array, variance: Array) -> Array:
    return squares / xp.where((variance >= 0) & (squares > 0), variance, np.nan)


def _plain(x: Array) -> Array:
    """A 0-d NumPy array as a scalar."""
    return x[()] if isinstance(x, np.ndarray) and not x.ndim else x


def _own_copy(labels: Any) -> Any:
    return labels.copy(deep=True) if is_instance_of(labels, "pandas", "Index") else labels


@dataclasses.dataclass(eq=False, repr=False)
class Estimate(Generic[ResultArray]):
    """The results of one method, with a value for each series. `estimate` makes these.

    Each result, such as `mean` or `std_error`, is an array in the shape of the batch axes. For one
    series it is a NumPy scalar.

    Attributes
    ----------
    method : Method
        The method that was used.
    n : int
        The length of each series.

    Notes
    -----
    To a type checker, a NumPy array gives an ``Estimate[np.ndarray]``, and any other input an
    ``Estimate[Any]``, which is what a bare ``Estimate`` means. A checker seldom knows an array's
    axes, so it takes the scalars of one series for arrays too: write ``float(e.mean)``.

    Examples
    --------
    >>> import gpuvar as gv
    >>> x = gv.simulate(gv.AR(0.8), replications=3, n=2000, seed=1)
    >>> e = gv.estimate(x)
    >>> e.n, e.mean.shape
    (2000, (3,))
    >>> print(e.tau.round(1), e.doubtful)
    [ 7.5 10.3 10.6] [False False False]
    """

    method: Method
    n: int
    _findings: SeriesResults  # of this method alone
    _axes: Sequence[Axis]
    _name: Any
    _cautions: tuple[str, ...] = ()  # warnings that were about every series
    _printed_level: float = 0.95
    _kind: str | None = None  # what the values are, in the plural, if they are not plain means
    _can_combine: bool = False  # even so

    _has_ends_by_level: ClassVar[bool] = False  # and not by their standard errors

    def __post_init__(self) -> None:
        (self._outcome,) = self._findings.outcomes
        self._shape = tuple(self._findings.means.shape)
        self._is_lazy = is_instance_of(self._findings.means, "dask.array", "Array")

    @contextlib.contextmanager
    def _computing(self) -> Iterator[None]:
        with device_context(self._findings.means), np.errstate(all="ignore"):
            yield

    @functools.cached_property
    def _points(self) -> Array:
        if self._outcome.mean is not None:
            return self._outcome.mean
        with device_context(self._findings.means):
            return self._findings.means.copy()  # which the other methods of the call share

    @property
    def mean(self) -> ResultArray:
        """The point estimate: the mean of the series, unless the method defines another."""
        return _plain(self._points)

    @property
    def value(self) -> ResultArray:
        """The point estimate, whatever it is of. It is the same array as `mean`."""
        return self.mean

    @property
    def long_run_variance(self) -> ResultArray:
        """The estimate V of n times the variance of the mean. Some methods can make it negative."""
        return _plain(self._outcome.variance)

    @property
    def std_error(self) -> ResultArray:
        """sqrt(V / n), or NaN where V is negative."""
        variance = self._outcome.variance
        with self._computing():
            return _plain(array_namespace(variance).fused(std_errors, variance, self.n))

    @property
    def dof(self) -> ResultArray:
        """The degrees of freedom of V; infinite where intervals use normal quantiles."""
        if not self._outcome.has_one_dof:
            return _plain(self._outcome.dof)
        with self._computing():
            return _plain(np.full_like(self._findings.means, self._outcome.dof))

    @property
    def ess(self) -> ResultArray:
        """The effective sample size, not capped at n. NaN for a constant row or a negative V."""
        variance, squares = self._outcome.variance, self._findings.squares
        with self._computing():
            return _plain(array_namespace(variance).fused(_ess, squares, variance))

    @property
    def tau(self) -> ResultArray:
        """The integrated autocorrelation time, n / ess: it is 1 for independent values."""
        ess: Array = self.ess
        with self._computing():
            return self.n / ess

    @property
    def details(self) -> dict[str, ResultArray]:
        """What a self-tuning method chose for each series, by name."""
        return {name: _plain(value) for name, value in self._outcome.details.items()}

    @property
    def doubtful(self) -> ResultArray:
        """True for each series that a warning was about. False is no assurance of coverage."""
        with self._computing():
            masks = self._doubts().values()
            return _plain(functools.reduce(np.logical_or, masks) | bool(self._cautions))

    def _doubts(self) -> dict[str, Array]:
        return doubts_of(self._findings, [self.method], self.n)

    def _with_outcome(self, **changes: Any) -> Estimate:
        outcomes = [dataclasses.replace(self._outcome, **changes)]
        findings = dataclasses.replace(self._findings, outcomes=outcomes)
        return dataclasses.replace(self, _findings=findings)

    def _with_doubts(self, doubts: Mapping[Doubt, Array]) -> Estimate:
        return self._with_outcome(doubts={**self._outcome.doubts, **doubts})

    def _squares_for_ess(self) -> Array:
        return self._findings.squares

    def interval(self, level: float = 0.95) -> tuple[ResultArray, ResultArray]:
        """The confidence interval for each point estimate.

        Parameters
        ----------
        level : float, optional
            The confidence level, between 0 and 1.

        Returns
        -------
        low, high : array
            The two ends, shaped as `mean`. They need not lie equally far from it.

        Examples
        --------
        >>> import gpuvar as gv
        >>> x = gv.simulate(gv.AR(0.8, mean=10), replications=2, n=2000, seed=1)
        >>> low, high = gv.estimate(x).interval(0.9)
        >>> print(low.round(2), high.round(2))
        [9.99 9.89] [10.33 10.3 ]
        """
        low, high = map(_plain, self._ends(check_level(level)))
        if self._is_lazy:  # dask.compute looks only into a plain tuple
            return low, high
        bounds = Bounds((low, high))
        bounds.level = float(level)
        return bounds

    def _ends(self, level: float) -> tuple[Array, Array]:
        own = self._outcome
        if own.ends:
            ends = own.ends_at(level, self.method)
            if ends.level is None and level != 0.95:
                warn(
                    f"{self.method!r} gives the same Interval at any level: to confirm that it is "
                    f"at {level:g}, return Interval(low, high, level={level:g})"
                )
            return ends.low, ends.high
        parts = self._findings.points(own), own.variance, own.dof, own.skew, own.is_willinks, self.n
        with self._computing():
            if self._is_lazy:
                import dask.array

                mean, meta = parts[0], parts[0]._meta[..., None]
                shape = {"new_axis": mean.ndim, "chunks": (*mean.chunks, (2,)), "meta": meta}
                ends = dask.array.map_blocks(_bounds, *parts, level, **shape)
            else:
                ends = _bounds(*parts, level)
        return ends[..., 0], ends[..., 1]

    def compute(self) -> Estimate[ResultArray]:
        """Computes all the results for a Dask array, in one pass.

        Returns
        -------
        Estimate
            The results, in memory. One that is not lazy comes back as it is.

        Examples
        --------
        >>> import gpuvar as gv
        >>> import dask.array as da
        >>> x = gv.simulate(gv.AR(0.8, mean=10), replications=4, n=2000, seed=1)
        >>> lazy = gv.estimate(da.from_array(x, chunks=(2, 2000)))
        >>> print(lazy.compute().mean.round(2))
        [10.16 10.09 10.05  9.9 ]
        """
        if not self._is_lazy:
            return self
        import dask

        computed = (array_namespace(a).asarray(a) for a in dask.compute(*self._findings.arrays()))
        return dataclasses.replace(self, _findings=self._findings.map(lambda _: next(computed)))

    def combine(self, axis: int | str | None = None) -> Estimate[ResultArray]:
        """Merges independent chains along a batch axis, and warns if they disagree.

        Parameters
        ----------
        axis : int or str, optional
            The batch axis of the chains, or its name. By default it is that named "chain" or
            "replication", or else the first.

        Returns
        -------
        Estimate
            Their grand mean, with an `n` that counts all their values. Its V pools the chains' own
            with the spread between their means, so it holds for many short chains too.

        Examples
        --------
        >>> import gpuvar as gv
        >>> chains = gv.simulate(gv.AR(0.8, mean=10), replications=4, n=2000, seed=1)
        >>> e = gv.estimate(chains).combine()
        >>> print(e.n, e.mean.round(2), e.std_error.round(2))
        8000 10.05 0.06
        """
        if self._is_lazy:
            return self.compute().combine(axis)
        result = self._combined(axis)
        with self._computing():
            before, after, xp = (
                self._doubts(),
                result._doubts(),
                array_namespace(self._findings.means),
            )
            told = dict(zip(before, xp.counts(list(before.values())), strict=True))
            for text, count in zip(after, xp.counts(list(after.values())), strict=True):
                if count and not told.get(text):
                    warn(f"{count} of {after[text].size} series {text}")
        return result

    def _combined(self, axis: int | str | None, among: int | None = None) -> Estimate:
        if not self._shape or not math.prod(self._shape):
            raise ValueError(f"combine needs chains, but this result has the shape {self._shape}")
        if self._kind and not self._can_combine:
            raise ValueError(
                f"combine pools means, and the average of the chains' {self._kind} is not that of "
                "all their values. For quantiles, see summary; for long, independent runs, "
                "estimate(e.value, Classical()) gives an interval"
            )
        if self._outcome.ends:
            raise ValueError(f"combine needs each chain's V, but {self.method!r} gives an Interval")
        axis = axis_of_runs(self._axes, axis, "combine")
        with self._computing():
            findings = pooled(self._findings, self.n, axis, among)
        axes = [each for i, each in enumerate(self._axes) if i != axis]
        return dataclasses.replace(
            self, n=self.n * self._shape[axis], _findings=findings, _axes=axes
        )

    def _columns(self, level: float, rows: Any = slice(None)) -> dict[str, np.ndarray]:
        """The chosen rows of every result, on the host."""
        whole: Estimate = self.compute()
        low, high = whole.interval(level)
        columns = {"mean": whole.mean, "std_error": whole.std_error, "low": low, "high": high}
        columns |= {name: getattr(whole, name) for name in ("long_run_variance", "dof", "ess")}
        with whole._computing():
            return {
                name: to_host(a.reshape(-1)[rows]) for name, a in (columns | whole.details).items()
            }

    def _labels(self) -> list[Any]:
        return axis_labels(self._axes, self._shape)

    def to_pandas(self, level: float = 0.95) -> DataFrame:
        """The results as a table.

        Parameters
        ----------
        level : float, optional
            The confidence level of the columns "low" and "high".

        Returns
        -------
        pandas.DataFrame
            A row for each series, under the input's labels. Any `details` are its last columns.

        Examples
        --------
        >>> import gpuvar as gv
        >>> waits, queue = gv.simulate(gv.AR(0.8, mean=10), replications=2, n=2000, seed=1)
        >>> table = gv.estimate({"waits": waits, "queue": queue}, gv.Cosine()).to_pandas()
        >>> list(table.index)
        ['waits', 'queue']
        >>> list(table.columns)
        ['mean', 'std_error', 'low', 'high', 'long_run_variance', 'dof', 'ess']
        """
        pandas = import_optional("pandas", "pandas", "to_pandas")
        labels, names = self._labels(), [axis.name for axis in self._axes]
        if len(labels) > 1:
            # A stacked dimension becomes one level, of tuples.
            levels = [
                each.to_flat_index() if isinstance(each, pandas.MultiIndex) else _own_copy(each)
                for each in labels
            ]
            index = pandas.MultiIndex.from_product(levels, names=names)
        elif labels:
            kept = isinstance(labels[0], pandas.Index)
            index = _own_copy(labels[0]) if kept else pandas.Index(labels[0], name=names[0])
        else:
            index = [0 if self._name is None else self._name]
        return pandas.DataFrame(self._columns(level), index=index)

    def _table(self) -> tuple[str, list[str], list[list[Any]]]:
        count, ends = math.prod(self._shape), _ROWS_AT_EACH_END
        what = f"{self._kind} of " if self._kind else ""
        title = f"{self.method!r}: {what}{count:,} series of {self.n:,} values"
        if self._is_lazy:
            return f"{title}, not yet computed", [""], []
        cut = count > 2 * ends + 2
        rows = np.r_[:ends, count - ends : count] if cut else np.arange(count)
        own = self._outcome.ends[0] if self._outcome.ends else None
        level = (own.level or 0.95) if own else self._printed_level
        columns, labels = self._columns(level, rows), self._labels()
        del columns["long_run_variance"]
        lines: list[list[Any]] = []
        for i, row in enumerate(rows):
            places = np.unravel_index(row, self._shape) if self._shape else ()
            label = ", ".join(str(names[p]) for names, p in zip(labels, places, strict=True))
            cells = {name: values[i].item() for name, values in columns.items()}
            for name in ("mean", "low", "high"):
                cells[name] = formatting.format_to_error(cells[name], cells["std_error"])
            lines.append([label or ("" if self._name is None else self._name), *cells.values()])
        if cut:
            lines.insert(ends, ["..."] + [""] * len(columns))
        corner = ", ".join(str(axis.name) for axis in self._axes if axis.name is not None)
        kind = "its own" if own and not own.level else f"{100 * level:g}%"
        return (
            f"{title}, {kind} intervals",
            [corner, "value" if self._kind else "mean", *list(columns)[1:]],
            lines,
        )

    def __repr__(self) -> str:
        title, header, lines = self._table()
        return f"{formatting.printable(title)}\n{formatting.text_table(header, lines)}".rstrip()

    def _repr_html_(self) -> str:
        return formatting.html_table(*self._table())


def estimates_of(
    findings: SeriesResults,
    methods: Sequence[Method],
    n: int,
    axes: Sequence[Axis],
    name: Any,
    cautions: tuple[str, ...] = (),
) -> list[Estimate]:
    each = (SeriesResults(findings.means, findings.squares, [own]) for own in findings.outcomes)
    pairs = zip(methods, each, strict=True)
    return [Estimate(method, n, own, axes, name, cautions) for method, own in pairs]
