"""Exact answers, with no simulation.

They apply to a method that is a quadratic form in the data, and a stationary process with known
autocovariances. Variances and exact coverage also need a built-in Gaussian process, and limits
need a known long-run variance.
"""

from .._utils.pickling import publish as _publish
from ._bias import expected_value, minimum_bias_parameter, relative_bias, variance_of_mean
from ._gaussian import correlation, covariance, exact_coverage, optimal_combination, variance
from ._limits import (
    limiting_coverage,
    limiting_half_length,
    optimal_batch_size,
    overlapping_correlation,
)

__all__ = [
    "correlation",
    "covariance",
    "exact_coverage",
    "expected_value",
    "limiting_coverage",
    "limiting_half_length",
    "minimum_bias_parameter",
    "optimal_batch_size",
    "optimal_combination",
    "overlapping_correlation",
    "relative_bias",
    "variance",
    "variance_of_mean",
]

_publish(__name__)
