"""The random numbers of a trial: NumPy's own, made more quickly.

Each trial has generators of its own, so bursts that are drawn together cannot share their cost.
With NumPy's seeding and Gaussian values, those of 1,000 symbols on two sensors take 76 us, and
here 12 us. All the rest of a sweep of `mmse` over four SNRs takes about 65 us.
"""

import math
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.random.bit_generator import ISeedSequence

from blindcomm.numerics.arrays import Array
from blindcomm.numerics.compiled import bare_kernel, bare_part, exact_kernel
from blindcomm.numerics.lanes import high_product

# Each kind of draw has a stream of its own, so that changing one leaves the others as they were.
SYMBOLS, CHANNEL, NOISE, CARRIER, RECEIVER, EDGES, INTERFERENCE = range(7)

_WORD = 0xFFFFFFFF
_CHUNK = 1 << 14
_MULTIPLIER = (
    np.uint64(0x2360ED051FC65DA4),
    np.uint64(0x4385DF649FCCF645),
)  # PCG64's, high word first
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


class Generators(Sequence[np.random.Generator]):
    """The `generator` of each trial, made when it is first used. These cannot spawn others."""

    def __init__(self, seed: int, trials: Sequence[int], stream: int) -> None:
        words = np.full((len(trials), 6), (seed & _WORD, seed >> 32, 0, 0, 0, stream), np.int64)
        words[:, 4], states = trials, np.empty((len(trials), 8), "<u4")
        with np.errstate(over="ignore"):  # where it runs as plain Python
            _hash_seeds(words, states)
        self.seeds, self._made = states.view(np.uint64), dict[int, np.random.Generator]()

    def __len__(self) -> int:
        return len(self.seeds)

    def __iter__(self) -> Iterator[np.random.Generator]:
        return map(self.__getitem__, range(len(self)))

    def __getitem__(self, index: Any) -> Any:
        if index not in self._made:
            hashed: Any = _HashedSeed(self.seeds[index])
            self._made[index] = np.random.Generator(np.random.PCG64(hashed))
        return self._made[index]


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


def uniform_labels(bits: Sequence[int], count: int, rngs: Generators) -> Array:
    """(generators, sources, count): `rng.integers(2**b, size=count, dtype=uint16)` for each b.

    NumPy takes the top bits of each quarter of a word, and starts each call at a new half.
    """
    even = count + count % 2
    words = np.empty((len(rngs), -(-even * len(bits) // 4)), np.uint64)
    with np.errstate(over="ignore"):
        _raw_words(rngs.seeds, words)
    quarters = words.view("<u2")[:, : even * len(bits)].reshape(len(rngs), len(bits), even)
    return np.asarray(quarters[:, :, :count] >> (16 - np.array(bits, np.uint16))[:, None])


@bare_kernel
def _raw_words(seeds: Array, words: Array) -> None:
    for row in range(len(seeds)):
        state, step = _seeded(seeds[row])
        for n in range(words.shape[1]):
            state, words[row, n] = _next_word(state, step)


def white_noise(shape: tuple[int, ...], real: bool, rngs: Generators) -> tuple[Array, Array]:
    """Gaussian values (generators, *shape) whose real and imaginary parts have the variance 1/2.

    They are each generator's first `standard_normal() * sqrt(0.5)`, to the last bit. The generators
    do not move. Also returns the words by which each must advance before any further draw.
    """
    noise = np.empty((len(rngs), *shape), float if real else complex)
    words = np.zeros(len(rngs), int)
    with np.errstate(over="ignore"):
        _normal_values(rngs.seeds, noise.reshape(len(rngs), -1).view(float), words)
    return noise, words


@exact_kernel
def _normal_values(seeds: Array, values: Array, reserved: Array) -> None:
    """The ziggurat method of Marsaglia and Tsang (2000), on PCG64.

    Words are `reserved` in chunks, as the first release drew them, so that later draws stay too.
    """
    one, count = np.uint64(1), values.shape[1]
    for row in range(len(seeds)):
        state, step = _seeded(seeds[row])
        made = used = 0
        while made < count:
            state, word = _next_word(state, step)
            layer, place = word & np.uint64(0xFF), np.int64(word >> np.uint64(9)) & 0xFFFFFFFFFFFFF
            value = place * _WIDTHS[word & np.uint64(0x1FF)]
            kept = place < _INSIDE[layer]
            used = used + 1
            if not kept and layer:  # the wedge between a layer's rectangle and the curve
                (state, word), used = _next_word(state, step), used + 1
                low, high = _HEIGHTS[layer], _HEIGHTS[layer - one]
                kept = (high - low) * _fraction(word) + low < math.exp(-0.5 * value * value)
            while not (kept or layer):  # the tail, by rejection from an exponential
                state, word = _next_word(state, step)
                beyond = -_TAIL_RATE * math.log1p(-_fraction(word))
                (state, word), used = _next_word(state, step), used + 2
                kept = -2 * math.log1p(-_fraction(word)) > beyond * beyond
                value = -(_TAIL + beyond) if (place >> 8) & 1 else _TAIL + beyond
            if used > reserved[row]:
                reserved[row] += min(count - made + (count - made) // 32 + 16, _CHUNK)
            values[row, np.uint64(made)] = value * math.sqrt(0.5)
            made += kept


@bare_part
def _seeded(seed: Array) -> tuple[tuple[Any, Any], tuple[Any, Any]]:
    """The first state and the step of PCG64, from four hashed words."""
    one = np.uint64(1)
    step = seed[2] << one | seed[3] >> np.uint64(63), seed[3] << one | one
    low = seed[1] + step[1]
    return _next_word((seed[0] + step[0] + np.uint64(low < step[1]), low), step)[0], step


@bare_part
def _next_word(state: tuple[Any, Any], step: tuple[Any, Any]) -> tuple[tuple[Any, Any], Any]:
    """One turn of O'Neill's PCG64, whose 128-bit numbers are pairs with the high word first."""
    high = (
        high_product(state[1], _MULTIPLIER[1])
        + state[0] * _MULTIPLIER[1]
        + state[1] * _MULTIPLIER[0]
    )
    low = state[1] * _MULTIPLIER[1] + step[1]
    high += step[0] + np.uint64(low < step[1])
    mixed, turn = high ^ low, high >> np.uint64(58)
    return (high, low), mixed >> turn | mixed << (np.uint64(64) - turn & np.uint64(63))


@bare_part
def _fraction(word: Any) -> Any:
    return (word >> np.uint64(11)) * 2.0**-53
