"""Stand-ins for numbers, which note what NumPy and Python's operators do to them."""

from __future__ import annotations

import functools
import itertools
import numbers
from collections.abc import Callable
from typing import Any, NoReturn

import numpy as np

from .._utils.validation import short_repr
from .graph import Graph, Node

_KNOWN = (
    "arithmetic, comparisons, & | ~, abs, and NumPy's where, minimum, maximum, clip, sqrt, exp, "
    "log, log1p, sin, cos, tanh, floor and sign"
)
# These only move an array's objects about, or else do arithmetic on them.
_OF_ARRAYS = {"sum", "prod", "mean", "max", "min", "any", "all", "cumsum", "dot", "outer", "copy"}
_OF_ARRAYS |= {"roll", "flip", "append", "concatenate", "stack", "hstack", "reshape", "ravel"}
_OF_ARRAYS |= {"transpose", "shape", "size", "ndim", "zeros_like", "empty_like", "copyto"}
# Up to this, a whole power is a few multiplications.
_LARGEST_MULTIPLIED = 32


class Symbol:
    """A node of a graph. A truth is the result of a comparison, and counts as 1 or 0."""

    def __init__(self, graph: Graph, place: int, is_truth: bool = False) -> None:
        self.graph, self.place, self.is_truth = graph, place, is_truth

    def __repr__(self) -> str:
        return f"<traced {'truth' if self.is_truth else 'number'}>"

    def refuse(self, message: str) -> NoReturn:
        self.graph.refusal = TypeError(message)
        raise self.graph.refusal

    def __bool__(self) -> bool:
        self.refuse(
            "if, while, and, or, not, min, max and a < x < b cannot depend on the state or a draw: "
            "write np.where(condition, yes, no), & | ~, np.minimum(a, b) or np.maximum(a, b), on "
            "single numbers"
        )

    def __float__(self) -> float:
        self.refuse(
            "math's functions, float(), np.random and arrays of floats cannot take the state or a "
            "draw: write np.exp(x) for math.exp(x), 1.0 * x for float(x), rng.normal(x) for "
            "np.random.normal(x), and a list for an array"
        )

    def _as_whole_number(self, *_: Any) -> int:
        self.refuse(
            "int(), round(), an index or the length of a loop cannot depend on the state or a "
            "draw: write np.floor(x), or choose with np.where"
        )

    __int__ = __index__ = __round__ = __trunc__ = __hash__ = _as_whole_number

    def astype(self, kind: Any) -> Any:
        if np.dtype(kind) == bool:
            return _truth(self)
        if np.dtype(kind) != np.float64 and not self.is_truth:
            self.refuse(f"every number is a float64: write np.floor(x), not x.astype({kind!r})")
        return Symbol(self.graph, self.place)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        if ufunc not in _UFUNCS or method != "__call__":
            name = ufunc.__name__ if method == "__call__" else f"{ufunc.__name__}.{method}"
            self.refuse(_unknown(name))
        if options:
            self.refuse(f"write x = np.{ufunc.__name__}(...), with no {next(iter(options))}=")
        return elementwise(_UFUNCS[ufunc], *inputs)

    def __array_function__(self, function: Any, types: Any, inputs: Any, options: Any) -> Any:
        if function not in _FUNCTIONS:
            self.refuse(_unknown(function.__name__))
        return _FUNCTIONS[function](*inputs, **options)


