"""`study`."""

from __future__ import annotations

import contextlib
import dataclasses
import os
import secrets
import sys
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

from .. import _backends
from .._methods.base import Method, as_method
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
from .checkpoint import Checkpoint, opened
from .design import Labels, State
from .fingerprint import design_of, probed, under_stored_rules
from .job import Job
from .moments import MomentTree
from .progress import ProgressBar
from .replications import room
from .result import StudyResult
from .schedule import reports

Progress = Callable[[int, int], Any]
_MethodLike = Method | Callable[[Any], Any]


def _checked_shard(shard: Any, seed: int | None) -> tuple[int, int]:
    if shard is None:
        return 1, 1
    if not isinstance(shard, tuple | list) or len(shard) != 2:
        raise TypeError(f"shard must be a pair such as (3, 16), not {short_repr(shard)}")
    if seed is None:
        raise ValueError("shard needs a seed, so that all the shards belong to one study")
    count = check_int("the count of shards", shard[1], 1, 10**6)
    return check_int("the shard's number", shard[0], 1, count), count


def _labelled(name: str, given: Any) -> tuple[tuple[str, ...], list[Any]]:
    """A dict's labels and values; or else no labels, and the one value or the list."""
    if not isinstance(given, Mapping) or all(isinstance(k, Spec) or callable(k) for k in given):
        return (), as_list(name, given)
    labels = tuple(map(str, given))
    if len(set(labels)) < len(labels):
        raise ValueError(
            f"the labels of {name} must differ as text, unlike {short_repr(list(given))}"
        )
    return labels, list(given.values())


def _truths(truth: Any, processes: Sequence[Process], labels: Sequence[str]) -> list[float] | None:
    if truth is None:
        return None
    labels = labels or list(map(repr, processes))
    if isinstance(truth, set | frozenset):
        raise TypeError("truth must be in order or by label, and a set is neither")
    if hasattr(truth, "items"):
        by_label = {str(key): value for key, value in truth.items()}
        truth = [by_label[label] for label in labels if label in by_label]
    values = list(truth) if is_listlike(truth) else [truth]
    if len(values) != len(processes):
        raise ValueError(f"truth must have one number for each process: {', '.join(labels)}")
    return [check_real("truth", value) for value in values]


def _with_probe(job: Job, state: State, stored: State | None) -> State:
    try:
        return dataclasses.replace(state, design=probed(job, state.design))
    except ModelError as error:
        error.partial = StudyResult(stored or state)
        raise


def _finish(
    job: Job,
    state: State,
    threads: int,
    client: Any,
    checkpoint: Checkpoint | None,
    progress: bool | Progress,
) -> State:
    began, earlier = time.perf_counter(), state.seconds
    bar = ProgressBar(state.tally.done)
    show = bar if progress is True else progress or (lambda done, total: None)
    arrivals = reports(job, state.design, state.tally.gaps(*state.span), threads, client)
    try:
        with contextlib.closing(arrivals):  # type: ignore[type-var]
            show(state.tally.done, state.wanted)
            for report in arrivals:
                if report is not None:
                    for first, figures in report.kept:
                        assert state.kept is not None
                        state.kept[..., first - state.span[0] :][..., : figures.shape[-1]] = figures
                    if report.probe is not None:
                        design = dataclasses.replace(state.design, probe=report.probe)
                        state = dataclasses.replace(state, design=design)
                    state = dataclasses.replace(
                        state,
                        tally=state.tally + report.tally,
                        backends=tuple(sorted({*state.backends, report.backend})),
                        seconds=earlier + time.perf_counter() - began,
                    )
                    if report.error is not None:
                        report.error.partial = StudyResult(state)
                        raise report.error
                    show(state.tally.done, state.wanted)
                if checkpoint and checkpoint.is_due():
                    checkpoint.save(state)
    finally:
        bar.clear()
        if checkpoint:
            checkpoint.save(state)
    return state


def study(
    processes: Process | Iterable[Process] | Mapping[str, Process],
    methods: _MethodLike | Iterable[_MethodLike] | Mapping[str, _MethodLike],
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
    """How often each method's interval covers the true mean of each process.

    Every method sees the paths that `simulate` gives for `seed`, which are held only a few at a
    time. On the CPU neither `threads`, `client` nor resuming changes a bit.

    Parameters
    ----------
    processes : Process, list or dict
        What to simulate. A dict's keys are the labels in the results.
    methods : Method, callable, list or dict
        What to judge, likewise.
    n : int or list of int
        The run lengths.
    replications : int
        The count of paths for each process and length.
    level : float or list of float, optional
        The confidence levels.
    seed : int, optional
        With none, it is the checkpoint's, or else one is drawn and recorded.
    backend : str, optional
        As in `estimate`, but "auto" may take a GPU if there is one.
    threads : int, optional
        The count of CPU threads. The default is every core; but one for a `Model`, or a process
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
    check_memory(f"a path of n={max(lengths)}", 48.0 * max(lengths))
    levels = [check_level(each) for each in as_list("level", level)]
    process_labels, given_processes = _labelled("processes", processes)
    method_labels, given_methods = _labelled("methods", methods)
    job = Job(
        list(map(as_process, given_processes)),
        lengths,
        list(map(as_method, given_methods)),
        _backends.check_backend_name(backend),
        replications,
        check_bool("keep", keep),
        levels,
    )
    truths = _truths(truth, job.processes, process_labels)
    seed = None if seed is None else check_seed(seed)
    part = _checked_shard(shard, seed)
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
        job.engine()  # a backend that cannot run is refused before any file is written
    elif not hasattr(client, "get_executor"):
        raise TypeError(f"client must be a distributed.Client, not {short_repr(client)}")

    with opened(checkpoint) as file:
        if seed is None:
            # Few enough bits to survive JSON readers and spreadsheets.
            seed = file.stored.design.seed if file and file.stored else secrets.randbits(48)
        design = design_of(job, seed, Labels(process_labels, method_labels), truths)
        stored = file.stored if file else None
        if stored:
            job, design = under_stored_rules(job, design, stored.design)
        state = State(design, replications, part, MomentTree(design.block), (), __version__, 0.0)
        if keep:
            state = dataclasses.replace(state, kept=room(design, state.wanted))
        if file or shard:  # any other study takes its probe from its own first replications
            state = _with_probe(job, state, stored)
        if file:
            state = file.resume(state)
        if state.tally.done < state.wanted:
            state = _finish(job, state, threads, client, file, progress)
    return StudyResult(state)
