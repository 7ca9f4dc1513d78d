"""A parameter given as a rule in n, such as "2 * n**(1/3)". It is parsed, never run."""

from __future__ import annotations

import ast
import decimal
import functools
import operator
from collections.abc import Callable
from decimal import Decimal
from fractions import Fraction
from typing import Any

from .._utils.validation import check_int, short_repr

_LONGEST, _DEEPEST = 200, 20
# At this precision, what falls short of a whole number by under _SLACK does so only by rounding.
_CONTEXT, _SLACK = decimal.Context(prec=80, Emin=-999, Emax=999), Decimal("1e-50")


def _floor(x: Decimal) -> Decimal:
    return (x + _SLACK).to_integral_value(decimal.ROUND_FLOOR)


_OPERATORS: dict[type, Callable[..., Decimal]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.FloorDiv: lambda a, b: _floor(a / b),
    ast.Pow: operator.pow,
    ast.UAdd: operator.pos,
    ast.USub: operator.neg,
}
FUNCTIONS: dict[str, Callable[..., Decimal]] = {
    "sqrt": Decimal.sqrt,
    "cbrt": lambda x: x ** (Decimal(1) / 3),
    "log": Decimal.ln,
    "log2": lambda x: x.ln() / Decimal(2).ln(),
    "log10": Decimal.log10,
    "floor": _floor,
    "ceil": lambda x: -_floor(-x),
    "min": min,
    "max": max,
}

FormulaPlan = Callable[[Decimal], Decimal]


def _number(value: float) -> Decimal:
    """As it is written; but 0.3333333333333333, as an f-string writes 1/3, is a third."""
    if isinstance(value, float) and abs(value) < 1e9:
        simple = Fraction(value).limit_denominator(1000)
        if float(simple) == value:
            return _CONTEXT.divide(simple.numerator, simple.denominator)
    return Decimal(repr(value))


def _formula(node: ast.expr, depth: int = 0) -> FormulaPlan:
    def applied(function: Callable[..., Decimal], *nodes: ast.expr) -> FormulaPlan:
        parts = [_formula(each, depth + 1) for each in nodes]
        return lambda n: function(*(part(n) for part in parts))

    match node if depth < _DEEPEST else None:
        case ast.Name("n"):
            return lambda n: n
        case ast.Constant(int() | float() as value) if not isinstance(value, bool):
            return lambda n: _number(value)
        case ast.BinOp(left, sign, right) if type(sign) in _OPERATORS:
            return applied(_OPERATORS[type(sign)], left, right)
        case ast.UnaryOp(sign, operand) if type(sign) in _OPERATORS:
            return applied(_OPERATORS[type(sign)], operand)
        case ast.Call(ast.Name(name), [_, _, *_] as arguments, []) if name in ("min", "max"):
            return applied(FUNCTIONS[name], *arguments)
        case ast.Call(ast.Name(name), [argument], []) if name in FUNCTIONS.keys() - {"min", "max"}:
            return applied(FUNCTIONS[name], argument)
    raise SyntaxError


@functools.lru_cache(maxsize=256)
def _parsed(rule: str) -> FormulaPlan | None:
    try:
        tree = ast.parse(rule.strip(), mode="eval") if len(rule) <= _LONGEST else None
        has_n = tree and any(isinstance(x, ast.Name) and x.id == "n" for x in ast.walk(tree))
        return _formula(tree.body) if tree and has_n else None
    except (SyntaxError, ValueError):
        return None


def whole_or_rule(name: str, value: Any, least: int = 1) -> int | str:
    if not isinstance(value, str):
        return check_int(name, value, least)
    if _parsed(str(value)) is None:
        raise ValueError(
            f'{name} must be an integer, or a rule in n such as "2 * n**(1/3)", not '
            f"{short_repr(value)}: a rule has up to {_LONGEST} characters of n, numbers, "
            f"+ - * / // **, and {', '.join(FUNCTIONS)}"
        )
    return str(value)


def rounded_down(rule: str, n: int) -> int:
    formula = _parsed(rule)
    assert formula is not None
    try:
        with decimal.localcontext(_CONTEXT):
            return int(_floor(formula(Decimal(n))))
    except (ArithmeticError, ValueError):
        raise ValueError(f"{rule!r} has no finite value") from None
