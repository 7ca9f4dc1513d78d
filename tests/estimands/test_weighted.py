"""Means weighted by `weights` or by `times`."""

import datetime

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from estimand_data import BM, W, X, assert_is, batch_error
from hypothesis import given
from hypothesis import strategies as st
from support import METHODS, classical, delays, on_host, placed, told

import gpuvar as gv

pytestmark = pytest.mark.filterwarnings("ignore:.*(too short for|part of the run|in the tail)")


@pytest.mark.parametrize("weights", [W, W[0], (W > 1) * 3], ids=["each", "shared", "counts"])
def test_a_weighted_mean(backend, weights):
    w = np.broadcast_to(weights, X.shape)
    mean = np.average(X, axis=1, weights=w)
    error = batch_error(w * (X - mean[:, None]) / w.mean(axis=1, keepdims=True))
    x, moved_weights = placed(backend, X, weights)
    actual = gv.estimate(x, BM, weights=moved_weights, backend=backend)
    assert_is(actual, mean, error)
    variance = np.average((X - mean[:, None]) ** 2, axis=1, weights=w)
    np.testing.assert_allclose(on_host(actual.ess), variance / error**2, 1e-9)
    assert type(actual.value) is type(x) and actual.value is actual.mean


@given(st.floats(1e-30, 1e30), st.sampled_from(METHODS))
def test_equal_weights_change_nothing(size, method):
    if not isinstance(method, gv.Regenerative):
        actual, plain = (gv.estimate(X, method, weights=w) for w in (np.full(400, size), None))
        np.testing.assert_allclose(actual.interval(), plain.interval(), 1e-8)


def test_times_of_every_kind():
    gaps = np.random.default_rng(1).integers(0, 4, 400)  # some repeat
    ticks, expected = np.r_[0, gaps.cumsum()], gv.estimate(X, BM, weights=gaps)
    clock = pd.Timestamp("2026-03-29", tz="Europe/Berlin") + pd.to_timedelta(ticks, "min")
    for times in (
        *(ticks, ticks + 1e9, ticks + 2**62, ticks.astype(np.uint16), ticks.tolist()),
        *(clock, pd.Series(clock), list(clock.to_pydatetime()), clock.tz_convert(None).to_numpy()),
        *(pd.to_timedelta(ticks, "s"), np.tile(ticks, (3, 1))),
        [datetime.date(2026, 1, 1) + datetime.timedelta(int(t)) for t in ticks],
    ):
        assert_is(gv.estimate(X, BM, times=times), expected.value, expected.std_error)
    longer = np.c_[X, [np.nan] * 3]  # whose last value has no duration
    assert_is(gv.estimate(longer, BM, times=ticks), expected.value, expected.std_error)
    frame = pd.DataFrame(longer.T, clock, list("abc"))
    assert list(gv.estimate(frame, BM, times=frame.index).to_pandas().index) == list("abc")
    with pytest.warns(gv.EstimateWarning, match="times=x.index"):
        gv.estimate(frame[:-1], BM)


def test_plain_weights_are_laid_out_as_x_is():
    x, w = delays(50, 50), W.ravel()[:1000].repeat(3)[:2500].reshape(50, 50)
    expected = gv.estimate(x, BM, weights=w)
    for laid_out, options in (
        (pd.DataFrame(x.T), {"weights": w.T}),
        (pd.DataFrame(x.T), {"weights": pd.DataFrame(w.T)}),
        (xr.DataArray(x.T, dims=("draw", "a")), {"weights": w.T}),
        (x.T, {"weights": w.T, "axis": 0}),
    ):
        assert_is(gv.estimate(laid_out, BM, **options), expected.value, expected.std_error)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"weights": W[0] - 0.1}, r"must not be negative or NaN, but one is -0.03\d*, at time 9"),
        ({"weights": W * [[1], [-1], [1]]}, "negative .* in series 1"),
        ({"weights": W * [[1], [1], [0]]}, "not all be zero in series 2"),
        ({"weights": W[0] * np.nan}, "negative or NaN"),
        ({"weights": W[0, 1:]}, "400 values"),
        ({"weights": W[:2]}, "shape of x"),
        (
            {"times": np.r_[:200, 198:398].astype(np.uint32)},
            r"non-decreasing, but times\[200\] = 198 is below times\[199\] = 199",
        ),
        ({"times": np.zeros(400)}, "span some time"),
        ({"times": np.array(["2026", "NaT"] * 200, "M8[s]")}, "missing"),
        ({"times": np.arange(7)}, "400 or 401"),
        ({"times": W[0], "weights": W[0]}, "not both"),
    ],
)
def test_bad_weights_and_times(options, message):
    with pytest.raises(ValueError, match=message):
        gv.estimate(X, **options)


def test_a_weight_that_dominates_is_warned_of():
    with pytest.warns(gv.EstimateWarning, match="on one value"):
        assert gv.estimate(X, BM, weights=np.r_[1e4, W[0, 1:]]).doubtful.all()


def test_extreme_weights_and_times():
    assert gv.estimate(X, BM, weights=1e-250 * W).value == pytest.approx(np.average(X, 1, W))
    with pytest.raises(ValueError, match="rescale"):
        gv.estimate(1e-100 * X, weights=1e-250 * W)
    for weights in ([1, 1, 1, 1e6, 1, 1, 1, 1], 1e-6 + (np.arange(400) % 100 == 0)):
        with pytest.warns(gv.EstimateWarning, match="on one value"):
            gv.estimate(X[0, : len(weights)], gv.Classical(), weights=weights)
    ticks = 17 * 10**17 + np.arange(401) ** 2
    actual = gv.estimate({"a": X[0]}, BM, times={"a": ticks})
    assert actual.value == pytest.approx(np.average(X[0], weights=np.diff(ticks)))


@pytest.mark.parametrize(("n", "limit"), [(200, 0.1), (40, 8 / 40)])
@pytest.mark.parametrize("factor", [0.98, 1.02])
def test_a_weight_over_a_tenth_and_eight_times_the_average(n, limit, factor):
    fraction = factor * limit
    weights = np.r_[fraction, np.full(n - 1, (1 - fraction) / (n - 1))]
    assert ("on one value" in told(classical, np.arange(n), weights=weights)) == (factor > 1)
