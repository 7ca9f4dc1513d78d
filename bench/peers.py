"""The four core methods as a careful user would write them, in NumPy, Numba and JAX.

Each peer gives a (rows, 5) array: the mean, then batch means, overlapping batch means, three
cosine areas and Tukey's window, at batch size and bandwidth SPAN. Each uses both cores.
"""

from __future__ import annotations

import functools
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
from scipy import fft, signal

import gpuvar as gv

from .timing import THREADS

SPAN, PHI, CHUNK = 64, 0.9, 128


def core_methods(span: int = SPAN) -> list[gv.Method]:
    return [
        gv.BatchMeans(batch_size=span),
        gv.OverlappingBatchMeans(batch_size=span),
        gv.Area(weight="cosine", terms=3),
        gv.Spectral(bandwidth=span),
    ]


@functools.cache
def tables(n: int) -> tuple[np.ndarray, np.ndarray]:
    """The areas' weights on the data, and Tukey's weights on both sides' lags."""
    t, order = np.arange(1, n + 1) / n, np.array([[1], [2], [3]])
    w = 8**0.5 * np.pi * order * np.cos(2 * np.pi * order * t)
    areas = ((w @ t)[:, None] - np.flip(np.flip(w, 1).cumsum(1), 1)) / n**1.5
    return areas, np.r_[1, 1 + np.cos(np.pi * np.arange(1, SPAN) / SPAN)]


def by_arrays(x: Any, xp: Any = np, transforms: Any = fft) -> Any:
    rows, n = x.shape
    (areas, window), size = map(xp.asarray, tables(n)), fft.next_fast_len(n + SPAN, real=True)
    mean = x.mean(axis=1)
    y = x - mean[:, None]
    sums = xp.pad(y.cumsum(axis=1), ((0, 0), (1, 0)))
    spectrum = transforms.rfft(y, size)
    products = transforms.irfft(spectrum.real**2 + spectrum.imag**2, size)[:, :SPAN]
    windows = ((sums[:, SPAN:] - sums[:, :-SPAN]) ** 2).sum(axis=1)
    columns = [
        mean,
        SPAN * y.reshape(rows, -1, SPAN).mean(axis=2).var(axis=1, ddof=1),
        windows * n / (SPAN * (n - SPAN + 1) * (n - SPAN)),
        ((y @ areas.T) ** 2).mean(axis=1),
        products @ window / (n - SPAN),
    ]
    return xp.stack(columns, axis=1)


def _threaded(work: Callable[[Any], np.ndarray], items: Any) -> np.ndarray:
    with ThreadPoolExecutor(THREADS) as pool:
        return np.concatenate(list(pool.map(work, items)))


