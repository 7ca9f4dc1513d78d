"""Going on with studies of gpuvar 0.1, which stored format 1."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from .._backends.base import Backend
from .._core.evaluate import SeriesResults
from .._methods import CLASSES, Combination, Lugsail
from .._methods.base import has_custom_compute
from .._parse import parse_method, parse_process
from .._processes.base import BuiltIn, Model, has_custom_path, is_built_in, path_digest
from .._study.design import Design
from .._study.job import Job
from .._utils.arithmetic import underflows
from .._utils.params import Spec, label_with, shown_arguments
from .._utils.warnings import warn

_NO_WIDTH = "gave intervals of no width to values that vary as little as those of {}"


def label(spec: Spec) -> str:
    """As 0.1 spelled it: NumPy's numbers kept their types, and most were left out."""
    if type(spec).__repr__ is not Spec.__repr__:
        return repr(spec)
    spellings: dict[str, str | None] = {}
    for name, value in shown_arguments(spec).items():
        items = value if isinstance(value, tuple) else (value,)
        if any(isinstance(i, np.generic | np.ndarray) for i in items):
            was_shown = dataclasses.is_dataclass(spec) or isinstance(value, float | str | tuple)
            spellings[name] = repr(value) if was_shown else None
    return label_with(spec, spellings)


def _has_tiny_values(process: Any, n: int) -> bool:
    squares = n * BuiltIn.autocovariance(process, 1)[0] + np.finfo(np.float64).smallest_subnormal
    # Beside a larger mean they would round to a constant.
    return bool(underflows(squares, n)) and abs(process.mean) < 1e-130


def fault_in_arguments(job: Job) -> str | None:
    """What 0.1 did wrong with these processes and methods, if anything."""
    for process in job.processes:
        if path_digest(process) is not None:
            return f"could not run {process!r}"
        if has_custom_path(process) and isinstance(process, BuiltIn | Model):
            return f"ignored the path of {process!r}, and ran its parent class"
        if is_built_in(process) and _has_tiny_values(process, max(job.lengths)):
            return _NO_WIDTH.format(repr(process))
    for method, plan in zip(job.methods, job.plans(job.lengths[0]), strict=True):
        if has_custom_compute(method) and isinstance(method, tuple(CLASSES.values())):
            return f"ignored the compute of {method!r}, and ran its parent class"
        if isinstance(method, Combination | Lugsail) and not plan.centred_on_mean:
            return f"centred {method!r} on the plain mean, and not on the weighted one"
    return None


def fault_in_results(
    job: Job, engine: Backend, n: int, each: Sequence[SeriesResults]
) -> str | None:
    """What 0.1 did wrong that shows only in the findings of single replications."""
    if any(underflows(engine.xp.to_host(found.sum_sq), n).any() for found in each):
        return _NO_WIDTH.format("this study")
    if job.has_models and engine.chunk_rows(n, True) >= job.block():  # one chunk at a time
        return None
    for i, method in enumerate(job.methods):
        if (
            len({dof for found in each if isinstance(dof := found.by_method[i].dof, int | float)})
            > 1
        ):
            return f"gave every chunk of replications the dof that {method!r} gave the last"
    return None


def _own_labels(labels: Iterable[str], parse: Callable[[str], Spec]) -> Iterator[str]:
    for label in labels:
        try:
            parse(label.partition(" #")[0])
        except (ValueError, TypeError):
            yield label


def note_unchecked(stored: Iterable[Design], fresh: Design) -> None:
    """Says what cannot be compared, if any of the stored designs is of format 1."""
    if all(design.identity for design in stored):
        return
    processes = list(_own_labels(fresh.spelled.processes, parse_process))
    if fresh.identity:  # which knows better, as a model may be named like a built-in process
        pairs = zip(fresh.processes, fresh.identity.batches, strict=True)
        processes = [label for label, batch in pairs if batch is not None]
    methods = list(_own_labels(fresh.spelled.methods, parse_method))
    for what, labels in (("true mean", processes), ("dof", methods)):
        if labels:
            warn(
                f"gpuvar 0.1 stored no {what}, so that of {', '.join(labels)} cannot be checked: "
                "if it has changed since the study began, start afresh"
            )
