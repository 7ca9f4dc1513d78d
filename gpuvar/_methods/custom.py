"""A method of the user's: calling it, and checking what it returns."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Iterator, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from .._statistics.base import VALUES, Rows
from .._utils.type_aliases import Array
from .._utils.validation import check_level, check_real
from .._utils.warnings import held_back
from .plan import Doubt, Ends, MethodResult, Plan


@dataclass(frozen=True, eq=False)
class Interval:
    """What a method of your own may return: each row's ends, as they are.

    The point estimate is the row's mean, and there is no V. The ends are the same whatever level is
    asked for, so a study must have just one.

    Parameters
    ----------
    low, high : array or float
        The ends for each row, or one number for all.
    level : float, optional
        Their confidence level. If it is given, any other is refused.

    Examples
    --------
    >>> import gpuvar as gv
    >>> def extremes(x):
    ...     return gv.Interval(x.min(axis=1), x.max(axis=1), level=0.75)
    >>> print(*gv.estimate([2.0, 1.0, 6.0], extremes).interval(0.75))
    1.0 6.0
    """

    low: Array
    high: Array
    _: KW_ONLY
    level: float | None = None

    def __post_init__(self) -> None:
        if self.level is not None:
            object.__setattr__(self, "level", check_level(self.level))

    def __iter__(self) -> Iterator[Array]:
        return iter((self.low, self.high))


class Bounds(tuple[Array, Array]):
    """The pair that `Estimate.interval` gives, so that it is never taken for (variance, dof)."""

    level: float | None = None


class CustomPlan(Plan):
    statistics = (VALUES,)

    def __init__(
        self, compute: Callable[[Array], Any], label: str, levels: Sequence[float] = (0.95,)
    ) -> None:
        self._compute, self._label, self._levels = compute, label, levels
        self._unusable = Doubt(
            f"have no interval by {label}: its dof or point estimate is unusable"
        )
        self._no_ends = Doubt(f"have no interval by {label}: an end is NaN, or low is above high")
        self._inherited = Doubt(f"are doubtful in the Estimate that {label} returned")

    def for_levels(self, levels: Sequence[float]) -> Plan:
        return CustomPlan(self._compute, self._label, levels)

    def blank(self, zeros: Rows) -> MethodResult:
        """The user's code is never run on made-up values."""
        column = zeros.sum_sq
        doubts = dict.fromkeys((self._unusable, self._inherited), column > 0)
        return MethodResult(column, column, column, doubts=doubts)

    def _per_row(self, rows: Rows, name: str, value: Any) -> Array:
        array = rows.xp.asarray(value)
        if array.shape != (rows.count,) or array.dtype.kind not in "iuf":
            raise ValueError(
                f"{self._label} must return one real {name} per row, of shape ({rows.count},), "
                f"not {array.dtype} of shape {array.shape}"
            )
        return array.astype(np.float64)

    def _of_numbers(self, rows: Rows, answer: tuple[Any, ...]) -> MethodResult:
        if len(answer) not in (2, 3):
            raise ValueError(
                f"{self._label} must return variance, (variance, dof), (variance, dof, "
                f"point_estimate), an Interval or an Estimate, not a tuple of {len(answer)}"
            )
        xp, variance, dof = rows.xp, self._per_row(rows, "variance", answer[0]), answer[1]
        mean = self._per_row(rows, "point_estimate", answer[2]) if answer[2:] else rows.mean
        usable = xp.isfinite(mean)
        if np.isscalar(dof):
            dof = np.inf if dof == np.inf else check_real("dof", dof, above=0)
        else:
            dof = self._per_row(rows, "dof", dof)
            usable &= dof >= 1 if xp.on_device else dof > 0  # as far as the quantiles of t reach
        doubts = {self._unusable: ~usable, self._inherited: xp.zeros(rows.count, bool)}
        return MethodResult(variance, dof, mean, doubts=doubts)

    def _of_interval(self, rows: Rows, interval: Interval) -> MethodResult:
        low, high = (
            self._per_row(rows, name, rows.xp.full(rows.count, end) if np.isscalar(end) else end)
            for name, end in (("low", interval.low), ("high", interval.high))
        )
        unusable = ~((low <= high) & (low < np.inf) & (high > -np.inf))
        spoiler = rows.xp.where(unusable, np.nan, rows.spoiler)
        ends, unknown = Ends(low + spoiler, high + spoiler, interval.level), spoiler + np.nan
        return MethodResult(
            unknown, unknown.copy(), rows.mean, doubts={self._no_ends: unusable}, ends=(ends,)
        )

    def _of_estimate(self, rows: Rows, estimate: Any) -> MethodResult:
        """It may be of fewer values than the row, as after a cut. Its standard error is kept."""
        mean, own = self._per_row(rows, "estimate", estimate.mean), estimate._outcome
        doubts = {self._unusable: ~rows.xp.isfinite(mean), self._inherited: estimate.doubtful}
        variance = own.variance * (rows.n / estimate.n)
        kept = dataclasses.replace(own, variance=variance, mean=mean, details={}, doubts=doubts)
        if estimate._has_ends_by_level:  # as a quantile, whose sorted rows are too many to keep
            with held_back() as warnings:
                ends = tuple(Ends._make((*estimate._ends(level), level)) for level in self._levels)
                warnings.clear()
            kept = dataclasses.replace(kept, ends=ends)
        return kept.map(rows.xp.asarray)

    def finish(self, rows: Rows) -> MethodResult:
        # A fresh array, so that the user's code can neither trip on a NaN nor change the input.
        values = rows.xp.where((rows.spoiler == 0)[:, None], rows.values, 0.0)
        with held_back() as warnings:
            answer = self._compute(values)
            if is_estimate := isinstance(getattr(answer, "_outcome", None), MethodResult):
                warnings.clear()  # its doubts are told once, of the whole call
        if is_estimate:
            return self._of_estimate(rows, answer)
        if isinstance(answer, Bounds):
            answer = Interval(*answer, level=answer.level)
        if isinstance(answer, Interval):
            return self._of_interval(rows, answer)
        return self._of_numbers(rows, answer if isinstance(answer, tuple) else (answer, np.inf))
