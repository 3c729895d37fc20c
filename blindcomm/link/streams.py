"""The random numbers of a trial: NumPy's own, made more quickly.

Each trial has generators of its own, so bursts that are drawn together cannot share their cost.
With NumPy's seeding and Gaussian values, those of 1,000 symbols on two sensors take 76 us, and
here 20 us. All the rest of a sweep of `mmse` over four SNRs takes about 90 us.
"""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.random.bit_generator import ISeedSequence

from blindcomm.numerics.arrays import Array
from blindcomm.numerics.compiled import bare_kernel, bare_part, exact_kernel

# Each kind of draw has a stream of its own, so that changing one leaves the others as they were.
SYMBOLS, CHANNEL, NOISE, CARRIER, RECEIVER, EDGES, INTERFERENCE = range(7)

_WORD = 0xFFFFFFFF
_CHUNK = 1 << 14
# NumPy's ziggurat, by layer. A word's low byte chooses the layer, its ninth bit the sign, and 52
# further bits the place. Places below _INSIDE lie under the next layer, and so under the curve.
_EDGES = np.loadtxt(Path(__file__).with_name("ziggurat.txt")).ravel()
_TAIL = float(_EDGES[-1])
_TAIL_RATE = 1 / _TAIL
_WIDTHS = np.concatenate([_EDGES, -_EDGES]) * 2.0**-52
_INSIDE = (np.r_[_TAIL, 0, _EDGES[1:-1]] / _EDGES * 2.0**52).astype(np.int64)
_HEIGHTS = np.array([1, *(math.exp(-0.5 * edge * edge) for edge in _EDGES[1:])])


def generator(seed: int, trial: int, stream: int) -> np.random.Generator:
    """The generator of one kind of draw in one trial."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(trial, stream)))


def generators(seed: int, trials: Sequence[int], stream: int) -> list[np.random.Generator]:
    """The `generator` of each trial, except that these cannot spawn others."""
    words = np.array(
        [(seed & _WORD, seed >> 32, 0, 0, trial, stream) for trial in trials], np.int64
    )
    states = np.empty((len(words), 8), "<u4")
    _hash_seeds(words, states)
    seeds: list[Any] = [_HashedSeed(state) for state in states.view(np.uint64)]
    return [np.random.Generator(np.random.PCG64(hashed)) for hashed in seeds]


class _HashedSeed(ISeedSequence):
    """Stands in for a `SeedSequence` whose state has been worked out."""

    def __init__(self, state: Array) -> None:
        self._state = state

    def generate_state(self, n_words: int, dtype: Any = np.uint32) -> Array:
        return self._state


@bare_kernel
def _hash_seeds(words: Array, states: Array) -> None:
    """`SeedSequence(row).generate_state(8)` for each row of six words, which are overwritten.

    This is O'Neill's hash, as NumPy specifies it. The first four words serve as its pool.
    """
    for row in range(len(words)):
        factor = 0x43B0D7E5
        for index in range(4):
            words[row, index], factor = _scramble(words[row, index], factor, 0x931E8875)
        for origin in range(6):
            for target in range(4):
                if origin != target:
                    value, factor = _scramble(words[row, origin], factor, 0x931E8875)
                    mixed = (0xCA01F9DD * words[row, target] - 0x4973F715 * value) & _WORD
                    words[row, target] = mixed ^ (mixed >> 16)
        factor = 0x8B51F9DD
        for index in range(8):
            states[row, index], factor = _scramble(words[row, index & 3], factor, 0x58F38DED)


@bare_part
def _scramble(value: int, factor: int, step: int) -> tuple[int, int]:
    """A hashed 32-bit word, and the factor for the next one."""
    following = factor * step & _WORD
    value = (value ^ factor) * following & _WORD
    return value ^ (value >> 16), following


def white_noise(shape: tuple[int, int], real: bool, rngs: Sequence[np.random.Generator]) -> Array:
    """Gaussian values (generators, *shape) whose real and imaginary parts have the variance 1/2.

    They are `rng.standard_normal() * sqrt(0.5)` to the last bit. A generator moves on further than
    they need.
    """
    noise = np.empty((len(rngs), *shape), float if real else complex)
    for parts, rng in zip(noise.reshape(len(rngs), -1).view(float), rngs, strict=True):
        spare = None
        while len(parts):
            # One value in fifty takes a second word.
            words = rng.bit_generator.random_raw(min(len(parts) + len(parts) // 32 + 16, _CHUNK))
            words = words if spare is None else np.concatenate([spare, words])
            made, used = _normal_values(words, parts)
            parts, spare = parts[made:], words[used:]
    return noise


@exact_kernel
def _normal_values(words: Array, values: Array) -> tuple[int, int]:
    """The ziggurat method of Marsaglia and Tsang (2000), until words or room run out.

    Returns how many values were made, and how many words that used.
    """
    made = used = 0
    while made < len(values) and used < len(words):
        word = np.int64(words[np.uint64(used)])
        layer, place, taken = word & 0xFF, (word >> 9) & 0xFFFFFFFFFFFFF, 1
        value, kept = place * _WIDTHS[np.uint64(word & 0x1FF)], True
        if place >= _INSIDE[np.uint64(layer)]:
            kept = False
            while not kept and (layer == 0 or taken == 1):
                taken += 1 if layer else 2
                if used + taken > len(words):
                    return made, used
                last = (words[used + taken - 1] >> np.uint64(11)) * 2.0**-53
                if layer:  # the wedge between a layer's rectangle and the curve
                    height = (_HEIGHTS[layer - 1] - _HEIGHTS[layer]) * last + _HEIGHTS[layer]
                    kept = height < math.exp(-0.5 * value * value)
                else:  # the tail, by rejection from an exponential
                    first = (words[used + taken - 2] >> np.uint64(11)) * 2.0**-53
                    beyond = -_TAIL_RATE * math.log1p(-first)
                    kept = -2 * math.log1p(-last) > beyond * beyond
                    value = -(_TAIL + beyond) if (place >> 8) & 1 else _TAIL + beyond
        used += taken
        if kept:
            values[np.uint64(made)] = value * math.sqrt(0.5)
            made += 1
    return made, used
