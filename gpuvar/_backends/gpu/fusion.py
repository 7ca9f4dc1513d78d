"""Generates one CUDA kernel from a function of arrays. This needs neither CuPy nor a GPU.

The function is traced once. If it is elementwise, a thread takes each element. If it sums along
the last axis, a block takes each row, and makes one pass for each level of sums that need others.
"""

import functools
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._tracing.graph import Graph, Node, Trace
from ..._tracing.source import expression
from ..._tracing.symbols import Symbol, is_boolean, node_index_in
from ..._utils.array_namespace import Namespace
from . import cuda_source

_C_TYPES = {"float64": "double", "bool": "bool", "int64": "Index"}
_Store = tuple[int, str]  # a result's node, and the C++ pointer to its array


class Input(NamedTuple):
    dtype: str | None  # None for a plain number
    is_column: bool  # whether it is constant along the last axis


class Output(NamedTuple):
    dtype: str
    result_indices: range  # into the trace's results
    is_stacked: bool


class Kernel(NamedTuple):
    """A kernel whose arguments are the sizes, each input with its strides, and the outputs."""

    source: str
    is_by_row: bool
    outputs: dict[Output, bool]  # each with whether it varies along the last axis
    result_tree: Any  # the function's result, with an Output in place of each array


class _Result(NamedTuple):
    """Traced values that are to be stored as one array."""

    symbols: Sequence[Symbol]
    dtype: str
    is_stacked: bool = False


class _TracingNamespace(Namespace):
    """The `xp` of a function that is being traced, whose arrays are Symbols."""

    def total(self, x: Any) -> Any:
        return Symbol(x.graph, x.graph.add(Node("total", (x.node_index,))))

    def total_product(self, a: Any, b: Any) -> Any:
        return self.total(a * b)

    def exclusive_cumsum(self, x: Any) -> Any:
        return Symbol(x.graph, x.graph.add(Node("scan", (x.node_index,))))

    def to_int(self, x: Any) -> Any:
        return _Result([x], "int64")

    def stacked(self, arrays: Sequence[Any]) -> Any:
        return _Result(arrays, "float64", is_stacked=True)


def tree_map(function: Callable[[Any], Any], tree: Any) -> Any:
    """Applies the function to each leaf of nested plain tuples and lists, except None."""
    if type(tree) in (tuple, list):
        return tuple(tree_map(function, branch) for branch in tree)
    return None if tree is None else function(tree)


def _unravel_index(flat_index: str, ndim: int) -> Iterator[str]:
    yield f"Index rest = {flat_index};"
    for axis in reversed(range(1, ndim)):
        yield f"const Index i{axis} = rest % size{axis}; rest /= size{axis};"
    if ndim:
        yield "const Index i0 = rest;"


