"""Weights that lie in a part of the run, time averages, and weighted quantiles."""

import numpy as np
import pytest
from estimand_data import BM, W, X, batch_error
from hypothesis import given
from hypothesis import strategies as st
from support import assert_covers, on_host, paths, placed, quiet

import gpuvar as gv

N = 2000
TIME = np.arange(N) / N
PATTERNS = {
    "the first twentieth": TIME < 0.05,
    "two windows": (abs(TIME - 0.3) < 0.04) | (abs(TIME - 0.8) < 0.06),
    "a decay": np.exp(-30 * TIME),
    "a peak": 1 / (1 + (40 * (TIME - 0.6)) ** 4),
}


@pytest.mark.parametrize("name", PATTERNS)
def test_concentrated_weights_cover(name):
    with quiet():
        assert_covers(gv.estimate(paths(gv.AR(0.6), 1500, N), weights=PATTERNS[name]), 0.0)


def test_a_window_is_estimated_from_its_own_batches(backend):
    """Its 160 values make 64 batches of equal weight, which the method cuts into four."""
    weights = (np.arange(400) >= 240).astype(float)
    x, w = placed(backend, X, weights)
    actual = gv.estimate(x, gv.BatchMeans(4), weights=w, backend=backend)
    expected = X[:, 240:].reshape(3, 4, 40).mean(axis=2).std(axis=1, ddof=1) / 2
    np.testing.assert_allclose(on_host(actual.mean), X[:, 240:].mean(axis=1))
    np.testing.assert_allclose(on_host(actual.std_error), expected)


def test_each_series_is_judged_by_its_own_weights(backend):
    weights = W * np.array([np.ones(400), np.arange(400) < 90, np.exp(-np.arange(400) / 50)])
    x, w = placed(backend, X, weights)
    with quiet():
        together = on_host(gv.estimate(x, weights=w, backend=backend).std_error)
        alone = [gv.estimate(a, weights=b).std_error for a, b in zip(X, weights, strict=True)]
    np.testing.assert_allclose(together, alone, 1e-7)


def test_noisy_weights_that_fill_the_run_are_taken_as_they_are():
    x = paths(gv.AR(0.5), 200, 1000)
    weights = np.random.default_rng(1).lognormal(size=x.shape)
    mean = np.average(x, axis=1, weights=weights, keepdims=True)
    with quiet():
        actual = gv.estimate(x, BM, weights=weights)
    influence = weights * (x - mean) / weights.mean(axis=1, keepdims=True)
    np.testing.assert_allclose(actual.std_error, batch_error(influence))


def batches_of_40(x):
    return 40 * x.reshape(len(x), -1, 40).mean(axis=2).var(axis=1, ddof=1)


@pytest.mark.parametrize("method", [gv.BatchMeans(batch_size=40), batches_of_40])
def test_a_method_that_counts_values_gets_the_whole_run_and_a_warning(method):
    weights = np.arange(400) < 256
    with pytest.warns(gv.EstimateWarning, match=r"\(128 batches of equal weight\)"):
        actual = gv.estimate(X[0], method, weights=weights)
    influence = weights * (X[:1] - X[0, :256].mean()) / weights.mean()
    assert actual.std_error == pytest.approx(batch_error(influence)[0])


@pytest.mark.parametrize("factor", [1e-4, 1e-9])
def test_a_run_with_nearly_all_the_weight_counts_as_the_only_one(factor):
    x, weights = paths(gv.Normal(), 4 * 1000, 200).reshape(1000, 4, 200), np.full((4, 200), factor)
    weights[0] = 1
    with quiet():
        assert_covers(gv.estimate(x, weights=np.broadcast_to(weights, x.shape), chain_axis=1), 0.0)


def test_runs_that_hold_most_of_the_weight_count_for_fewer():
    x, weights = paths(gv.AR(0.5), 16 * 800, 100).reshape(800, 16, 100), np.ones((16, 100))
    weights[:3] = 100
    with quiet():
        actual = gv.estimate(x, weights=np.broadcast_to(weights, x.shape), chain_axis=1)
    assert_covers(actual, 0.0, at_least=0.93, at_most=1)


@pytest.mark.parametrize("weight", [1e308, 1e-320])
def test_weights_beyond_the_range_of_floats_are_refused(weight):
    with pytest.raises(ValueError, match="must be rescaled"):
        gv.estimate(X, weights=np.full(400, weight))


def queue_length_events(load, replications, n):
    """Returns the number in an M/M/1 system after each event, and the events' times."""
    rng = np.random.default_rng(1)
    lengths = np.empty((n, replications))
    current = rng.geometric(1 - load, replications) - 1
    for i in range(n):
        lengths[i] = current
        is_arrival = (current == 0) | (rng.random(replications) < load / (1 + load))
        current = current + np.where(is_arrival, 1, -1)
    stays = rng.exponential(size=lengths.shape) / np.where(lengths == 0, load, 1 + load)
    return lengths.T, (stays.cumsum(axis=0) - stays).T


def test_the_time_average_of_a_queue_covers():
    lengths, times = queue_length_events(load=0.75, replications=3000, n=2500)
    with quiet():
        assert_covers(gv.estimate(lengths, times=times), 3.0, at_least=0.94)


@pytest.mark.parametrize("weights", [W, W[0], W > 1], ids=["own", "shared", "zeros"])
def test_a_weighted_quantile_is_numpys(backend, weights):
    x, w = placed(backend, X, weights)
    full = np.broadcast_to(weights, X.shape).astype(float)
    for p in (0.61, 0.83):
        with quiet():
            actual = gv.quantile(x, p, BM, weights=w, backend=backend)
            low, high = map(on_host, actual.interval())
        expected = np.quantile(X, p, axis=1, weights=full, method="inverted_cdf")
        np.testing.assert_array_equal(on_host(actual.value), expected)
        assert (low <= expected).all() and (expected <= high).all()
        assert np.isin([low, high], X[full > 0]).all()


@given(st.lists(st.integers(0, 5), min_size=20, max_size=40).filter(any), st.floats(0.01, 0.99))
def test_whole_weights_give_the_quantile_of_repeated_values(counts, p):
    x = np.random.default_rng(1).normal(size=len(counts))
    with quiet():
        actual = gv.quantile(x, p, weights=counts).value
    repeated = np.repeat(x, counts)
    assert (repeated < actual).mean() <= p + 1e-12 and (repeated <= actual).mean() >= p - 1e-12


def test_a_quantile_over_time_is_weighted_by_the_durations():
    times = np.r_[0, W[0].cumsum()]
    by_time, by_weight = gv.quantile(X, 0.7, BM, times=times), gv.quantile(X, 0.7, BM, weights=W[0])
    np.testing.assert_array_equal(by_time.interval(), by_weight.interval())
    shorter = gv.quantile(X[:, :-1], 0.7, BM, weights=W[0, :-1])
    np.testing.assert_array_equal(gv.quantile(X, 0.7, BM, times=times[:-1]).value, shorter.value)


def test_an_importance_weighted_quantile_covers():
    """The weights turn a normal distribution of variance 4 into the standard one."""
    x = 2 * np.sqrt(1 - 0.5**2) * paths(gv.AR(0.5), 1500, N)
    with quiet():
        assert_covers(gv.quantile(x, 0.8413447, weights=np.exp(-3 * x * x / 8)), 1.0)
