"""`summary`: a sampler's variables, each with its error, quantiles and R-hat."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Generic

import numpy as np

from .._backends.device import array_namespace, to_host
from .._core.emit import emit_warnings
from .._core.messages import PHRASES
from .._core.options import CallOptions, check_options
from .._estimands.base import check_linearisable
from .._inputs.runs import Runs
from .._inputs.series import Axis, Series
from .._inputs.transformed import Transformed, empty_on_device_of, for_each_row_chunk
from .._methods import Auto
from .._methods.base import Method, MethodLike, as_method, plan_for
from .._utils import formatting
from .._utils.array_namespace import Namespace
from .._utils.flags import Flag, Notice, WarningRecord, flags_of, pack_flags
from .._utils.optional import import_optional
from .._utils.params import has_user_code
from .._utils.pickling import VersionedPickle
from .._utils.type_aliases import Array, InputArray, ResultArray
from .._utils.validation import (
    as_list,
    check_choice,
    check_level,
    check_probability,
    is_listlike,
)
from .convergence import (
    DEFAULT_QUANTILES,
    LATER_COLUMNS,
    assess_mixing,
    chain_metrics,
    column_names,
    metric_names,
    quantile_name,
)
from .draws import choose_variables, drop_other_variables, read_draws, variable_names
from .rhat import MIN_DRAWS

if TYPE_CHECKING:
    from pandas import DataFrame

_MAX_PRINTED = 60
# A summary judges the length of the chains by rules of its own, and takes only these over.
_FLAGS_OF_THE_MEAN = (
    Flag.NOT_FINITE
    | Flag.UNDERFLOW
    | Flag.CHAINS_DISAGREE
    | Flag.DOMINANT_WEIGHT
    | Flag.CONCENTRATED_WEIGHTS
)


@dataclass(frozen=True, eq=False, repr=False)
class Summary(VersionedPickle, Generic[ResultArray]):
    """The table of a sampler's variables that `summary` returns. Print it, or call `to_pandas`.

    Index it by a column for an array that lives where the draws do. The columns are "mean", "sd",
    "std_error", "low", "high", "ess" and "rhat"; then each quantile and its standard error, such as
    "q95" and "q95_se"; then "sd_se", the standard error of the sd, and "ess_tail", the smaller
    effective sample size of the 5% and 95% quantiles. Those two are by `Auto`, whatever the method.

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

    def __contains__(self, column: object) -> bool:
        return column in self._columns

    @property
    def doubtful(self) -> np.ndarray:
        """True for each variable that has a warning. False is no assurance."""
        return self.flags != 0

    def to_pandas(self: "Summary") -> "DataFrame":
        """The summary as a table.

        Returns
        -------
        pandas.DataFrame
            A row for each scalar variable, with every column and its "warning".

        Examples
        --------
        >>> import gpuvar as gv
        >>> draws = gv.simulate(gv.AR(0.5), replications=4, n=1000, seed=1)
        >>> print(*gv.summary(draws, quantiles=0.5).to_pandas().columns)
        mean sd std_error low high ess rhat q50 q50_se warning sd_se ess_tail
        """
        pandas = import_optional("pandas", "pandas", "to_pandas")
        columns = {name: to_host(values) for name, values in self._columns.items()}
        later = {name: columns.pop(name) for name in LATER_COLUMNS if name in columns}
        index = pandas.Index(self.names, name="variable")
        return pandas.DataFrame(columns | {"warning": self.warnings} | later, index)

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
    if name in ("ess", "ess_tail", "rhat"):
        return f"{value:.3f}" if name == "rhat" else f"{value:.0f}"
    if name in ("sd", "std_error") or name.endswith("_se"):
        return f"{value:.3g}"
    return formatting.format_to_error(value, cells.get(f"{name}_se", cells["std_error"]), digits=4)


def _reasons(
    metrics: Mapping[str, np.ndarray], probabilities: Sequence[float], runs: Runs
) -> list[tuple[Flag, str, np.ndarray]]:
    """Returns each reason to doubt a variable: its flag, its words in the table, and its mask."""
    assert runs.series.run_lengths is not None
    of_mean, count = metrics["flags"].astype(np.int64), len(metrics["flags"])
    masks = {flag: of_mean & flag != 0 for flag in _FLAGS_OF_THE_MEAN}
    is_usable = ~(masks[Flag.NOT_FINITE] | masks[Flag.UNDERFLOW])
    mixing = assess_mixing(metrics, len(runs.series.run_lengths), masks[Flag.CHAINS_DISAGREE])
    masks[Flag.HIGH_RHAT], masks[Flag.LOW_ESS] = mixing
    masks[Flag.INVALID_VARIANCE] = is_usable & (metrics["has_no_interval"] > 0)
    masks |= {flag: np.ones(count, bool) for flag in flags_of(runs.series.input_warnings)}
    order = sorted(masks, key=lambda flag: flag not in (Flag.NOT_FINITE, Flag.HIGH_RHAT))
    reasons = [(flag, PHRASES[flag], masks[flag]) for flag in order]
    for name in map(quantile_name, probabilities):
        reasons.append(
            (Flag.SPARSE_TAIL, f"too few draws to estimate {name}", metrics[f"{name}_sparse"] > 0)
        )
    # A model may well have some constants, so this needs every variable to be one.
    return [*reasons, (Flag.CONSTANT, "never moved", np.full(count, (metrics["sd"] == 0).all()))]


