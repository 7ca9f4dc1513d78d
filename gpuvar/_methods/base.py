"""What a method is: something that makes a plan for each length n."""

from __future__ import annotations

import copy
import dataclasses
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

from .._statistics.base import AnyStatistic
from .._utils.cache import cached
from .._utils.params import Spec, has_user_code, label_of
from .._utils.type_aliases import Array
from .._utils.validation import short_repr
from .custom import CustomPlan
from .plan import LinearPlan, Plan
from .rules import rounded_down

# Plans hold tables as long as a batch, so those of longer rows are not cached.
MAX_CACHED_LENGTH = 2**17
# With a fixed batch size, a plan for this n is the limit, and costs no more than a batch.
ENDLESS = 2**60


class TooShort(ValueError):
    """A method needs more values than a series has."""


class Method(Spec):
    """A way to estimate the long-run variance. Subclass it for a method of your own.

    Give the subclass ``compute(x)``. It gets a float64 (rows, n) chunk of finite values, as a NumPy
    or CuPy array. It returns ``(variance, dof)``, or ``(variance, dof, point_estimate)``, or the
    variance alone for normal quantiles. Each is one number per row; ``dof`` may be a single number.
    It may instead return an `Interval` or an `Estimate`. A plain function of ``x`` works too.

    Examples
    --------
    >>> import gpuvar as gv
    >>> class Halves(gv.Method):
    ...     def compute(self, x):
    ...         half = x.shape[1] // 2
    ...         gap = x[:, :half].mean(axis=1) - x[:, -half:].mean(axis=1)
    ...         return half * gap**2 / 2, 1
    >>> print(gv.estimate([1.0, 3.0, 5.0, 7.0], Halves()).long_run_variance)
    16.0
    """

    compute: Callable[[Array], Any]
    _takes_rules: ClassVar[tuple[str, ...]] = ()  # the arguments that may be rules in n

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        if has_custom_compute(cls):  # which takes the place of a built-in parent's
            cls._plan = Method._plan  # type: ignore[method-assign]

    def _plan(self, n: int) -> Plan:
        self._require(n, 2)
        return CustomPlan(self.compute, repr(self))

    def _arguments_at(self, n: int) -> dict[str, Any]:
        """Those that depend on n."""
        given = {name: getattr(self, name) for name in self._takes_rules}
        return {
            name: rounded_down(rule, n) for name, rule in given.items() if isinstance(rule, str)
        }

    def _at_length(self, n: int) -> Method:
        """With its rules in n worked out, or itself if it has none. Only that can make a plan."""
        try:
            if not (arguments := self._arguments_at(n)):
                return self
            fixed: Any = copy.copy(self)
            fixed._set(**arguments)
            fixed.__post_init__()
        except ValueError as error:
            raise TooShort(f"{self!r} cannot take n={n}: {error}") from None
        return fixed

    def _has_rule(self) -> bool:
        return any(isinstance(getattr(self, name), str) for name in self._takes_rules)

    def _has_fixed_span(self) -> bool:
        """Says whether its batch size or bandwidth is the same at every n."""
        return False

    def _rule_revision(self) -> int:
        """The number of its rule, which a stored study keeps. Any change of results raises it."""
        return 1

    def _at_rule_revision(self, revision: int) -> Method | None:
        """The same method under that rule, if this version has it."""
        return self if revision == self._rule_revision() else None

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


MethodLike = Method | Callable[[Any], Any]


def rule_revision(method: Method) -> int:
    return method._rule_revision()


def fixed_span_statistics(method: Method) -> tuple[AnyStatistic, ...] | None:
    """Returns the statistics that a method needs of a run without end, if its span is fixed."""
    is_fixed = method._has_fixed_span() and not method._has_rule()
    return method._plan(ENDLESS).statistics if is_fixed else None


def has_custom_compute(method: Method | type[Method]) -> bool:
    return callable(getattr(method, "compute", None))


@dataclass(frozen=True, repr=False)
class _Function(Method):
    compute: Callable[[Array], Any]

    def __repr__(self) -> str:
        return label_of(self.compute)


def as_method(value: Any, name: str = "method") -> Method:
    if isinstance(value, type):
        raise TypeError(f"{name} must be an instance, such as {value.__name__}(...), not a class")
    if isinstance(value, Method):
        if type(value)._plan is Method._plan and not has_custom_compute(value):
            raise TypeError(f"{name} {value!r} needs a method compute(x)")
        if type(value)._plan is not Method._plan and has_custom_compute(value):
            raise TypeError(f"{name} {value!r} must define its compute in the body of its class")
        return value
    if callable(value):
        return _Function(value)
    raise TypeError(
        f"{name} must be a Method, such as BatchMeans(batches=16), or a function of an (r, n) "
        f"array, not {short_repr(value)}"
    )


def _checked_plan(method: Method, n: int) -> Plan:
    plan = method._at_length(n)._plan(n)
    if isinstance(plan, LinearPlan) and not plan.dof > 1e-9:
        raise TooShort(f"{method!r} has no degrees of freedom at n={n}: use more values")
    return plan


_cached_plan = cached(_checked_plan)


def is_plan_cached(method: Method, n: int) -> bool:
    return n <= MAX_CACHED_LENGTH and dataclasses.is_dataclass(method) and not has_user_code(method)


def plan_for(method: Method, n: int) -> Plan:
    return _cached_plan(method, n) if is_plan_cached(method, n) else _checked_plan(method, n)
