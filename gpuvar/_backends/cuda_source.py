"""CUDA source, put together from the headers. This needs neither CuPy nor a GPU."""

from __future__ import annotations

import functools
import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from .._processes.base import ProcessKernel
from .._statistics.base import KernelCall

# Contraction is off as on the CPU: the headers say where a multiply and an add are fused.
OPTIONS = ("--std=c++17", "--fmad=false")
# These bound a launch's registers, and its shared memory to three tiles.
_MOST_FUSED, _MOST_LAGS = 6, 2
# A thread takes a whole row of up to this many values, and a stretch of a longer one.
LONGEST_WHOLE = 2**13


class Layout(NamedTuple):
    """How a kernel is handed its rows. What they lack is compiled out."""

    value: str = "double"
    is_cut: bool = False
    looks_back: bool = False

    def _matrix(self, name: str) -> tuple[list[str], str]:
        sizes = [f"{name}_{size}" for size in ("rows", "n", "row_stride", "time_stride")]
        parameters = [f"const {self.value}* {name}", *(f"Index {size}" for size in sizes)]
        parameters += [f"const Index* {name}_offsets"] * self.is_cut
        fields = name, *sizes, f"{name}_offsets" if self.is_cut else "nullptr"
        return parameters, f"{{{', '.join(fields)}}}"

    def stretches(self) -> tuple[list[str], str]:
        """The kernel's first parameters, and the Stretches that they make."""
        (parameters, own), earlier = self._matrix("x"), "{}, 0"
        if self.looks_back:
            more, matrix = self._matrix("earlier")
            parameters, earlier = [*parameters, *more, "Index lead"], f"{matrix}, lead"
        return parameters, f"Stretches<{self.value}>{{{own}, {earlier}}}"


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


def _kernel(parameters: str, body: str, struct: str = "") -> str:
    return (
        f"{header('cuda/driver.h')}\nusing namespace gpuvar;\nusing T = double;\n{struct}\n"
        f'extern "C" __global__ void __launch_bounds__(32) run({parameters}) {{\n  {body}\n}}\n'
    )


def means(layout: Layout) -> str:
    parameters, rows = layout.stretches()
    return _kernel(", ".join([*parameters, "double* out"]), f"row_means({rows}, out);")


def simulate(process: ProcessKernel) -> str:
    driver = "simulate_traced" if process.struct else "simulate"
    return _kernel(
        "Word seed, Word first, Index rows, Index n, const double* parameters, double* out",
        f"{driver}<{process.name}>(Paths{{seed, first, rows, n, parameters}}, out);",
        process.struct,
    )


class Launch(NamedTuple):
    """Calls, from number `first` on, that share one pass over the matrix."""

    first: int
    calls: Sequence[KernelCall]

    @property
    def lags(self) -> list[int]:
        return list(dict.fromkeys([0, *(call.lag for call in self.calls)]))

    def source(self, layout: Layout) -> str:
        uses = ", ".join(f"Use<{call.name}, {self.lags.index(call.lag)}>" for call in self.calls)
        lags = [f"lag{k}" for k in range(1, len(self.lags))]
        parameters, rows = layout.stretches()
        parameters += ["const Request* requests", *(f"Index {name}" for name in [*lags, "end"])]
        return _kernel(
            ", ".join([*parameters, "double* scratch", "double* out"]),
            f"const Index lags[] = {{{', '.join(['0', *lags])}}};\n  "
            f"row_statistics<{len(self.lags)}, {uses}>"
            f"({rows}, requests, lags, end, scratch, out);",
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
