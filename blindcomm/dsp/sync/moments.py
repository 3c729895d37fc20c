"""Moments of an equalizer's output, from which its gain and phase are read."""

import math

import numpy as np

from blindcomm.dsp.cleaning.silence import SILENT
from blindcomm.link.alphabet import Alphabet
from blindcomm.numerics.arrays import Array, energy
from blindcomm.numerics.compiled import bare_kernel, read_only

BLOCK = 32

# A smaller fourth cumulant varies as much from burst to burst as noise changes it.
_WEAK_CUMULANT = 0.5


def block_moments(y: Array, span: slice, order: int) -> Array:
    """(4, outputs, blocks): sums of |y|^2, |y|^4 and both parts of y^order, over `y[:, span]`.

    The order is 2, 4 or 8, and the last block also takes what is left.
    """
    start, stop, _ = span.indices(y.shape[1])
    sums = np.empty((4, len(y), max((stop - start) // BLOCK, 1)))
    _block_moments(read_only(y, np.complex64).view(np.float32), start, stop, order, sums)
    return sums


@bare_kernel
def _block_moments(parts: Array, start: int, stop: int, order: int, sums: Array) -> None:
    for row in range(len(parts)):
        for block in range(sums.shape[2]):
            values = parts[row, 2 * (start + BLOCK * block) : 2 * stop]
            second = fourth = real = imaginary = np.float32(0)
            for n in range(BLOCK if block + 1 < sums.shape[2] else len(values) // 2):
                i, q = values[2 * n], values[2 * n + 1]
                power, i, q = i * i + q * q, i * i - q * q, (i + i) * q
                if order > 2:
                    i, q = i * i - q * q, (i + i) * q
                if order > 4:
                    i, q = i * i - q * q, (i + i) * q
                second, fourth = second + power, fourth + power * power
                real, imaginary = real + i, imaginary + q
            sums[0, row, block], sums[1, row, block] = second, fourth
            sums[2, row, block], sums[3, row, block] = real, imaginary


def signal_moments(sums: Array, count: int) -> tuple[Array, Array, Array, Array]:
    """E|y|^2, E|y|^4 / (E|y|^2)^2, start and stop of each output without its silent blocks.

    `sums` are the `block_moments` of `count` values.
    """
    sizes, blocks = np.full(sums.shape[2], BLOCK), sums.shape[2]
    sizes[-1] = count - BLOCK * (blocks - 1)
    powers = sums[0] / sizes
    # Blocks count by their own power, so that silence does not lower the level.
    loud = powers * sums[0].sum(axis=1)[:, None] >= SILENT * np.vecdot(powers, sums[0])[:, None]
    (second, fourth), size = np.vecdot(sums[:2], loud), loud @ sizes
    last = blocks - 1 - loud[:, ::-1].argmax(axis=1)
    ratio = fourth * size / (second * second)
    return second / size, ratio, BLOCK * loud.argmax(axis=1), BLOCK * last + sizes[last]


def block_sums(values: Array) -> Array:
    """Sums over blocks of `BLOCK` values in each row. The last block also takes what is left."""
    starts = np.arange(0, max(values.shape[-1] - BLOCK, 0) + 1, BLOCK)
    return np.add.reduceat(values, starts, -1, complex)


def power_sums(
    y: Array, order: int, span: slice = slice(None), moments: Array | None = None
) -> Array:
    """`block_sums` of y^order in a span, for y of about unit power. `moments` may be at hand."""
    if order not in (2, 4, 8):
        return block_sums(y[..., span].astype(complex) ** order)
    sums = block_moments(np.atleast_2d(y), span, order) if moments is None else moments
    return np.asarray(sums[2] + 1j * sums[3]).reshape(*y.shape[:-1], -1)


def signal_share(
    ratio: Array | float, alphabet: Alphabet, real: bool, least: float, count: Array | int
) -> Array:
    """The signal's part of an output's power, from `ratio` = E|y|^4 / (E|y|^2)^2 of `count` values.

    Gaussian noise adds nothing to the fourth cumulant. That of a shaped alphabet nearly vanishes,
    so there noise is counted only as far as it shows beyond three standard errors.
    """
    gaussian, spread = (3, math.sqrt(24)) if real else (2, 2)
    own = alphabet.dispersion - gaussian or -1e-9
    doubt = 3 * spread / np.sqrt(count) / abs(own) if abs(own) < _WEAK_CUMULANT else 0
    return np.asarray(
        np.sqrt(np.minimum(np.maximum((ratio - gaussian) / own + doubt, least**2), 1))
    )


def moment_noise(y: Array, alphabet: Alphabet) -> float:
    """Noise over signal power in y (count,), from its kurtosis; rather too high than too low."""
    power = energy(y)
    ratio = len(y) * float(power @ power) / (float(power.sum()) ** 2 or 1)
    share = signal_share(ratio, alphabet, np.isrealobj(y), 0.2, len(y))
    # A dense alphabet's own kurtosis varies and hides some noise, which would pass for phase noise.
    hidden = 1e-3 if alphabet.constant_modulus else max(0.08 * alphabet.spacing**2, 0.012)
    return float(1 / share - 1 + hidden)


def turn_blocks(y: Array, phasors: Array) -> None:
    """Multiply each block of y by its phasor, in place. The last one serves the rest of y."""
    whole = (len(phasors) - 1) * BLOCK
    if whole:
        y[:whole].reshape(-1, BLOCK)[...] *= phasors[:-1, None].astype(y.dtype)
    y[whole:] *= complex(phasors[-1])
