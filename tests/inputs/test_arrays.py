"""Labelled arrays, tensors and samplers' output as input."""

import arviz
import numpy as np
import pytest
import xarray as xr
from container_data import DRAWS, EXPECTED, METHOD, POSTERIOR, X

import gpuvar as gv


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


def test_a_samplers_output():
    data = arviz.from_dict(POSTERIOR, sample_stats={"lp": DRAWS[..., 0]})
    expected = gv.estimate(DRAWS, axis=1).combine().interval()
    for x in (data, xr.DataTree.from_dict(dict(data.items())), POSTERIOR):
        merged = gv.estimate(x).combine()
        assert merged.to_pandas().index.tolist() == ["mu", "theta[0]", "theta[1]"]
        np.testing.assert_array_equal(merged.interval(), expected)
    flat = {name: np.concatenate(draws) for name, draws in POSTERIOR.items()}
    for x in (arviz.extract(data), flat):
        np.testing.assert_allclose(gv.estimate(x).mean, DRAWS.mean(axis=(0, 1)))
    with pytest.raises(ValueError, match="no group 'posterior'"):
        gv.estimate(arviz.from_dict(prior=POSTERIOR, sample_stats=POSTERIOR))
    with pytest.raises(ValueError, match="different lengths"):
        gv.estimate({"a": X[0], "b": X[1, :50]})


def test_a_stacked_dimension():
    x = xr.DataArray(X.reshape(3, 2, 2, 50), dims=("a", "b", "c", "draw")).stack(ab=("a", "b"))
    table = gv.estimate(x, METHOD).to_pandas()
    assert table.index[-1] == (1, (2, 1)) and table["mean"].iloc[-1] == pytest.approx(
        X[2, 150:].mean()
    )


def test_data_arrays_in_a_list_or_a_dict_are_no_tables():
    x = np.random.default_rng(1).normal(size=(2, 3, 50)) + np.array([[0], [10], [20]])
    arrays = [xr.DataArray(values, {"draw": range(50)}, ["v", "draw"]) for values in x]
    np.testing.assert_allclose(gv.estimate(arrays, gv.Classical()).mean, x.mean(axis=2))
    named = gv.estimate({"a": arrays[0][1]}, gv.Classical())
    np.testing.assert_allclose(named.mean, [x[0, 1].mean()])


def test_an_array_that_lies_on_several_devices_is_gathered():
    class Sharded:
        """It behaves as JAX's arrays do after `pmap`."""

        def __dlpack_device__(self):
            raise BufferError("only supported for unsharded arrays")

        def __array__(self, dtype=None, copy=None):
            return np.array([[1.0, 2, 6], [0, 1, 2]])

    assert gv.estimate(Sharded(), gv.Classical(), axis=-1).mean.tolist() == [3, 1]
