"""Which axis of a container is time, which holds chains, and what the series are called."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import gpuvar as gv

pytestmark = pytest.mark.filterwarnings("error")


def values(*shape):
    return np.sin(np.arange(np.prod(shape)) ** 2.0).reshape(shape)


def classical(x, **options):
    return gv.estimate(x, gv.Classical(), **options)


def dataset(**dims):
    sizes = {"chain": 2, "a": 3, "b": 4, "time": 5, "draw": 6}
    return xr.Dataset(
        {name: (layout, values(*map(sizes.get, layout))) for name, layout in dims.items()}
    )


@pytest.mark.parametrize(
    ("shapes", "axis", "n", "batch"),
    [
        ([(9,), (9, 2)], None, 9, (3,)),
        ([(2, 9), (2, 9, 3)], None, 9, (2, 4)),
        ([(9, 2), (9, 3)], None, 9, (5,)),
        ([(9, 2), (9, 2)], 0, 9, (4,)),  # nothing comes before the draws, so there are no chains
        ([(9,), (9,)], -1, 9, (2,)),
        ([(9,), (9, 2)], 0, 9, (3,)),
        ([(2, 9), (3, 9)], -1, 9, (5,)),
        ([(2, 9), (2, 3, 9)], -1, 9, (2, 4)),
    ],
)
def test_the_layout_of_a_dict(shapes, axis, n, batch):
    e = classical({f"v{i}": values(*shape) for i, shape in enumerate(shapes)}, axis=axis)
    assert (e.n, e.mean.shape) == (n, batch)


def test_a_dicts_scalars_are_named_by_their_indexes():
    mu, theta = values(2, 9), values(2, 9, 2, 3)
    actual = classical({"mu": mu, "theta": theta}).to_pandas()["mean"]
    assert actual.index.names == ["chain", "variable"]
    assert actual[1, "mu"] == pytest.approx(mu[1].mean())
    assert actual[1, "theta[0, 2]"] == pytest.approx(theta[1, :, 0, 2].mean())


def test_a_masked_value_in_a_dict_affects_only_its_variable():
    x = {"a": np.ma.masked_equal([1, 2, 3], 2), "b": [1, 2, 6]}
    with pytest.warns(gv.EstimateWarning, match=r"1 of 2 series \('a'\) has NaN"):
        np.testing.assert_allclose(classical(x).mean, [np.nan, 3])


@pytest.mark.parametrize(
    ("x", "axis", "n", "batch"),
    [
        (dataset(u=("draw", "time")), None, 6, (5,)),
        (dataset(u=("time", "a")), None, 5, (3,)),
        (dataset(u=("b", "a"), v=("b",)), None, 4, (4,)),
        (dataset(u=("b", "chain"), v=("chain", "b")), None, 4, (2, 2)),
        (dataset(u=("chain", "b"), v=("b",)), None, 4, (3,)),
        (dataset(u=("chain", "b")), "chain", 2, (4,)),
        (dataset(u=("a", "b")).assign_coords(a=pd.date_range("2020", periods=3)), None, 3, (4,)),
        (xr.DataTree(dataset(u=("time", "a"))), None, 5, (3,)),
        (xr.DataTree.from_dict({"prior": dataset(u=("time", "a"))}), None, 5, (3,)),
    ],
)
def test_the_time_of_a_dataset(x, axis, n, batch):
    e = classical(x, axis=axis)
    assert (e.n, e.mean.shape) == (n, batch)


@pytest.mark.parametrize(
    ("x", "words"),
    [
        (dataset(u=("a", "b"), v=("b", "a")), "has no clear time dimension"),
        (dataset(u=("a",), v=("b",)), "has no clear time dimension"),
        (dataset(u=("draw",), v=("b",)), r"\['v'\] have no 'draw'"),
    ],
)
def test_a_dataset_with_no_clear_time_is_refused(x, words):
    with pytest.raises(ValueError, match=words):
        classical(x)


LONG = pd.DataFrame({"run": list("abab"), "y": [1.0, 2.0, 5.0, 12.0]})


@pytest.mark.parametrize(
    ("x", "by"),
    [
        (LONG.set_index("run"), "run"),
        (LONG.to_dict("records"), "run"),
        (list(LONG.itertuples(index=False)), "run"),
        ([[3.0], [2.0, 12.0]], None),
        ([[3.0], [7.0]], None),
    ],
)
def test_two_replications_whose_means_are_3_and_7(x, by):
    e = gv.across(x, by=by)
    np.testing.assert_allclose(np.ravel([e.mean, e.std_error, e.dof]), [5, 2, 1])


DAYS = pd.to_datetime(["2020-01-01", "2020-01-02", "2020-01-05"])


@pytest.mark.parametrize(
    ("x", "times"),
    [
        (xr.DataArray([8.0, 4.0, 99.0], dims="t"), xr.DataArray(DAYS.to_numpy(), dims="t")),
        (pd.DataFrame({"y": [8.0, 4.0, 99.0]}), pd.DataFrame({"y": DAYS})),
        ({"y": [8.0, 4.0, 99.0]}, {"y": DAYS.to_numpy()}),
    ],
)
def test_dates_in_the_same_container_as_the_values(x, times):
    assert classical(x, times=times).mean == pytest.approx((1 * 8 + 3 * 4) / 4)


@pytest.mark.parametrize(
    ("count", "shown"),
    [(12, [*map(str, range(12))]), (13, [*"01234", "...", "8", "9", "10", "11", "12"])],
)
def test_a_long_table_prints_its_head_and_tail(count, shown):
    title, *lines = repr(classical(values(count, 20))).splitlines()
    assert title == f"Classical(): {count} series of 20 values, 95% intervals"
    assert [line.split()[0] for line in lines[-len(shown) :]] == shown
    assert lines[0].split()[:2] == ["row", "mean"]


@pytest.mark.parametrize(
    ("x", "names", "index"),
    [
        (values(9), [None], [0]),
        (pd.Series(values(9), name="wait"), [None], ["wait"]),
        (values(2, 9), ["row"], [0, 1]),
        (values(1, 2, 9), ["axis_0", "axis_1"], [(0, 0), (0, 1)]),
    ],
)
def test_the_labels_of_plain_series(x, names, index):
    actual = classical(x).to_pandas().index
    assert (actual.names, list(actual)) == (names, index)


@pytest.mark.parametrize(
    ("shape", "words"), [((9,), "The series"), ((2, 3, 9), r"1 of 6 series \(\[1, 2\]\)")]
)
def test_how_a_series_with_a_nan_is_named(shape, words):
    x = values(*shape)
    x.flat[-1] = np.nan
    with pytest.raises(ValueError, match=f"^{words} has NaN"):
        classical(x, nan_policy="raise")


@pytest.mark.parametrize(("shape", "lines"), [((12, 99), 14), ((13, 99), 1), ((2, 2, 99), 1)])
def test_a_covariance_prints_one_matrix_of_up_to_12_series(shape, lines, monkeypatch):
    monkeypatch.setenv("COLUMNS", "200")
    text = repr(gv.covariance(values(*shape), gv.Classical()))
    assert text.startswith(f"Classical(): long-run covariance of {shape[-2]} series of 99 values")
    assert len(text.splitlines()) == lines


@pytest.mark.parametrize("count", [60, 61])
def test_a_long_summary_keeps_the_variables_with_warnings(count):
    draws = values(1, 200, count)
    draws[0, 0, -1] = np.nan
    with pytest.warns(gv.EstimateWarning):
        text = repr(gv.summary(draws, gv.Classical(), quantiles=[]))
    assert ("60 are shown" in text) == (count > 60)
    assert [f"x[{i}]" in text for i in (58, 59, count - 1)] == [True, count == 60, True]
