"""Noticing a function that draws from elsewhere than its `rng`. A trace would keep one draw."""

from __future__ import annotations

import functools
import gc
import pickle
import random
import types
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

_GENERATORS = np.random.Generator, np.random.RandomState, np.random.BitGenerator, random.Random
_LIBRARIES = {"gpuvar", "numpy", "scipy", "builtins", "random"}
_MOST_SEEN = 10_000


def _names(code: types.CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _names(constant)


def _is_library(value: Any) -> bool:
    return str(getattr(value, "__module__", "")).partition(".")[0] in _LIBRARIES


def _held_by(value: Any) -> list[Any]:
    if isinstance(value, functools.partial):
        return [value.func, value.args, value.keywords]
    if isinstance(value, types.MethodType | types.BuiltinMethodType):
        return [value.__self__, getattr(value, "__func__", None)]
    if isinstance(value, tuple | list | dict):
        return list(value.values() if isinstance(value, dict) else value)[:100]
    if isinstance(value, types.ModuleType | type) or _is_library(value):
        return []
    if not isinstance(value, types.FunctionType):
        return [getattr(value, "__dict__", None), vars(type(value)).get("__call__")]
    names = set(_names(value.__code__))
    held = [*gc.get_referents(*value.__closure__ or ()), *map(value.__globals__.get, names)]
    modules = [each for each in (*held, np.random) if isinstance(each, types.ModuleType)]
    of_modules = [vars(module).get(name) for module in modules for name in names]
    return [*held, *of_modules, value.__defaults__, value.__kwdefaults__]


def _within_reach(function: Callable[..., Any]) -> list[Any]:
    """What its names and cells lead to, and those of its helpers."""
    found, seen = [function], {id(function)}
    for value in found:
        for held in _held_by(value) if len(found) < _MOST_SEEN else ():
            if id(held) not in seen:
                seen.add(id(held))
                found.append(held)
    return found


def _state_of(generator: Any) -> bytes:
    return b"" if isinstance(generator, random.SystemRandom) else pickle.dumps(generator)


class ExternalRNGCheck:
    """Made before a function runs, and asked after."""

    def __init__(self, function: Callable[..., Any]) -> None:
        reached = _within_reach(function)
        self._generators = [each for each in reached if isinstance(each, _GENERATORS)]
        self._makes_one = any(each is np.random.default_rng for each in reached)
        self._before = self._states()
        self._owner = getattr(function, "__self__", function)
        self._numbers_before = self._owners_numbers()

    def _owners_numbers(self) -> list[str]:
        if isinstance(self._owner, types.FunctionType):
            held = _held_by(self._owner)
        else:
            held = list(getattr(self._owner, "__dict__", {}).values())
        return [repr(value) for value in held if isinstance(value, int | float)]

    def changed_a_number(self) -> bool:
        """As a step that keeps the time outside its state would, if with no effect at first."""
        return self._owners_numbers() != self._numbers_before

    def _states(self) -> list[Any]:
        shared = pickle.dumps(np.random.get_state(legacy=False))  # noqa: NPY002
        return [shared, random.getstate(), *map(_state_of, self._generators)]

    def were_drawn(self) -> bool:
        return self._makes_one or self._states() != self._before
