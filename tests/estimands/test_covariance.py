"""`covariance`: long-run covariance matrices."""

import numpy as np
import pandas as pd
import pytest
from estimand_data import BM, W, X, Y
from support import on_host, placed

import gpuvar as gv
from gpuvar._backends.base import Backend

pytestmark = pytest.mark.filterwarnings("ignore:.*(too short for|values in the tail)")


@pytest.mark.parametrize("window", ["tukey", "bartlett", "parzen"])
def test_covariance_matrices_are_archs(backend, window):
    from arch.covariance import kernel

    peer = {"tukey": kernel.TukeyHanning, "bartlett": kernel.Bartlett, "parzen": kernel.Parzen}[
        window
    ]
    x = np.array([X, (X + Y) * [[1], [1e6], [1e-6]]])
    actual = gv.covariance(
        *placed(backend, x), gv.Spectral(12, window, corrected=False), backend=backend
    )
    for item, matrix, ess in zip(
        x, on_host(actual.long_run_covariance), on_host(actual.ess), strict=True
    ):
        expected = peer(item.T, bandwidth=11).cov.long_run
        np.testing.assert_allclose(matrix, expected, 1e-9)
        ratio = np.linalg.det(np.cov(item, ddof=0)) / np.linalg.det(expected)
        assert ess == pytest.approx(400 * ratio ** (1 / 3))


def test_the_default_matrix_is_a_cosine_series(backend):
    x = np.random.default_rng(1).normal(size=(3, 400)) + W[0]
    low = np.cos(np.pi * np.outer(np.arange(1, 22), np.arange(400) + 0.5) / 400) @ x.T / 200**0.5
    actual = gv.covariance(*placed(backend, x), backend=backend)
    np.testing.assert_allclose(on_host(actual.long_run_covariance), low.T @ low / 21, 1e-9)


def test_the_default_matrix_follows_a_slow_variable():
    x = gv.simulate(gv.AR(0.99), replications=600, n=10_000, seed=1).reshape(300, 2, -1)
    variances = gv.covariance(x).long_run_covariance[:, 0, 0] / gv.AR(0.99).long_run_variance
    assert abs(variances.mean() - 1) < 4.5 * variances.std() / 300**0.5


def test_hard_covariances():
    wide = np.random.default_rng(1).normal(size=(40, 200))
    for x, method in ((wide, None), (wide, BM), (wide[[0, 0]], None)):
        with pytest.warns(
            gv.EstimateWarning, match=r"as many degrees of freedom \(\d+\) as variables"
        ):
            actual = gv.covariance(x, method)
        assert np.isnan(actual.ess) and np.linalg.eigvalsh(actual.long_run_covariance)[0] > -1e-12
    for method in (gv.Cosine(), BM):
        with pytest.warns(gv.EstimateWarning, match=r"1 of 5 series \(4\) has NaN"):
            actual = gv.covariance(
                np.r_[X, [[0.1] * 400, [np.nan] * 400]], method
            ).long_run_covariance
        np.testing.assert_allclose(actual[:3, :3], gv.covariance(X, method).long_run_covariance)
        assert not actual[3, :4].any() and np.isnan(actual[4]).all()
        assert gv.covariance(np.empty((0, 2, 400)), method).long_run_covariance.shape == (0, 2, 2)
    with pytest.raises(ValueError, match="quadratic form"):
        gv.covariance(X, gv.Auto())
    labelled = gv.covariance(pd.DataFrame(X.T, columns=list("abc")))
    assert list(labelled.to_pandas()) == list(labelled.to_pandas().index) == list("abc")
    assert "ESS" in repr(labelled)


def test_the_default_matrix_follows_a_slow_contrast():
    slow = gv.simulate(gv.AR(0.99, sd=0.01), replications=300, n=10_000, seed=1)
    fast = gv.simulate(gv.Normal(), replications=300, n=10_000, seed=2)
    matrices = gv.covariance(np.stack([fast + slow, fast - slow], axis=1)).long_run_covariance
    contrast = matrices[:, 0, 0] + matrices[:, 1, 1] - 2 * matrices[:, 0, 1]
    assert abs(contrast.mean() - 4) < 4.5 * contrast.std() / 300**0.5


def test_covariance_warns_of_a_short_run_only_under_its_default():
    walks = np.random.default_rng(1).normal(size=(2, 400)).cumsum(axis=1)
    with pytest.warns(gv.EstimateWarning, match="too short for their autocorrelation"):
        gv.covariance(walks)
    assert not gv.covariance(walks, gv.BatchMeans(20)).doubtful


def test_a_covariance_is_the_same_however_its_rows_are_chunked(monkeypatch):
    x = gv.simulate(gv.AR(0.5), replications=12, n=400, seed=1).reshape(4, 3, 400)
    unchunked = gv.covariance(x, backend="numpy").long_run_covariance
    monkeypatch.setattr(Backend, "chunk_rows", lambda *_: 2)
    np.testing.assert_allclose(
        gv.covariance(x, backend="numpy").long_run_covariance, unchunked, 1e-12
    )
