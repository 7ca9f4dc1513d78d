"""The work of a study: from a range of replications to their tally, here or on a Dask worker."""

from __future__ import annotations

import dataclasses
import functools
import threading
import time
from collections.abc import Sequence
from concurrent.futures import CancelledError
from typing import Any, NamedTuple

import numpy as np

from .. import _backends
from .._backends.base import Backend
from .._backends.programs import Program, required_statistics
from .._core.evaluate import SeriesResults, evaluate_plans, finish_plans
from .._core.intervals import critical_values
from .._core.map_rows import RowSource
from .._methods.base import Method, plan_for
from .._methods.plan import MethodResult, Plan
from .._processes.base import (
    ModelError,
    Process,
    failed_replication,
    group_size,
    has_vectorised_paths,
    path_cost,
)
from .._statistics.base import MergeableStatistic, Rows
from .._utils.array_namespace import Namespace
from .._utils.params import has_user_code
from .._utils.type_aliases import Array
from .design import Design
from .moments import MomentTree, block_moments
from .replications import room

# A block is about this many values over all cells, within these counts of replications.
_BLOCK_VALUES, _SMALLEST_BLOCK, _LARGEST_BLOCK = 2**22, 16, 2**14
# The most results of single replications (methods x levels x replications) held at once.
_HOST_RESULTS, _DEVICE_RESULTS = 2**17, 2**22
PROBED_REPLICATIONS = 4
# About what a statistic takes a value on one core, by a kernel and by array code.
_KERNEL_SECONDS, _ARRAY_SECONDS = 1e-9, 4e-8


class Report(NamedTuple):
    tally: MomentTree
    backend: str
    seconds: float
    error: ModelError | None
    probe: np.ndarray | None  # if the design lacks one, and these were the first replications
    kept: list[tuple[int, np.ndarray]]  # parts of `State.kept`, each with its first replication
    rows_for_a_task: int


class _Part(NamedTuple):
    """Of some replications: each block's moments, and a report's probe and kept figures."""

    moments: np.ndarray
    probe: np.ndarray | None
    kept: np.ndarray | None


def _by_std_error(
    xp: Namespace, point: Array, variance: Array, n: int, sides: Sequence[Array]
) -> Array:
    std_error = xp.sqrt(variance / n)
    below, above = sides[0] * std_error, sides[1] * std_error
    spoiler = 0.0 * (below + above + point)
    return xp.stacked([point, variance, below + spoiler, above + spoiler])


def _figures_of(
    engine: Backend, found: SeriesResults, own: MethodResult, n: int, level: float, method: Method
) -> Array:
    """Those of `block_moments`. Only an interval that the user's method gave may be unbounded."""
    xp, points = engine.xp, found.point_estimate(own)
    if own.bounds:
        low, high, _ = own.bounds_at(level, method)
        return xp.stack([points, own.long_run_variance, points - low, high - points])
    sides = critical_values(engine, own.dof, own.skewness, own.interval_kind, level)
    return xp.fused(_by_std_error, points, own.long_run_variance, n, sides)


def _kept(
    xp: Namespace, found: SeriesResults, figures: Array, levels: Sequence[float]
) -> np.ndarray:
    """As (methods, figures, replications), for `State.kept`."""
    points, variance, below, above = np.moveaxis(xp.to_host(figures), 2, 0)
    ends = np.stack([points - below, points + above], axis=1)
    for m, own in enumerate(found.by_method):
        # To the last bit, as an end may equal the true mean.
        for i, level in enumerate(levels if own.bounds else ()):
            low, high, _ = own.bounds_at(level, None)
            ends[i, :, m] = xp.to_host(low), xp.to_host(high)
    return np.stack([points[0], variance[0], *ends.reshape(-1, *points.shape[1:])], axis=1)


def stacked_probes(cells: Sequence[np.ndarray], design: Design) -> np.ndarray:
    """`Design.probe`, from that of each process and length."""
    count = min(cell.shape[1] for cell in cells)
    return np.reshape([cell[:, :count] for cell in cells], (*design.targets.shape, count, -1))


