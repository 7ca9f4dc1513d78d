"""`difference`, of means and of other results."""

import numpy as np
import pandas as pd
import pytest
from estimand_data import X, Y, assert_is
from scipy import stats
from support import assert_covers, on_host, paths, placed, quiet

import gpuvar as gv

pytestmark = pytest.mark.filterwarnings("ignore:.*(too short for|values in the tail)")


def test_a_difference_is_welchs(backend):
    short = Y[:, :150]
    first, second = (
        gv.estimate(x, gv.Classical(), backend=backend) for x in placed(backend, X, short)
    )
    actual, welch = gv.difference(first, second), stats.ttest_ind(X, short, axis=1, equal_var=False)
    np.testing.assert_allclose(on_host(actual.dof), welch.df)
    np.testing.assert_allclose(
        list(map(on_host, actual.interval(0.9))), welch.confidence_interval(0.9)
    )


def test_differences_of_other_results():
    many, one = gv.estimate(X), gv.quantile(Y[0], 0.6)
    assert_is(
        gv.difference(many, one), many.value - one.value, np.hypot(many.std_error, one.std_error)
    )
    low, high = gv.difference(gv.estimate(np.zeros(9), gv.Classical()), many).interval()
    np.testing.assert_allclose([-high, -low], many.interval())  # the skewness is kept
    columns = pd.DataFrame(X.T, columns=list("abc"))
    with pytest.raises(ValueError, match="same labels"):
        gv.difference(gv.estimate(columns), gv.estimate(columns[list("bac")]))
    with pytest.raises(TypeError, match=r"estimate\(x - y\)"):
        gv.difference(X, Y)


def test_a_difference_of_quantiles_adds_the_opposite_sides_in_quadrature(backend):
    with quiet():
        first, second = (gv.quantile(x, 0.8, backend=backend) for x in placed(backend, X, Y))
        (a_low, a_high), (b_low, b_high) = (map(on_host, e.interval(0.8)) for e in (first, second))
        actual = [on_host(bound) for bound in gv.difference(first, second).interval(0.8)]
    a, b = on_host(first.value), on_host(second.value)
    below, above = np.hypot(a - a_low, b_high - b), np.hypot(a_high - a, b - b_low)
    np.testing.assert_allclose(actual, [a - b - below, a - b + above])


def test_a_difference_of_two_queues_quantiles_covers():
    slow, fast = paths(gv.MM1(0.8, 1), 2000, 5000), paths(gv.MM1(0.6, 1), 2000, 5000, seed=2)
    with quiet():
        actual = gv.difference(gv.quantile(slow, 0.9), gv.quantile(fast, 0.9))
        assert_covers(actual, np.log(8) / 0.2 - np.log(6) / 0.4)
