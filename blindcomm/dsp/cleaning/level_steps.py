"""Sudden changes in the level of the samples: clicks, and the steps of a radio's gain control."""

import numpy as np

from blindcomm.dsp.cleaning.silence import block_energies
from blindcomm.numerics.arrays import Array, energy

_BLOCK = 128  # symbols, whose power is known to about 0.3 dB
_SIDE = 4  # blocks on each side of a step, whose levels are compared
_DEVIATIONS = 6.0  # of their difference, which chance passes once in 5e8 blocks
_LEAST = 0.23  # of the log power, which is 1 dB: a tracker follows a smaller step
_DEEP = 1.6  # the same for 7 dB, which may be a silence
_SUDDEN = 0.7  # the share of a step that must lie within one block. A steady slope gives 0.4
_FLAT = 0.15  # the most r.m.s. of a side's levels, in their logarithm; a fade's are not flat
_ALONE = 6.0  # times the median change elsewhere, which fading raises: 4 standard deviations
_SIGNAL = 4.0  # standard errors of the kurtosis, by which a weak side must lie below that of noise
_CLICK = 6.0  # times the mean magnitude nearby, which noise passes once in a million samples


def without_level_steps(x: Array, sps: int) -> Array | None:
    """x (sensors, samples) at the level that it starts with; None if that has no step.

    >>> x = np.random.default_rng(0).choice([-1.0, 1.0], (1, 4000))
    >>> bool(np.allclose(without_level_steps(x * np.where(np.arange(4000) < 1500, 1, 0.5), 1), x))
    True
    """
    size = _BLOCK * sps
    blocks = x[:, : x.shape[1] // size * size].reshape(len(x), -1, size)
    if blocks.shape[1] < 2 * _SIDE + 3:
        return None
    levels = np.log(block_energies(x[None], size)[0] + 1e-300)
    sides = np.convolve(levels, np.full(_SIDE, 1 / _SIDE), "valid")
    steps = sides[_SIDE + 1 :] - sides[: -_SIDE - 1]  # across the blocks from `_SIDE` on
    jumps = (levels[2:] - levels[:-2])[_SIDE - 1 : 1 - _SIDE]
    least = max(_DEVIATIONS * np.median(np.abs(np.diff(levels))) / 0.6745 / _SIDE**0.5, _LEAST)
    sizes = np.abs(steps) * ((jumps * steps > _SUDDEN * steps**2) & (np.abs(steps) > least))
    spreads = np.lib.stride_tricks.sliding_window_view(levels, _SIDE).std(axis=1)
    sizes *= np.maximum(spreads[_SIDE + 1 :], spreads[: -_SIDE - 1]) < _FLAT
    gains, found = np.ones(x.shape[1], x.real.dtype), False
    while sizes.any():
        first = int(sizes.argmax())
        weak = blocks[:, first::-1] if steps[first] > 0 else blocks[:, first + 2 * _SIDE :]
        near = slice(max(first - _SIDE, 0), first + _SIDE + 1)
        others = np.delete(np.abs(steps), near)
        alone = len(others) < 2 * _SIDE or sizes[first] > _ALONE * np.median(others)
        level = sides[first] + min(steps[first], 0)
        if alone and (sizes[first] < _DEEP or _holds_signal(weak, level)):
            around = slice(first * size, (first + 2 * _SIDE + 1) * size)
            at, gain = _likeliest_step(energy(x[:, around]).sum(axis=0, dtype=float), size)
            gains[around.start + at :] *= gain
            found = True
        sizes[near] = 0
    return x * gains if found else None


def _likeliest_step(powers: Array, margin: int) -> tuple[int, float]:
    """Where Gaussian samples change their power, and the gain that undoes the change."""
    places, sums = np.arange(margin, len(powers) - margin), np.cumsum(powers) + 1e-300
    before = sums[places - 1] / places
    after = (sums[-1] - sums[places - 1]) / (len(powers) - places) + 1e-300
    best = (places * np.log(before) + (len(powers) - places) * np.log(after)).argmin()
    return int(places[best]), float(np.sqrt(before[best] / after[best]))


def _holds_signal(blocks: Array, level: float) -> bool:
    """Whether those of the blocks (sensors, count, size) near this level are sub-Gaussian."""
    powers = energy(blocks[:, :64]).astype(float)
    sums = powers.sum(axis=(0, 2))
    powers = powers[:, np.abs(np.log(sums + 1e-300) - level) < _DEEP / 2].reshape(len(blocks), -1)
    powers = powers[powers.any(axis=1)]
    if not powers.size:
        return False
    gaussian, variance = (2, 4) if np.iscomplexobj(blocks) else (3, 24)
    kurtosis = np.mean((powers / powers.mean(axis=1, keepdims=True)) ** 2) - gaussian
    return bool(kurtosis < -_SIGNAL * np.sqrt(variance / powers.size))


def limit_clicks(x: Array, size: int) -> Array:
    """x (sensors, samples) with the peaks cut down that stand out among `size` neighbours."""
    sizes, firsts = np.abs(x), np.arange(0, max(x.shape[1] - size, 0) + 1, size)
    counts = np.diff(firsts, append=x.shape[1])
    levels = np.pad(np.add.reduceat(sizes, firsts, axis=1) / counts, ((0, 0), (1, 1)))
    limits = _CLICK * np.maximum(np.maximum(levels[:, :-2], levels[:, 2:]), levels[:, 1:-1])
    if not (np.maximum.reduceat(sizes, firsts, axis=1) > limits).any():
        return x
    limits = np.repeat(limits, counts, axis=1)
    return np.asarray(x * np.divide(limits / 3, sizes, np.ones(x.shape), where=sizes > limits))
