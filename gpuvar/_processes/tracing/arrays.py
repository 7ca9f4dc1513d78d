"""Running traced steps as array code, over replications."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from ..._tracing.graph import DRAWS, Node, Trace
from ..._utils.array_namespace import Namespace
from ..._utils.type_aliases import Array
from ..random import START_COUNTER, Streams
from .steps import Steps

_COMPARISONS = ("less", "less_equal", "equal", "not_equal")
# Each of a step's draws has 2^48 counters of its own, and takes one for two steps.
_DRAW_SHIFT = 48
_DRAWS_AT_ONCE = 2**20


def _drawn(streams: Streams, trace: Trace, counter: int, length: int) -> dict[Node, Array]:
    """Each draw's next values, as (length, replications)."""
    xp, found = streams.xp, {}
    for node in trace.nodes:
        if node.name in DRAWS:
            origin = counter + (int(node.number) << _DRAW_SHIFT)
            values = xp.ascontiguousarray(streams.pairs(length, origin, node.name == "normal").T)
            found[node] = -xp.log(values) if node.name == "exponential" else values
    return found


def _results(
    xp: Namespace, trace: Trace, state: Sequence[Array], draws: Mapping[Node, Array], t: int
) -> list[Array]:
    values: list[Array] = []
    for node in trace.nodes:
        if node.inputs:
            value = getattr(xp, node.name)(*(values[i] for i in node.inputs))
            value = value.astype(np.float64) if node.name in _COMPARISONS else value
        elif node.name == "constant":
            value = node.number
        else:
            value = state[int(node.number)] if node.name == "state" else draws[node][t]
        values.append(value)
    return [values[i] for i in trace.results]


def paths(steps: Steps, streams: Streams, n: int) -> Array:
    xp, count, total = streams.xp, streams.count, steps.burn_in + n
    firsts = _drawn(streams, steps.start, START_COUNTER, 1)
    each_step = count * sum(node.name in DRAWS for node in steps.step.nodes)
    size, out = 2 * max(1, _DRAWS_AT_ONCE // max(2 * each_step, 1)), xp.empty((n, count))

    def as_arrays(state: Sequence[Array]) -> list[Array]:
        return [xp.full(count, each) if isinstance(each, float) else each for each in state]

    with np.errstate(all="ignore"):  # both sides of a `where` are worked out
        state = _results(xp, steps.start, (), firsts, 0)
        for t in range(total):
            if t % size == 0:
                draws = _drawn(streams, steps.step, t // 2, min(size, total - t))
            *state, value = _results(xp, steps.step, as_arrays(state), draws, t % size)
            if t >= steps.burn_in:
                out[t - steps.burn_in] = value
    return xp.ascontiguousarray(out.T)
