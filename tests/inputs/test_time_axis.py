"""Warnings and refusals when an axis or an index may not be time."""

import arviz
import dask.array
import dask.dataframe
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from container_data import DRAWS, METHOD, POSTERIOR, X, only
from support import alternating, classical, quiet, told

import gpuvar as gv

WALK = np.cumsum(np.random.default_rng(4).normal(size=(900, 12)), axis=0)


def test_shuffled_draws_are_warned_of():
    with pytest.warns(gv.EstimateWarning, match="out of order"):
        gv.estimate(arviz.extract(arviz.from_dict(POSTERIOR), num_samples=300, rng=1))


@pytest.mark.parametrize(
    ("x", "words", "axis"),
    [
        (X.T, "only 3 values.* axis=0", -1),
        (X.T.tolist(), "only 3 values.* axis=0", -1),
        (WALK, "correlated along .* axis=0", -1),
        (only(__array__=lambda *_, **__: X), "Unknown is not known", -1),
        (xr.DataArray(X, dims=("time", "probe")), "Pass axis='time'", "probe"),
        (xr.Dataset({"v": (("run", "k"), X)}), "no single dimension is named", "k"),
        (DRAWS, "only 3 values.* axis=1", -1),
        ({"theta": np.resize(X, (100, 150))}, r"read as \(chain, draw, ...\)", 1),
        ({"theta": X.T}, "with 3 draws", 1),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "",
)
def test_a_guess_at_the_time_axis_is_warned_of(x, words, axis):
    with pytest.warns(gv.EstimateWarning, match=words):
        guessed = gv.estimate(x, gv.Classical())
    explicit = gv.estimate(x, gv.Classical(), axis=axis)
    np.testing.assert_array_equal(guessed.mean, explicit.mean)
    assert guessed.doubtful.all() and not explicit.doubtful.any()


def test_many_short_replications_draw_no_warning():
    x = gv.simulate(gv.AR(0.9), replications=5000, n=16, seed=1)
    assert not gv.estimate(x, gv.Classical()).doubtful.any()


def test_uneven_times_are_warned_of():
    times = np.cumsum(np.random.default_rng(1).exponential(size=200))
    stamps = pd.Timestamp("2020", tz="UTC") + pd.to_timedelta(times, "s")
    for index in (
        times,
        stamps,
        stamps - stamps[0],
        pd.Index((9 * times).astype(int), name="time_ms"),
        times[::-1],
        stamps.tz_localize(None).to_period("ms"),
        stamps.astype("timestamp[ns, UTC][pyarrow]"),
    ):
        series = pd.Series(X[0], index)
        for x in (series, series.to_frame(), {"a": series}):
            with pytest.warns(gv.EstimateWarning, match="uneven times"):
                assert gv.estimate(x, METHOD).mean == pytest.approx(X[0].mean())
    calendars = (pd.date_range("2020", periods=200, freq=f).to_numpy() for f in ("s", "B", "MS"))
    for index in (
        0.1 * np.arange(200),
        (9 * times).astype(int),
        X[1],
        *calendars,
        *(pd.Index(np.arange(200), dtype=f"{t}[pyarrow]") for t in ("timestamp[s]", "duration[s]")),
    ):
        assert not gv.estimate(pd.Series(X[0], index), METHOD).doubtful


@pytest.mark.parametrize(
    "call",
    [
        lambda x, y: gv.estimate(x, weights=y),
        lambda x, y: gv.estimate(x, times=y.astype(int)),
        lambda x, y: gv.derived(np.divide, x, y),
        lambda x, y: gv.covariance({"x": x, "y": y}),
    ],
)
@pytest.mark.parametrize("kind", [lambda series: series, xr.DataArray])
def test_times_in_another_order_are_refused(call, kind):
    x = pd.Series(np.arange(1.0, 51))
    with pytest.raises(ValueError, match="different orders"):
        call(kind(x), kind(x[::-1]))


def test_times_may_be_periods():
    days = pd.PeriodIndex(["2024-01-01", "2024-01-02", "2024-01-05", "2024-01-11"], freq="D")
    x = pd.Series([1.0, 2.0, 3.0, 9.0], days)
    with quiet():
        assert gv.estimate(x, gv.Classical(), times=x.index).value == pytest.approx(2.5)


def test_across_warns_where_axis_takes_a_list_of_runs_for_time():
    runs = list(np.random.default_rng(1).normal(size=(50, 10)))
    with pytest.warns(gv.EstimateWarning, match="the list itself"):
        gv.across(runs, axis=0)
    assert gv.across(runs, axis=-1).n == 50


def test_a_stream_warns_of_a_dask_chunks_orientation():
    stream = gv.Stream(gv.Classical())
    with pytest.warns(gv.EstimateWarning, match="each series has only 3"):
        stream.add(dask.array.from_array(np.random.default_rng(1).normal(size=(1001, 3))))
        stream.estimate()


def wave(rows, n, correlation=0.99):
    """Neighbours along the first axis have that correlation."""
    return np.cos(np.add.outer(np.arccos(correlation) * np.arange(rows), np.arange(n)))


@pytest.mark.parametrize(
    ("x", "words"),
    [
        (alternating(100, 9), "only 9 values, and one axis has 100.*axis=0"),
        (np.stack([alternating(100, 9)] * 2), "axis=1"),
        (alternating(99, 9), None),
        (alternating(100, 10), None),
        (wave(100, 10), "correlated along"),
        (wave(99, 9), None),
        (wave(640, 64), "correlated along"),
        (wave(639, 64), None),
        (wave(650, 65), None),
        (wave(400, 10, 0.55), "correlated along"),
        (wave(400, 10, 0.45), None),
        (np.c_[wave(100, 6), alternating(100, 4)], "correlated along"),
        (np.c_[wave(100, 5), alternating(100, 5)], None),
        (np.tile(np.arange(10.0), (100, 1)), None),
        ({"a": alternating(9, 9)}, None),
        ({"a": alternating(9, 8)}, r"\(chain, draw, ...\), with 8 draws"),
        ({"a": alternating(9, 9), "b": np.arange(9)}, None),
        ({"a": alternating(9, 10), "b": np.arange(9)}, r"as \(draw, ...\), with 9 draws"),
        ({"a": alternating(99, 100)}, None),
        ({"a": alternating(100, 100)}, "another order. Pass axis=1"),
        ({"a": alternating(100, 100), "b": alternating(100, 100)[..., None]}, None),
    ],
)
@pytest.mark.filterwarnings("error")
def test_a_shape_that_suggests_another_time_axis(x, words):
    if words is None:
        assert not classical(x).doubtful.any()
    else:
        with pytest.warns(gv.EstimateWarning, match=words):
            assert classical(x).doubtful.all()


@pytest.mark.parametrize(
    ("x", "axis", "warns"),
    [
        (wave(100, 99), None, True),
        (wave(100, 99), 1, False),
        (wave(100, 100), None, False),
        (wave(99, 20), None, False),
        (alternating(100, 20), None, False),
    ],
)
def test_chains_that_look_like_draws(x, axis, warns):
    assert ("as in emcee" in told(gv.summary, x, gv.Classical(), quantiles=[], axis=axis)) == warns


def dates(*days):
    return pd.to_datetime([f"2024-01-{day:02}" if day else None for day in days])


@pytest.mark.parametrize(
    ("index", "warns"),
    [
        ([0.0, 1.0, 4.0], True),
        ([4.0, 1.0, 0.0], True),
        ([4.0, 2.0, 0.0], False),
        ([0.0, 4.0, 1.0], False),  # unsorted numbers are no times
        ([0.0, 0.96, 2.0], False),
        ([0.0, 0.9, 2.0], True),
        ([0, 1, 4], False),  # as after a filter
        (pd.Index([0, 1, 4], name="step"), True),
        (pd.Index([0, 1, 4], name="stepper"), False),
        (pd.to_timedelta([0, 1, 4], unit="s"), True),
        (pd.to_datetime(["2023-01-01", "2023-02-01", "2023-03-01", "2023-04-01"]), False),
        (dates(4, 5, 8), False),  # Thursday, Friday, Monday
        (dates(4, 5, 9), True),
        (dates(4, 5, 9).date, True),
        (dates(4, 5, None), True),
    ],
)
def test_an_index_of_uneven_times(index, warns):
    x = pd.Series(np.arange(len(index)), index)
    assert ("uneven times" in told(classical, x)) == warns


ORDER = np.random.default_rng(1).permutation(200)
DAYS = pd.date_range("2020", periods=200)


@pytest.mark.parametrize(
    "index",
    [
        pd.Index(2.0 * np.arange(200), name="time"),
        pd.Index(np.arange(200), name="step", dtype="Int64"),
        DAYS,
        DAYS.tz_localize("UTC"),
        DAYS.date,
        DAYS - DAYS[0],
        DAYS.to_period(),
        pd.MultiIndex.from_product([["b", "c"], range(100)], names=["run", "t"]),
        pd.MultiIndex.from_product([DAYS[:100], ["b", "c"]]),
    ],
)
def test_a_shuffled_time_index(index):
    x = pd.Series(X[0], index)
    with pytest.warns(gv.EstimateWarning, match="out of order.*sort_index"):
        assert classical(x.iloc[ORDER]).flags == gv.Flag.UNSORTED_DRAWS
    for ordered in (x.iloc[ORDER].sort_index(), x.iloc[::-1]):
        assert not classical(ordered).doubtful


def test_a_shuffled_time_dimension():
    x = xr.DataArray(X[0], {"time": np.arange(200)}, name="v")[ORDER]
    for shuffled in (x, x.to_dataset()):
        assert "sortby" in told(classical, shuffled)
        assert "sortby" in told(classical, shuffled, weights=np.ones(200))
        assert not classical(shuffled.sortby("time")).doubtful.any()


@pytest.mark.parametrize(
    "index",
    [
        ORDER,
        pd.Index(ORDER, name="customer"),
        pd.Index(np.arange(200) % 50, name="step"),
        pd.Index([None, *range(199)], name="step", dtype="Int64"),
        pd.MultiIndex.from_product([["c", "b"], range(100)], names=["run", "t"]),
        pd.MultiIndex.from_arrays([ORDER % 3, np.arange(200)], names=["run", "t"]),
        pd.MultiIndex.from_arrays([ORDER % 3, ORDER], names=["run", "customer"]),
    ],
)
def test_an_index_that_proves_no_shuffle(index):
    assert not classical(pd.Series(X[0], index)).doubtful


@pytest.mark.parametrize("dims", [("t", "k"), ("a", "b")])
def test_an_axis_of_a_list_of_equal_labelled_runs_counts_the_list(dims):
    x = np.random.default_rng(1).normal(size=(4, 500, 3))
    runs = [xr.DataArray(run, dims=dims) for run in x]
    np.testing.assert_allclose(gv.across(runs, axis=1).mean, x.mean(axis=(0, 1)))
    for axis in (None, 1):
        np.testing.assert_allclose(gv.summary(runs, axis=axis)["mean"], x.mean(axis=(0, 1)))
