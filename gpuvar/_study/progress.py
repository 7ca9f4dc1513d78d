"""A one-line progress bar on standard error."""

import shutil
import sys
import time

_SECONDS_BETWEEN_DRAWS = 0.1


class ProgressBar:
    def __init__(self, already_done: int) -> None:
        self._began = time.monotonic()
        self._drawn_at = -float("inf")
        self._already_done = already_done
        self._length = 0

    def __call__(self, done: int, total: int) -> None:
        now = time.monotonic()
        if now - self._drawn_at < _SECONDS_BETWEEN_DRAWS and done < total:
            return
        self._drawn_at = now
        bar = "#" * (24 * done // total)
        line = f"[{bar:<24}] {100 * done // total:3d}%  {done:,} of {total:,} replications"
        if gained := done - self._already_done:
            line += f", {(now - self._began) * (total - done) / gained:,.0f} s left"
        self._draw(line[: shutil.get_terminal_size().columns - 1])

    def _draw(self, line: str) -> None:
        print(f"\r{line:<{self._length}}", end="" if line else "\r", file=sys.stderr, flush=True)
        self._length = len(line)

    def clear(self) -> None:
        if self._length:
            self._draw("")
