"""`run_until`: sequential control of a run's length."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from .._backends.device import to_host
from .._core.flags import report
from .._core.result import Estimate
from .._estimands.mean import MethodLike, estimate_series
from .._inputs import as_series
from .._inputs.series import Series, describe_row
from .._methods import Auto, Classical
from .._methods.base import Method, TooShort, as_method, plan_for
from .._methods.plan import Doubt
from .._utils.array_namespace import next_fast_len
from .._utils.type_aliases import Array
from .._utils.validation import check_bool, check_int, check_level, check_real, short_repr
from .._utils.warnings import warn
from .stream import Stream, can_stream

_FIRST_LENGTH, _GROWTH = 512, 1.25
# Each replication may be costly, so their count starts low and grows slowly.
_FIRST_REPLICATIONS, _GROWTH_OF_REPLICATIONS = 10, 1.1
# The most values asked of a source at once, over all its measures.
_MOST_ASKED = 2**19
# On skewed data a low mean comes with a narrow interval, so stopping picks the runs that miss.
# Hence a floor on the effective sample size, and a charge on 1 / dof in proportion to the skewness
# of the mean. The charge was set on M/M/1 queues; it fades as the run grows.
_LEAST_ESS, _CHARGE_PER_SKEW, _CHARGE_IN_REVISION_1 = 300, 1.0, 6.0
# With fewer terms than this, V is too often tiny by chance for its ESS to be believed.
_LEAST_TERMS = 10


def _charged(found: Estimate) -> Estimate:
    """With 1 / dof raised in proportion to the skewness of the mean, if the method gives that."""
    own = found._outcome
    if own.skew is None:
        return found
    charge = _CHARGE_IN_REVISION_1 if own.is_willinks else _CHARGE_PER_SKEW
    dof = 1 / (1 / found.dof + charge * np.abs(own.skew))
    return found._with_outcome(dof=np.asarray(np.maximum(dof, 1.0)))


class _Run:
    """A source's values so far: in a stream, and held too if the method needs them all."""

    def __init__(self, source: Callable[[int], Any], method: Method, max_n: int) -> None:
        self._source, self._method, self._max_n = source, method, max_n
        self._held: list[np.ndarray] | None = None if can_stream(method) else []
        # Auto() judges whether the run is long enough, whatever the method of the interval.
        is_added = self._held is None and type(method) is not Auto
        self._stream = Stream([method, Auto()] if is_added else [Auto()])
        self._measures = 1

    @property
    def n(self) -> int:
        return self._stream.n

    def _next(self, count: int) -> Series | None:
        try:
            given = self._source(count)
        except StopIteration:
            return None
        series = as_series(np.empty(0) if given is None else given, None)
        if not series.n or not series.count:
            return None
        if len(series.shape) > 1 or (not self.n and 1 < count == series.count != series.n):
            raise ValueError(
                f"source({count}) must return one series, or several as (measures, {count}), "
                f"not an array of shape {(*series.shape, series.n)}"
            )
        # A copy, since a source may refill the same buffer.
        values = to_host(series.take(0, series.count, slice(self._max_n - self.n))).astype(float)
        if not (finite := np.isfinite(values)).all():
            time, row = divmod(int(finite.T.argmin()), len(values))
            whose = f" of {describe_row(series.axes, [row])}" if series.shape else ""
            raise ValueError(
                f"source must give finite values, but value {self.n + time}{whose} is "
                f"{values[row, time]}"
            )
        kept = Series(values.reshape(*series.shape, -1), series.axes, series.name)
        kept.cautions = series.cautions
        return kept

    def extend(self, goal: int) -> None:
        """To at least `goal` values, unless the source runs dry."""
        while self.n < goal:
            series = self._next(min(goal - self.n, max(_MOST_ASKED // self._measures, 1)))
            if series is None:
                return
            self._stream._add(series)
            self._measures = series.count
            if self._held is not None:
                self._held.append(series.array)

    def estimates(self) -> tuple[Estimate, Estimate]:
        """That of the method, and the one that judges the run's length."""
        plan_for(self._method, self.n)  # or too few values
        *own, judge = self._stream._estimates(warns=False)
        if self._held is not None:
            self._held = [np.concatenate(self._held, axis=-1)]
            whole = Series(self._held[0], judge._axes, judge._name)
            whole.cautions = judge._cautions
            own = estimate_series(whole, [self._method], warns=False)
        found = _charged(own[0] if own else dataclasses.replace(judge, method=self._method))
        return found, found if type(self._method) is Auto else judge


def _are_narrow(found: Estimate, level: float, widest: float, share: float | None) -> Array:
    low, high = found.interval(level)
    allowed = widest if share is None else np.minimum(widest, share * np.abs(found.mean))
    return np.maximum(found.mean - low, high - found.mean) <= allowed


def _given_up(found: Estimate, cause: str, are_narrow: Array, are_done: Array) -> Estimate:
    state = "could be trusted" if are_narrow.all() else "was narrow enough"
    text = f"{cause} before the interval {state}"
    if are_done.ndim:
        first = describe_row(found._axes, [int(are_done.argmin())])
        text += f", for {np.sum(~are_done)} of {are_done.size} measures, the first being {first}"
    warn(text)
    return found._with_doubts({Doubt(text): np.asarray(~are_done)})


def run_until(
    source: Callable[[int], Any],
    *,
    half_length: float | None = None,
    relative: float | None = None,
    level: float = 0.95,
    method: MethodLike | None = None,
    max_n: int = 10**8,
    independent: bool = False,
) -> Estimate[np.ndarray]:
    """Extends one run until its interval is narrow enough.

    The run must also have an effective sample size of 300. It is held in memory only for a method
    that a `Stream` cannot take.

    Parameters
    ----------
    source : callable
        ``source(count)`` returns the run's next `count` values; none at all means that it has run
        dry. For several measures it returns (measures, count) or a table, and all must be narrow
        enough.
    half_length : float, optional
        The most that the interval's longer side may be.
    relative : float, optional
        The same, as a share of the size of the mean. Give this, `half_length`, or both.
    level : float, optional
        The confidence level. The result prints at it, but pass it to ``interval`` and
        ``to_pandas`` too.
    method : Method or callable, optional
        `Auto` by default, whose result for skewed data then has fewer degrees of freedom, to allow
        for the stopping.
    max_n : int, optional
        The most values to take from each measure.
    independent : bool, optional
        Whether the values are of replications. It then starts with 10, the default method is
        `Classical`, and the only other condition is that they are not all equal. So if rare
        outcomes matter, and none is among the first, it stops early and undercovers with no
        warning.

    Returns
    -------
    Estimate
        On the host. At `max_n` values, or if the source runs dry, it is of what there is, with a
        warning.

    Examples
    --------
    >>> import gpuvar as gv
    >>> import itertools
    >>> values = iter(gv.simulate(gv.AR(0.8, mean=10), replications=1, n=50_000, seed=1)[0])
    >>> e = gv.run_until(lambda count: list(itertools.islice(values, count)), half_length=0.1)
    >>> print(e.n, e.mean.round(2))
    8000 10.03
    """
    if not callable(source):
        raise TypeError(f"source must be a function of a count, not {short_repr(source)}")
    if half_length is None and relative is None:
        raise ValueError("give half_length or relative, to say how narrow the interval must be")
    widest = np.inf if half_length is None else check_real("half_length", half_length, above=0)
    share = None if relative is None else check_real("relative", relative, above=0)
    level, max_n = check_level(level), check_int("max_n", max_n, 2)
    default = Classical() if check_bool("independent", independent) else Auto()
    run = _Run(source, as_method(default if method is None else method), max_n)
    goal, were_done = min(_FIRST_REPLICATIONS if independent else _FIRST_LENGTH, max_n), np.False_
    while True:
        run.extend(goal)
        is_last = run.n < goal or run.n >= max_n
        cause = f"max_n={max_n} came"
        if run.n < goal:
            cause = f"the source ran dry after {run.n} values"
        try:
            found, judge = run.estimates()
        except TooShort as error:
            if is_last:
                raise TooShort(f"{cause}: {error}") from None
        else:
            found = dataclasses.replace(found, _printed_level=level)
            are_narrow = _are_narrow(found, level, widest, share)
            are_long = (judge.ess >= _LEAST_ESS) & (judge.details["terms"] >= _LEAST_TERMS)
            if independent:
                are_long = (found.std_error > 0) & (run.n >= _FIRST_REPLICATIONS)
            # A check fails a few sound measures by chance, so many would never all pass at once.
            were_done = were_done | (are_narrow & are_long)
            if (are_done := are_narrow & were_done).all():
                report(found._doubts())
                return found
            if is_last:
                return _given_up(found, cause, are_narrow, are_done)
        # Geometric growth keeps the total work in proportion to the final length.
        grown = (
            math.ceil(run.n * _GROWTH_OF_REPLICATIONS)
            if independent
            else next_fast_len(int(run.n * _GROWTH))
        )
        goal = min(grown, max_n)
