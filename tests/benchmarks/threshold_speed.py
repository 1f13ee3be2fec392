"""The step in time at each size where a method gives way to another.

Run: python -m tests.benchmarks.threshold_speed [size ...]
A SARAR is fitted from a new W with the given number of units, and with one more. The two take
turns, and each time is the mean over the samples of the best of a few runs.

With `dense` in place of the sizes, it finds where the default stops factorising with 30 neighbours.
"""

import sys
import time
import warnings
from bisect import bisect

import numpy as np

import spreg_eff as se
from spreg_eff.linalg._operator import prepare
from tests.benchmarks.networks import FORMULA, NETWORKS, draw, forget_weights
from tests.support import nearest, row_standardized

SIZES = [64, 200, 300, 1000, 2000, 5000, 10_000, 20_000, 50_000, 200_000]


def network(name, size):
    w = row_standardized(nearest(size, 30)) if name == "dense" else NETWORKS[name](size)
    return se.weights._intake.read_weights(w).matrix


def last_exact(name, sizes=range(80_000, 180_000)):
    """One of the sizes at which the default still factorises, and at the next does not."""
    return sizes[bisect(sizes, False, key=lambda n: method(name, n) == "series") - 1]


def method(name, size):
    return prepare([network(name, size)], "auto")[1][0].method


def seconds(w, seed):
    frame = draw(w, 0.5, seed=seed)
    forget_weights()
    started = time.perf_counter()
    se.SARAR.from_formula(FORMULA, frame, w=w).fit()
    return time.perf_counter() - started


def step(name, size):
    pair = network(name, size), network(name, size + 1)
    samples, runs = (3, 3) if size <= 20_000 else (1, 2)
    times = [[[seconds(w, seed) for w in pair] for _ in range(runs)] for seed in range(samples)]
    before, after = np.min(times, axis=1).mean(axis=0)
    ratio = max(before / after, after / before)
    methods = f"{method(name, size)}, {method(name, size + 1)}"
    print(f"{name:9}{size:8,}{before:8.3f} s{after:8.3f} s  x{ratio:.2f}  {methods}", flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    if sys.argv[1:] == ["dense"]:
        size = last_exact("dense", range(16_000, 48_000, 2_000))
        print(f"With 30 neighbours: factorised up to {size:,} units")
        sys.exit()
    for name in ("nearest", "delaunay"):
        for size in list(map(int, sys.argv[1:])) or sorted([*SIZES, last_exact(name)]):
            step(name, size)
