"""`covariance`: long-run covariance matrices."""

import numpy as np
import pandas as pd
import pytest
from estimand_data import BM, W, X, Y
from scipy import stats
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


def pooled_runs(lengths, p=3):
    rng = np.random.default_rng(2)
    return [rng.normal(size=(p, n)) + rng.normal(size=n) for n in lengths]


@pytest.mark.parametrize("lengths", [(200, 200, 200), (300, 200, 200, 100)])
def test_pooled_matrices_by_longhand(backend, lengths):
    runs, n, dof = pooled_runs(lengths), np.array(lengths), len(lengths) - 1
    values, method = np.concatenate(runs, axis=1), gv.BatchMeans(batches=20)
    matrices = [np.cov(r.reshape(3, 20, -1).mean(axis=2)) * r.shape[1] / 20 for r in runs]
    offsets = np.array([run.mean(axis=1) for run in runs]) - values.mean(axis=1)
    within, between = np.average(matrices, 0, n), (offsets.T * n) @ offsets / dof
    expected = (12 * within + dof * between) / (12 + dof)
    actual = gv.covariance(list(placed(backend, *runs)), method, chain_axis=0, backend=backend)
    np.testing.assert_allclose(on_host(actual.long_run_covariance), expected, 1e-9)
    np.testing.assert_allclose(on_host(actual.mean), values.mean(axis=1), 1e-9)
    ratio = np.linalg.det(np.cov(values, ddof=0)) / np.linalg.det(expected)
    assert float(actual.ess) == pytest.approx(n.sum() * ratio ** (1 / 3))
    assert (actual.n, float(actual.dof)) == (n.sum(), 12 + dof)


@pytest.mark.parametrize("method", [gv.BatchMeans(batches=7), gv.Cosine(), gv.Spectral(12)])
def test_a_variable_whose_runs_disagree_leaves_the_matrix_regular(method):
    runs = pooled_runs((300, 200), p=5)
    runs[0][0] += 5
    with pytest.warns(gv.EstimateWarning) as caught:
        c, e = gv.covariance(runs, method, chain_axis=0), gv.estimate(runs, method, chain_axis=0)
    assert not any("positive definite" in str(warning.message) for warning in caught)
    np.testing.assert_allclose(c.long_run_covariance.diagonal(), e.long_run_variance, 1e-9)
    assert c.dof == e.dof.min() == 1
    assert c.ess > 0


@pytest.mark.filterwarnings("ignore::gpuvar.EstimateWarning")
@pytest.mark.parametrize(("chains", "n"), [(4, 1000), (128, 40)])
def test_a_contrast_of_pooled_runs_covers(chains, n):
    count, contrast = 400, np.array([1.0, -1.0])
    slow, fast = (
        gv.simulate(gv.AR(phi), replications=count * chains, n=n, seed=i).reshape(count, chains, n)
        for i, phi in enumerate((0.9, 0.3))
    )
    c = gv.covariance(np.stack([fast + slow, fast + slow / 2], axis=2), chain_axis=1)
    errors = np.sqrt(c.long_run_covariance @ contrast @ contrast / c.n)
    coverage = np.mean(abs(c.mean @ contrast) < stats.t.ppf(0.975, c.dof) * errors)
    assert abs(coverage - 0.95) < 4 * np.sqrt(0.95 * 0.05 / count)


@pytest.mark.parametrize("chain_axis", [None, 0])
@pytest.mark.parametrize("method", [None, BM])
def test_a_variable_that_underflows_is_nan_with_one_warning(method, chain_axis):
    x = np.array(pooled_runs((400, 400))) * [[1], [1e-200], [1]]
    with pytest.warns(gv.EstimateWarning, match="too small to be squared") as caught:
        c = gv.covariance(x, method, chain_axis=chain_axis)
    assert len(caught) == 1
    is_lost = np.arange(3) == 1
    assert (np.isnan(c.long_run_covariance) == (is_lost | is_lost[:, None])).all()
