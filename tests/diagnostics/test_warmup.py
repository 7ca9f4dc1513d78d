"""Warm-up cuts, and tests for initialization bias."""

import longhand
import numpy as np
import pytest
from scipy import stats
from support import delays, quiet

import gpuvar as gv
from gpuvar import diagnostics

NOISE = np.random.default_rng(1).normal(size=(20, 503))
SIZE_ERROR = np.sqrt(0.05 * 0.95 / 4000)
SHORT_NOISE = np.random.default_rng(1).normal(size=(40, 120))
TRANSIENT = NOISE + 5 * np.exp(-np.arange(503) / 30)


def test_mser_matches_its_definition(host):
    def by_hand(x):
        means = x[:500].reshape(-1, 5).mean(axis=1)
        return 5 * np.argmin([means[d:].var() / (100 - d) for d in range(51)])

    result = diagnostics.mser(TRANSIENT, backend=host)
    assert result.drop.tolist() == [by_hand(row) for row in TRANSIENT]
    np.testing.assert_allclose(result.average, TRANSIENT.mean(axis=0))
    assert result.pooled == by_hand(result.average) > np.median(result.drop)


def test_the_guarded_cut_matches_its_definition(backend):
    x = np.vstack([TRANSIENT[:5], -TRANSIENT[5:9], delays(30, 503)])
    plain, means = diagnostics.mser(x).drop, x[:, :500].reshape(len(x), -1, 5).mean(axis=2)
    retained = [row[cut // 5 :] for row, cut in zip(means, plain, strict=True)]
    outside = [
        not rest.min() <= row[0] <= rest.max() for row, rest in zip(means, retained, strict=True)
    ]
    result = diagnostics.mser(x, guarded=True, backend=backend).drop
    np.testing.assert_array_equal(result, plain * outside)
    assert result[:9].all() and (result < plain).any()


def test_warmup_drops_an_outlier_and_is_not_drawn_to_a_constant_tail():
    spiked = np.hstack([np.full((20, 1), 1e6), NOISE])
    tailed = np.hstack([NOISE, np.full((20, 900), 0.1)])
    assert (diagnostics.mser(spiked).drop >= 1).all()
    with quiet():
        assert (diagnostics.delete_and_retest(spiked).drop >= 1).all()
        assert np.median(diagnostics.delete_and_retest(tailed).drop) == 0
    np.testing.assert_array_equal(diagnostics.mser(tailed).drop, diagnostics.mser(NOISE).drop)
    for moved in (TRANSIENT * 1e-100, TRANSIENT * 1e100, TRANSIENT + 1e9):
        np.testing.assert_array_equal(
            diagnostics.mser(moved).drop, diagnostics.mser(TRANSIENT).drop
        )


def test_constant_and_bad_series():
    x = np.vstack([np.full(503, 0.1), np.r_[np.nan, NOISE[0, 1:]], NOISE[0]])
    with quiet():
        assert diagnostics.mser(x).drop[:2].tolist() == [0, -1]
        assert diagnostics.delete_and_retest(x).drop[:2].tolist() == [0, -1]
        assert diagnostics.fishman_batch_size(x)[:2].tolist() == [1, -1]
        for test in ("area", "maximum"):
            np.testing.assert_array_equal(
                diagnostics.bias_test(x, test=test).p_value[:2], [1, np.nan]
            )


def test_bias_statistics_match_their_definitions():
    x, j = TRANSIENT[0, :500], np.arange(1, 501)
    v = longhand.batch_means(x[250:], 5)[0]
    t = 45**0.5 * 500**-1.5 * (1 - j / 500) @ longhand.bridge(x) / v**0.5
    result = diagnostics.bias_test(x, method=gv.BatchMeans(5))
    assert result == pytest.approx((t, 2 * stats.t.sf(abs(t), 4)))
    f = longhand.maximum(-x[:250], 1)[0] / longhand.maximum(-x[250:], 1)[0]
    assert diagnostics.bias_test(x, test="maximum") == pytest.approx((f, 2 * stats.f.sf(f, 3, 3)))


def rejected(process, n, test):
    x = gv.simulate(process, replications=4000, n=n, seed=1)
    return np.mean(diagnostics.bias_test(x, test=test).p_value < 0.05)


def test_the_area_test_has_its_nominal_size():
    assert rejected(gv.AR(0.5), 1000, "area") == pytest.approx(0.05, abs=4 * SIZE_ERROR)


def test_the_maximum_tests_excess_size_shrinks_with_n():
    """Its F distribution is only a limit: at finite n it rejects too often."""
    short, long = (rejected(gv.AR(0.5), n, "maximum") for n in (200, 5000))
    assert 0.05 - 4 * SIZE_ERROR < long < short - 4 * np.sqrt(2) * SIZE_ERROR


@pytest.mark.parametrize("test", ["area", "maximum"])
def test_both_tests_see_a_large_transient(test):
    assert rejected(gv.AR(0.5, start=200), 1000, test) > 0.9


def test_delete_and_retest_stops_at_the_first_pass():
    with quiet():
        result = diagnostics.delete_and_retest(TRANSIENT[:, :500])
    for row, drop, passed in zip(TRANSIENT[:, :500], *result, strict=True):
        p_values = [diagnostics.bias_test(row[cut:]).p_value for cut in range(0, drop + 1, 25)]
        assert max(p_values[:-1], default=0) < 0.05 and (p_values[-1] >= 0.05) == passed


def test_the_area_test_refuses_a_method_with_no_variance():
    with pytest.raises(ValueError, match="needs the long-run variance"):
        gv.diagnostics.bias_test(np.arange(40.0), method=lambda x: gv.Interval(-1.0, 1.0))


@pytest.mark.parametrize(("n", "size"), [(2, 1), (3, 1), (4, 1), (9, 1), (14, 2), (20, 3)])
def test_mser_cuts_at_most_half_and_leaves_two_batches(n, size):
    x, k = SHORT_NOISE[:, :n] + np.linspace(0, 3, 40)[:, None] * np.arange(n), n // size
    means = x[:, : k * size].reshape(-1, k, size).mean(axis=2)
    scores = [means[:, d:].var(axis=1) / (k - d) for d in range(min(k // 2, k - 2) + 1)]
    with quiet():
        result = diagnostics.mser(x, batch_size=size).drop
    np.testing.assert_array_equal(result, size * np.argmin(scores, axis=0))


def test_mser_averages_only_the_finite_series():
    x = np.vstack([SHORT_NOISE[0], np.full(120, np.nan), SHORT_NOISE[1]])
    with quiet():
        some, none = diagnostics.mser(x), diagnostics.mser(x[1])
    np.testing.assert_allclose(some.average, SHORT_NOISE[:2].mean(axis=0))
    assert none.pooled == -1 and np.isnan(none.average).all()


def test_a_series_passes_with_a_p_value_of_exactly_alpha():
    x = SHORT_NOISE[0] + 9 * (np.arange(120) < 6)
    p = float(diagnostics.bias_test(x, test="maximum").p_value)
    with quiet():
        at, above = (
            diagnostics.delete_and_retest(x, test="maximum", alpha=a) for a in (p, p * 1.001)
        )
    assert at == (0, True) and above.drop > 0


def test_series_that_never_pass_lose_half_and_are_counted():
    x = np.vstack([np.arange(120.0), np.full(120, np.nan), np.ones(120)])
    with pytest.warns(gv.EstimateWarning) as caught:
        drop, passed = diagnostics.delete_and_retest(x, method=gv.Classical())
    assert (drop.tolist(), passed.tolist()) == ([60, -1, 0], [False, False, True])
    assert any("1 of 3 series (0) is still biased" in str(w.message) for w in caught)


@pytest.mark.parametrize(("length", "drop"), [(114, 60), (113, 54), (24, 12), (23, 24)])
def test_a_constant_tail_of_over_a_twentieth_is_left_out(length, drop):
    """A trend never passes, so it loses half of the whole twentieths that were tested."""
    x = np.minimum(np.arange(120.0), length)

    def tiny_variance(x):
        return np.full(len(x), 1e-12)

    with quiet():
        result = diagnostics.delete_and_retest(x, method=tiny_variance)
    # At 23 too little is left to test alone, and the first cut into the tail passes.
    assert result.drop == drop
