"""`xp` for CuPy: each chain of steps is one fused kernel."""

from __future__ import annotations

import cupy
import numpy as np

from .._xp import Array, Namespace
from . import cuda_source


def _sum_of(name: str, arguments: str, term: str) -> cupy.ReductionKernel:
    return cupy.ReductionKernel(arguments, "float64 total", term, "a + b", "total = a", "0", name)


_excess = _sum_of("gpuvar_excess", "T x, float64 first", "x - first")
_dot = _sum_of("gpuvar_dot", "float64 x, float64 y", "x * y")
_squares = _sum_of("gpuvar_squares", "float64 x", "x * x + (x != 0 ? 0x1p-1074 : 0.0)")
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
_random_pairs = cupy.ElementwiseKernel(
    "uint64 seed, uint64 first, uint64 origin, int64 pairs, bool normal",
    "raw float64 out",
    """double u, v;
    const gpuvar::Stream<double> stream{seed, first + i / pairs};
    stream.uniforms(origin + i % pairs, u, v);
    if (normal) gpuvar::make_normal(u, v);
    out[2 * i] = u;
    out[2 * i + 1] = v;""",
    "gpuvar_random_pairs",
    preamble=cuda_source.header("random.h"),
    options=cuda_source.OPTIONS,
)
_interval_sides = cupy.ElementwiseKernel(
    "raw float64 table, float64 dof, float64 skew",
    "float64 below, float64 above",
    "gpuvar::interval_sides<double>(&table[0], dof, skew, below, above)",
    "gpuvar_interval_sides",
    preamble=cuda_source.header("intervals.h"),
    options=cuda_source.OPTIONS,
)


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

    def centre(self, x: Array) -> tuple[Array, Array, Array]:
        first = x[:, 0].astype(np.float64)
        shift = _excess(x, _per_row(first), axis=1) / x.shape[1]
        return first, shift, self.subtract_both(x, first, shift)

    def subtract_both(self, x: Array, first: Array, shift: Array) -> Array:
        return _subtract_both(x, first[:, None], shift[:, None])

    def dot(self, a: Array, b: Array) -> Array:
        return _dot(a, b, axis=-1)

    def sum_of_squares(self, y: Array) -> Array:
        return _squares(y, axis=1)

    def squared_distance(self, a: Array, b: Array) -> Array:
        return _distance(a, _per_row(b[:, 0]) if b.shape[1] == 1 else b, axis=-1)

    def sum_of_cubes(self, x: Array, scales: Array) -> Array:
        return _cubes(x, _per_row(scales), axis=1)

    def less_multiple(self, a: Array, factors: Array, b: Array) -> Array:
        return _less_multiple(a, factors[:, None], b)

    def mix(self, amounts: Array, vectors: Array) -> Array:
        out = cupy.empty((len(amounts), vectors.shape[1]))
        return _mix(amounts, vectors, *vectors.shape, out)

    def power(self, z: Array) -> Array:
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
        if out.size:
            words = map(np.uint64, (seed, first, origin))
            _random_pairs(*words, out.shape[1], normal, out, size=out.size // 2)

    def interval_sides(self, table: np.ndarray, dof: Array, skew: Array | float) -> Array:
        return _interval_sides(cupy.asarray(table), dof, skew)

    # The only calls into cuFFT.

    def rfft(self, x: Array, size: int) -> Array:
        return cupy.fft.rfft(x, size)

    def irfft(self, z: Array, size: int) -> Array:
        return cupy.fft.irfft(z, size)

    def dct(self, x: Array) -> Array:
        from cupyx.scipy import fft

        return fft.dct(x, norm="ortho")

    def release_fft_plans(self) -> None:
        """The plan cache has no limit in bytes."""
        cupy.fft.config.get_plan_cache().clear()


DEVICE = DeviceNamespace(cupy)
