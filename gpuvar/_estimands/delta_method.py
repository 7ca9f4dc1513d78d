"""`derived`: a function of means, by the delta method."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Unpack, overload

import numpy as np

from .._backends.device import array_namespace
from .._core.data import EstimateData, computing_on
from .._core.options import CallOptions, check_options
from .._core.result import Estimate
from .._inputs.orientation import check_order
from .._inputs.runs import read_runs
from .._inputs.series import Series
from .._inputs.transformed import Transformed, check_aligned, computed_on_demand
from .._methods import Auto
from .._methods.base import MethodLike
from .._utils.arithmetic import propagate_nan
from .._utils.flags import Flag
from .._utils.params import label_of
from .._utils.type_aliases import Array, InputArray, RunKeywords
from .._utils.validation import short_repr
from .base import Estimand, LinearisedEstimand, evaluate_estimand, run_estimand

_MAX_HALVINGS = 4
_MIXES_SERIES = (
    "{} must work on each series by itself, but its value for one series depends on the means of "
    "others, whose errors would be left out. Pass those as further arguments, in the same shape: "
    "for p / p[0], write derived(lambda p, first: p / first, x, np.broadcast_to(x[0], x.shape)), "
    "and for a sum over series, sum the series themselves first"
)


class _FunctionOfMeans:
    """Evaluates the user's function at and near `means`, which holds a flat array per argument."""

    def __init__(self, function: Callable[..., Any], means: list[Array], shape: tuple[int, ...]):
        self._function, self._means, self._shape = function, means, shape
        self._xp = array_namespace(means[0])
        self.value = self._evaluate(means)

    def _evaluate(self, means: Sequence[Array]) -> Array:
        if not means[0].size:
            return means[0].copy()
        name = label_of(self._function)
        arguments = (mean.reshape(self._shape).copy()[()] for mean in means)
        try:
            result = self._xp.asarray(self._function(*arguments))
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

    def _step(self, i: int, step: Array) -> tuple[Array, Array]:
        """Moves the i-th mean, and returns the step after rounding and the function's value."""
        moved = self._means[i] + step
        value = self._evaluate([*self._means[:i], moved, *self._means[i + 1 :]])
        return moved - self._means[i], value

    def _central_difference(self, i: int, step: Array) -> Array:
        (up, above), (down, below) = self._step(i, step), self._step(i, -step)
        return (above - below) / (up - down)

    def mixes_series(self, reaches: Sequence[Array], gradients: Sequence[Array]) -> bool:
        """Says whether moving the means of some series changes the values of others.

        The series are halved in several ways, by bits of their numbers, and each half is moved.
        """
        xp, count = self._xp, len(self.value)
        if count < 2:
            return False
        steps = [xp.nan_to_num(reach) for reach in reaches]
        rise = sum(xp.abs(xp.nan_to_num(g) * s) for g, s in zip(gradients, steps, strict=True))
        # An iterative function may depend on the other series by about its tolerance.
        tolerance = 1e-3 * rise + 1e-13 * xp.abs(self.value)
        is_mixed = xp.zeros(count, bool)
        bits = np.linspace(0, (count - 1).bit_length() - 1, _MAX_HALVINGS, dtype=int)
        for bit in set(bits.tolist()):
            has_bit = (xp.arange(count) >> bit) % 2 == 1
            for is_moved in (has_bit, ~has_bit):
                # Each argument moves by another fraction, so that their effects do not cancel.
                moves = (is_moved * step / (i + 1) for i, step in enumerate(steps))
                value = self._evaluate([m + d for m, d in zip(self._means, moves, strict=True)])
                is_mixed |= ~is_moved & (xp.abs(value - self.value) > tolerance)
        return bool(xp.counts([is_mixed])[0])

    def gradient(self, i: int, scale: Array) -> Array:
        """Differentiates by Richardson's extrapolation. A constant has a scale of 0, and gets 0."""
        step = self._xp.maximum(scale / 16, 2.0**-46 * self._xp.abs(self._means[i]))
        slope = (4 * self._central_difference(i, step) - self._central_difference(i, 2 * step)) / 3
        return propagate_nan(self._xp.where(scale == 0, 0.0, slope), like=self.value)

    def nonlinearity(self, i: int, gradient: Array, reach: Array) -> Array:
        """Returns by how much the tangent's error exceeds its rise, at `reach` to either side.

        Where the function moves against its tangent, as across a pole, it is the whole rise.
        """
        xp, rise, excess = self._xp, self._xp.abs(gradient * reach), []
        for step, value in (self._step(i, reach), self._step(i, -reach)):
            change = value - self.value
            turns = xp.sign(change) * xp.sign(gradient * step) < 0
            excess.append(xp.where(turns, rise, xp.abs(change - gradient * step) - rise))
        return xp.maximum(*excess) - 1e-13 * xp.abs(self.value)


