"""`summary`: a sampler's variables, each with its error, quantiles and R-hat."""

import itertools
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Generic

import numpy as np

from .._backends.device import array_namespace, to_host
from .._core.emit import emit_warnings
from .._core.options import check_options
from .._estimands.base import check_linearisable
from .._inputs.runs import read_draws, variables_of
from .._inputs.series import Axis, Series, axis_labels
from .._inputs.transformed import empty_on_device_of, for_each_row_chunk
from .._methods import Auto
from .._methods.base import Method, MethodLike, as_method, plan_for
from .._utils import formatting
from .._utils.flags import Flag, Notice, WarningRecord, pack_flags
from .._utils.optional import import_optional
from .._utils.params import has_user_code
from .._utils.pickling import VersionedPickle
from .._utils.type_aliases import InputArray, ResultArray
from .._utils.validation import (
    check_choice,
    check_level,
    check_probability,
    is_listlike,
)
from .convergence import (
    DEFAULT_QUANTILES,
    assess_mixing,
    chain_metrics,
    column_names,
    metric_names,
    quantile_name,
)
from .rhat import MIN_DRAWS

if TYPE_CHECKING:
    from pandas import DataFrame

_MAX_PRINTED = 60


@dataclass(frozen=True, eq=False, repr=False)
class Summary(VersionedPickle, Generic[ResultArray]):
    """The table of a sampler's variables that `summary` returns. Print it, or call `to_pandas`.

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
    flags : ndarray of int
        The `Flag` bits of those reasons.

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
    flags: np.ndarray
    _columns: Mapping[str, ResultArray]
    _title: str

    def __getitem__(self, column: str) -> ResultArray:
        return self._columns[check_choice("column", column, self._columns)]

    @property
    def doubtful(self) -> np.ndarray:
        """True for each variable that has a warning. False is no assurance."""
        return self.flags != 0

    def to_pandas(self: "Summary") -> "DataFrame":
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

    def _table(self: "Summary") -> tuple[str, list[str], list[list[Any]]]:
        shown = np.arange(len(self.names))
        title = self._title
        if len(shown) > _MAX_PRINTED:
            shown = np.sort(np.argsort(~self.doubtful, kind="stable")[:_MAX_PRINTED])
            title += f"; {_MAX_PRINTED} are shown, those with warnings before others"
        columns = {name: to_host(values)[shown].tolist() for name, values in self._columns.items()}
        lines = []
        for i, row in enumerate(shown):
            cells = {name: values[i] for name, values in columns.items()}
            texts = [_format_cell(name, cells) for name in cells]
            lines.append([self.names[row], *texts, self.warnings[row]])
        return title, ["variable", *columns, "warning"], lines

    def __repr__(self) -> str:
        title, header, lines = self._table()
        return f"{formatting.printable(title)}\n{formatting.text_table(header, lines)}"

    def _repr_html_(self) -> str:
        return formatting.html_table(*self._table())


def _format_cell(name: str, cells: Mapping[str, float]) -> str:
    value = cells[name]
    if name in ("ess", "rhat"):
        return f"{value:.0f}" if name == "ess" else f"{value:.3f}"
    if name in ("sd", "std_error") or name.endswith("_se"):
        return f"{value:.3g}"
    return formatting.format_to_error(value, cells.get(f"{name}_se", cells["std_error"]), digits=4)


def _variable_names(chains: Series) -> list[str]:
    axes = chains.axes[:-1]
    labels = axis_labels(axes, chains.shape[:-1])
    name = "x" if chains.name is None else str(chains.name)
    if len(axes) == 1 and axes[0].labels is not None and chains.name is None:
        return list(map(str, labels[0]))
    return [
        f"{name}[{', '.join(map(str, index))}]" if index else name
        for index in itertools.product(*labels)
    ]


def _reasons(
    metrics: Mapping[str, np.ndarray], probabilities: Sequence[float], chains: int, n: int
) -> list[tuple[Flag, str, np.ndarray]]:
    """Returns each reason to doubt a variable: its flag, its words in the table, and its mask."""
    is_finite = ~np.isnan(metrics["mean"])
    mixing = assess_mixing(metrics, chains, n, len(is_finite))
    sparse_tails = [
        (Flag.SPARSE_TAIL, f"too few draws to estimate {name}", metrics[f"{name}_sparse"] > 0)
        for name in map(quantile_name, probabilities)
    ]
    return [
        (Flag.NOT_FINITE, "not finite", ~is_finite),
        (Flag.HIGH_RHAT, "high R-hat", mixing.rhat_is_high),
        (Flag.CHAINS_DISAGREE, "chains disagree", metrics["disagree"] > 0),
        (Flag.LOW_ESS, "few effective draws", mixing.has_few_draws),
        *sparse_tails,
        # A model may well have some constants, so this needs every variable to be one.
        (Flag.CONSTANT, "never moved", np.full(len(is_finite), (metrics["sd"] == 0).all())),
        (Flag.INVALID_VARIANCE, "no interval", is_finite & (metrics["has_no_interval"] > 0)),
    ]


def _flags_and_texts(reasons: list[tuple[Flag, str, np.ndarray]]) -> tuple[np.ndarray, list[str]]:
    flags = np.bitwise_or.reduce([pack_flags({flag: mask}) for flag, _, mask in reasons])
    texts = [""] * len(flags)
    for i in np.flatnonzero(flags):
        texts[i] = "; ".join(text for _, text, mask in reasons if mask[i])
    return flags, texts


def summary(
    chains: InputArray,
    method: MethodLike | None = None,
    level: float = 0.95,
    quantiles: float | Iterable[float] = DEFAULT_QUANTILES,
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
        The results, with all the chains of each variable pooled.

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
    method, level = as_method(Auto() if method is None else method), check_level(level)
    options = check_options(method, backend, nan_policy, threads)
    listed: Any = quantiles if is_listlike(quantiles) else [quantiles]
    probabilities = list(dict.fromkeys(check_probability("quantiles", p) for p in listed))
    if probabilities:
        check_linearisable([method], "quantiles")
    series: Series = read_draws(chains, axis)
    chain_count, n = series.shape[-1], series.n
    if n < MIN_DRAWS:
        raise ValueError(f"summary needs at least {MIN_DRAWS} values in a chain, not {n}")
    plan_for(method, n)  # It refuses too short a chain, even if there are no variables.
    names, keys = _variable_names(series), metric_names(probabilities)
    table = empty_on_device_of(series, len(keys), len(names))
    xp = array_namespace(table)

    def work(start: int, stop: int) -> None:
        draws = variables_of(series, start, stop, xp)
        _, metrics = chain_metrics(draws, method, level, probabilities, options.backend, len(names))
        table[:, start:stop] = xp.stack([metrics[key] for key in keys])

    if threads is None and has_user_code(method):
        threads = 1
    for_each_row_chunk(series, work, threads, chain_count, slices_per_chunk=8)
    metrics = dict(zip(keys, to_host(table), strict=True))
    flags, texts = _flags_and_texts(_reasons(metrics, probabilities, chain_count, n))
    facts = {"name": np.array(names, object), "reasons": np.array(texts, object), **metrics}
    records = [WarningRecord(Notice.FLAGGED_VARIABLES, flags != 0, facts), *series.input_warnings]
    if nan_policy == "raise":
        records.append(WarningRecord(Flag.NOT_FINITE, np.isnan(metrics["mean"])))
    emit_warnings(records, [Axis("variable", names)], options.nan_policy)
    sizes = f"{len(names):,} variables, {chain_count:,} chains of {n:,} draws"
    title = f"{method!r}: {sizes}, {100 * level:g}% intervals"
    columns = dict(zip(column_names(probabilities), table, strict=False))
    return Summary(method, level, names, texts, flags, columns, title)
