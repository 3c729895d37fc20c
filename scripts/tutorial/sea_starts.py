"""Compare SEA's starts on exact statistics of 7 sources at 3 sensors, and draw one mixture.

Five sources are binary and two are sparse, so the kurtoses have both signs.
Usage: sea_starts.py [OUT.png]
"""

import sys
from itertools import product

import numpy as np
from matplotlib.figure import Figure

from blindcomm.algorithms.sea import iterate
from blindcomm.numerics.arrays import Array
from blindcomm.receivers.equalizers.block.sea import hoevd_start, rank_one_start

MIXTURES = 300
LAWS = [[-1.0, 1.0]] * 5 + [[-(5**0.5), 5**0.5] + [0.0] * 8] * 2
KURTOSES = np.array([-2.0] * 5 + [2.0] * 2)
# Rows that hold every vector of symbols once have the exact moments.
SYMBOLS = np.array(list(product(*LAWS)))
THETA, PHI = np.meshgrid(np.linspace(0, np.pi, 181), np.linspace(0, np.pi, 181))
SPHERE = np.array([np.sin(THETA) * np.cos(PHI), np.sin(THETA) * np.sin(PHI), np.cos(THETA)])
MARKERS = {"random": ("^", "tab:orange"), "hoevd": ("o", "white"), "rank1": ("s", "tab:red")}


def donoho(weights: Array, mixing: Array) -> Array:
    """|kurtosis| of the output, for unit weights (3, ...)."""
    return np.asarray(np.abs(np.tensordot(KURTOSES, np.tensordot(mixing.T, weights, 1) ** 4, 1)))


def starts(white: Array, rng: np.random.Generator) -> Array:
    """Unit weights (3, starts), in the order of `MARKERS`."""
    found = [rng.standard_normal(3), hoevd_start(white), rank_one_start(white, rng).vector]
    return np.asarray(np.array(found).T / np.linalg.norm(found, axis=1))


def draw(mixing: Array, first: Array, out: str) -> None:
    steps = [iterate(SYMBOLS @ mixing.T, first, count, 1e-12)[0] for count in range(20)]
    figure = Figure(figsize=(7, 5), layout="constrained")
    axes = figure.subplots()
    surface = axes.contourf(np.degrees(PHI), np.degrees(THETA), donoho(SPHERE, mixing), 20)
    figure.colorbar(surface, label="Donoho's criterion, |kurtosis|")
    for (name, (marker, colour)), path in zip(MARKERS.items(), np.array(steps).T, strict=True):
        # w and -w are the same filter, so half of the sphere shows all.
        x, y, z = path * np.copysign(1, path[1])
        phi, theta = np.degrees([np.arctan2(y, x), np.arccos(np.clip(z, -1, 1))])
        axes.plot(phi[0], theta[0], marker, color=colour, mec="black", ms=9, label=name)
        axes.plot(phi[1:], theta[1:], "x", color=colour)
    axes.set(xlabel="Azimuth of the filter (degrees)", ylabel="Polar angle of the filter (degrees)")
    axes.set_title("SEA's starts and iterates (x): 7 sources, 3 sensors")
    figure.legend(loc="outside lower center", ncols=3)
    figure.savefig(out, dpi=100)
    print(f"wrote {out}")


def main(out: str = "sea-starts.png") -> None:
    rng = np.random.default_rng(0)
    before, after = [], []
    for index in range(MIXTURES):
        mixing = np.linalg.qr(rng.standard_normal((7, 3)))[0].T
        white = SYMBOLS @ mixing.T
        first = starts(white, rng)
        reached = donoho(iterate(white, first, 200, 1e-12)[0], mixing)
        best = max(donoho(SPHERE, mixing).max(), reached.max())
        before.append(donoho(first, mixing) / best)
        after.append(reached / best)
        if not index:
            draw(mixing, first, out)
    for name, start, end in zip(MARKERS, np.array(before).T, np.array(after).T, strict=True):
        print(
            f"{name:7} starts at {np.median(start):.3f} of the optimum (median), "
            f"and reaches it in {np.sum(end > 1 - 1e-3)} of {MIXTURES}"
        )


if __name__ == "__main__":
    main(*sys.argv[1:2])