class _BodyWriter:
    """Writes the lines of a kernel's body, in which node i is the variable `v{i}`."""

    def __init__(self, trace: Trace, inputs: list[Input], ndim: int) -> None:
        self._nodes, self._inputs, self._ndim = trace.nodes, inputs, ndim
        self.is_by_row = any(node.name in ("total", "scan") for node in trace.nodes)
        self.varies: list[bool] = []  # whether each node varies along the last axis
        self._levels: list[int] = []  # how many passes of sums must finish before each node
        for name, operands, number in trace.nodes:
            is_array = name == "state" and not inputs[int(number)].is_column
            inherits = name != "total" and any(self.varies[i] for i in operands)
            self.varies.append(is_array or inherits or name == "scan" or not self.is_by_row)
            level = max((self._levels[i] for i in operands), default=0)
            self._levels.append(level + 1 if name == "total" else level)

    def _value(self, index: int) -> str:
        node = self._nodes[index]
        if node.name == "total":
            return f"Block::reduce_sum(sum{index})"
        if node.name == "scan":
            return f"Block::exclusive_scan(is_inside ? v{node.inputs[0]} : 0.0, sum{index})"
        if node.name != "state":
            return expression(node)
        name = f"x{node.number}"
        if self._inputs[int(node.number)].dtype is None:
            return name
        axes = range(self._ndim if self.varies[index] else self._ndim - 1)
        return f"T({name}[{' + '.join(f'i{a} * {name}_stride{a}' for a in axes) or 0}])"

    def _definitions(self, indices: Iterable[int]) -> Iterator[str]:
        return (f"const T v{i} = {self._value(i)};" for i in sorted(indices))

    def _varying_dependencies(self, indices: list[int]) -> set[int]:
        needed = set(indices)
        for i in reversed(range(len(self._nodes))):
            if i in needed and self.varies[i]:
                needed.update(self._nodes[i].inputs)
        return {i for i in needed if self.varies[i]}

    def _pass(self, level: int, stores: list[_Store]) -> Iterator[str]:
        """Writes the pass that stores this level's results and adds up the next level's sums."""
        ready = [i for i, node_level in enumerate(self._levels) if node_level == level]
        yield from self._definitions(i for i in ready if not self.varies[i])
        stores = [(i, pointer) for i, pointer in stores if self._levels[i] == level]
        for i, pointer in stores:
            if not self.varies[i]:
                yield f"if (threadIdx.x == 0) ({pointer})[blockIdx.x] = v{i};"
        stores = [(i, pointer) for i, pointer in stores if self.varies[i]]
        summands = {
            i: node.inputs[0]
            for i, node in enumerate(self._nodes)
            if node.name == "total" and self._levels[i] == level + 1
        }
        if not (summands or stores):
            return
        needed = self._varying_dependencies([*summands.values(), *(i for i, _ in stores)])
        last = self._ndim - 1
        yield from (f"T sum{i} = 0.0;" for i in summands)
        yield "{"
        yield from (f"T sum{i} = 0.0;" for i in sorted(needed) if self._nodes[i].name == "scan")
        yield f"for (Index first = 0; first < size{last}; first += Block::kSize) {{"
        yield f"const bool is_inside = first + threadIdx.x < size{last};"
        yield f"const Index i{last} = is_inside ? first + threadIdx.x : 0;"
        yield from self._definitions(needed)
        yield "if (!is_inside) continue;"
        yield from (f"sum{i} += v{summand};" for i, summand in summands.items())
        for i, pointer in stores:
            yield f"({pointer})[blockIdx.x * size{last} + i{last}] = v{i};"
        yield "}}"

    def lines(self, stores: list[_Store]) -> Iterator[str]:
        yield f"const Index size = {' * '.join(f'size{a}' for a in range(self._ndim))};"
        if self.is_by_row:
            yield from _unravel_index("blockIdx.x", self._ndim - 1)
            for level in range(max(self._levels) + 1):
                yield from self._pass(level, stores)
            return
        yield "const Index element = Index(blockIdx.x) * Block::kSize + threadIdx.x;"
        yield "if (element >= size) return;"
        yield from _unravel_index("element", self._ndim)
        yield from self._definitions(range(len(self._nodes)))
        yield from (f"({pointer})[element] = v{i};" for i, pointer in stores)


def _parameters(inputs: list[Input], outputs: list[Output], ndim: int) -> Iterator[str]:
    yield from (f"Index size{axis}" for axis in range(ndim))
    for i, (dtype, _) in enumerate(inputs):
        yield f"const {_C_TYPES[dtype]}* x{i}" if dtype else f"double x{i}"
        yield from (f"Index x{i}_stride{axis}" for axis in range(ndim if dtype else 0))
    yield from (f"{_C_TYPES[output.dtype]}* out{i}" for i, output in enumerate(outputs))


@functools.lru_cache(maxsize=256)
def kernel(function: Callable[..., Any], arguments: tuple[Any, ...], ndim: int) -> Kernel:
    """Traces the function on `arguments`, which has an Input in place of each array or number."""
    graph = Graph()
    inputs: list[Input] = []
    outputs: list[Output] = []
    results: list[int] = []

    def add_input(argument: Input) -> Symbol:
        node = Node("state", number=len(inputs))
        inputs.append(argument)
        return Symbol(graph, graph.add(node), argument.dtype == "bool")

    def add_output(value: Symbol | _Result) -> Output:
        if not isinstance(value, _Result):
            value = _Result([value], "bool" if is_boolean(value) else "float64")
        start = len(results)
        results.extend(node_index_in(graph, symbol) for symbol in value.symbols)
        outputs.append(Output(value.dtype, range(start, len(results)), value.is_stacked))
        return outputs[-1]

    tree = tree_map(add_output, function(_TracingNamespace(np), *tree_map(add_input, arguments)))
    trace = graph.trace(results)
    writer = _BodyWriter(trace, inputs, ndim)
    stores: list[_Store] = []
    varies: dict[Output, bool] = {}
    for i, output in enumerate(outputs):
        nodes = [trace.results[index] for index in output.result_indices]
        (varies[output],) = {writer.varies[node] for node in nodes}  # Stacked layers must agree.
        layer_size = "size" if varies[output] else "Index(gridDim.x)"
        stores += [(node, f"out{i} + {k} * {layer_size}") for k, node in enumerate(nodes)]
    parameters = ", ".join(_parameters(inputs, outputs, ndim))
    source = cuda_source.fused(parameters, "\n  ".join(writer.lines(stores)))
    return Kernel(source, writer.is_by_row, varies, tree)
