"""Every estimand of several runs, against longhand formulas and in its coverage."""

import numpy as np
import pytest
from estimand_data import BM, W, X, Y, batch_error
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from support import FIELDS, assert_covers, on_host, paths, placed, quiet, told

import gpuvar as gv

LENGTHS = 400, 250, 330


def cut(x):
    return [run[:n] for run, n in zip(x, LENGTHS, strict=True)]


def pooled_error(runs):
    """The manual's formula, for runs that agree, whose lengths are multiples of 10."""
    sizes, means = np.array([len(run) for run in runs]), np.array([run.mean() for run in runs])
    parts = np.array([(len(run) * batch_error(run[None])[0]) ** 2 for run in runs]) / sizes.sum()
    within, within_dof = parts.sum(), parts.sum() ** 2 / (parts**2 / 9).sum()
    between = (sizes * (means - np.average(means, weights=sizes)) ** 2).sum() / (len(runs) - 1)
    assert stats.f.sf(between / within, len(runs) - 1, within_dof) > 0.01
    weight = min(within_dof, 12)
    variance = (weight * within + (len(runs) - 1) * between) / (weight + len(runs) - 1)
    return (variance / sizes.sum()) ** 0.5


def assert_pooled(actual, value, influence_runs):
    assert actual.n == sum(map(len, influence_runs))
    assert float(actual.value) == pytest.approx(value, rel=1e-12)
    assert float(actual.std_error) == pytest.approx(pooled_error(influence_runs), rel=1e-7)


def test_unequal_runs_count_by_their_lengths(backend):
    actual = gv.estimate(list(placed(backend, *cut(X))), BM, chain_axis=0, backend=backend)
    assert_pooled(actual, np.concatenate(cut(X)).mean(), cut(X))


@pytest.mark.parametrize("shorten", [cut, list])
def test_a_weighted_mean_is_linearised_at_the_pooled_value(backend, shorten):
    x, w = shorten(X), shorten(W)
    mean, mean_weight = np.average(np.hstack(x), weights=np.hstack(w)), np.hstack(w).mean()
    runs, weights = list(placed(backend, *x)), list(placed(backend, *w))
    actual = gv.estimate(runs, BM, weights=weights, chain_axis=0, backend=backend)
    assert_pooled(actual, mean, [b * (a - mean) / mean_weight for a, b in zip(x, w, strict=True)])


@pytest.mark.parametrize("shorten", [cut, list])
def test_a_ratio_is_linearised_at_the_pooled_means(backend, shorten):
    x, y = shorten(X), shorten(Y)
    top, bottom = np.hstack(x).mean(), np.hstack(y).mean()
    arguments = list(placed(backend, *x)), list(placed(backend, *y))
    actual = gv.derived(np.divide, *arguments, method=BM, chain_axis=0, backend=backend)
    influence = [(a - top / bottom * b) / bottom for a, b in zip(x, y, strict=True)]
    assert_pooled(actual, top / bottom, influence)


def test_a_quantile_is_that_of_all_the_runs(backend):
    runs, values = cut(X), np.hstack(cut(X))
    actual = gv.quantile(list(placed(backend, *runs)), 0.75, BM, chain_axis=0, backend=backend)
    quantile = np.quantile(values, 0.75)
    error = pooled_error([(run <= quantile).astype(float) for run in runs])
    assert float(actual.value) == pytest.approx(quantile, rel=1e-12)
    spread = np.diff(np.quantile(values, [0.75 - error, 0.75 + error]))[0]
    assert float(actual.std_error) == pytest.approx(spread / 2, rel=1e-6)


def test_a_time_average_counts_each_run_by_its_duration(backend):
    times = [np.r_[0, w.cumsum()] + 1000 * i for i, w in enumerate(cut(W))]
    runs, clocks = list(placed(backend, *cut(X))), list(placed(backend, *times))
    by_time = gv.estimate(runs, BM, times=clocks, chain_axis=0, backend=backend)
    by_weight = gv.estimate(cut(X), BM, weights=cut(W), chain_axis=0)
    for field in FIELDS:
        np.testing.assert_allclose(on_host(getattr(by_time, field)), getattr(by_weight, field))


@pytest.mark.parametrize("method", [gv.Auto(), BM])
@pytest.mark.parametrize("weights", [None, W[0]])
@pytest.mark.parametrize("axis", [0, 1])
def test_chain_axis_is_combine(method, weights, axis):
    x = np.stack([X, Y - 1])
    with quiet():
        actual = gv.estimate(x, method, weights=weights, chain_axis=axis)
        expected = gv.estimate(x, method, weights=weights).combine(axis)
    for field in (*FIELDS, "flags"):
        np.testing.assert_allclose(getattr(actual, field), getattr(expected, field), 1e-12)
    np.testing.assert_allclose(actual.interval(), expected.interval(), 1e-12)


