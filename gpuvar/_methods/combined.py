"""Methods made of other methods."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._utils.validation import as_list, check_fraction, check_int, check_real, short_repr
from .base import Method, TooShort, as_method, has_custom_compute
from .batch_means import BatchMeans
from .plan import LinearPlan
from .standardized import Area, Maximum


def _same_point(first: LinearPlan, second: LinearPlan) -> bool:
    a, b = first.point_pattern, second.point_pattern
    if a is None or b is None:
        return a is b
    length = len(a[1]) + len(b[1])  # two patterns that agree this far agree for ever
    repeated = np.resize(a[1], length), np.resize(b[1], length)
    return a[0] == b[0] and np.allclose(*repeated, rtol=1e-12, atol=0)


def _weighted_sum(owner: Method, parts: Sequence[tuple[float, Method]], n: int) -> LinearPlan:
    name = type(owner).__name__
    plans: list[LinearPlan] = []
    for _, method in parts:
        plan = method._plan(n)
        if not isinstance(plan, LinearPlan) or plan.form() is None:
            raise ValueError(
                f"{name} takes its degrees of freedom from its parts' quadratic forms, and "
                f"{method!r} is not one: use batch means, areas or lag windows"
            )
        if plans and not _same_point(plans[0], plan):
            raise ValueError(
                f"{name} needs parts with the same point estimate, unlike {parts[0][1]!r} and "
                f"{method!r}: each V is the variance of its own"
            )
        plans.append(plan)
    pairs = zip(parts, plans, strict=True)
    terms = [(weight * c, statistic) for (weight, _), plan in pairs for c, statistic in plan.terms]
    return plans[0].with_terms(terms)


@dataclass(frozen=True, repr=False)
class _Wrapper(Method):
    """Takes its batch size or bandwidth from the method within."""

    method: Method
    _unnamed = 1

    def _has_rule(self) -> bool:
        return self.method._has_rule()

    def _arguments_at(self, n: int) -> dict[str, Any]:
        return {"method": self.method._at_length(n)} if self._has_rule() else {}

    def _has_fixed_span(self) -> bool:
        return self.method._has_fixed_span()

    def _span(self, n: int) -> int | None:
        return self.method._span(n)

    def _with_span(self, span: int) -> Method:
        return dataclasses.replace(self, method=self.method._with_span(span) or self.method)

    def _with_parameter(self, value: int) -> Method:
        return dataclasses.replace(self, method=self.method._with_parameter(value))


@dataclass(frozen=True, repr=False)
class Pooled(_Wrapper):
    """An `Area` or `Maximum` averaged with batch means on the same batches (Schruben 1983).

    The two are weighted by their degrees of freedom, which add.

    Parameters
    ----------
    method : Area or Maximum
        It sets the batches.

    Examples
    --------
    >>> import gpuvar as gv
    >>> (x,) = gv.simulate(gv.AR(0.5), replications=1, n=4000, seed=1)
    >>> e = gv.estimate(x, gv.Pooled(gv.Area(batches=10)))
    >>> print(e.long_run_variance.round(1), e.dof.round(1))
    2.7 19.0
    """

    method: Area | Maximum

    def __post_init__(self) -> None:
        if not isinstance(self.method, Area | Maximum):
            raise TypeError(f"method must be an Area or a Maximum, not {short_repr(self.method)}")
        if has_custom_compute(self.method):
            raise TypeError(f"method must be built in, but {self.method!r} has its own compute")

    def _plan(self, n: int) -> LinearPlan:
        own, k = self.method._plan(n), self.method._cut(n)[0]
        if k == 1:
            return own
        means = BatchMeans(batches=self.method.batches, batch_size=self.method.batch_size)._plan(n)
        dof = own.dof + means.dof
        terms = [(c * plan.dof / dof, s) for plan in (own, means) for c, s in plan.terms]
        return LinearPlan(n, terms, dof)


@dataclass(frozen=True, repr=False)
class Combination(Method):
    """A weighted sum of the estimates of several methods.

    Its degrees of freedom are 2 E[V]^2 / Var(V) on independent normal data.

    Parameters
    ----------
    methods : list of Method
        Quadratic forms in the data, all with the same point estimate.
    weights : list of float
        One for each. They may be negative, and need not sum to 1.

    Examples
    --------
    >>> import gpuvar as gv
    >>> (x,) = gv.simulate(gv.AR(0.5), replications=1, n=4000, seed=1)
    >>> e = gv.estimate(x, gv.Combination([gv.BatchMeans(20), gv.Area(20)], [0.5, 0.5]))
    >>> print(e.long_run_variance.round(1), e.dof.round(1))
    3.3 39.0
    """

    methods: Sequence[Method]
    weights: Sequence[float]
    _unnamed = 2

    def __post_init__(self) -> None:
        self._set(
            methods=tuple(as_method(m) for m in as_list("methods", self.methods)),
            weights=tuple(check_real("weights", w) for w in as_list("weights", self.weights)),
        )
        if len(self.methods) != len(self.weights) or not any(self.weights):
            raise ValueError(
                f"weights must hold one number for each of the {len(self.methods)} methods, "
                f"not all zero; got {self.weights}"
            )

    def _has_rule(self) -> bool:
        return any(method._has_rule() for method in self.methods)

    def _arguments_at(self, n: int) -> dict[str, Any]:
        return (
            {"methods": [each._at_length(n) for each in self.methods]} if self._has_rule() else {}
        )

    def _has_fixed_span(self) -> bool:
        return all(method._has_fixed_span() for method in self.methods)

    def _span(self, n: int) -> int | None:
        spans = [method._span(n) for method in self.methods]
        return None if None in spans else max(span or 0 for span in spans)

    def _plan(self, n: int) -> LinearPlan:
        return _weighted_sum(self, list(zip(self.weights, self.methods, strict=True)), n)


@dataclass(frozen=True, repr=False)
class Lugsail(_Wrapper):
    """A method set against itself on shorter batches, to offset its bias (Vats and Flegal).

    It is ``(V(b) - c V(b // r)) / (1 - c)``, where b is the batch size or bandwidth.

    Parameters
    ----------
    method : Method
        A quadratic form with a batch size or bandwidth.
    r : int, optional
        With the default `c`, 2 cancels the first-order bias of batch means, and 3 errs on the high
        side.
    c : float, optional
        At least 0 and below 1.

    Examples
    --------
    >>> import gpuvar as gv
    >>> (x,) = gv.simulate(gv.AR(0.5), replications=1, n=4000, seed=1)
    >>> e = gv.estimate(x, gv.Lugsail(gv.BatchMeans(batch_size=60)))
    >>> print(e.long_run_variance.round(1), e.dof.round(1))
    2.5 21.5
    """

    r: int = 3
    c: float = 0.5

    def __post_init__(self) -> None:
        self._set(
            method=as_method(self.method), r=check_int("r", self.r), c=check_fraction("c", self.c)
        )
        if type(self.method)._with_span is Method._with_span:
            raise TypeError(f"method must have a batch size or a bandwidth, unlike {self.method!r}")

    def _plan(self, n: int) -> LinearPlan:
        span = self.method._span(n) or 0
        try:
            shorter = self.method._with_span(span // self.r)
        except ValueError as error:
            raise TooShort(
                f"{self!r} needs more values in a batch: at n={n} it has {span}, and dividing by "
                f"r={self.r} leaves too few ({error})"
            ) from None
        assert shorter is not None
        weight = 1 / (1 - self.c)
        return _weighted_sum(self, [(weight, self.method), (1 - weight, shorter)], n)
