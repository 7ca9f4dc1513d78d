"""Users' methods: how they are called and named, and what is made of their answers."""

import dataclasses
import threading

import dask.array
import numpy as np
import pytest
from scipy import stats
from support import delays, quiet, told

import gpuvar as gv
from gpuvar import _backends, diagnostics

X = delays(6, 40)


def dof_of_the_first_row(x):
    assert x.any()  # it is never given a made-up row
    return x.var(axis=1), 2 + float(x[0, -1])


def test_a_single_dof_is_that_of_the_chunk_that_holds_the_row(backend, monkeypatch):
    for name in ("chunk_rows", "path_rows"):
        monkeypatch.setattr(type(_backends.get_backend(backend)), name, lambda *_: 1)
    np.testing.assert_array_equal(
        gv.estimate(X, dof_of_the_first_row, backend=backend).dof, 2 + X[:, -1]
    )
    cells = {"n": 40, "replications": 9, "seed": 1, "backend": backend}
    (actual,), (expected,) = (
        gv.study(gv.EAR1(0.5), method, **cells).to_records()
        for method in (dof_of_the_first_row, lambda x: (x.var(axis=1), 2 + x[:, -1]))
    )
    assert actual["mean_half_length"] == expected["mean_half_length"]


def test_a_single_dof_on_a_dask_array():
    e = gv.estimate(dask.array.from_array(X, (1, 40)), dof_of_the_first_row).compute()
    half = stats.t.ppf(0.975, 2 + X[:, -1]) * X.std(axis=1) / np.sqrt(40)
    np.testing.assert_allclose(e.interval()[1], X.mean(axis=1) + half)


@pytest.mark.parametrize(
    ("index", "bad"), [(1, 0), (1, -2), (1, np.nan), (2, np.nan), (2, np.inf), (0, np.inf)]
)
def test_an_unusable_answer_gets_a_warning(backend, index, bad):
    def method(x):
        answer = [x.var(axis=1), x[:, 0] * 0 + 5, x.mean(axis=1)]
        answer[index][3] = bad
        return tuple(answer)

    with pytest.warns(gv.EstimateWarning, match=r"1 of 6 series \(3\) has no interval by method"):
        e = gv.estimate(X, method, backend=backend)
    assert e.flags[3] == (gv.Flag.INVALID_VARIANCE if index == 0 else gv.Flag.INVALID_RESULT)
    assert np.flatnonzero(e.doubtful).tolist() == [3] and not np.isfinite(e.interval()[0][3])


def test_labels_of_numpy_arguments():
    class M(gv.Method):
        def __init__(self, size):
            self.size = size

    @dataclasses.dataclass(repr=False)
    class Weighted(gv.Method):
        weights: object = None

    for plain, typed in (
        (4, np.int64(4)),
        (0.5, np.float32(0.5)),
        ((1, True), (np.int8(1), np.True_)),
    ):
        assert repr(M(typed)) == repr(M(plain)) == f"M(size={plain})"
    assert repr(Weighted(np.array([1.0, 2.0]))) == "Weighted(weights=[1.0, 2.0])"
    long = [repr(Weighted(np.eye(5000)[i])) for i in (2000, 2001)]
    assert long[0] != long[1] and len(long[0]) < 50


@pytest.mark.parametrize("check", [diagnostics.bias_test, diagnostics.delete_and_retest])
def test_a_users_code_runs_on_one_thread(check):
    seen = set()

    def method(x):
        seen.add(threading.get_ident())
        return x.var(axis=1)

    with quiet():
        check(delays(2000, 600), method=method)
    assert seen == {threading.get_ident()}


@pytest.mark.parametrize(
    ("answer", "warns"),
    [
        (gv.Interval(1, 1), False),
        (gv.Interval(1, 0), True),
        (gv.Interval(-np.inf, np.inf), False),
        (gv.Interval(np.inf, np.inf), True),
        (gv.Interval(-np.inf, -np.inf), True),
        (([0.0], [0.5]), False),
        (([1.0], [0.0]), True),
        (([np.inf], 3), True),
        (([1.0], 3, [np.inf]), True),
    ],
)
def test_what_a_custom_method_may_return_without_a_warning(answer, warns):
    assert ("no interval" in told(gv.estimate, [1.0, 2.0, 4.0], lambda x: answer)) == warns
