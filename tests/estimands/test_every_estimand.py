"""What the estimands have in common: hard series, containers, memory and pooling."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from estimand_data import BM, W, X, Y, assert_is
from support import METHODS, delays, on_host, placed, quiet

import gpuvar as gv

pytestmark = pytest.mark.filterwarnings("ignore:.*(too short for|values in the tail)")


CALLS = {
    "weights": lambda x, *a, **k: gv.estimate(x, *a, weights=np.resize(W[0], np.shape(x)[-1]), **k),
    "quantile": lambda x, *a, **k: gv.quantile(x, 0.7, *a, **k),
    "derived": lambda x, *a, **k: gv.derived(lambda m, _: 2 * m, x, x, method=(*a, None)[0], **k),
}


@pytest.mark.parametrize("name", CALLS)
def test_hard_series(backend, name):
    call, far = CALLS[name], X[0] + 1e9
    x = np.array([X[0], np.full(400, 0.1), np.r_[X[0, 1:], np.inf], X[0] * 1e-100, far, far - 1e9])
    with pytest.warns(gv.EstimateWarning, match=r"1 of 6 series \(2\) has NaN"):
        actual = call(*placed(backend, x), BM, backend=backend)
    value, error, low, high = map(on_host, (actual.value, actual.std_error, *actual.interval()))
    assert error[1] == 0 and low[1] == high[1] == value[1] and np.isnan(on_host(actual.ess)[1])
    assert np.isnan([value[2], error[2], low[2]]).all() and on_host(actual.doubtful)[2]
    assert error[0] == pytest.approx(call(X[0], BM).std_error)
    assert (low[3] * 1e100, error[4]) == pytest.approx((low[0], error[5]), rel=1e-5)
    with pytest.raises(ValueError, match=r"1 of 6 series \(2\) has NaN"):
        call(*placed(backend, x), backend=backend, nan_policy="raise")


@pytest.mark.parametrize("name", CALLS)
def test_containers_lengths_and_methods(name):
    import dask.array

    call, x = CALLS[name], X.astype(np.float32)
    expected = call(x.astype(float))
    for container in (
        x,
        np.asfortranarray(x),
        x.tolist(),
        np.ma.asarray(x),
        dask.array.from_array(x, 150),
    ):
        assert_is(call(container), expected.value, expected.std_error)
    labelled = call(xr.DataArray(X, {"site": list("abc")}, ("site", "draw")))
    assert list(labelled.to_pandas().index) == list("abc")
    assert call(np.empty((0, 50))).interval()[0].shape == (0,)
    for n in (0, 1):
        with pytest.raises(ValueError, match="at least 2 values"):
            call(X[:, :n])
    with quiet():
        usable = [method for method in METHODS if not isinstance(method, gv.Regenerative)]
        for actual in call(X[0] + W[0], usable):
            assert actual.interval()[0] < actual.value < actual.interval()[1], actual.method
    with pytest.raises(ValueError, match=r"Regenerative.* use another method"):
        call(X, gv.Regenerative())


@pytest.mark.parametrize("name", ["weights", "derived"])
def test_a_long_row_is_never_copied(name):
    x, w = np.resize(X[0], 2 * 10**7), np.broadcast_to(1.0, 2 * 10**7)
    tracemalloc.start()
    with quiet():
        actual = gv.estimate(x, BM, weights=w) if name == "weights" else CALLS[name](x, BM)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < x.nbytes / 4 and actual.value == pytest.approx(
        X[0].mean() * (1 + (name == "derived"))
    )


def test_combine_is_right_or_refused():
    shared = gv.estimate(X, BM, weights=W[0]).combine()
    assert shared.value == pytest.approx(np.average(X.ravel(), weights=np.tile(W[0], 3)))
    plain = gv.estimate(X)
    for actual in (
        *(gv.estimate(X, weights=W), gv.quantile(X, 0.7), gv.derived(np.square, Y)),
        gv.difference(plain, plain),
    ):
        with pytest.raises(ValueError, match="combine pools means"):
            actual.combine()


def test_nothing_is_matched_by_position_against_its_names():
    cube, line = (
        xr.DataArray(delays(4, 99).reshape(2, 2, 99), dims=("a", "b", "draw")),
        pd.Series(W[0]),
    )
    turned = cube.transpose("b", "a", "draw")
    by_name, in_order = (gv.estimate(cube, BM, weights=w).mean for w in (turned, cube))
    np.testing.assert_array_equal(by_name, in_order)
    for call in (
        lambda: gv.derived(np.add, cube, turned),
        lambda: gv.difference(gv.estimate(cube, BM), gv.estimate(cube.isel(b=0), BM)),
        lambda: gv.estimate(line, weights=line.sort_values()),
        lambda: gv.derived(np.add, line, line.sort_values()),
    ):
        with pytest.raises(ValueError, match="order"):
            call()
