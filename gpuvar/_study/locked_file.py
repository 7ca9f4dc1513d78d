"""A file with one writer, replaced atomically.

The lock is on the file itself, so none is left behind by a killed process. Each new version is
locked before it is renamed into place, so the path is never without its lock.
"""

from __future__ import annotations

import contextlib
import io
import os
import stat
import sys
import weakref
from typing import BinaryIO

from .._utils.flags import Notice, WarningRecord
from .storage import StorageError


def _is_at(file: BinaryIO, path: str) -> bool:
    try:
        return os.path.samestat(os.fstat(file.fileno()), os.stat(path))
    except FileNotFoundError:
        return False


_OPEN_FILES: weakref.WeakSet[LockedFile] = weakref.WeakSet()


def _disown_all() -> None:
    """Closes the locked files in a forked child, which otherwise shares its parent's locks."""
    for file in _OPEN_FILES:
        file.disown()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_disown_all)


class LockedFile:
    """Locks a path until it is closed. `existing` is the file that was there, open for reading."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.name = os.fspath(path)
        self._path = os.path.realpath(path)
        folder, base = os.path.split(self._path)
        self._draft = os.path.join(folder, f".{base}.part")
        self._handles: list[BinaryIO] = []
        self.existing: BinaryIO | None = None
        self.lock_warnings: list[WarningRecord] = []
        self._may_write = True
        _OPEN_FILES.add(self)
        if not os.path.isdir(folder):
            raise FileNotFoundError(f"cannot write {self.name}: there is no folder {folder}")
        if os.path.exists(self._path):
            if not stat.S_ISREG(os.stat(self._path).st_mode):
                raise StorageError(f"{self.name} is not a regular file")
            # NFS locks only files that are open for writing.
            access = os.O_RDWR if os.access(self._path, os.W_OK) else os.O_RDONLY
            self.existing = self._open_locked(self._path, access, wait=False)

    def _in_use(self) -> StorageError:
        return StorageError(f"{self.name} is in use: another running study is writing it")

    def _lock(self, file: BinaryIO, wait: bool) -> None:
        if sys.platform == "win32":
            return
        import fcntl

        try:
            fcntl.flock(file, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))
        except BlockingIOError:
            file.close()
            raise self._in_use() from None
        except OSError:
            self.lock_warnings = [WarningRecord(Notice.FILE_NOT_LOCKED, facts={"path": self.name})]

    def _open_locked(self, path: str, flags: int, wait: bool) -> BinaryIO:
        flags |= getattr(os, "O_NOFOLLOW", 0) | getattr(os, "O_BINARY", 0)
        while True:  # Another writer may replace the file between the opening and the locking.
            file = io.FileIO(os.open(path, flags, 0o666), "r+" if flags & os.O_RDWR else "r")
            self._lock(file, wait)
            if _is_at(file, path):
                self._handles.append(file)
                return file
            file.close()

    def write(self, data: bytes) -> list[WarningRecord]:
        """Replaces the file, or raises and leaves it as it was."""
        if not self._may_write:
            return []
        self.lock_warnings = []
        owned = [file for file in self._handles if _is_at(file, self._path)]
        self._close_all_but(owned)
        draft = self._open_locked(self._draft, os.O_RDWR | os.O_CREAT, wait=bool(owned))
        try:
            if sys.platform != "win32" and not owned and os.path.exists(self._path):
                raise self._in_use()
            draft.truncate(0)
            rest = memoryview(data)
            while rest:
                rest = rest[draft.write(rest) :]
            os.fsync(draft.fileno())
            if sys.platform == "win32":  # Windows cannot rename an open file.
                self.close()
            os.replace(self._draft, self._path)
        except BaseException:
            with contextlib.suppress(OSError):
                os.unlink(self._draft)
            raise
        return self.lock_warnings

    def _close_all_but(self, handles: list[BinaryIO]) -> None:
        others = [file for file in self._handles if file not in handles]
        self._handles = handles
        for file in others:
            file.close()

    def disown(self) -> None:
        self._may_write = False
        self._close_all_but([])

    def close(self) -> None:
        if sys.platform != "win32":
            import fcntl

            for file in self._handles:  # A forked child may still have it open, so unlock it first.
                with contextlib.suppress(OSError):
                    fcntl.flock(file, fcntl.LOCK_UN)
        self._close_all_but([])
