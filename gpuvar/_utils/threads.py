"""Spreading work over threads. The kernels and NumPy release the GIL."""

import threading
from collections.abc import Callable

from .arithmetic import ceil_div

MIN_VALUES_FOR_THREADS = 2**18


def for_each_chunk(work: Callable[[int, int], None], total: int, size: int, threads: int) -> None:
    """Calls work(start, stop) on each chunk. After an error or Ctrl-C, no other chunk starts."""
    if 0 < total <= size:
        return work(0, total)
    starts = iter(range(0, total, size))
    lock = threading.Lock()
    errors: list[BaseException] = []

    def drain() -> None:
        try:
            while not errors:
                with lock:
                    start = next(starts, None)
                if start is None:
                    return
                work(start, min(start + size, total))
        except BaseException as error:
            errors.append(error)

    count = min(threads, ceil_div(total, size))
    helpers = [threading.Thread(target=drain) for _ in range(count - 1)]
    for helper in helpers:
        helper.start()
    drain()
    for helper in helpers:
        helper.join()
    if errors:
        raise errors[0]
