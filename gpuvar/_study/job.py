"""The work of a study: from a range of replications to their moments, here or on a Dask worker.

A cell is one process at one run length. For each cell, `Job.run` simulates the paths and evaluates
every method on them, forms the intervals, and reduces each block of replications to its moments.
"""

import dataclasses
import functools
import threading
import time
from collections.abc import Sequence
from concurrent.futures import CancelledError
from typing import Any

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
from .._utils.arithmetic import zero_or_nan
from .._utils.array_namespace import Namespace
from .._utils.params import has_user_code
from .._utils.type_aliases import Array, RowValues
from .moments import MomentTree, block_moments
from .replications import allocate_results, pack_results
from .state import Design

_BLOCK_VALUES = 2**22  # A block has about this many values over all cells, within these limits.
_MIN_BLOCK_SIZE = 16
_MAX_BLOCK_SIZE = 2**14
# How many intervals (methods x levels x replications) are held at once.
_MAX_HOST_INTERVALS = 2**17
_MAX_DEVICE_INTERVALS = 2**22
# About how long a statistic takes for each value on one core, by a kernel and by array code.
_KERNEL_SECONDS = 1e-9
_ARRAY_SECONDS = 4e-8
FINGERPRINT_PATHS = 4


@dataclasses.dataclass
class TaskResult:
    """What `Job.run` returns. After an error, it holds the blocks that came before the error."""

    moments: MomentTree
    backend: str
    seconds: float = 0.0
    gpu_task_size: int = 0
    error: ModelError | None = None
    fingerprint: np.ndarray | None = None  # if the design lacks one, and the task began at 0
    # With keep=True, slices of `State.replication_results`, by their first replication.
    replication_results: dict[int, np.ndarray] = dataclasses.field(default_factory=dict)


def _round_down_to_power_of_two(count: int) -> int:
    return 1 << (count.bit_length() - 1)


def _scale_by_std_error(
    xp: Namespace, point: Array, variance: Array, n: int, critical: Sequence[RowValues]
) -> Array:
    std_error = xp.sqrt(variance / n)
    below, above = critical[0] * std_error, critical[1] * std_error
    nan_if_not_finite = zero_or_nan(below + above + point)
    return xp.stacked([point, variance, below + nan_if_not_finite, above + nan_if_not_finite])


def _method_intervals(
    backend: Backend, point: Array, result: MethodResult, n: int, level: float, method: Method
) -> Array:
    """Stacks the point estimates, V, and the half-widths below and above."""
    if result.bounds:  # Only an interval that the user's method gave may be unbounded.
        low, high, _ = result.bounds_at(level, method)
        return backend.xp.stack([point, result.long_run_variance, point - low, high - point])
    critical = critical_values(backend, result.dof, result.skewness, result.interval_kind, level)
    return backend.xp.fused(_scale_by_std_error, point, result.long_run_variance, n, critical)


def stack_fingerprints(cells: Sequence[np.ndarray], design: Design) -> np.ndarray:
    """Joins the fingerprints of the cells into `Design.fingerprint`."""
    count = min(cell.shape[1] for cell in cells)
    return np.reshape([cell[:, :count] for cell in cells], (*design.true_variance.shape, count, -1))


