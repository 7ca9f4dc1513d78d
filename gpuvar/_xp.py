"""`xp`, the namespace that array code is written over.

It is NumPy, plus the chains of steps that CuPy's namespace replaces with one fused kernel.
Nothing here calls BLAS, whose rounding varies with the count of rows and threads.
"""

from __future__ import annotations

import functools
from typing import Any

import numpy as np

Array = Any  # a NumPy or a CuPy array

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

    def dot(self, a: Array, b: Array) -> Array:
        """Sums of products along the last axis."""
        n = a.shape[-1]
        if n <= _EINSUM_STEPS:
            return np.einsum("...i,...i->...", a, b)
        whole = n - n % _EINSUM_STEPS
        parts = (x[..., :whole].reshape(*x.shape[:-1], -1, _EINSUM_STEPS) for x in (a, b))
        return self.dot(*parts).sum(axis=-1) + self.dot(a[..., whole:], b[..., whole:])

    def sum_of_squares(self, y: Array) -> Array:
        """Of each row. It is zero only for a row of zeros, however small the values."""
        total = self.dot(y, y)
        if not total.all():
            vanished = total == 0
            total[vanished] = y[vanished].any(axis=1) * np.finfo(np.float64).smallest_subnormal
        return total

    def squared_distance(self, a: Array, b: Array) -> Array:
        difference = a - b
        return self.dot(difference, difference)

    def sum_of_cubes(self, x: Array, scales: Array) -> Array:
        """Of each row times its scale, which keeps the cubes from overflowing."""
        total = np.zeros(len(x))
        for start in range(0, x.shape[1], 2**15):  # stretches that stay in cache
            scaled = x[:, start : start + 2**15] * scales[:, None]
            total += self.dot(scaled * scaled, scaled)
        return total

    def less_multiple(self, a: Array, factors: Array, b: Array) -> Array:
        """Each row of a, less its factor times that row of b."""
        out = b * -factors[:, None]
        out += a
        return out

    def mix(self, amounts: Array, vectors: Array) -> Array:
        """The matrix product of (rows, few) amounts and (few, many) vectors."""
        return np.einsum("ri,ij->rj", amounts, vectors)

    def power(self, z: Array) -> Array:
        return z.real**2 + z.imag**2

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


def fast_size(least: int) -> int:
    from scipy import fft

    return int(fft.next_fast_len(least, real=True))


@functools.cache
def keep_freed_memory() -> None:
    """glibc hands freed arrays back to the system, so each chunk's temporaries would fault their
    pages in afresh. Freeing one large block, never touched, raises its threshold for that."""
    np.empty(31 * 2**20, np.uint8)
