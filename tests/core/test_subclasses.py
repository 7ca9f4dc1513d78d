"""Users' subclasses of methods and processes: what runs, and what is refused."""

import numpy as np
import pytest
from support import assert_same_study, delays

import gpuvar as gv
from gpuvar import theory

X = delays(6, 40)


def uniform(n, rng):
    return rng.random(n) - 0.5


class CustomAR(gv.AR):
    def path(self, n, rng):
        return uniform(n, rng)


class CustomModel(gv.Model):
    def path(self, n, rng):
        return uniform(n, rng)


@pytest.mark.parametrize("process", [CustomAR(0.9), CustomModel(print, 0.0, batch=4)], ids=repr)
def test_an_overriding_path_runs(backend, process):
    cells, same = {"n": 20, "replications": 21, "seed": 1, "backend": backend}, gv.Model(uniform, 0)
    assert (gv.simulate(process, **cells) == gv.simulate(same, **cells)).all()
    (actual,), (expected,) = (gv.study(p, gv.Area(), **cells).to_records() for p in (process, same))
    np.testing.assert_equal(actual | {"process": ""}, expected | {"process": ""})


def test_the_theory_does_not_take_a_child_for_its_parent():
    class Known(CustomAR):
        def autocovariance(self, lags):
            return np.r_[1 / 12, np.zeros(lags - 1)]

    class CustomCosine(gv.Cosine):
        def compute(self, x):
            return x.var(axis=1)

    assert theory.variance_of_mean(Known(0.9), 10) == pytest.approx(1 / 120)
    for call, words in (
        (lambda: theory.variance_of_mean(CustomAR(0.9), 10), "no autocovariance of its own"),
        (lambda: theory.variance(Known(0.9), gv.Area(), 10), "needs a Gaussian"),
        (lambda: theory.optimal_batch_size(Known(0.9), 10), "long_run_variance"),
        (lambda: theory.limiting_coverage(gv.AR(0.9), CustomCosine()), "no limit is known"),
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
