"""The built-in processes, with 4.5 standard errors allowed in statistical checks."""

import numpy as np
import pytest
from conftest import require
from scipy import integrate, stats
from support import paths

import gpuvar as gv
from gpuvar._processes import EXAMPLES

HIGH_ORDERS = [gv.AR((0.3, 0, 0, 0, 0, 0, 0.4), mean=2, sd=3), gv.MA((0.1,) * 14)]
DEGENERATE = [gv.ARMA(0.5, -0.5), gv.AR((0.5, 0.0, 0.0))]
STARTED = [
    gv.AR((0.6, 0.3), start=10),
    gv.MA(0.5, start=3),
    gv.ARMA(0.5, 0.5, mean=1, start=-4),
    gv.EAR1(0.5, start=7),
    gv.MM1(0.8, 1.0, start=0),
    gv.DPSS(start=1),
]


def assert_mean(samples, expected):
    error = samples.std(axis=0) / np.sqrt(len(samples))
    assert (np.abs(samples.mean(axis=0) - expected) <= 4.5 * error).all()


@pytest.mark.parametrize(
    "process", [*EXAMPLES, *HIGH_ORDERS, *DEGENERATE, *STARTED, gv.Inventory(start=-9)], ids=repr
)
def test_backends_give_the_same_paths(backend, process):
    for rows, n in ((35, 67), (2, 1)):
        actual = paths(process, rows, n, backend=backend, first=2**32 - 3)
        expected = paths(process, rows, n, backend="numpy", first=2**32 - 3)
        np.testing.assert_allclose(actual, expected, rtol=0, atol=1e-12 * np.abs(expected).max())


@pytest.mark.parametrize("process", [*EXAMPLES, *HIGH_ORDERS, *DEGENERATE], ids=repr)
def test_moments_hold_from_the_first_value(process):
    y, gamma = paths(process, 200_000, 16) - process.mean, process.autocovariance(9)
    assert_mean(y, 0)
    for start in (0, 7):
        assert_mean(y[:, start : start + 1] * y[:, start : start + 9], gamma)
    all_lags = process.autocovariance(20_000)
    assert 2 * all_lags.sum() - all_lags[0] == pytest.approx(process.long_run_variance, rel=1e-9)
    assert_mean(y[::2] * y[1::2], 0)  # replications are independent


@pytest.mark.parametrize("time", [0, 1, 30])
def test_marginal_distributions(time):
    def values(process):
        return paths(process, 100_000, 31)[:, time]

    delays = values(gv.MM1(0.8, 1.0))
    counts = np.unique(values(gv.DPSS()), return_counts=True)
    assert counts[0].tolist() == [-2, -1, 0, 1, 2]
    tests = [
        stats.kstest(values(gv.Normal(3, 2)), stats.norm(3, 2).cdf),
        stats.kstest(values(gv.AR(0.6)), stats.norm(0, 1.25).cdf),
        stats.kstest(values(gv.Exponential(2)), stats.expon(scale=2).cdf),
        stats.kstest(values(gv.EAR1(0.9)), stats.expon().cdf),
        stats.kstest(delays[delays > 0], stats.expon(scale=5).cdf),
        stats.binomtest(int((delays == 0).sum()), len(delays), 0.2),
        stats.chisquare(counts[1]),
    ]
    assert min(test.pvalue for test in tests) > 1e-5


def test_arma_autocovariances_match_statsmodels():
    from statsmodels.tsa.arima_process import arma_acovf

    actual = gv.ARMA((0.75, -0.5), (0.4, 0.2, -0.1), sd=2).autocovariance(50)
    expected = arma_acovf([1, -0.75, 0.5], [1, 0.4, 0.2, -0.1], 50, sigma2=4)
    np.testing.assert_allclose(actual, expected, atol=1e-12)


def test_queue_autocorrelations_match_daleys_integral():
    a = 4 * 0.8 / 1.8**2

    def integral(lag):
        return integrate.quad(lambda t: t ** (lag + 1.5) * (a - t) ** 0.5 / (1 - t) ** 3, 0, a)[0]

    gamma, lags = gv.MM1(0.8, 1.0).autocovariance(201), [1, 2, 200]
    np.testing.assert_allclose(gamma[lags] / 24, [integral(s) / integral(0) for s in lags], 1e-7)
    np.testing.assert_allclose(gamma[:3] / 24, [1, 0.962963, 0.929127], atol=1e-6)


def test_known_values():
    queue, stock, rho = gv.MM1(0.8, 1.0), gv.Inventory(), gv.DPSS().autocovariance(2000) / 2
    assert (queue.mean, queue.long_run_variance) == pytest.approx((4, 1976))
    assert (2 * rho.sum() - 1, 2 * np.arange(2000) @ rho) == pytest.approx((10, -35.2))
    actual = stock.mean, *stock.autocovariance(2), stock.long_run_variance
    assert actual == pytest.approx((112.10763, 11092.68, -10081.19, 278.064), rel=2e-6)


def test_a_fixed_start():
    for process in STARTED:
        assert (paths(process, 3, 1) == process.start).all()
    assert_mean(paths(gv.AR((0.6, 0.3), start=10), 50_000, 3)[:, 1:], [9, 8.4])
    # An empty queue's second delay is a service time less an interarrival time, if positive.
    assert_mean(paths(gv.MM1(0.8, 1.0, start=0), 50_000, 2)[:, 1], 0.8 / 1.8)
    assert_mean(paths(gv.Inventory(start=0), 50_000, 1), 32 + 3 * 57 + (57 - 25))


def test_a_long_queue_keeps_its_state():
    cells = {"replications": 20, "n": 9000, "seed": 1}
    arrays, kernels = (
        gv.simulate(gv.MM1(0.9, 1.0), **cells, backend=b) for b in ("numpy", require("native"))
    )
    np.testing.assert_allclose(arrays, kernels, atol=1e-9)


def test_a_model_may_borrow_a_built_in_autocovariance():
    model = gv.Model(
        lambda n, rng: rng.normal(size=n), 0, autocovariance=gv.Normal().autocovariance
    )
    assert gv.theory.variance_of_mean(model, 10) == pytest.approx(0.1)


@pytest.mark.parametrize(
    "label",
    ["Normal()", "Exponential()", "AR(0.9)", "MA(-0.5)", "ARMA(0.7, (0.4, -0.2))", "EAR1(0.9)"],
)
def test_a_process_prints_as_it_is_written(label):
    assert repr(eval(label, vars(gv))) == label
