"""Each separator on mixtures that it is meant for: 30,000 noise-free samples, a sensor to spare.

Usage: python scripts/benchmarks/separation_recovery.py [--bursts N]

A separator gets default options and the number of sources, but not their laws. It prints the
lowest SINR of any source in any burst, how many bursts converged, and the median CPU time.
"""

import argparse
import time
from typing import Any

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.signal import correlate
from threadpoolctl import threadpool_limits

import blindcomm
from blindcomm.link.burst import Link
from blindcomm.link.spec import LinkSpec
from blindcomm.numerics.arrays import Array, decibels, energy

GENERAL = "jade comon fastica infomax easi anti-hebbian jutten-herault nonlinear-pca"


def link(field: str, sources: list[Any], length: int = 1, **keys: Any) -> dict[str, Any]:
    return {
        "symbols": 30_000,
        "field": field,
        "sources": [{"modulation": s} if isinstance(s, str) else s for s in sources],
        "channel": {"type": "rayleigh", "sensors": len(sources) + 1, "length": length},
    } | keys


COLOURED = [{"modulation": "gaussian", "pole": pole} for pole in (0.9, 0.4, -0.5)]
SWINGING = [
    {"modulation": "gaussian", "variance_depth": 0.8, "variance_period": period}
    for period in (700, 1000, 3000)
]
ORTHOGONAL = {"type": "fir", "taps": [[[2, 1], [2, -1], [1, 0]]]}
CASES = {
    "2 uniform, 2 Laplace": (GENERAL, link("real", ["uniform", "laplace"] * 2)),
    "3 16-QAM": (GENERAL, link("complex", ["16qam"] * 3)),
    "3 BPSK, complex matrix": (GENERAL, link("complex", ["bpsk"] * 3)),
    "2 uniform, orthogonal": ("pca", link("real", ["uniform"] * 2, channel=ORTHOGONAL)),
    "3 coloured Gaussian": ("amuse sobi", link("real", COLOURED)),
    "3 swinging Gaussian": ("nonstationary", link("real", SWINGING)),
    "BPSK, uniform, Laplace": ("hoevd", link("real", ["bpsk", "uniform", "laplace"])),
    "2 QPSK, 3 lags": ("convolutive-ng", link("complex", ["qpsk"] * 2, 3)),
    "3 uniform, distortion 1": (
        "post-nonlinear",
        link("real", ["uniform"] * 3, impairments={"distortion": 1}),
    ),
}


def worst_sinr_db(outputs: Array, sent: Array) -> float:
    """With outputs and sources matched one to one, each at its best delay."""
    peaks = np.array([[energy(correlate(y, a)).max() for a in sent] for y in outputs])
    share = peaks / np.outer(energy(outputs).sum(axis=1), energy(sent).sum(axis=1))
    least = share[linear_sum_assignment(-share)].min()
    return float(decibels(least / (1 - least)))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--bursts", type=int, default=10)
    trials = range(parser.parse_args().bursts)
    for title, (names, spec) in CASES.items():
        bursts = [Link(LinkSpec.parse(spec)).burst(trial) for trial in trials]
        for name in names.split():
            sinrs, seconds, converged = [], [], 0
            for burst in bursts:
                x, began = burst.received(np.inf), time.process_time()
                estimate = blindcomm.equalize(x, name, sources=len(burst.symbols))
                seconds.append(time.process_time() - began)
                sinrs.append(worst_sinr_db(estimate.symbols, burst.symbols))
                converged += estimate.status == "converged"
            print(
                f"{title:24} {name:15} {min(sinrs):5.1f} dB {converged:3} of {len(bursts)} "
                f"{1e3 * np.median(seconds):5.0f} ms"
            )


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
