"""What a method is: for each length n, a plan that asks for row statistics and finishes them."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np

from .. import _checks as check
from .._spec import Spec, has_user_code, spell
from .._statistics.base import VALUES, Rows, Statistic
from .._statistics.forms import Form
from .._xp import Array

# Plans hold tables as long as a batch, so those of longer rows are not cached.
LONGEST_KEPT = 2**17


class TooShort(ValueError):
    """A method needs more values than a series has."""


class Outcome(NamedTuple):
    """A method's results for a chunk of rows."""

    variance: Array
    dof: Array | float
    mean: Array | None = None  # the point estimate, if it is not the row's mean
    skew: Array | None = None  # the coefficient `a` of the skewness adjustment
    details: Mapping[str, Array] = MappingProxyType({})
    doubts: Mapping[str, Array] = MappingProxyType({})  # what to warn of, and for which rows


class Plan:
    def __init__(
        self,
        statistics: Sequence[Statistic],
        finish: Callable[[Rows], Outcome],
        *,
        centred_on_mean: bool = True,
    ) -> None:
        self.statistics, self.finish = tuple(statistics), finish
        self.centred_on_mean = centred_on_mean

    @property
    def point_weights(self) -> np.ndarray | None:
        """The weights on the row of a point estimate that is not the mean, if they are fixed."""
        return None


class Linear(Plan):
    """V is a weighted sum of statistics. If they are quadratic, the theory reads Q off `terms`.

    With no `dof`, it is 2 E[V]^2 / Var(V) on independent normal data.
    """

    def __init__(
        self, n: int, terms: Sequence[tuple[float, Statistic]], dof: float | None = None
    ) -> None:
        super().__init__([statistic for _, statistic in terms], self._finish)
        self.n, self.terms, self._dof = n, list(terms), dof

    @property
    def dof(self) -> float:
        if self._dof is None:
            form = self.form()
            assert form is not None
            self._dof = form.iid_dof()
        return self._dof

    def form(self) -> Form | None:
        pieces = []
        for weight, statistic in self.terms:
            own = statistic.pieces(self.n)
            if own is None:
                return None
            pieces += [(weight * c, piece) for c, piece in own]
        return Form(self.n, pieces)

    def _finish(self, rows: Rows) -> Outcome:
        parts = [weight * rows[statistic] for weight, statistic in self.terms]
        return Outcome(sum(parts[1:], parts[0]), self.dof)


class Method(Spec):
    """A way to estimate the long-run variance. Subclass it for a method of your own.

    Give the subclass `compute(x)`. It gets a float64 (rows, n) chunk of finite values, as a NumPy
    or CuPy array, and returns `(variance, dof)`, or `(variance, dof, point_estimate)`, or the
    variance alone for normal quantiles. Each is one number per row; `dof` may be a single number.
    A plain function of `x` works too.
    """

    def _plan(self, n: int) -> Plan:
        self._require(n, 2)
        return Plan([VALUES], self._call_user)

    def _span(self, n: int) -> int | None:
        """The batch size or bandwidth used on n values, if the method has one."""
        return None

    def _with_span(self, span: int) -> Method | None:
        """The same method at another batch size or bandwidth, if it has one."""
        return None

    def _with_parameter(self, value: int) -> Method:
        """The same method at another value of the parameter that it was given by."""
        method = self._with_span(value)
        assert method is not None
        return method

    def _require(self, n: int, least: int) -> None:
        if n < least:
            raise TooShort(f"{self!r} needs at least {least} values in a series, but n is {n}")

    def _call_user(self, rows: Rows) -> Outcome:
        xp = rows.xp
        # A fresh array, so that the user's code can neither trip on a NaN nor change the input.
        x = xp.where((rows.spoiler == 0)[:, None], rows.values, 0.0)
        answer = self.compute(x)  # type: ignore[attr-defined]
        answer = answer if isinstance(answer, tuple) else (answer, np.inf)
        if len(answer) not in (2, 3):
            raise ValueError(
                f"{self!r} must return variance, (variance, dof) or (variance, dof, "
                f"point_estimate), not a tuple of {len(answer)}"
            )
        checked = []
        for name, value in zip(("variance", "dof", "point_estimate"), answer, strict=False):
            if name == "dof" and np.isscalar(value):
                checked.append(np.inf if value == np.inf else check.real(name, value, above=0))
                continue
            array = xp.asarray(value)
            if array.shape != (rows.count,) or array.dtype.kind not in "iuf":
                raise ValueError(
                    f"{self!r} must return one real {name} per row, of shape ({rows.count},), "
                    f"not {array.dtype} of shape {array.shape}"
                )
            checked.append(array.astype(np.float64))
        return Outcome(*checked)  # type: ignore[arg-type]


@dataclass(frozen=True, repr=False)
class _Function(Method):
    compute: Callable[[Array], Any]

    def __repr__(self) -> str:
        return spell(self.compute)


def as_method(value: Any, name: str = "method") -> Method:
    if isinstance(value, type):
        raise TypeError(f"{name} must be an instance, such as {value.__name__}(...), not a class")
    if isinstance(value, Method):
        if type(value)._plan is Method._plan and not hasattr(value, "compute"):
            raise TypeError(f"{name} {value!r} needs a method compute(x)")
        return value
    if callable(value):
        return _Function(value)
    raise TypeError(
        f"{name} must be a Method, such as BatchMeans(batches=16), or a function of an (r, n) "
        f"array, not {check.shown(value)}"
    )


def _checked_plan(method: Method, n: int) -> Plan:
    plan = method._plan(n)
    if isinstance(plan, Linear) and not plan.dof > 1e-9:
        raise TooShort(f"{method!r} has no degrees of freedom at n={n}: use more values")
    return plan


_cached_plan = functools.lru_cache(maxsize=64)(_checked_plan)


def plan_for(method: Method, n: int) -> Plan:
    keep = n <= LONGEST_KEPT and dataclasses.is_dataclass(method) and not has_user_code(method)
    return _cached_plan(method, n) if keep else _checked_plan(method, n)