@dataclasses.dataclass(eq=False)
class Job:
    processes: Sequence[Process]
    lengths: Sequence[int]
    methods: Sequence[Method]
    backend: str
    replications: int
    keep: bool = False
    levels: Sequence[float] = (0.95,)

    def __post_init__(self) -> None:
        self.has_user_code = any(map(has_user_code, (*self.processes, *self.methods)))
        self.has_models = not all(map(has_vectorised_paths, self.processes))
        self._plans: dict[int, list[Plan]] = {}
        self._programs: dict[tuple[str, int], Program] = {}
        self.cancelled = threading.Event()
        self.threads_within = 1  # a task, where there are too few tasks to go round

    def __reduce__(self) -> tuple[Any, ...]:
        """A worker makes its own plans, for its own best backend."""
        return Job, tuple(getattr(self, field.name) for field in dataclasses.fields(self))

    def engine(self) -> Backend:
        return _backends.for_study(self.backend, lambda: self._core_seconds, self.has_user_code)

    @functools.cached_property
    def _core_seconds(self) -> float:
        """Roughly what the whole study would take on one core, with the kernels."""
        seconds = 0.0
        for n in self.lengths:
            statistics = required_statistics(s for plan in self.plans(n) for s in plan.statistics)
            each = sum(
                _KERNEL_SECONDS if isinstance(s, MergeableStatistic) else _ARRAY_SECONDS
                for s in statistics
            )
            seconds += sum(n * each + _KERNEL_SECONDS * path_cost(p, n) for p in self.processes)
        return seconds * self.replications

    def rows_for_a_task(self) -> int:
        """On a GPU a small task takes as long as a large one, so memory sets the size. Else 0."""
        engine = self.engine()
        if not engine.xp.on_device or self.has_models:
            return 0
        return engine.path_rows(self._program(engine, max(self.lengths)), True)

    def plans(self, n: int) -> list[Plan]:
        if n not in self._plans:
            self._plans[n] = [plan_for(m, n).for_levels(self.levels) for m in self.methods]
        return self._plans[n]

    def block(self) -> int:
        if self.has_models:  # of unknown speed, so keep the unit of saved work small
            return max(_SMALLEST_BLOCK, *(group_size(process) for process in self.processes))
        fitting = _BLOCK_VALUES // (len(self.processes) * sum(self.lengths))
        return min(max(2 ** fitting.bit_length() // 2, _SMALLEST_BLOCK), _LARGEST_BLOCK)

    def _program(self, engine: Backend, n: int) -> Program:
        if (key := (engine.name, n)) not in self._programs:
            statistics = [statistic for plan in self.plans(n) for statistic in plan.statistics]
            self._programs[key] = engine.program(statistics, n)
        return self._programs[key]

    def _figures(self, engine: Backend, found: SeriesResults, n: int) -> Array:
        """Those of `block_moments`, as (levels, methods, figures, replications)."""
        levels = self.levels
        for method, own in zip(self.methods, found.by_method, strict=True):
            if own.bounds and len(set(levels)) > len(own.bounds):
                raise ValueError(
                    f"{method!r} returns an Interval, which has one level, and the study has "
                    f"{len(levels)}: run a study for each level, or return an Estimate"
                )
        figures = engine.xp.empty((len(levels), len(self.methods), 4, len(found.mean)))
        with np.errstate(all="ignore"):
            for i, m in np.ndindex(figures.shape[:2]):
                figures[i, m] = _figures_of(
                    engine, found, found.by_method[m], n, levels[i], self.methods[m]
                )
        return figures

    def probe_of(self, engine: Backend, each: Sequence[SeriesResults], n: int) -> np.ndarray:
        """(methods, replications, figures), from the findings of single replications."""
        xp = engine.xp

        def probe(found: SeriesResults) -> np.ndarray:
            figures = xp.to_host(self._figures(engine, found, n))[..., 0]
            dofs = [xp.to_host(own.dof + xp.zeros(1)) for own in found.by_method]
            return np.hstack([figures[0, :, :2], dofs, *figures[:, :, 2:]])

        return np.stack(list(map(probe, each)), axis=1)

    def each_alone(self, engine: Backend, paths: Array) -> list[SeriesResults]:
        """Of each path, since what a user's method returns may depend on the rest of its chunk."""
        n = paths.shape[1]
        program, plans = self._program(engine, n), self.plans(n)
        with np.errstate(all="ignore"):
            return [finish_plans(plans, program.summarise(path[None])) for path in paths]

    def _findings(
        self,
        engine: Backend,
        process: Process,
        n: int,
        seed: int,
        span: range,
        first_paths: list[Array] | None,
    ) -> SeriesResults:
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

        size, group = engine.path_rows(program, holds_paths), group_size(process)
        if self.has_models and any(map(has_user_code, self.methods)):
            size = min(size, self.block())  # so that what they see never depends on the tasks
        size = max(size - size % group, group)
        source = RowSource(
            program, summarise, len(span), size, self.threads_within, engine.xp, is_simulated=True
        )
        return evaluate_plans(plans, source)

    def _part(self, engine: Backend, design: Design, start: int, stop: int) -> _Part:
        """Of whole blocks, or of a single partial one."""
        xp, size = engine.xp, min(design.block, stop - start)
        moments, probes = np.empty(((stop - start) // size, *design.node_shape)), []
        wants_probe = start == 0 and self.has_user_code and design.probe is None
        kept = room(design, stop - start) if self.keep else None

        levels = xp.asarray(design.levels)[:, None, None, None]
        for p, k in np.ndindex(design.targets.shape[:2]):
            process, n = self.processes[p], self.lengths[k]
            first_paths: list[Array] | None = [] if wants_probe else None
            found = self._findings(engine, process, n, design.seed, range(start, stop), first_paths)
            if first_paths:
                each = self.each_alone(engine, first_paths[-1])
                probes.append(self.probe_of(engine, each, n))
            figures = self._figures(engine, found, n)
            in_blocks = figures.reshape(*figures.shape[:3], -1, size)
            points, variance, below, above = (in_blocks[:, :, i] for i in range(4))
            if not xp.on_device:  # every level has the same, so they are summed once
                points, variance = points[:1], variance[:1]
            assert design.identity is not None
            truths = design.identity.means[p], xp.asarray(design.targets[p, k])[:, None, None]
            with np.errstate(all="ignore"):
                own = xp.fused(
                    block_moments, (points, variance, below, above), *truths, levels, size
                )
                moments[:, p, k] = xp.to_host(own)[..., 0].transpose(3, 2, 1, 0)
                if kept is not None:
                    kept[p, k] = _kept(xp, found, figures, design.levels)
        return _Part(moments, stacked_probes(probes, design) if probes else None, kept)

    def run(self, design: Design, start: int, stop: int) -> Report:
        """Replications start .. stop - 1, where `start` begins a block."""
        began, engine, block = time.perf_counter(), self.engine(), design.block
        budget = _DEVICE_RESULTS if engine.xp.on_device else _HOST_RESULTS
        blocks = max(budget // (len(self.methods) * len(design.levels) * block), 1)
        tally, failure, probe, kept = MomentTree(block), None, None, []
        while start < stop:
            end = start + min(blocks, (stop - start) // block) * block
            end = end if end > start else stop
            try:
                part = self._part(engine, design, start, end)
            except ModelError as error:  # the blocks before it are run again, to be kept
                failure, stop = (
                    failure or error,
                    min(failed_replication(error), end - 1) // block * block,
                )
            except MemoryError:
                if end - start <= block:
                    raise
                blocks = (end - start) // block // 2
            else:
                tally += MomentTree.of_blocks(block, start, end, part.moments)
                kept += [] if part.kept is None else [(start, part.kept)]
                start, probe = end, part.probe if start == 0 else probe
        seconds = time.perf_counter() - began
        return Report(tally, engine.name, seconds, failure, probe, kept, self.rows_for_a_task())
