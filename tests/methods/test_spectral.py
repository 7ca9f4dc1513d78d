"""Spectral methods against other libraries and the full transform."""

import numpy as np
import pytest
from scipy import fft
from support import delays

import gpuvar as gv
from gpuvar._statistics import low_cosines


@pytest.mark.parametrize(
    ("window", "kernel"),
    [("tukey", "TukeyHanning"), ("bartlett", "Bartlett"), ("parzen", "Parzen")],
)
def test_spectral_matches_arch(host, window, kernel):
    from arch.covariance import kernel as kernels

    x = delays(1, 1000)[0]
    expected = getattr(kernels, kernel)(x, bandwidth=19).cov.long_run.item()
    e = gv.estimate(x, gv.Spectral(20, window, corrected=False), backend=host)
    assert e.long_run_variance == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("n", [2**14, 40_009, 250_007])
def test_the_low_cosines_of_long_rows_match_the_full_transform(n):
    x = delays(3, n) + np.linspace(0, 1, n)
    for terms in (1, 40, n // 100):
        assert low_cosines.beats_full_dct(n, terms)
        expected = fft.dct(x - x.mean(axis=1, keepdims=True), norm="ortho")[:, 1 : terms + 1]
        actual = gv.estimate(x, gv.Cosine(terms)).long_run_variance
        np.testing.assert_allclose(actual, (expected**2).mean(axis=1), rtol=1e-11)
        assert gv.estimate(x[1], gv.Cosine(terms)).long_run_variance == actual[1]


def test_bartlett_matches_statsmodels_newey_west():
    from statsmodels.regression.linear_model import OLS

    x = delays(1, 500)[0]
    fit = OLS(x, np.ones(500)).fit(
        cov_type="HAC", cov_kwds={"maxlags": 11, "use_correction": False}
    )
    e = gv.estimate(x, gv.Spectral(12, "bartlett", corrected=False))
    assert e.std_error == pytest.approx(fit.bse[0], rel=1e-9)
