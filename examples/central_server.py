"""Intervals for the CPU wait and the response time of a central-server computer."""

import numpy as np
import simpy

import gpuvar as gv

TERMINALS, THINK, CPU_TIME, WARMUP = 25, 100.0, 1.0, 500
DISK_TIMES = [1.39, 1.39, 12.5, 12.5]
ROUTES = np.cumsum([0.36, 0.36, 0.04, 0.04])  # to each disk; the other jobs are done


def waits_and_responses(jobs, rng):
    env, waits, responses = simpy.Environment(), [], []
    cpu, disks = simpy.Resource(env), [simpy.Resource(env) for _ in DISK_TIMES]

    def visit(server, mean_time, delays):
        joined = env.now
        with server.request() as turn:
            yield turn
            delays.append(env.now - joined)
            yield env.timeout(rng.exponential(mean_time))

    def terminal():
        while True:
            yield env.timeout(rng.exponential(THINK))
            sent = env.now
            yield from visit(cpu, CPU_TIME, waits)
            while (disk := ROUTES.searchsorted(rng.random())) < len(disks):
                yield from visit(disks[disk], DISK_TIMES[disk], [])
                yield from visit(cpu, CPU_TIME, waits)
            responses.append(env.now - sent)

    for _ in range(TERMINALS):
        env.process(terminal())
    while len(responses) < WARMUP + jobs:
        env.step()
    return waits[5 * WARMUP :], responses[WARMUP:]


if __name__ == "__main__":
    waits, responses = waits_and_responses(10_000, np.random.default_rng(1))
    print("CPU wait", gv.estimate(waits), "\nResponse time", gv.estimate(responses), sep="\n")
