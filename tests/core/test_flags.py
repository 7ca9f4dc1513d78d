"""Doubts about counters and chains are raised just past their limits, and not short of them."""

import numpy as np
import pytest
from scipy import stats
from support import alternating, classical, told

import gpuvar as gv


@pytest.mark.parametrize(
    ("series", "warns"),
    [
        (np.arange(8), True),
        (np.arange(7), False),
        (np.arange(3) / 2, True),
        (np.arange(2) / 2, False),
        (np.r_[:8, 8.001], False),
        (np.ones(12), False),
        (np.repeat([0, 1, 2], 4), True),
        (np.tile([1, 2, 3], 4), True),
        (np.tile([1, 2, 3], 4)[:11], False),
        (np.tile([2, 3, 4], 4), False),
        (np.repeat([1, 2], [4, 8]), False),
        (np.repeat([0, 1, 2], [5, 4, 3]), True),
        (np.repeat([0, 1, 2], [6, 3, 3]), False),
        (np.repeat([0, 1, 3], 4), False),
    ],
)
def test_a_series_that_only_counts(series, warns):
    other = np.arange(len(series)) ** 2 % 5
    assert ("only counts" in told(gv.across, np.array([other, series]))) == warns


@pytest.mark.parametrize(("count", "warns"), [(200, True), (201, False)])
def test_a_counter_is_sought_among_up_to_200_series(count, warns):
    x = np.vstack([alternating(count - 1, 12), np.arange(12)])
    assert ("only counts" in told(gv.across, x)) == warns


def spread_out(count, n, deviation):
    """Rows of sample variance 1, whose means have that standard deviation."""
    means = stats.zscore(np.arange(count), ddof=1) * deviation
    return stats.zscore(alternating(count, n), axis=1, ddof=1) + means[:, None]


@pytest.mark.parametrize("deviation", [9.99, 10.01])
def test_means_ten_times_as_far_apart_as_the_values(deviation):
    assert ("ten times" in told(gv.across, spread_out(3, 10, deviation))) == (deviation > 10)


@pytest.mark.parametrize(
    ("chains", "series", "limit"),
    [
        (4, 1, stats.f.isf(0.01, 3, 4 * 49)),
        (4, 5, stats.f.isf(0.01 / 5, 3, 4 * 49)),
        (60, 1, 2),  # here the F test would reject at less
    ],
)
@pytest.mark.parametrize("factor", [0.99, 1.01])
def test_chains_that_disagree(chains, series, limit, factor):
    x = np.stack([spread_out(chains, 50, np.sqrt(factor * limit / 50))] * series, axis=1)
    assert ("disagree" in told(classical(x).combine)) == (factor > 1)


@pytest.mark.parametrize(
    ("chains", "excess", "warns"), [(19, 49.5, True), (20, 49.5, False), (20, 50.5, True)]
)
def test_twenty_short_chains_may_differ_by_more(chains, excess, warns):
    # With V = 10, a chain of 50 values has about 5 effective ones.
    x = spread_out(chains, 50, np.sqrt(excess * 10 / 50))
    e = gv.estimate(x, lambda x: (np.full(len(x), 10.0), 49))
    assert ("disagree" in told(e.combine)) == warns
