"""`summary`: its columns, its flags and its containers."""

import threading

import arviz
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from support import alternating, chains, placed, quiet, told

import gpuvar as gv
from gpuvar.diagnostics import rhat


def test_the_columns_of_a_summary(backend):
    x = chains(n=600)
    actual = gv.summary(*placed(backend, x), level=0.9, quantiles=[0.025, 0.5], backend=backend)
    table, pooled = actual.to_pandas(), gv.estimate(x, axis=1).combine()
    assert list(table) == [
        "mean",
        "sd",
        "std_error",
        "low",
        "high",
        "ess",
        "rhat",
        "q2.5",
        "q2.5_se",
        "q50",
        "q50_se",
        "warning",
        "sd_se",
        "ess_tail",
    ]
    assert list(table.index) == ["x[0]", "x[1]", "x[2]"] and type(actual["sd"]) is type(
        *placed(backend, x)
    )
    draws = x.reshape(-1, 3)
    expected = [
        draws.mean(0),
        draws.std(0, ddof=1),
        pooled.std_error,
        *pooled.interval(0.9),
        pooled.ess,
    ]
    expected += [[arviz.rhat(v) for v in x.transpose(2, 0, 1)], np.quantile(draws, 0.025, axis=0)]
    np.testing.assert_allclose(table.iloc[:, :8].T, expected, 1e-9)


def test_a_quantiles_error_is_its_spread():
    table = gv.summary(chains(variables=1000)).to_pandas()
    for name in ("q5", "q50", "q95"):
        ratio = (table[f"{name}_se"] ** 2).mean() ** 0.5 / table[name].std()
        assert abs(ratio - 1) < 4.5 / 2000**0.5


@pytest.mark.parametrize(("phi", "count", "n"), [(0.5, 4, 1000), (-0.7, 4, 1000), (0.9, 32, 1000)])
def test_a_healthy_fit_is_quiet(phi, count, n):
    assert not gv.summary(chains(phi, count, n, 100)).doubtful.any()


def test_what_is_flagged():
    x = chains(variables=6)
    x[0, :, 1] *= 0.1
    x[0, :, 2] += 3
    x[:, :, 3], x[2, 7, 4], x[:, :, 5] = chains(0.99)[:, :, 0], np.nan, 0.1
    with pytest.warns(
        gv.EstimateWarning, match=r"4 of 6 variables .* For 'x\[1\]' they are: high R-hat"
    ) as caught:
        actual = gv.summary(x)
    healthy, narrow, apart, slow, bad, constant = actual.warnings
    assert (len(caught), healthy, narrow, bad, constant) == (1, "", "high R-hat", "not finite", "")
    assert "chains disagree" in apart and "few effective draws" in slow
    assert actual["std_error"][5] == actual["q5_se"][5] == 0 and "high R-hat" in repr(actual)
    with pytest.raises(ValueError, match=r"x\[4\]"):
        gv.summary(x, nan_policy="raise")


def test_every_container_gives_the_same_rows():
    x = chains()
    arrays = {"mu": x[..., 0], "theta": x[..., 1:]}
    data, expected = arviz.from_dict(arrays), gv.summary(x).to_pandas()
    tree = xr.DataTree.from_dict({"posterior": data.posterior})
    for container in (arrays, data, data.posterior, data.posterior.transpose("draw", ...), tree):
        table = gv.summary(container).to_pandas()
        assert list(table.index) == ["mu", "theta[0]", "theta[1]"]
        np.testing.assert_allclose(*(t.select_dtypes("number") for t in (table, expected)))
    frames = [pd.DataFrame(chain, columns=list("abc")) for chain in x]
    for actual in (gv.summary(frames), gv.summary(x.swapaxes(0, 1), axis=0)):
        np.testing.assert_allclose(actual["std_error"], expected["std_error"])
    assert gv.summary(frames[0]).names == list("abc") and gv.summary(x[0, :, 0]).names == ["x"]
    assert gv.summary(data.posterior["theta"]).names == ["theta[0]", "theta[1]"]


def test_draws_along_the_first_axis_are_noticed():
    with pytest.warns(gv.EstimateWarning) as caught:
        gv.summary(chains(0.9, 8).swapaxes(0, 1))
    assert any("pass axis=0" in str(warning.message) for warning in caught)


def test_names_stay_text():
    with quiet():
        actual = gv.summary({"<b>\x1b": chains(n=9)[..., 0]}, quantiles=())
    assert "<b>" not in actual._repr_html_() and "\x1b" not in repr(actual)


def test_a_far_quantile_and_a_sampler_that_never_moved():
    with quiet():
        assert (
            gv.summary(chains(), quantiles=0.9999).warnings
            == ["too few draws to estimate q99.99"] * 3
        )
        assert gv.summary(np.full((4, 100), 0.1)).warnings == ["never moved"]


def test_a_dimension_named_chain_is_never_time():
    x = chains()[..., 0]
    assert gv.summary(xr.DataArray(x.T, dims=("step", "chain")))["rhat"] == pytest.approx(rhat(x))


