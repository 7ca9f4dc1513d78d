"""`derived`: a function of means, by the delta method."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, overload

import numpy as np

from .._backends.device import array_namespace, device_context
from .._core.result import Estimate
from .._inputs import as_series
from .._inputs.orientation import check_order
from .._inputs.series import Series
from .._inputs.transformed import Linearised, Transformed, check_aligned, computed_on_demand
from .._methods import Auto, as_methods
from .._methods.plan import Doubt
from .._utils.params import label_of
from .._utils.type_aliases import Array, InputArray
from .._utils.validation import is_listlike, short_repr
from .mean import MethodLike, announce, check_linearisable, estimate_linearised, estimate_series

_BENT = Doubt(
    "are far from linear in the function within two standard errors of their means, as where a "
    "denominator may be 0, so their intervals cannot be trusted"
)


class _Function:
    """The user's, near the flat arrays `means`."""

    def __init__(self, function: Callable[..., Any], means: list[Array], shape: tuple[int, ...]):
        self._function, self._means, self._shape = function, means, shape
        self._xp = array_namespace(means[0])
        self.value = self._at(means)

    def _at(self, means: Sequence[Array]) -> Array:
        if not means[0].size:
            return means[0].copy()
        name = label_of(self._function)
        try:
            result = self._xp.asarray(
                self._function(*(m.reshape(self._shape).copy()[()] for m in means))
            )
        except (TypeError, ValueError) as error:
            error.add_note(
                f"{name} is given an array of means for each series: use np.log for math.log, "
                "and np.where for if"
            )
            raise
        if result.shape != self._shape or result.dtype.kind not in "iuf":
            raise ValueError(
                f"{name} must return one real number for each series, of shape {self._shape}, not "
                f"{result.dtype} of shape {result.shape}"
            )
        return result.astype(np.float64).reshape(-1)

    def _moved(self, i: int, step: Array) -> tuple[Array, Array]:
        """The change in the i-th mean as it is rounded, and the function there."""
        moved = self._means[i] + step
        return moved - self._means[i], self._at([*self._means[:i], moved, *self._means[i + 1 :]])

    def _central(self, i: int, step: Array) -> Array:
        (up, above), (down, below) = self._moved(i, step), self._moved(i, -step)
        return (above - below) / (up - down)

    def slope(self, i: int, scale: Array) -> Array:
        """By Richardson's extrapolation. It is 0 along a constant, whose `scale` is."""
        step = self._xp.maximum(scale / 16, 2.0**-46 * self._xp.abs(self._means[i]))
        found = (4 * self._central(i, step) - self._central(i, 2 * step)) / 3
        return self._xp.where(scale == 0, 0.0, found)

    def bend(self, i: int, slope: Array, reach: Array) -> Array:
        """By how much the tangent's error, so far to either side, exceeds its own rise; or that
        whole rise, if the function goes the other way, as it does across a pole."""
        xp, rise, excess = self._xp, self._xp.abs(slope * reach), []
        for step, there in (self._moved(i, reach), self._moved(i, -reach)):
            change = there - self.value
            turns = xp.sign(change) * xp.sign(slope * step) < 0
            excess.append(xp.where(turns, rise, xp.abs(change - slope * step) - rise))
        return xp.maximum(*excess) - 1e-13 * xp.abs(self.value)


def _aligned(given: Sequence[Any], axis: Any) -> list[Series]:
    if not given:
        raise TypeError("derived needs at least one series after the function")
    first, *others = every = [as_series(x, axis) for x in given]
    for other in others:
        shapes = [(*each.shape, each.n) for each in (first, other)]
        if shapes[0] != shapes[1] or first.on_device != other.on_device:
            raise ValueError(
                "derived needs series of one shape and place, value for value from the same run, "
                f"not {shapes[0]} and {shapes[1]}: for independent runs, see difference"
            )
        check_aligned(first.axes, other.axes, "the series")
    check_order(every, "the series")
    return list(map(computed_on_demand, every))


