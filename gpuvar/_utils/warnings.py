"""The package's warning, attributed to the caller's line."""

from __future__ import annotations

import contextlib
import os
import sys
import warnings
from collections.abc import Iterator
from contextvars import ContextVar

_PACKAGE = os.path.dirname(os.path.dirname(__file__)) + os.sep
_HELD: ContextVar[list[str] | None] = ContextVar("held", default=None)


class EstimateWarning(RuntimeWarning):
    """Some rows have no interval, or one that should not be trusted.

    Examples
    --------
    >>> import gpuvar as gv
    >>> import warnings
    >>> with warnings.catch_warnings(action="ignore", category=gv.EstimateWarning):
    ...     e = gv.estimate([[1, 2, 4], [1, float("nan"), 4]], gv.Classical())
    >>> print(e.doubtful)
    [False  True]
    """


@contextlib.contextmanager
def held_back() -> Iterator[list[str]]:
    """This thread's warnings are given at the end, if they are still in the list."""
    held: list[str] = []
    token = _HELD.set(held)
    try:
        yield held
    finally:
        _HELD.reset(token)
        for message in held:
            warn(message)


def warn(message: str) -> None:
    if (held := _HELD.get()) is not None:
        return held.append(message)
    frame, depth = sys._getframe(), 1
    while frame.f_back and frame.f_code.co_filename.startswith((_PACKAGE, contextlib.__file__)):
        frame, depth = frame.f_back, depth + 1
    warnings.warn(message, EstimateWarning, stacklevel=depth)
