"""The separators' speed and quality beside scikit-learn's FastICA, on 16 uniform sources.

Usage: python scripts/benchmarks/separation.py [--sources N] [--samples N] [--mixtures N]

All run with their default options and one BLAS thread, on the same real, noise-free mixtures.
Times are CPU seconds from samples to outputs. Each figure is the median over the mixtures.
"""

import argparse
import time
from collections.abc import Callable
from functools import partial

import numpy as np
from sklearn.decomposition import FastICA
from threadpoolctl import threadpool_limits

import blindcomm
from blindcomm.numerics.arrays import Array, decibels

Method = Callable[[Array, int], Array]


def ours(x: Array, seed: int, name: str, modulation: str | None = None) -> Array:
    return blindcomm.equalize(x, name, sources=len(x), modulation=modulation, seed=seed).symbols


def scikit_learn(x: Array, seed: int, solver: str = "svd") -> Array:
    return np.asarray(FastICA(whiten_solver=solver, random_state=seed).fit_transform(x.T).T)


METHODS: dict[str, Method] = {
    "scikit-learn": scikit_learn,
    "scikit-learn, whiten_solver=eigh": partial(scikit_learn, solver="eigh"),
    "fastica": partial(ours, name="fastica"),
    "fastica, told the law": partial(ours, name="fastica", modulation="uniform"),
    "jade": partial(ours, name="jade"),
    "comon": partial(ours, name="comon"),
}


def sinr_db(outputs: Array, sent: Array) -> Array:
    """Of each source, in the output that holds most of it."""
    share = (np.corrcoef(outputs, sent)[: len(outputs), len(outputs) :] ** 2).max(axis=0)
    return np.asarray(decibels(share / (1 - share)))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    for name, default in (("sources", 16), ("samples", 100_000), ("mixtures", 9)):
        parser.add_argument(f"--{name}", type=int, default=default)
    given = parser.parse_args()
    figures: dict[str, list[tuple[float, float, float]]] = {name: [] for name in METHODS}
    for seed in range(given.mixtures):
        rng = np.random.default_rng(seed)
        sent = rng.uniform(-1, 1, (given.sources, given.samples))
        x = rng.standard_normal((given.sources, given.sources)) @ sent
        for name, method in METHODS.items():
            began = time.process_time()
            outputs = method(x, seed)
            seconds, quality = time.process_time() - began, sinr_db(outputs, sent)
            figures[name].append((seconds, quality.mean(), quality.min()))
    print(f"{'':33} seconds  mean SINR  worst SINR")
    for name, rows in figures.items():
        seconds, mean, worst = np.median(rows, axis=0)
        print(f"{name:33} {seconds:7.3f} {mean:7.1f} dB {worst:8.1f} dB")


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
