"""The series, weights and checks that the tests of the estimands share."""

import numpy as np
from support import delays, on_host

import gpuvar as gv

X, Y = delays(3, 400), 1 + delays(3, 400, seed=2)
W = np.random.default_rng(3).exponential(size=X.shape)
BM = gv.BatchMeans(10)


def batch_error(z):
    return z.reshape(len(z), 10, -1).mean(axis=2).std(axis=1, ddof=1) / 10**0.5


def assert_is(actual, value, std_error, rtol=1e-9):
    np.testing.assert_allclose(on_host(actual.value), value, rtol)
    np.testing.assert_allclose(on_host(actual.std_error), std_error, rtol)
