"""A study's identity and progress as plain data, so that a stored one opens without any code."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .tally import FIELDS, Tally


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
    # The point estimate and V of replication 0, which change when a user's code does.
    probe: np.ndarray | None = None

    @property
    def node_shape(self) -> tuple[int, ...]:
        return (*self.targets.shape, len(self.levels), len(FIELDS))

    def difference(self, other: Design) -> str | None:
        """What sets the other study apart from this one."""
        names = {"processes": "process", "methods": "methods", "lengths": "n", "levels": "level"}
        for attribute, name in (names | {"seed": "seed"}).items():
            values = getattr(self, attribute), getattr(other, attribute)
            if values[0] != values[1]:
                ours, theirs = (", ".join(map(str, np.atleast_1d(value))) for value in values)
                return f"it has {name} {ours}, not {theirs}"
        if self.probe is None or other.probe is None:
            return None
        scale = np.abs(self.probe) + 1e-3 * np.sqrt(np.abs(self.probe[..., 1:])) * [1, 0]
        same = (np.abs(self.probe - other.probe) <= 1e-6 * scale) | (self.probe == other.probe)
        same |= np.isnan(self.probe) & np.isnan(other.probe)
        if same.all():
            return None
        process, _, method, _ = np.argwhere(~same)[0]
        return (
            f"its first replication of process {self.processes[process]} by method "
            f"{self.methods[method]} gave other numbers, so the code of one has changed, or draws "
            "random numbers from elsewhere than the generator it is given"
        )


@dataclass(frozen=True, eq=False)
class State:
    design: Design
    replications: int
    shard: tuple[int, int]  # the number from 1, and the count; (1, 1) is the whole study
    tally: Tally
    backends: tuple[str, ...]
    version: str
    seconds: float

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
