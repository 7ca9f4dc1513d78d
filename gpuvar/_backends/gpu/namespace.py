"""The `xp` namespace for CuPy, in which each sequence of steps is one fused kernel.

Every reduction here has two inputs, even if one is unused. CuPy compiles a reduction of one input
(such as `any`, `argmax` or a sum of booleans) against CUB's headers, and that takes seconds.
"""

from collections.abc import Callable, Sequence
from typing import Any

import cupy
import numpy as np

from ..._utils.arithmetic import propagate_nan
from ..._utils.array_namespace import Namespace
from ..._utils.type_aliases import Array
from . import cuda_source
from .launching import launch, run_fused


def _sum_kernel(name: str, arguments: str, term: str) -> cupy.ReductionKernel:
    return cupy.ReductionKernel(arguments, "float64 total", term, "a + b", "total = a", "0", name)


_sum_less_pivot = _sum_kernel("gpuvar_sum_less_pivot", "T x, float64 pivot", "x - pivot")
_dot = _sum_kernel("gpuvar_dot", "float64 x, float64 y", "x * y")
# Adding the smallest float for each non-zero value keeps the sum positive under underflow.
_sum_sq = _sum_kernel(
    "gpuvar_sum_sq", "float64 x, bool unused", "x * x + (x != 0 ? 0x1p-1074 : 0.0)"
)
_cubes = _sum_kernel("gpuvar_cubes", "float64 x, float64 k", "(x * k) * (x * k) * (x * k)")
_distance = _sum_kernel("gpuvar_distance", "float64 x, float64 y", "(x - y) * (x - y)")