@dataclasses.dataclass(eq=False)
class Job:
    """The processes and methods of a study as live objects, where a `Design` has only labels."""

    processes: Sequence[Process]
    lengths: Sequence[int]
    methods: Sequence[Method]
    backend_name: str
    replications: int
    keep: bool = False
    levels: Sequence[float] = (0.95,)

    def __post_init__(self) -> None:
        self.has_user_code = any(map(has_user_code, (*self.processes, *self.methods)))
        self.has_models = not all(map(has_vectorised_paths, self.processes))
        self.cancelled = threading.Event()
        self.threads_per_task = 1  # It is raised if there are too few tasks to go round.
        self._plans: dict[int, list[Plan]] = {}
        self._programs: dict[tuple[str, int], Program] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        """Leaves out the caches, since a worker makes its own plans for its own best backend."""
        return Job, tuple(getattr(self, field.name) for field in dataclasses.fields(self))

    def run(self, design: Design, start: int, stop: int) -> TaskResult:
        """Runs the replications from `start`, which begins a block, up to `stop`.

        A ModelError is not raised, but returned in the result with the blocks that precede it.
        """
        began = time.perf_counter()
        backend, size = self.backend(), design.block_size
        budget = _MAX_DEVICE_INTERVALS if backend.xp.on_device else _MAX_HOST_INTERVALS
        max_blocks = max(budget // (len(self.methods) * len(self.levels) * size), 1)
        task = TaskResult(MomentTree(size), backend.name)
        while start < stop:
            count = min(max_blocks, (stop - start) // size)
            end = start + count * size if count else stop
            try:
                self._add_blocks(task, backend, design, range(start, end))
                start = end
            except ModelError as error:
                # Nothing from this attempt was added. So `stop` is lowered to the start of the
                # failed block, and the loop runs again to save the blocks before it.
                task.error = task.error or error
                stop = min(failed_replication(error), end - 1) // size * size
            except MemoryError:  # The loop retries from the same start with half as many blocks.
                if count <= 1:
                    raise
                max_blocks = count // 2
        task.seconds = time.perf_counter() - began
        task.gpu_task_size = self.gpu_task_size()
        return task

    def _add_blocks(
        self, task: TaskResult, backend: Backend, design: Design, replications: range
    ) -> None:
        """Runs every cell on some full blocks, or on one partial block, and adds them to `task`."""
        assert design.identity is not None
        xp = backend.xp
        size = min(design.block_size, len(replications))
        moments = np.empty((len(replications) // size, *design.moments_shape))
        packed = allocate_results(design, len(replications)) if self.keep else None
        fingerprints = []
        levels = xp.asarray(design.levels)[:, None, None, None]
        for p, k in np.ndindex(len(self.processes), len(self.lengths)):
            n = self.lengths[k]
            results, first_paths = self._evaluate(
                backend, design, self.processes[p], n, replications
            )
            if first_paths is not None:
                fingerprints.append(self.fingerprint(backend, first_paths)[0])
            intervals = self._intervals(backend, results, n)
            by_block = intervals.reshape(*intervals.shape[:3], -1, size)
            quantities = [by_block[:, :, i] for i in range(4)]
            if not xp.on_device:  # The point estimate and V are summed once, for all the levels.
                quantities[:2] = quantities[0][:1], quantities[1][:1]
            truth = design.identity.truths[p]
            true_variance = xp.asarray(design.true_variance[p, k])[:, None, None]
            with np.errstate(all="ignore"):
                cell = xp.fused(
                    block_moments, tuple(quantities), truth, true_variance, levels, size
                )
                # This turns (field, level, method, block) into (block, method, level, field).
                moments[:, p, k] = xp.to_host(cell)[..., 0].T
                if packed is not None:
                    packed[p, k] = pack_results(xp, results, intervals, design.levels)
        if fingerprints:
            task.fingerprint = stack_fingerprints(fingerprints, design)
        task.moments += MomentTree.from_blocks(
            design.block_size, replications.start, replications.stop, moments
        )
        if packed is not None:
            task.replication_results[replications.start] = packed

    def _evaluate(
        self, backend: Backend, design: Design, process: Process, n: int, replications: range
    ) -> tuple[SeriesResults, Array | None]:
        """Returns the methods' results in one cell, and its first paths if a fingerprint is due."""
        seed = design.seed
        needs_fingerprint = (
            replications.start == 0 and self.has_user_code and design.fingerprint is None
        )
        program = self._program(backend, n)
        holds_paths = program.holds_paths(process)
        first_paths = None

        def summarise(start: int, stop: int, threads: int) -> Rows:
            nonlocal first_paths
            if self.cancelled.is_set():
                raise CancelledError
            rows = program.summarise_paths(
                process, seed, replications[start], stop - start, threads
            )
            if needs_fingerprint and start == 0:
                count = min(FINGERPRINT_PATHS, stop)
                paths = rows.values if holds_paths else backend.simulate(process, seed, 0, count, n)
                first_paths = paths[:count].copy()
            return rows

        size = backend.path_rows(program, holds_paths)
        if self.has_models and any(map(has_user_code, self.methods)):
            size = min(size, self.block_size())  # What a method sees must not depend on the tasks.
        group = group_size(process)
        size = max(size - size % group, group)
        source = RowSource(
            program,
            summarise,
            len(replications),
            size,
            self.threads_per_task,
            backend.xp,
            is_simulated=True,
        )
        results = evaluate_plans(self.plans(n), source)
        return results, first_paths

    def _intervals(self, backend: Backend, results: SeriesResults, n: int) -> Array:
        """Returns every `_method_intervals`, with axes (level, method, quantity, replication)."""
        for method, result in zip(self.methods, results.by_method, strict=True):
            if result.bounds and len(set(self.levels)) > len(result.bounds):
                raise ValueError(
                    f"{method!r} returns an Interval, which has one level, and the study has "
                    f"{len(self.levels)}: run a study for each level, or return an Estimate"
                )
        intervals = backend.xp.empty((len(self.levels), len(self.methods), 4, len(results.mean)))
        with np.errstate(all="ignore"):
            for i, level in enumerate(self.levels):
                for m, result in enumerate(results.by_method):
                    point, method = results.point_estimate(result), self.methods[m]
                    intervals[i, m] = _method_intervals(backend, point, result, n, level, method)
        return intervals

    def fingerprint(self, backend: Backend, paths: Array) -> tuple[np.ndarray, list[SeriesResults]]:
        """Returns one cell's fingerprint, with axes (method, path, quantity), and its sources.

        The quantities are the point estimate, V, the dof, and two half-widths for each level.
        Each path is evaluated alone, since a user's method may depend on the rest of its chunk.
        """
        xp, n = backend.xp, paths.shape[1]
        program = self._program(backend, n)
        with np.errstate(all="ignore"):
            by_path = [finish_plans(self.plans(n), program.summarise(x[None])) for x in paths]
        fingerprints = []
        for results in by_path:
            intervals = xp.to_host(self._intervals(backend, results, n))[..., 0]
            dofs = [xp.to_host(result.dof + xp.zeros(1)) for result in results.by_method]
            fingerprints.append(np.hstack([intervals[0, :, :2], dofs, *intervals[:, :, 2:]]))
        return np.stack(fingerprints, axis=1), by_path

    def backend(self) -> Backend:
        return _backends.for_study(self.backend_name, lambda: self._cpu_seconds, self.has_user_code)

    @functools.cached_property
    def _cpu_seconds(self) -> float:
        """Returns roughly how long the entire study would take on one core, with the kernels."""
        seconds = 0.0
        for n in self.lengths:
            statistics = required_statistics(s for plan in self.plans(n) for s in plan.statistics)
            cost = sum(
                _KERNEL_SECONDS if isinstance(s, MergeableStatistic) else _ARRAY_SECONDS
                for s in statistics
            )
            seconds += sum(n * cost + _KERNEL_SECONDS * path_cost(p, n) for p in self.processes)
        return seconds * self.replications

    def block_size(self) -> int:
        if self.has_models:  # Their speed is unknown, so the unit of saved work stays small.
            return max(_MIN_BLOCK_SIZE, *map(group_size, self.processes))
        size = _BLOCK_VALUES // (len(self.processes) * sum(self.lengths))
        return min(_round_down_to_power_of_two(max(size, _MIN_BLOCK_SIZE)), _MAX_BLOCK_SIZE)

    def gpu_task_size(self) -> int:
        """Returns how many replications fill the GPU's memory, or 0 if no GPU simulates them."""
        backend = self.backend()
        if not backend.xp.on_device or self.has_models:
            return 0
        return backend.path_rows(self._program(backend, max(self.lengths)), True)

    def plans(self, n: int) -> list[Plan]:
        if n not in self._plans:
            self._plans[n] = [plan_for(m, n).for_levels(self.levels) for m in self.methods]
        return self._plans[n]

    def _program(self, backend: Backend, n: int) -> Program:
        if (key := (backend.name, n)) not in self._programs:
            statistics = [statistic for plan in self.plans(n) for statistic in plan.statistics]
            self._programs[key] = backend.program(statistics, n)
        return self._programs[key]
