"""`Recursion`: the user's own process, at the speed of the kernels."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from typing import Any

from .._utils.params import label_of
from .._utils.type_aliases import Array
from .._utils.validation import check_int, check_real, is_listlike, short_repr
from .base import Process, ProcessKernel, has_custom_path
from .random import Streams
from .tracing import arrays, bytecode, cuda
from .tracing.steps import Steps, steps_of


@dataclass(frozen=True, repr=False, eq=False)
class Recursion(Process):
    """Your own process, written as one step. It runs on every backend, as a built-in one does.

    Parameters
    ----------
    step : callable
        ``step(state, rng)`` returns ``(next_state, value)``. A state is a number, or a tuple of up
        to 1,024 numbers.
    start : float, tuple or callable
        The first state, or a function of ``rng`` that draws it.
    mean : float
        The true mean.
    burn_in : int, optional
        The count of first values to drop.
    name, autocovariance, long_run_variance
        As in `Model`. It is `autocovariance` that gives a study its bias.

    Notes
    -----
    The step is traced when the Recursion is made, so later changes to what it reads have no effect.
    It may use arithmetic, comparisons, ``& | ~``, ``abs``, other functions, loops of a fixed
    length, and NumPy's where, minimum, maximum, clip, sqrt, exp, log, log1p, sin, cos, tanh, floor
    and sign, in up to 20,000 operations. ``rng`` has random, uniform, normal, standard_normal,
    exponential and lognormal.

    Examples
    --------
    >>> import gpuvar as gv
    >>> import numpy as np
    >>> def lindley(wait, rng):
    ...     return np.maximum(wait + rng.exponential(1) - rng.exponential(2), 0), wait
    >>> queue = gv.Recursion(lindley, start=0, mean=1, burn_in=100)
    >>> print(gv.simulate(queue, replications=100, n=1000, seed=1).mean().round(2))
    1.01
    """

    step: Callable[[Any, Any], tuple[Any, Any]]
    start: Any
    mean: float
    _: KW_ONLY
    burn_in: int = 0
    name: str | None = None
    autocovariance: Callable[[int], Any] | None = None
    long_run_variance: float | None = None

    _unnamed = 1
    _has_vectorised_paths = True

    def __post_init__(self) -> None:
        if not callable(self.step):
            raise TypeError(f"step must be a function of (state, rng), not {short_repr(self.step)}")
        burn_in = check_int("burn_in", self.burn_in, 0, 10**12)
        self._set(mean=check_real("mean", self.mean), burn_in=burn_in)
        steps = steps_of(self.step, self.start, burn_in)
        if not callable(self.start):
            first = tuple(steps.start.nodes[place].number for place in steps.start.results)
            self._set(_first=first if is_listlike(self.start) else first[0])
        self._set(_steps=steps)

    def __repr__(self) -> str:
        if self.name is not None:
            return str(self.name)
        first = vars(self).get("_first", self.start)
        is_long = isinstance(first, tuple) and len(first) > 8
        return self._spec_label(
            {"start": f"<{len(first)} numbers>" if is_long else label_of(first)}
        )

    def _spec_shows(self, name: str) -> bool:
        return name == "mean" or (name == "burn_in" and self.burn_in > 0)

    def _calls_user_code(self) -> bool:
        return has_custom_path(self)

    @property
    def _traced(self) -> Steps:
        return vars(self)["_steps"]

    def _work(self, n: int) -> float:
        return (4 + len(self._traced.step.nodes) / 2) * (n + self.burn_in)

    def _digest(self) -> str:
        return self._traced.digest()

    def _kernel(self) -> ProcessKernel:
        return ProcessKernel("Traced", bytecode.assembled(self._traced), cuda.struct(self._traced))

    def _paths(self, streams: Streams, n: int) -> Array:
        return arrays.paths(self._traced, streams, n)
