"""CUDA source, put together from the headers. This needs neither CuPy nor a GPU."""

from __future__ import annotations

import functools
import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from .._statistics.base import KernelCall

# Contraction is off as on the CPU: the headers say where a multiply and an add are fused.
OPTIONS = ("--std=c++17", "--fmad=false")
# These bound a launch's registers, and its shared memory to three tiles.
_MOST_FUSED, _MOST_LAGS = 6, 2

_MATRIX = "const {value}* x, Index rows, Index n, Index row_stride, Index time_stride"
_AS_MATRIX = "Matrix<{value}>{{x, rows, n, row_stride, time_stride}}"


def _folder() -> Path:
    package = Path(__file__).parent.parent
    installed = package / "_kernels"
    return installed if installed.is_dir() else package.parent / "kernels"


@functools.cache
def header(name: str) -> str:
    """A header with its includes written out, as CuPy's cache does not notice a changed one."""
    seen: set[Path] = set()

    def expand(path: Path) -> str:
        if path in seen:
            return ""
        seen.add(path)
        text = path.read_text(encoding="utf-8").replace("#pragma once\n", "")
        return re.sub(r'#include "(.+)"', lambda m: expand((path.parent / m[1]).resolve()), text)

    return expand((_folder() / name).resolve())


def _kernel(parameters: str, body: str) -> str:
    return (
        f"{header('cuda/driver.h')}\nusing namespace gpuvar;\nusing T = double;\n"
        f'extern "C" __global__ void __launch_bounds__(32) run({parameters}) {{\n  {body}\n}}\n'
    )


def means(value: str) -> str:
    matrix = _AS_MATRIX.format(value=value)
    return _kernel(f"{_MATRIX.format(value=value)}, double* out", f"row_means({matrix}, out);")


def simulate(process: str) -> str:
    return _kernel(
        "Word seed, Word first, Index rows, Index n, const double* parameters, double* out",
        f"simulate<{process}>(Paths{{seed, first, rows, n, parameters}}, out);",
    )


class Launch(NamedTuple):
    """Calls, from number `first` on, that share one pass over the matrix."""

    first: int
    calls: Sequence[KernelCall]

    @property
    def lags(self) -> list[int]:
        return list(dict.fromkeys([0, *(call.lag for call in self.calls)]))

    def source(self, value: str) -> str:
        uses = ", ".join(f"Use<{call.name}, {self.lags.index(call.lag)}>" for call in self.calls)
        lags = [f"lag{k}" for k in range(1, len(self.lags))]
        parameters = ["const Request* requests", *(f"Index {name}" for name in [*lags, "end"])]
        return _kernel(
            ", ".join([_MATRIX.format(value=value), *parameters, "double* out"]),
            f"const Index lags[] = {{{', '.join(['0', *lags])}}};\n  "
            f"row_statistics<{len(self.lags)}, {uses}>"
            f"({_AS_MATRIX.format(value=value)}, requests, lags, end, out);",
        )


def launches(calls: Sequence[KernelCall]) -> list[Launch]:
    groups = [Launch(0, [])]
    for i, call in enumerate(calls):
        grown = Launch(groups[-1].first, [*groups[-1].calls, call])
        if len(grown.calls) <= _MOST_FUSED and len(grown.lags) - 1 <= _MOST_LAGS:
            groups[-1] = grown
        else:
            groups.append(Launch(i, [call]))
    return groups
