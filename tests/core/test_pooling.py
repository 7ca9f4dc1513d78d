"""Pooling chains with `Estimate.combine`."""

import longhand
import numpy as np
import pytest
import xarray as xr
from scipy import stats
from support import delays, quiet

import gpuvar as gv

NOISE = np.random.default_rng(1).normal(size=(3, 4, 400))


def pooled_by_hand(x, variances, dofs):
    c, n = x.shape
    within, between = variances.mean(), n * x.mean(axis=1).var(ddof=1)
    within_dof = variances.sum() ** 2 / (variances**2 / dofs).sum()
    if stats.f.sf(between / within, c - 1, within_dof) < 0.01:
        return between, c - 1
    weight = min(within_dof, 12)
    return (weight * within + (c - 1) * between) / (weight + c - 1), weight + c - 1


@pytest.mark.parametrize("batches", [3, 10])
def test_combine_matches_its_definition(backend, batches, request):
    x = NOISE.copy()
    x[1, 0] += 1
    values = request.getfixturevalue("cupy").asarray(x) if backend in ("cupy", "cuda") else x
    e = gv.estimate(values, gv.BatchMeans(batches), backend=backend)
    with pytest.warns(gv.EstimateWarning, match=r"1 of 3 series \(1\) has chains that disagree"):
        merged = e.combine(axis=1)
    variances = gv.estimate(x, gv.BatchMeans(batches)).long_run_variance
    variance, dof = np.transpose(
        [pooled_by_hand(x[i], variances[i], batches - 1) for i in range(3)]
    )
    table = merged.to_pandas()
    assert merged.n == 1600 and dof[1] == 3 < dof[0]
    assert merged.doubtful.tolist() == [False, True, False]
    np.testing.assert_allclose(table["mean"], x.mean(axis=(1, 2)))
    np.testing.assert_allclose(table["std_error"], np.sqrt(variance / 1600))
    np.testing.assert_allclose(table["dof"], dof)
    np.testing.assert_allclose(table["ess"], 1600 * x.var(axis=(1, 2)) / variance)


def test_combine_keeps_the_skewness_adjustment():
    x = delays(4, 500)
    e = gv.estimate(x)
    v, merged = e.long_run_variance, e.combine()
    skew = longhand.skewness_of_mean(x, v) @ v**1.5 / v.sum() ** 1.5  # third cumulants add
    assert skew > 0.05
    expected = longhand.stretched(x.mean(), merged.std_error, merged.dof, skew, 0.9)
    np.testing.assert_allclose(merged.interval(0.9), expected)


def test_combine_keeps_the_adjustment_of_revision_1():
    x = delays(4, 500)
    e = gv.estimate(x, gv.Auto(revision=1))
    v, merged = e.long_run_variance, e.combine()
    parts = stats.skew(x, axis=1) * np.sqrt(np.maximum(v / x.var(axis=1), 1) / 500) / 3
    a = parts @ v**1.5 / v.sum() ** 1.5  # third cumulants add
    t = stats.t.ppf([0.95, 0.05], merged.dof)
    reach = (np.cbrt(1 + 6 * a * (t - a)) - 1) / (2 * a)
    assert a > 0.01
    np.testing.assert_allclose(merged.interval(0.9), x.mean() - reach * merged.std_error)


@pytest.mark.parametrize(
    ("process", "chains", "n"),
    [
        (gv.AR(0.9), 4, 1000),
        (gv.AR(0.9), 256, 16),
        (gv.AR(0.99), 32, 100),
        (gv.MM1(0.8, 1.0), 256, 16),
        (gv.MM1(0.8, 1.0), 4, 1000),
    ],
    ids=repr,
)
def test_combined_chains_cover(process, chains, n):
    x = gv.simulate(process, replications=2000 * chains, n=n, seed=1).reshape(chains, 2000, n)
    with quiet():
        e = gv.estimate(x)
    merged = e.combine()  # which would raise, if it warned
    low, high = merged.interval()
    coverage = np.mean((low <= process.mean) & (process.mean <= high))
    assert coverage == pytest.approx(0.95, abs=4 * np.sqrt(0.95 * 0.05 / 2000))
    if chains > 4:
        assert e.doubtful.mean() > 0.5 and not merged.doubtful.any()


@pytest.mark.parametrize("noise", [1, 0], ids=["two modes", "each constant"])
@pytest.mark.parametrize("chains", [4, 64])
def test_chains_far_apart_get_a_wide_interval_and_a_warning(noise, chains):
    x = noise * np.random.default_rng(1).normal(size=(chains, 100)) + np.resize(
        [-3, 3], (chains, 1)
    )
    with quiet():
        e = gv.estimate(x)
    with pytest.warns(gv.EstimateWarning, match="chains that disagree"):
        merged = e.combine()
    assert merged.std_error == pytest.approx(stats.sem(x.mean(axis=1))) and merged.doubtful


def test_many_short_chains_in_two_modes_disagree():
    x = gv.simulate(gv.AR(0.9), replications=32, n=100, seed=1) + np.resize([0, 30], (32, 1))
    with quiet():
        assert gv.estimate(x).combine().doubtful


def test_flags_that_pooling_does_not_answer_are_kept():
    few_and_short = gv.simulate(gv.AR(0.99), replications=4, n=100, seed=1)
    stuck = NOISE[0].copy()
    stuck[1, 150:] = 0
    with quiet():
        for x in (
            few_and_short,
            stuck,
            np.ones((50, 30)),
            np.r_[NOISE[0], np.full((1, 400), np.nan)],
        ):
            assert gv.estimate(x).combine().doubtful
        assert np.isnan(
            gv.estimate(np.ones((4, 9)) * [[0], [1], [2], [3]] * 1e-250).combine().std_error
        )
        no_dof = gv.estimate(NOISE[0], lambda x: (x.var(axis=1), np.r_[9, 9, 9, -9]))
        assert np.isnan(no_dof.combine().std_error)


def test_one_chain_and_identical_chains():
    alone, merged = gv.estimate(NOISE[0, 0]), gv.estimate(NOISE[0, :1]).combine()
    assert (merged.interval(), merged.ess) == (alone.interval(), alone.ess)
    assert gv.estimate(np.full((3, 9), 0.1), gv.Area()).combine().std_error == 0
    with pytest.raises(ValueError, match="needs chains"):
        merged.combine()


def test_the_dimension_named_chain_is_pooled_and_variables_never_are():
    theta = xr.DataArray(NOISE + np.arange(3)[:, None, None], dims=("school", "chain", "draw"))
    for e in (gv.estimate(theta).combine(), gv.across(theta)):
        np.testing.assert_allclose(e.mean, theta.mean(("chain", "draw")))
    runs = xr.Dataset({"wait": (("run", "draw"), NOISE[0])})
    assert gv.across(runs).mean == pytest.approx(NOISE[0].mean())
    one_chain = xr.Dataset({"mu": theta[0, 0], "tau": theta[1, 0]})
    for pool in (
        lambda: gv.estimate(one_chain).combine(),
        lambda: gv.across(one_chain),
        lambda: gv.estimate(xr.Dataset({"theta": theta, "mu": theta[0]})).combine("variable"),
    ):
        with pytest.raises(ValueError, match="different variables"):
            pool()
