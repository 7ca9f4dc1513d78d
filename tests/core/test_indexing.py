"""Selecting series from an `Estimate`, checked against the rows of its whole table."""

import pickle
from collections.abc import Iterable
from dataclasses import replace

import dask
import dask.array as da
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from container_data import COLUMNS, METHOD, POSTERIOR, X
from support import quiet

import gpuvar as gv
from gpuvar._backends.device import to_host
from gpuvar._core.result import data_of

CUBE = np.random.default_rng(5).exponential(size=(3, 4, 300))
CUBE[1, 2] = 7.0
MASK = CUBE[..., 0] > 0.6
NUMBERS = np.arange(12).reshape(3, 4)
KEYS = [
    1,
    -1,
    (1, 2),
    np.s_[1:],
    np.s_[:, ::-2],
    [2, 0],
    (..., 2),
    MASK,
    MASK[:, 0],
    [],
    NUMBERS < 0,
]


def labelled(**coords):
    with quiet():
        return gv.estimate(xr.DataArray(CUBE, coords, ("site", "measure", "time")), METHOD)


def extremes(x):
    return gv.Interval(x.min(1), x.max(1))


def labels(e):
    return e.to_pandas().index.tolist()


def assert_selects(e, key, numbers=NUMBERS):
    with quiet():
        part, rows = e[key], numbers[key]
        assert part.mean.shape == rows.shape and part.n == e.n
        for level in (0.9, 0.999):
            whole, table = (x.to_pandas(level, warnings=True) for x in (e, part))
            expected = whole.iloc[np.ravel(rows)].reset_index(drop=True)
            pd.testing.assert_frame_equal(
                table.reset_index(drop=True), expected, check_dtype=bool(rows.size)
            )
    return part


@pytest.mark.parametrize("key", KEYS)
@pytest.mark.parametrize(
    "call",
    [
        gv.estimate,
        lambda x: gv.estimate(x, METHOD, weights=np.arange(1.0, 301)),
        lambda x: gv.estimate(x, extremes),
        lambda x: gv.quantile(x, 0.9),
        lambda x: gv.difference(gv.quantile(x, 0.5), gv.quantile(x[0] + 1, 0.6)),
        lambda x: gv.difference(gv.quantile(x[0, 0], 0.6), gv.quantile(x, 0.5)),
    ],
)
def test_a_selection_has_the_results_of_its_series(call, key):
    with quiet():
        part = assert_selects(call(CUBE), key)
        assert repr(pickle.loads(pickle.dumps(part))) == repr(part)


def test_a_lazy_selection_stays_lazy():
    lazy = gv.estimate(da.from_array(CUBE, chunks=(2, 3, 300)))
    for key in KEYS:
        part = assert_selects(lazy, key)
        assert isinstance(part.mean, da.Array)
        with quiet():
            (interval,) = dask.compute(part.interval())
            np.testing.assert_array_equal(interval.high, part.compute().interval().high)
    with quiet():
        assert labels(lazy[lazy.doubtful]) == [(1, 2)]


def test_a_selection_stays_on_the_gpu(gpu, cupy):
    with quiet():
        x = cupy.asarray(CUBE)
        for e in (gv.estimate(x, METHOD, backend=gpu), gv.quantile(x, 0.5, METHOD, backend=gpu)):
            for key in ((1, 2), np.s_[:, ::-2], []):
                assert isinstance(assert_selects(e, key).mean, cupy.ndarray)
            np.testing.assert_array_equal(
                to_host(e[cupy.asarray(MASK)].mean), to_host(e.mean)[MASK]
            )
            assert e[cupy.asarray(1)].mean.shape == (4,)


def test_facts_follow_their_series():
    data = replace(data_of(labelled()), facts={"flat": np.arange(12), "grid": NUMBERS, "p": 0.5})
    facts = data_of(gv.Estimate(data)[1:, 2]).facts
    np.testing.assert_equal(facts, {"flat": [6, 10], "grid": [6, 10], "p": 0.5})


def test_labels_are_found_on_any_axis():
    e = labelled(site=list("xyz"), measure=["wait", "queue", "idle", "x"])
    np.testing.assert_array_equal(e["wait"].mean, e.mean[:, 0])
    np.testing.assert_array_equal(e[["idle", "wait"]].mean, e.mean[:, [2, 0]])
    np.testing.assert_array_equal(e[["z", "y"], [1, 3]].mean, e.mean[np.ix_([2, 1], [1, 3])])
    assert labels(e["y", "wait":"idle"]) == ["wait", "queue", "idle"]
    assert labels(e["y", "idle":"wait":-1]) == ["idle", "queue", "wait"]
    assert labels(e["y"]["idle"]) == ["idle"] and e["y", "idle"].mean == 7
    assert "wait" in e and "z" in e and "wiat" not in e and [] not in e
    for key in ("wiat", ["idle", "wiat"], ("y", "wiat")):
        with pytest.raises(KeyError, match="did you mean 'wait'"):
            e[key]
    with pytest.raises(KeyError, match="axes 'site' and 'measure'"):
        e["x"]
    assert e["x", :].mean.shape == (4,) and e[:, "x"].mean.shape == (3,)


