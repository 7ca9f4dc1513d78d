"""Finding the backends that work here, and choosing among them."""

from __future__ import annotations

import functools
import os

from .. import _checks as check
from .base import Backend, Unavailable
from .cuda_source import LONGEST_WHOLE
from .native import NativeBackend

NAMES = ("numpy", "native", "cupy", "cuda")
GPU_NAMES = ("cupy", "cuda")
# With a thread to a row, fewer rows than this leave most of a card idle.
_ROWS_TO_FILL_A_CARD = 2048


@functools.cache
def _load(name: str) -> Backend | str:
    """The backend, or the reason that it cannot run."""
    try:
        if name in GPU_NAMES:
            from .gpu_probe import start

            return start(name)
        return NativeBackend() if name == "native" else Backend()
    except Unavailable as error:
        return str(error)


def why_not(name: str) -> str | None:
    loaded = _load(name)
    return loaded if isinstance(loaded, str) else None


def named(name: str) -> Backend:
    loaded = _load(name)
    if isinstance(loaded, str):
        raise Unavailable(f"backend {name!r} cannot run here: {loaded}")
    return loaded


def backends() -> list[str]:
    """The names of the backends that work here. `gpuvar doctor` says why any other does not."""
    return [name for name in NAMES if why_not(name) is None]


def checked_name(name: str) -> str:
    return check.choice("backend", name, ("auto", *NAMES))


def _first_working(*names: str) -> Backend:
    return named(next((name for name in names if why_not(name) is None), names[-1]))


def _gpu_order(rows: int, n: int) -> tuple[str, ...]:
    few_and_uncut = rows < _ROWS_TO_FILL_A_CARD and rows < n <= LONGEST_WHOLE
    return ("cupy", "cuda") if few_and_uncut else ("cuda", "cupy")


def for_data(name: str, on_device: bool, rows: int = 0, n: int = 0) -> Backend:
    if checked_name(name) == "auto":
        return _first_working(*(_gpu_order(rows, n) if on_device else ("native", "numpy")))
    if on_device and name not in GPU_NAMES:
        raise ValueError(
            f"backend={name!r} runs on the host, but x is on a GPU: use backend 'auto', 'cuda' "
            "or 'cupy', or copy x to the host first"
        )
    return named(name)


def for_results(on_device: bool) -> Backend:
    """For the little work that is left once a backend has found them, so with no new probe."""
    if not on_device:
        return _first_working("native", "numpy")
    from .gpu_arrays import CupyBackend

    return CupyBackend()


def for_study(name: str, rows: int, n: int, host_code: bool) -> Backend:
    if checked_name(name) != "auto" or host_code or os.environ.get("GPUVAR_AUTO") == "cpu":
        return for_data(name, on_device=False)
    return _first_working(*_gpu_order(rows, n), "native", "numpy")
