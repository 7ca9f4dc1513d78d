"""`difference`, of means and of other results."""

import numpy as np
import pandas as pd
import pytest
from estimand_data import X, Y, assert_is
from scipy import stats
from support import on_host, placed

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
