"""Starts a GPU backend, or says exactly why it cannot run."""

import functools
from typing import Any

from ..._methods import core
from ..._processes import AR
from ..._utils.optional import install_command
from ..base import Backend, Unavailable
from ..compare import TOLERANCE, largest_difference

_INSTALL = f"run {install_command('cuda13')} ('cuda12' for a CUDA 12 driver)"


def _one_line(error: BaseException) -> str:
    return " ".join(str(error).split())[:300] or type(error).__name__


def import_cupy() -> Any:
    try:
        import cupy
    except Exception as error:
        is_missing = isinstance(error, ModuleNotFoundError) and error.name == "cupy"
        problem = "is not installed" if is_missing else f"fails to import ({_one_line(error)})"
        raise Unavailable(f"CuPy {problem}: {_INSTALL}") from None
    return cupy


def _check_against_numpy(backend: Backend) -> None:
    try:
        difference = largest_difference(backend, [AR(0.5)], core(44), rows=35, n=44)
    except MemoryError:
        raise
    except Exception as error:
        if "out of memory" in str(error).lower():  # CUDA says this if a context does not fit.
            raise MemoryError from None
        raise Unavailable(
            f"a small kernel failed ({_one_line(error)}); if NVRTC is missing, {_INSTALL}"
        ) from None
    if not difference <= TOLERANCE:
        raise Unavailable(
            f"its results on a small case differ from NumPy's by {difference:.1e}, so it cannot "
            "be trusted on this device; please report this, with the output of 'gpuvar doctor'"
        )


@functools.cache
def _why_no_device() -> str | None:
    try:
        cupy = import_cupy()
    except Unavailable as error:
        return str(error)
    try:
        problem = "" if cupy.cuda.runtime.getDeviceCount() else "the driver lists none"
    except Exception as error:
        problem = _one_line(error)
    return f"no CUDA device ({problem}); it needs an NVIDIA GPU and its driver" if problem else None


@functools.cache
def _checked_backend(name: str, device: int) -> Backend | str:
    from .cuda_backend import CudaBackend
    from .cupy_backend import CupyBackend

    backend = CudaBackend() if name == "cuda" else CupyBackend()
    try:
        _check_against_numpy(backend)
    except Unavailable as error:
        return f"on GPU {device}, {error}"
    return backend


def started(name: str) -> Backend | str:
    """Returns the backend, or why it cannot run on this device. A full device is retried later."""
    if reason := _why_no_device():
        return reason
    device = import_cupy().cuda.runtime.getDevice()
    try:
        return _checked_backend(name, device)
    except MemoryError:
        return f"GPU {device} is out of memory: free some, or choose another with cupy.cuda.Device"
