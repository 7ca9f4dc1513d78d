"""Reading a study's result as curves."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from .._study.result import StudyResult, design_of
from .._study.settings import settings_by_label
from .._utils.validation import check_real, short_repr

# Run a study at these levels for its coverage functions.
LEVELS = tuple(i / 20 for i in range(1, 20))


class CoverageFunction(NamedTuple):
    """Coverage against the level asked for, from `coverage_functions`.

    Attributes
    ----------
    process, method : str
        Their labels in the study.
    n : int
        The run length.
    levels : ndarray
        The study's levels, in rising order.
    coverage, coverage_se : ndarray
        The coverage at each, and its standard error.
    statistic, p_value : float
        The chi-square test that coverage equals the level throughout.

    Examples
    --------
    >>> import gpuvar as gv
    >>> levels = [0.5, 0.9]
    >>> result = gv.study(gv.AR(0.5), gv.Cosine(), n=200, replications=500, level=levels, seed=1)
    >>> (function,) = gv.diagnostics.coverage_functions(result)
    >>> print(function.levels, function.coverage)
    [0.5 0.9] [0.532 0.89 ]
    """

    process: str
    n: int
    method: str
    levels: np.ndarray
    coverage: np.ndarray
    coverage_se: np.ndarray
    statistic: float
    p_value: float


class CoverageCurve(NamedTuple):
    """Coverage against one parameter of a method, from `coverage_curves`.

    Attributes
    ----------
    process, method : str
        Their labels. The method's label shows the parameter as ``*``.
    n : int
        The run length.
    level : float
        The confidence level.
    parameter : str
        The parameter's name.
    values : ndarray
        Its values, in rising order.
    coverage, coverage_se : ndarray
        The coverage at each, and its standard error.
    best : int
        The value with coverage nearest the level.
    ideal : ndarray
        The values with coverage within epsilon of the level.
    mean_half_length, var_half_length : float
        The half-length's mean and variance, averaged over `ideal`; NaN if that is empty.

    Examples
    --------
    >>> import gpuvar as gv
    >>> methods = [gv.BatchMeans(batches=k) for k in (4, 16, 64)]
    >>> result = gv.study(gv.AR(0.8), methods, n=256, replications=1000, seed=1)
    >>> (curve,) = gv.diagnostics.coverage_curves(result)
    >>> print(curve.method, curve.best, curve.ideal)
    BatchMeans(batches=*) 4 [4]
    """

    process: str
    n: int
    method: str
    level: float
    parameter: str
    values: np.ndarray
    coverage: np.ndarray
    coverage_se: np.ndarray
    best: int
    ideal: np.ndarray
    mean_half_length: float
    var_half_length: float


def group_records(
    result: StudyResult, keys: Sequence[str]
) -> dict[tuple[Any, ...], list[dict[str, Any]]]:
    if not isinstance(result, StudyResult):
        raise TypeError(f"result must be a result of study(), not {short_repr(result)}")
    groups = defaultdict(list)
    for record in result.to_records():
        groups[tuple(record[key] for key in keys)].append(record)
    return groups


def column(records: Sequence[dict[str, Any]], key: str) -> np.ndarray:
    return np.array([record[key] for record in records])


def coverage_functions(result: StudyResult) -> list[CoverageFunction]:
    """Computes Schruben's (1980) coverage function, and its test of a method's validity.

    For a valid method, the level at which an interval just covers is uniform.

    Parameters
    ----------
    result : StudyResult
        Its levels bound the bins of the test, so run it with several: `LEVELS` makes twenty bins.

    Returns
    -------
    list of CoverageFunction
        One for each process, n and method.

    Examples
    --------
    >>> import gpuvar as gv
    >>> methods, levels = [gv.Classical(), gv.Cosine(8)], gv.diagnostics.LEVELS
    >>> result = gv.study(gv.AR(0.5), methods, n=200, replications=500, level=levels, seed=1)
    >>> [round(f.p_value, 2) for f in gv.diagnostics.coverage_functions(result)]
    [0.0, 0.07]
    """
    functions = []
    for (process, n, method), records in group_records(result, ("process", "n", "method")).items():
        by_level = {record["level"]: record for record in records}
        records = [by_level[level] for level in sorted(by_level)]
        levels, coverage, se = (column(records, k) for k in ("level", "coverage", "coverage_se"))
        expected, observed = (np.diff(np.r_[0, cumulative, 1]) for cumulative in (levels, coverage))
        chi2 = float(result.replications * ((observed - expected) ** 2 / expected).sum())
        p_value = float(special.chdtrc(len(levels), chi2))
        functions.append(CoverageFunction(process, n, method, levels, coverage, se, chi2, p_value))
    return functions


def coverage_curves(result: StudyResult, epsilon: float = 0.025) -> list[CoverageCurve]:
    """Returns a curve for each set of a study's methods that differ in one integer parameter only.

    Parameters
    ----------
    result : StudyResult
        The study.
    epsilon : float, optional
        How near to the level coverage must be, for a value to count as ideal.

    Returns
    -------
    list of CoverageCurve
        One for each such set, process, n and level.

    Examples
    --------
    >>> import gpuvar as gv
    >>> methods = [gv.BatchMeans(batches=k) for k in (4, 16, 64)]
    >>> result = gv.study(gv.AR(0.8), methods, n=256, replications=1000, seed=1)
    >>> (curve,) = gv.diagnostics.coverage_curves(result)
    >>> print(curve.values, curve.coverage)
    [ 4 16 64] [0.954 0.901 0.747]
    """
    epsilon = check_real("epsilon", epsilon, above=0)
    groups = group_records(result, ("process", "n", "level"))
    settings = settings_by_label(design_of(result))
    curves = []
    for (process, n, level), records in groups.items():
        families: dict[tuple[str, str], dict[int, Any]] = defaultdict(dict)
        for record in records:
            for family, parameter, value in settings[record["method"]]:
                families[family, parameter][value] = record
        for (family, parameter), by_value in families.items():
            if len(by_value) < 2:
                continue
            values = np.array(sorted(by_value))
            points = [by_value[value] for value in values]
            coverage, se = column(points, "coverage"), column(points, "coverage_se")
            distance = np.abs(coverage - level)
            is_ideal = distance <= epsilon
            mean, variance = (
                float(column(points, key)[is_ideal].mean()) if is_ideal.any() else np.nan
                for key in ("mean_half_length", "var_half_length")
            )
            labels = process, n, family, level, parameter
            best, ideal = int(values[distance.argmin()]), values[is_ideal]
            curves.append(CoverageCurve(*labels, values, coverage, se, best, ideal, mean, variance))
    return curves
