"""`difference`."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._backends.device import array_namespace
from .._core.evaluate import SeriesResults
from .._core.result import Estimate
from .._inputs.series import Axis
from .._inputs.transformed import check_aligned
from .._methods.plan import Doubt, MethodResult
from .._utils.type_aliases import Array, InputArray
from .._utils.validation import short_repr

_INHERITED = Doubt("are differences of results that were warned of")


def _checked(name: str, estimate: Any) -> Estimate:
    if not isinstance(estimate, Estimate):
        raise TypeError(
            f"{name} must be an Estimate, not {short_repr(estimate)}: give estimate(x); or for "
            "paired runs, as with common random numbers, take estimate(x - y)"
        )
    if estimate._outcome.ends:
        raise ValueError(f"difference needs a standard error, and {estimate.method!r} gives none")
    return estimate.compute()


def _third_moment(estimate: Estimate, share: Array) -> Array:
    """Its part of the difference's skewness, given its share of the variance."""
    own = estimate._outcome
    return 0.0 if own.skew is None else own.skew * (3 if own.is_willinks else 1) * share**1.5


def difference(first: Estimate[InputArray], second: Estimate) -> Estimate[InputArray]:
    """`first` less `second`, which must come from independent runs.

    For paired runs, as with common random numbers, take ``estimate(x - y)`` instead.

    Parameters
    ----------
    first, second : Estimate
        Their shapes must broadcast, so that many designs can be set against one.

    Returns
    -------
    Estimate
        Its variance is the sum of theirs, with Welch's degrees of freedom. Its `n` is the lesser
        of theirs.

    Examples
    --------
    >>> import gpuvar as gv
    >>> (slow,) = gv.simulate(gv.MM1(0.5, 1), replications=1, n=20_000, seed=1)
    >>> (fast,) = gv.simulate(gv.MM1(0.5, 1.25), replications=1, n=20_000, seed=2)
    >>> low, high = gv.difference(gv.estimate(slow), gv.estimate(fast)).interval()
    >>> print(low.round(2), high.round(2))
    0.33 0.52
    """
    first, second = _checked("first", first), _checked("second", second)
    places = [getattr(each._points, "device", "cpu") for each in (first, second)]
    if str(places[0]) != str(places[1]):
        raise ValueError(
            f"first and second must be in one place, not on {places[0]} and {places[1]}"
        )
    try:
        shape = np.broadcast_shapes(first._shape, second._shape)
    except ValueError:
        raise ValueError(
            f"first has the shape {first._shape}, and second {second._shape}"
        ) from None
    check_aligned(first._axes, second._axes, "first and second")
    xp, n = array_namespace(first._points), min(first.n, second.n)
    with first._computing():
        ours, theirs = first.std_error**2, second.std_error**2
        share = xp.where(ours + theirs == 0, 0.5, ours / (ours + theirs))
        dof = 1 / (share**2 / first.dof + (1 - share) ** 2 / second.dof)
        skew = None
        if first._outcome.skew is not None or second._outcome.skew is not None:
            skew = _third_moment(first, share) - _third_moment(second, 1 - share)
        doubts = {_INHERITED: first.doubtful | second.doubtful}
        squares = sum(n / each.n * each._squares_for_ess() for each in (first, second))
        outcome = MethodResult(n * (ours + theirs), dof, None, skew, {}, doubts)
        findings = SeriesResults(first._points - second._points, squares, [outcome]).map(xp.asarray)
    axes = next((each._axes for each in (first, second) if each._shape == shape), None)
    axes = [Axis(f"axis_{i}") for i in range(len(shape))] if axes is None else axes
    return Estimate(first.method, n, findings, axes, None, _kind="differences")
