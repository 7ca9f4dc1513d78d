"""Compiles gpuvar's CUDA source through CuPy, and launches it."""

import functools
import math
import sys
from collections.abc import Callable
from typing import Any

import cupy
import numpy as np

from ..._utils.arithmetic import ceil_div
from ..._utils.type_aliases import Array
from . import cuda_source, fusion

_NOTICE = "gpuvar: compiling GPU kernels, which are kept for next time"


@functools.lru_cache(maxsize=256)
def _compile(source: str, device: int) -> cupy.RawKernel:
    is_terminal = sys.stderr is not None and sys.stderr.isatty()
    if is_terminal:
        print(f"\r{_NOTICE:<79}", end="", file=sys.stderr, flush=True)
    try:
        return cupy.RawModule(code=source, options=cuda_source.OPTIONS).get_function("run")
    finally:
        if is_terminal:
            print(f"\r{'':<79}", end="\r", file=sys.stderr, flush=True)


def launch(source: str, threads: int, *arguments: object, block: int = cuda_source.BLOCK) -> None:
    """Runs a kernel. CuPy checks no argument, and passes a Python int as a 64-bit Index."""
    if threads:
        _compile(source, cupy.cuda.Device().id)((ceil_div(threads, block),), (block,), arguments)


def strides(x: Array, ndim: int) -> list[int]:
    """Returns the strides in elements, with zero along the axes that x is broadcast over."""
    axes = zip(x.shape, x.strides, strict=True)
    return [0] * (ndim - x.ndim) + [0 if size == 1 else step // x.itemsize for size, step in axes]


def run_fused(function: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
    leaves: list[Any] = []
    fusion.tree_map(leaves.append, arguments)
    shape = np.broadcast_shapes(*(x.shape for x in leaves if isinstance(x, cupy.ndarray)))
    sizes = shape or (1,)

    def describe(x: object) -> fusion.Input:
        if not isinstance(x, cupy.ndarray):
            return fusion.Input(None, is_column=True)
        return fusion.Input(x.dtype.name, is_column=x.shape[-1:] != sizes[-1:])

    kernel = fusion.kernel(function, fusion.tree_map(describe, arguments), len(sizes))
    inputs: list[object] = []
    for x in leaves:
        inputs += [x, *strides(x, len(sizes))] if isinstance(x, cupy.ndarray) else [float(x)]
    outputs = {}
    for output, varies in kernel.outputs.items():
        layers = (len(output.result_indices),) if output.is_stacked else ()
        layer_shape = shape if varies else (*shape[:-1], 1)
        outputs[output] = cupy.empty((*layers, *layer_shape), output.dtype)
    threads = math.prod(sizes[:-1]) * (cuda_source.BLOCK if kernel.is_by_row else sizes[-1])
    launch(kernel.source, threads, *sizes, *inputs, *outputs.values())
    return fusion.tree_map(outputs.get, kernel.result_tree)