class Symbols(np.ndarray):
    """An array of objects. NumPy's own loops over those may ask a comparison for its truth, or skip
    their work in silence, so only the calls that are known to be right are let through."""

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        (out,) = options.pop("out", [None])
        is_whole = self.ndim == 1 and self.size and ufunc in _UFUNCS
        is_plain = all(_is_default(name, value) for name, value in options.items())
        is_plain &= options.get("dtype") is None or ufunc in (np.logical_and, np.logical_or)
        if ufunc in _UFUNCS and method == "__call__" and not options:
            result = elementwise(_UFUNCS[ufunc], *inputs)
        elif method in ("reduce", "accumulate") and is_whole and is_plain:
            running = list(itertools.accumulate(self, _UFUNCS[ufunc]))
            if ufunc.__name__.startswith("logical_"):
                running[0] = _UFUNCS[np.logical_or](running[0])
            result = running[-1] if method == "reduce" else _wrapped(np.array(running, object))
        elif ufunc is np.matmul and not options:
            result = _wrapped(np.matmul(*map(np.asarray, inputs)))
        else:
            raise TypeError(_unknown(f"{ufunc.__name__}, used in this way on an array,"))
        if out is None:
            return result
        out[...] = result
        return out

    def __array_function__(self, function: Any, types: Any, inputs: Any, options: Any) -> Any:
        if function in _FUNCTIONS:
            return _FUNCTIONS[function](*inputs, **options)
        if function.__name__ not in _OF_ARRAYS:
            raise TypeError(_unknown(function.__name__))
        return _wrapped(super().__array_function__(function, types, inputs, options))

    def clip(self, *bounds: Any, **options: Any) -> Any:
        return _clip(self, *bounds, **options)


def _unknown(name: str) -> str:
    return f"{name} cannot be traced: write it with {_KNOWN}; or use Model"


def _is_default(option: str, value: Any) -> bool:
    usual = {"axis": (None, 0, -1), "dtype": (None,), "keepdims": (False,), "where": (True,)}
    is_bool = option == "dtype" and value == np.dtype(bool)  # which np.any passes on
    return bool(is_bool) or any(value is each for each in usual.get(option, ()))


def _wrapped(value: Any) -> Any:
    return value.view(Symbols) if isinstance(value, np.ndarray) and value.dtype == object else value


def elementwise(function: Callable[..., Any], *inputs: Any) -> Any:
    if not any(isinstance(each, np.ndarray | list | tuple) for each in inputs):
        return function(*inputs)
    arrays = (np.asarray(each, dtype=object) for each in inputs)
    return _wrapped(np.frompyfunc(function, len(inputs), 1)(*arrays))


def is_traced(value: Any) -> bool:
    return isinstance(value, Symbol)


def is_truth(value: Any) -> bool:
    return value.is_truth if isinstance(value, Symbol) else isinstance(value, bool | np.bool_)


def is_number(value: Any) -> bool:
    return isinstance(value, Symbol | numbers.Real | np.bool_)


def place_in(graph: Graph, value: Any) -> int:
    if not is_number(value):
        raise TypeError(f"it works on real numbers, not {short_repr(value)}")
    if not isinstance(value, Symbol):
        return graph.add(Node("constant", number=float(value)))
    if value.graph is not graph:
        raise ValueError("it keeps a value from one call to the next: put that in the state")
    return value.place


def _applied(name: str, *inputs: Any, gives_truth: bool = False) -> Any:
    graph = next((each.graph for each in inputs if isinstance(each, Symbol)), None)
    if graph is None:  # plain numbers, from an array that also holds symbols
        return np.asarray(getattr(np, name)(*inputs), bool if gives_truth else float)[()]
    places = tuple(place_in(graph, each) for each in inputs)
    return Symbol(graph, graph.add(Node(name, places)), gives_truth)


def _truth(x: Any) -> Any:
    return x if is_truth(x) else _applied("not_equal", x, 0.0, gives_truth=True)


def _logical(name: str) -> Callable[..., Any]:
    return lambda a, b=False: _applied(name, _truth(a), _truth(b), gives_truth=True)


def _on_truths(function: Callable[..., Any]) -> Callable[..., Any]:
    def checked(*inputs: Any) -> Any:
        if not all(map(is_truth, inputs)):
            raise TypeError(
                "& | ^ ~ join comparisons, each in its own brackets: write (x > 0) & (y != 0)"
            )
        return function(*inputs)

    return checked


