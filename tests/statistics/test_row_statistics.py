"""Row statistics against their definitions. The methods' tests cover them further."""

import numpy as np
import pytest
from support import delays

from gpuvar import _backends
from gpuvar._statistics.lags import SumOfSquares, lag_products
from gpuvar._statistics.moments import BatchTotals, ThirdMomentRatio
from gpuvar._statistics.windows import WindowSquares

X = delays(5, 103) + 1e3
Y = X - X.mean(axis=1, keepdims=True)
WINDOWS = np.lib.stride_tricks.sliding_window_view(Y, 8, axis=1).sum(axis=2)


@pytest.mark.parametrize(
    ("statistic", "expected"),
    [
        (SumOfSquares(), (Y**2).sum(axis=1)),
        (ThirdMomentRatio(), (Y**3).sum(axis=1) / (Y**2).sum(axis=1)),
        (BatchTotals(10), np.add.reduceat(Y, np.arange(0, 103, 10), axis=1)),
        (lag_products(3), np.array([(Y[:, k:] * Y[:, :-k]).sum(axis=1) for k in (1, 2, 3)]).T),
        (WindowSquares(8, 1), (WINDOWS**2).sum(axis=1)),
    ],
)
def test_a_statistic_matches_its_definition(backend, statistic, expected):
    runner = _backends.get_backend(backend)
    rows = runner.program([statistic], X.shape[1]).summarise(runner.xp.asarray(X))
    np.testing.assert_allclose(runner.xp.to_host(rows[statistic]), expected, rtol=1e-9)
