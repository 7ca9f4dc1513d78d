"""Making a study's design from its job, and going on under a stored one's rules."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence

import numpy as np

from .. import _backends
from .._legacy import format_1
from .._methods.base import rule_revision
from .._processes.base import Process, group_size, path_digest, stationary_autocovariance
from .._statistics.quadratic_forms import variance_of_weighted_sum
from .._utils.params import has_user_code
from .._utils.warnings import warn
from .design import Design, Identity, InFormat1, Labels, distinct, unpinned
from .job import PROBED_REPLICATIONS, Job, stacked_probes
from .settings import settings_of


def _targets(job: Job, process: Process, n: int) -> list[float]:
    plans, gamma = job.plans(n), stationary_autocovariance(process, n)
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


def design_of(
    job: Job,
    seed: int,
    labels: Labels,
    truths: Sequence[float] | None = None,
) -> Design:
    """All that can be known without running a replication. Empty labels are left to us."""
    processes, methods = distinct(map(repr, job.processes)), distinct(map(repr, job.methods))
    identity = Identity(
        means=tuple(truths or (float(process.mean) for process in job.processes)),
        batches=tuple(group_size(p) if has_user_code(p) else None for p in job.processes),
        revisions=tuple(rule_revision(method) for method in job.methods),
        in_format_1=InFormat1(
            distinct(map(format_1.label, job.processes)),
            distinct(map(format_1.label, job.methods)),
            "took no truth but the mean" if truths else format_1.fault_in_arguments(job),
        ),
        spelled=Labels(processes, methods),
        digests=tuple(path_digest(process) for process in job.processes),
    )
    targets = np.array([[_targets(job, p, n) for n in job.lengths] for p in job.processes])
    if truths:  # the variance of some other estimate than the mean is not known
        targets[...] = np.nan
    cells = (
        labels.processes or processes,
        tuple(job.lengths),
        labels.methods or methods,
        tuple(job.levels),
    )
    settings = tuple(map(settings_of, job.methods, methods))
    return Design(*cells, seed, job.block(), targets, None, identity, settings)


def probed(job: Job, design: Design) -> Design:
    """With what the first replications show of the user's code."""
    assert design.identity is not None
    if not job.has_user_code:
        return design
    engine = _backends.for_data("auto", on_device=False)
    if job.backend in _backends.GPU_NAMES and _backends.why_unavailable(job.backend) is None:
        engine = job.engine()
    count, probes = min(PROBED_REPLICATIONS, job.replications), []
    former = design.identity.in_format_1
    for process in job.processes:
        for n in job.lengths:
            paths = engine.simulate(process, design.seed, 0, count, n)
            each = job.each_alone(engine, paths)
            probes.append(job.probe_of(engine, each, n))
            fault = former.fault or format_1.fault_in_results(job, engine, n, each)
            former = dataclasses.replace(former, fault=fault)
    identity = dataclasses.replace(design.identity, in_format_1=former)
    return dataclasses.replace(design, probe=stacked_probes(probes, design), identity=identity)


def under_stored_rules(job: Job, design: Design, stored: Design) -> tuple[Job, Design]:
    """The job and its design with each method at the stored revision, and the labels unchanged.

    A method that cannot be is left as it is, for the comparison of the designs to refuse.
    """
    labels = (design.spelled if stored.identity else design.in_format_1).methods
    if unpinned(labels) != unpinned(stored.spelled.methods) or design.revisions == stored.revisions:
        return job, design
    pairs = zip(job.methods, stored.revisions, strict=True)
    methods = [method._at_rule_revision(revision) or method for method, revision in pairs]
    job = dataclasses.replace(job, methods=methods)
    earlier = design_of(job, design.seed, design.spelled)
    assert design.identity is not None
    for label, used, newest in zip(labels, earlier.revisions, design.revisions, strict=True):
        if used != newest:
            warn(f"the study goes on under revision {used} of {label}, with which it began")
    identity = dataclasses.replace(design.identity, revisions=earlier.revisions)
    targets = np.where(np.isnan(design.targets), np.nan, earlier.targets)
    return job, dataclasses.replace(design, targets=targets, identity=identity)
