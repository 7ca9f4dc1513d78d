"""The theory's bias, against published values and simulation."""

import tracemalloc

import numpy as np
import pytest
from support import METHODS

import gpuvar as gv
from gpuvar import theory
from gpuvar._methods.base import plan_for
from gpuvar._methods.plan import LinearPlan

QUADRATIC = [m for m in METHODS if isinstance(p := plan_for(m, 128), LinearPlan) and p.form()]


@pytest.mark.parametrize("process", [gv.MM1(0.5, 1.0), gv.Inventory()], ids=repr)
def test_bias_needs_no_gaussian_process(process):
    (r,) = gv.study(process, gv.Area(4), n=64, replications=10**5, seed=1).to_records()
    expected = theory.relative_bias(process, gv.Area(4), 64)
    assert r["relative_bias"] == pytest.approx(expected, abs=4.5 * r["relative_bias_se"])


def test_published_values():
    cosines, sigma2 = gv.Area(weight="cosine", terms=30), gv.AR(0.95).long_run_variance
    assert theory.expected_value(gv.Normal(), cosines, 128) == pytest.approx(1.0678, abs=1e-4)
    assert theory.variance(gv.Normal(), cosines, 128) == pytest.approx(0.0763, abs=1e-4)
    assert theory.exact_coverage(gv.Normal(), cosines, 128, 0.9) == pytest.approx(0.910, abs=5e-4)
    assert theory.variance_of_mean(gv.AR((0.6, 0.3)), 100) == pytest.approx(0.873, abs=5e-4)
    plain = gv.BatchMeans(batch_size=100)
    for method, bias in (
        (plain, -0.196),
        (gv.Lugsail(plain, 2), -0.030),
        (gv.Lugsail(plain), 0.092),
    ):
        actual = theory.expected_value(gv.AR(0.95), method, 10_000) / sigma2 - 1
        assert actual == pytest.approx(bias, abs=5e-4)
    pair = gv.OverlappingBatchMeans(5), gv.OverlappingBatchMeans(10)
    assert theory.correlation(gv.Normal(), *pair, 100) == pytest.approx(0.864, abs=5e-4)
    assert theory.overlapping_correlation(10, 5) == pytest.approx(0.884, abs=5e-4)
    assert theory.minimum_bias_parameter(gv.AR(0.4074), gv.Spectral(2), 64) == 17
    assert theory.optimal_batch_size(gv.DPSS(), 1000) == pytest.approx(
        1 + (1500 * 3.52**2) ** (1 / 3)
    )


@pytest.mark.parametrize(
    "method",
    [
        gv.OverlappingArea(5000),
        gv.OverlappingArea(5000, "quadratic"),
        gv.CramerVonMises(2, "quadratic"),
        gv.CramerVonMises(),
    ],
    ids=repr,
)
def test_the_newer_methods_tend_to_the_long_run_variance(method):
    assert theory.expected_value(gv.AR(0.5), method, 10**5) == pytest.approx(4, rel=2e-3)


def test_first_order_bias():
    process, n = gv.AR(0.5), 10**5
    gamma = -2 * np.arange(99) @ process.autocovariance(99)
    bias = theory.expected_value(process, gv.BatchMeans(4), n) - process.long_run_variance
    assert bias == pytest.approx(gamma * 5 / n, rel=1e-3)


def test_bias_builds_no_dense_matrix():
    tracemalloc.start()
    biases = [theory.relative_bias(gv.MM1(0.8, 1.0), method, 10**5) for method in QUADRATIC]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert np.isfinite(biases).all() and peak < 400 * 10**5


def test_the_refined_search_finds_the_minimum():
    process, n = gv.AR(0.9), 20_000
    best = theory.minimum_bias_parameter(process, gv.Spectral(2), n)
    near = [abs(theory.relative_bias(process, gv.Spectral(best + d), n)) for d in (-1, 0, 1)]
    assert np.argmin(near) == 1
