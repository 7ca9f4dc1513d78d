"""Making a job's design, which records enough for a stored study to recognise itself."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .. import _backends
from .._legacy import format_1
from .._methods.base import at_rule_revision, rule_revision
from .._processes.base import group_size, path_digest, stationary_autocovariance
from .._statistics.quadratic_forms import variance_of_weighted_sum
from .._utils.flags import Notice, WarningRecord
from .._utils.params import has_user_code
from .differences import without_revisions
from .job import FINGERPRINT_PATHS, Job, stack_fingerprints
from .settings import method_settings
from .state import Design, Identity, Labels, number_repeats


def _true_variance(job: Job) -> np.ndarray:
    variance = np.full((len(job.processes), len(job.lengths), len(job.methods)), np.nan)
    for p, k in np.ndindex(variance.shape[:2]):
        n = job.lengths[k]
        plans = job.plans(n)
        gamma = stationary_autocovariance(job.processes[p], n)
        if gamma is None:
            continue
        variance_of_mean = variance_of_weighted_sum(gamma)
        for m, plan in enumerate(plans):
            if plan.centred_on_mean:
                variance[p, k, m] = n * variance_of_mean
            elif plan.point_weights is not None:
                variance[p, k, m] = n * variance_of_weighted_sum(gamma, plan.point_weights)
    return variance


def make_design(job: Job, seed: int, labels: Labels, truths: Sequence[float] | None) -> Design:
    """Returns all that is known without running a replication. Empty labels default to reprs."""
    processes, methods = job.processes, job.methods
    reprs = Labels(number_repeats(map(repr, processes)), number_repeats(map(repr, methods)))
    plans = job.plans(job.lengths[0])
    identity = Identity(
        truths=tuple(truths or (float(process.mean) for process in processes)),
        group_sizes=tuple(group_size(p) if has_user_code(p) else None for p in processes),
        revisions=tuple(map(rule_revision, methods)),
        in_format_1=format_1.Format1Labels(
            number_repeats(map(format_1.label, processes)),
            number_repeats(map(format_1.label, methods)),
            format_1.fault_in_arguments(processes, methods, plans, max(job.lengths), bool(truths)),
        ),
        reprs=reprs,
        digests=tuple(map(path_digest, processes)),
    )
    true_variance = _true_variance(job)
    if truths:  # The variance of an estimate of anything but the mean is not known.
        true_variance[...] = np.nan
    return Design(
        processes=labels.processes or reprs.processes,
        lengths=tuple(job.lengths),
        methods=labels.methods or reprs.methods,
        levels=tuple(job.levels),
        seed=seed,
        block_size=job.block_size(),
        true_variance=true_variance,
        fingerprint=None,
        identity=identity,
        settings=tuple(map(method_settings, methods, reprs.methods)),
    )


def add_fingerprint(job: Job, design: Design) -> Design:
    """Returns the design with what the user's code gives on the first few replications."""
    assert design.identity is not None
    backend = _backends.for_data("auto", on_device=False)
    name = job.backend_name
    if name in _backends.GPU_NAMES and _backends.why_unavailable(name) is None:
        backend = job.backend()
    count = min(FINGERPRINT_PATHS, job.replications)
    fault = design.in_format_1.fault
    cells = []
    for process in job.processes:
        for n in job.lengths:
            paths = backend.simulate(process, design.seed, 0, count, n)
            cell, by_path = job.fingerprint(backend, paths)
            cells.append(cell)
            was_one_chunk = job.has_models and backend.chunk_rows(n, True) >= design.block_size
            fault = fault or format_1.fault_in_results(job.methods, by_path, n, was_one_chunk)
    identity = design.identity._replace(in_format_1=design.in_format_1._replace(fault=fault))
    return replace(design, fingerprint=stack_fingerprints(cells, design), identity=identity)


def use_stored_revisions(
    job: Job, design: Design, stored: Design
) -> tuple[Job, Design, list[WarningRecord]]:
    """Sets each method to the revision with which the stored study began, under the same label.

    A method that has no such revision is left as it is, for the comparison of designs to refuse.
    """
    assert design.identity is not None
    labels = (design.reprs if stored.identity else design.in_format_1).methods
    is_same_methods = without_revisions(labels) == without_revisions(stored.reprs.methods)
    if not is_same_methods or design.revisions == stored.revisions:
        return job, design, []
    pairs = zip(job.methods, stored.revisions, strict=True)
    methods = [at_rule_revision(method, revision) or method for method, revision in pairs]
    job = replace(job, methods=methods)
    identity = design.identity._replace(revisions=tuple(map(rule_revision, methods)))
    true_variance = np.where(np.isnan(design.true_variance), np.nan, _true_variance(job))
    warnings = [
        WarningRecord(Notice.EARLIER_REVISION, facts={"revision": used, "method": label})
        for label, used, newest in zip(labels, identity.revisions, design.revisions, strict=True)
        if used != newest
    ]
    return job, replace(design, true_variance=true_variance, identity=identity), warnings
