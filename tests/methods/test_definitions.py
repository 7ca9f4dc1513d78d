"""Every method against its definition, published values and degrees of freedom."""

import longhand
import numpy as np
import pytest
from definitions import DEFINITIONS, fitted_weighted
from scipy import stats
from support import METHODS, delays, quiet

import gpuvar as gv
from gpuvar import _methods, _processes

DIGITS = [3, 1, 4, 1, 5, 9, 2, 6, 5, 3, 5, 8]


@pytest.fixture(scope="module")
def worked():
    x = delays(19, 141)
    return x, {method: [define(row) for row in x] for method, define in DEFINITIONS.items()}


def test_every_method_and_process_is_registered_and_defined():
    exported = [getattr(gv, name) for name in gv.__all__]
    for base, registry in ((gv.Method, _methods), (gv.Process, _processes)):
        classes = {c for c in exported if isinstance(c, type) and issubclass(c, base)}
        assert classes - {base, gv.Model, gv.Recursion} == set(registry.CLASSES.values())
    assert set(METHODS) <= set(DEFINITIONS)


def test_methods_match_their_definitions(backend, worked):
    x, expected = worked
    with quiet():
        results = gv.estimate(x, list(expected), backend=backend)
    for e, rows in zip(results, expected.values(), strict=True):
        variance, dof, *point = zip(*rows, strict=True)
        options = {"rtol": 1e-9, "err_msg": repr(e.method)}
        np.testing.assert_allclose(e.long_run_variance, variance, **options)
        np.testing.assert_allclose(e.mean, point[0] if point else x.mean(axis=1), **options)
        if dof[0] is not None:
            np.testing.assert_allclose(e.dof, dof, **options)


def test_worked_values(backend):
    values = {
        gv.BatchMeans(batches=3): 13.083333333333334,
        gv.OverlappingBatchMeans(batch_size=4): 7.25,
        gv.OverlappingBatchMeans(batch_size=4, scaling="welch"): 4.833333333333333,
        gv.Area(batches=3): 2.433333333333333,
        gv.Area(weight="quadratic"): 8.271484375,
        gv.Area(weight="cosine", terms=2): 6.844840902770759,
        gv.Spectral(bandwidth=4): 7.601599830491665,
        gv.Spectral(bandwidth=4, window="bartlett"): 8.243055555555555,
        gv.Maximum(batches=3): 1.1851851851851853,
        gv.Pooled(gv.Area(batches=3)): 6.693333333333333,
    }
    actual = [e.long_run_variance for e in gv.estimate(DIGITS, list(values), backend=backend)]
    np.testing.assert_allclose(actual, list(values.values()), rtol=1e-12)


@pytest.mark.parametrize("n", [4096, 4097, 9001])
def test_rows_and_lags_longer_than_the_kernels_ring(host, n):
    x, wide = delays(19, n), n - 40
    definitions = {
        gv.OverlappingBatchMeans(wide): lambda row: longhand.overlapping(row, wide),
        gv.Spectral(70): lambda row: longhand.spectral(row, 70),
        gv.Spectral(wide): lambda row: longhand.spectral(row, wide),
        gv.Spectral(wide, "bartlett"): lambda row: longhand.spectral(row, wide, "bartlett"),
        gv.Maximum(): lambda row: longhand.maximum(row, 1),
    }
    for rows in (x, x[-1:]):  # in a vector, and alone
        with quiet():
            actual = [e.long_run_variance[-1] for e in gv.estimate(rows, definitions, backend=host)]
        np.testing.assert_allclose(actual, [f(x[-1])[0] for f in definitions.values()], rtol=1e-9)


@pytest.mark.parametrize(
    "method",
    [
        gv.OverlappingBatchMeans(batch_size=6, step=4),
        gv.OverlappingArea(7, "cosine", 2),
        gv.CramerVonMises(batches=2, weight="quadratic"),
        gv.Lugsail(gv.Spectral(9)),
        gv.Lugsail(gv.BatchMeans(batch_size=7)),
        gv.Lugsail(gv.OverlappingBatchMeans(batch_size=9)),
        gv.Combination([gv.Area(batch_size=6), gv.OverlappingBatchMeans(5, step=4)], [1, 2]),
        gv.Lugsail(gv.CramerVonMises(batch_size=9), r=2),
        gv.Combination(
            [gv.Cosine(3), gv.Cosine(5), gv.BatchMeans(3), gv.Classical()], [1, 2, 3, -1]
        ),
    ],
    ids=repr,
)
def test_dof_is_that_of_the_quadratic_form(method):
    with quiet():
        dof = longhand.iid_dof(lambda x: gv.estimate(x, method).long_run_variance, 23)
        assert gv.estimate(np.arange(23.0), method).dof == pytest.approx(dof, rel=1e-9)


