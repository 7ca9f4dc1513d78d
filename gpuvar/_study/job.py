"""The work of a study: from a range of replications to their tally, here or on a Dask worker."""

from __future__ import annotations

import threading
import time
from collections.abc import Sequence
from concurrent.futures import CancelledError
from typing import Any, NamedTuple

import numpy as np

from .. import _backends
from .._backends.base import Backend, Program
from .._findings import Findings, gather
from .._intervals import reaches
from .._methods.base import Method, plan_for
from .._methods.plan import Plan
from .._processes.base import ModelError, Process, is_built_in
from .._spec import has_user_code
from .._statistics.base import Rows
from .._xp import Array, Namespace
from .design import Design
from .tally import Tally, block_moments

# A block is about this many values over all cells, within these counts of replications.
_BLOCK_VALUES, _SMALLEST_BLOCK, _LARGEST_BLOCK = 2**22, 16, 2**14
# The most results of single replications (methods x levels x replications) held at once.
_HOST_RESULTS, _DEVICE_RESULTS = 2**17, 2**22
PROBED_REPLICATIONS = 4


class Report(NamedTuple):
    tally: Tally
    backend: str
    seconds: float
    error: ModelError | None
    probe: np.ndarray | None  # if the design lacks one, and these were the first replications


def _sides(xp: Namespace, found: Findings, n: int, level: float) -> tuple[Array, Array]:
    """How far each interval reaches below and above, as (methods, replications)."""
    with np.errstate(all="ignore"):
        each = [reaches(xp, xp.sqrt(o.variance / n), o.dof, o.skew, level) for o in found.outcomes]
    below, above = zip(*each, strict=True)
    return xp.stack(below), xp.stack(above)


def probe_of(xp: Namespace, found: Findings, n: int, levels: Sequence[float]) -> np.ndarray:
    """One cell of `Design.probe`."""
    first = found.map(lambda array: array[:PROBED_REPLICATIONS])
    figures = [
        xp.stack([first.points(outcome) for outcome in first.outcomes]),
        xp.stack([outcome.variance for outcome in first.outcomes]),
        xp.stack([outcome.dof + xp.zeros_like(first.means) for outcome in first.outcomes]),
        *(side for level in levels for side in _sides(xp, first, n, level)),
    ]
    return xp.to_host(xp.stack(figures, axis=-1))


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
        self.backend, self.replications = backend, replications
        self.has_user_code = any(map(has_user_code, (*processes, *methods)))
        self.has_models = not all(map(is_built_in, processes))
        self._plans: dict[int, list[Plan]] = {}
        self._programs: dict[tuple[str, int], Program] = {}
        self.cancelled = threading.Event()

    def __reduce__(self) -> tuple[Any, ...]:
        """A worker makes its own plans, for its own best backend."""
        return Job, (self.processes, self.lengths, self.methods, self.backend, self.replications)

    def with_methods(self, methods: Sequence[Method]) -> Job:
        return Job(self.processes, self.lengths, methods, self.backend, self.replications)

    def engine(self) -> Backend:
        longest = max(self.lengths)
        return _backends.for_study(self.backend, self.replications, longest, self.has_user_code)

    def plans(self, n: int) -> list[Plan]:
        if n not in self._plans:
            self._plans[n] = [plan_for(method, n) for method in self.methods]
        return self._plans[n]

    def block(self) -> int:
        if self.has_models:  # of unknown speed, so keep the unit of saved work small
            return max(_SMALLEST_BLOCK, *(process._group_size() for process in self.processes))
        fitting = _BLOCK_VALUES // (len(self.processes) * sum(self.lengths))
        return min(max(2 ** fitting.bit_length() // 2, _SMALLEST_BLOCK), _LARGEST_BLOCK)

    def _program(self, engine: Backend, n: int) -> Program:
        if (key := (engine.name, n)) not in self._programs:
            statistics = [statistic for plan in self.plans(n) for statistic in plan.statistics]
            self._programs[key] = engine.program(statistics, n)
        return self._programs[key]

    def findings_of(self, engine: Backend, paths: Array) -> Findings:
        n = paths.shape[1]
        with np.errstate(all="ignore"):
            return Findings.of(self._program(engine, n).summarise(paths), self.plans(n))

    def _findings(
        self, engine: Backend, process: Process, n: int, seed: int, first: int, count: int
    ) -> Findings:
        plans, program = self.plans(n), self._program(engine, n)

        def summarise(start: int, stop: int) -> Rows:
            if self.cancelled.is_set():
                raise CancelledError
            return program.summarise_paths(process, seed, first + start, stop - start)

        size = max(engine.chunk_rows(n, program.holds_paths(process)), process._group_size())
        return gather(engine, summarise, plans, count=count, size=size, threads=1, home=engine.xp)

    def _moments(
        self, engine: Backend, design: Design, start: int, stop: int
    ) -> tuple[np.ndarray, np.ndarray | None]:
        """Those of each block: all whole, or a single partial one. And the report's probe."""
        xp, size = engine.xp, min(design.block, stop - start)
        moments, probes = np.empty(((stop - start) // size, *design.node_shape)), []

        def in_blocks(array: Array) -> Array:
            return array.reshape(len(self.methods), -1, size)

        for p, k in np.ndindex(design.targets.shape[:2]):
            process, n = self.processes[p], self.lengths[k]
            found = self._findings(engine, process, n, design.seed, start, stop - start)
            if start == 0 and self.has_user_code and design.probe is None:
                probes.append(probe_of(xp, found, n, design.levels))
            points = in_blocks(xp.stack([found.points(outcome) for outcome in found.outcomes]))
            variance = in_blocks(xp.stack([outcome.variance for outcome in found.outcomes]))
            sides = []
            for level in design.levels:
                below, above = _sides(xp, found, n, level)
                sides.append((level, in_blocks(below), in_blocks(above)))
            with np.errstate(all="ignore"):
                error, targets = points - float(process.mean), xp.asarray(design.targets[p, k])
                moments[:, p, k] = xp.to_host(block_moments(xp, error, variance, sides, targets))
        if not probes:
            return moments, None
        return moments, np.reshape(probes, (*design.targets.shape, *probes[0].shape[1:]))

    def run(self, design: Design, start: int, stop: int) -> Report:
        """Replications start .. stop - 1, where `start` begins a block."""
        began, engine, block = time.perf_counter(), self.engine(), design.block
        budget = _DEVICE_RESULTS if engine.xp.on_device else _HOST_RESULTS
        blocks = budget // (len(self.methods) * len(design.levels) * block)
        blocks = 1 if self.has_models else max(blocks, 1)
        tally, failure, probe = Tally(block), None, None
        while start < stop and failure is None:
            end = start + min(blocks, (stop - start) // block) * block
            end = end if end > start else stop
            try:
                moments, own_probe = self._moments(engine, design, start, end)
                tally += Tally.of_blocks(block, start, end, moments)
                start, probe = end, own_probe if start == 0 else probe
            except ModelError as error:
                failure = error
            except MemoryError:
                if end - start <= block:
                    raise
                blocks = (end - start) // block // 2
        return Report(tally, engine.name, time.perf_counter() - began, failure, probe)
