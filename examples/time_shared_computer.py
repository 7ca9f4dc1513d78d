"""The mean response time of a round-robin computer, run until it is known to within 10%."""

import numpy as np
import simpy

import gpuvar as gv

TERMINALS, THINK, WORK, QUANTUM, OVERHEAD = 35, 25.0, 0.8, 0.1, 0.015


def response_times(rng):
    """Returns a function that gives the next `count` response times of one run."""
    env, finished = simpy.Environment(), []
    cpu = simpy.Resource(env)

    def terminal():
        while True:
            yield env.timeout(rng.exponential(THINK))
            sent, left = env.now, rng.exponential(WORK)
            while left > 0:
                with cpu.request() as turn:
                    yield turn
                    yield env.timeout(min(left, QUANTUM) + OVERHEAD)
                left -= QUANTUM
            finished.append(env.now - sent)

    def source(count):
        finished.clear()
        while len(finished) < count:
            env.step()
        return np.array(finished)

    for _ in range(TERMINALS):
        env.process(terminal())
    source(500)  # the warm-up
    return source


if __name__ == "__main__":
    print(gv.run_until(response_times(np.random.default_rng(1)), relative=0.10))