def test_dof_from_a_sampled_trace_is_near_the_exact_one():
    method, x = gv.Lugsail(gv.CramerVonMises(batches=4)), delays(1, 240_000)[0]
    with quiet():
        exact, sampled = (gv.estimate(x[:n], method).dof for n in (2400, 240_000))
    assert sampled == pytest.approx(exact, rel=0.05)


def test_published_constants():
    x = delays(1, 8000)[0]
    assert gv.estimate(x, gv.HeidelbergerWelch()).dof == pytest.approx(6.95, abs=0.005)
    assert gv.estimate(x, gv.CramerVonMises(2)).dof == pytest.approx(2 * 2.5, abs=0.005)
    with quiet():
        assert gv.estimate(x, gv.CramerVonMises(1, "quadratic")).dof == pytest.approx(
            1.157, abs=1e-3
        )
    assert gv.estimate(x, gv.Cosine()).dof == 160  # 0.4 * 8000^(2/3), which floats put below 160


@pytest.mark.parametrize(
    ("process", "order", "theta"),
    [(gv.Normal(), 0, 0), (gv.AR((0.6, 0.3)), 2, 0), (gv.MA(0.7), 0, 0.7), (gv.MA(-0.9), 0, -0.9)],
)
def test_fitted_weights_find_the_model(process, order, theta):
    x = gv.simulate(process, replications=101, n=8000, seed=1)
    e = gv.estimate(x, gv.WeightedBatchMeans(batches=5))
    assert np.median(e.details["order"]) == order
    assert np.median(e.details["theta"]) == pytest.approx(theta)
    assert e.long_run_variance[0] == pytest.approx(fitted_weighted(x[0])[0], rel=1e-9)


@pytest.mark.parametrize("level", [0.2, 0.9, 0.95, 0.999999])
def test_intervals_use_students_t(backend, level):
    x = delays(9, 60)
    varying = np.r_[1, 1.3, 2, 3.7, 10, 99.5, 1e4, 1e9, np.inf]

    def custom_dof(rows):
        return rows.var(axis=1), rows[:, 0] * 0 + (varying if isinstance(rows, np.ndarray) else 4.5)

    for e in gv.estimate(x, [gv.BatchMeans(batches=4), custom_dof], backend=backend):
        half = stats.t.isf((1 - level) / 2, e.dof) * np.sqrt(e.long_run_variance / 60)
        np.testing.assert_allclose(e.interval(level), [e.mean - half, e.mean + half], rtol=1e-9)
        np.testing.assert_allclose(e.ess, 60 * x.var(axis=1) / e.long_run_variance, rtol=1e-12)


def test_a_users_method_may_be_a_class_or_a_function():
    class Scaled(gv.Method):
        def __init__(self, factor):
            self.factor = factor

        def compute(self, x):
            x *= self.factor  # it gets a copy
            return x.var(axis=1), 7, np.median(x, axis=1)

    x = delays(4, 30)
    custom, plain = gv.estimate(x, [Scaled(2), lambda rows: rows.var(axis=1)])
    assert repr(custom.method) == "Scaled(factor=2)"
    np.testing.assert_allclose(custom.long_run_variance, 4 * plain.long_run_variance)
    np.testing.assert_allclose(custom.mean, 2 * np.median(x, axis=1))
    assert (custom.dof[0], plain.dof[0]) == (7, np.inf)
    with pytest.raises(ValueError, match=r"one real variance per series, of shape \(4,\)"):
        gv.estimate(x, lambda rows: rows.var(axis=0))


@pytest.mark.parametrize("n", [16, 24, 44])
def test_autoregressive_tries_orders_up_to_a_quarter_of_a_short_row(n):
    x = gv.simulate(gv.AR((0,) * (n // 4 - 1) + (0.9,)), replications=20, n=n, seed=1)
    with quiet():
        actual = gv.estimate(x, gv.Autoregressive()).long_run_variance
    np.testing.assert_allclose(actual, [longhand.autoregressive(row)[0] for row in x], rtol=1e-8)
