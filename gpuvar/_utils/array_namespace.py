"""`xp`, the namespace that array code is written over.

It is NumPy, plus the chains of steps that CuPy's namespace replaces with one fused kernel.
Nothing here calls BLAS, whose rounding varies with the count of rows and threads.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

Array = Any  # a NumPy or a CuPy array

# What a public call is given: np.ndarray for any NumPy array, and Any for all else. Overloads could
# not say that, since mypy finds an array of unknown dtype ambiguous among them. Any must be first.
InputArray = TypeVar("InputArray", Any, np.ndarray)

# The arrays that a result holds. With the default, a bare `Estimate` is a whole annotation.
if TYPE_CHECKING:
    import typing_extensions

    ResultArray = typing_extensions.TypeVar("ResultArray", covariant=True, default=Any)
else:
    ResultArray = TypeVar("ResultArray", covariant=True)

# Beyond its buffer's size, einsum splits a row at places that depend on the other rows.
_EINSUM_STEPS = 4096


class Namespace:
    on_device = False

    def __init__(self, module: Any) -> None:
        self._module = module

    def __getattr__(self, name: str) -> Any:
        value = getattr(self._module, name)
        setattr(self, name, value)
        return value

    def to_host(self, x: Array) -> np.ndarray:
        return np.asarray(x)

    def fused(self, function: Callable[..., Any], *arguments: Any) -> Any:
        """function(xp, *arguments), which on a GPU is one kernel.

        Its arguments are arrays that broadcast together, numbers, None, or tuples of those. It may
        do what a `Recursion`'s step may, and call the next five methods.
        """
        return function(self, *arguments)

    def total(self, x: Array) -> Array:
        """The sums along the last axis, which is kept."""
        return x.sum(axis=-1, keepdims=True, dtype=np.float64)

    def total_product(self, a: Array, b: Array) -> Array:
        return self.vecdot(a, b)[..., None]

    def exclusive_cumsum(self, increments: Array) -> Array:
        """The sums of all the earlier values along the last axis."""
        sums = self.zeros_like(increments)
        sums[..., 1:] = self.cumsum(increments[..., :-1], axis=-1)
        return sums

    def to_int(self, x: Array) -> Array:
        """A result, as integers."""
        return x.astype(np.int64)

    def stacked(self, arrays: Sequence[Array]) -> Array:
        """Results of one shape, or of that of the last, along a new first axis."""
        out = np.empty((len(arrays), *arrays[-1].shape))
        for i, array in enumerate(arrays):
            out[i] = array
        return out

    def counts(self, masks: Sequence[Array]) -> list[int]:
        """How many values are true in each. On a GPU it is a wait."""
        return [int(np.count_nonzero(mask)) for mask in masks]

    def any_along(self, mask: Array, axis: int) -> Array:
        return mask.any(axis=axis)

    def first_true(self, mask: Array, axis: int) -> Array:
        """Its place, or 0 if there is none."""
        return mask.argmax(axis=axis)

    def argmin(self, x: Array, axis: int) -> Array:
        return x.argmin(axis=axis)

    def centre(self, x: Array) -> tuple[Array, Array, Array]:
        """Each row's first value, the mean of what is left, and the row less both."""
        first = x[:, 0].astype(np.float64)
        y = np.subtract(x, first[:, None], order="C")
        shift = y.sum(axis=1) / x.shape[1]
        y -= shift[:, None]
        return first, shift, y

    def subtract_both(self, x: Array, first: Array, shift: Array) -> Array:
        y = np.subtract(x, first[:, None], order="C")
        y -= shift[:, None]
        return y

    def vecdot(self, a: Array, b: Array) -> Array:
        """Sums of products along the last axis."""
        n = a.shape[-1]
        if n <= _EINSUM_STEPS:
            return np.einsum("...i,...i->...", a, b)
        whole = n - n % _EINSUM_STEPS
        parts = (x[..., :whole].reshape(*x.shape[:-1], -1, _EINSUM_STEPS) for x in (a, b))
        return self.vecdot(*parts).sum(axis=-1) + self.vecdot(a[..., whole:], b[..., whole:])

    def sum_of_squares(self, y: Array) -> Array:
        """Of each row. It is zero only for a row of zeros, however small the values."""
        total = self.vecdot(y, y)
        if not total.all():
            vanished = total == 0
            total[vanished] = y[vanished].any(axis=1) * np.finfo(np.float64).smallest_subnormal
        return total

    def squared_distance(self, a: Array, b: Array) -> Array:
        difference = a - b
        return self.vecdot(difference, difference)

    def sum_of_cubes(self, x: Array, scales: Array) -> Array:
        """Of each row times its scale, which keeps the cubes from overflowing."""
        total = np.zeros(len(x))
        for start in range(0, x.shape[1], 2**15):  # segments that stay in cache
            scaled = x[:, start : start + 2**15] * scales[:, None]
            total += self.vecdot(scaled * scaled, scaled)
        return total

    def less_multiple(self, a: Array, factors: Array, b: Array) -> Array:
        """Each row of a, less its factor times that row of b."""
        out = b * -factors[:, None]
        out += a
        return out

    def mix(self, amounts: Array, vectors: Array) -> Array:
        """The matrix product of (rows, few) amounts and (few, many) vectors."""
        return np.einsum("ri,ij->rj", amounts, vectors)

    def abs2(self, z: Array) -> Array:
        return z.real**2 + z.imag**2

    def sort_rows(self, x: Array) -> None:
        """In place, with NaN last."""
        x.sort(axis=1)

    def order_of_rows(self, x: Array) -> Array:
        return x.argsort(axis=1)

    def running_minimum(self, x: Array) -> Array:
        return np.minimum.accumulate(x, axis=1)

    def autoregress(self, shocks: Array, phi: np.ndarray) -> Array:
        """x[t] = shocks[t] + phi[0] x[t - 1] + ..., from zeros."""
        from scipy.signal import lfilter

        return lfilter([1.0], np.r_[1.0, -phi], shocks, axis=1)

    def rfft(self, x: Array, size: int) -> Array:
        from scipy import fft

        return fft.rfft(x, size)

    def irfft(self, z: Array, size: int) -> Array:
        from scipy import fft

        return fft.irfft(z, size)

    def dct(self, x: Array) -> Array:
        """The orthonormal DCT-II of each row."""
        from scipy import fft

        return fft.dct(x, norm="ortho")


HOST = Namespace(np)


def total(xp: Namespace, x: Array) -> Array:
    """For `fused`."""
    return xp.total(x)


def argument_groups(count: int) -> list[slice]:
    """Of so many arrays that go to `fused`, since a kernel's arguments must fit in 4 KB."""
    return [slice(start, start + 8) for start in range(0, count, 8)]


def next_fast_len(least: int) -> int:
    from scipy import fft

    return int(fft.next_fast_len(least, real=True))


@functools.cache
def keep_freed_memory() -> None:
    """glibc hands freed arrays back to the system, so each chunk's temporaries would fault their
    pages in afresh. Freeing one large block, never touched, raises its threshold for that."""
    np.empty(31 * 2**20, np.uint8)
