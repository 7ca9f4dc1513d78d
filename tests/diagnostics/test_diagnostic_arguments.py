"""The minimum lengths of the diagnostics, and their refusals."""

import numpy as np
import pytest
from support import quiet

import gpuvar as gv
from gpuvar import diagnostics

NOISE = np.random.default_rng(1).normal(size=(40, 120))


@pytest.mark.parametrize(
    ("call", "min_length"),
    [
        (diagnostics.mser, 10),
        (lambda x: diagnostics.mser(x, batch_size=3), 6),
        (lambda x: diagnostics.bias_test(x, test="maximum"), 8),
        (lambda x: diagnostics.delete_and_retest(x, test="maximum"), 20),
        (diagnostics.fishman_batch_size, 8),
        (lambda x: diagnostics.minimum_bias_parameter(x, gv.Spectral(1)), 4),
        (lambda x: diagnostics.kevork_advice(x).method.bandwidth, 16),
        (lambda x: diagnostics.rhat(x, superchains=2), 2),
    ],
)
def test_minimum_lengths(call, min_length):
    with quiet():
        parts = _parts(call(NOISE[:2, :min_length]))
        assert np.isfinite(np.hstack([np.ravel(part) for part in parts])).all()
        with pytest.raises(
            ValueError, match=f"at least {min_length} values .* not {min_length - 1}"
        ):
            call(NOISE[:2, : min_length - 1])


def _parts(result):
    return result if isinstance(result, tuple) else [result]


@pytest.mark.parametrize(
    ("call", "error", "words"),
    [
        (lambda x: diagnostics.coverage_functions(x), TypeError, "result of study"),
        (lambda x: diagnostics.variance_interval(x), TypeError, "result of estimate"),
        (lambda x: diagnostics.kevork_advice(0 * x), ValueError, "finite and not constant"),
        (lambda x: diagnostics.delete_and_retest(x, alpha=0), ValueError, "above 0 and below 1"),
        (lambda x: diagnostics.bias_test(x, test="maximum", method=gv.Area()), ValueError, "only"),
        (
            lambda x: diagnostics.minimum_bias_parameter(x, gv.WeightedBatchMeans(4, phi=0.5)),
            ValueError,
            "centred on the mean",
        ),
    ],
)
def test_refusals(call, error, words):
    with quiet(), pytest.raises(error, match=words):
        call(NOISE[0])
