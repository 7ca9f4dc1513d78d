"""Resuming a study from a file, and keeping that file up to date."""

from __future__ import annotations

import contextlib
import dataclasses
import os
import signal
import threading
import time
from collections.abc import Iterator
from typing import Any

from .._warnings import warn
from .design import State
from .owned_file import OwnedFile
from .storage import StorageError, decode, encode

_SECONDS_BETWEEN_WRITES = 2.0


class Checkpoint:
    def __init__(self, file: OwnedFile) -> None:
        self._file = file
        self._written = time.monotonic()
        self._failing = False
        self.stored = decode(file.existing, file.name) if file.existing else None

    def resume(self, fresh: State) -> State:
        """The state to go on from. A new checkpoint is written at once."""
        stored = self.stored
        if stored is None:
            self._file.write(encode(fresh))
            return fresh
        difference = stored.design.difference(fresh.design)
        if not difference and stored.shard != fresh.shard:
            difference = "it has shard {}/{}, not {}/{}".format(*stored.shard, *fresh.shard)
        if not difference and stored.replications != fresh.replications:
            if fresh.replications > stored.replications and fresh.shard == (1, 1):
                tally = stored.tally.without_partial_block()
                return dataclasses.replace(stored, replications=fresh.replications, tally=tally)
            difference = (
                f"it has replications {stored.replications}, not {fresh.replications} "
                "(they can only be raised, and not in a shard)"
            )
        if difference:
            raise StorageError(
                f"checkpoint {self._file.name} belongs to another study: {difference}. "
                "Use the same arguments, or another path"
            )
        return stored

    def is_due(self) -> bool:
        return time.monotonic() - self._written >= _SECONDS_BETWEEN_WRITES

    def save(self, state: State) -> None:
        """A full disk costs a warning, not the study."""
        self._written, was_failing = time.monotonic(), self._failing
        try:
            self._file.write(encode(state))
            self._failing = False
        except OSError as error:
            self._failing = True
            if not was_failing:
                warn(f"cannot update {self._file.name} ({error}); it keeps its last good state")


def _exit(number: int, frame: Any) -> None:
    raise SystemExit(128 + number)


@contextlib.contextmanager
def opened(path: str | os.PathLike[str] | None) -> Iterator[Checkpoint | None]:
    """Holds the file. Meanwhile SIGTERM unwinds the stack, so that the study can save."""
    if path is None:
        yield None
        return
    with contextlib.ExitStack() as stack:
        file = stack.enter_context(contextlib.closing(OwnedFile(path)))
        in_main_thread = threading.current_thread() is threading.main_thread()
        if in_main_thread and signal.getsignal(signal.SIGTERM) == signal.SIG_DFL:
            signal.signal(signal.SIGTERM, _exit)
            stack.callback(signal.signal, signal.SIGTERM, signal.SIG_DFL)
        yield Checkpoint(file)
