"""Exact coverage and covariances on Gaussian processes."""

import pytest
from support import METHODS

import gpuvar as gv
from gpuvar import theory
from gpuvar._methods.base import plan_for
from gpuvar._methods.plan import LinearPlan

QUADRATIC = [m for m in METHODS if isinstance(p := plan_for(m, 128), LinearPlan) and p.form()]


@pytest.mark.parametrize(
    ("method", "coverage"),
    [
        (gv.BatchMeans(batches=4), 0.791497),
        (gv.OverlappingBatchMeans(batch_size=16), 0.736623),
        (gv.Area(weight="cosine", terms=3), 0.749982),
        (gv.Spectral(bandwidth=16), 0.750131),
    ],
)
def test_exact_coverage(method, coverage):
    assert theory.exact_coverage(gv.AR(0.9), method, 64, 0.9) == pytest.approx(coverage, abs=1e-6)


@pytest.mark.parametrize("level", [0.5, 0.9, 0.999])
def test_exact_intervals_cover_at_their_level(level):
    exact = [
        (gv.Normal(), gv.Classical()),
        (gv.Normal(), gv.BatchMeans(2)),
        (gv.AR((0.6, 0.3)), gv.WeightedBatchMeans(5, phi=(0.6, 0.3))),
        (gv.MA(0.8), gv.WeightedBatchMeans(5, theta=0.8)),
    ]
    for process, method in exact:
        assert theory.exact_coverage(process, method, 100, level) == pytest.approx(level, abs=1e-9)


def test_theory_matches_a_study():
    process, n = gv.ARMA(0.7, 0.3), 64
    records = gv.study(
        process, QUADRATIC, n=n, replications=200_000, level=0.9, seed=1
    ).to_records()
    for method, r in zip(QUADRATIC, records, strict=True):
        bias = theory.relative_bias(process, method, n)
        mean = theory.expected_value(process, method, n)
        exact = {
            "mean_estimate": mean,
            "relative_bias": bias,
            "coverage": theory.exact_coverage(process, method, n, 0.9),
            "mse": theory.variance(process, method, n) + (mean - mean / (1 + bias)) ** 2,
        }
        for key, value in exact.items():
            assert r[key] == pytest.approx(value, abs=4.5 * r[key + "_se"]), (method, key)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: theory.relative_bias(gv.AR(0.5), gv.Auto(), 99), "quadratic form"),
        (lambda: theory.relative_bias(gv.AR(0.5), gv.Pooled(gv.Maximum(2)), 99), "quadratic form"),
        (lambda: theory.relative_bias(gv.AR(0.5, start=0), gv.Area(), 99), "fixed start"),
        (lambda: theory.relative_bias(gv.Model(print, 0), gv.Area(), 99), "no autocovariance"),
        (lambda: theory.exact_coverage(gv.EAR1(0.5), gv.Area(), 99, 0.9), "Gaussian"),
        (lambda: theory.exact_coverage(gv.AR(0.5), gv.Area(), 10**6, 0.9), "at most 4096"),
        (lambda: theory.limiting_coverage(gv.AR(0.5), gv.Auto(), 0.9), "no limit is known"),
        (lambda: theory.optimal_combination(gv.AR(0.5), [gv.Area()] * 2, 20), "not unique"),
    ],
)
def test_what_does_not_qualify_is_told_why(call, words):
    with pytest.raises(ValueError, match=words):
        call()


def test_covariance_on_independent_normals():
    # A batch's areas are independent of its mean, and a sample variance holds both.
    means, areas, n = gv.BatchMeans(4), gv.Area(4), 32
    assert theory.covariance(gv.Normal(), means, areas, n) == pytest.approx(0, abs=1e-12)
    assert theory.covariance(gv.Normal(), means, gv.Classical(), n) == pytest.approx(2 / (n - 1))
