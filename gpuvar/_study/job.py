"""The work of a study: from a range of replications to their tally, here or on a Dask worker."""

from __future__ import annotations

import sys
import threading
import time
from collections.abc import Sequence
from concurrent.futures import CancelledError
from typing import Any, NamedTuple

import numpy as np

from .. import _backends
from .._backends.base import Backend
from .._backends.programs import Program
from .._findings import Findings, gather
from .._intervals import reaches
from .._methods.base import Method, plan_for
from .._methods.plan import Outcome, Plan
from .._processes.base import ModelError, Process, has_our_paths
from .._spec import has_user_code
from .._statistics.base import Rows
from .._xp import Array
from .design import Design
from .kept import room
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
    kept: list[tuple[int, np.ndarray]]  # parts of `State.kept`, each with its first replication


class _Part(NamedTuple):
    """Of some replications: each block's moments, and a report's probe and kept figures."""

    moments: np.ndarray
    probe: np.ndarray | None
    kept: np.ndarray | None


def _reach_of(engine: Backend, found: Findings, own: Outcome, n: int, level: float) -> Array:
    """Below and above, or NaN. Only an interval that the user's method gave may be unbounded."""
    xp, points = engine.xp, found.points(own)
    if own.ends:
        return xp.stack([points - own.ends.low, own.ends.high - points])
    std_error = xp.sqrt(own.variance / n)
    both = xp.stack(reaches(engine, std_error, own.dof, own.skew, own.is_willinks, level))
    return both + 0.0 * (both[0] + both[1] + points)


def stacked_probes(cells: Sequence[np.ndarray], design: Design) -> np.ndarray:
    """`Design.probe`, from that of each process and length."""
    count = min(cell.shape[1] for cell in cells)
    return np.reshape([cell[:, :count] for cell in cells], (*design.targets.shape, count, -1))


