"""What NVRTC makes of the CUDA kernels. These are counts from the compiler, not timings."""

from __future__ import annotations

import re
from typing import Any, NamedTuple

import gpuvar as gv
from gpuvar import _methods, _processes
from gpuvar._backends import cuda_source
from gpuvar._backends.base import Backend
from gpuvar._backends.cuda_source import Layout
from gpuvar._backends.long_rows import LongProgram
from gpuvar._backends.programs import needed
from gpuvar._methods.base import plan_for
from gpuvar._statistics.base import KernelCall

from .panel import REALISTIC
from .timing import heading, row

N, LONG = 1024, 10**7
WHOLE, SINGLE = Layout(), Layout("float")
_FLOAT64 = re.compile(r"\s(add|sub|mul|fma|div|sqrt|rcp|min|max|setp|abs|neg|cvt)\.[\w.]*f64")


class Kernel(NamedTuple):
    source: str
    bytes_per_value: int
    values_per_turn: int = 1  # of its loop


class Compiled(NamedTuple):
    registers: int
    shared_bytes: int
    spilled_bytes: int


def _nvrtc(source: str, arch: str, *options: str) -> tuple[str, str]:
    """The PTX, and the compiler's log."""
    from cuda.bindings import nvrtc

    def text(get_size: Any, get: Any) -> str:
        get(program, buffer := b" " * get_size(program)[1])
        return buffer.decode()

    program = nvrtc.nvrtcCreateProgram(source.encode(), b"kernel.cu", 0, [], [])[1]
    flags = (*cuda_source.OPTIONS, f"-arch={arch}", "--ptxas-options=-v", "--no-cache", *options)
    (status,) = nvrtc.nvrtcCompileProgram(program, len(flags), [flag.encode() for flag in flags])
    log = text(nvrtc.nvrtcGetProgramLogSize, nvrtc.nvrtcGetProgramLog)
    if status != nvrtc.nvrtcResult.NVRTC_SUCCESS:
        raise RuntimeError(log)
    return text(nvrtc.nvrtcGetPTXSize, nvrtc.nvrtcGetPTX), log


def compiled(source: str, arch: str, *options: str) -> Compiled:
    log = _nvrtc(source, arch, *options)[1]
    spills = re.findall(r"(\d+) bytes spill", log)
    shared = re.search(r"(\d+) bytes smem", log)
    assert spills, f"the compiler's log has no word of spills:\n{log}"
    registers = int(re.search(r"Used (\d+) registers", log)[1])
    return Compiled(registers, int(shared[1]) if shared else 0, sum(map(int, spills)))


def float64_per_turn(source: str) -> int:
    """The float64 instructions in the PTX of the loop over values, less those that run only at the
    end of a batch. A comment planted in the source marks their blocks."""
    marked = re.sub(r"size\)\) return( true)?;", r'\g<0> asm volatile("// batch ends");', source)
    lines = _nvrtc(marked, "sm_80")[0].splitlines()
    start = max(i for i, line in enumerate(lines) if '.pragma "nounroll"' in line)
    label = next(line for line in reversed(lines[:start]) if line.startswith("$L")).rstrip(":")
    end = max(i for i, line in enumerate(lines) if line.endswith(f"{label};"))
    blocks = re.split(r"\$L\w+[:;]", "\n".join(lines[start:end]))
    return sum(len(_FLOAT64.findall(block)) for block in blocks if "batch ends" not in block)


def launches(methods: list[gv.Method]) -> list[cuda_source.Launch]:
    statistics = [statistic for method in methods for statistic in plan_for(method, N).statistics]
    calls = [call for statistic in needed(statistics) for call in statistic.kernels(N)]
    return cuda_source.launches([KernelCall("Squares<T>", N), *calls])


def on_stretches(methods: list[gv.Method]) -> dict[str, tuple[cuda_source.Launch, Layout]]:
    """The launch of each kind of pass over a long row."""
    statistics = [s for method in methods for s in plan_for(method, LONG).statistics]
    found = {}
    for (cut, centre), each in LongProgram(Backend(), statistics, LONG).passes.items():
        calls = [call for statistic in each.statistics for call in statistic.kernels(N)]
        (launch,) = cuda_source.launches([KernelCall("Squares<T>", N), *calls])
        name = "first pass" if centre.name == "STRETCH" else "second pass"
        if calls:
            found[name] = launch, Layout(is_cut=True, looks_back=cut.lead > 0)
    return found


def every_kernel() -> dict[str, Kernel]:
    def statistics(launch: cuda_source.Launch, layout: Layout = WHOLE) -> Kernel:
        return Kernel(launch.source(layout), (4 if layout is SINGLE else 8) * len(launch.lags))

    found = {"row means": Kernel(cuda_source.means(WHOLE), 8)}
    found["row means, float32"] = Kernel(cuda_source.means(SINGLE), 4)
    four = _methods.core(N)
    found["the four core methods"] = statistics(*launches(four))
    found["the same, float32"] = statistics(*launches(four), SINGLE)
    found["the same, with two lags"] = statistics(*launches([*four[:3], gv.Spectral(100)]))
    areas = [gv.Area(weight="cosine", terms=terms) for terms in (2, 4)]
    for method in (*_methods.EXAMPLES, *areas):
        for call in (call for launch in launches([method]) for call in launch.calls):
            found.setdefault(f"`{call.name}`", statistics(cuda_source.Launch(0, [call])))
    for name, (launch, layout) in on_stretches(_methods.core(LONG)).items():
        found[f"the four core methods on stretches, {name}"] = statistics(launch, layout)
    for method in (gv.Area(), gv.Maximum(), gv.CramerVonMises(), *_methods.core(LONG)):
        for launch, layout in on_stretches([method]).values():
            for call in launch.calls:
                found.setdefault(
                    f"`{call.name}`", statistics(cuda_source.Launch(0, [call]), layout)
                )
    found["the widest launch"] = statistics(launches([gv.Autoregressive(), *areas])[-1])
    for process in (*_processes.EXAMPLES, gv.MA((0.1,) * 11)):
        kernel = process._kernel()
        found[f"`{kernel.name}`"] = Kernel(cuda_source.simulate(kernel), 8, values_per_turn=2)
    for name in ("garch", "mg1", "rwm_x", "ising"):
        source = cuda_source.simulate(REALISTIC[name]._kernel())
        found[f"the `Recursion` {name}"] = Kernel(source, 8)
    return found


def main() -> None:
    columns = "registers", "shared bytes", "bytes moved per value", "float64 instructions per value"
    heading("CUDA kernels, compiled for sm_80", "kernel", *columns)
    for name, kernel in every_kernel().items():
        registers, shared, _ = compiled(kernel.source, "sm_80")
        operations = float64_per_turn(kernel.source) / kernel.values_per_turn
        row(name, registers, f"{shared:,}", kernel.bytes_per_value, f"{operations:g}")
