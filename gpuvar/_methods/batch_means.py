"""The sample variance, batch means and overlapping batch means."""

from __future__ import annotations

from dataclasses import dataclass

from .. import _checks as check
from .._statistics.batches import BatchSpread, BatchSums
from .._statistics.lags import SumOfSquares
from .._statistics.windows import WindowSquares
from .base import Method
from .batching import Batched
from .plan import Linear
from .rules import whole_or_rule


@dataclass(frozen=True, repr=False)
class Classical(Method):
    """The sample variance, with n - 1 degrees of freedom. Right only for independent values."""

    def _span(self, n: int) -> int:
        return 1

    def _plan(self, n: int) -> Linear:
        self._require(n, 2)
        return Linear(n, [(1 / (n - 1), SumOfSquares())], n - 1)


@dataclass(frozen=True, repr=False)
class BatchMeans(Batched):
    """The batch size times the sample variance of the means of adjacent batches.

    Give `batches` or `batch_size`. As in every method, it may be a rule in n, such as "n**(1/2)",
    which is rounded down. The degrees of freedom are one less than the count of batches.
    """

    batches: int | str | None = None
    batch_size: int | str | None = None
    _least_batches = 2
    _least_size = 1

    def _plan(self, n: int) -> Linear:
        k, m = self._cut(n)
        return Linear(n, [(1 / (m * (k - 1)), BatchSpread(BatchSums(k, m)))], k - 1)


@dataclass(frozen=True, repr=False)
class OverlappingBatchMeans(Batched):
    """Batch means over every window of `batch_size` values (Meketon and Schmeiser 1984).

    `scaling` is "unbiased", "welch" or "mcmcse". `step` takes every step-th window only.
    `dof` overrides the degrees of freedom.
    """

    batch_size: int | str | None = None
    scaling: str = "unbiased"
    dof: float | None = None
    step: int | str = 1
    batches: int | str | None = None
    _takes_rules = ("batches", "batch_size", "step")
    _least_batches = 2
    _least_size = 1

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set(
            scaling=check.choice("scaling", self.scaling, ("unbiased", "welch", "mcmcse")),
            dof=None if self.dof is None else check.real("dof", self.dof, above=0),
            step=whole_or_rule("step", self.step),
        )
        if self.step != 1 and self.scaling != "unbiased":
            raise ValueError(f"step={self.step} needs scaling='unbiased', not {self.scaling!r}")

    def _plan(self, n: int) -> Linear:
        self._require(n, int(self.batch_size) + 1 if self.batch_size else int(self.batches or 0))
        m = self._span(n)
        windows = WindowSquares(m, min(int(self.step), n))
        count = windows.count(n)
        divisor = {"unbiased": count * (n - m) / n, "welch": count, "mcmcse": n}[self.scaling]
        dof = self.dof or (1.5 * (n / m - 1) if self.step == 1 else None)
        return Linear(n, [(1 / (m * divisor), windows)], dof)
