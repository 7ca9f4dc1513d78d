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

from .._legacy.format_1 import note_unchecked
from .._utils.warnings import warn
from .design import State
from .locked_file import LockedFile
from .storage import StorageError, decode, encode

_SECONDS_BETWEEN_WRITES = 2.0


def _difference(stored: State, fresh: State) -> str | None:
    if difference := stored.design.difference(fresh.design):
        return difference
    if stored.shard != fresh.shard:
        return "it has shard {}/{}, not {}/{}".format(*stored.shard, *fresh.shard)
    is_extended = fresh.replications > stored.replications and fresh.shard == (1, 1)
    if stored.replications != fresh.replications and not is_extended:
        return (
            f"it has replications {stored.replications}, not {fresh.replications} "
            "(they can only be raised, and not in a shard)"
        )
    return None


class Checkpoint:
    def __init__(self, file: LockedFile) -> None:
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
        if difference := _difference(stored, fresh):
            raise StorageError(
                f"checkpoint {self._file.name} belongs to another study: {difference}. "
                "Use the same arguments, or another path"
            )
        note_unchecked([stored.design], fresh.design)
        # The fresh design is the fuller, and the stored one fixes how the sums are made.
        kept = stored.design
        design = dataclasses.replace(fresh.design, block=kept.block, targets=kept.targets)
        tally = stored.tally
        if fresh.replications > stored.replications:
            tally = tally.without_partial_block()
        elif tally.done == stored.wanted:
            return stored
        return dataclasses.replace(
            stored, design=design, replications=fresh.replications, tally=tally
        )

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
        file = stack.enter_context(contextlib.closing(LockedFile(path)))
        in_main_thread = threading.current_thread() is threading.main_thread()
        if in_main_thread and signal.getsignal(signal.SIGTERM) == signal.SIG_DFL:
            signal.signal(signal.SIGTERM, _exit)
            stack.callback(signal.signal, signal.SIGTERM, signal.SIG_DFL)
        try:
            yield Checkpoint(file)
        except KeyboardInterrupt as interrupt:
            if os.path.exists(path):
                interrupt.add_note(
                    f"to resume from {file.name}, run it again with the same arguments"
                )
            raise
