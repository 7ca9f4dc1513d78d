"""`study` checks its arguments, makes a `Job` and a `Design`, and gathers the tasks' results."""

import contextlib
import os
import secrets
import sys
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from .. import _backends
from .._core.emit import emit_warnings
from .._methods.base import MethodLike, as_method
from .._processes.base import ModelError, Process, as_process
from .._utils.params import Spec
from .._utils.validation import (
    as_list,
    check_bool,
    check_int,
    check_level,
    check_memory,
    check_real,
    check_seed,
    is_listlike,
    short_repr,
    thread_count,
)
from .._version import __version__
from .checkpoint import Checkpoint, open_checkpoint
from .fingerprint import add_fingerprint, make_design, use_stored_revisions
from .job import Job, TaskResult
from .moments import MomentTree
from .progress import ProgressBar
from .replications import allocate_results
from .result import StudyResult
from .schedule import run_tasks
from .state import UNSHARDED, Labels, State

Progress = Callable[[int, int], Any]

_BYTES_PER_PATH_VALUE = 48.0  # This allows for six float64 arrays as long as the path.


def _check_shard(shard: Any, seed: int | None) -> tuple[int, int]:
    if shard is None:
        return UNSHARDED
    if not isinstance(shard, tuple | list) or len(shard) != 2:
        raise TypeError(f"shard must be a pair such as (3, 16), not {short_repr(shard)}")
    if seed is None:
        raise ValueError("shard needs a seed, so that all the shards belong to one study")
    count = check_int("the count of shards", shard[1], 1, 10**6)
    return check_int("the shard's number", shard[0], 1, count), count


def _split_labels(name: str, items: Any) -> tuple[tuple[str, ...], list[Any]]:
    """Returns a dict's labels and values. Any other argument has values and no labels."""
    if not isinstance(items, Mapping) or all(isinstance(k, Spec) or callable(k) for k in items):
        return (), as_list(name, items)
    labels = tuple(map(str, items))
    if len(set(labels)) < len(labels):
        raise ValueError(f"the labels of {name} must differ as text: {short_repr(list(items))}")
    return labels, list(items.values())


def _check_truth(truth: Any, labels: Sequence[str]) -> list[float] | None:
    if truth is None:
        return None
    if isinstance(truth, set | frozenset):
        raise TypeError("truth must be in order or by label, and a set is neither")
    if hasattr(truth, "items"):
        by_label = {str(key): value for key, value in truth.items()}
        truth = [by_label[label] for label in labels if label in by_label]
    values = list(truth) if is_listlike(truth) else [truth]
    if len(values) != len(labels):
        raise ValueError(f"truth must have one number for each process: {', '.join(labels)}")
    return [check_real("truth", value) for value in values]


def _add_task_result(state: State, result: TaskResult, seconds: float) -> State:
    for first, values in result.replication_results.items():
        assert state.replication_results is not None
        offset = first - state.shard_range.start
        state.replication_results[..., offset : offset + values.shape[-1]] = values
    if result.fingerprint is not None:
        state = replace(state, design=replace(state.design, fingerprint=result.fingerprint))
    backends = tuple(sorted({*state.backends, result.backend}))
    moments = state.moments + result.moments
    return replace(state, moments=moments, backends=backends, seconds=seconds)


def _run_remaining(
    job: Job,
    state: State,
    threads: int,
    client: Any,
    checkpoint: Checkpoint | None,
    progress: bool | Progress,
) -> State:
    """Runs the replications that the state lacks. However that ends, the checkpoint is saved."""
    began = time.perf_counter() - state.seconds
    total = len(state.shard_range)
    bar = ProgressBar(state.moments.done)

    def show_progress(done: int) -> None:
        if progress is True:
            bar(done, total)
        elif progress:
            progress(done, total)

    results = run_tasks(job, state.design, state.moments.gaps(state.shard_range), threads, client)
    try:
        with contextlib.closing(results):
            show_progress(state.moments.done)
            for result in results:
                if result is not None:
                    state = _add_task_result(state, result, time.perf_counter() - began)
                    if result.error is not None:
                        result.error.partial = StudyResult(state)
                        raise result.error
                    show_progress(state.moments.done)
                if checkpoint and checkpoint.is_due():
                    emit_warnings(checkpoint.save(state))
    finally:
        bar.clear()
        if checkpoint:
            emit_warnings(checkpoint.save(state))
    return state


