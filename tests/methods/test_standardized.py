"""Standardized time series at their edges: ties, long lags and users' weights."""

import longhand
import numpy as np
import pytest
from support import delays

import gpuvar as gv


def test_maximum_takes_the_first_of_tied_peaks(backend):
    x = np.random.default_rng(0).integers(0, 2, (60, 24)) * 0.1
    actual = gv.estimate(x, gv.Maximum(batches=2), backend=backend).long_run_variance
    np.testing.assert_allclose(actual, [longhand.maximum(row, 2)[0] for row in x], atol=1e-15)


def test_orthonormal_user_weights_are_left_alone():
    pair = [
        lambda t: (63000 / 19) ** 0.5 * (1 / 5 - 9 * t / 10 + t**3),
        lambda t: 574560**0.5 * (-2 / 57 + 31 * t / 76 - t**2 + 25 * t**3 / 38),
    ]
    x = delays(1, 200)[0]
    actual = gv.estimate(x, gv.Area(weight=pair)).long_run_variance
    assert actual == pytest.approx(longhand.area(x, 1, pair)[0], rel=1e-9)


@pytest.mark.parametrize("terms", [4, 5, 6])
def test_as_many_cosine_areas_as_a_batch_has_values(terms):
    x = delays(1, 200)[0]
    actual = gv.estimate(x, gv.Area(40, weight="cosine", terms=terms)).long_run_variance
    assert actual == pytest.approx(
        longhand.area(x, 40, longhand.cosine_weights(terms))[0], rel=1e-9
    )
