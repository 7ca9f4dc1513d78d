"""A plan: the row statistics that a method asks for at one length, and how it finishes them."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from .._statistics.base import Rows, Statistic
from .._statistics.dof import iid_dof
from .._statistics.quadratic_forms import QuadraticForm
from .._utils.array_namespace import Namespace, argument_groups
from .._utils.type_aliases import Array


class Doubt(NamedTuple):
    """A warning about some rows. Its text goes on from "3 of 8 rows"."""

    text: str
    is_about_length: bool = False  # so that pooling chains may answer it


class Ends(NamedTuple):
    """An interval that a user's method gave as it is, and its level if that was given too."""

    low: Array
    high: Array
    level: float | None


@dataclass(frozen=True)
class MethodResult:
    """A method's results, with one value in each array for each row."""

    variance: Array
    dof: Array | float
    mean: Array | None = None  # the point estimate, if it is not the row's mean
    skew: Array | None = None  # of the point estimate, for the interval to allow for
    details: Mapping[str, Array] = field(default_factory=dict)
    doubts: Mapping[Doubt, Array] = field(default_factory=dict)  # each with a mask of its rows
    is_willinks: bool = False  # whether `skew` is the coefficient of his adjustment instead
    ends: tuple[Ends, ...] = ()  # at each level that it has them for

    @property
    def has_one_dof(self) -> bool:
        return isinstance(self.dof, int | float)

    @property
    def kind(self) -> tuple[object, ...]:
        """What all the chunks of a call must share, for their arrays to be joined."""
        levels = [each.level for each in self.ends]
        return self.skew is None, self.is_willinks, tuple(self.doubts), levels

    def ends_at(self, level: float, method: object) -> Ends:
        for each in self.ends:
            if each.level is None or abs(each.level - level) < 1e-12:
                return each
        raise ValueError(f"{method!r} gives an Interval at level {each.level:g}, not {level:g}")

    def arrays(self) -> Iterator[Array]:
        """In the order that `map` visits them."""
        fixed = self.variance, None if self.has_one_dof else self.dof, self.mean, self.skew
        yield from (array for array in fixed if array is not None)
        yield from self.details.values()
        yield from self.doubts.values()
        yield from (end for each in self.ends for end in (each.low, each.high))

    def map(self, function: Callable[[Array], Array]) -> MethodResult:
        return MethodResult(
            function(self.variance),
            self.dof if self.has_one_dof else function(self.dof),
            None if self.mean is None else function(self.mean),
            None if self.skew is None else function(self.skew),
            {name: function(array) for name, array in self.details.items()},
            {doubt: function(mask) for doubt, mask in self.doubts.items()},
            self.is_willinks,
            tuple(Ends(function(low), function(high), level) for low, high, level in self.ends),
        )


class Plan(ABC):
    statistics: tuple[Statistic, ...]
    centred_on_mean = True

    @abstractmethod
    def finish(self, rows: Rows) -> MethodResult:
        """The method's results, from the statistics of a chunk of rows."""

    @property
    def point_weights(self) -> np.ndarray | None:
        """The weights on the row of a point estimate that is not the mean, if they are fixed."""
        return None

    def for_levels(self, levels: Sequence[float]) -> Plan:
        """The same, knowing at which levels its intervals will be asked for."""
        return self

    def blank(self, zeros: Rows) -> MethodResult:
        """An outcome that shows only which arrays there are, and their types."""
        return self.finish(zeros)


class FormulaPlan(Plan):
    """Finishes by a function."""

    def __init__(
        self,
        statistics: Sequence[Statistic],
        function: Callable[[Rows], MethodResult],
        *,
        centred_on_mean: bool = True,
    ) -> None:
        self.statistics, self._function = tuple(statistics), function
        self.centred_on_mean = centred_on_mean

    def finish(self, rows: Rows) -> MethodResult:
        return self._function(rows)


def _weighted_sum(xp: Namespace, terms: Sequence[tuple[float, Array]]) -> Array:
    parts = [weight * value for weight, value in terms]
    return sum(parts[1:], parts[0])


class LinearPlan(Plan):
    """V is a weighted sum of statistics. If they are quadratic, the theory reads Q off `terms`.

    With no `dof`, it is 2 E[V]^2 / Var(V) on independent normal data.
    """

    def __init__(
        self, n: int, terms: Sequence[tuple[float, Statistic]], dof: float | None = None
    ) -> None:
        self.statistics = tuple(statistic for _, statistic in terms)
        self.n, self.terms, self._dof = n, list(terms), dof

    @property
    def dof(self) -> float:
        if self._dof is None:
            form = self.form()
            assert form is not None
            self._dof = iid_dof(form)
        return self._dof

    def form(self) -> QuadraticForm | None:
        pieces = []
        for weight, statistic in self.terms:
            own = statistic.matrix_terms(self.n)
            if own is None:
                return None
            pieces += [(weight * c, piece) for c, piece in own]
        return QuadraticForm(self.n, pieces)

    @property
    def point_pattern(self) -> tuple[int, np.ndarray] | None:
        """How many values `point_weights` cover, and the part of them that repeats."""
        return None

    def with_terms(self, terms: Sequence[tuple[float, Statistic]]) -> LinearPlan:
        """Another V about the same point estimate."""
        return LinearPlan(self.n, terms)

    def blank(self, zeros: Rows) -> MethodResult:
        return MethodResult(zeros.sum_sq, self.dof, None if self.centred_on_mean else zeros.sum_sq)

    def finish(self, rows: Rows) -> MethodResult:
        terms = [(weight, rows[statistic]) for weight, statistic in self.terms]
        parts = [
            rows.xp.fused(_weighted_sum, terms[group]) for group in argument_groups(len(terms))
        ]
        return MethodResult(sum(parts[1:], parts[0]), self.dof)
