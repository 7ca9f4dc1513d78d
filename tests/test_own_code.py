"""Users' methods and subclasses: what runs, what it is called, and what is made of its answers."""

import dataclasses
import threading

import dask.array
import numpy as np
import pytest
from scipy import stats
from support import assert_same_study, delays, quiet

import gpuvar as gv
from gpuvar import _backends, diagnostics, theory

X = delays(6, 40)


def dof_of_the_first_row(x):
    assert x.any()  # it is never given a made-up row
    return x.var(axis=1), 2 + float(x[0, -1])


def test_a_single_dof_is_that_of_the_rows_own_chunk(backend, monkeypatch):
    for name in ("chunk_rows", "path_rows"):
        monkeypatch.setattr(type(_backends.named(backend)), name, lambda *_: 1)
    np.testing.assert_array_equal(
        gv.estimate(X, dof_of_the_first_row, backend=backend).dof, 2 + X[:, -1]
    )
    cells = {"n": 40, "replications": 9, "seed": 1, "backend": backend}
    (found,), (expected,) = (
        gv.study(gv.EAR1(0.5), method, **cells).to_records()
        for method in (dof_of_the_first_row, lambda x: (x.var(axis=1), 2 + x[:, -1]))
    )
    assert found["mean_half_length"] == expected["mean_half_length"]


def test_a_single_dof_on_a_dask_array():
    e = gv.estimate(dask.array.from_array(X, (1, 40)), dof_of_the_first_row).compute()
    half = stats.t.ppf(0.975, 2 + X[:, -1]) * X.std(axis=1) / np.sqrt(40)
    np.testing.assert_allclose(e.interval()[1], X.mean(axis=1) + half)


@pytest.mark.parametrize(
    ("place", "bad"), [(1, 0), (1, -2), (1, np.nan), (2, np.nan), (2, np.inf), (0, np.inf)]
)
def test_an_unusable_answer_gets_a_warning(backend, place, bad):
    def method(x):
        answer = [x.var(axis=1), x[:, 0] * 0 + 5, x.mean(axis=1)]
        answer[place][3] = bad
        return tuple(answer)

    with pytest.warns(gv.EstimateWarning, match="1 of 6 rows have no interval by method"):
        e = gv.estimate(X, method, backend=backend)
    assert np.flatnonzero(e.doubtful).tolist() == [3] and not np.isfinite(e.interval()[0][3])


def uniform(n, rng):
    return rng.random(n) - 0.5


class OwnAR(gv.AR):
    def path(self, n, rng):
        return uniform(n, rng)


class OwnModel(gv.Model):
    def path(self, n, rng):
        return uniform(n, rng)


@pytest.mark.parametrize("process", [OwnAR(0.9), OwnModel(print, 0.0, batch=4)], ids=repr)
def test_an_overriding_path_runs(backend, process):
    cells, same = {"n": 20, "replications": 21, "seed": 1, "backend": backend}, gv.Model(uniform, 0)
    assert (gv.simulate(process, **cells) == gv.simulate(same, **cells)).all()
    (found,), (expected,) = (gv.study(p, gv.Area(), **cells).to_records() for p in (process, same))
    np.testing.assert_equal(found | {"process": ""}, expected | {"process": ""})


def test_the_theory_does_not_take_a_child_for_its_parent():
    class Known(OwnAR):
        def autocovariance(self, lags):
            return np.r_[1 / 12, np.zeros(lags - 1)]

    class OwnCosine(gv.Cosine):
        def compute(self, x):
            return x.var(axis=1)

    assert theory.variance_of_mean(Known(0.9), 10) == pytest.approx(1 / 120)
    for call, words in (
        (lambda: theory.variance_of_mean(OwnAR(0.9), 10), "no autocovariance of its own"),
        (lambda: theory.variance(Known(0.9), gv.Area(), 10), "needs a Gaussian"),
        (lambda: theory.optimal_batch_size(Known(0.9), 10), "long_run_variance"),
        (lambda: theory.limiting_coverage(gv.AR(0.9), OwnCosine()), "no limit is known"),
    ):
        with pytest.raises(ValueError, match=words):
            call()


@pytest.mark.parametrize(
    ("parent", "arguments"), [(gv.BatchMeans, [4]), (gv.Auto, []), (gv.Area, [2])]
)
def test_an_overriding_compute_runs(parent, arguments):
    child = type("Child", (parent,), {"compute": lambda self, x: (7 * x.var(axis=1), 3)})(
        *arguments
    )
    np.testing.assert_allclose(gv.estimate(X, child).long_run_variance, 7 * X.var(axis=1))
    assert gv.run_until(np.random.default_rng(1).random, half_length=1, method=child).dof == 3
    for wrapper in (gv.Pooled, gv.Lugsail, lambda method: gv.Combination([method], [1])):
        with pytest.raises((TypeError, ValueError), match="Child"):
            gv.estimate(X, wrapper(child))


def test_a_subclass_with_no_override_is_its_parent():
    process, method = type("AR", (gv.AR,), {})(0.5), type("Area", (gv.Area,), {})(2)
    cells = {"n": 20, "replications": 30, "seed": 1}
    assert_same_study(gv.study(process, method, **cells), gv.study(gv.AR(0.5), gv.Area(2), **cells))


def test_an_override_that_would_not_run_is_refused():
    method, process = type("M", (gv.Area,), {})(), type("P", (gv.AR,), {})(0.5)
    method.compute, process.path = np.var, uniform
    for design in ((gv.AR(0.5), method), (process, gv.Area())):
        with pytest.raises(TypeError, match="in the body of its class"):
            gv.study(*design, n=20, replications=5)


def test_common_private_names_are_free():
    class M(gv.Method):
        _label = _settings = _fields = _revision = "mine"

        def compute(self, x):
            return x.var(axis=1)

    assert gv.study(gv.AR(0.5), M(), n=20, replications=5).to_records()[0]["method"] == "M()"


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
