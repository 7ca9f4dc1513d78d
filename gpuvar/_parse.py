"""Reading a method or process from its spelling, such as "Area(batches=8)". Nothing is run."""

from __future__ import annotations

import ast
import dataclasses
import itertools
from collections.abc import Mapping
from typing import Any

from . import _methods, _processes
from ._methods.base import Method
from ._methods.rules import FUNCTIONS
from ._processes.base import Process
from ._utils.validation import check_real, closest_match, short_repr

LONGEST, DEEPEST = 2000, 8
_MOST_IN_RULE = 100  # nodes


def _is_bare_rule(node: ast.expr) -> bool:
    """Whether it is a rule in n whose quotes a shell has eaten."""
    parts = list(itertools.islice(ast.walk(node), _MOST_IN_RULE))
    names = {part.id for part in parts if isinstance(part, ast.Name)}
    return len(parts) < _MOST_IN_RULE and "n" in names and names <= {"n", *FUNCTIONS}


def _literal(node: ast.expr, classes: Mapping[str, type], kind: str, depth: int) -> Any:
    if depth > DEEPEST:
        raise ValueError(f"a {kind} may be nested at most {DEEPEST} deep")
    if _is_bare_rule(node):
        return ast.unparse(node).replace(" ** ", "**").replace(" / ", "/")
    if isinstance(node, ast.Call):
        return _call(node, classes, kind, depth)
    if isinstance(node, ast.Tuple | ast.List):
        return tuple(_literal(item, classes, kind, depth + 1) for item in node.elts)
    if isinstance(node, ast.Name):  # a shell often eats the quotes of weight='cosine'
        if node.id in classes:
            return _call(ast.Call(node, [], []), classes, kind, depth)
        return {"true": True, "false": False}.get(node.id, node.id)
    if isinstance(node, ast.Constant):
        return node.value
    if isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.USub | ast.UAdd):
        value = _literal(node.operand, classes, kind, depth + 1)
        if isinstance(value, int | float) and not isinstance(value, bool):
            return -value if isinstance(node.op, ast.USub) else value
    if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Div):
        top, bottom = (_literal(side, classes, kind, depth + 1) for side in (node.left, node.right))
        if bottom and all(isinstance(side, int | float) for side in (top, bottom)):
            return check_real("a numerator", top) / check_real("a denominator", bottom)
    raise ValueError(f"the arguments of a {kind} must be numbers, strings, tuples or other {kind}s")


def _call(node: ast.Call, classes: Mapping[str, type], kind: str, depth: int) -> Any:
    if not isinstance(node.func, ast.Name):
        raise ValueError(f"a {kind} must begin with one of the names {', '.join(classes)}")
    name = node.func.id
    if name not in classes:
        raise ValueError(f"unknown {kind} {name!r}; did you mean {_nearest(name, classes)!r}?")
    known = [field.name for field in dataclasses.fields(classes[name])]
    named: dict[str, Any] = {}
    for keyword in node.keywords:
        if keyword.arg not in known:
            guess = closest_match(keyword.arg or "", known)
            hint = f"did you mean {guess!r}?" if guess else "it takes none"
            raise ValueError(f"{name} has no argument {keyword.arg!r}; {hint}")
        if keyword.arg in named:
            raise ValueError(f"{name} got {keyword.arg} twice")
        named[keyword.arg] = _literal(keyword.value, classes, kind, depth + 1)
    unnamed = [_literal(argument, classes, kind, depth + 1) for argument in node.args]
    try:
        return classes[name](*unnamed, **named)
    except TypeError as error:
        raise ValueError(str(error).replace(".__init__()", "")) from None


def _nearest(name: str, classes: Mapping[str, type]) -> str | None:
    by_initials = {"".join(filter(str.isupper, known)): known for known in classes}
    return by_initials.get(name.upper()) or closest_match(name, classes)


def _parse(text: str, classes: Mapping[str, type], kind: str, example: object) -> Any:
    if len(text) > LONGEST:
        raise ValueError(
            f"a {kind} may be spelled in at most {LONGEST} characters, not {len(text)}"
        )
    try:
        node: ast.expr | None = ast.parse(text.strip(), mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        node = None
    if isinstance(node, ast.Name):
        node = ast.Call(node, [], [])
    if not isinstance(node, ast.Call):
        guess = _nearest(text.partition("(")[0].strip(), classes)
        raise ValueError(
            f'cannot read the {kind} {short_repr(text)}: write it like "{example}", nested at '
            f"most {DEEPEST} deep; the nearest name is {guess!r}"
        )
    return _call(node, classes, kind, 0)


def parse_method(text: str) -> Method:
    return _parse(text, _methods.CLASSES, "method", _methods.BatchMeans(batches=8))


def parse_process(text: str) -> Process:
    return _parse(text, _processes.CLASSES, "process", _processes.MM1(0.8, 1.0))
