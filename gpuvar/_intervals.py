"""From a standard error to the two sides of an interval."""

from __future__ import annotations

import functools

import numpy as np
from numpy.polynomial import Chebyshev
from scipy import special

from ._xp import Array, Namespace


def t_quantile(dof: float, level: float) -> float:
    """The t that a two-sided interval at `level` reaches to."""
    tail = (1 - level) / 2
    return -float(special.ndtri(tail) if dof == np.inf else special.stdtrit(dof, tail))


@functools.lru_cache(maxsize=256)
def _log_quantile_series(level: float) -> list[float]:
    """log t as a Chebyshev series in 1 / dof, for dof from 1 up. It is good to about 1e-12."""
    tail = (1 - level) / 2
    series = Chebyshev.interpolate(lambda x: np.log(-special.stdtrit(1 / x, tail)), 47, (0, 1))
    return [float(c) for c in np.real(series.trim(1e-14).coef)]


def _t_quantiles(xp: Namespace, dof: Array, level: float) -> Array:
    """By a series, as SciPy's function is slow and CuPy has none."""
    x, (lowest, *higher) = 4 / dof - 2, _log_quantile_series(level)
    b1 = b2 = 0.0 * x
    for coefficient in reversed(higher):
        b1, b2 = x * b1 - b2 + coefficient, b1
    t = xp.where(dof >= 1, xp.exp(x / 2 * b1 - b2 + lowest), np.nan)
    if not xp.on_device and (below_one := dof < 1).any():
        t[below_one] = -special.stdtrit(dof[below_one], (1 - level) / 2)
    return t


def _skewed(xp: Namespace, t: Array, a: Array) -> Array:
    """Willink's (2005) G, written so that it is smooth through a = 0."""
    root = xp.cbrt(1 + 6 * a * (t - a))
    return 3 * (t - a) / (root * root + root + 1)


def reaches(
    xp: Namespace, std_error: Array, dof: Array | float, skew: Array | None, level: float
) -> tuple[Array, Array]:
    """How far the interval reaches below and above the point estimate."""
    t = t_quantile(dof, level) if isinstance(dof, int | float) else _t_quantiles(xp, dof, level)
    if skew is None:
        half = t * std_error
        return half, half
    return _skewed(xp, t, skew) * std_error, -_skewed(xp, -t, skew) * std_error
