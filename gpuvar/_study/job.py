"""The work of a study: from a range of replications to their tally, here or on a Dask worker."""

from __future__ import annotations

import threading
import time
from collections import Counter
from collections.abc import Iterable, Sequence
from concurrent.futures import CancelledError
from typing import Any, NamedTuple

import numpy as np

from .. import _backends
from .._backends.base import Backend, Program
from .._intervals import reaches
from .._methods.base import Method, Plan, plan_for
from .._processes.base import BuiltIn, ModelError, Process
from .._spec import has_user_code
from .._statistics.forms import variance_of_weighted_sum
from .._xp import Array
from .design import Design
from .tally import Tally, block_moments

# A block is about this many values over all cells, within these counts of replications.
_BLOCK_VALUES, _SMALLEST_BLOCK, _LARGEST_BLOCK = 2**22, 16, 2**14
# The most results of single replications (methods x levels x replications) held at once.
_HOST_RESULTS, _DEVICE_RESULTS = 2**17, 2**22


class Report(NamedTuple):
    tally: Tally
    backend: str
    seconds: float
    error: ModelError | None


class _Replications(NamedTuple):
    """Arrays of (methods, replications); `dof` and `skew` have an entry for each method."""

    point: Array
    variance: Array
    dof: list[Any]
    skew: list[Any]


def _distinct(labels: Iterable[str]) -> tuple[str, ...]:
    seen: Counter[str] = Counter()
    numbered = []
    for label in labels:
        seen[label] += 1
        numbered.append(label if seen[label] == 1 else f"{label} #{seen[label]}")
    return tuple(numbered)