@given(st.lists(st.integers(30, 60), min_size=2, max_size=5), st.randoms())
def test_the_order_of_the_runs_does_not_matter(lengths, random):
    runs = [np.random.default_rng(i).normal(size=n) for i, n in enumerate(lengths)]
    shuffled = random.sample(runs, len(runs))
    with quiet():
        for call in (gv.estimate, lambda x, **options: gv.quantile(x, 0.4, **options)):
            first, second = (call(x, chain_axis=0).interval() for x in (runs, shuffled))
            np.testing.assert_allclose(first, second, 1e-9)


def test_the_variance_and_median_of_many_short_chains_cover():
    x = paths(gv.AR(0.8), 128 * 600, 40).reshape(600, 128, 40)
    with quiet():
        variance = gv.derived(lambda square, mean: square - mean**2, x * x, x, chain_axis=1)
        assert_covers(variance, 1 / (1 - 0.8**2))
        assert_covers(gv.quantile(x, 0.5, chain_axis=1), 0.0)


def test_the_ratio_of_many_short_chains_covers():
    """The average of the chains' own ratios is biased by far more than its error."""
    x, y = (paths(gv.EAR1(0.8), 256 * 400, 20, seed=seed).reshape(400, 256, 20) for seed in (1, 2))
    with quiet():
        assert_covers(gv.derived(np.divide, x, y, chain_axis=1), 1.0)


def test_chains_with_one_seed_are_warned_of():
    copies = X[[0, 1, 0]]
    for call in (gv.estimate, gv.summary, lambda x, **options: gv.quantile(x, 0.5, **options)):
        assert "a seed of its own" in told(call, copies, chain_axis=0)
    assert "a seed of its own" in told(gv.estimate(copies).combine)


def test_counts_that_share_a_mean_by_chance_are_not_copies():
    flips = np.random.default_rng(1).integers(2, size=(50, 100))
    assert len(set(flips.sum(axis=1))) < 50
    for method in (gv.Classical(), gv.Auto()):
        with quiet():
            results = [gv.estimate(scale * flips, method) for scale in (1, np.pi)]
        assert not any("copies" in told(e.combine) for e in results)
    assert not told(gv.estimate, flips, gv.Classical(), chain_axis=0)


def test_short_unequal_runs_are_pooled_by_the_cluster_robust_estimator(backend):
    """These runs disagree, so that the spread of their means is used alone."""
    runs = [run + shift for run, shift in zip(cut(X), (0, 9, 30), strict=True)]
    sizes, means = np.array(LENGTHS), np.array([run.mean() for run in runs])
    total, mean = sizes.sum(), np.hstack(runs).mean()
    expected = (sizes**2 * (means - mean) ** 2 / (total - sizes)).sum()
    # The dof are Satterthwaite's for that quadratic form, in independent standardised means.
    roots, scales = np.sqrt(sizes / total), np.sqrt(sizes / (total - sizes))
    form = scales[:, None] * (np.eye(3) - np.outer(roots, roots)) * scales
    with quiet():
        placed_runs = list(placed(backend, *runs))
        e = gv.estimate(placed_runs, BM, chain_axis=0, backend=backend)
        c = gv.covariance([run[None] for run in placed_runs], BM, chain_axis=0, backend=backend)
    for variance, dof in ((e.long_run_variance, e.dof), (c.long_run_covariance, c.dof)):
        assert on_host(variance).item() == pytest.approx(expected)
        assert float(dof) == pytest.approx(np.trace(form) ** 2 / np.trace(form @ form))


@pytest.mark.parametrize("lengths", [[2000] + [20] * 20, [1000] + [100] * 20, range(10, 400, 16)])
def test_many_short_runs_of_unequal_lengths_nearly_cover_and_are_flagged(lengths):
    runs = [paths(gv.AR(0.99), 500, n, seed=seed) for seed, n in enumerate(lengths)]
    with quiet():
        actual = gv.estimate(runs, chain_axis=0)
    assert actual.doubtful.mean() > 0.5
    assert_covers(actual, 0.0, at_least=0.93)


def test_one_run_that_sees_no_tail_does_not_flag_the_pooled_quantile():
    x = paths(gv.AR(0.5), 10 * 200, 1000).reshape(200, 10, 1000)
    with quiet():
        actual = gv.quantile(x, 0.99, chain_axis=1)
    assert_covers(actual, stats.norm.ppf(0.99) / 0.75**0.5)
    assert actual.doubtful.mean() < 0.02


def test_a_slow_variable_leaves_the_pooled_variance_of_another_as_it_is():
    slow, noise = paths(gv.AR(0.9), 4, 500), paths(gv.Normal(), 4, 500, seed=2)
    runs = [
        np.stack([a, b])[:, :n] for a, b, n in zip(slow, noise, (500, 30, 200, 200), strict=True)
    ]
    with quiet():
        matrix, each = (
            call(runs, gv.Cosine(8), chain_axis=0) for call in (gv.covariance, gv.estimate)
        )
    np.testing.assert_allclose(np.diag(matrix.long_run_covariance), each.long_run_variance)
