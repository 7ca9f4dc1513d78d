"""Coverage functions and curves."""

import dataclasses

import numpy as np
import pytest
from scipy import stats

import gpuvar as gv
from gpuvar import diagnostics


def test_the_coverage_function_tells_a_valid_method_from_another():
    cells = {"n": 64, "replications": 5000, "level": diagnostics.LEVELS, "seed": 1}
    result = gv.study([gv.Normal(), gv.AR(0.9)], gv.BatchMeans(8), **cells)
    valid, biased = diagnostics.coverage_functions(result)
    e = gv.estimate(gv.simulate(gv.Normal(), replications=5000, n=64, seed=1), gv.BatchMeans(8))
    just_covers = 1 - 2 * stats.t.sf(np.abs(e.mean / e.std_error), 7)
    expected = stats.chisquare(np.histogram(just_covers, np.linspace(0, 1, 21))[0])
    assert (valid.statistic, valid.p_value) == pytest.approx(tuple(expected))
    assert valid.p_value > 1e-4 > biased.p_value


def test_a_coverage_curve():
    methods = [gv.BatchMeans(k) for k in (64, 2, 4)] + [gv.Area()]
    result = gv.study(gv.AR(0.7), methods, n=128, replications=20_000, level=0.9, seed=1)
    (curve,), records = diagnostics.coverage_curves(result), result.to_records()
    assert (curve.method, curve.best, curve.ideal.tolist()) == ("BatchMeans(batches=*)", 2, [2, 4])
    assert curve.mean_half_length == pytest.approx(
        np.mean([r["mean_half_length"] for r in records[1:3]])
    )


@dataclasses.dataclass(frozen=True, repr=False)
class Scaled(gv.Method):
    factor: int = 2

    def compute(self, x):
        return self.factor * x.var(axis=1)


@pytest.mark.parametrize(
    ("make", "family"),
    [
        (lambda k: gv.Area(weight="cosine", terms=k), "Area(weight='cosine', terms=*)"),
        (lambda k: gv.Maximum(k if k > 1 else None), "Maximum(batches=*)"),
        (lambda k: gv.HeidelbergerWelch(degree=k), "HeidelbergerWelch(degree=*)"),
        (
            lambda k: gv.Pooled(gv.Area(2, "cosine", k)),
            "Pooled(Area(batches=2, weight='cosine', terms=*))",
        ),
        (lambda k: gv.Combination([gv.Cosine(k)], [1]), "Combination((Cosine(terms=*),), (1.0,))"),
        (Scaled, "Scaled(factor=*)"),
    ],
)
def test_a_curve_keeps_a_default_value(make, family):
    result = gv.study(gv.AR(0.7), [make(k) for k in (1, 2, 3, 4)], n=128, replications=50, seed=1)
    (curve,) = diagnostics.coverage_curves(result)
    assert (curve.method, curve.values.tolist()) == (family, [1, 2, 3, 4])
    assert curve.coverage.tolist() == [record["coverage"] for record in result.to_records()]


def test_a_curves_ideal_values_lie_within_epsilon():
    methods = [gv.BatchMeans(32), gv.BatchMeans(4)]
    result = gv.study(gv.AR(0.95), methods, n=64, replications=400, seed=1)
    records = result.to_records()[::-1]
    near, far = (abs(r["coverage"] - 0.95) for r in records)
    for epsilon, count in ((near * 0.99, 0), (near, 1), (far, 2)):
        (curve,) = diagnostics.coverage_curves(result, epsilon)
        assert (curve.best, curve.ideal.tolist()) == (4, [4, 32][:count])
        expected = np.mean([r["var_half_length"] for r in records[:count]] or np.nan)
        assert curve.var_half_length == pytest.approx(expected, nan_ok=True)
