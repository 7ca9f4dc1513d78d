"""`run_until`: sequential control of a run's length."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np

from . import _checks as check
from ._backends.places import to_host
from ._doubts import report
from ._estimate import MethodLike, estimate_series
from ._inputs import as_series
from ._inputs.series import Series
from ._methods import Auto
from ._methods.base import Method, TooShort, as_method
from ._result import Estimate
from ._warnings import warn
from ._xp import fast_size

_FIRST_LENGTH, _GROWTH = 512, 1.25
# On skewed data a low mean comes with a narrow interval, so stopping picks the runs that miss.
# Hence a floor on the effective sample size, and a charge on 1 / dof in proportion to the skewness
# of the mean. The charge was set on M/M/1 queues; it fades as the run grows.
_LEAST_ESS, _CHARGE_PER_SKEW = 300, 6.0
# With fewer degrees of freedom than this, V is too often tiny by chance for its ESS to be believed.
_LEAST_TERMS = 10


def _next_values(source: Callable[[int], Any], count: int) -> np.ndarray:
    try:
        given = source(count)
    except StopIteration:
        given = None
    series = as_series(np.empty(0) if given is None else given, None)
    if series.shape:
        raise ValueError(
            f"source({count}) must return one series, not an array of shape {series.array.shape}"
        )
    if not series.n:
        return np.empty(0)
    # A copy, since a source may refill the same buffer.
    return to_host(series.take(0, 1)[0]).astype(np.float64)


def _charged_estimate(run: np.ndarray, method: Method) -> Estimate:
    """With 1 / dof raised in proportion to the skewness adjustment, if there is one."""
    (found,) = estimate_series(Series(run), [method], warns=False)
    if (skew := found._outcome.skew) is None:
        return found
    dof = 1 / (1 / found.dof + _CHARGE_PER_SKEW * np.abs(skew))
    return found._with_outcome(dof=np.asarray(np.maximum(dof, 1.0)))


def _is_long_enough(run: np.ndarray, found: Estimate) -> bool:
    """Judged by `Auto()`, whatever the method of the interval."""
    judge = found if type(found.method) is Auto else _charged_estimate(run, Auto())
    return bool(judge.ess >= _LEAST_ESS and judge.details["terms"] >= _LEAST_TERMS)


def run_until(
    source: Callable[[int], Any],
    *,
    half_length: float | None = None,
    relative: float | None = None,
    level: float = 0.95,
    method: MethodLike | None = None,
    max_n: int = 10**8,
) -> Estimate:
    """Extends one run until its interval at `level` is narrow enough, and returns the estimate.

    `source(count)` returns the run's next `count` values; none at all means that it has run dry.
    The interval's longer side must be within `half_length`, or within `relative` times the size of
    the mean (both, if both are given), with an effective sample size of 300. With `Auto()`,
    the default, the result for skewed data has fewer degrees of freedom, to allow for the stopping.
    At `max_n` values, or if the source runs dry, it returns what it has with a warning.
    The result prints at `level`; pass that to its `interval` and `to_pandas` too.
    """
    if not callable(source):
        raise TypeError(f"source must be a function of a count, not {check.shown(source)}")
    if half_length is None and relative is None:
        raise ValueError("give half_length or relative, to say how narrow the interval must be")
    widest = np.inf if half_length is None else check.real("half_length", half_length, above=0)
    share = None if relative is None else check.real("relative", relative, above=0)
    level, max_n = check.confidence(level), check.whole("max_n", max_n, 2)
    chosen = as_method(Auto() if method is None else method)

    parts, n, goal = [np.empty(0)], 0, min(_FIRST_LENGTH, max_n)
    while True:
        while n < goal and len(values := _next_values(source, goal - n)):
            parts.append(values)
            n += len(values)
        parts = [np.concatenate(parts)[:max_n]]
        if not np.isfinite(parts[0]).all():
            place = int(np.isfinite(parts[0]).argmin())
            raise ValueError(
                f"source must give finite values, but value {place} is {parts[0][place]}"
            )
        is_last = n < goal or n >= max_n
        cause = f"the source ran dry after {n} values" if n < goal else f"max_n={max_n} came"
        try:
            found = dataclasses.replace(_charged_estimate(parts[0], chosen), _printed_level=level)
        except TooShort as error:
            if is_last:
                raise TooShort(f"{cause}: {error}") from None
        else:
            low, high = found.interval(level)
            allowed = widest if share is None else min(widest, share * abs(found.mean))
            is_narrow = max(found.mean - low, high - found.mean) <= allowed
            if is_narrow and _is_long_enough(parts[0], found):
                report(found._doubts())
                return found
            if is_last:
                state = "could be trusted" if is_narrow else "was narrow enough"
                warn(caution := f"{cause} before the interval {state}")
                return dataclasses.replace(found, _cautions=(caution,))
        # Geometric growth keeps the total work in proportion to the final length.
        goal = min(fast_size(int(n * _GROWTH)), max_n)
