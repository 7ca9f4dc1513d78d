"""A study's identity and progress as plain data, so that a stored one opens without any code."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from .._utils.params import Setting
from .moments import FIELDS, MomentTree

# The figures of a probe. The two sides of the interval follow for each level.
_PROBED = ("point estimate", "V", "dof")


def distinct(labels: Iterable[str]) -> tuple[str, ...]:
    seen: Counter[str] = Counter()
    numbered = []
    for label in labels:
        seen[label] += 1
        numbered.append(label if seen[label] == 1 else f"{label} #{seen[label]}")
    return tuple(numbered)


def unpinned(labels: Iterable[str]) -> tuple[str, ...]:
    """The labels of methods with no word of their revisions, which are compared apart."""
    plain = (re.sub(r" #\d+$", "", label) for label in labels)
    return distinct(re.sub(r"^Auto\(revision=\d+\)$", "Auto()", label) for label in plain)


@dataclass(frozen=True)
class Labels:
    processes: tuple[str, ...]
    methods: tuple[str, ...]


@dataclass(frozen=True)
class InFormat1(Labels):
    """How format 1 would label a study, and the fault for which it would hold other numbers."""

    fault: str | None


@dataclass(frozen=True)
class Identity:
    """What decides a study's results beyond its labels. Format 1 did not store it."""

    means: tuple[float, ...]
    batches: tuple[int | None, ...]  # the paths that a user's process makes at once
    revisions: tuple[int, ...]
    in_format_1: InFormat1
    spelled: Labels  # as they print, which the user's own labels may hide
    digests: tuple[str | None, ...]  # of each traced process


@dataclass(frozen=True, eq=False)
class Design:
    processes: tuple[str, ...]
    lengths: tuple[int, ...]
    methods: tuple[str, ...]
    levels: tuple[float, ...]
    seed: int
    block: int
    # n times the true variance of the point estimate, or NaN: (processes, lengths, methods).
    targets: np.ndarray
    # The first replications' results, which change when a user's code does:
    # (processes, lengths, methods, replications, figures). Format 1 has 1 and 2 of the last.
    probe: np.ndarray | None = None
    identity: Identity | None = None
    settings: tuple[tuple[Setting, ...], ...] | None = None  # each method's parameters

    @property
    def node_shape(self) -> tuple[int, ...]:
        return (*self.targets.shape, len(self.levels), len(FIELDS))

    @property
    def revisions(self) -> tuple[int, ...]:
        return self.identity.revisions if self.identity else (1,) * len(self.methods)

    @property
    def in_format_1(self) -> InFormat1:
        own = InFormat1(self.processes, self.methods, None)
        return self.identity.in_format_1 if self.identity else own

    @property
    def spelled(self) -> Labels:
        return self.identity.spelled if self.identity else Labels(self.processes, self.methods)

    def difference(self, other: Design) -> str | None:
        """The first thing that sets this study apart from the other."""
        for kind in (_in_arguments, _in_identity, _in_probe, _in_targets):
            for difference in kind(self, other):
                return difference
        return None


def _in_arguments(one: Design, other: Design) -> Iterator[str]:
    alike = (one.identity is None) == (other.identity is None)
    labels = [design.spelled if alike else design.in_format_1 for design in (one, other)]
    for name, ours, theirs in (
        ("process", labels[0].processes, labels[1].processes),
        ("methods", unpinned(labels[0].methods), unpinned(labels[1].methods)),
        ("n", one.lengths, other.lengths),
        ("level", one.levels, other.levels),
        ("seed", (one.seed,), (other.seed,)),
        ("process labels", one.processes, (other if alike else one).processes),
        ("method labels", unpinned(one.methods), unpinned((other if alike else one).methods)),
    ):
        if ours != theirs:
            yield f"it has {name} {', '.join(map(str, ours))}, not {', '.join(map(str, theirs))}"


