"""`derived`: functions of means, and its warnings of non-linearity and poles."""

import math

import numpy as np
import pytest
from estimand_data import BM, X, Y, assert_is, batch_error
from support import placed, quiet, told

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
    with pytest.warns(gv.EstimateWarning, match="function is not finite at their means"):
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


@pytest.mark.parametrize(
    "function",
    [lambda m: m / m[0], lambda m: m - m.mean(), np.cumsum, lambda m: m[::-1], np.gradient],
)
@pytest.mark.parametrize("count", [2, 3, 64])
def test_a_function_that_mixes_series_is_refused(function, count):
    with pytest.raises(ValueError, match="must work on each series by itself"):
        gv.derived(function, np.random.default_rng(1).normal(5, size=(count, 100)))


def test_the_advice_for_a_function_that_mixes_series_works():
    actual = gv.derived(lambda p, first: p / first, Y, np.broadcast_to(Y[0], Y.shape), method=BM)
    ratios = Y.mean(axis=1) / Y[0].mean()
    influence = (Y - ratios[:, None] * Y[0]) / Y[0].mean()
    np.testing.assert_allclose(actual.std_error, batch_error(influence), 1e-7, 1e-9)


def test_finite_data_are_not_blamed_for_a_function_that_is_not():
    text = told(gv.derived, np.log, -Y[0])
    assert "the function is not finite" in text and "overflowing values" not in text