class Job:
    def __init__(
        self,
        processes: Sequence[Process],
        lengths: Sequence[int],
        methods: Sequence[Method],
        backend: str,
        replications: int,
    ) -> None:
        self.processes, self.lengths, self.methods = processes, lengths, methods
        self._backend, self._replications = backend, replications
        self.has_user_code = any(map(has_user_code, (*processes, *methods)))
        self._has_models = not all(isinstance(process, BuiltIn) for process in processes)
        self._plans: dict[int, list[Plan]] = {}
        self._programs: dict[tuple[str, int], Program] = {}
        self.cancelled = threading.Event()

    def __reduce__(self) -> tuple[Any, ...]:
        """A worker makes its own plans, for its own best backend."""
        return Job, (self.processes, self.lengths, self.methods, self._backend, self._replications)

    def engine(self) -> Backend:
        longest = max(self.lengths)
        return _backends.for_study(self._backend, self._replications, longest, self.has_user_code)

    def plans(self, n: int) -> list[Plan]:
        if n not in self._plans:
            self._plans[n] = [plan_for(method, n) for method in self.methods]
        return self._plans[n]

    def _block(self) -> int:
        if self._has_models:  # of unknown speed, so keep the unit of saved work small
            return max(_SMALLEST_BLOCK, *(process._group_size() for process in self.processes))
        fitting = _BLOCK_VALUES // (len(self.processes) * sum(self.lengths))
        return min(max(2 ** fitting.bit_length() // 2, _SMALLEST_BLOCK), _LARGEST_BLOCK)

    def _targets(self, process: Process, n: int) -> list[float]:
        plans, gamma = self.plans(n), process._stationary_autocovariance(n)
        if gamma is None:
            return [np.nan] * len(plans)
        of_mean = n * variance_of_weighted_sum(gamma)
        targets = []
        for plan in plans:
            if plan.centred_on_mean or plan.point_weights is None:
                targets.append(of_mean if plan.centred_on_mean else np.nan)
            else:
                targets.append(n * variance_of_weighted_sum(gamma, plan.point_weights))
        return targets

    def design(self, levels: Sequence[float], seed: int, probed: bool) -> Design:
        targets = [[self._targets(process, n) for n in self.lengths] for process in self.processes]
        probe = None
        if probed and self.has_user_code:
            engine = _backends.for_data("auto", on_device=False)
            if self._backend in _backends.GPU_NAMES and _backends.why_not(self._backend) is None:
                engine = self.engine()
            cells = [
                engine.xp.to_host(engine.xp.hstack(self._replicate(engine, p, n, seed, 0, 1)[:2]))
                for p in self.processes
                for n in self.lengths
            ]
            probe = np.reshape(cells, (*np.shape(targets), 2))
        labels = _distinct(map(repr, self.processes)), _distinct(map(repr, self.methods))
        cells_and_levels = labels[0], tuple(self.lengths), labels[1], tuple(levels)
        return Design(*cells_and_levels, seed, self._block(), np.array(targets), probe)

    def _replicate(
        self, engine: Backend, process: Process, n: int, seed: int, first: int, count: int
    ) -> _Replications:
        xp, plans = engine.xp, self.plans(n)
        if (key := (engine.name, n)) not in self._programs:
            self._programs[key] = engine.program([s for plan in plans for s in plan.statistics], n)
        program, shape, blank = self._programs[key], (len(plans), count), [None] * len(plans)
        out = _Replications(xp.empty(shape), xp.empty(shape), [*blank], [*blank])

        def work(start: int, stop: int) -> None:
            if self.cancelled.is_set():
                raise CancelledError
            rows = program.summarise_paths(process, seed, first + start, stop - start)
            for i, plan in enumerate(plans):
                outcome = plan.finish(rows)
                out.point[i, start:stop] = rows.mean if outcome.mean is None else outcome.mean
                out.variance[i, start:stop] = outcome.variance + rows.spoiler
                for kept, value in ((out.dof, outcome.dof), (out.skew, outcome.skew)):
                    if value is None or isinstance(value, int | float):
                        kept[i] = value
                        continue
                    if kept[i] is None:
                        kept[i] = xp.empty(count)
                    kept[i][start:stop] = value

        size = engine.chunk_rows(n, program.holds_paths(process))
        with np.errstate(all="ignore"):
            engine.for_each_chunk(work, count, max(size, process._group_size()), 1)
        return out

    def _moments(self, engine: Backend, design: Design, start: int, stop: int) -> np.ndarray:
        """Those of each block: all whole, or a single partial one."""
        xp, size = engine.xp, min(design.block, stop - start)
        moments = np.empty(((stop - start) // size, *design.node_shape))
        shape = (len(self.methods), -1, size)
        for p, k in np.ndindex(design.targets.shape[:2]):
            process, n = self.processes[p], self.lengths[k]
            found = self._replicate(engine, process, n, design.seed, start, stop - start)
            with np.errstate(all="ignore"):
                each = list(zip(xp.sqrt(found.variance / n), found.dof, found.skew, strict=True))
                sides = []
                for level in design.levels:
                    below, above = zip(*(reaches(xp, *own, level) for own in each), strict=True)
                    sides.append((xp.stack(below).reshape(shape), xp.stack(above).reshape(shape)))
                error = (found.point - float(process.mean)).reshape(shape)
                targets = xp.asarray(design.targets[p, k])
                blocks = block_moments(xp, error, found.variance.reshape(shape), sides, targets)
            moments[:, p, k] = xp.to_host(blocks)
        return moments

    def run(self, design: Design, start: int, stop: int) -> Report:
        """Replications start .. stop - 1, where `start` begins a block."""
        began, engine, block = time.perf_counter(), self.engine(), design.block
        budget = _DEVICE_RESULTS if engine.xp.on_device else _HOST_RESULTS
        blocks = budget // (len(self.methods) * len(design.levels) * block)
        blocks = 1 if self._has_models else max(blocks, 1)
        tally, failure = Tally(block), None
        while start < stop and failure is None:
            end = start + min(blocks, (stop - start) // block) * block
            end = end if end > start else stop
            try:
                moments = self._moments(engine, design, start, end)
                tally += Tally.of_blocks(block, start, end, moments)
                start = end
            except ModelError as error:
                failure = error
            except MemoryError:
                if end - start <= block:
                    raise
                blocks = (end - start) // block // 2
        return Report(tally, engine.name, time.perf_counter() - began, failure)
