"""Processes with exponential tails: Exponential, EAR1 and the M/M/1 queue."""

from dataclasses import dataclass

import numpy as np

from .._utils.type_aliases import Array
from .._utils.validation import check_fraction, check_real, short_repr
from .base import BuiltIn, ProcessKernel
from .matrix_powers import power_forms
from .random import Streams, exponential_or_zero

# Lindley's recursion restarts its running sum this often, before rounding error can build up.
_LINDLEY_STEPS = 4096


def _check_start(start: float | None) -> float | None:
    if start is not None and check_real("start", start) < 0:
        raise ValueError(f"start must be at least 0, not {short_repr(start)}")
    return None if start is None else float(start)


@dataclass(frozen=True, repr=False)
class EAR1(BuiltIn):
    """Exponential autoregression: ``phi X[t-1]``, plus an exponential with probability 1 - phi.

    Parameters
    ----------
    phi : float
        The correlation at lag 1: at least 0 and below 1.
    mean : float, optional
        The mean of the values, which are exponential.
    start : float, optional
        Fixes the first value, instead of a stationary start.

    Examples
    --------
    >>> import gpuvar as gv
    >>> process = gv.EAR1(0.8)
    >>> round(process.mean, 2), round(process.long_run_variance, 2)
    (1.0, 9.0)
    >>> print(gv.simulate(process, replications=1, n=6, seed=1).round(2))
    [[1.58 1.27 1.01 0.81 0.65 0.52]]
    """

    phi: float
    mean: float = 1.0
    start: float | None = None
    _unnamed = 1

    def __post_init__(self) -> None:
        self._set(
            phi=check_fraction("phi", self.phi),
            mean=check_real("mean", self.mean, above=0),
            start=_check_start(self.start),
        )

    @property
    def long_run_variance(self) -> float:
        """The limit of n times the variance of the mean of n values."""
        return self.mean**2 * (1 + self.phi) / (1 - self.phi)

    def _autocovariance(self, lags: int) -> np.ndarray:
        return self.mean**2 * self.phi ** np.arange(lags)

    def _initial_value(self) -> tuple[float, float]:
        """Returns an offset, and the mean of an exponential that is added to it."""
        return (0.0, self.mean) if self.start is None else (self.start, 0.0)

    def _kernel(self) -> ProcessKernel:
        parameters = [self.phi, 1 / (1 - self.phi), self.mean, *self._initial_value()]
        return ProcessKernel("Ear1<T>", np.array(parameters))

    def _paths(self, streams: Streams, n: int) -> Array:
        xp = streams.xp
        offset, scale = self._initial_value()
        x = xp.empty((streams.count, n))
        x[:, 0] = offset + exponential_or_zero(xp, streams.start_uniform(), 1.0, scale)
        x[:, 1:] = exponential_or_zero(xp, streams.draw(n - 1), 1 / (1 - self.phi), self.mean)
        return xp.autoregress(x, np.array([self.phi])) if self.phi else x


@dataclass(frozen=True, repr=False)
class Exponential(BuiltIn):
    """Independent exponential values.

    Parameters
    ----------
    mean : float, optional
        Their mean, above 0.

    Examples
    --------
    >>> import gpuvar as gv
    >>> process = gv.Exponential(mean=2)
    >>> round(process.mean, 2), round(process.long_run_variance, 2)
    (2.0, 4.0)
    >>> print(gv.simulate(process, replications=1, n=6, seed=1).round(2))
    [[3.16 0.23 1.07 0.79 1.49 2.79]]
    """

    mean: float = 1.0

    def __post_init__(self) -> None:
        self._set(mean=check_real("mean", self.mean, above=0))

    @property
    def long_run_variance(self) -> float:
        """The variance of one value."""
        return self.mean**2

    def _autocovariance(self, lags: int) -> np.ndarray:
        return EAR1(0.0, self.mean).autocovariance(lags)

    def _kernel(self) -> ProcessKernel:
        return EAR1(0.0, self.mean)._kernel()

    def _paths(self, streams: Streams, n: int) -> Array:
        return EAR1(0.0, self.mean)._paths(streams, n)