@dataclass(frozen=True)
class _DerivedValue(LinearisedEstimand):
    nonlinearity: Array
    is_undefined: Array  # where the means are finite, and the function or its gradient is not

    def map_back(self, influence: EstimateData) -> EstimateData:
        """Non-linearity is harmless if it is small beside the result's own error."""
        data = super().map_back(influence)
        bounds = data.result.bounds
        error = (bounds[0].high - bounds[0].low) / 4 if bounds else data.std_error()
        is_nonlinear = ~(self.nonlinearity.reshape(data.shape) <= error) & (error >= 0)
        flags = {
            Flag.NONLINEAR: data.xp.asarray(is_nonlinear),
            Flag.UNDEFINED_FUNCTION: self.is_undefined.reshape(data.shape),
        }
        return data.with_flags(flags, function_value=self.point_estimate)


def _read_aligned(inputs: Sequence[Any], axis: Any, chain_axis: Any) -> list[Series]:
    if not inputs:
        raise TypeError("derived needs at least one series after the function")
    first, *others = arguments = [read_runs(x, axis, chain_axis).series for x in inputs]
    for other in others:
        shapes = (*first.shape, first.n), (*other.shape, other.n)
        if shapes[0] != shapes[1] or first.on_device != other.on_device:
            raise ValueError(
                "derived needs series of one shape and on one device, value for value from the "
                f"same run, not {shapes[0]} and {shapes[1]}: for independent runs, see difference"
            )
        if not np.array_equal(first.run_lengths, other.run_lengths):  # type: ignore[arg-type]
            raise ValueError("derived needs the same lengths of runs in all its series")
        check_aligned(first.axes, other.axes, "the series")
    check_order(arguments, "the series")
    return list(map(computed_on_demand, arguments))


def _linearise(
    function: Callable[..., Any], arguments: list[Series], options: CallOptions
) -> _DerivedValue:
    results = [
        evaluate_estimand(Estimand(x), options._replace(methods=[Auto()]))[0] for x in arguments
    ]
    first, xp = arguments[0], results[0].xp
    with computing_on(first.device_ref):
        means = [data.mean.reshape(-1) for data in results]
        near_means = _FunctionOfMeans(function, means, first.shape)
        # The mean's error if its values were independent is a scale that is never 0 by chance.
        scales = [xp.sqrt(data.sum_sq).reshape(-1) / first.n for data in results]
        reaches = [2 * xp.reshape(data.std_error(), -1) for data in results]
        gradients = [near_means.gradient(i, scale) for i, scale in enumerate(scales)]
        if near_means.mixes_series(reaches, gradients):
            raise ValueError(_MIXES_SERIES.format(label_of(function)))
        pairs = enumerate(zip(gradients, reaches, strict=True))
        by_argument = [near_means.nonlinearity(i, *pair) for i, pair in pairs]
        nonlinearity = xp.stack(by_argument).max(axis=0)
        is_undefined = xp.isfinite(sum(means)) & ~xp.isfinite(sum(gradients))

    def tangent(start: int, stop: int, times: slice) -> Array:
        terms = (
            (x.take(start, stop, times) - mean[start:stop, None]) * gradient[start:stop, None]
            for x, mean, gradient in zip(arguments, means, gradients, strict=True)
        )
        return sum(terms, next(terms))

    influence = Transformed(first, tangent)
    influence.input_warnings = tuple(record for x in arguments for record in x.input_warnings)
    return _DerivedValue(influence, near_means.value, "derived values", nonlinearity, is_undefined)


@overload
def derived(
    function: Callable[..., Any],
    *series: InputArray,
    method: MethodLike | None = None,
    **keywords: Unpack[RunKeywords],
) -> Estimate[InputArray]: ...


@overload
def derived(
    function: Callable[..., Any],
    *series: InputArray,
    method: Sequence[MethodLike],
    **keywords: Unpack[RunKeywords],
) -> list[Estimate[InputArray]]: ...


def derived(
    function: Callable[..., Any],
    *series: Any,
    method: MethodLike | Sequence[MethodLike] | None = None,
    axis: int | str | None = None,
    backend: str = "auto",
    nan_policy: str = "propagate",
    threads: int | None = None,
    chain_axis: int | str | None = None,
) -> Estimate | list[Estimate]:
    """A function of the means of aligned `series`, with its standard error and interval.

    This is the delta method: the error is that of the function's tangent. So it warns where the
    function is strongly non-linear within two standard errors of the means.

    Parameters
    ----------
    function : callable
        It gets one array of means for each of `series`, and works on them element by element, as
        ``lambda a, b: a / b`` does. One that mixes different series is refused.
    *series : array_like, table or labelled array
        They must have one shape, and match value for value. Dask arrays are computed at once.
    method, axis, backend, nan_policy, threads, chain_axis
        As in `estimate`. With `chain_axis`, the function is taken at the pooled means.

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
    options = check_options(method, backend, nan_policy, threads)
    return run_estimand(
        _linearise(function, _read_aligned(series, axis, chain_axis), options), options
    )
