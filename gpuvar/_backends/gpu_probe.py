"""Starting a GPU backend, or saying exactly why it cannot run."""

from __future__ import annotations

from typing import Any

from .._extras import install_command
from .._methods import core
from .._processes import AR
from .base import Backend, Unavailable
from .compare import TOLERANCE, largest_difference

_INSTALL = f"run {install_command('cuda13')} ('cuda12' for a CUDA 12 driver)"


def _one_line(error: BaseException) -> str:
    return " ".join(str(error).split())[:300] or type(error).__name__


def import_cupy() -> Any:
    try:
        import cupy
    except Exception as error:
        missing = isinstance(error, ModuleNotFoundError) and error.name == "cupy"
        what = "is not installed" if missing else f"fails to import ({_one_line(error)})"
        raise Unavailable(f"CuPy {what}: {_INSTALL}") from None
    return cupy


def _check_against_numpy(backend: Backend) -> None:
    try:
        difference = largest_difference(backend, [AR(0.5)], core(45), rows=35, n=45)
    except Exception as error:
        raise Unavailable(
            f"a small kernel failed ({_one_line(error)}); if NVRTC is missing, {_INSTALL}"
        ) from None
    if not difference <= TOLERANCE:
        raise Unavailable(
            f"its results on a small case differ from NumPy's by {difference:.1e}, so it cannot "
            "be trusted on this device; please report this, with the output of 'gpuvar doctor'"
        )


def start(name: str) -> Backend:
    cupy = import_cupy()
    try:
        problem = "" if cupy.cuda.runtime.getDeviceCount() else "the driver lists none"
    except Exception as error:
        problem = _one_line(error)
    if problem:
        raise Unavailable(f"no CUDA device ({problem}); it needs an NVIDIA GPU and its driver")
    from .cuda import CudaBackend
    from .gpu_arrays import CupyBackend

    backend = CudaBackend() if name == "cuda" else CupyBackend()
    _check_against_numpy(backend)
    return backend
