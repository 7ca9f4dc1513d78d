"""Compiling our CUDA source through CuPy, and launching it."""

from __future__ import annotations

import functools
import math
import sys
from collections.abc import Callable
from typing import Any

import cupy
import numpy as np

from . import cuda_source, fusion

_NOTICE = "gpuvar: compiling GPU kernels, which are kept for next time"


@functools.lru_cache(maxsize=256)
def _compiled(source: str, device: int) -> Any:
    is_watched = sys.stderr is not None and sys.stderr.isatty()
    if is_watched:
        print(f"\r{_NOTICE:<79}", end="", file=sys.stderr, flush=True)
    try:
        return cupy.RawModule(code=source, options=cuda_source.OPTIONS).get_function("run")
    finally:
        if is_watched:
            print(f"\r{'':<79}", end="\r", file=sys.stderr, flush=True)


def launch(source: str, threads: int, *arguments: Any, block: int = cuda_source.BLOCK) -> None:
    """CuPy checks no argument. It passes a Python int as the kernels' 64-bit Index."""
    if threads:
        _compiled(source, cupy.cuda.Device().id)((-(-threads // block),), (block,), arguments)


def strides(x: Any, ndim: int) -> list[int]:
    """In elements, and zero along the axes that it would be broadcast over."""
    own = [
        0 if size == 1 else step // x.itemsize
        for size, step in zip(x.shape, x.strides, strict=True)
    ]
    return [0] * (ndim - x.ndim) + own


def run_fused(function: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
    leaves: list[Any] = []
    fusion.mapped(leaves.append, arguments)
    shape = np.broadcast_shapes(*(x.shape for x in leaves if isinstance(x, cupy.ndarray)))
    sizes = shape or (1,)

    def described(x: Any) -> fusion.Input:
        if not isinstance(x, cupy.ndarray):
            return fusion.Input(None, True)
        return fusion.Input(x.dtype.name, x.shape[-1:] != sizes[-1:])

    kernel = fusion.kernel(function, fusion.mapped(described, arguments), len(sizes))
    given: list[Any] = []
    for x in leaves:
        given += [x, *strides(x, len(sizes))] if isinstance(x, cupy.ndarray) else [float(x)]
    made = {}
    for output, is_full in kernel.outputs:
        layers = (len(output.places),) if output.is_stacked else ()
        made[output] = cupy.empty(
            (*layers, *(shape if is_full else (*shape[:-1], 1))), output.dtype
        )
    threads = math.prod(sizes[:-1]) * (cuda_source.BLOCK if kernel.is_by_row else sizes[-1])
    launch(kernel.source, threads, *sizes, *given, *made.values())
    return fusion.mapped(made.get, kernel.layout)
