"""Going on with studies of gpuvar 0.1, which stored format 1."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable
from typing import Any

import numpy as np

from .._backends.base import Backend
from .._findings import Findings, underflows
from .._methods import CLASSES, Combination, Lugsail
from .._methods.base import has_own_formula
from .._processes.base import BuiltIn, Model, has_own_path, is_built_in
from .._spec import Spec
from .._spelling import parse_process
from .._warnings import warn
from .._xp import Array
from .design import Design
from .job import Job

_NO_WIDTH = "gave intervals of no width to values that vary as little as those of {}"


def label(spec: Spec) -> str:
    """As 0.1 spelled it: NumPy's numbers kept their types, and most were left out."""
    if type(spec).__repr__ is not Spec.__repr__:
        return repr(spec)
    spellings: dict[str, str | None] = {}
    for name, value in spec._fields().items():
        items = value if isinstance(value, tuple) else (value,)
        if spec._is_shown(name) and any(isinstance(i, np.generic | np.ndarray) for i in items):
            was_shown = dataclasses.is_dataclass(spec) or isinstance(value, float | str | tuple)
            spellings[name] = repr(value) if was_shown else None
    return spec._label(spellings)


def _has_tiny_values(process: Any, n: int) -> bool:
    squares = n * process._autocovariance(1)[0] + np.finfo(np.float64).smallest_subnormal
    # Beside a larger mean they would round to a constant.
    return bool(underflows(squares, n)) and abs(process.mean) < 1e-130


def fault_in_arguments(job: Job) -> str | None:
    """What 0.1 did wrong with these processes and methods, if anything."""
    for process in job.processes:
        if has_own_path(process) and isinstance(process, BuiltIn | Model):
            return f"ignored the path of {process!r}, and ran its parent class"
        if is_built_in(process) and _has_tiny_values(process, max(job.lengths)):
            return _NO_WIDTH.format(repr(process))
    for method, plan in zip(job.methods, job.plans(job.lengths[0]), strict=True):
        if has_own_formula(method) and isinstance(method, tuple(CLASSES.values())):
            return f"ignored the compute of {method!r}, and ran its parent class"
        if isinstance(method, Combination | Lugsail) and not plan.centred_on_mean:
            return f"centred {method!r} on the plain mean, and not on the weighted one"
    return None


def fault_in_results(job: Job, engine: Backend, paths: Array, found: Findings) -> str | None:
    """What 0.1 did wrong that shows only in the findings of a few paths."""
    n = paths.shape[1]
    if underflows(found.squares, n).any():
        return _NO_WIDTH.format("this study")
    is_one_chunk = job.has_models and engine.chunk_rows(n, True) >= job.block()
    if is_one_chunk or not any(map(has_own_formula, job.methods)):
        return None
    for row in range(len(paths)):
        alone = job.findings_of(engine, paths[row : row + 1])
        for method, own, other in zip(job.methods, found.outcomes, alone.outcomes, strict=True):
            if own.has_one_dof and not (other.has_one_dof and own.dof == other.dof):
                return f"gave every chunk of replications the dof that {method!r} gave the last"
    return None


def _is_own(label: str) -> bool:
    try:
        parse_process(label.partition(" #")[0])
    except ValueError:
        return True
    return False


def note_unchecked(stored: Iterable[Design], fresh: Design | None = None) -> None:
    """Says what cannot be compared, where any of the designs is of format 1."""
    for design in stored:
        if design.identity is not None:
            continue
        is_own = list(map(_is_own, design.processes))
        if fresh is not None and fresh.identity is not None:
            is_own = [batch is not None for batch in fresh.identity.batches]
        own = [label for label, flag in zip(design.processes, is_own, strict=True) if flag]
        if own:
            warn(
                f"gpuvar 0.1 stored no true mean, so that of {', '.join(own)} cannot be checked: "
                "if it has changed since the study began, start afresh"
            )
        elif design.probe is None and fresh is not None and fresh.probe is not None:
            warn("gpuvar 0.1 stored nothing of your own method's results, so it cannot be checked")
        return
