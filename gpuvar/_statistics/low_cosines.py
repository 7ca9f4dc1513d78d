"""The first few DCT-II coefficients of long rows, on the host, without the whole transform.

Over a short segment, a slow cosine is a polynomial to within rounding. So each segment is replaced
by its weights on a few interpolation nodes, and those short sequences go through Bluestein's
transform. Unlike an FFT of the row, the cost does not depend on the factors of n.
"""

from __future__ import annotations

import numpy as np
from numpy.polynomial import chebyshev

from .._utils.array_namespace import HOST, next_fast_len

# With a segment of at most 1.6 radians, this many nodes interpolate to 1e-13.
_NODES, _RADIANS = 12, 1.6


def is_quicker(n: int, count: int) -> bool:
    return n >= 2**14 and n >= count * (100 if next_fast_len(n) == n else 30)


def low_cosines(y: np.ndarray, count: int) -> np.ndarray:
    """The orthonormal coefficients 1 .. count of each row."""
    from scipy import fft

    n, nodes = y.shape[1], chebyshev.chebpts1(_NODES)
    length = min(int(_RADIANS * n / (np.pi * count)), 2048)
    at_nodes, at_places = (
        chebyshev.chebvander(x, _NODES - 1) for x in (nodes, np.linspace(-1, 1, length))
    )
    lagrange = np.ascontiguousarray(np.linalg.solve(at_nodes.T, at_places.T))
    whole, rest = divmod(n, length)
    weights = np.empty((len(y), _NODES, whole + 1))
    segments = y[:, : n - rest].reshape(len(y), whole, 1, length)
    weights[:, :, :whole] = HOST.vecdot(segments, lagrange).transpose(0, 2, 1)
    weights[:, :, whole] = HOST.vecdot(y[:, None, n - rest :], lagrange[:, :rest])

    k = np.arange(max(whole, count) + 1)
    chirp = np.exp(-0.5j * np.pi / n * (length * k**2 % (4 * n)))
    size = fft.next_fast_len(whole + count + 1)
    spectrum = fft.fft(weights * chirp[: whole + 1], size)
    spectrum *= fft.fft(np.r_[chirp[whole:0:-1], chirp[: count + 1]].conj(), size)
    sums = fft.ifft(spectrum, overwrite_x=True)[:, :, whole + 1 : whole + count + 1]
    angles = np.outer((nodes + 1) * (length - 1) / 2 + 0.5, np.pi / n * k[1 : count + 1])
    turns = np.exp(-1j * angles) * chirp[1 : count + 1]
    return np.sqrt(2 / n) * (sums.real * turns.real - sums.imag * turns.imag).sum(axis=1)
