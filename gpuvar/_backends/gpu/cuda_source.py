"""CUDA source, put together from the headers. This needs neither CuPy nor a GPU."""

from __future__ import annotations

import functools
import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from ..._processes.base import ProcessKernel
from ..._statistics.base import KernelCall

# Contraction is off as on the CPU: the headers say where a multiply and an add are fused.
OPTIONS = ("--std=c++17", "--fmad=false")
# These bound a launch's registers, and its shared memory to three tiles.
_MOST_FUSED, _MOST_LAGS = 6, 2
# The threads in a block of the kernels that give each a lane, and of the rest.
WARP, BLOCK = 32, 256


def _piece(value: str, name: str) -> tuple[list[str], str]:
    sizes = [f"{name}_{size}" for size in ("row_stride", "time_stride", "origin")]
    parameters = [f"const {value}* {name}", *(f"Index {size}" for size in sizes)]
    return parameters, f"{{{', '.join([name, *sizes])}}}"


class Layout(NamedTuple):
    """How a kernel is handed its rows. What they lack is compiled out."""

    value: str = "double"
    is_cut: bool = False
    is_across: bool = False

    def lanes(self) -> tuple[list[str], str]:
        """The kernel's first parameters, and the Lanes that they make."""
        parameters, own = _piece(self.value, "x")
        parameters += ["Index rows", "Index n"]
        fields = f"{own}, {{}}, rows, n, nullptr, 1, 0, 0, 1"
        if self.is_cut:
            more, earlier = _piece(self.value, "earlier")
            parameters += [
                *more,
                "const double* edges",
                *(f"Index {name}" for name in ("segments", "floor", "halo", "places")),
            ]
            fields = f"{own}, {earlier}, rows, n, edges, segments, floor, halo, places"
        flags = f"{self.is_cut}, {self.is_across}".lower()
        return parameters, f"Lanes<{self.value}, {flags}>{{{fields}}}"


def _folder() -> Path:
    package = Path(__file__).parents[2]
    installed = package / "_kernels"
    return installed if installed.is_dir() else package.parent / "kernels"


@functools.cache
def header(*names: str) -> str:
    """Headers with their includes written out, as CuPy's cache does not notice a changed one."""
    seen: set[Path] = set()

    def expand(path: Path) -> str:
        if path in seen:
            return ""
        seen.add(path)
        text = path.read_text(encoding="utf-8").replace("#pragma once\n", "")
        return re.sub(r'#include "(.+)"', lambda m: expand((path.parent / m[1]).resolve()), text)

    return "".join(expand((_folder() / name).resolve()) for name in names)


def _kernel(headers: str, block: int | str, parameters: str, body: str, struct: str = "") -> str:
    return (
        f"{header(*headers.split())}\nusing namespace gpuvar;\nusing T = double;\n{struct}\n"
        f'extern "C" __global__ void __launch_bounds__({block}) run({parameters}) '
        f"{{\n  {body}\n}}\n"
    )


def of_block(parameters: str, body: str) -> str:
    return _kernel("operations.h cuda/block.h", BLOCK, parameters, body)


def _of_each(headers: str, parameters: str, body: str) -> str:
    """A thread for each i below `size`."""
    place = f"const Index i = Index(blockIdx.x) * {BLOCK} + threadIdx.x;\n  if (i >= size) return;"
    return _kernel(headers, BLOCK, f"Index size, {parameters}", f"{place}\n  {body}")


def count_true() -> str:
    return _of_each(
        "lanes.h",
        "const bool* const* masks, Index count, Word* totals",
        "for (Index k = 0; k < count; ++k) if (masks[k][i]) atomicAdd(totals + k, Word(1));",
    )


def interval_half_widths() -> str:
    return _of_each(
        "intervals.h",
        "const double* table, const double* dof, const double* skew, double* out",
        "interval_half_widths(table, dof[i], skew ? skew[i] : 0.0, out[i], out[size + i]);",
    )


def random_pairs() -> str:
    return _of_each(
        "random.h",
        "Word seed, Word first, Word origin, Index pairs, Index is_normal, double* out",
        """T u, v;
  Stream<T>{seed, first + i / pairs}.uniforms(origin + i % pairs, u, v);
  if (is_normal) make_normal(u, v);
  out[2 * i] = u;
  out[2 * i + 1] = v;""",
    )


def tune_by_block() -> str:
    return _kernel(
        "cuda/driver.h",
        f"{BLOCK}, 1",
        "const double* x, Index rows, const Request* request, Index own, T* scratch, T* out",
        "tune_by_block(x, rows, *request, own, scratch, out);",
    )


def means(layout: Layout) -> str:
    parameters, lanes = layout.lanes()
    return _kernel(
        "cuda/driver.h", WARP, ", ".join([*parameters, "double* out"]), f"row_means({lanes}, out);"
    )


def simulate(process: ProcessKernel) -> str:
    driver = "simulate_traced" if process.struct else "simulate"
    return _kernel(
        "cuda/paths.h",
        WARP,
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

    @property
    def end(self) -> int:
        return max(call.end for call in self.calls)

    def source(self, layout: Layout) -> str:
        uses = ", ".join(
            f"Use<{call.name}, {self.lags.index(call.lag)}, {int(call.end < self.end)}>"
            for call in self.calls
        )
        lags = [f"lag{k}" for k in range(1, len(self.lags))]
        (parameters, lanes), tables = layout.lanes(), []
        for name in ("firsts", "shifts"):
            parameters += [f"const double* {name}", f"Index {name}_row", f"Index {name}_segment"]
            tables.append(f"{{{name}, {name}_row, {name}_segment}}")
        parameters += ["const Request* requests", *(f"Index {name}" for name in [*lags, "end"])]
        return _kernel(
            "cuda/driver.h",
            # Told that one block an SM will do, the compiler takes more registers and spills none.
            f"{WARP}, 1" if any(call.scratch for call in self.calls) else WARP,
            ", ".join([*parameters, "double* scratch", "double* out"]),
            f"const Index lags[] = {{{', '.join(['0', *lags])}}};\n  "
            f"row_statistics<{len(self.lags)}, {uses}>"
            f"({lanes}, {', '.join(tables)}, requests, lags, end, scratch, out);",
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
