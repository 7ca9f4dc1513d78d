"""R-hat and nested R-hat."""

import arviz
import numpy as np
import pytest
from support import chains, on_host, placed

import gpuvar as gv
from gpuvar import diagnostics
from gpuvar.diagnostics import rhat

NOISE = np.random.default_rng(1).normal(size=(40, 120))


@pytest.mark.parametrize("size", [2, 3])
def test_nested_rhat_takes_one_draw_if_superchains_have_several_chains(size):
    groups = NOISE[: 2 * size, 0].reshape(2, size)
    expected = np.sqrt(1 + groups.mean(axis=1).var(ddof=1) / groups.var(axis=1, ddof=1).mean())
    assert diagnostics.rhat(groups.reshape(-1, 1), superchains=2) == pytest.approx(expected)


@pytest.mark.parametrize("superchains", [3, 8, [0, 0, 0, 1], [0, 0, 0, 0], [0, 1]])
def test_superchains_must_divide_the_chains_equally(superchains):
    with pytest.raises(ValueError, match="divide the 4 chains"):
        diagnostics.rhat(NOISE[:4], superchains)


@pytest.mark.parametrize("n", [4, 101, 200])
def test_rhat_is_arvizs(backend, n):
    x = chains(0.9, n=n, variables=4).transpose(2, 0, 1).copy()
    x[1], x[2], x[3, 0] = np.round(x[1]), x[2] > 0, 0.1 * x[3, 0]
    with np.errstate(all="ignore"):
        expected = [arviz.rhat(variable) for variable in x]
    np.testing.assert_allclose(on_host(rhat(*placed(backend, x), backend=backend)), expected, 1e-9)


def test_nested_rhat(backend):
    x, labels = chains(0.9, 12, 5).transpose(2, 0, 1), np.arange(12) % 3
    groups = np.array([x[:, labels == k] for k in range(3)])
    within = groups.mean(axis=3).var(axis=2, ddof=1) + groups.var(axis=3, ddof=1).mean(axis=2)
    expected = np.sqrt(1 + groups.mean(axis=(2, 3)).var(axis=0, ddof=1) / within.mean(axis=0))
    for draws, superchains in ((x, labels), (np.concatenate(groups, axis=1), 3)):
        values = rhat(*placed(backend, draws), superchains, backend=backend)
        np.testing.assert_allclose(on_host(values), expected, 1e-9)
    for bad in (5, 1, 24, labels[1:], [0] * 11 + [1]):
        with pytest.raises(ValueError, match="superchains"):
            rhat(x, bad)


def test_rhat_on_hard_and_labelled_input():
    x = chains().transpose(2, 0, 1).copy()
    x[1], x[2, 3, 5] = 0.1, np.inf
    with pytest.warns(gv.EstimateWarning, match=r"1 of 3 series \(2\) has NaN"):
        assert np.isnan(rhat(x)).tolist() == [False, True, True]
    assert rhat(x[0]) == pytest.approx(rhat(1e9 + x[0])) == pytest.approx(rhat(1e-100 * x[0]))
    assert rhat(np.empty((0, 4, 10))).shape == (0,)
    with pytest.raises(ValueError, match="at least 4"):
        rhat(x[0, :, :3], axis=1)
    data = arviz.from_dict({"a": chains()})
    assert rhat(data).sel(variable="a[1]") == pytest.approx(arviz.rhat(data)["a"][1])
