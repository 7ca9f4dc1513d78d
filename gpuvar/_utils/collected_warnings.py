"""Holding back the warnings of public calls that the command or a user's own method makes."""

import contextlib
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from dataclasses import dataclass, field

from .flags import WarningRecord


@dataclass
class CollectedWarnings:
    records: list[WarningRecord] = field(default_factory=list)  # A mask may mark no series.
    emitters: list[Callable[[], None]] = field(default_factory=list)

    def emit(self) -> None:
        """Emits the warnings after all."""
        for emitter in self.emitters:
            emitter()


COLLECTOR: ContextVar[CollectedWarnings | None] = ContextVar("collector", default=None)


@contextlib.contextmanager
def collected_warnings() -> Iterator[CollectedWarnings]:
    """Holds back the warnings of the public calls on this thread. Their errors are still raised."""
    collected = CollectedWarnings()
    token = COLLECTOR.set(collected)
    try:
        yield collected
    finally:
        COLLECTOR.reset(token)
