"""A user's file, with the mistakes that users make."""

import math
import os
import random
import sys
import time
import warnings

import desim


@desim.model
def ticker(env, mean: float = 5.0, delay: float = 1.0, shift: float = 0.0, spare: bool = False):
    """Records one normal value at each tick."""
    draw = env.stream("noise").normal(mean, 1.0)
    reading = env.tally("reading")
    if spare:
        env.tally("spare")
    while True:
        yield env.timeout(delay)
        reading.record(draw() + shift)


@desim.model
def brief(env):
    env.tally("reading", percentiles=[90]).record(1.0)
    yield env.timeout(5)


@desim.model
def fragile(env):
    draw = env.stream("luck").uniform(0, 1)
    yield env.timeout(1)
    env.tally("reading").record(1 / (draw() > 0.2))


def builder(level=1):
    return ticker(mean=level)


def normal(seed, mean=5.0):
    return random.Random(seed).gauss(mean, 1)


def stream(seed, mean=5.0):
    generator = random.Random(seed)
    while True:
        yield generator.gauss(mean, 1)


def unseeded():
    yield from stream(None)


def infinite(seed):
    return math.inf


def quits(seed):
    sys.exit(0)


def chatty(seed):
    print("from Python")
    os.write(1, b"from compiled code\n")
    return normal(seed)


def grumbles(seed):
    warnings.warn("Old rates.", stacklevel=1)
    return normal(seed)


def slow(seed):
    print("running", file=sys.stderr, flush=True)
    time.sleep(0.01)
    return normal(seed)