def _with_bend(found: Estimate, bend: Array) -> Estimate:
    """A bend is harmless if it is small beside the result's own error."""
    ends = found._outcome.ends
    error = (ends[0].high - ends[0].low) / 4 if ends else found.std_error
    return found._with_doubts(
        {_BENT: array_namespace(bend).asarray(~(bend <= error) & (error >= 0))}
    )


@overload
def derived(
    function: Callable[..., Any],
    *series: InputArray,
    method: MethodLike | None = None,
    axis: int | str | None = None,
    backend: str = "auto",
    nan_policy: str = "propagate",
    threads: int | None = None,
) -> Estimate[InputArray]: ...


@overload
def derived(
    function: Callable[..., Any],
    *series: InputArray,
    method: Sequence[MethodLike],
    axis: int | str | None = None,
    backend: str = "auto",
    nan_policy: str = "propagate",
    threads: int | None = None,
) -> list[Estimate[InputArray]]: ...


def derived(
    function: Callable[..., Any],
    *series: Any,
    method: MethodLike | Sequence[MethodLike] | None = None,
    axis: int | str | None = None,
    backend: str = "auto",
    nan_policy: str = "propagate",
    threads: int | None = None,
) -> Estimate | list[Estimate]:
    """A function of the means of aligned `series`, with its standard error and interval.

    The error is that of the function's tangent, so it warns where the function bends within two
    standard errors of the means.

    Parameters
    ----------
    function : callable
        It gets one array of means for each of `series`, and works on them element by element, as
        ``lambda a, b: a / b`` does.
    *series : array_like, table or labelled array
        Of one shape, and value for value from the same run. Dask arrays are computed at once.
    method, axis, backend, nan_policy, threads
        As in `estimate`.

    Returns
    -------
    Estimate or list of Estimate
        One for each method. Its `value` is the function at the means.

    Examples
    --------
    The variance of a series, from the means of its squares and its values:

    >>> import gpuvar as gv
    >>> (x,) = gv.simulate(gv.AR(0.5), replications=1, n=5000, seed=1)
    >>> e = gv.derived(lambda square, mean: square - mean**2, x**2, x)
    >>> print(e.value.round(2), e.std_error.round(2))
    1.32 0.04
    """
    if not callable(function):
        raise TypeError(f"function must be callable, not {short_repr(function)}")
    methods = as_methods(method)
    check_linearisable(methods, "derived values")
    every = _aligned(series, axis)
    alone = [estimate_series(x, [Auto()], backend, threads=threads, warns=False)[0] for x in every]
    first, xp = every[0], array_namespace(every[0].device_ref)
    with device_context(first.device_ref), np.errstate(all="ignore"):
        means = [e._findings.means.reshape(-1) for e in alone]
        near = _Function(function, means, first.shape)
        # Each mean's error if its values were independent, which is never zero by chance.
        scales = [xp.sqrt(e._findings.squares).reshape(-1) / first.n for e in alone]
        slopes = [near.slope(i, scale) + 0.0 * near.value for i, scale in enumerate(scales)]
        reaches = [2 * xp.reshape(e.std_error, -1) for e in alone]
        bends = [near.bend(i, *pair) for i, pair in enumerate(zip(slopes, reaches, strict=True))]

    def take(start: int, stop: int, times: slice) -> Array:
        terms = (
            (x.take(start, stop, times) - mean[start:stop, None]) * slope[start:stop, None]
            for x, mean, slope in zip(every, means, slopes, strict=True)
        )
        return sum(terms, next(terms))

    tangent = Transformed(first, take)
    tangent.cautions = tuple(dict.fromkeys(caution for x in every for caution in x.cautions))
    results = estimate_linearised(
        Linearised(tangent, near.value, "derived values"), methods, backend, threads
    )
    with device_context(first.device_ref):
        worst = xp.stack(bends).max(axis=0).reshape(first.shape)
        results = [_with_bend(each, worst) for each in results]
    announce(results, nan_policy)
    return results if is_listlike(method) else results[0]
