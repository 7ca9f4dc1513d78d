"""`Estimate`: its labels, its printed table and its copies of its arrays."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from container_data import COLUMNS, METHOD, NAMES, X
from support import quiet

import gpuvar as gv
from gpuvar._core.messages import PHRASES


def test_labels_stay_text():
    e = gv.estimate(pd.DataFrame(X.T, columns=NAMES), METHOD)
    assert "\x1b" not in repr(e) and "<b>" not in e._repr_html_()
    model = gv.Model(lambda n, rng: rng.random(n), 0.5, name="=1+1<i>\x07")
    result = gv.study(model, METHOD, n=16, replications=5)
    assert "\x07" not in repr(result) and "<i>" not in result._repr_html_()
    assert result.to_csv().splitlines()[1].startswith("'=1+1")
    assert result.to_pandas().loc[0, "process"] == model.name


def test_a_table_stays_short_and_shows_enough_digits():
    x = np.broadcast_to(1e9 + X[0, :16], (10**6, 16))
    lines = repr(gv.estimate(x, METHOD)).splitlines()
    assert len(lines) == 13 and max(map(len, lines)) <= 100
    number, mean, _, low, high, *_ = lines[-1].split()
    assert number == "999999" and float(low) < float(mean) < float(high)


def test_results_share_nothing_with_each_other_or_the_input():
    frame = pd.DataFrame(COLUMNS).rename_axis(columns="measure")
    a, b, c = gv.estimate(frame, [gv.Auto(), gv.Auto(), METHOD])
    before = b.to_pandas(), c.to_pandas()
    for array in (a.mean, a.long_run_variance, a.dof, *a.details.values()):
        array -= 10
    b.to_pandas().index.name = "changed"
    assert frame.columns.name == "measure"
    frame.columns.name, frame.iloc[:] = "other", 0
    for e, table in zip((b, c), before, strict=True):
        pd.testing.assert_frame_equal(e.to_pandas(), table)


def test_a_table_fits_the_terminal(monkeypatch):
    methods = [gv.Auto(), gv.Combination([gv.BatchMeans(4), gv.Area(weight="cosine")], [0.5, 0.5])]
    results = (
        gv.estimate(pd.DataFrame(1e9 + X.T, columns=["a", "b", "long " * 9])),
        gv.study(gv.AR(0.5), methods, n=64, replications=50),
    )
    for result in results:
        monkeypatch.setenv("COLUMNS", "500")
        unfolded = repr(result)
        monkeypatch.setenv("COLUMNS", "80")
        assert max(map(len, repr(result).splitlines())) <= 80 < max(map(len, unfolded.splitlines()))
        assert set(repr(result).split()) == set(unfolded.split())


def test_an_interval_names_its_bounds():
    low, high = interval = gv.estimate(X, METHOD).interval()
    assert interval.low is low and interval.high is high


def with_bad_series(count, *bad):
    x = np.random.default_rng(2).normal(size=(count, 200))
    x[list(bad), 0] = np.nan
    with quiet():
        return gv.estimate(x, METHOD)


def test_every_flag_has_a_phrase_of_its_own():
    assert PHRASES.keys() == set(gv.Flag) and len(set(PHRASES.values())) == len(gv.Flag)


def test_a_table_shows_which_series_have_warnings():
    e = with_bad_series(3, 1)
    table = e.to_pandas(warnings=True)
    assert list(table) == [*e.to_pandas(), "warning"]
    assert table["warning"].tolist() == ["", "not finite", ""]
    _, header, *lines = repr(e).splitlines()
    assert header.endswith("warning") and "<td>not finite</td>" in e._repr_html_()
    assert [line.endswith("not finite") for line in lines] == [False, True, False]
    assert "warning" not in repr(e[[0, 2]])
    frame = pd.DataFrame({"a": np.nan, "b": X[0]}, pd.to_datetime(np.arange(200) ** 2, unit="s"))
    with quiet():
        phrases = gv.estimate(frame, METHOD).to_pandas(warnings=True)["warning"]
    assert phrases.tolist() == ["not finite; uneven times", "uneven times"]


def test_an_abridged_table_counts_the_warnings_that_it_hides():
    title, header, *_ = repr(with_bad_series(30, 14, 15)).splitlines()
    assert title.endswith("; 2 series have warnings") and "warning" not in header
    assert "warning" not in repr(with_bad_series(30))


def test_a_dataset_has_the_dimensions_and_coordinates_of_the_input():
    values = np.random.default_rng(2).normal(size=(2, 200, 3, 2))
    coords = {"day": pd.date_range("2020-01-01", periods=2), "site": list("xyz")}
    x = xr.DataArray(values, coords, ("day", "time", "site", "copy"))
    for array in (x, x.stack(cell=("site", "copy")), x[:0], x.chunk(day=1)):
        e = gv.estimate(array, METHOD, axis="time")
        dataset, table = e.to_xarray(0.9), e.to_pandas(0.9)
        xr.testing.assert_allclose(dataset["mean"], array.mean("time"))
        assert list(dataset) == [*table, "flags"]
        np.testing.assert_array_equal(dataset["low"].values.ravel(), table["low"])


@pytest.mark.parametrize(
    ("x", "sizes"),
    [
        (X[0], {}),
        (X[:0], {"row": 0}),
        (X[None], {"axis_0": 1, "axis_1": 3}),
        (pd.DataFrame(COLUMNS), {"series": 3}),
        (pd.DataFrame(COLUMNS).rename_axis(columns="mean"), {"mean_": 3}),
        (pd.concat({"u": pd.DataFrame(COLUMNS)}, axis=1), {"series": 3}),
    ],
)
def test_a_dataset_names_any_axis(x, sizes):
    e = gv.estimate(x, METHOD)
    dataset = e.to_xarray()
    assert dict(dataset.sizes) == sizes
    for mask in (e.mean > -1, e.mean > 1):
        np.testing.assert_array_equal(e[mask].to_xarray()["mean"], e.mean[mask])
    dataset["long_run_variance"].values[...] = 0
    assert e.long_run_variance.all()