def _flags_and_texts(reasons: list[tuple[Flag, str, np.ndarray]]) -> tuple[np.ndarray, list[str]]:
    flags = np.bitwise_or.reduce([pack_flags({flag: mask}) for flag, _, mask in reasons])
    texts = [""] * len(flags)
    for i in np.flatnonzero(flags):
        texts[i] = "; ".join(text for _, text, mask in reasons if mask[i])
    return flags, texts


def _take_rows(series: Series, rows: np.ndarray, xp: Namespace) -> Series:
    """Returns those rows, in memory."""
    spans = np.split(rows, np.flatnonzero(np.diff(rows) != 1) + 1)
    parts = [series.take(int(span[0]), int(span[-1]) + 1) for span in spans]
    parts = [xp.asarray(part if xp.on_device else to_host(part)) for part in parts]
    block = Series(parts[0] if len(parts) == 1 else xp.concatenate(parts))
    block.run_lengths = series.run_lengths
    return block


def _metrics(
    runs: Runs, rows: np.ndarray, options: CallOptions, level: float, probabilities: list[float]
) -> dict[str, Array]:
    """Returns the metrics of those variables, a few of which are in memory at a time."""
    series, keys = runs.series, metric_names(probabilities)
    table = empty_on_device_of(series, len(keys), len(rows))
    xp, threads = array_namespace(table), options.threads

    def work(start: int, stop: int) -> None:
        weights = runs.weights
        if weights and weights.shape:
            weights = _take_rows(weights, rows[start:stop], xp)
        block = Runs(_take_rows(series, rows[start:stop], xp), weights)
        metrics = chain_metrics(block, options._replace(threads=1), level, probabilities, len(rows))
        table[:, start:stop] = xp.stack([metrics[key] for key in keys])

    if threads is None and has_user_code(options.methods[0]):
        threads = 1
    chosen = Transformed(series, series.take, (len(rows), series.n))  # It only gives the sizes.
    for_each_row_chunk(chosen, work, threads, slices_per_chunk=8)
    return dict(zip(keys, table, strict=True))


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
    chain_axis: int | str | None = None,
    var_names: str | Iterable[str] | None = None,
    weights: Any = None,
) -> Summary[InputArray]:
    """Each scalar variable of a sampler's output: its mean, errors, quantiles, ESS and R-hat.

    Parameters
    ----------
    chains : InferenceData, DataTree, Dataset, dict, table, list of tables or array_like
        The draws. A plain array is (chain, draw, ...), and a 1-D one is a single chain.
        A list has an item for each chain.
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
    chain_axis : int or str, optional
        The axis or the label of the chains. It is not needed if a dimension, column or index
        level is named "chain" or "replication". Chains of unequal lengths are all used, except
        that R-hat takes from each only as many first draws as the shortest has.
    var_names : str or list of str, optional
        The variables to report, such as "theta" or "theta[0]". A leading "~" leaves one out.
    weights : array_like or str, optional
        A weight for each draw, as (chain, draw), or the name of a column. R-hat ignores them.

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
    if var_names is not None:
        var_names = as_list("var_names", var_names)
        chains = drop_other_variables(chains, var_names, [chain_axis, weights])
    runs: Runs = read_draws(chains, axis, chain_axis, weights)
    lengths: Any = runs.series.run_lengths
    if lengths.min() < MIN_DRAWS:
        raise ValueError(
            f"summary needs at least {MIN_DRAWS} values in a chain, not {lengths.min()}: if the "
            "draws lie along another axis, pass it as axis"
        )
    plan_for(method, int(lengths.min()))  # It refuses too short a chain, even with no variables.
    names = variable_names(runs.series)
    rows = np.array(
        range(len(names)) if var_names is None else choose_variables(names, var_names), int
    )
    names = [names[i] for i in rows]
    if runs.weights:  # They stand for the times, if those are uneven.
        records = runs.series.input_warnings
        runs.series.input_warnings = tuple(r for r in records if r.cause is not Flag.UNEVEN_TIMES)
    metrics: dict[str, Any] = _metrics(runs, rows, options, level, probabilities)
    on_host = {name: to_host(values) for name, values in metrics.items()}
    flags, texts = _flags_and_texts(_reasons(on_host, probabilities, runs))
    # The warnings about the input are given by themselves, so they mark no variable here.
    is_flagged = flags & ~int(flags_of(runs.series.input_warnings)) != 0
    facts = {"name": np.array(names, object), "reasons": np.array(texts, object), **on_host}
    warnings = [
        WarningRecord(Notice.FLAGGED_VARIABLES, is_flagged, facts),
        *runs.series.input_warnings,
    ]
    if nan_policy == "raise":
        warnings.append(WarningRecord(Flag.NOT_FINITE, np.isnan(on_host["mean"])))
    emit_warnings(warnings, [Axis("variable", names)], options.nan_policy)
    draws = f"{lengths.min():,}" + (f" to {lengths.max():,}" if np.ptp(lengths) else "")
    sizes = f"{len(names):,} variables, {len(lengths):,} chains of {draws} draws"
    title = f"{method!r}: {sizes}, {100 * level:g}% intervals"
    columns = {name: metrics[name] for name in column_names(probabilities)}
    return Summary(method, level, names, texts, flags, columns, title)
