"""Feed-forward carrier recovery that chooses its own window, and quick tests of a still carrier."""

import math
from typing import Any, NamedTuple

import numpy as np

from blindcomm.dsp.sync.moments import block_sums
from blindcomm.link.alphabet import Alphabet
from blindcomm.numerics.arrays import Array
from blindcomm.numerics.compiled import bare_kernel, bare_part, kernel, squared

# A shorter window must explain the blocks better by this many nats.
_EVIDENCE = 8.0
# A window's sum must stand this far above its noise, or the phase would slip a cycle.
_SLIP_MARGIN = 30.0
_COARSER = 4  # the factor from one length of block to the next
_DEVIATIONS = 3.5  # a still carrier exceeds it at some length in about 1 burst of 30
_COHERENT = 0.7  # of the line's height for a still carrier
_LINE = 25.0  # the line's power over its variance, for an error of 0.14 radians in its phase


class Track(NamedTuple):
    """Of one output. For a stack, each field is an array with a row for each."""

    phasors: Array
    """What undoes the phase of each block; a single one where the phase stands still."""
    reach: Any
    """Blocks to each side that were averaged."""
    coherent: Any
    """Whether the phase stands out from the noise at all."""
    phase_too_fast: Any
    """Whether the phase moves faster than any safe window follows."""


def track(sums: Array, order: int, moving: bool) -> Track:
    """The phase of block sums (blocks,) that turn `order` times as fast as the carrier.

    Each window is judged by how well a block's neighbours predict it, the block itself left out.
    """
    phasors, reach, coherent, too_fast = (
        each[0] for each in track_stack(sums[None], order, moving)
    )
    return Track(phasors[:1] if reach == len(sums) else phasors, reach, coherent, too_fast)


def track_stack(sums: Array, order: int, moving: bool) -> Track:
    """`track` of each row. Where the phase stands still, only the row's first phasor is set."""
    count, running = len(sums), np.zeros(sums.shape[1] + 1, complex)
    found = Track(np.empty(sums.shape, complex), np.empty(count, int), *np.zeros((2, count), bool))
    _track(np.ascontiguousarray(sums), running, order, moving, *found)
    return found


@bare_kernel
def _track(
    all_sums: Array,
    running: Array,
    order: int,
    moving: bool,
    phasors: Array,
    reaches: Array,
    coherent: Array,
    too_fast: Array,
) -> None:
    blocks = all_sums.shape[1]
    for row in range(len(all_sums)):
        sums, power, level, chosen, reach = all_sums[row], 1e-300, 0.0, blocks, blocks
        for b in range(blocks):
            running[b + 1] = running[b] + sums[b]
            power += squared(sums[b]) / blocks
        while reach:
            trial = 0.0  # the mean part of a block that lies along the sum of its neighbours
            for b in range(blocks):
                others = _window(running, b, reach) - sums[b]
                along = sums[b].real * others.real + sums[b].imag * others.imag
                trial += along / math.sqrt(squared(others) + 1e-300) / blocks
            noise = power - trial * trial if trial * trial < (1 - 1e-6) * power else 1e-6 * power
            if reach == blocks:
                level = trial
            elif trial > 0 and 2 * blocks * trial * (trial - level) > _EVIDENCE * noise:
                safe = (reach + 1) * trial * trial > _SLIP_MARGIN * noise
                chosen, level = (reach, trial) if safe else (chosen, level)
                too_fast[row] = reach == 1 or not safe
            reach = moving * blocks // 4 if reach == blocks else 1 if reach == 2 else reach // 3
        coherent[row] = level > 0 and blocks * level * level > _SLIP_MARGIN * (
            power - level * level
        )
        reaches[row], angle = chosen, 0.0
        for b in range(1 if chosen == blocks else blocks):
            window = _window(running, b, chosen)
            change = math.atan2(window.imag, window.real) - angle
            angle += change - 2 * math.pi * np.rint(change / (2 * math.pi))
            phasors[row, b] = complex(math.cos(angle / order), -math.sin(angle / order))


@bare_part
def _window(running: Array, block: int, reach: int) -> complex:
    """The sum over a block and those within reach of it, from the running sums."""
    first, stop, last = block - reach, block + reach + 1, len(running) - 1
    later = running[np.uint64(stop if stop < last else last)]
    return later - running[np.uint64(first if first > 0 else 0)]  # type: ignore[no-any-return]


def decision_sums(y: Array, alphabet: Alphabet, span: slice) -> tuple[Array, float]:
    """Block sums of y times its decisions' conjugates, and their mean squared error in `span`."""
    points = alphabet.decide(y)
    errors = y[span] - points[span]
    return block_sums(y * points.conj()), np.vdot(errors, errors).real / len(errors)


def still_phasor(y: Array, alphabet: Alphabet) -> complex | None:
    """The carrier of y (count,), on the alphabet's scale, if y^symmetry has its whole line at 0."""
    powers, expected = y * y, alphabet.moment(alphabet.symmetry)
    if alphabet.symmetry not in (2, 4, 8):
        return None
    for _ in range(alphabet.symmetry.bit_length() - 2):
        powers *= powers
    line = complex(powers.sum())
    if abs(line) ** 2 < _LINE * np.vdot(powers, powers).real:
        return None
    if abs(line) < _COHERENT * abs(expected) * len(y) or abs(expected) < 0.1:
        return None
    return complex(np.exp(1j * np.angle(line / expected) / alphabet.symmetry))


def shows_motion(slopes: Array, deviations: float = _DEVIATIONS) -> bool:
    """Whether phase errors (periods, sources) add up over blocks, as those of noise do not.

    For a still carrier, the sums over blocks of any length are a chi-square variable's terms.
    """
    return any(_adds_up(column, deviations) for column in np.array(slopes.T, float, order="C"))


@kernel
def _adds_up(sums: Array, deviations: float) -> bool:
    count, mean, level = len(sums), 0.0, 0.0
    for n in range(count):
        mean += sums[n] / count
    for n in range(count):
        sums[n] -= mean
        level += sums[n] ** 2 / count
    while count >= 2 * _COARSER:
        count, level, total = count // _COARSER, level * _COARSER, 0.0
        for block in range(count):
            value = 0.0
            for n in range(_COARSER * block, _COARSER * (block + 1)):
                value += sums[n]
            sums[block] = value
            total += value**2
        if total > level * (count + deviations * math.sqrt(2 * count)):
            return True
    return False
