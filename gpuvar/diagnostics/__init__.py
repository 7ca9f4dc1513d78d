"""Checks on series and on studies.

The checks on series take many series at once. All but `rhat` return NumPy arrays wherever the data
live, or NumPy scalars for one series.
"""

from .._utils.pickling import publish as _publish
from ._curves import LEVELS, CoverageCurve, CoverageFunction, coverage_curves, coverage_functions
from ._mixing import rhat
from ._tuning import (
    Advice,
    fishman_batch_size,
    kevork_advice,
    minimum_bias_parameter,
    variance_interval,
)
from ._warmup import BiasTest, Retest, Warmup, bias_test, delete_and_retest, mser

__all__ = [
    "LEVELS",
    "Advice",
    "BiasTest",
    "CoverageCurve",
    "CoverageFunction",
    "Retest",
    "Warmup",
    "bias_test",
    "coverage_curves",
    "coverage_functions",
    "delete_and_retest",
    "fishman_batch_size",
    "kevork_advice",
    "minimum_bias_parameter",
    "mser",
    "rhat",
    "variance_interval",
]

_publish(__name__)
