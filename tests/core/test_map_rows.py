"""`map_rows` joins the columns of chunks of rows, however the rows are chunked."""

import dataclasses
import threading

import numpy as np
import pytest
from support import on_host, placed

import gpuvar as gv
from gpuvar import _backends
from gpuvar._core.map_rows import map_rows, rows_of
from gpuvar._inputs.series import Series
from gpuvar._statistics.base import VALUES
from gpuvar._utils.threads import MIN_VALUES_FOR_THREADS


def source(backend, chunk_size, threads=1, n=4, on_device=False):
    """Returns seven rows. Row i alternates between i - 1 and i + 1, so its mean is i."""
    x = np.arange(7.0)[:, None] + np.resize([-1, 1], n)
    if on_device:
        (x,) = placed(backend, x)
    program = _backends.get_backend(backend).program([VALUES], n)
    return dataclasses.replace(rows_of(Series(x), program, threads), chunk_size=chunk_size)


def columns_of(rows):
    return [rows.mean, rows.sum_sq, rows.mean > 2.5, rows.values[:, :2]]


def assert_columns(columns, n):
    mean, sum_sq, is_large, first_two = map(on_host, columns)
    assert mean.tolist() == [0, 1, 2, 3, 4, 5, 6] and sum_sq.tolist() == [n] * 7
    assert is_large.dtype == bool and is_large.tolist() == [False] * 3 + [True] * 4
    assert first_two.tolist() == [[i - 1, i + 1] for i in range(7)]


@pytest.mark.parametrize("chunk_size", [1, 3, 7, 100])
def test_chunks_change_nothing(backend, chunk_size):
    columns = map_rows(columns_of, source(backend, chunk_size))
    assert_columns(columns, 4)
    assert all(isinstance(column, np.ndarray) for column in columns)


@pytest.mark.parametrize("chunk_size", [3, 7])
def test_the_columns_of_gpu_rows_stay_on_the_gpu(gpu, cupy, chunk_size):
    columns = map_rows(columns_of, source(gpu, chunk_size, on_device=True))
    assert_columns(columns, 4)
    assert all(isinstance(column, cupy.ndarray) for column in columns)


@pytest.mark.parametrize("threads", [1, 2, 5])
@pytest.mark.parametrize("chunk_size", [1, 3, 100])
def test_threads_change_nothing(host, chunk_size, threads):
    n = MIN_VALUES_FOR_THREADS
    assert_columns(map_rows(columns_of, source(host, chunk_size, threads, n)), n)


def test_chunks_that_run_at_once_keep_their_order():
    n, both_are_running = MIN_VALUES_FOR_THREADS, threading.Barrier(2, timeout=30)

    def wait_for_the_other(rows):
        both_are_running.wait()
        return [*columns_of(rows), rows.count]

    # A simulated source spends its threads on separate chunks, which here have 4 and 3 rows.
    rows = dataclasses.replace(source("numpy", 100, 2, n), is_simulated=True)
    *columns, counts = map_rows(wait_for_the_other, rows)
    assert_columns(columns, n)
    assert counts.tolist() == [4, 4, 4, 4, 3, 3, 3]


@pytest.mark.parametrize("chunk_size", [3, 7])
def test_a_number_that_every_chunk_gives_stays_a_number(backend, chunk_size):
    columns = map_rows(lambda rows: [9, np.inf], source(backend, chunk_size))
    assert columns == [9, np.inf] and list(map(type, columns)) == [int, float]


def test_a_number_that_differs_between_chunks_becomes_an_array(backend):
    (counts,) = map_rows(lambda rows: [rows.count], source(backend, 3))
    assert counts.tolist() == [3, 3, 3, 3, 3, 3, 1]


@pytest.mark.parametrize(
    ("count", "expected"), [(3, [0, 1, 2, 3, 4, 5, 0.5]), (1, [0.5] * 6 + [6])]
)
def test_chunks_may_mix_numbers_and_arrays(backend, count, expected):
    (column,) = map_rows(lambda r: [r.mean if r.count == count else 0.5], source(backend, 3))
    assert column.tolist() == expected


def test_an_error_in_a_chunk_reaches_the_caller():
    with pytest.raises(ZeroDivisionError):
        map_rows(lambda rows: [1 / (rows.count - 1)], source("numpy", 3))


def test_a_users_dof_may_differ_between_chunks(monkeypatch):
    monkeypatch.setattr(type(_backends.get_backend("numpy")), "chunk_rows", lambda *_: 3)
    x = np.random.default_rng(1).normal(size=(7, 20))
    e = gv.estimate(x, lambda rows: (rows.var(axis=1), len(rows)), backend="numpy")
    assert e.dof.tolist() == [3, 3, 3, 3, 3, 3, 1]
