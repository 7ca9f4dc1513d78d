"""`summary`: a sampler's variables, each with its error, quantiles and R-hat."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Generic

import numpy as np

from .._backends.device import array_namespace, device_context, to_host
from .._core.flags import NOT_FINITE, report
from .._estimands.mean import MethodLike, check_linearisable
from .._inputs import as_series, orientation, tables
from .._inputs.chains import chains_last, variables_of
from .._inputs.series import Axis, Series, axis_labels
from .._inputs.transformed import empty_on_device_of, for_each_row_chunk
from .._methods import Auto
from .._methods.base import Method, as_method, plan_for
from .._utils import formatting
from .._utils.optional import import_optional, is_instance_of
from .._utils.params import has_user_code
from .._utils.type_aliases import InputArray, ResultArray
from .._utils.validation import (
    check_choice,
    check_level,
    check_nan_policy,
    check_probability,
    is_listlike,
    short_repr,
)
from .._utils.warnings import warn
from . import rhat as _rhat
from .convergence import CHECKS, QUANTILES, chain_figures, column_names, judge

if TYPE_CHECKING:
    from pandas import DataFrame

_MOST_PRINTED = 60


@dataclass(frozen=True, eq=False, repr=False)
class Summary(Generic[ResultArray]):
    """What `summary` returns. Print it, or take its figures from `to_pandas`.

    Index it by a column for an array that lives where the draws do. The columns are "mean", "sd",
    "std_error", "low", "high", "ess" and "rhat"; then each quantile and its standard error, such as
    "q95" and "q95_se".

    Attributes
    ----------
    method : Method
        The method that was used.
    level : float
        The confidence level at which "low" and "high" bound the mean.
    names : list of str
        The scalar variables.
    warnings : list of str
        The reasons to doubt each variable, or "".

    Examples
    --------
    >>> import gpuvar as gv
    >>> draws = gv.simulate(gv.AR(0.5), replications=4, n=1000, seed=1)
    >>> s = gv.summary(draws)
    >>> s.names, s.warnings
    (['x'], [''])
    >>> print(s["q95"].round(2), s["q95_se"].round(2))
    [1.91] [0.05]
    """

    method: Method
    level: float
    names: list[str]
    warnings: list[str]
    _columns: Mapping[str, ResultArray]
    _title: str

    def __getitem__(self, column: str) -> ResultArray:
        return self._columns[check_choice("column", column, self._columns)]

    @property
    def doubtful(self) -> np.ndarray:
        """True for each variable that has a warning. False is no assurance."""
        return np.array([bool(text) for text in self.warnings], bool)

    def to_pandas(self) -> DataFrame:
        """The summary as a table.

        Returns
        -------
        pandas.DataFrame
            A row for each scalar variable, with every column and then its "warning".

        Examples
        --------
        >>> import gpuvar as gv
        >>> draws = gv.simulate(gv.AR(0.5), replications=4, n=1000, seed=1)
        >>> list(gv.summary(draws, quantiles=0.5).to_pandas().columns)
        ['mean', 'sd', 'std_error', 'low', 'high', 'ess', 'rhat', 'q50', 'q50_se', 'warning']
        """
        pandas = import_optional("pandas", "pandas", "to_pandas")
        columns = {name: to_host(values) for name, values in self._columns.items()}
        return pandas.DataFrame(
            columns | {"warning": self.warnings}, pandas.Index(self.names, name="variable")
        )

    def _table(self) -> tuple[str, list[str], list[list[Any]]]:
        shown = np.arange(len(self.names))
        title = self._title
        if len(shown) > _MOST_PRINTED:
            shown = np.sort(np.argsort(~self.doubtful, kind="stable")[:_MOST_PRINTED])
            title += f"; {_MOST_PRINTED} are shown, those with warnings before others"
        columns = {name: to_host(values)[shown].tolist() for name, values in self._columns.items()}
        lines = []
        for i, row in enumerate(shown):
            cells = {name: values[i] for name, values in columns.items()}
            texts = [_figure(name, cells) for name in cells]
            lines.append([self.names[row], *texts, self.warnings[row]])
        return title, ["variable", *columns, "warning"], lines

    def __repr__(self) -> str:
        title, header, lines = self._table()
        return f"{formatting.printable(title)}\n{formatting.text_table(header, lines)}"

    def _repr_html_(self) -> str:
        return formatting.html_table(*self._table())


def _figure(name: str, cells: Mapping[str, float]) -> str:
    value = cells[name]
    if name in ("ess", "rhat"):
        return f"{value:.0f}" if name == "ess" else f"{value:.3f}"
    if name in ("sd", "std_error") or name.endswith("_se"):
        return f"{value:.3g}"
    return formatting.format_to_error(value, cells.get(f"{name}_se", cells["std_error"]), digits=4)


def _read(chains: Any, axis: Any) -> Series:
    """A plain array is (chain, draw, ...). In a labelled container, only "chain" holds chains."""
    dims = getattr(chains, "dims", ())
    if isinstance(chains, Mapping) or tables.is_table(chains) or "draw" in dims:
        return chains_last(as_series(chains, axis), None)
    if "chain" in dims:
        time = next((dim for dim in dims if dim != "chain"), None) if axis is None else axis
        return chains_last(as_series(chains, time), None)
    series = as_series(chains, -1)
    if series.shape:
        series = as_series(chains, 1 if axis is None else axis)
    if axis is None and series.shape and not is_instance_of(chains, "dask.array", "Array"):
        series.cautions += orientation.of_chains(series.array)
    return chains_last(series, 0)


def _names(chains: Series) -> list[str]:
    axes = chains.axes[:-1]
    labels = axis_labels(axes, chains.shape[:-1])
    name = "x" if chains.name is None else str(chains.name)
    if len(axes) == 1 and axes[0].labels is not None and chains.name is None:
        return list(map(str, labels[0]))
    return [
        f"{name}[{', '.join(map(str, place))}]" if place else name
        for place in itertools.product(*labels)
    ]


def _warnings(figures: Mapping[str, np.ndarray], count: int, n: int) -> list[str]:
    is_finite, mixing = ~np.isnan(figures["mean"]), judge(figures, count, n, len(figures["mean"]))
    reasons = {
        "not finite": ~is_finite,
        "high R-hat": mixing.is_high,
        "chains disagree": figures["disagree"] > 0,
        "few effective draws": mixing.has_few_draws,
        "unseen tail": figures["unseen_tail"] > 0,
        "never moved": np.full(len(is_finite), (figures["sd"] == 0).all()),
        "no interval": is_finite & (figures["has_no_interval"] > 0),
    }
    flags = np.column_stack(list(reasons.values()))
    texts = [""] * len(flags)
    for row in np.flatnonzero(flags.any(axis=1)):
        texts[row] = "; ".join(itertools.compress(reasons, flags[row]))
    return texts


def summary(
    chains: InputArray,
    method: MethodLike | None = None,
    level: float = 0.95,
    quantiles: float | Iterable[float] = QUANTILES,
    *,
    axis: int | str | None = None,
    backend: str = "auto",
    nan_policy: str = "propagate",
    threads: int | None = None,
) -> Summary[InputArray]:
    """Each scalar variable of a sampler's output: its mean, errors, quantiles, ESS and R-hat.

    Parameters
    ----------
    chains : InferenceData, DataTree, Dataset, dict, table, list of tables or array_like
        The draws. A plain array is (chain, draw, ...), and a 1-D one is a single chain.
    method : Method or callable, optional
        How to estimate each chain's long-run variance; `Auto` by default.
    level : float, optional
        The confidence level of each mean's interval.
    quantiles : float or list of float, optional
        The probabilities of the quantiles to report. The list may be empty.
    axis : int or str, optional
        The axis of the draws. For emcee's (steps, walkers, ...), pass ``axis=0``.
    backend, nan_policy, threads
        As in `estimate`.

    Returns
    -------
    Summary
        The figures, with all the chains of each variable pooled.

    Warns
    -----
    EstimateWarning
        If any variable has a warning, as for a high R-hat, chains that disagree, or too few
        effective draws.

    Examples
    --------
    >>> import gpuvar as gv
    >>> draws = gv.simulate(gv.AR(0.5, mean=3), replications=4, n=1000, seed=1)
    >>> s = gv.summary(draws)
    >>> print(s["mean"].round(2), s["std_error"].round(2), s["rhat"].round(2))
    [3.03] [0.03] [1.]
    """
    chosen, level = as_method(Auto() if method is None else method), check_level(level)
    check_nan_policy(nan_policy)
    given: Any = quantiles if is_listlike(quantiles) else [quantiles]
    chances = list(dict.fromkeys(check_probability("quantiles", each) for each in given))
    check_linearisable([chosen] if chances else [], "quantiles")
    series = _read(chains, axis)
    count, n = series.shape[-1], series.n
    if n < _rhat.MIN_DRAWS:
        raise ValueError(f"summary needs at least {_rhat.MIN_DRAWS} values in a chain, not {n}")
    plan_for(chosen, n)  # or too few values
    columns: list[str] = column_names(chances)
    found = empty_on_device_of(series, len(columns) + len(CHECKS), series.count // count)
    xp = array_namespace(found)

    def work(start: int, stop: int) -> None:
        block = variables_of(series, start, stop, xp)
        _, own = chain_figures(block, chosen, level, chances, backend, found.shape[1])
        found[:, start:stop] = xp.stack(list(own.values()))

    for_each_row_chunk(
        series, work, 1 if threads is None and has_user_code(chosen) else threads, count, pieces=8
    )
    names = _names(series)
    if nan_policy == "raise":
        with device_context(found):
            report({NOT_FINITE: xp.isnan(found[0])}, nan_policy, [Axis("variable", names)])
    texts = _warnings(dict(zip((*columns, *CHECKS), to_host(found), strict=True)), count, n)
    for caution in series.cautions:
        warn(caution)
    if flagged := [row for row, text in enumerate(texts) if text]:
        first = flagged[0]
        warn(
            f"{len(flagged)} of {len(names)} variables have warnings, the first being "
            f"{short_repr(names[first])}: {texts[first]}"
        )
    sizes = f"{len(names):,} variables, {count:,} chains of {n:,} draws"
    title = f"{chosen!r}: {sizes}, {100 * level:g}% intervals"
    return Summary(chosen, level, names, texts, dict(zip(columns, found, strict=False)), title)
