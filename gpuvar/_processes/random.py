"""Philox4x32-10 and the variates made from it, as array code. kernels/random.h is the same.

The key is the seed. The counter is a 64-bit position, then the 64-bit replication number.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._utils.array_namespace import Namespace
from .._utils.type_aliases import Array

# Draws from this counter on make the first state; those from zero on make the steps.
START_COUNTER = 2**63
_LOW, _HALF = np.uint64(0xFFFFFFFF), np.uint64(32)


def philox(words: tuple[Array, ...], key: int) -> tuple[Array, ...]:
    """Four 32-bit words, each in a uint64, from four others."""
    a, b, c, d = words
    key0, key1 = key & 0xFFFFFFFF, key >> 32
    for _ in range(10):
        left, right = a * np.uint64(0xD2511F53), c * np.uint64(0xCD9E8D57)
        a = (right >> _HALF) ^ b ^ np.uint64(key0)
        c = (left >> _HALF) ^ d ^ np.uint64(key1)
        b, d = right & _LOW, left & _LOW
        key0, key1 = (key0 + 0x9E3779B9) & 0xFFFFFFFF, (key1 + 0xBB67AE85) & 0xFFFFFFFF
    return a, b, c, d


def _uniform(high: Array, low: Array) -> Array:
    """The midpoint of one of 2^52 equal cells, so never 0 or 1."""
    return ((((high << _HALF) | low) >> np.uint64(12)).view(np.int64) + 0.5) * 2.0**-52


@dataclass(frozen=True)
class Streams:
    """The random numbers of `count` replications, from number `first` on."""

    xp: Namespace
    seed: int
    first: int
    count: int

    def pairs(self, length: int, origin: int, normal: bool) -> Array:
        """(replications, length) uniforms or normals, two for each counter from `origin` on."""
        xp = self.xp
        out = xp.empty((self.count, (length + 1) // 2, 2))
        if xp.on_device:
            xp.fill_random(out, self.seed, self.first, origin, normal)
            return out.reshape(self.count, -1)[:, :length]
        numbers = np.arange(self.count, dtype=np.uint64)[:, None] + np.uint64(self.first)
        counters = np.arange(out.shape[1], dtype=np.uint64) + np.uint64(origin)
        # Slices this small keep Philox's many temporaries in cache.
        rows, width = max(1, 2**14 // max(1, len(counters))), 2**14
        for row in range(0, self.count, rows):
            for place in range(0, len(counters), width):
                r, c = numbers[row : row + rows], counters[place : place + width]
                words = philox((c & _LOW, c >> _HALF, r & _LOW, r >> _HALF), self.seed)
                u, v = _uniform(*words[:2]), _uniform(*words[2:])
                if normal:
                    radius, angle = np.sqrt(-2 * np.log(u)), 2 * np.pi * (v - 0.5)
                    u, v = radius * np.cos(angle), radius * np.sin(angle)
                part = out[row : row + rows, place : place + width]
                part[..., 0], part[..., 1] = u, v
        return out.reshape(self.count, -1)[:, :length]

    def uniforms(self, length: int) -> Array:
        return self.pairs(length, 0, normal=False)

    def normals(self, length: int) -> Array:
        return self.pairs(length, 0, normal=True)

    def start_uniform(self) -> Array:
        return self.pairs(1, START_COUNTER, normal=False)[:, 0]

    def start_normals(self, length: int) -> Array:
        return self.pairs(length, START_COUNTER, normal=True)


def exponential_or_zero(xp: Namespace, u: Array, inverse_chance: float, scale: float) -> Array:
    """Zero unless u falls below the chance; then exponential with mean `scale`."""
    return xp.maximum(-scale * xp.log(u * inverse_chance), 0.0)


def count_below(xp: Namespace, u: Array, thresholds: np.ndarray) -> Array:
    """How many of the ascending thresholds lie below u: a draw from a discrete distribution."""
    if not len(thresholds):
        return xp.zeros(u.shape)
    return xp.searchsorted(xp.asarray(thresholds), xp.ascontiguousarray(u)).astype(np.float64)
