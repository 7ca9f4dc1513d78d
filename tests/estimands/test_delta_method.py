"""`derived`: functions of means, and its warnings of non-linearity and poles."""

import math

import numpy as np
import pytest
from estimand_data import BM, X, Y, assert_is, batch_error
from support import placed, quiet

import gpuvar as gv

pytestmark = pytest.mark.filterwarnings("ignore:.*(too short for|values in the tail)")


def test_a_function_of_means(backend):
    a, b = X.mean(axis=1, keepdims=True), Y.mean(axis=1, keepdims=True)
    actual = gv.derived(lambda a, b: a / b, *placed(backend, X, Y), method=BM, backend=backend)
    assert_is(actual, (a / b)[:, 0], batch_error((X - a / b * Y) / b), rtol=1e-8)


def test_a_nonlinear_function_is_warned_of():
    noise = np.random.default_rng(1).normal(size=(2, 400))
    denominator = noise - noise.mean(axis=1, keepdims=True) + [[0.05], [1]]
    with pytest.warns(gv.EstimateWarning, match=r"1 of 2 series \(0\) .* strongly non-linear"):
        assert gv.derived(np.divide, Y[:2], denominator).doubtful.tolist() == [True, False]
    with pytest.warns(gv.EstimateWarning, match="NaN"):
        assert np.isnan(gv.derived(np.log, -Y).interval()).all()
    with pytest.raises(TypeError) as refusal:
        gv.derived(math.log, Y)
    assert "np.log" in refusal.value.__notes__[0]
    for arguments, message in (((np.sum, Y), "for each series"), ((np.add, X, Y[:2]), "one shape")):
        with pytest.raises(ValueError, match=message):
            gv.derived(*arguments)


def test_a_denominator_near_zero_is_always_warned_of():
    noise = np.random.default_rng(1).normal(size=(2, 200, 400))
    denominator = (
        noise[1] - noise[1].mean(axis=1, keepdims=True) + np.linspace(-0.06, 0.06, 200)[:, None]
    )
    with quiet():
        assert gv.derived(np.divide, 5 + noise[0], denominator).doubtful.all()


def test_a_pole_is_warned_of_when_the_method_gives_an_interval():
    x = np.random.default_rng(1).normal(size=2000)
    with pytest.warns(gv.EstimateWarning, match="strongly non-linear"):
        gv.derived(np.reciprocal, x - x.mean() + 0.01, method=lambda y: gv.estimate(y).interval())
