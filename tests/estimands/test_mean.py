"""`estimate`: its results by hand, its axes, and what it accepts."""

import numpy as np
import pytest
from scipy import stats
from support import METHODS, assert_agree, delays, everything, on_host, placed

import gpuvar as gv
from gpuvar import _methods

GOOD = delays(5, 141)


def test_every_result_by_hand(backend):
    # The mean is 5, the squared deviations add up to 64, and the batch means are 2, 4 and 9.
    (x,) = placed(backend, np.array([1.0, 3, 2, 6, 8, 10]))
    e = gv.estimate(x, gv.BatchMeans(3), backend=backend)
    variance = 2 * (9 + 1 + 16) / 2
    std_error = np.sqrt(variance / 6)
    actual = e.mean, e.long_run_variance, e.std_error, e.dof, e.ess, e.tau
    expected = 5, variance, std_error, 2, 64 / variance, 6 * variance / 64
    np.testing.assert_allclose(list(map(on_host, actual)), expected)
    bounds = stats.t.interval(0.9, 2, 5, std_error)
    np.testing.assert_allclose(list(map(on_host, e.interval(0.9))), bounds)
    assert (e.n, e.method, e.details) == (6, gv.BatchMeans(3), {})


def test_a_list_of_methods_gives_a_list_in_its_order():
    methods = [gv.BatchMeans(4), gv.Classical()]
    assert [e.method for e in gv.estimate(GOOD, methods)] == methods
    assert [e.method for e in gv.estimate(GOOD, methods[:1])] == methods[:1]
    assert gv.estimate(GOOD).method == gv.Auto()


def test_ess_is_not_capped(host):
    x = gv.simulate(gv.AR(-0.9), replications=1, n=10**6, seed=1, backend=host)[0]
    e = gv.estimate(x, backend=host)
    assert e.ess / 10**6 == pytest.approx(19, rel=4 * np.sqrt(2 / e.dof))


def test_any_axis_may_be_time(backend):
    x, methods = delays(24, 50).reshape(2, 3, 4, 50), _methods.core(50)
    expected = everything(x.reshape(24, 50), methods).reshape(4, 7, 2, 3, 4)
    moved = np.ascontiguousarray(np.moveaxis(x, 3, 1))
    assert_agree(everything(moved, methods, axis=1, backend=backend), expected, methods)
    assert isinstance(gv.estimate(x[0, 0, 0], methods[0], backend=backend).dof, float)


@pytest.mark.parametrize(
    ("method", "needed"),
    [(gv.BatchMeans(50), 50), (gv.Spectral(20), 21), (gv.OverlappingBatchMeans(20), 21)],
)
def test_too_few_values_says_how_many(method, needed):
    with pytest.raises(ValueError, match=f"needs at least {needed} values"):
        gv.estimate(np.arange(20), method)
    assert np.isfinite(gv.estimate(np.arange(needed), method).long_run_variance)


@pytest.mark.parametrize(
    ("x", "error", "words"),
    [
        (np.ones(9, complex), TypeError, "not complex numbers"),
        (["1", "2", "3"], TypeError, "not strings"),
        ([[1, 2, 3], [1, 2]], ValueError, "rectangular"),
        ([1, None, 3], TypeError, "real numbers"),
        (3.0, ValueError, "a series"),
    ],
)
def test_what_is_not_numbers(x, error, words):
    with pytest.raises(error, match=words):
        gv.estimate(x)


def test_no_series(backend):
    assert everything(np.empty((0, 141)), backend=backend).shape == (len(METHODS), 7, 0)
    assert "0 series" in repr(gv.estimate(np.empty((0, 141)), backend=backend))
    assert gv.simulate(gv.AR(0.5), replications=0, n=9, seed=1, backend=backend).shape == (0, 9)


def test_masked_values_count_as_nan(backend):
    x = np.ma.masked_array(GOOD, np.arange(GOOD.size).reshape(GOOD.shape) == 200)
    for masked in (x, list(x)):
        with pytest.warns(gv.EstimateWarning, match=r"1 of 5 series \(1\) has NaN"):
            e = gv.estimate(masked, gv.Area(), backend=backend)
        assert np.isnan(e.mean).tolist() == [False, True, False, False, False]
