"""The operations that a step was seen to do."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

# The interpreter knows these by number, so both follow the order of kernels/operations.h.
DRAWS = ("uniform", "normal", "exponential")
OPERATIONS = (
    *("copy", "add", "subtract", "multiply", "divide", "floor_divide", "remainder", "power"),
    *("minimum", "maximum", "less", "less_equal", "equal", "not_equal", "where"),
    *("negative", "absolute", "sign", "floor", "sqrt", "exp", "log", "log1p", "sin", "cos", "tanh"),
)
MOST_OPERATIONS = 20_000


class Node(NamedTuple):
    """An operation on earlier nodes, or else a constant, a number of the state, or a draw.

    `number` is the constant, the place in the state, or how many draws came before this one.
    """

    name: str
    inputs: tuple[int, ...] = ()
    number: float = 0


class Trace(NamedTuple):
    """The nodes in an order that can be run, and which of them are the results."""

    nodes: tuple[Node, ...]
    results: tuple[int, ...]

    def text(self) -> str:
        """Its digest is stored. Constants are rounded, as machines differ in their last bits."""
        lines = (f"{name} {list(inputs)} {number:.14g}" for name, inputs, number in self.nodes)
        return "\n".join([*lines, str(list(self.results))])


class Graph:
    """Gathers nodes while a function runs. One that is asked for twice is kept once."""

    def __init__(self) -> None:
        self._places: dict[tuple[Node, str], int] = {}
        self._operations = self._draws = 0
        self.refusal: Exception | None = None  # the last, as NumPy may put its own in its place

    def add(self, node: Node) -> int:
        self._operations += node.name not in ("constant", "state")
        if self._operations > MOST_OPERATIONS:
            raise ValueError(
                f"it takes over {MOST_OPERATIONS:,} operations, the limit: use Model instead"
            )
        # The text tells 0.0 from -0.0.
        return self._places.setdefault((node, repr(node.number)), len(self._places))

    def draw(self, name: str) -> int:
        self._draws += 1
        return self.add(Node(name, number=self._draws - 1))

    def trace(self, results: Sequence[int]) -> Trace:
        """With only the nodes that those need."""
        nodes, needed = [node for node, _ in self._places], set(results)
        for place in reversed(range(len(nodes))):
            if place in needed:
                needed.update(nodes[place].inputs)
        moved = {old: new for new, old in enumerate(sorted(needed))}
        kept = (
            nodes[old]._replace(inputs=tuple(moved[i] for i in nodes[old].inputs)) for old in moved
        )
        return Trace(tuple(kept), tuple(moved[place] for place in results))