_subtract_centre = cupy.ElementwiseKernel(
    "T x, float64 pivot, float64 mean_offset",
    "float64 y",
    "y = (x - pivot) - mean_offset",
    "gpuvar_centre",
)
_subtract_multiple = cupy.ElementwiseKernel(
    "float64 x, float64 k, float64 y", "float64 z", "z = x - k * y", "gpuvar_subtract_multiple"
)
_abs2 = cupy.ElementwiseKernel(
    "float64 re, float64 im", "float64 p", "p = re * re + im * im", "gpuvar_abs2"
)
_matmul_small = cupy.ElementwiseKernel(
    "raw float64 coefficients, raw float64 vectors, int64 inner, int64 columns",
    "float64 out",
    """double total = 0;
    for (long long k = 0; k < inner; ++k)
      total += coefficients[i / columns * inner + k] * vectors[k * columns + i % columns];
    out = total;""",
    "gpuvar_matmul_small",
)
_minimum_with_earlier = cupy.ElementwiseKernel(
    "raw T x, int64 n, int64 lag",
    "T out",
    "out = i % n >= lag && x[i - lag] < x[i] ? x[i - lag] : x[i]",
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
_first_true = cupy.ReductionKernel(
    "bool mask, int64 index",
    "int64 first",
    "mask ? index : 0x7fffffffffffffffLL",
    "min(a, b)",
    "first = a == 0x7fffffffffffffffLL ? 0 : a",
    "0x7fffffffffffffffLL",
    "gpuvar_first_true",
)
_any = cupy.ReductionKernel(
    "bool x, bool unused", "bool result", "x", "a || b", "result = a", "false", "gpuvar_any"
)
_max_abs = cupy.ReductionKernel(
    "T x, bool unused",
    "float64 size",
    "abs(x)",
    "a > b || a != a ? a : b",
    "size = a",
    "0",
    "gpuvar_max_abs",
)
_times_or_zero = cupy.ElementwiseKernel(
    "T x, float64 k", "T y", "y = k > 0 ? x * k : T(0)", "gpuvar_times_or_zero"
)


def _unit_scales(xp: Namespace, max_abs: Array) -> tuple[Array, Array]:
    """Returns the factors that scale each row to unit size and back.

    The second is zero for a row of zeros, and NaN for a row that is not finite.
    """
    max_abs = propagate_nan(max_abs, like=max_abs)
    scale = xp.maximum(max_abs, 1e-300)
    return 1 / scale, xp.where(max_abs > 0, scale, max_abs)


def _strided_column(values: Array) -> Array:
    """Returns a column with gaps. For a contiguous one, a reduction would lay its threads across
    the rows, so its reads would not coalesce and its rounding would vary with the chunk."""
    spaced = cupy.empty((len(values), 2))
    spaced[:, 0] = values
    return spaced[:, :1]


class DeviceNamespace(Namespace):
    on_device = True

    def to_host(self, x: Array) -> np.ndarray:
        return cupy.ndarray.get(x)

    def fused(self, function: Callable[..., Any], *arguments: Any) -> Any:  # type: ignore[override]
        return run_fused(function, arguments)

    def counts(self, masks: Sequence[Array]) -> list[int]:
        contiguous = [cupy.ascontiguousarray(mask) for mask in masks]
        addresses = cupy.asarray(np.array([mask.data.ptr for mask in contiguous], np.uint64))
        totals = cupy.zeros(len(masks), np.uint64)
        size = masks[0].size
        launch(cuda_source.count_true(), size, size, addresses, len(masks), totals)
        return totals.get().tolist()

    def any_along(self, mask: Array, axis: int) -> Array:
        return _any(mask, False, axis=axis)

    def first_true(self, mask: Array, axis: int) -> Array:
        indices = cupy.arange(mask.shape[axis]).reshape(-1, *[1] * (mask.ndim - 1 - axis))
        return _first_true(mask, indices, axis=axis)

    def argmin(self, x: Array, axis: int) -> Array:
        return self.first_true((x == x.min(axis=axis, keepdims=True)) | cupy.isnan(x), axis)

    def centre(self, x: Array) -> tuple[Array, Array, Array]:
        pivot = x[:, 0].astype(np.float64)
        mean_offset = _sum_less_pivot(x, _strided_column(pivot), axis=1) / x.shape[1]
        return pivot, mean_offset, self.subtract_centre(x, pivot, mean_offset)

    def subtract_centre(self, x: Array, pivot: Array, mean_offset: Array) -> Array:
        return _subtract_centre(x, pivot[:, None], mean_offset[:, None])

    def vecdot(self, a: Array, b: Array) -> Array:
        return _dot(a, b, axis=-1)

    def sum_of_squares(self, y: Array) -> Array:
        return _sum_sq(y, False, axis=1)

    def squared_distance(self, a: Array, b: Array) -> Array:
        return _distance(a, _strided_column(b[:, 0]) if b.shape[1] == 1 else b, axis=-1)

    def sum_of_cubes(self, x: Array, scales: Array) -> Array:
        return _cubes(x, _strided_column(scales), axis=1)

    def subtract_multiple(self, a: Array, factors: Array, b: Array) -> Array:
        return _subtract_multiple(a, factors[:, None], b)

    def matmul_small(self, coefficients: Array, vectors: Array) -> Array:
        out = cupy.empty((len(coefficients), vectors.shape[1]))
        return _matmul_small(coefficients, vectors, *vectors.shape, out)

    def abs2(self, z: Array) -> Array:
        return _abs2(z.real, z.imag)

    def running_minimum(self, x: Array) -> Array:
        """Scans by doubling the lag, since CuPy has no minimum.accumulate."""
        x = cupy.ascontiguousarray(x)
        n = x.shape[1]
        for doubling in range((n - 1).bit_length()):
            x = _minimum_with_earlier(x, n, 2**doubling, cupy.empty_like(x))
        return x

    def autoregress(self, shocks: Array, phi: np.ndarray) -> Array:
        x = shocks.copy(order="C")
        return _autoregress(cupy.asarray(phi), len(phi), x.shape[1], x, size=len(x))

    def fill_random(self, out: Array, seed: int, first: int, origin: int, normal: bool) -> None:
        """Fills (replications, pairs, 2) with uniforms or normals."""
        words = map(np.uint64, (seed, first, origin))
        size = out.size // 2
        launch(cuda_source.random_pairs(), size, size, *words, out.shape[1], int(normal), out)

    def interval_half_widths(self, table: np.ndarray, dof: Array, skew: Array | float) -> Array:
        """Runs kernels/intervals.h. A scalar `skew` means zero, and goes as a null pointer."""
        skews = cupy.ascontiguousarray(skew) if isinstance(skew, cupy.ndarray) else np.uint64(0)
        arrays = cupy.asarray(table), cupy.ascontiguousarray(dof)
        out = cupy.empty((2, len(dof)))
        launch(cuda_source.interval_half_widths(), len(dof), len(dof), *arrays, skews, out)
        return out

    def _cufft(self, name: str, x: Array, *size: int) -> Array:
        """Makes the only call into cuFFT, which the tests' emulation replaces."""
        from cupyx.scipy import fft

        return fft.dct(x, norm="ortho") if name == "dct" else getattr(cupy.fft, name)(x, *size)

    def _scaled_fft(self, name: str, x: Array, *size: int) -> Array:
        """Transforms each row at unit size, or as zeros if it is not finite. cuFFT may pack two
        real rows into a complex one, where a NaN or a far larger row would spoil the other."""
        down, up = self.fused(_unit_scales, _max_abs(x, False, axis=-1, keepdims=True))
        result = self._cufft(name, _times_or_zero(x, down), *size)
        result *= up
        return result

    def rfft(self, x: Array, size: int) -> Array:
        return self._scaled_fft("rfft", x, size)

    def irfft(self, z: Array, size: int) -> Array:
        return self._scaled_fft("irfft", z, size)

    def dct(self, x: Array) -> Array:
        return self._scaled_fft("dct", x)

    def release_fft_plans(self) -> None:
        """Empties CuPy's cache of plans, which has no limit in bytes."""
        cupy.fft.config.get_plan_cache().clear()


DEVICE = DeviceNamespace(cupy)
