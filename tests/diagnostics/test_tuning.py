"""Advice on batch sizes and bandwidths, and the interval for a variance."""

import tracemalloc

import longhand
import numpy as np
import pytest
from scipy import stats
from support import delays, quiet

import gpuvar as gv
from gpuvar import diagnostics, theory

NOISE = np.random.default_rng(1).normal(size=(20, 503))


def test_fishmans_batch_size():
    def by_hand(x, m=1):
        while (k := len(x) // m) >= 8:
            y = x[: k * m].reshape(k, m).mean(axis=1)
            c = 1 - (np.diff(y) ** 2).sum() / (2 * k * y.var())
            if c <= stats.norm.ppf(0.95) * np.sqrt((k - 2) / (k**2 - 1)):
                return m
            m *= 2
        return 0

    x = np.vstack([delays(20, 503), np.arange(503)])
    with pytest.warns(gv.EstimateWarning, match="still correlated"):
        assert diagnostics.fishman_batch_size(x).tolist() == [by_hand(row) for row in x]


def test_the_minimum_bias_parameter_is_that_of_the_fitted_process():
    x = gv.simulate(gv.AR(0.6), replications=4, n=120, seed=1)
    for row, best in zip(x, diagnostics.minimum_bias_parameter(x, gv.Spectral(2)), strict=True):
        phi = -longhand.yule_walker(row, longhand.aic_order(row, 12))[0][1:]
        assert best == theory.minimum_bias_parameter(gv.AR(phi), gv.Spectral(2), 120)


@pytest.mark.parametrize(
    ("process", "n", "words"),
    [
        (gv.AR(0.99), 256, "high and slow"),
        (gv.AR(0.4), 999, "die fast"),
        (gv.AR((0.75, -0.5)), 999, "oscillate"),
    ],
)
def test_kevorks_advice(process, n, words):
    x = gv.simulate(process, replications=9, n=n, seed=1)
    method, reason = diagnostics.kevork_advice(x, 0.9)
    assert words in reason and (method.bandwidth == round(0.87 * n)) == (n == 256)
    assert (diagnostics.kevork_advice(x, 0.95).method.bandwidth == round(0.91 * n)) == (n == 256)


def test_repeated_calls_keep_no_memory():
    x, memory = delays(2, 4000), []
    tracemalloc.start()
    for terms in range(200, 212):  # each with a table of 6 MB, as has the diagnostic
        gv.estimate(x, gv.Area(weight="cosine", terms=terms))
        if terms < 203:
            diagnostics.minimum_bias_parameter(x, gv.Spectral(2))
        memory.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert max(memory) < 35e6


def test_variance_interval():
    e = gv.estimate(NOISE, gv.Classical())
    expected = [502 * NOISE.var(axis=1, ddof=1) / stats.chi2.ppf(p, 502) for p in (0.95, 0.05)]
    np.testing.assert_allclose(diagnostics.variance_interval(e, 0.9), expected)


def test_fishmans_rule_tests_exactly_eight_batches():
    x = np.random.default_rng(1).normal(size=(500, 8))
    c = 1 - (np.diff(x) ** 2).sum(axis=1) / (16 * x.var(axis=1))
    passes = c <= stats.norm.ppf(0.95) * np.sqrt(6 / 63)
    with pytest.warns(gv.EstimateWarning) as caught:
        np.testing.assert_array_equal(diagnostics.fishman_batch_size(x), passes)
    assert any(f"{(~passes).sum()} of 500 series" in str(w.message) for w in caught)


@pytest.mark.parametrize(
    ("level", "fraction", "is_noted"),
    [(0.9, 0.87, False), (0.92, 0.87, True), (0.925, 0.91, True), (0.95, 0.91, False)],
)
def test_kevorks_wide_window_follows_the_nearer_level(level, fraction, is_noted):
    method, reason = diagnostics.kevork_advice(np.arange(100.0), level)
    assert (method.bandwidth, "was found for" in reason) == (round(100 * fraction), is_noted)


@pytest.mark.parametrize("n", [500, 501])
def test_kevork_warns_of_short_runs(n):
    reason = diagnostics.kevork_advice(np.arange(n) % 2).reason
    assert "oscillate" in reason and ("may still undercover" in reason) == (n == 500)


def test_the_variance_interval_of_zero_and_negative_estimates():
    x = np.vstack([np.ones(40), (-1.0) ** np.arange(40)])
    with quiet():
        e = gv.estimate(x, gv.Combination([gv.Classical(), gv.BatchMeans(4)], [-1, 2]))
        constant = gv.estimate(x[0], gv.Classical())
    assert diagnostics.variance_interval(constant) == (0, 0)
    assert np.isnan(np.array(diagnostics.variance_interval(e))[:, 1]).all()