def study(
    processes: Process | Iterable[Process] | Mapping[str, Process],
    methods: MethodLike | Iterable[MethodLike] | Mapping[str, MethodLike],
    *,
    n: int | Iterable[int],
    replications: int,
    level: float | Iterable[float] = 0.95,
    seed: int | None = None,
    backend: str = "auto",
    threads: int | None = None,
    progress: bool | Progress | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    client: Any = None,
    shard: tuple[int, int] | None = None,
    keep: bool = False,
    truth: float | Iterable[float] | Mapping[str, float] | None = None,
) -> StudyResult:
    """Measures how often each method's interval covers the true mean of each process.

    Every method sees the paths that `simulate` gives for `seed`, which are held only a few at a
    time. On the CPU, the results are bit-for-bit the same for any `threads` or `client`, and after
    resuming.

    Parameters
    ----------
    processes : Process, list or dict
        What to simulate. A dict's keys are the labels in the results.
    methods : Method, callable, list or dict
        The methods to judge. A dict's keys are their labels.
    n : int or list of int
        The run lengths.
    replications : int
        The count of paths for each process and length.
    level : float or list of float, optional
        The confidence levels.
    seed : int, optional
        By default it is the checkpoint's seed, or else one is drawn and recorded.
    backend : str, optional
        As in `estimate`, but "auto" may take a GPU if there is one.
    threads : int, optional
        The count of CPU threads. The default is every core, but one for a `Model`, or a process
        or method that calls your own code.
    progress : bool or callable, optional
        Whether to show a bar, or a function of (done, total). By default a terminal gets a bar.
    checkpoint : path, optional
        A file that the study keeps up to date, and resumes from if it exists.
    client : distributed.Client, optional
        A Dask cluster to run on.
    shard : tuple of int, optional
        ``(3, 16)`` runs the third of 16 parts, for `merge`. It needs a seed.
    keep : bool, optional
        Whether each replication's results stay in memory, for `StudyResult.compare` and
        `StudyResult.to_replications`. No file holds them, so it rules out `checkpoint`.
    truth : float, list or dict, optional
        What the intervals should cover in place of the mean, for a method such as
        ``lambda x: quantile(x, 0.9)``. Give one number for each process, in order or by label.

    Returns
    -------
    StudyResult
        A record for each process, n, method and level.

    Examples
    --------
    >>> import gpuvar as gv
    >>> methods = [gv.Classical(), gv.BatchMeans(batches=10)]
    >>> result = gv.study(gv.AR(0.8), methods, n=500, replications=1000, seed=1)
    >>> for record in result.to_records():
    ...     print(record["method"], record["coverage"])
    Classical() 0.477
    BatchMeans(batches=10) 0.935
    """
    replications = check_int("replications", replications, 1, 2**53)
    lengths = [check_int("n", length, 0) for length in as_list("n", n)]
    check_memory(f"a path of n={max(lengths)}", _BYTES_PER_PATH_VALUE * max(lengths))
    levels = [check_level(value) for value in as_list("level", level)]
    process_labels, process_list = _split_labels("processes", processes)
    method_labels, method_list = _split_labels("methods", methods)
    job = Job(
        list(map(as_process, process_list)),
        lengths,
        list(map(as_method, method_list)),
        _backends.check_backend_name(backend),
        replications,
        check_bool("keep", keep),
        levels,
    )
    truths = _check_truth(truth, process_labels or list(map(repr, job.processes)))
    seed = None if seed is None else check_seed(seed)
    shard_or_all = _check_shard(shard, seed)
    threads = thread_count(1 if threads is None and job.has_user_code else threads)
    if progress is None:
        progress = sys.stderr is not None and sys.stderr.isatty()
    elif not callable(progress):
        progress = check_bool("progress", progress)
    if checkpoint is not None and not isinstance(checkpoint, str | os.PathLike):
        raise TypeError(f"checkpoint must be a path, not {short_repr(checkpoint)}")
    if checkpoint is not None and keep:
        raise ValueError(
            "keep=True cannot be used with a checkpoint, which holds sums and not each "
            "replication's results, so a resumed study would lack them: leave out one or the other"
        )
    if client is None:
        job.backend()  # A backend that cannot run is refused before any file is written.
    elif not hasattr(client, "get_executor"):
        raise TypeError(f"client must be a distributed.Client, not {short_repr(client)}")

    with open_checkpoint(checkpoint) as active_checkpoint:
        emit_warnings(active_checkpoint.lock_warnings if active_checkpoint else [])
        stored = active_checkpoint.stored if active_checkpoint else None
        if seed is None:  # 48 bits are few enough to survive JSON readers and spreadsheets.
            seed = stored.design.seed if stored else secrets.randbits(48)
        design = make_design(job, seed, Labels(process_labels, method_labels), truths)
        if stored:
            job, design, warnings = use_stored_revisions(job, design, stored.design)
            emit_warnings(warnings)
        moments = MomentTree(design.block_size)
        state = State(design, replications, shard_or_all, moments, (), __version__, 0.0)
        if keep:
            results = allocate_results(design, len(state.shard_range))
            state = replace(state, replication_results=results)
        # A checkpoint or a shard needs its fingerprint now. Other studies take theirs as they run.
        if job.has_user_code and (active_checkpoint or shard):
            try:
                state = replace(state, design=add_fingerprint(job, design))
            except ModelError as error:
                error.partial = StudyResult(stored or state)
                raise
        if active_checkpoint:
            state, warnings = active_checkpoint.resume(state)
            emit_warnings(warnings)
        if not state.is_finished:
            state = _run_remaining(job, state, threads, client, active_checkpoint, progress)
    return StudyResult(state)
