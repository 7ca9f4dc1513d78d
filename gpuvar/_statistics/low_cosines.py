"""The first few DCT-II coefficients of long rows, on the host, without the full transform.

Over a short segment, a slow cosine is a polynomial to within rounding. So each segment is replaced
by its weights on a few Chebyshev nodes, and those short sequences go through Bluestein's chirp
z-transform. Unlike an FFT of the row, the cost does not depend on the factors of n.
"""

import numpy as np
from numpy.polynomial import chebyshev

from .._utils.array_namespace import HOST, next_fast_len
from .weights import lagrange_basis

_MAX_RADIANS = 1.6  # how far the fastest cosine may turn within a segment
_NODES = 12  # enough to interpolate such a cosine to 1e-13


def beats_full_dct(n: int, count: int) -> bool:
    """Returns whether this beats the full transform, which is at its best if n factors well."""
    return n >= 2**14 and n >= count * (100 if next_fast_len(n) == n else 30)


def low_cosines(y: np.ndarray, count: int) -> np.ndarray:
    """Returns the orthonormal coefficients 1 .. count of each row."""
    from scipy import fft

    n = y.shape[1]
    length = min(int(_MAX_RADIANS * n / (np.pi * count)), 2048)
    basis = np.ascontiguousarray(lagrange_basis(_NODES, length))
    full, remainder = divmod(n, length)  # There are `full` segments, and then a short one.
    weights = np.empty((len(y), _NODES, full + 1))
    segments = y[:, : n - remainder].reshape(len(y), full, 1, length)
    weights[:, :, :full] = HOST.vecdot(segments, basis).transpose(0, 2, 1)
    weights[:, :, full] = HOST.vecdot(y[:, None, n - remainder :], basis[:, :remainder])

    k = np.arange(max(full, count) + 1)
    chirp = np.exp(-0.5j * np.pi / n * (length * k**2 % (4 * n)))
    size = fft.next_fast_len(full + count + 1)
    spectrum = fft.fft(weights * chirp[: full + 1], size)
    spectrum *= fft.fft(np.r_[chirp[full:0:-1], chirp[: count + 1]].conj(), size)
    sums = fft.ifft(spectrum, overwrite_x=True)[:, :, full + 1 : full + count + 1]
    node_times = (chebyshev.chebpts1(_NODES) + 1) * (length - 1) / 2 + 0.5
    angles = np.outer(node_times, np.pi / n * k[1 : count + 1])
    phasors = np.exp(-1j * angles) * chirp[1 : count + 1]
    return np.sqrt(2 / n) * (sums.real * phasors.real - sums.imag * phasors.imag).sum(axis=1)
