"""The values that the tests of inputs and results put into containers."""

import numpy as np

import gpuvar as gv

X, METHOD = np.random.default_rng(1).normal(size=(3, 200)), gv.BatchMeans(8)
EXPECTED = gv.estimate(X, METHOD).std_error
NAMES = ["wait", "<b>$x$", "\x1b[31m"]
COLUMNS = dict(zip("abc", X, strict=True))


def only(**members):
    """Returns an object of no known class that has nothing but these members."""
    return type("Unknown", (), members)()


DRAWS = np.random.default_rng(3).normal(size=(4, 100, 3))
POSTERIOR = {"mu": DRAWS[..., 0], "theta": DRAWS[..., 1:]}
