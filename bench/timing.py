"""Timing, and printing Markdown tables."""

from __future__ import annotations

import contextlib
import platform
import re
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from gpuvar import _backends
from gpuvar._backends.native import NativeBackend
from gpuvar._utils import cache as _cache

THREADS = 2
PEAK = "print(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])"


def best_times(*works: Callable[[], object], rounds: int = 5, seconds: float = 0.1) -> list[float]:
    """The best time of each, taken in turns so that a noisy neighbour hits all alike."""
    best = [np.inf] * len(works)
    for _ in range(rounds):
        for i, work in enumerate(works):
            began = now = time.perf_counter()
            while now - began < seconds:
                start = now
                work()
                now = time.perf_counter()
                best[i] = min(best[i], now - start)
    return best


def afresh(work: Callable[[], object]) -> Callable[[], object]:
    """The work, with every plan and table built within it."""

    def run() -> object:
        _cache.clear_all()
        return work()

    return run


def python(code: str) -> str:
    """What the code prints in a fresh process."""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    return done.stdout


def peak_megabytes(arguments: list[str]) -> float:
    """Of the command, in a process of its own."""
    return int(python(f"from gpuvar._cli import main; main({arguments}); {PEAK}").split()[-1]) / 1e3


@contextlib.contextmanager
def build(name: str) -> Iterator[None]:
    """Makes `native` run another instruction set's kernels."""
    load, engine = _backends._load, NativeBackend(name)
    _backends._load = lambda wanted: engine if wanted == "native" else load(wanted)
    try:
        yield
    finally:
        _backends._load = load


def heading(title: str, *columns: str) -> None:
    print(f"\n### {title}\n")
    row(*columns)
    row(*["---"] * len(columns))


def row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def figures(title: str) -> None:
    heading(title, "case", "measured")


def figure(case: str, value: float, unit: str = "×") -> None:
    row(case, f"{value:,.0f}{unit}" if value >= 100 else f"{value:.3g}{unit}")


def machine() -> str:
    info = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    versions = f"Python {platform.python_version()}, NumPy {np.__version__}"
    kernels = _backends.get_backend("native").describe()
    return (
        f"{model[1] if model else platform.processor()}, {THREADS} threads, {versions}, {kernels}"
    )