def _in_identity(one: Design, other: Design) -> Iterator[str]:
    for method, ours, theirs in zip(
        unpinned(one.spelled.methods), one.revisions, other.revisions, strict=True
    ):
        if ours != theirs:
            is_auto = method.startswith("Auto(")
            advice = f" (Auto(revision={min(ours, theirs)}) runs the earlier)" if is_auto else ""
            yield f"it has revision {ours} of {method}, not {theirs}{advice}"
    if one.identity and other.identity:
        for i, process in enumerate(one.processes):
            means = one.identity.means[i], other.identity.means[i]
            batches = one.identity.batches[i], other.identity.batches[i]
            # A built-in process's may differ by rounding, from one machine to another.
            if abs(means[0] - means[1]) > 1e-13 * abs(means[0]):
                yield f"its process {process} has the true mean {means[0]!r}, not {means[1]!r}"
            if batches[0] != batches[1]:
                kinds = [
                    "is built in or traced" if b is None else f"has batch={b}" for b in batches
                ]
                yield f"its process {process} {kinds[0]}, and the other's {kinds[1]}"
            if one.identity.digests[i] != other.identity.digests[i]:
                yield f"its process {process} has another step, start or burn_in"
    elif fault := one.in_format_1.fault or other.in_format_1.fault:
        yield f"gpuvar 0.1 {fault}, so the replications that it ran cannot be mixed with new ones"


def _in_probe(one: Design, other: Design) -> Iterator[str]:
    if one.probe is None or other.probe is None:
        return
    replications, figures = np.minimum(one.probe.shape[3:], other.probe.shape[3:])
    ours, theirs = (probe[..., :replications, :figures] for probe in (one.probe, other.probe))
    scale = np.abs(ours)
    # A point estimate is judged by its error, which a large mean would hide.
    scale[..., 0] = 1e-6 * scale[..., 0] + np.sqrt(np.nan_to_num(scale[..., 1], posinf=0))
    with np.errstate(invalid="ignore"):
        same = (np.abs(ours - theirs) < 1e-6 * scale) | (ours == theirs)
    same |= np.isnan(ours) & np.isnan(theirs)
    for place in np.argwhere(~same):
        process, _, method, replication, figure = place
        yield (
            f"its replication {replication} of process {one.processes[process]} by method "
            f"{one.methods[method]} has the {_PROBED[figure] if figure < 3 else 'interval reach'} "
            f"{ours[*place]:.13g}, not {theirs[*place]:.13g}, so the code of one has changed, or "
            "draws random numbers from elsewhere than the generator it is given"
        )


def _in_targets(one: Design, other: Design) -> Iterator[str]:
    same = np.isclose(one.targets, other.targets, rtol=1e-6, atol=0, equal_nan=True)
    for process, length, method in np.argwhere(~same):
        ours, theirs = (design.targets[process, length, method] for design in (one, other))
        yield (
            f"the autocovariances of its process {one.processes[process]} make the true V "
            f"{ours:.7g} at n={one.lengths[length]}, not {theirs:.7g}"
        )


@dataclass(frozen=True, eq=False)
class State:
    design: Design
    replications: int
    shard: tuple[int, int]  # the number from 1, and the count; (1, 1) is the whole study
    tally: MomentTree
    backends: tuple[str, ...]
    version: str
    seconds: float
    # With keep=True, the point estimate, V and each level's low and high ends, as (processes,
    # lengths, methods, figures, replications of the span). It is filled as the tally grows.
    kept: np.ndarray | None = None

    @property
    def span(self) -> tuple[int, int]:
        """This shard's replications: an even share of the blocks."""
        (number, count), block = self.shard, self.design.block
        blocks = -(-self.replications // block)
        start, stop = ((i * blocks // count) * block for i in (number - 1, number))
        return start, min(stop, self.replications)

    @property
    def wanted(self) -> int:
        return self.span[1] - self.span[0]
