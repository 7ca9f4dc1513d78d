"""The limits of methods as the run grows."""

import numpy as np
import pytest
from scipy import special, stats
from support import quiet

import gpuvar as gv
from gpuvar import theory

AR = gv.AR(0.5)


def test_limits():
    process, z = gv.AR(0.5), stats.norm.ppf(0.95)
    variance_ratio = 8 * theory.variance_of_mean(process, 8) / 4
    for method in (
        gv.BatchMeans(batch_size=8),
        gv.OverlappingBatchMeans(8),
        gv.Spectral(8, "bartlett"),
    ):
        expected = 2 * stats.norm.cdf(z * variance_ratio**0.5) - 1
        assert theory.limiting_coverage(process, method, 0.9) == pytest.approx(expected)
        assert theory.limiting_half_length(process, method, 0.9) == pytest.approx(
            (2 * z * variance_ratio**0.5, 0)
        )
    assert theory.limiting_coverage(process, gv.Pooled(gv.Area(3)), 0.9) == 0.9
    t = stats.t.ppf(0.95, 4)
    mean, variance = theory.limiting_half_length(process, gv.BatchMeans(5), 0.9)
    assert mean == pytest.approx(2 * t * 0.5**0.5 * special.gamma(2.5) / special.gamma(2))
    assert mean**2 + variance == pytest.approx(4 * t**2)


@pytest.mark.parametrize("sum_to_one", [True, False])
def test_the_optimal_combination_has_the_least_mse(sum_to_one):
    process, n = gv.AR(0.7), 80
    methods = [gv.OverlappingBatchMeans(4), gv.OverlappingBatchMeans(16), gv.Area(4)]

    def mse(weights):
        method = gv.Combination(methods, weights)
        bias = theory.expected_value(process, method, n) - n * theory.variance_of_mean(process, n)
        return bias**2 + theory.variance(process, method, n)

    best = theory.optimal_combination(process, methods, n, sum_to_one=sum_to_one)
    moves = np.array([[1, -1, 0], [0, 1, -1]]) if sum_to_one else np.eye(3)
    assert all(
        mse(best.weights + step * d) > mse(best.weights) for d in moves for step in (-1e-3, 1e-3)
    )
    assert (sum(best.weights) == pytest.approx(1)) == sum_to_one
    with quiet():
        assert gv.estimate(np.arange(80) % 7, best).dof > 1


def test_a_very_slow_rule_is_not_taken_for_a_constant():
    with pytest.raises(ValueError, match="no limit is known"):
        gv.theory.limiting_coverage(gv.AR(0.9), gv.Spectral(bandwidth="2 * log(log(n))"))


def test_a_combination_of_rules_has_no_known_limit():
    parts = [gv.BatchMeans(batch_size="n**(1/2)"), gv.Spectral("n**(1/3)")]
    with pytest.raises(ValueError, match="no limit is known"):
        gv.theory.limiting_coverage(gv.AR(0.5), gv.Combination(parts, [1, 1]))


@pytest.mark.parametrize(
    ("method", "dof"),
    [(gv.Cosine(3), 3), (gv.Area(), 1), (gv.Area(4), 4), (gv.Pooled(gv.Area(3)), 5)],
    ids=repr,
)
def test_a_fixed_count_gives_a_chi_distributed_half_length(method, dof):
    scale = 2 * stats.t.ppf(0.975, dof) / np.sqrt(dof)
    expected = stats.chi(dof, scale=scale).stats()
    assert theory.limiting_half_length(AR, method) == pytest.approx(expected)


@pytest.mark.parametrize(
    "method", [gv.Spectral("sqrt(n)"), gv.BatchMeans(batch_size="sqrt(n)"), gv.Cosine("sqrt(n)")]
)
def test_a_consistent_rule_gives_the_normal_interval(method):
    assert theory.limiting_half_length(AR, method) == pytest.approx((2 * stats.norm.ppf(0.975), 0))
    assert theory.limiting_coverage(AR, method) == 0.95
