"""Traced steps as a struct for kernels/cuda/driver.h. None of the user's text enters it."""

from __future__ import annotations

import struct as packing
from collections.abc import Iterator

from .graph import DRAWS, Trace
from .steps import Steps

# Beyond this many draws, an odd step makes its own again, as keeping them would take the registers.
_MOST_KEPT = 16


def _lines(trace: Trace, kept: list[int]) -> Iterator[str]:
    for place, (name, inputs, number) in enumerate(trace.nodes):
        if inputs:
            value = f"operation::{name}({', '.join(f'v{i}' for i in inputs)})"
        elif name == "constant":
            value = f"from_bits(0x{packing.pack('>d', number).hex()}ull)"
        elif name == "state":
            value = f"state[{number}]"
        else:
            spare = f", kept[{kept.index(place)}]" if place in kept else ""
            value = f"drawn(stream, Draw::{name}, {number}, pair, is_odd{spare})"
        yield f"    const T v{place} = {value};"


def struct(steps: Steps) -> str:
    *state, value = steps.step.results
    kept = [place for place, node in enumerate(steps.step.nodes) if node.name in DRAWS][:_MOST_KEPT]
    lines = [
        "struct Traced {",
        f"  T state[{max(len(state), 1)}], kept[{max(len(kept), 1)}];",
        "  GPUVAR_INLINE void start(const Stream<T>& stream, Word pair, bool is_odd) {",
        *_lines(steps.start, []),
        *(f"    state[{i}] = v{place};" for i, place in enumerate(steps.start.results)),
        "  }",
        "  GPUVAR_INLINE T step(const Stream<T>& stream, Word pair, bool is_odd) {",
        *_lines(steps.step, kept),
        *(f"    state[{i}] = v{place};" for i, place in enumerate(state)),
        f"    return v{value};",
        "  }",
        "};",
    ]
    return "\n".join(lines)
