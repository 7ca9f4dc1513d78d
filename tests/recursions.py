"""A recursion's path in plain Python, and the functions that a step may call."""

import itertools
import math

import numpy as np
from support import paths

import gpuvar as gv
from gpuvar._processes.random import philox


class ReferenceGenerator:
    """The draws of one step, from Philox's words as the manual lays them out."""

    def __init__(self, seed, replication, time):
        self.seed, self.replication, self.time, self.calls = seed, replication, time, 0

    def _pair(self):
        counter = (2**63 if self.time is None else self.time // 2) + (self.calls << 48)
        self.calls += 1
        words = [counter % 2**32, counter >> 32, self.replication % 2**32, self.replication >> 32]
        a, b, c, d = map(int, philox(tuple(np.array(words, np.uint64)), self.seed))
        return [((((high << 32) + low) >> 12) + 0.5) / 2**52 for high, low in ((a, b), (c, d))]

    def random(self):
        return self._pair()[(self.time or 0) % 2]

    def uniform(self, low, high):
        return low + (high - low) * self.random()

    def normal(self, loc=0.0, scale=1.0):
        u, v = self._pair()
        wave = math.sin if (self.time or 0) % 2 else math.cos
        return loc + scale * math.sqrt(-2 * math.log(u)) * wave(2 * math.pi * (v - 0.5))

    def exponential(self, scale=1.0):
        return -scale * math.log(self.random())

    def lognormal(self, mean, sigma):
        return math.exp(self.normal(mean, sigma))


def reference_path(process, n, seed, replication):
    state, values = process.start, []
    state = state(ReferenceGenerator(seed, replication, None)) if callable(state) else state
    for time in range(process.burn_in + n):
        state, value = process.step(state, ReferenceGenerator(seed, replication, time))
        values.append(float(value))
    return values[process.burn_in :]


EDGES = [0.0, 5e-324, 1e-310, 2.3e-308, 1e-200, 1e-17, 1e-8, 0.3, 0.5, 1 - 2**-53, 1.0, 1 + 2**-52]
EDGES += [
    np.pi / 2,
    2.0,
    2.5,
    3.0,
    np.pi,
    19.0,
    355.0,
    708.5,
    709.78,
    709.79,
    745.0,
    745.2,
    999999.9,
]
EDGES += [1e6 + 1, 2**52 - 0.5, 2.0**52 + 1, 1e22, 1e300, np.finfo(float).max, np.inf]
EDGES = np.array([*EDGES, *np.negative(EDGES), np.nan])
UNARY = "negative absolute sign floor ceil sqrt exp log log1p sin cos tanh square isnan isfinite"
BINARY = "add subtract multiply divide floor_divide remainder power minimum maximum less less_equal"
BINARY += " greater greater_equal equal not_equal logical_and logical_or"


def applied(functions, columns, backend):
    """Applies each function to the columns, by a recursion that holds them in its state."""
    length, count = len(columns[0]), len(functions)

    def step(state, rng):
        turn, *rest = state
        queues = [rest[i * length : (i + 1) * length] for i in range(len(columns))]
        value, is_last = 0.0, turn == count - 1
        for i, function in enumerate(functions):
            value = np.where(turn == i, function(*(queue[0] for queue in queues)), value)
        pairs = (pair for queue in queues for pair in itertools.pairwise([*queue, 0]))
        moved = [np.where(is_last, b, a) for a, b in pairs]
        return (np.where(is_last, 0, turn + 1), *moved), value

    process = gv.Recursion(step, (0, *itertools.chain(*columns)), 0)
    return paths(process, 1, length * count, backend=backend).reshape(length, count).T
