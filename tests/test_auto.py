"""The default method, and run-length control."""

import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import longhand
import numpy as np
import pytest
from scipy import stats
from support import delays, quiet

import gpuvar as gv


@pytest.mark.parametrize(
    ("process", "n", "least"),
    [
        (gv.Normal(), 256, 0.9),
        (gv.AR(0.9), 2048, 0.89),
        (gv.MM1(0.8, 1.0), 256, 0.85),
        (gv.ARMA(0.995, -0.97), 10_000, 0.85),  # a slow component that the fit alone misses
        (gv.Model(lambda n, rng, b: rng.standard_t(3, (b, n)), 0, batch=100), 500, 0.87),
        (gv.DPSS(states=2, p=0.8, low=0, high=1), 500, 0.89),
    ],
    ids=repr,
)
def test_coverage_without_tuning(process, n, least):
    (r,) = gv.study(process, gv.Auto(), n=n, replications=4000, level=0.9, seed=1).to_records()
    assert least - 4 * r["coverage_se"] < r["coverage"] < 0.91 + 4 * r["coverage_se"]
    assert r["invalid"] == 0


def test_the_peak_test_matches_its_definition():
    x = gv.simulate(gv.ARMA(0.995, -0.97), replications=12, n=6000, seed=1)
    e, (variance, terms) = gv.estimate(x), np.transpose([longhand.auto(row) for row in x])
    assert terms.min() <= 8
    np.testing.assert_array_equal(e.details["terms"], terms)
    np.testing.assert_allclose(e.long_run_variance, variance, rtol=1e-9)


def test_the_interval_is_willinks():
    x = delays(1, 500)[0]
    e = gv.estimate(x)
    a = stats.skew(x) * np.sqrt(max(e.long_run_variance / x.var(), 1) / 500) / 3
    t = stats.t.ppf([0.95, 0.05], e.dof)
    reach = (np.cbrt(1 + 6 * a * (t - a)) - 1) / (2 * a)
    np.testing.assert_allclose(e.interval(0.9), x.mean() - reach * e.std_error, rtol=1e-9)


def test_one_warning_counts_short_and_stuck_rows():
    x = np.random.default_rng(1).normal(size=(6, 400))
    x[0], x[1], x[2, 150:] = np.cumsum(x[0] + 1), 7, 0.3
    with pytest.warns(gv.EstimateWarning, match="3 of 6 rows are too short .* stuck") as caught:
        e = gv.estimate(x)
    assert np.isfinite(e.interval()).all() and len(caught) == 1
    assert e.doubtful.tolist() == [True] * 3 + [False] * 3


class Source:
    def __init__(self, values, most=np.inf):
        self.values, self.used, self.calls, self.most = values, 0, 0, most

    def __call__(self, count):
        part = self.values[self.used : self.used + min(count, self.most)]
        self.used, self.calls = self.used + len(part), self.calls + 1
        return part


RUN = gv.simulate(gv.AR(0.8, mean=10), replications=1, n=400_000, seed=1)[0]


@pytest.mark.parametrize("goal", [{"half_length": 0.03}, {"relative": 0.003}])
def test_run_until_stops_when_narrow(goal):
    source = Source(RUN)
    e = gv.run_until(source, level=0.9, **goal)
    assert e.n == source.used and e.mean == pytest.approx(RUN[: e.n].mean())
    assert np.abs(np.subtract(e.interval(0.9), e.mean)).max() <= 0.0301
    assert source.calls < 40 and e.n < 2.5 * 25 * (1.645 / 0.03) ** 2
    assert gv.run_until(Source(RUN, most=100), level=0.9, **goal).n == e.n


def test_run_until_is_not_fooled_by_a_v_that_is_tiny_by_chance():
    x = gv.simulate(gv.MM1(0.9, 1.0), replications=1000, n=512, seed=1)
    with quiet():
        lucky = x[gv.estimate(x).ess.argmax()]
        assert gv.estimate(lucky).ess > 300  # the true figure is under 2
    with pytest.warns(gv.EstimateWarning, match="ran dry .* could be trusted"):
        gv.run_until(Source(lucky), half_length=1e3)


def test_run_until_gives_up_with_a_warning():
    with pytest.warns(gv.EstimateWarning, match="max_n=1000"):
        assert gv.run_until(Source(RUN), half_length=1e-6, max_n=1000).n == 1000
    with pytest.warns(gv.EstimateWarning, match="ran dry after 777"):
        assert gv.run_until(Source(RUN[:777]), half_length=1e-6).n == 777
    with pytest.warns(gv.EstimateWarning, match="could be trusted"):
        assert gv.run_until(np.zeros, half_length=1, max_n=5000).n == 5000


def test_run_until_waits_for_a_method_and_refuses_bad_input():
    assert gv.run_until(Source(RUN), half_length=9, method=gv.Spectral(3000)).n > 3000
    with pytest.raises(ValueError, match="half_length or relative"):
        gv.run_until(Source(RUN))
    with pytest.raises(ValueError, match="value 600 is nan"):
        gv.run_until(Source(np.r_[RUN[:600], np.nan, RUN]), half_length=1e-3)


def test_run_until_prints_the_level_asked_for():
    e = gv.run_until(Source(RUN), half_length=0.1, level=0.9)
    title, _, line = repr(e).splitlines()
    assert title.endswith("90% intervals") and "90% intervals" in e._repr_html_()
    assert [float(cell) for cell in line.split()[2:4]] == pytest.approx(e.interval(0.9), rel=1e-5)
    with quiet():
        assert not e.doubtful and gv.run_until(Source(RUN[:600]), half_length=1e-3).doubtful


def test_run_until_charges_for_skewness():
    x = delays(1, 50_000)[0]
    e = gv.run_until(Source(x), relative=0.2)
    used, plain = x[: e.n], gv.estimate(x[: e.n])
    a = stats.skew(used) * np.sqrt(plain.long_run_variance / used.var() / e.n) / 3
    assert e.dof == pytest.approx(1 / (1 / plain.dof + 6 * a)) and e.dof < plain.dof / 2


def test_run_until_waits_for_300_effective_values():
    e = gv.run_until(Source(RUN), half_length=1e3)  # narrow enough from the start
    assert e.ess >= 300 > gv.estimate(RUN[: e.n * 3 // 4]).ess


def test_run_until_in_threads_mutes_no_later_warning():
    before = list(warnings.filters)
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda _: gv.run_until(Source(RUN), half_length=0.1), range(24)))
    assert warnings.filters == before
    package = Path(gv.__file__).parent
    assert not [path for path in package.rglob("*.py") if b"catch_warnings" in path.read_bytes()]
