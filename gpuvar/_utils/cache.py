"""A cache that is bounded in bytes, for results that may hold large tables."""

import functools
import gc
import threading
import types
from collections import OrderedDict
from collections.abc import Callable
from typing import Any, TypeVar, TypeVarTuple

import numpy as np

_Arguments = TypeVarTuple("_Arguments")
_Result = TypeVar("_Result")

_MAX_ENTRIES = 64
_MAX_BYTES = 2**24
_CACHES: list[OrderedDict[Any, Any]] = []


def clear_all() -> None:
    for entries in _CACHES:
        entries.clear()


def _array_bytes(root: Any) -> int:
    """Returns the size of the NumPy arrays that `root` keeps alive."""
    total, seen, pending = 0, set(), [root]
    while pending:
        item = pending.pop()
        if id(item) in seen or isinstance(item, type | types.ModuleType):
            continue
        seen.add(id(item))
        if isinstance(item, np.ndarray):
            total += item.nbytes if item.base is None else 0
            pending.append(item.base)
        elif isinstance(item, types.FunctionType):  # Its globals live on in any case.
            pending += item.__closure__ or ()
        else:
            pending += gc.get_referents(item)
    return total


def cached(function: Callable[[*_Arguments], _Result]) -> Callable[[*_Arguments], _Result]:
    """Keeps the most recently used results. The newest stays whatever its size."""
    entries: OrderedDict[Any, tuple[_Result, int]] = OrderedDict()
    lock = threading.Lock()
    _CACHES.append(entries)

    @functools.wraps(function)
    def lookup(*key: *_Arguments) -> _Result:
        with lock:
            if (entry := entries.get(key)) is not None:
                entries.move_to_end(key)
                return entry[0]
        result = function(*key)
        size = _array_bytes((key, result))
        with lock:
            entries[key] = result, size
            total = sum(size for _, size in entries.values())
            while len(entries) > _MAX_ENTRIES or (total > _MAX_BYTES and len(entries) > 1):
                total -= entries.popitem(last=False)[1][1]
        return result

    return lookup
