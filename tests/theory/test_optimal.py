"""The theory's best bandwidths, batch sizes and combinations."""

import numpy as np
import pytest
from scipy import linalg

import gpuvar as gv
from gpuvar import theory
from gpuvar.theory import _bias

AR = gv.AR(0.5)
PAIR = [gv.BatchMeans(4), gv.Classical()]


@pytest.mark.parametrize("phi", np.linspace(0.1, 0.9, 9).round(1))
def test_a_refined_grid_finds_what_trying_every_bandwidth_does(phi, monkeypatch):
    monkeypatch.setattr(_bias, "_MAX_SEARCH_WEIGHTS", 0)  # so that a short series gets a grid
    n, process = 300, gv.AR(phi)
    sigma, lags = linalg.toeplitz(phi ** np.arange(n)), np.arange(n)
    centred = sigma - sigma.mean(axis=0) - sigma.mean(axis=1)[:, None] + sigma.mean()
    products = np.array([centred.trace(lag) for lag in lags]) * np.where(lags, 2, 1)
    expected = np.maximum(1 - lags / lags[1:, None], 0) @ products * n / (n - lags[1:])
    best = 1 + np.abs(expected / sigma.sum() - 1).argmin()
    assert theory.minimum_bias_parameter(process, gv.Spectral(2, "bartlett"), n) == best


@pytest.mark.parametrize("phi", [0.0, -0.5, 0.999])
def test_the_optimal_batch_size_of_an_autoregression(phi):
    expected = 1 + np.cbrt(1.5 * 1000 * (2 * phi / (1 - phi**2)) ** 2)
    assert theory.optimal_batch_size(gv.AR(phi), 1000) == pytest.approx(expected)


@pytest.mark.parametrize(("bias_weight", "variance_weight"), [(1, 1), (3, 0.5), (1, 0)])
def test_the_best_multiple_of_a_sample_variance(bias_weight, variance_weight):
    options = {"bias_weight": bias_weight, "variance_weight": variance_weight, "sum_to_one": False}
    best = theory.optimal_combination(gv.Normal(sd=3), [gv.Classical()], 9, **options)
    assert best.weights == pytest.approx([bias_weight / (bias_weight + variance_weight * 2 / 8)])


def test_independent_estimates_are_weighted_by_their_degrees_of_freedom():
    methods = [gv.BatchMeans(4), gv.Area(4)]
    variances = np.array([2 / 3, 2 / 4])  # 2 / dof, as both are unbiased here
    best = theory.optimal_combination(gv.Normal(), methods, 32, bias_weight=0)
    assert best.weights == pytest.approx(variances[::-1] / variances.sum())


@pytest.mark.parametrize(
    "options",
    [
        {"bias_weight": -0.5},
        {"variance_weight": -0.5},
        {"bias_weight": 0, "variance_weight": 0},
        {"bias_weight": 0, "sum_to_one": False},
    ],
)
def test_weights_that_define_no_risk_are_refused(options):
    with pytest.raises(ValueError, match="at least 0 and not both 0"):
        theory.optimal_combination(AR, PAIR, 16, **options)
