"""Finding the backends that work here, and choosing among them."""

import functools
import os
from collections.abc import Callable
from typing import get_args

from .._utils.type_aliases import BackendName
from .._utils.validation import check_choice, thread_count
from .base import Backend, Unavailable
from .native import NativeBackend

NAMES = ("numpy", "native", "cupy", "cuda")
_CHOICES = get_args(BackendName)
GPU_NAMES = ("cupy", "cuda")
# Starting CUDA takes about this long, and compiling far longer.
_MIN_SECONDS_FOR_GPU = 1.0
# Array code takes about this many times as long as the kernels.
_NUMPY_SLOWDOWN = 20


@functools.cache
def _load_on_host(name: str) -> Backend | str:
    try:
        return NativeBackend() if name == "native" else Backend()
    except Unavailable as error:
        return str(error)


def _load(name: str) -> Backend | str:
    """Returns the backend, or why it cannot run. A GPU backend is for the current device."""
    if name not in GPU_NAMES:
        return _load_on_host(name)
    from .gpu.probe import started

    return started(name)


def why_unavailable(name: str) -> str | None:
    loaded = _load(name)
    return loaded if isinstance(loaded, str) else None


def get_backend(name: str) -> Backend:
    loaded = _load(name)
    if isinstance(loaded, str):
        raise Unavailable(f"backend {name!r} cannot run here: {loaded}")
    return loaded


def backends() -> list[str]:
    """Returns the names of the backends that work here. `gpuvar doctor` says why others do not.

    Returns
    -------
    list of str
        Some of "numpy", "native", "cupy" and "cuda". "numpy" is always there.

    Examples
    --------
    >>> import gpuvar as gv
    >>> "numpy" in gv.backends()
    True
    """
    return [name for name in NAMES if why_unavailable(name) is None]


def check_backend_name(name: str) -> BackendName:
    return check_choice("backend", name, _CHOICES)


def _first_working(*names: str) -> Backend:
    """Returns the first of the backends that works, or raises the last one's reason."""
    for name in names[:-1]:
        if isinstance(backend := _load(name), Backend):
            return backend
    return get_backend(names[-1])


def for_data(name: str, on_device: bool) -> Backend:
    if check_backend_name(name) == "auto":
        return _first_working("cuda", "cupy") if on_device else _first_working("native", "numpy")
    if on_device and name not in GPU_NAMES:
        raise ValueError(
            f"backend={name!r} runs on the host, but x is on a GPU: use backend 'auto', 'cuda' "
            "or 'cupy', or copy x to the host first"
        )
    return get_backend(name)


def for_results(on_device: bool) -> Backend:
    """Returns a backend for light work on existing results, without probing the GPU again."""
    if not on_device:
        return _first_working("native", "numpy")
    from .gpu.cupy_backend import CupyBackend

    return CupyBackend()


def for_study(name: str, core_seconds: Callable[[], float], has_user_code: bool) -> Backend:
    """Returns the backend for a study. "auto" takes a GPU only if starting it would pay."""
    host = for_data(name, on_device=False)
    if name != "auto" or has_user_code or os.environ.get("GPUVAR_AUTO") == "cpu":
        return host
    seconds = core_seconds() * (1 if host.name == "native" else _NUMPY_SLOWDOWN)
    if seconds / thread_count(None) < _MIN_SECONDS_FOR_GPU:
        return host
    return _first_working("cuda", "cupy", host.name)
