"""From V to a standard error, and to the two sides of an interval."""

from __future__ import annotations

import functools

import numpy as np
from numpy.polynomial import Chebyshev
from scipy import special

from .._backends.base import Backend
from .._utils.array_namespace import Namespace
from .._utils.type_aliases import Array

# A run that has missed its long tail shows far less skewness than its process has. So a little
# stretches the interval a long way, and more adds little. These three are empirical.
_HALF_STRETCHED, _LENGTHENING, _SHORTENING = 0.11, 1.15, 0.45


def t_quantile(dof: float, level: float) -> float:
    """The t that a two-sided interval at `level` reaches to."""
    tail = (1 - level) / 2
    return -float(special.ndtri(tail) if dof == np.inf else special.stdtrit(dof, tail))


@functools.lru_cache(maxsize=256)
def _table(level: float) -> np.ndarray:
    """That of kernels/intervals.h. Its series for log t is good to about 1e-12."""
    tail = (1 - level) / 2
    series = Chebyshev.interpolate(lambda x: np.log(-special.stdtrit(1 / x, tail)), 47, (0, 1))
    coefficients = np.real(series.trim(1e-14).coef)
    return np.r_[t_quantile(np.inf, level), len(coefficients), coefficients]


def _sides(table: np.ndarray, dof: Array, skew: Array | float) -> tuple[Array, Array]:
    """In standard errors. SciPy's quantiles are slow, so these are from the series."""
    z, _, lowest, *higher = table
    x = 4 / dof - 2
    b1 = b2 = 0.0 * x
    for coefficient in reversed(higher):
        b1, b2 = x * b1 - b2 + coefficient, b1
    t = np.where(dof >= 1, np.exp(x / 2 * b1 - b2 + lowest), np.nan)
    cube = np.abs(skew / _HALF_STRETCHED) ** 3
    stretch = z / 2 * cube / (1 + cube)
    longer, shorter = t * (1 + _LENGTHENING * stretch), t / (1 + _SHORTENING * stretch)
    return np.where(skew > 0, shorter, longer), np.where(skew > 0, longer, shorter)


def _willinks(xp: Namespace, t: Array, a: Array) -> Array:
    """Willink's (2005) G, written so that it is smooth through a = 0."""
    root = xp.cbrt(1 + 6 * a * (t - a))
    return 3 * (t - a) / (root * root + root + 1)


def multipliers(
    engine: Backend, dof: Array | float, skew: Array | None, is_willinks: bool, level: float
) -> tuple[Array | float, Array | float]:
    """How many standard errors the interval reaches below and above. Arrays are flat."""
    if isinstance(dof, int | float):
        t = t_quantile(dof, level)
        return t, t
    arguments = _table(level), dof, 0.0 if skew is None or is_willinks else skew
    by_kernel = engine.interval_half_widths(*arguments)
    below, above = _sides(*arguments) if by_kernel is None else by_kernel
    if is_willinks:
        below, above = _willinks(engine.xp, below, skew), -_willinks(engine.xp, -above, skew)
    elif skew is None and not engine.xp.on_device and (below_one := dof < 1).any():
        below[below_one] = above[below_one] = -special.stdtrit(dof[below_one], (1 - level) / 2)
    return below, above


def std_errors(xp: Namespace, variance: Array, n: int) -> Array:
    """NaN where V is negative."""
    return xp.sqrt(xp.where(variance >= 0, variance, np.nan) / n)
