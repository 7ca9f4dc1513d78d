"""Traced steps as a struct for kernels/cuda/paths.h."""

from __future__ import annotations

from collections.abc import Iterator

from ..._tracing.graph import DRAWS, Trace
from ..._tracing.source import expression
from .steps import Steps

# Beyond this many draws, an odd step makes its own again, as keeping them would take the registers.
_MOST_KEPT = 16


def _lines(trace: Trace, kept: list[int]) -> Iterator[str]:
    for place, (name, inputs, number) in enumerate(trace.nodes):
        if inputs or name == "constant":
            value = expression(trace.nodes[place])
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
