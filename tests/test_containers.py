"""pandas, Polars, xarray and tensors in; tables out."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
import xarray as xr

import gpuvar as gv

X, METHOD = np.random.default_rng(1).normal(size=(3, 200)), gv.BatchMeans(8)
EXPECTED = gv.estimate(X, METHOD).std_error
NAMES = ["wait", "<b>$x$", "\x1b[31m"]


@pytest.mark.parametrize("library", [pd, pl])
def test_a_frames_columns_are_the_series(library):
    frame = library.DataFrame(dict(zip(NAMES, X, strict=True)))
    table = gv.estimate(frame, METHOD).to_pandas()
    assert table.index.tolist() == NAMES
    np.testing.assert_array_equal(table["std_error"], EXPECTED)
    one = gv.estimate(frame["wait"], METHOD)
    assert (one.std_error, one.to_pandas().index[0]) == (EXPECTED[0], "wait")
    np.testing.assert_allclose(gv.estimate(frame, gv.Classical(), axis=1).mean, X.mean(axis=0))
    with pytest.raises(TypeError, match="label"):
        gv.estimate(library.DataFrame({"label": ["a", "b"], "x": [1, 2]}))


def test_nulls_count_as_nan():
    data = {"a": [1, None, 3], "b": [1, 2, 4]}
    for frame in (pd.DataFrame(data, dtype="Int64"), pl.DataFrame(data)):
        with pytest.raises(ValueError, match=r"row 0 \('a'\)"):
            gv.estimate(frame, gv.Classical(), nan_policy="raise")


def test_xarray_runs_along_draw():
    draws = np.random.default_rng(2).normal(size=(4, 200, 2))
    theta = xr.DataArray(draws, {"school": ["a", "b"]}, ("chain", "draw", "school"))
    e = gv.estimate(theta, METHOD)
    assert e.to_pandas().loc[(3, "b"), "mean"] == pytest.approx(draws[3, :, 1].mean())
    assert e.combine("chain").to_pandas().index.tolist() == ["a", "b"]
    posterior = xr.Dataset({"theta": theta, "mu": theta[:, :, 0].drop_vars("school") + 1})
    for data in (posterior, xr.DataTree(posterior)):
        table = gv.estimate(data).combine().to_pandas()
        assert table.index.tolist() == ["theta[a]", "theta[b]", "mu"]
        np.testing.assert_allclose(table["mean"], draws.mean(axis=(0, 1))[[0, 1, 0]] + [0, 0, 1])


def test_a_cpu_tensor_comes_in_by_dlpack():
    tensor = type(
        "Tensor", (), {"__dlpack__": X.__dlpack__, "__dlpack_device__": X.__dlpack_device__}
    )()
    np.testing.assert_array_equal(gv.estimate(tensor, METHOD).std_error, EXPECTED)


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
