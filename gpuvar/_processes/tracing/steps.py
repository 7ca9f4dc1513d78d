"""Tracing a recursion's start and step, and saying what to write where that fails."""

from __future__ import annotations

import hashlib
import os
import traceback
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..._tracing.graph import Graph, Node, Trace
from ..._tracing.symbols import Symbol, Symbols, is_number, is_truth, place_in
from ..._utils.params import label_of
from ..._utils.validation import short_repr
from .draws import Draws
from .external_rng import ExternalRNGCheck

MOST_STATE = 1024
_NOT_THE_USERS = str(Path(__file__).parents[2]) + os.sep, str(Path(np.__file__).parents[1])


class Steps(NamedTuple):
    start: Trace  # its results are the first state
    step: Trace  # its results are the next state, and then the value
    burn_in: int

    def digest(self) -> str:
        text = "\n".join([self.start.text(), self.step.text(), str(self.burn_in)])
        return hashlib.sha256(text.encode()).hexdigest()[:16]


def _is_many(state: Any) -> bool:
    return isinstance(state, tuple | list) or (isinstance(state, np.ndarray) and state.ndim > 0)


def _numbers(state: Any) -> list[Any]:
    items = list(state) if _is_many(state) else [state]
    items = [item[()] if isinstance(item, np.ndarray) and not item.ndim else item for item in items]
    if not all(map(is_number, items)):
        raise TypeError(
            f"a state must be a number or a flat tuple of numbers, not {short_repr(state)}"
        )
    if len(items) > MOST_STATE:
        raise ValueError(
            f"a state may hold {MOST_STATE:,} numbers, the limit, and this has {len(items):,}: "
            "use Model for a larger one"
        )
    return items


def _like(state: Any, items: list[Symbol]) -> Any:
    if not _is_many(state):
        return items[0]
    if isinstance(state, np.ndarray):
        return np.array(items, dtype=object).view(Symbols)
    return getattr(state, "_make", type(state))(items)


def _shape(state: Any) -> str:
    return f"a tuple of {len(state)}" if _is_many(state) else "one number"


def _step_results(step: Callable[..., Any], first: Any, graph: Graph) -> list[Any]:
    truths = list(map(is_truth, _numbers(first)))
    before = [Symbol(graph, graph.add(Node("state", number=i)), t) for i, t in enumerate(truths)]
    returned = step(_like(first, before), Draws(graph))
    if not isinstance(returned, tuple | list) or len(returned) != 2:
        raise TypeError(f"it must return the pair (state, value), not {short_repr(returned)}")
    state, value = returned
    if _shape(state) != _shape(first):
        raise ValueError(
            f"the state must keep its shape, but starts as {_shape(first)} and becomes "
            f"{_shape(state)}: return (state, value), with the state shaped as start is"
        )
    if any(was and not is_truth(now) for was, now in zip(truths, _numbers(state), strict=True)):
        raise TypeError("a state that starts as True or False must stay so: start it at 1.0 or 0.0")
    if _is_many(value) or not (isinstance(value, np.ndarray) or is_number(value)):
        raise TypeError(f"its value must be one number, not {short_repr(value)}")
    return [*_numbers(state), *_numbers(value)]


def _users_line(error: Exception) -> str:
    frames = traceback.extract_tb(error.__traceback__)
    own = [f for f in frames if not f.filename.startswith(_NOT_THE_USERS)]
    return f" at line {own[-1].lineno}" if own else ""


def _traced(role: str, function: Any, results_of: Callable[[Graph], list[Any]]) -> Trace:
    """It is run twice, to see that it does the same each time."""
    name = f"the {role} {label_of(function)}" if callable(function) else role
    strays, traces = ExternalRNGCheck(function), []
    for graph in (Graph(), Graph()):
        try:
            traces.append(graph.trace([place_in(graph, each) for each in results_of(graph)]))
            if graph.refusal:  # which it caught, and would not have met with plain numbers
                raise graph.refusal
        except Exception as error:
            cause = graph.refusal or error
            kind = ValueError if isinstance(cause, ValueError) else TypeError
            raise kind(f"cannot trace {name}{_users_line(error)}: {cause}") from error
    if strays.were_drawn():
        raise ValueError(
            f"{name} uses np.random or another generator, and every step would get the same "
            "number: draw from its argument, as in rng.normal()"
        )
    if traces[0].text() != traces[1].text() or strays.changed_a_number():
        raise ValueError(
            f"{name} does not do the same on each call: draw only from its argument rng, and keep "
            "whatever changes, such as the time, in the state"
        )
    return traces[0]


def steps_of(step: Callable[..., Any], start: Any, burn_in: int) -> Steps:
    firsts = []

    def first_state(graph: Graph) -> list[Any]:
        firsts.append(start(Draws(graph)) if callable(start) else start)
        return _numbers(firsts[-1])

    beginning = _traced("start", start, first_state)
    return Steps(
        beginning, _traced("step", step, lambda g: _step_results(step, firsts[0], g)), burn_in
    )
