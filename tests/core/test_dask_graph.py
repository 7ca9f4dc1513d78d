"""Lazy estimates of Dask arrays."""

import dask.array
import dask.dataframe
import numpy as np
import pytest
from support import FIELDS, delays, quiet

import gpuvar as gv


def test_dask_computes_an_interval():
    x = np.random.default_rng(1).normal(size=(4, 50))
    lazy = gv.estimate(dask.array.from_array(x, (2, 50)), gv.Classical())
    (actual,) = dask.compute(lazy.interval())
    assert all(isinstance(bound, np.ndarray) for bound in actual)
    np.testing.assert_allclose(actual, gv.estimate(x, gv.Classical()).interval())


@pytest.mark.parametrize("rows", [0, slice(None)])
def test_dask_takes_a_whole_result(rows):
    x = np.random.default_rng(1).normal(size=(4, 50))[rows]
    lazy, expected = (
        gv.estimate(dask.array.from_array(x, 50), gv.Cosine()),
        gv.estimate(x, gv.Cosine()),
    )
    computed, untouched = dask.compute(lazy, expected)
    assert untouched is expected and repr(computed) == repr(expected)
    assert (
        repr(dask.persist(lazy)[0].compute())
        == dask.delayed(repr)(lazy).compute()
        == repr(expected)
    )


@pytest.mark.parametrize("chunks", [(2, 4, 141), (3, 2, 50)])
def test_estimate_on_a_dask_array_is_lazy(chunks):
    x, loaded = delays(18, 141).reshape(3, 6, 141), []

    def load(block):
        loaded.append(block.shape)
        return block

    lazy = dask.array.from_array(x, chunks).map_blocks(load, meta=np.empty((0, 0, 0)))
    with dask.config.set(scheduler="synchronous"), quiet():
        methods = [gv.Auto(), gv.BatchMeans(4)]
        results = gv.estimate(lazy, methods)
        assert "not yet computed" in repr(results[0]) and results[0].interval()[0].shape == (3, 6)
        assert not loaded
        for actual, expected in zip(results, gv.estimate(x, methods), strict=True):
            for name in FIELDS:
                np.testing.assert_array_equal(
                    getattr(actual, name).compute(), getattr(expected, name)
                )
            np.testing.assert_array_equal(dask.compute(*actual.interval()), expected.interval())
            assert actual.compute().to_pandas().equals(expected.to_pandas())
        one = gv.estimate(lazy[0, 0]).interval()
        assert dask.compute(*one) == gv.estimate(x[0, 0]).interval()


def test_long_rows_with_threads_do_not_starve_the_workers(client):
    x = dask.array.random.default_rng(1).normal(size=(3, 1_500_000), chunks=(1, 300_000))
    actual = client.compute(gv.estimate(x, threads=2).std_error).result(timeout=120)
    np.testing.assert_array_equal(actual, gv.estimate(x.compute()).std_error)


def test_errors_on_a_dask_array_name_the_series_or_the_remedy():
    x = delays(18, 50).reshape(3, 6, 50)
    x[2, 5, 7] = np.nan
    lazy = dask.array.from_array(x, (2, 2, 25))
    with (
        dask.config.set(scheduler="synchronous"),
        pytest.raises(ValueError, match=r"1 of 18 series \(\[2, 5\]\)"),
    ):
        gv.estimate(lazy, gv.Area(), nan_policy="raise").compute()
    with pytest.raises(ValueError, match=r"compute_chunk_sizes\(\)"):
        gv.estimate(lazy[0][lazy[0, :, 1] > 0])
    with quiet():
        assert np.argwhere(gv.estimate(lazy, gv.Area()).doubtful.compute()).tolist() == [[2, 5]]
