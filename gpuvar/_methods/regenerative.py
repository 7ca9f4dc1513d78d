"""The regenerative method."""

from dataclasses import dataclass

import numpy as np

from .._statistics.base import VALUES, Rows
from .._utils.arithmetic import propagate_nan
from .._utils.flags import Flag
from .._utils.type_aliases import Array
from .._utils.validation import check_bool, check_real
from .base import Method
from .plan import FormulaPlan, MethodResult, Plan


def _cycles(rows: Rows, starts: Array) -> tuple[Array, Array]:
    """Returns the sum and length of the complete cycle that begins at each time, or zeros."""
    xp, y = rows.xp, rows.centred
    # This multiplies by masks, since where() is several times slower on a mask this irregular.
    times = xp.arange(rows.n, dtype=np.int32 if rows.n < 2**30 else np.int64)
    start_times = times + ~starts * times.dtype.type(rows.n)
    next_start = xp.running_minimum(start_times[:, :0:-1])[:, ::-1]
    lengths = (next_start - times[:-1]) * (starts[:, :-1] & (next_start < rows.n))
    sums_before = xp.cumsum(y, axis=1)
    sums_before -= y
    cycle_stops = xp.arange(y.size).reshape(y.shape)[:, :-1]
    cycle_stops += lengths
    sums = sums_before.take(cycle_stops)
    sums -= sums_before[:, :-1]
    return sums, lengths.astype(np.float64)


@dataclass(frozen=True, repr=False)
class Regenerative(Method):
    """A ratio estimate over the cycles between visits to `state` (Crane and Iglehart 1974).

    The point estimate uses only complete cycles, which `Estimate.details` counts as "cycles". A
    series with fewer than two gives NaN.

    Parameters
    ----------
    state : float, optional
        The value at which the process starts afresh. It must be met exactly.
    jackknife : bool, optional
        Whether to jackknife the ratio.

    Examples
    --------
    >>> import gpuvar as gv
    >>> (x,) = gv.simulate(gv.MM1(0.5, 1), replications=1, n=4000, seed=1)
    >>> e = gv.estimate(x, gv.Regenerative(state=0))
    >>> print(e.mean.round(2), e.std_error.round(2), e.details["cycles"])
    0.99 0.08 2041
    """

    state: float = 0.0
    jackknife: bool = False

    def __post_init__(self) -> None:
        self._set(
            state=check_real("state", self.state),
            jackknife=check_bool("jackknife", self.jackknife),
        )

    def _plan(self, n: int) -> Plan:
        self._require(n, 3)
        return FormulaPlan((VALUES,), self._finish, centred_on_mean=False)

    def _finish(self, rows: Rows) -> MethodResult:
        xp, starts = rows.xp, rows.values == self.state
        cycles = xp.maximum(starts.astype(np.int64).sum(axis=1) - 1, 0)
        count = xp.where(cycles >= 2, cycles, np.nan)
        sums, lengths = _cycles(rows, starts)
        duration = lengths.sum(axis=1)
        ratio = sums.sum(axis=1) / duration
        residuals = xp.subtract_multiple(sums, ratio, lengths)
        if self.jackknife:
            # Leaving a cycle out lowers the ratio by this much.
            drops = xp.divide(residuals, duration[:, None] - lengths, out=residuals)
            total = drops.sum(axis=1)
            ratio = ratio + (count - 1) / count * total
            variance = (count - 1) / count * (xp.vecdot(drops, drops) - total**2 / count)
        else:
            variance = count / (count - 1) * xp.vecdot(residuals, residuals) / duration**2
        point = propagate_nan(rows.pivot + (rows.mean_offset + ratio), like=count)
        details, flags = {"cycles": cycles}, {Flag.FEW_CYCLES: cycles < 2}
        return MethodResult(rows.n * variance, count - 1, point, details=details, flags=flags)
