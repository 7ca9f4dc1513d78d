"""Intervals for the iron that a steelworks wastes for want of an idle torpedo."""

import numpy as np
import simpy

import gpuvar as gv

TORPEDOES, TORPEDO_TONNES, LADLE_TONNES, STEEL_FURNACES, WARMUP = 10, 300, 100, 5, 200


def wastage_and_cycles(pours, rng):
    """The tonnes lost at each pour, and each torpedo's time from a pour until it is idle again."""
    env, wastage, cycles = simpy.Environment(), [], []
    crane, furnaces = simpy.Resource(env), simpy.Resource(env, STEEL_FURNACES)
    idle, ladle, ladle_ready = TORPEDOES, 0.0, env.timeout(0)

    def make_steel(turn):
        yield env.timeout(50 + rng.exponential(10))
        furnaces.release(turn)

    def deliver_ladle():
        yield env.timeout(5)
        yield (turn := furnaces.request())
        yield env.timeout(5)
        env.process(make_steel(turn))
        yield env.timeout(2)

    def torpedo(load, travel):
        nonlocal idle, ladle, ladle_ready
        left_at = env.now
        yield env.timeout(travel)
        with crane.request() as turn:  # kept until the torpedo is empty
            yield turn
            while load > 0:
                yield ladle_ready
                yield env.timeout(5)
                ladle, load = min(ladle + load, LADLE_TONNES), ladle + load - LADLE_TONNES
                if ladle == LADLE_TONNES:
                    ladle, ladle_ready = 0.0, env.process(deliver_ladle())
        yield env.timeout(4)
        idle += 1
        cycles.append(env.now - left_at)

    def blast_furnace():
        nonlocal idle
        while True:
            yield env.timeout(max(rng.normal(110, 15), 0))
            while not 320 <= (tonnes := rng.normal(380, 50)) <= 480:
                pass
            loads = [TORPEDO_TONNES, tonnes - TORPEDO_TONNES][:idle]
            idle -= len(loads)
            yield env.timeout(10)
            wastage.append(tonnes - sum(loads))
            for load, travel in zip(loads, np.minimum.accumulate(rng.poisson(10, 2)), strict=False):
                env.process(torpedo(load, travel))

    env.process(blast_furnace())
    env.process(blast_furnace())
    while len(wastage) < WARMUP + pours:
        env.step()
    return wastage[WARMUP:], cycles[2 * WARMUP :]


if __name__ == "__main__":
    wastage, cycles = wastage_and_cycles(5000, np.random.default_rng(1))
    print(
        "Wastage per pour", gv.estimate(wastage), "\nTorpedo cycle", gv.estimate(cycles), sep="\n"
    )
