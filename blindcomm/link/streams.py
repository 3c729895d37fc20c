"""The random numbers of a trial."""

import math
from pathlib import Path
from typing import Any

import numpy as np
from numpy.random.bit_generator import ISeedSequence

from blindcomm.numerics.arrays import Array
from blindcomm.numerics.compiled import bare_kernel, bare_part, kernel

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
    """The generator of `SeedSequence(seed, spawn_key=(trial, stream))`."""
    if stream == RECEIVER:  # a user's receiver may want to spawn others from it
        return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(trial, stream)))
    state = np.empty(4, np.uint64)
    _hash_seed((seed & _WORD, seed >> 32, 0, 0, trial, stream), state)
    return np.random.Generator(np.random.PCG64(_HashedSeed(state)))  # type: ignore[arg-type]


class _HashedSeed(ISeedSequence):
    """Stands in for a `SeedSequence`, which costs a short burst more than its noise does."""

    def __init__(self, state: Array) -> None:
        self._state = state

    def generate_state(self, n_words: int, dtype: Any = np.uint32) -> Array:
        return self._state


@kernel
def _hash_seed(words: tuple[int, ...], state: Array) -> None:
    """`SeedSequence(words).generate_state(4, np.uint64)`: O'Neill's hash, as NumPy specifies it."""
    pool, factor = np.empty(4, np.int64), 0x43B0D7E5
    for index in range(4):
        pool[index], factor = _scramble(words[index], factor, 0x931E8875)
    for origin in range(len(words)):
        for target in range(4):
            if origin != target:
                value = pool[origin] if origin < 4 else words[origin]
                value, factor = _scramble(value, factor, 0x931E8875)
                mixed = (0xCA01F9DD * pool[target] - 0x4973F715 * value) & _WORD
                pool[target] = mixed ^ (mixed >> 16)
    factor = 0x8B51F9DD
    for index in range(4):
        low, factor = _scramble(pool[2 * index % 4], factor, 0x58F38DED)
        high, factor = _scramble(pool[(2 * index + 1) % 4], factor, 0x58F38DED)
        state[index] = np.uint64(low) | np.uint64(high) << np.uint64(32)


@bare_part
def _scramble(value: int, factor: int, step: int) -> tuple[int, int]:
    """A hashed 32-bit word, and the factor for the next one."""
    following = factor * step & _WORD
    value = (value ^ factor) * following & _WORD
    return value ^ (value >> 16), following


def white_noise(shape: tuple[int, int], real: bool, rng: np.random.Generator) -> Array:
    """Gaussian values whose real and imaginary parts each have the variance 1/2.

    They are `rng.standard_normal() * sqrt(0.5)` to the last bit, in a third of the time: noise
    would otherwise cost a sweep as much as its equalizer. `rng` moves on further than they need.
    """
    noise = np.empty(shape, float if real else complex)
    parts, spare = noise.reshape(-1).view(float), None
    while len(parts):
        # One value in fifty takes a second word.
        words = rng.bit_generator.random_raw(min(len(parts) + len(parts) // 32 + 16, _CHUNK))
        words = words if spare is None else np.concatenate([spare, words])
        made, used = _normal_values(words, parts)
        parts, spare = parts[made:], words[used:]
    noise.view(float)[...] *= math.sqrt(0.5)
    return noise


@bare_kernel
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
            values[np.uint64(made)] = value
            made += 1
    return made, used
