"""Second moments and exact coverage for Gaussian processes, from dense n x n matrices."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .. import _checks as check
from .._intervals import t_quantile
from .._methods import Combination
from .._methods.base import Method
from .._processes.base import Process, is_built_in
from .._processes.gaussian import Gaussian
from .._statistics.forms import Form
from ._bias import autocovariances, expected_value, quadratic, variance_of_mean

_LARGEST_N = 4096


def _root(process: Process, n: int) -> np.ndarray:
    """R, with R'R the covariance matrix of n values."""
    from scipy import linalg

    if check.whole("n", n) > _LARGEST_N:
        raise ValueError(
            f"this needs dense n x n matrices, so n must be at most {_LARGEST_N}, not {n}: "
            "measure it with study() instead"
        )
    gamma = autocovariances(process, n)
    if not (isinstance(process, Gaussian) and is_built_in(process)):
        raise ValueError(
            f"this needs a Gaussian process (Normal, AR, MA or ARMA), and {process!r} is not: "
            "measure it with study() instead"
        )
    try:
        return np.ascontiguousarray(linalg.cholesky(linalg.toeplitz(gamma)))
    except linalg.LinAlgError:  # singular to rounding, as after repeated differencing
        values, vectors = linalg.eigh(linalg.toeplitz(gamma))
        return np.sqrt(np.maximum(values, 0))[:, None] * vectors.T


def _whitened(form: Form, root: np.ndarray) -> np.ndarray:
    """R Q R': V as a quadratic form in independent standard normals."""
    return (
        np.vstack([form.apply(part) for part in np.array_split(root, 1 + form.n // 256)]) @ root.T
    )


def _covariances(process: Process, methods: Sequence[Method], n: int) -> np.ndarray:
    root = _root(process, n)
    check.fits_in_memory(f"{len(methods)} matrices at n={n}", 16.0 * len(methods) * n * n)
    flat = np.array([_whitened(quadratic(method, n)[1], root).ravel() for method in methods])
    return 2 * flat @ flat.T


def variance(process: Process, method: Method, n: int) -> float:
    """Var(V), for n up to 4,096."""
    return float(_covariances(process, [method], n)[0, 0])


def covariance(process: Process, first: Method, second: Method, n: int) -> float:
    """The covariance of two methods' estimates on the same data, for n up to 4,096."""
    return float(_covariances(process, [first, second], n)[0, 1])


def correlation(process: Process, first: Method, second: Method, n: int) -> float:
    """The correlation of two methods' estimates on the same data, for n up to 4,096."""
    matrix = _covariances(process, [first, second], n)
    return float(matrix[0, 1] / np.sqrt(matrix[0, 0]) / np.sqrt(matrix[1, 1]))


def _chance_not_positive(eigenvalues: np.ndarray) -> float:
    """Imhof's (1961) integral for a weighted sum of chi-squares, by the trapezoid rule in log u."""
    scaled, step = eigenvalues / np.abs(eigenvalues).max(), 0.02
    scaled, total = scaled[np.abs(scaled) > 1e-15], 0.0
    for log_u in np.array_split(np.arange(-40, 70, step), 50):
        products = np.outer(np.exp(log_u), scaled)
        damping = np.exp(-np.log1p(products**2).sum(axis=1) / 4)
        total += np.sin(np.arctan(products).sum(axis=1) / 2) @ damping
    return float(np.clip(0.5 - total * step / np.pi, 0, 1))


def exact_coverage(process: Process, method: Method, n: int, level: float = 0.95) -> float:
    """The chance that the interval covers the mean, for n up to 4,096. A negative V does not."""
    level, root = check.confidence(level), _root(process, n)
    plan, form = quadratic(method, n)
    error = root.mean(axis=1) if plan.point_weights is None else root @ plan.point_weights
    excess = n * np.outer(error, error) - t_quantile(plan.dof, level) ** 2 * _whitened(form, root)
    return _chance_not_positive(np.linalg.eigvalsh(excess))


def optimal_combination(
    process: Process,
    methods: Sequence[Method],
    n: int,
    *,
    sum_to_one: bool = True,
    bias_weight: float = 1.0,
    variance_weight: float = 1.0,
) -> Combination:
    """The `Combination` with the least `bias_weight` bias^2 + `variance_weight` variance (Song and
    Schmeiser 1988), with weights that do or need not sum to one. For n up to 4,096."""
    methods = check.one_or_many("methods", methods)
    on_bias = check.real("bias_weight", bias_weight)
    on_variance = check.real("variance_weight", variance_weight)
    constrained = check.flag("sum_to_one", sum_to_one)
    if min(on_bias, on_variance) < 0 or not (on_bias or (on_variance and constrained)):
        raise ValueError(
            "bias_weight and variance_weight must be at least 0 and not both 0, and bias_weight "
            f"above 0 unless sum_to_one; got {on_bias} and {on_variance}"
        )
    spread, truth = _covariances(process, methods, n), n * variance_of_mean(process, n)
    means = np.array([expected_value(process, method, n) for method in methods]) / truth
    offsets = means - 1 if constrained else means
    risk = on_bias * np.outer(offsets, offsets) + on_variance * spread / truth**2
    if np.linalg.cond(risk) > 1e12:
        raise ValueError("the best weights are not unique: drop a method that the others span")
    weights = np.linalg.solve(risk, np.ones(len(methods)) if constrained else on_bias * means)
    return Combination(methods, (weights / weights.sum() if constrained else weights).tolist())