def test_disagreement_does_not_depend_on_a_variables_position():
    x = np.random.default_rng(1).normal(size=(4, 1000, 132))
    first = x[..., 0] - x[..., 0].mean(axis=1, keepdims=True)
    x[..., 0] = x[..., -1] = first + 0.068 * np.array([[-1], [-1], [1], [1]])
    with quiet():
        texts = gv.summary(x, quantiles=()).warnings
    assert texts[0] == texts[-1]


def test_a_users_method_runs_on_one_thread_unless_more_are_asked_for():
    seen, x = set(), chains(variables=300)

    def method(rows):
        seen.add(threading.get_ident())
        return rows.var(axis=1)

    with quiet():
        gv.summary(x, method)
        assert seen == {threading.get_ident()}
        gv.summary(x, method, threads=2)
        assert len(seen) > 1


@pytest.mark.parametrize(("chains", "enough"), [(2, 200), (4, 400), (5, 400)])
@pytest.mark.parametrize("factor", [0.99, 1.01])
def test_under_100_effective_draws_a_chain_up_to_400(chains, enough, factor):
    variance = chains * 100 / (factor * enough)  # each chain's squares add up to 100
    x, method = alternating(chains, 100), lambda x: np.full(len(x), variance)
    assert ("few effective draws" in told(gv.summary, x, method, quantiles=[])) == (factor < 1)


def test_the_error_of_the_sd_and_the_tail_ess_agree_with_arviz():
    """The two estimate the same things by different methods, so only their averages agree."""
    x = chains(variables=200)
    actual, data = gv.summary(x), arviz.from_dict({"x": x})
    # This is ArviZ's mcse(method="sd"), which itself fails on recent NumPy unless Numba is there.
    squares = (data.posterior - data.posterior.mean(("chain", "draw"))) ** 2
    sd_error = arviz.mcse(squares) / (2 * squares.mean(("chain", "draw")) ** 0.5)
    theirs = {"sd_se": sd_error, "ess_tail": arviz.ess(data, method="tail")}
    for name, expected in theirs.items():
        assert np.median(actual[name] / expected["x"].values) == pytest.approx(1, abs=0.1)


def test_the_error_of_the_sd_is_its_spread():
    actual = gv.summary(chains(variables=1000), quantiles=())
    ratio = (actual["sd_se"] ** 2).mean() ** 0.5 / actual["sd"].std()
    assert abs(ratio - 1) < 4.5 / 2000**0.5


def test_a_slowly_mixing_scale_is_flagged():
    scales = np.exp(0.1 * chains(0.98, variables=100))
    noise = np.random.default_rng(1).normal(size=scales.shape)
    with quiet():
        assert gv.summary(noise * scales).doubtful.mean() > 0.5
    assert not gv.summary(noise).doubtful.any()


def test_var_names_choose_rows():
    x = chains()
    fit, whole = {"mu": x[..., 0], "theta": x[..., 1:]}, gv.summary(x)
    for var_names, rows in (("mu", [0]), (["theta"], [1, 2]), ("theta[1]", [2]), ("~mu", [1, 2])):
        actual = gv.summary(fit, var_names=var_names)
        assert actual.names == [["mu", "theta[0]", "theta[1]"][i] for i in rows]
        np.testing.assert_allclose(actual["std_error"], whole["std_error"][rows])
    with pytest.raises(ValueError, match="sigma"):
        gv.summary(fit, var_names="sigma")


def test_a_weighted_summary(backend):
    x, weights = chains(n=600), np.random.default_rng(1).exponential(size=(4, 600))
    draws, on_device = placed(backend, x, weights)
    table = gv.summary(draws, weights=on_device, quantiles=0.5, backend=backend).to_pandas()
    flat, w = x.reshape(-1, 3), weights.ravel()
    np.testing.assert_allclose(table["mean"], np.average(flat, 0, w))
    variances = np.diag(np.cov(flat.T, aweights=w, ddof=0)) * 2400 / 2399
    np.testing.assert_allclose(table["sd"], np.sqrt(variances))
    medians = np.quantile(flat, 0.5, 0, weights=w, method="inverted_cdf")
    np.testing.assert_array_equal(table["q50"], medians)
    pooled = gv.estimate(x[..., 0], weights=weights, chain_axis=0)
    assert table["std_error"].iloc[0] == pytest.approx(pooled.std_error)


def test_a_summary_of_unequal_chains_uses_every_draw():
    runs = [run[:n] for run, n in zip(chains(), (1000, 900, 800, 1000), strict=True)]
    actual, draws = gv.summary(runs), np.concatenate(runs)
    np.testing.assert_allclose(actual["mean"], draws.mean(axis=0))
    np.testing.assert_allclose(actual["q95"], np.quantile(draws, 0.95, axis=0))
    assert actual["rhat"][0] == pytest.approx(arviz.rhat(np.array([r[:800, 0] for r in runs])))


def test_values_too_small_to_square_have_no_sd():
    with pytest.warns(gv.EstimateWarning, match="variance underflows"):
        actual = gv.summary(1e-200 * chains())
    assert np.isnan(actual["sd"]).all() and "sd" in actual and "x[0]" not in actual
