"""Philox4x32-10 and the variates made from it, as array code. kernels/random.h matches it.

The key is the seed. The counter is a 64-bit position, then the 64-bit replication number.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import DTypeLike

from .._utils.array_namespace import Namespace
from .._utils.type_aliases import Array

# The initial state is drawn from this counter on, and the steps from zero on.
START_COUNTER = 2**63
# Working on this many counters at a time keeps Philox's many temporaries in cache.
_COUNTERS_AT_ONCE = 2**14
_WORD_MASK = np.uint64(0xFFFFFFFF)
_WORD_BITS = np.uint64(32)


def philox(counter: tuple[Array, ...], key: int) -> tuple[Array, ...]:
    """Returns four random 32-bit words for the four of a counter. Each is held in a uint64."""
    a, b, c, d = counter
    key0, key1 = key & 0xFFFFFFFF, key >> 32
    for _ in range(10):
        left, right = a * np.uint64(0xD2511F53), c * np.uint64(0xCD9E8D57)
        a = (right >> _WORD_BITS) ^ b ^ np.uint64(key0)
        c = (left >> _WORD_BITS) ^ d ^ np.uint64(key1)
        b, d = right & _WORD_MASK, left & _WORD_MASK
        key0, key1 = (key0 + 0x9E3779B9) & 0xFFFFFFFF, (key1 + 0xBB67AE85) & 0xFFFFFFFF
    return a, b, c, d


def _split_words(x: Array) -> tuple[Array, Array]:
    return x & _WORD_MASK, x >> _WORD_BITS


def _uniform(high: Array, low: Array) -> Array:
    """Returns the midpoint of one of 2^52 equal parts of (0, 1), so never 0 or 1."""
    return ((((high << _WORD_BITS) | low) >> np.uint64(12)).view(np.int64) + 0.5) * 2.0**-52


@dataclass(frozen=True)
class Streams:
    """The random numbers of `count` replications, from number `first` on."""

    xp: Namespace
    seed: int
    first: int
    count: int

    def draw(self, length: int, counter: int = 0, *, normal: bool = False) -> Array:
        """Returns (count, length) uniforms or normals, two for each counter from `counter` on."""
        out = self.xp.empty((self.count, (length + 1) // 2, 2))
        fill = self.xp.fill_random if self.xp.on_device else _fill_on_host  # type: ignore[attr-defined]
        fill(out, self.seed, self.first, counter, normal)
        return out.reshape(self.count, -1)[:, :length]

    def start_uniform(self) -> Array:
        return self.draw(1, START_COUNTER)[:, 0]


def _fill_on_host(out: np.ndarray, seed: int, first: int, counter: int, normal: bool) -> None:
    replications = np.arange(len(out), dtype=np.uint64)[:, None] + np.uint64(first)
    counters = np.arange(out.shape[1], dtype=np.uint64) + np.uint64(counter)
    height = max(1, _COUNTERS_AT_ONCE // max(1, len(counters)))
    for i in range(0, len(replications), height):
        for j in range(0, len(counters), _COUNTERS_AT_ONCE):
            rows, columns = slice(i, i + height), slice(j, j + _COUNTERS_AT_ONCE)
            words = philox(_split_words(counters[columns]) + _split_words(replications[rows]), seed)
            u, v = _uniform(*words[:2]), _uniform(*words[2:])
            if normal:  # This is the Box-Muller transform.
                radius, angle = np.sqrt(-2 * np.log(u)), 2 * np.pi * (v - 0.5)
                u, v = radius * np.cos(angle), radius * np.sin(angle)
            out[rows, columns, 0], out[rows, columns, 1] = u, v


class _Key(np.random.bit_generator.ISeedSequence):
    """A seed that acts as Philox(key=...) does, without the slow gathering of entropy."""

    def __init__(self, seed: int, group: int) -> None:
        self._words = seed, group

    def generate_state(self, n_words: int, dtype: DTypeLike = np.uint64) -> np.ndarray:
        return np.array(self._words, np.uint64).view(dtype)[:n_words]


def numpy_generator(seed: int, group: int) -> np.random.Generator:
    """Returns the `rng` with which a user's model simulates one group of replications."""
    return np.random.Generator(np.random.Philox(_Key(seed, group)))  # type: ignore[arg-type]


def exponential_or_zero(xp: Namespace, u: Array, inverse_p: float, scale: float) -> Array:
    """Maps a uniform to an exponential of mean `scale` with probability p, and otherwise to 0."""
    return xp.maximum(-scale * xp.log(u * inverse_p), 0.0)


def count_below(xp: Namespace, u: Array, thresholds: np.ndarray) -> Array:
    """Counts the ascending thresholds that lie below u, which samples a discrete distribution."""
    if not len(thresholds):
        return xp.zeros(u.shape)
    return xp.searchsorted(xp.asarray(thresholds), xp.ascontiguousarray(u)).astype(np.float64)
