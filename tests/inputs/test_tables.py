"""The tables of any library as input."""

import collections
import decimal
import tracemalloc

import dask.array
import dask.dataframe
import ml_dtypes
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr
from container_data import COLUMNS, DRAWS, EXPECTED, METHOD, NAMES, X, only

import gpuvar as gv


@pytest.mark.parametrize("library", [pd, pl])
def test_a_frames_columns_are_the_series(library):
    frame = library.DataFrame(dict(zip(NAMES, X, strict=True)))
    table = gv.estimate(frame, METHOD).to_pandas()
    assert table.index.tolist() == NAMES
    np.testing.assert_array_equal(table["std_error"], EXPECTED)
    one = gv.estimate(frame["wait"], METHOD)
    assert (one.std_error, one.to_pandas().index[0]) == (EXPECTED[0], "wait")
    np.testing.assert_allclose(gv.estimate(frame, gv.Classical(), axis=1).mean, X.mean(axis=0))
    with pytest.raises(TypeError, match=r"x has non-numeric columns: \['label'\]"):
        gv.estimate(library.DataFrame({"label": ["a", "b"], "x": [1, 2]}))


def test_nulls_count_as_nan():
    data = {"a": [1, None, 3], "b": [1, 2, 4]}
    for frame in (pd.DataFrame(data, dtype="Int64"), pl.DataFrame(data)):
        with pytest.raises(ValueError, match=r"1 of 2 series \('a'\)"):
            gv.estimate(frame, gv.Classical(), nan_policy="raise")


ARROW = pa.table(COLUMNS)


TABLES = {
    "Arrow table": lambda: ARROW,
    "Arrow table in chunks": lambda: pa.concat_tables([ARROW[:70], ARROW[70:]]),
    "Arrow table with an index": lambda: pa.table(pd.DataFrame(COLUMNS, X[0])),
    "Arrow batch": lambda: ARROW.to_batches()[0],
    "Arrow reader": lambda: ARROW.to_reader(),
    "Dask frame": lambda: dask.dataframe.from_pandas(pd.DataFrame(COLUMNS), npartitions=3),
    "Polars lazy frame": lambda: pl.LazyFrame(COLUMNS),
    "structured array": lambda: pd.DataFrame(COLUMNS).to_records(index=False),
    "dict of arrays": lambda: COLUMNS,
    "dict of lists": lambda: ARROW.to_pydict(),
    "dict of columns": lambda: {"a": ARROW["a"], "b": pl.Series(X[1]), "c": pd.Series(X[2])},
    "list of dicts": lambda: ARROW.to_pylist(),
    "list of named tuples": lambda: list(map(collections.namedtuple("Line", "a b c"), *X)),
    "an Arrow stream": lambda: only(__arrow_c_stream__=ARROW.__arrow_c_stream__),
    "named columns": lambda: only(colnames=[*"abc"], __getitem__=COLUMNS.__getitem__),
    "an array with names": lambda: only(columns=[*"abc"], __array__=lambda *_, **__: X.T),
    "Dataset with no draw": lambda: xr.Dataset.from_dataframe(pd.DataFrame(COLUMNS)),
}


@pytest.mark.parametrize("kind", TABLES)
def test_any_table_is_read_by_its_columns(kind):
    table = gv.estimate(TABLES[kind](), METHOD).to_pandas()
    assert table.index.tolist() == ["a", "b", "c"]
    np.testing.assert_array_equal(table["std_error"], EXPECTED)
    assert gv.diagnostics.mser(TABLES[kind]()).drop.shape == (3,)


@pytest.mark.parametrize("kind", ["Arrow table", "structured array", "Polars lazy frame"])
def test_a_tables_lines_may_be_the_series(kind):
    actual = gv.estimate(TABLES[kind](), gv.Classical(), axis=1)
    np.testing.assert_allclose(actual.mean, X.mean(axis=0))


DECIMALS = [decimal.Decimal(text) for text in ("1.5", "0", "4.25", "2")]


@pytest.mark.parametrize(
    "x",
    [
        DECIMALS,
        pd.Series(DECIMALS),
        pl.Series(DECIMALS),
        pa.array(DECIMALS),
        pa.array(map(float, DECIMALS)).dictionary_encode(),
        pd.Series(DECIMALS, dtype=pd.ArrowDtype(pa.decimal128(5, 2))),
        np.array(DECIMALS, float).astype(ml_dtypes.bfloat16),
        dask.dataframe.from_pandas(pd.Series(DECIMALS).astype(float), npartitions=2),
    ],
    ids=lambda x: type(x).__module__,
)
def test_other_kinds_of_number(x):
    e = gv.estimate(x, gv.Classical())
    assert e.long_run_variance == pytest.approx(np.var([1.5, 0, 4.25, 2], ddof=1))


def test_booleans_and_nulls_of_any_library():
    assert gv.estimate(pa.array([True, False, True, True]), gv.Classical()).mean == 0.75
    for x in (
        pa.array([1, None, 3]),
        pa.chunked_array([[True], [None]]),
        pd.Series([*DECIMALS, pd.NA]),
    ):
        with pytest.warns(gv.EstimateWarning, match="The series has NaN"):
            assert np.isnan(gv.estimate(x, gv.Classical()).mean)
    for x in (pa.array(["1", "2"]), np.array(["1", 2], object), {"a": ["1", "2"]}):
        with pytest.raises(TypeError, match="real numbers"):
            gv.estimate(x)
    with pytest.raises(TypeError, match=r"non-numeric columns: \['a'\]"):
        gv.estimate(pa.table({"a": ["1"]}))


def test_a_list_of_tables_is_one_for_each_chain():
    for library in (pd.DataFrame, pa.table):
        tables = [library(dict(zip("abc", chain.T, strict=True))) for chain in DRAWS]
        merged = gv.estimate(tables).combine().to_pandas()
        assert merged.index.tolist() == [*"abc"]
        np.testing.assert_allclose(merged["mean"], DRAWS.mean(axis=(0, 1)))
    with pytest.raises(ValueError, match="same columns"):
        gv.estimate([tables[0], ARROW])
    with pytest.raises(TypeError, match="it is a table"):
        gv.estimate({"a": ARROW})
    assert gv.estimate([collections.namedtuple("Runs", "a b c")(*X)] * 2).mean.shape == (2, 3)


@pytest.mark.parametrize("library", [pd.DataFrame, pl.DataFrame, pa.table])
def test_a_table_is_converted_a_few_columns_at_a_time(library, monkeypatch):
    column = np.arange(2**17, dtype=np.int16) % 7
    frame, widths = library({str(i): column for i in range(128)}), [0]
    to_numpy = pl.DataFrame.to_numpy  # whose memory tracemalloc does not see
    monkeypatch.setattr(pl.DataFrame, "to_numpy", lambda f: widths.append(f.width) or to_numpy(f))
    tracemalloc.start()
    actual = gv.estimate(frame, gv.Classical(), threads=1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    np.testing.assert_allclose(actual.mean, column.mean())
    assert peak < 8 * 2**17 * 128 / 2 and max(widths) <= 16
