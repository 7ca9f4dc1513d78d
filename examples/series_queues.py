"""A coverage study on Poisson arrivals that pass through stations in series."""

import itertools
import math

import numpy as np
import simpy

import gpuvar as gv

ARRIVAL_RATE, WARMUP = 1.0, 200
STATIONS = [(1, 2.0, "FIFO"), (2, 0.8, "LIFO")]  # servers, service rate, discipline


def mean_delay(servers, rate, discipline):
    """That of an M/M/c queue, by Erlang's formula. The discipline does not change it."""
    load = ARRIVAL_RATE / rate
    busy = load**servers / math.factorial(servers) / (1 - load / servers)
    waits = busy / (busy + sum(load**k / math.factorial(k) for k in range(servers)))
    return waits / (servers * rate - ARRIVAL_RATE)


def total_delays(n, rng):
    """Each customer's delay over all stations, in order of arrival."""
    env, delays = simpy.Environment(), np.zeros(WARMUP + n)
    stations = [simpy.PriorityResource(env, servers) for servers, _, _ in STATIONS]
    counted = []

    def customer(number):
        for station, (_, rate, discipline) in zip(stations, STATIONS, strict=True):
            joined = env.now
            with station.request(-joined if discipline == "LIFO" else joined) as turn:
                yield turn
                if number < len(delays):
                    delays[number] += env.now - joined
                yield env.timeout(rng.exponential(1 / rate))
        if number < len(delays):
            counted.append(number)

    def arrivals():
        # Arrivals go on until the last counted customer leaves, as under LIFO they overtake.
        for number in itertools.takewhile(lambda _: len(counted) < len(delays), itertools.count()):
            yield env.timeout(rng.exponential(1 / ARRIVAL_RATE))
            env.process(customer(number))

    env.run(env.process(arrivals()))
    return delays[WARMUP:]


MODEL = gv.Model(total_delays, mean=sum(mean_delay(*station) for station in STATIONS))

if __name__ == "__main__":
    methods = [gv.Classical(), gv.BatchMeans(batches=5), gv.Auto()]
    print(gv.study(MODEL, methods, n=500, replications=60, level=0.90, seed=1))