class Job:
    def __init__(
        self,
        processes: Sequence[Process],
        lengths: Sequence[int],
        methods: Sequence[Method],
        backend: str,
        replications: int,
        keep: bool = False,
    ) -> None:
        self.processes, self.lengths, self.methods = processes, lengths, methods
        self.backend, self.replications, self.keep = backend, replications, keep
        self.has_user_code = any(map(has_user_code, (*processes, *methods)))
        self.has_models = not all(map(has_our_paths, processes))
        self._plans: dict[int, list[Plan]] = {}
        self._programs: dict[tuple[str, int], Program] = {}
        self.cancelled = threading.Event()
        self.threads_within = 1  # a task, where there are too few tasks to go round

    def __reduce__(self) -> tuple[Any, ...]:
        """A worker makes its own plans, for its own best backend."""
        return Job, (
            self.processes,
            self.lengths,
            self.methods,
            self.backend,
            self.replications,
            self.keep,
        )

    def with_methods(self, methods: Sequence[Method]) -> Job:
        return Job(
            self.processes, self.lengths, methods, self.backend, self.replications, self.keep
        )

    def engine(self) -> Backend:
        longest = max(self.lengths)
        # Array code takes a launch for each operation of each step, so kernels win on any shape.
        rows = sys.maxsize if any(p._digest() for p in self.processes) else self.replications
        return _backends.for_study(self.backend, rows, longest, self.has_user_code)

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

    def _sides(self, engine: Backend, found: Findings, n: int, levels: Sequence[float]) -> Array:
        """How far each interval reaches, as (levels, below and above, methods, replications)."""
        for method, own in zip(self.methods, found.outcomes, strict=True):
            if own.ends and len(set(levels)) > 1:
                raise ValueError(
                    f"{method!r} returns an Interval, which has one level, and the study has "
                    f"{len(levels)}: run a study for each level, or return an Estimate"
                )
            if own.ends:
                own.ends.check_level(method, levels[0])
        sides = engine.xp.empty((len(levels), 2, len(self.methods), len(found.means)))
        with np.errstate(all="ignore"):
            for i, m in np.ndindex(len(levels), len(self.methods)):
                sides[i, :, m] = _reach_of(engine, found, found.outcomes[m], n, levels[i])
        return sides

    def probe_of(
        self, engine: Backend, each: Sequence[Findings], n: int, levels: Sequence[float]
    ) -> np.ndarray:
        """(methods, replications, figures), from the findings of single replications."""
        xp = engine.xp

        def figures(found: Findings) -> Array:
            columns = [
                xp.stack([found.points(outcome) for outcome in found.outcomes]),
                xp.stack([outcome.variance for outcome in found.outcomes]),
                xp.stack([outcome.dof + xp.zeros(1) for outcome in found.outcomes]),
                *self._sides(engine, found, n, levels).reshape(-1, len(self.methods), 1),
            ]
            return xp.stack(columns, axis=-1)

        return xp.to_host(xp.concatenate(list(map(figures, each)), axis=1))

    def each_alone(self, engine: Backend, paths: Array) -> list[Findings]:
        """Of each path, since what a user's method returns may depend on the rest of its chunk."""
        n = paths.shape[1]
        program, plans = self._program(engine, n), self.plans(n)
        with np.errstate(all="ignore"):
            return [Findings.of(program.summarise(path[None]), plans) for path in paths]

    def _findings(
        self,
        engine: Backend,
        process: Process,
        n: int,
        seed: int,
        span: range,
        first_paths: list[Array] | None,
    ) -> Findings:
        """Of those replications. The first few paths are added to `first_paths`, if it is given."""
        plans, program = self.plans(n), self._program(engine, n)
        holds_paths = program.holds_paths(process)

        def summarise(start: int, stop: int, threads: int) -> Rows:
            if self.cancelled.is_set():
                raise CancelledError
            rows = program.summarise_paths(process, seed, span[start], stop - start, threads)
            if first_paths is not None and start == 0:
                few = min(PROBED_REPLICATIONS, stop)
                paths = rows.values if holds_paths else engine.simulate(process, seed, 0, few, n)
                first_paths.append(paths[:few].copy())
            return rows

        size, group = engine.chunk_rows(n, holds_paths), process._group_size()
        if self.has_models and any(map(has_user_code, self.methods)):
            size = min(size, self.block())  # so that what they see never depends on the tasks
        size = max(size - size % group, group)
        count, threads = len(span), self.threads_within
        return gather(
            program,
            summarise,
            plans,
            count=count,
            size=size,
            threads=threads,
            home=engine.xp,
            reads=False,
        )

    def _part(self, engine: Backend, design: Design, start: int, stop: int) -> _Part:
        """Of whole blocks, or of a single partial one."""
        xp, size = engine.xp, min(design.block, stop - start)
        moments, probes = np.empty(((stop - start) // size, *design.node_shape)), []
        wants_probe = start == 0 and self.has_user_code and design.probe is None
        kept = room(design, stop - start) if self.keep else None

        def in_blocks(array: Array) -> Array:
            return array.reshape(len(self.methods), -1, size)

        for p, k in np.ndindex(design.targets.shape[:2]):
            process, n = self.processes[p], self.lengths[k]
            first_paths: list[Array] | None = [] if wants_probe else None
            found = self._findings(engine, process, n, design.seed, range(start, stop), first_paths)
            if first_paths:
                each = self.each_alone(engine, first_paths[-1])
                probes.append(self.probe_of(engine, each, n, design.levels))
            points = xp.stack([found.points(outcome) for outcome in found.outcomes])
            variance = xp.stack([outcome.variance for outcome in found.outcomes])
            reach = self._sides(engine, found, n, design.levels)
            if kept is not None:
                figures = [points, variance, *reach.reshape(-1, *points.shape)]
                kept[p, k] = xp.to_host(xp.stack(figures, axis=1))
            pairs = zip(design.levels, reach, strict=True)
            sides = [(level, in_blocks(below), in_blocks(above)) for level, (below, above) in pairs]
            with np.errstate(all="ignore"):
                error, targets = in_blocks(points - float(process.mean)), design.targets[p, k]
                own = block_moments(xp, error, in_blocks(variance), sides, xp.asarray(targets))
            moments[:, p, k] = xp.to_host(own)
        return _Part(moments, stacked_probes(probes, design) if probes else None, kept)

    def run(self, design: Design, start: int, stop: int) -> Report:
        """Replications start .. stop - 1, where `start` begins a block."""
        began, engine, block = time.perf_counter(), self.engine(), design.block
        budget = _DEVICE_RESULTS if engine.xp.on_device else _HOST_RESULTS
        blocks = max(budget // (len(self.methods) * len(design.levels) * block), 1)
        tally, failure, probe, kept = Tally(block), None, None, []
        while start < stop:
            end = start + min(blocks, (stop - start) // block) * block
            end = end if end > start else stop
            try:
                part = self._part(engine, design, start, end)
            except ModelError as error:  # the blocks before it are run again, to be kept
                failure, stop = failure or error, min(error._replication, end - 1) // block * block
            except MemoryError:
                if end - start <= block:
                    raise
                blocks = (end - start) // block // 2
            else:
                tally += Tally.of_blocks(block, start, end, part.moments)
                kept += [] if part.kept is None else [(start, part.kept)]
                start, probe = end, part.probe if start == 0 else probe
        return Report(tally, engine.name, time.perf_counter() - began, failure, probe, kept)