def test_a_name_selects_all_the_series_that_have_it():
    e = gv.estimate(POSTERIOR, METHOD, axis=1)
    assert labels(e["theta"].combine()) == ["theta[0]", "theta[1]"] and "theta" in e
    assert e["theta[1]"].combine().mean == pytest.approx(POSTERIOR["theta"][..., 1].mean())
    e = gv.estimate(pd.DataFrame(X.T, columns=list("aba")), METHOD)
    assert labels(e["a"]) == ["a", "a"] and e["b"].mean.shape == ()


def test_tuples_and_dates_are_labels():
    columns = pd.MultiIndex.from_tuples([("a", 1), ("a", 2), ("b", 1)])
    e = gv.estimate(pd.DataFrame(X.T, columns=columns), METHOD)
    assert e["a", 2].mean == e[1].mean == e.mean[1]
    assert labels(e["a"]) == labels(e[[("a", 1), ("a", 2)]]) == [("a", 1), ("a", 2)]
    with pytest.raises(KeyError, match="no series is labelled"):
        e["b", 2]
    x = xr.DataArray(CUBE.reshape(3, 2, 2, -1), dims=("site", "i", "j", "time"))
    with quiet():
        e = gv.estimate(x.stack(cell=("i", "j")), METHOD, axis="time")
    with pytest.raises(KeyError, match="both a label and a key"):
        e[1, 0]
    assert e[:, (1, 0)][1].mean == 7 and e[1][0].mean == e.mean[1, 0]
    e = labelled(site=pd.date_range("2020-01-01", periods=3))
    assert e["2020-01-02", 2].mean == e[pd.Timestamp("2020-01-02")][2].mean == 7


def test_an_integer_is_a_label_where_the_labels_are_integers():
    e = gv.estimate(pd.DataFrame(X.T, columns=[2, 10, 1]), METHOD)
    assert e[2].mean == e.mean[0] and labels(e[[1, 10]]) == [1, 10] and labels(e[:1]) == [2]
    with pytest.raises(KeyError, match="an integer is a label, as in pandas"):
        e[0]
    tail = gv.estimate(X, METHOD)[1:]
    assert labels(tail) == [1, 2] and tail[1].mean == pytest.approx(X[1].mean()) and 0 not in tail
    assert labelled(measure=[10, 20, 30, 40])[30][1].mean == 7


def test_booleans_are_never_taken_for_the_labels_0_and_1():
    e = gv.estimate(pd.DataFrame(X.T), METHOD)
    for dtype in (object, "boolean"):
        assert labels(e[pd.Series([False, False, True], dtype=dtype)]) == [2]
    with pytest.raises(KeyError, match="no series is labelled True"):
        e[[True, None, False]]
    e = gv.estimate(pd.DataFrame(X[:2].T, columns=[True, False]), METHOD)
    assert e[True].mean == e[0].mean == e.mean[0]


def test_a_mask_over_several_axes_says_which_series_it_kept():
    e = labelled(site=list("xyz"))
    kept = e[MASK]
    assert labels(kept) == [("xyz"[i], j) for i, j in np.argwhere(MASK)]
    assert kept.to_pandas().index.names == ["site", "measure"]
    assert kept["y", 2].mean == 7 and labels(e[MASK.tolist()]) == labels(kept)
    with pytest.raises(ValueError, match="different variables"):
        kept.combine()
    one = e["x", 0]
    assert one[~one.doubtful].mean.shape == (1,) and one[one.doubtful].mean.shape == (0,)


def test_a_labelled_mask_is_matched_by_its_labels():
    e = labelled(site=list("xyz"), measure=list("abcd"))
    mask = e.to_pandas().sort_values("mean")["mean"] > 1
    on_grid = (e.to_xarray()["mean"] > 1).T[::-1]
    for key in (mask, mask.unstack().iloc[::-1], on_grid):
        assert labels(e[key]) == labels(e[e.mean > 1])
    for key in (mask["y"], on_grid.sel(site="y")):
        np.testing.assert_array_equal(e[key].mean, e.mean[:, e.mean[1] > 1])
    foreign = pd.Series([True, False, False], list("uvw"))
    with pytest.raises(KeyError, match="to_numpy"):
        e[foreign]
    assert e[foreign.to_numpy()].mean.shape == (1, 4)


@pytest.mark.parametrize(
    ("key", "error", "text"),
    [
        (3, IndexError, "position 3 is outside"),
        ([0, -4], IndexError, "position -4 is outside"),
        ((0, 0, 0), IndexError, "3 keys"),
        (MASK.T, IndexError, "does not fit"),
        ([True, False], IndexError, "does not fit"),
        (NUMBERS, IndexError, "must be 1-D"),
        ("wait", KeyError, "no labels"),
        (1.0, KeyError, "no labels"),
        (True, TypeError, "not by True"),
        (None, TypeError, "not by None"),
    ],
)
def test_a_bad_key_is_refused(key, error, text):
    with pytest.raises(error, match=text):
        labelled()[key]


def test_an_estimate_is_no_sequence_and_shares_nothing_with_a_selection():
    e = gv.estimate(COLUMNS, METHOD)
    assert np.array([e, e], object).shape == pd.Series([e, e]).shape == (2,)
    assert e and e[[]] and not isinstance(e, Iterable)
    with pytest.raises(TypeError, match="not iterable"):
        _, _, _ = e
    with pytest.raises(IndexError, match="single series"):
        e[0][0]
    e[:].long_run_variance[:] = 0
    assert e.long_run_variance.all()