def _power(x: Any, y: Any) -> Any:
    if isinstance(y, Symbol) or not is_number(y):
        return _applied("power", x, y)
    if y == 0.5:
        return _applied("sqrt", x)
    if not (abs(y) <= _LARGEST_MULTIPLIED and y == int(y)):
        return _applied("power", x, y)
    if y < 0:
        return _applied("divide", 1.0, _power(x, -y))
    if y < 2:
        return _applied("copy", x) if y else 1.0
    half = _power(x, y // 2) if y > 3 else x
    square = _applied("multiply", half, half)
    return _applied("multiply", square, x) if y % 2 else square


def _choosing(name: str) -> Callable[..., Any]:
    """Its result is one of its last two inputs, so is a truth if they are."""
    return lambda *inputs: _applied(name, *inputs, gives_truth=all(map(is_truth, inputs[-2:])))


def _where(*inputs: Any) -> Any:
    if len(inputs) != 3:
        raise TypeError("np.where needs all three of (condition, yes, no)")
    return elementwise(_choosing("where"), *inputs)


def _clip(a: Any, a_min: Any = None, a_max: Any = None, *, min: Any = None, max: Any = None) -> Any:
    for ufunc, bound in (
        (np.maximum, a_min),
        (np.maximum, min),
        (np.minimum, a_max),
        (np.minimum, max),
    ):
        a = a if bound is None else elementwise(_UFUNCS[ufunc], a, bound)
    return a


_FUNCTIONS: dict[Any, Callable[..., Any]] = {np.where: _where, np.clip: _clip}
# NumPy calls these as methods, on the objects of a plain array.
_METHODS = ("sqrt", "exp", "log", "log1p", "sin", "cos", "tanh", "floor")
_ARITHMETIC = ("add", "subtract", "multiply", "divide", "floor_divide", "remainder")
_UFUNCS: dict[Any, Callable[..., Any]] = {
    **{
        getattr(np, name): functools.partial(_applied, name)
        for name in (*_ARITHMETIC, "negative", "absolute", "sign", *_METHODS)
    },
    **{
        getattr(np, name): functools.partial(_applied, name, gives_truth=True)
        for name in ("less", "less_equal", "equal", "not_equal")
    },
    np.greater: lambda a, b: _UFUNCS[np.less](b, a),
    np.greater_equal: lambda a, b: _UFUNCS[np.less_equal](b, a),
    np.minimum: _choosing("minimum"),
    np.maximum: _choosing("maximum"),
    np.power: _power,
    np.float_power: _power,
    np.square: lambda x: _power(x, 2),
    np.positive: lambda x: x,
    np.fabs: np.absolute,
    np.ceil: lambda x: -np.floor(-x),
    np.isnan: lambda x: x != x,
    np.isinf: lambda x: abs(x) == np.inf,
    np.isfinite: lambda x: abs(x) < np.inf,
    np.logical_and: _logical("multiply"),
    np.logical_or: _logical("maximum"),
    np.logical_xor: _logical("not_equal"),
    np.logical_not: _logical("equal"),
    np.bitwise_and: _on_truths(_logical("multiply")),
    np.bitwise_or: _on_truths(_logical("maximum")),
    np.bitwise_xor: _on_truths(_logical("not_equal")),
    np.invert: _on_truths(_logical("equal")),
}
_OPERATORS = {
    **{"add": np.add, "sub": np.subtract, "mul": np.multiply, "truediv": np.divide},
    **{"floordiv": np.floor_divide, "mod": np.remainder, "pow": np.power},
    **{"and": np.bitwise_and, "or": np.bitwise_or, "xor": np.bitwise_xor},
}
_NOT_REFLECTED = {
    **{"lt": np.less, "le": np.less_equal, "gt": np.greater, "ge": np.greater_equal},
    **{"eq": np.equal, "ne": np.not_equal},
    **{"neg": np.negative, "pos": np.positive, "abs": np.absolute, "invert": np.invert},
}


def _method(ufunc: Any, order: int = 1) -> Callable[..., Any]:
    return lambda *inputs: elementwise(_UFUNCS[ufunc], *inputs[::order])


# NumPy's mixin of operators would make += change a value that other names may share.
for _name, _ufunc in (_OPERATORS | _NOT_REFLECTED).items():
    setattr(Symbol, f"__{_name}__", _method(_ufunc))
for _name, _ufunc in _OPERATORS.items():
    setattr(Symbol, f"__r{_name}__", _method(_ufunc, order=-1))
for _name in _METHODS:
    setattr(Symbol, _name, _method(getattr(np, _name)))