def numpy_estimate(x: np.ndarray) -> np.ndarray:
    return _threaded(by_arrays, np.split(x, len(x) // CHUNK))


def numpy_study(replications: int, n: int) -> np.ndarray:
    def chunk(seed: int) -> np.ndarray:
        shocks = np.random.default_rng(seed).standard_normal((CHUNK, n))
        shocks[:, 0] /= (1 - PHI**2) ** 0.5
        return by_arrays(signal.lfilter([1], [1, -PHI], shocks))

    return _threaded(chunk, range(replications // CHUNK))


def jax_estimate() -> Callable[[np.ndarray], np.ndarray]:
    import jax

    jax.config.update("jax_enable_x64", True)
    compiled = jax.jit(lambda x: by_arrays(x, jax.numpy, jax.numpy.fft))
    return lambda x: np.concatenate([compiled(part) for part in np.split(x, len(x) // 1024)])


def autoregressive(x: float, rng: np.random.Generator) -> tuple[float, float]:
    return PHI * x + rng.standard_normal(), x


class Numba:
    """Hand-written loops with fastmath, compiled for one length and span. They are O(n), as ours.

    Its tables are made beforehand. A thread takes whole rows, so one row has one thread.
    """

    def __init__(self, n: int, span: int = SPAN, step: Any = autoregressive) -> None:
        import numba

        step = numba.njit(step, fastmath=True, inline="always")
        angles = np.pi * np.arange(n) / span
        self._tables = tables(n)[0], np.array([np.cos(angles), np.sin(angles)])

        @numba.njit(fastmath=True)
        def one_row(x: Any, areas: Any, circle: Any, room: Any, out: Any) -> None:
            """`room` begins with a span of zeros, which stand for the values before the row."""
            mean, y = x.sum() / n, room[span:]
            first = second = third = 0.0
            for t in range(n):
                y[t] = centred = x[t] - mean
                first += areas[0, t] * centred
                second += areas[1, t] * centred
                third += areas[2, t] * centred
            count, total, squares = n // span, 0.0, 0.0
            for batch in range(count):
                batch_sum = y[batch * span : (batch + 1) * span].sum()
                total, squares = total + batch_sum, squares + batch_sum * batch_sum
            plain = along = across = windows = tukey = 0.0
            for t in range(n):
                entering, leaving, c, s = y[t], room[t], circle[0, t], circle[1, t]
                plain += entering - leaving
                along += c * (entering + leaving)
                across += s * (entering + leaving)
                tukey += entering * (plain - entering + c * along + s * across)
                if t >= span - 1:
                    windows += plain * plain
            out[0], out[1] = mean, (squares - total * total / count) / (span * (count - 1))
            out[2] = windows * n / (span * (n - span + 1.0) * (n - span))
            out[3], out[4] = (first**2 + second**2 + third**2) / 3, tukey / (n - span)

        @numba.njit(parallel=True, fastmath=True)
        def estimate(x: Any, areas: Any, circle: Any) -> Any:
            out, size = np.empty((len(x), 5)), max(1, min(CHUNK, len(x) // THREADS))
            for part in numba.prange(len(x) // size):
                room = np.empty(span + n)
                room[:span] = 0.0
                for i in range(part * size, (part + 1) * size):
                    one_row(x[i], areas, circle, room, out[i])
            return out

        @numba.njit(nogil=True, fastmath=True)
        def replicate(rng: Any, count: int, areas: Any, circle: Any) -> Any:
            out, x, room = np.empty((count, 5)), np.empty(n), np.zeros(span + n)
            for i in range(count):
                state = 1.0
                for t in range(n):
                    state, x[t] = step(state, rng)
                one_row(x, areas, circle, room, out[i])
            return out

        @numba.njit(parallel=True, fastmath=True)
        def read(x: Any) -> Any:
            totals = np.empty(len(x))
            for i in numba.prange(len(x)):
                total = 0.0
                for t in range(x.shape[1]):
                    total += x[i, t]
                totals[i] = total
            return totals

        self._estimate, self._replicate, self.read = estimate, replicate, read

    def estimate(self, x: np.ndarray) -> np.ndarray:
        return self._estimate(x, *self._tables)

    def study(self, replications: int) -> np.ndarray:
        def share(seed: int) -> np.ndarray:
            rng = np.random.default_rng(seed)
            return self._replicate(rng, replications // THREADS, *self._tables)

        return _threaded(share, range(THREADS))


def arch_std_errors(x: np.ndarray, bandwidth: int | None = None) -> np.ndarray:
    """Tukey's window at a given bandwidth, or else Bartlett's at arch's automatic one."""
    from arch.covariance.kernel import Bartlett, TukeyHanning

    kernel = Bartlett if bandwidth is None else TukeyHanning
    variances = [kernel(row, bandwidth=bandwidth).cov.long_run.item() for row in x]
    return np.sqrt(np.array(variances) / x.shape[1])


def arviz_std_errors(x: np.ndarray) -> np.ndarray:
    """One call, with each row a variable of one chain."""
    import arviz

    return arviz.mcse(arviz.convert_to_dataset(x.T[None]))["x"].to_numpy()


def coda_std_errors(x: np.ndarray) -> np.ndarray:
    """As R's coda has them from ar(): Yule-Walker fits up to order 10 log10(n), chosen by AIC."""
    n, y = x.shape[1], x - x.mean(axis=1, keepdims=True)
    lags = min(int(10 * np.log10(n)), n - 1) + 1
    gamma = np.array([np.einsum("ij,ij->i", y[:, s:], y[:, : n - s]) / n for s in range(lags)])
    filters, variance, costs, errors = np.ones((1, len(x))), gamma[0], [], []
    for order in range(lags):
        if order:
            reflection = (filters * gamma[order:0:-1]).sum(axis=0) / variance
            filters = np.pad(filters, ((0, 1), (0, 0)))
            filters, variance = filters - reflection * filters[::-1], variance * (1 - reflection**2)
        costs.append(n * np.log(variance) + 2 * order)
        errors.append(np.sqrt(variance / (n - order - 1)) / np.abs(filters.sum(axis=0)))
    return np.array(errors)[np.argmin(costs, axis=0), np.arange(len(x))]
