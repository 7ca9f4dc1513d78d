"""A method of the user's: calling it, and checking what it returns."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

import numpy as np

from .._statistics.base import VALUES, Rows
from .._utils.arithmetic import zero_or_nan
from .._utils.collected_warnings import collected_warnings
from .._utils.flags import Flag
from .._utils.pickling import VersionedPickle
from .._utils.type_aliases import Array, ResultArray
from .._utils.validation import check_level, check_real
from .plan import FixedBounds, MethodResult, Plan


@dataclass(frozen=True, eq=False)
class Interval(VersionedPickle):
    """The confidence bounds of each series, which a method of your own may return.

    The point estimate is the mean of the series, and there is no long-run variance. The bounds are
    the same whatever level is asked for, so a study must have just one level.

    Parameters
    ----------
    low, high : array or float
        The bounds for each series, or one number for all.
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


class ConfidenceInterval(VersionedPickle, tuple[ResultArray, ResultArray]):
    """The pair of bounds, named `low` and `high`, that `Estimate.interval` returns.

    A method of your own may return it, and it is then read as an `Interval`.

    Attributes
    ----------
    level : float
        The confidence level.

    Examples
    --------
    >>> import gpuvar as gv
    >>> low, high = interval = gv.estimate([1.0, 2.0, 6.0], gv.Classical()).interval(0.5)
    >>> print(low.round(2), interval.high.round(2), interval.level)
    1.75 4.25 0.5
    """

    level: float | None = None

    @property
    def low(self) -> ResultArray:
        """The lower bound."""
        return self[0]

    @property
    def high(self) -> ResultArray:
        """The upper bound."""
        return self[1]


class CustomPlan(Plan):
    """Calls the user's function on each chunk of rows, and checks what it returns."""

    statistics = (VALUES,)

    def __init__(
        self, compute: Callable[[Array], Any], label: str, levels: Sequence[float] = (0.95,)
    ) -> None:
        self._compute, self._label, self._levels = compute, label, levels

    def for_levels(self, levels: Sequence[float]) -> Plan:
        return CustomPlan(self._compute, self._label, levels)

    def blank(self, zeros: Rows) -> MethodResult:
        """The user's code is never run on made-up values."""
        column = zeros.sum_sq
        flags = dict.fromkeys((Flag.INVALID_RESULT, Flag.INHERITED), column > 0)
        return MethodResult(column, column, column, flags=flags)

    def _check_column(self, rows: Rows, name: str, value: Any) -> Array:
        array = rows.xp.asarray(value)
        if array.shape != (rows.count,) or array.dtype.kind not in "iuf":
            raise ValueError(
                f"{self._label} must return one real {name} per series, of shape ({rows.count},), "
                f"not {array.dtype} of shape {array.shape}"
            )
        return array.astype(np.float64)

    def _from_numbers(self, rows: Rows, numbers: tuple[Any, ...]) -> MethodResult:
        if len(numbers) not in (2, 3):
            raise ValueError(
                f"{self._label} must return variance, (variance, dof), (variance, dof, "
                f"point_estimate), an Interval or an Estimate, not a tuple of {len(numbers)}"
            )
        xp, dof = rows.xp, numbers[1]
        variance = self._check_column(rows, "variance", numbers[0])
        point = self._check_column(rows, "point_estimate", numbers[2]) if numbers[2:] else rows.mean
        is_valid = xp.isfinite(point)
        if np.isscalar(dof):
            dof = np.inf if dof == np.inf else check_real("dof", dof, above=0)
        else:
            dof = self._check_column(rows, "dof", dof)
            # On a GPU the quantiles of t are known only from one degree of freedom up.
            is_valid &= dof >= 1 if xp.on_device else dof > 0
        flags = {Flag.INVALID_RESULT: ~is_valid, Flag.INHERITED: xp.zeros(rows.count, bool)}
        return MethodResult(variance, dof, point, flags=flags)

    def _from_interval(self, rows: Rows, interval: Interval) -> MethodResult:
        xp = rows.xp
        low, high = (
            self._check_column(rows, name, xp.full(rows.count, x) if np.isscalar(x) else x)
            for name, x in (("low", interval.low), ("high", interval.high))
        )
        is_invalid = ~((low <= high) & (low < np.inf) & (high > -np.inf))
        nan_if_invalid = xp.where(is_invalid, np.nan, zero_or_nan(rows.sum_sq))
        bounds = FixedBounds(low + nan_if_invalid, high + nan_if_invalid, interval.level)
        unknown = xp.full(rows.count, np.nan)
        flags = {Flag.INVALID_RESULT: is_invalid}
        return MethodResult(unknown, unknown.copy(), rows.mean, flags=flags, bounds=(bounds,))

    def _from_estimate(self, rows: Rows, estimate: Any) -> MethodResult:
        point = self._check_column(rows, "estimate", estimate.mean)
        flags = {Flag.INVALID_RESULT: ~rows.xp.isfinite(point), Flag.INHERITED: estimate.doubtful}
        result: MethodResult = estimate.__gpuvar_result__(rows.n, self._levels)
        return replace(result, point_estimate=point, details={}, flags=flags).map(rows.xp.asarray)

    def finish(self, rows: Rows) -> MethodResult:
        # This is a fresh array, so the user's code can neither trip on a NaN nor change the input.
        values = rows.xp.where(rows.xp.isfinite(rows.sum_sq)[:, None], rows.values, 0.0)
        with collected_warnings() as inner_warnings:
            answer = self._compute(values)
        # Estimate lies in a higher layer, so it is known here by its protocol.
        if hasattr(answer, "__gpuvar_result__"):  # Flag.INHERITED stands for its warnings.
            return self._from_estimate(rows, answer)
        inner_warnings.emit()
        if isinstance(answer, ConfidenceInterval):
            answer = Interval(*answer, level=answer.level)
        if isinstance(answer, Interval):
            return self._from_interval(rows, answer)
        return self._from_numbers(rows, answer if isinstance(answer, tuple) else (answer, np.inf))
