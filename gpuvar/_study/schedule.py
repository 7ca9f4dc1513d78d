"""Handing out a study's blocks: on this thread, to a pool of threads, or to Dask."""

from __future__ import annotations

import time
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import (
    FIRST_COMPLETED,
    CancelledError,
    Executor,
    Future,
    ThreadPoolExecutor,
    wait,
)
from typing import Any

from .design import Design
from .job import Job, Report

# Tasks grow until they take this long: enough to hide the cost of handing one out.
_LOCAL_SECONDS, _DASK_SECONDS = 0.1, 0.5
_TICK_SECONDS = 0.1
# A cluster's restart cancels its tasks. If one is cancelled more often, something else is wrong.
_MOST_RETRIES = 10


class _Tasks:
    """Cuts the missing replications into tasks. How they are cut changes no result."""

    def __init__(self, gaps: Iterable[tuple[int, int]], block: int, seconds: float) -> None:
        self._gaps, self._block, self._seconds = list(gaps)[::-1], block, seconds
        self._blocks, self._is_sized = 1, False

    def __bool__(self) -> bool:
        return bool(self._gaps)

    @property
    def blocks_left(self) -> float:
        return sum(stop - start for start, stop in self._gaps) / self._block

    def take(self, workers: int) -> tuple[int, int]:
        start, stop = self._gaps.pop()
        left = -(-(stop - start) // self._block)
        if self._is_sized:  # so that the last is no small one
            share = -(-left // max(-(-left // self._blocks), 1))
        else:  # smaller tasks at the end let the workers finish together
            share = (stop - start) // self._block // (2 * workers - 1)
        end = min(start + max(1, min(self._blocks, share)) * self._block, stop)
        if end < stop:
            self._gaps.append((end, stop))
        return start, end

    def give_back(self, task: tuple[int, int]) -> None:
        self._gaps.append(task)

    def learn(self, report: Report) -> None:
        blocks = report.tally.done / self._block
        self._blocks = int(blocks * min(4, self._seconds / max(report.seconds, 1e-6)))
        self.size(report.rows_for_a_task)

    def size(self, rows: int) -> None:
        """Fixes the size of the next tasks, unless `rows` is 0."""
        self._is_sized = rows > 0
        if self._is_sized:
            self._blocks = -(-rows // self._block)


def _pooled(
    job: Job, design: Design, tasks: _Tasks, pool: Executor, workers: Callable[[], int]
) -> Iterator[Report | None]:
    running: dict[Future[Report], tuple[int, int]] = {}
    retries: Counter[int] = Counter()
    try:
        while tasks or running:
            count = workers()
            while tasks and len(running) < 2 * count:
                task = tasks.take(count)
                running[pool.submit(Job.run, job, design, *task)] = task
            for future in wait(running, _TICK_SECONDS, FIRST_COMPLETED).done:
                task = running.pop(future)
                try:
                    report = future.result()
                except CancelledError:
                    retries[task[0]] += 1
                    if retries[task[0]] > _MOST_RETRIES:
                        raise RuntimeError(
                            "the cluster keeps cancelling the study's tasks"
                        ) from None
                    tasks.give_back(task)
                else:
                    tasks.learn(report)
                    yield report
            yield None
    finally:
        job.cancelled.set()
        for future in running:
            future.cancel()
        pool.shutdown(wait=False)


def _dask_threads(client: Any) -> Callable[[], int]:
    """The cluster's count of threads, asked for now and then, as workers come and go."""
    count, asked = 1, -float("inf")

    def current() -> int:
        nonlocal count, asked
        if time.monotonic() - asked > 2:
            count, asked = max(1, sum(client.nthreads().values())), time.monotonic()
        return count

    return current


def _are_few_and_long(job: Job, tasks: _Tasks, threads: int) -> bool:
    """Whether the threads would be better used within each block."""
    return tasks.blocks_left < 4 * threads and max(job.lengths) > job.engine().max_unsplit_length


def reports(
    job: Job, design: Design, gaps: Iterable[tuple[int, int]], threads: int, client: Any
) -> Iterator[Report | None]:
    """Each task's report as it ends, and None now and then while waiting."""
    tasks = _Tasks(gaps, design.block, _LOCAL_SECONDS if client is None else _DASK_SECONDS)
    if client is not None:
        yield from _pooled(
            job, design, tasks, client.get_executor(pure=False), _dask_threads(client)
        )
    elif (
        threads > 1 and not job.engine().xp.on_device and not _are_few_and_long(job, tasks, threads)
    ):
        yield from _pooled(job, design, tasks, ThreadPoolExecutor(threads), lambda: threads)
    else:
        job.threads_within = threads
        tasks.size(job.rows_for_a_task())
        while tasks:
            report = job.run(design, *tasks.take(1))
            tasks.learn(report)
            yield report
