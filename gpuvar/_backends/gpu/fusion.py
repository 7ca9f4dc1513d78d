"""Array code as one CUDA kernel. This makes the source, and needs neither CuPy nor a GPU.

A function of arrays is traced once. If it sums along the last axis, a block of threads takes each
row, and goes along it once for each round of sums that wait on the round before.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._tracing.graph import Graph, Node, Trace
from ..._tracing.source import expression
from ..._tracing.symbols import Symbol, is_truth, place_in
from ..._utils.array_namespace import Namespace
from ..._utils.type_aliases import Array
from . import cuda_source

_C_TYPES = {"float64": "double", "bool": "bool", "int64": "Index"}


class Input(NamedTuple):
    """What a kernel must know of an argument. A plain number has no dtype."""

    dtype: str | None
    is_column: bool = False  # whether it is the same along the last axis


class Output(NamedTuple):
    dtype: str
    places: tuple[int, ...]  # among the trace's results
    is_stacked: bool = False


class Kernel(NamedTuple):
    """It takes the sizes, each input with its strides, and then the outputs."""

    source: str
    is_by_row: bool
    outputs: list[tuple[Output, bool]]  # each with whether it has a value for every column
    layout: Any  # the function's result, with an Output in place of each array


class _Whole(NamedTuple):
    symbol: Symbol


class _Stack(NamedTuple):
    symbols: Sequence[Symbol]


class _Symbolic(Namespace):
    def _along_rows(self, name: str, x: Symbol) -> Symbol:
        return Symbol(x.graph, x.graph.add(Node(name, (x.place,))))

    def total(self, x: Array) -> Array:
        return self._along_rows("total", x)

    def total_product(self, a: Array, b: Array) -> Array:
        return self.total(a * b)

    def exclusive_cumsum(self, x: Array) -> Array:
        return self._along_rows("before", x)

    def to_int(self, x: Array) -> Array:
        return _Whole(x)

    def stacked(self, arrays: Sequence[Array]) -> Array:
        return _Stack(arrays)


def mapped(function: Callable[[Any], Any], tree: Any) -> Any:
    """The same nest of plain tuples and lists, with the function of all else but None."""
    if type(tree) in (tuple, list):
        return tuple(mapped(function, each) for each in tree)
    return None if tree is None else function(tree)


class _Writer:
    def __init__(self, trace: Trace, inputs: list[Input], ndim: int) -> None:
        self._nodes, self._inputs, self._ndim = trace.nodes, inputs, ndim
        self.is_by_row = any(node.name in ("total", "before") for node in trace.nodes)
        self.varies: list[bool] = []
        self._rounds: list[int] = []  # how many rounds of sums each node waits on
        for name, needs, number in trace.nodes:
            is_array = name == "state" and not inputs[int(number)].is_column
            follows = name != "total" and any(self.varies[i] for i in needs)
            self.varies.append(is_array or follows or name == "before" or not self.is_by_row)
            self._rounds.append(
                max((self._rounds[i] for i in needs), default=0) + (name == "total")
            )

    def _value(self, place: int) -> str:
        node = self._nodes[place]
        if node.name == "total":
            return f"Block::total(sum{place})"
        if node.name == "before":
            return f"Block::before(is_inside ? v{node.inputs[0]} : 0.0, sum{place})"
        if node.name != "state":
            return expression(node)
        name = f"x{node.number}"
        if self._inputs[int(node.number)].dtype is None:
            return name
        axes = range(self._ndim - (not self.varies[place]))
        return f"T({name}[{' + '.join(f'i{a} * {name}_stride{a}' for a in axes) or 0}])"

    def _definitions(self, places: Any) -> Iterator[str]:
        return (f"const T v{place} = {self._value(place)};" for place in sorted(places))

    def _varying_behind(self, places: list[int]) -> set[int]:
        needed = set(places)
        for place in reversed(range(len(self._nodes))):
            if place in needed and self.varies[place]:
                needed.update(self._nodes[place].inputs)
        return {place for place in needed if self.varies[place]}

    def _round(self, number: int, stores: list[tuple[int, str]]) -> Iterator[str]:
        """`stores` has each result's node, and the pointer to its array."""
        due = [place for place, waits in enumerate(self._rounds) if waits == number]
        yield from self._definitions(place for place in due if not self.varies[place])
        stores = [(place, to) for place, to in stores if self._rounds[place] == number]
        for place, to in stores:
            if not self.varies[place]:
                yield f"if (threadIdx.x == 0) ({to})[blockIdx.x] = v{place};"
        stores = [(place, to) for place, to in stores if self.varies[place]]
        sums = {
            place: node.inputs[0]
            for place, node in enumerate(self._nodes)
            if node.name == "total" and self._rounds[place] == number + 1
        }
        if not (sums or stores):
            return
        needed, last = self._varying_behind([*sums.values(), *dict(stores)]), self._ndim - 1
        yield from (f"T sum{place} = 0.0;" for place in sums)
        yield "{"
        yield from (f"T sum{p} = 0.0;" for p in sorted(needed) if self._nodes[p].name == "before")
        yield f"for (Index first = 0; first < size{last}; first += Block::kSize) {{"
        yield f"const bool is_inside = first + threadIdx.x < size{last};"
        yield f"const Index i{last} = is_inside ? first + threadIdx.x : 0;"
        yield from self._definitions(needed)
        yield "if (!is_inside) continue;"
        yield from (f"sum{place} += v{term};" for place, term in sums.items())
        yield from (
            f"({to})[blockIdx.x * size{last} + i{last}] = v{place};" for place, to in stores
        )
        yield "}}"

    def _places(self, flat: str, axes: int) -> Iterator[str]:
        yield f"Index left = {flat};"
        for axis in reversed(range(1, axes)):
            yield f"const Index i{axis} = left % size{axis}; left /= size{axis};"
        if axes:
            yield "const Index i0 = left;"

    def body(self, stores: list[tuple[int, str]]) -> Iterator[str]:
        yield f"const Index size = {' * '.join(f'size{a}' for a in range(self._ndim))};"
        if self.is_by_row:
            yield from self._places("blockIdx.x", self._ndim - 1)
            for number in range(max(self._rounds) + 1):
                yield from self._round(number, stores)
            return
        yield "const Index own = Index(blockIdx.x) * Block::kSize + threadIdx.x;"
        yield "if (own >= size) return;"
        yield from self._places("own", self._ndim)
        yield from self._definitions(range(len(self._nodes)))
        yield from (f"({to})[own] = v{place};" for place, to in stores)


