"""`xp` for CuPy: each chain of steps is one fused kernel.

Every reduction here has two inputs. CuPy builds one with a single input, as it does `any`, `argmax`
and sums of booleans, against CUB's headers, and that takes seconds.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import cupy
import numpy as np

from ..._utils.array_namespace import Namespace
from ..._utils.type_aliases import Array
from . import cuda_source
from .launching import launch, run_fused


def _sum_of(name: str, arguments: str, term: str) -> cupy.ReductionKernel:
    return cupy.ReductionKernel(arguments, "float64 total", term, "a + b", "total = a", "0", name)


_excess = _sum_of("gpuvar_excess", "T x, float64 first", "x - first")
_dot = _sum_of("gpuvar_dot", "float64 x, float64 y", "x * y")
_squares = _sum_of("gpuvar_squares", "float64 x, bool unused", "x * x + (x != 0 ? 0x1p-1074 : 0.0)")
_cubes = _sum_of("gpuvar_cubes", "float64 x, float64 k", "(x * k) * (x * k) * (x * k)")
_distance = _sum_of("gpuvar_distance", "float64 x, float64 y", "(x - y) * (x - y)")

_subtract_both = cupy.ElementwiseKernel(
    "T x, float64 first, float64 shift", "float64 y", "y = (x - first) - shift", "gpuvar_centre"
)
_less_multiple = cupy.ElementwiseKernel(
    "float64 x, float64 k, float64 y", "float64 z", "z = x - k * y", "gpuvar_less_multiple"
)
_power = cupy.ElementwiseKernel(
    "float64 re, float64 im", "float64 p", "p = re * re + im * im", "gpuvar_power"
)
_mix = cupy.ElementwiseKernel(
    "raw float64 amounts, raw float64 vectors, int64 few, int64 many",
    "float64 out",
    """double total = 0;
    for (long long k = 0; k < few; ++k)
      total += amounts[i / many * few + k] * vectors[k * many + i % many];
    out = total;""",
    "gpuvar_mix",
)
_minimum_with_earlier = cupy.ElementwiseKernel(
    "raw T x, int64 n, int64 reach",
    "T out",
    "out = i % n >= reach && x[i - reach] < x[i] ? x[i - reach] : x[i]",
    "gpuvar_minimum_with_earlier",
)
_autoregress = cupy.ElementwiseKernel(
    "raw float64 phi, int64 order, int64 n",
    "raw float64 x",
    """for (long long t = 1; t < n; ++t)
      for (long long k = 0; k < order && k < t; ++k)
        x[i * n + t] += phi[k] * x[i * n + t - 1 - k];""",
    "gpuvar_autoregress",
)
_first_place = cupy.ReductionKernel(
    "bool is_it, int64 place",
    "int64 first",
    "is_it ? place : 0x7fffffffffffffffLL",
    "min(a, b)",
    "first = a == 0x7fffffffffffffffLL ? 0 : a",
    "0x7fffffffffffffffLL",
    "gpuvar_first_place",
)
_any = cupy.ReductionKernel(
    "bool x, bool unused", "bool found", "x", "a || b", "found = a", "false", "gpuvar_any"
)
_largest_size = cupy.ReductionKernel(
    "T x, bool unused",
    "float64 size",
    "abs(x)",
    "a > b || a != a ? a : b",
    "size = a",
    "0",
    "gpuvar_largest_size",
)
_times_or_zero = cupy.ElementwiseKernel(
    "T x, float64 k", "T y", "y = k > 0 ? x * k : T(0)", "gpuvar_times_or_zero"
)


def _unit_scales(xp: Namespace, size: Array) -> tuple[Array, Array]:
    """What takes a row to about size 1, and what takes it back: NaN for a bad row, 0 for zeros."""
    size = size + 0.0 * size
    return 1 / xp.maximum(size, 1e-300), xp.where(size > 0, xp.maximum(size, 1e-300), size)


def _per_row(values: Array) -> Array:
    """A column with gaps. Given a contiguous one, a reduction would lay its threads across the
    rows: its reads of the matrix would not coalesce, and its rounding would vary with the chunk."""
    spaced = cupy.empty((len(values), 2))
    spaced[:, 0] = values
    return spaced[:, :1]


class DeviceNamespace(Namespace):
    on_device = True

    def to_host(self, x: Array) -> np.ndarray:
        return x.get()

    def fused(self, function: Callable[..., Any], *arguments: Any) -> Any:
        return run_fused(function, arguments)

    def counts(self, masks: Sequence[Array]) -> list[int]:
        masks = [cupy.ascontiguousarray(mask) for mask in masks]
        addresses = cupy.asarray(np.array([mask.data.ptr for mask in masks], np.uint64))
        totals, size = cupy.zeros(len(masks), np.uint64), masks[0].size
        launch(cuda_source.count_true(), size, size, addresses, len(masks), totals)
        return totals.get().tolist()

    def any_along(self, mask: Array, axis: int) -> Array:
        return _any(mask, False, axis=axis)

    def first_true(self, mask: Array, axis: int) -> Array:
        places = cupy.arange(mask.shape[axis]).reshape(-1, *[1] * (mask.ndim - 1 - axis))
        return _first_place(mask, places, axis=axis)

    def argmin(self, x: Array, axis: int) -> Array:
        return self.first_true((x == x.min(axis=axis, keepdims=True)) | cupy.isnan(x), axis)

    def centre(self, x: Array) -> tuple[Array, Array, Array]:
        first = x[:, 0].astype(np.float64)
        shift = _excess(x, _per_row(first), axis=1) / x.shape[1]
        return first, shift, self.subtract_centre(x, first, shift)

    def subtract_centre(self, x: Array, first: Array, shift: Array) -> Array:
        return _subtract_both(x, first[:, None], shift[:, None])

    def vecdot(self, a: Array, b: Array) -> Array:
        return _dot(a, b, axis=-1)

    def sum_of_squares(self, y: Array) -> Array:
        return _squares(y, False, axis=1)

    def squared_distance(self, a: Array, b: Array) -> Array:
        return _distance(a, _per_row(b[:, 0]) if b.shape[1] == 1 else b, axis=-1)

    def sum_of_cubes(self, x: Array, scales: Array) -> Array:
        return _cubes(x, _per_row(scales), axis=1)

    def subtract_multiple(self, a: Array, factors: Array, b: Array) -> Array:
        return _less_multiple(a, factors[:, None], b)

    def matmul_small(self, amounts: Array, vectors: Array) -> Array:
        out = cupy.empty((len(amounts), vectors.shape[1]))
        return _mix(amounts, vectors, *vectors.shape, out)

    def abs2(self, z: Array) -> Array:
        return _power(z.real, z.imag)

    def running_minimum(self, x: Array) -> Array:
        """By doubling, since CuPy has no minimum.accumulate."""
        x, n = cupy.ascontiguousarray(x), x.shape[1]
        for doubling in range((n - 1).bit_length()):
            x = _minimum_with_earlier(x, n, 2**doubling, cupy.empty_like(x))
        return x

    def autoregress(self, shocks: Array, phi: np.ndarray) -> Array:
        x = shocks.copy(order="C")
        return _autoregress(cupy.asarray(phi), len(phi), x.shape[1], x, size=len(x))

    def fill_random(self, out: Array, seed: int, first: int, origin: int, normal: bool) -> None:
        """Fills (replications, pairs, 2) with uniforms or normals."""
        words, size = map(np.uint64, (seed, first, origin)), out.size // 2
        launch(cuda_source.random_pairs(), size, size, *words, out.shape[1], int(normal), out)

    def interval_half_widths(self, table: np.ndarray, dof: Array, skew: Array | float) -> Array:
        """A `skew` that is no array is zero."""
        skews = cupy.ascontiguousarray(skew) if isinstance(skew, cupy.ndarray) else np.uint64(0)
        arrays, out = (cupy.asarray(table), cupy.ascontiguousarray(dof)), cupy.empty((2, len(dof)))
        launch(cuda_source.interval_half_widths(), len(dof), len(dof), *arrays, skews, out)
        return out

    def _by_cufft(self, name: str, x: Array, *size: int) -> Array:
        """The only call into cuFFT."""
        from cupyx.scipy import fft

        return fft.dct(x, norm="ortho") if name == "dct" else getattr(cupy.fft, name)(x, *size)

    def _transformed(self, name: str, x: Array, *size: int) -> Array:
        """cuFFT may take two real rows as one complex row, so that a NaN or a far larger row would
        spoil its neighbour. So each goes in at unit size, and a bad one as zeros."""
        down, up = self.fused(_unit_scales, _largest_size(x, False, axis=-1, keepdims=True))
        result = self._by_cufft(name, _times_or_zero(x, down), *size)
        result *= up
        return result

    def rfft(self, x: Array, size: int) -> Array:
        return self._transformed("rfft", x, size)

    def irfft(self, z: Array, size: int) -> Array:
        return self._transformed("irfft", z, size)

    def dct(self, x: Array) -> Array:
        return self._transformed("dct", x)

    def release_fft_plans(self) -> None:
        """The plan cache has no limit in bytes."""
        cupy.fft.config.get_plan_cache().clear()


DEVICE = DeviceNamespace(cupy)
