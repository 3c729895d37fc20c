"""Draw the Volterra equalizer's output as its eye opens, on the tutorial's example.

The link is that of the scenario `volterra-long-channel`. Usage: eye_opening.py [OUT.png]
"""

import sys
from typing import Any

import numpy as np
from matplotlib.figure import Figure

import blindcomm

SOURCES, SENSORS, LAGS, TAPS, SYMBOLS = 2, 4, 30, 20, 200_000
SHOWN_EVERY = 8
RUNS: dict[str, dict[str, Any]] = {
    "W starts at 0, step 1e-4": {"restart": False, "step": 1e-4},
    "W starts at g g', falling step (default)": {},
}


def main(out: str = "eye-opening.png") -> None:
    rng = np.random.default_rng(0)
    channel = rng.standard_normal((LAGS, SENSORS, SOURCES))
    sent = rng.choice([-1.0, 1.0], (SOURCES, SYMBOLS))
    x = np.array([sum(map(np.convolve, sent, taps.T)) for taps in channel.swapaxes(0, 1)])
    figure = Figure(figsize=(9, 5), layout="constrained")
    grid = figure.subplots(2, len(RUNS), sharex=True, sharey="row", height_ratios=(2, 1))
    for (title, options), (eye, curve) in zip(RUNS.items(), grid.T, strict=True):
        estimate = blindcomm.equalize(
            x, "volterra", modulation="bpsk", taps=TAPS, passes=1, **options
        )
        assert estimate.trajectory is not None
        y = estimate.symbols[0, ::SHOWN_EVERY]
        eye.plot(np.arange(len(y)) * SHOWN_EVERY / 1000, y, ",", alpha=0.6)
        eye.set(title=title, ylim=(-3, 3))
        power = blindcomm.combined_response(estimate.trajectory.filters[:, 0], channel) ** 2
        isi = power.sum(axis=(1, 2)) / power.max(axis=(1, 2)) - 1
        curve.plot(estimate.trajectory.symbols_seen / 1000, 10 * np.log10(isi))
        curve.set_xlabel("Symbols (thousands)")
        curve.grid(alpha=0.3)
    grid[0, 0].set_ylabel("Output")
    grid[1, 0].set_ylabel("ISI (dB)")
    figure.savefig(out, dpi=100)
    print(f"wrote {out}")


if __name__ == "__main__":
    main(*sys.argv[1:2])
