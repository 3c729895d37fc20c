"""Where samples hold signal."""

import numpy as np

from blindcomm.numerics.arrays import Array
from blindcomm.numerics.compiled import bare_kernel, read_only

SILENT = 0.1
"""A block with less than this share of the signal's power holds no signal."""

_STEP = 4.0  # a change of power (6 dB) within four blocks, where a fade takes far longer


def block_energies(x: Array, size: int, bursts: Array | None = None) -> Array:
    """The energy in each whole block of a stack, or of some of its bursts: (bursts, blocks)."""
    bursts = np.arange(len(x)) if bursts is None else bursts
    parts, energies = read_only(x).view(x.real.dtype), np.zeros((len(bursts), x.shape[2] // size))
    _add_energies(parts, bursts, size * x.itemsize // parts.itemsize, energies)
    return energies


@bare_kernel
def _add_energies(parts: Array, bursts: Array, size: int, energies: Array) -> None:
    for row in range(len(bursts)):
        for sensor in range(parts.shape[1]):
            for block in range(energies.shape[1]):
                values, total = parts[bursts[row], sensor, block * size :], np.float32(0)
                for n in range(size):
                    total += values[n] * values[n]
                energies[row, block] += total


def signal_mask(x: Array, size: int, share: float = SILENT) -> Array:
    """For each sample of x (sensors, samples), whether its block of `size` is far from silence."""
    (power,) = block_energies(x[None], size)
    blocks = len(power)
    if blocks < 4 or power.min() >= share * power.max():
        return np.ones(x.shape[1], bool)
    # Blocks count by their own power, so that silence does not lower the level. The quantile holds
    # where a short, strong pulse would lift it above all the signal.
    level = min(power @ (power / power.sum()), np.quantile(power, 0.9) or np.inf)
    # A block beside a silent one may be silent in part.
    kept = np.convolve(power < level * share, np.ones(3), "same") == 0
    return np.repeat(kept, np.diff(np.arange(blocks) * size, append=x.shape[1]))


def without_fades(mask: Array, x: Array, size: int) -> Array:
    """A `signal_mask` that takes a quiet stretch for signal unless the power steps at its ends."""

    def power(start: int) -> float:
        some = x[:, max(start, 0) : max(start + 2 * size, 0)]
        return float(np.vdot(some, some).real) / (some.size or 1)

    kept = mask.copy()
    for start, stop in np.flatnonzero(np.diff(mask, prepend=True, append=True)).reshape(-1, 2):
        falls = power(start - 2 * size) > _STEP * power(start + 2 * size)
        rises = power(stop) > _STEP * power(stop - 4 * size)
        kept[start:stop] = not (falls or rises)
    return kept