def _parameters(inputs: list[Input], outputs: list[Output], ndim: int) -> Iterator[str]:
    yield from (f"Index size{axis}" for axis in range(ndim))
    for i, (dtype, _) in enumerate(inputs):
        yield f"const {_C_TYPES[dtype]}* x{i}" if dtype else f"double x{i}"
        yield from (f"Index x{i}_stride{axis}" for axis in range(ndim if dtype else 0))
    yield from (f"{_C_TYPES[output.dtype]}* out{i}" for i, output in enumerate(outputs))


@functools.lru_cache(maxsize=256)
def kernel(function: Callable[..., Any], arguments: tuple[Any, ...], ndim: int) -> Kernel:
    """`arguments` has an Input in place of each array or number."""
    graph = Graph()
    inputs: list[Input] = []
    outputs: list[Output] = []
    results: list[int] = []

    def stand_in(given: Input) -> Symbol:
        inputs.append(given)
        return Symbol(
            graph, graph.add(Node("state", number=len(inputs) - 1)), given.dtype == "bool"
        )

    def note(value: Any) -> Output:
        symbols = value.symbols if isinstance(value, _Stack) else [getattr(value, "symbol", value)]
        dtype = "int64" if isinstance(value, _Whole) else "bool" if is_truth(value) else "float64"
        places = range(len(results), len(results) + len(symbols))
        results.extend(place_in(graph, symbol) for symbol in symbols)
        outputs.append(Output(dtype, tuple(places), isinstance(value, _Stack)))
        return outputs[-1]

    layout = mapped(note, function(_Symbolic(np), *mapped(stand_in, arguments)))
    trace = graph.trace(results)
    writer, stores, shaped = _Writer(trace, inputs, ndim), [], []
    for i, output in enumerate(outputs):
        nodes = [trace.results[place] for place in output.places]
        (is_full,) = {writer.varies[node] for node in nodes}
        step = "size" if is_full else "Index(gridDim.x)"
        stores += [(node, f"out{i} + {k} * {step}") for k, node in enumerate(nodes)]
        shaped.append((output, is_full))
    parameters = ", ".join(_parameters(inputs, outputs, ndim))
    body = "\n  ".join(writer.body(stores))
    return Kernel(cuda_source.of_block(parameters, body), writer.is_by_row, shaped, layout)