@dataclass(frozen=True, repr=False)
class MM1(BuiltIn):
    """Successive customers' delays in an M/M/1 queue, before their service begins.

    Parameters
    ----------
    arrival_rate, service_rate : float
        The arrival rate must be below the service rate.
    start : float, optional
        Fixes the first delay (0 for an empty queue), instead of a stationary start.

    Examples
    --------
    >>> import gpuvar as gv
    >>> process = gv.MM1(0.8, 1)
    >>> round(process.mean, 2), round(process.long_run_variance, 2)
    (4.0, 1976.0)
    >>> print(gv.simulate(process, replications=1, n=6, seed=1).round(2))
    [[6.79 4.77 4.4  3.74 3.67 4.25]]
    """

    arrival_rate: float
    service_rate: float
    start: float | None = None
    _unnamed = 2

    def __post_init__(self) -> None:
        self._set(
            arrival_rate=check_real("arrival_rate", self.arrival_rate, above=0),
            service_rate=check_real("service_rate", self.service_rate, above=0),
            start=_check_start(self.start),
        )
        if self.arrival_rate >= self.service_rate:
            raise ValueError(
                "arrival_rate must be below service_rate for the queue to be stable, "
                f"but {self.arrival_rate} is not below {self.service_rate}"
            )

    @property
    def _utilisation(self) -> float:
        return self.arrival_rate / self.service_rate

    @property
    def _variance(self) -> float:
        rho = self._utilisation
        return rho * (2 - rho) / (self.service_rate - self.arrival_rate) ** 2

    @property
    def mean(self) -> float:
        """The stationary mean delay."""
        return self._utilisation / (self.service_rate - self.arrival_rate)

    @property
    def long_run_variance(self) -> float:
        """The limit of n times the variance of the mean of n delays."""
        rho = self._utilisation
        ratio = (1 + rho) / (1 - rho) + 2 * rho * (3 - rho) / ((2 - rho) * (1 - rho) ** 2)
        return self._variance * ratio

    def _autocovariance(self, lags: int) -> np.ndarray:
        # Daley's (1968) integral over t in (0, a). With t = a expit(-z) the integrand is smooth
        # and vanishes in both tails, so the trapezoid rule is exact to rounding.
        rho = self._utilisation
        a = 4 * rho / (1 + rho) ** 2
        z = np.arange(-50, 16, 0.2)
        fraction, complement = 1 / (1 + np.exp(z)), 1 / (1 + np.exp(-z))  # t / a and 1 - t / a
        one_minus_t = ((1 - rho) / (1 + rho)) ** 2 + a * complement
        weights = fraction**2.5 * complement**1.5 / one_minus_t**3
        weights *= self._variance / weights.sum()
        return power_forms(np.ones(len(z)), a * fraction, weights, lags)

    def _increment(self) -> tuple[float, float, float, float, float]:
        """Returns the two-sided exponential law of a service time minus an interarrival time."""
        p_up = self.arrival_rate / (self.arrival_rate + self.service_rate)
        return p_up, 1 / p_up, 1 / (1 - p_up), -1 / self.service_rate, 1 / self.arrival_rate

    def _initial_delay(self) -> tuple[float, float, float]:
        """Returns an offset, and the arguments of an `exponential_or_zero` that is added to it."""
        if self.start is None:
            return 0.0, 1 / self._utilisation, 1 / (self.service_rate - self.arrival_rate)
        return self.start, 1.0, 0.0

    def _kernel(self) -> ProcessKernel:
        return ProcessKernel("Queue<T>", np.array([*self._increment(), *self._initial_delay()]))

    def _paths(self, streams: Streams, n: int) -> Array:
        xp = streams.xp
        p_up, inverse_up, inverse_down, scale_up, scale_down = self._increment()
        u = streams.draw(n - 1)
        increments = xp.log(xp.where(u < p_up, u * inverse_up, (1 - u) * inverse_down))
        increments *= xp.where(u < p_up, scale_up, scale_down)
        offset, inverse_p, scale = self._initial_delay()
        x = xp.empty((streams.count, n))
        x[:, 0] = offset + exponential_or_zero(xp, streams.start_uniform(), inverse_p, scale)
        for t in range(0, n - 1, _LINDLEY_STEPS):
            # The delay is the height of a random walk above its lowest point so far.
            walk = xp.cumsum(increments[:, t : t + _LINDLEY_STEPS], axis=1)
            floor = xp.minimum(xp.running_minimum(walk), -x[:, t : t + 1])
            x[:, t + 1 : t + 1 + _LINDLEY_STEPS] = walk - floor
        return x
