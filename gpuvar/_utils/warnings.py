"""The package's warning, attributed to the caller's line."""

import contextlib
import os
import sys
import warnings
from collections.abc import Iterator
from contextvars import ContextVar

_PACKAGE = os.path.dirname(os.path.dirname(__file__)) + os.sep
_DEFERRED: ContextVar[list[str] | None] = ContextVar("deferred", default=None)


class EstimateWarning(RuntimeWarning):
    """Some series have no interval, or one that should not be trusted. See `Flag` for the causes.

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
def deferred_warnings() -> Iterator[list[str]]:
    """Holds the warnings of calls that the user's own method makes to gpuvar on this thread.

    Those that are still in the list at the end are emitted then.
    """
    messages: list[str] = []
    token = _DEFERRED.set(messages)
    try:
        yield messages
    finally:
        _DEFERRED.reset(token)
        for message in messages:
            warn(message)


def warn(message: str) -> None:
    """Emits a message at the user's line. Outside this module, only `emit_warnings` calls it."""
    if (deferred := _DEFERRED.get()) is not None:
        deferred.append(message)
        return
    frame, depth = sys._getframe(), 1
    while frame.f_back and frame.f_code.co_filename.startswith((_PACKAGE, contextlib.__file__)):
        frame, depth = frame.f_back, depth + 1
    warnings.warn(message, EstimateWarning, stacklevel=depth)
