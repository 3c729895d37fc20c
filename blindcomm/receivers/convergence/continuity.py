"""Whether an output keeps its phase and its delay.

After a slip an output looks as good as before. What shows the slip is the cross-correlation of its
decisions with the samples, which is the channel as that output sees it. That may move smoothly, but
one search for change points must find no jump in its phase or in its size.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from blindcomm.link.alphabet import Alphabet
from blindcomm.numerics.arrays import Array, energy
from blindcomm.numerics.compiled import bare_kernel, squared
from blindcomm.numerics.lanes import WIDTH, load, multiply, multiply_add, pairs, swap, totals
from blindcomm.receivers.convergence.change_point import (
    change_points,
    detrended,
    is_white,
    white_variance,
)
from blindcomm.receivers.convergence.extent import Context

_BLOCK, _PART = 32, 128  # symbols, or half as many in a short burst, and blocks searched at a time
_FEWEST_BLOCKS = 10
_PROBES, _LEAD = 4, 12  # blocks in which the lags are sought, and symbols that an output may lead
_MOST_OF_THE_POWER = 0.6  # of the samples. A correlation with less may be cancelled by an offset
_LOADING = 0.03  # of the mean power, which keeps whitening from raising the noise far
# For each series of `_jumps`, the least evidence in nats and the least jump, with phases in angles
# of symmetry. To QPSK, 85 degrees look like -5, so even a small jump may hide a slip. Of the
# outputs with no jump, 1 in 200 passes one of these limits.
_LEAST_NATS, _LEAST_JUMPS = np.array([[10.0, 9.0, 9.5, 5.0], [0.04, 0.2, 0.18, 1.5]])
_MOST_NOISE = 0.2  # r.m.s., over a block's correlation; with more its sign turns by chance
_MOST_WANDER = 0.23  # angles of symmetry in a block, r.m.s., from which most outputs slip
_MOST_VALUES = 1 << 20  # samples that are searched at a time


class Decided(NamedTuple):
    """Outputs (outputs, count) with their decisions. Those outside `used` are zero."""

    y: Array
    labels: Array
    used: range
    alphabet: Alphabet
    weak: Array
    """(outputs,): whether decisions may follow a phase that slips, as y^symmetry does not."""


def discontinuities(outputs: Decided, rows: Array, context: Context) -> dict[int, str]:
    """Why each of these outputs may have slipped, for those that may."""
    x, first = context.samples, max(outputs.used.start, context.lag)
    span = 0 if x is None else min(outputs.used.stop, x.shape[2] // context.sps - _LEAD) - first
    blocks = span // (size := _BLOCK if span > 24 * _BLOCK else _BLOCK // 2)
    if x is None or blocks < _FEWEST_BLOCKS:
        return {}
    if context.mixed:  # whitening across the sensors keeps the other sources out
        some = x[:, :, :: x.shape[2] // (size * _PART) + 1].astype(complex)
        gram = some @ some.conj().mT
        level = np.trace(gram, axis1=1, axis2=2)[:, None, None] / x.shape[1]
        gram += (_LOADING * level + 1e-300) * np.eye(x.shape[1])
        context = context._replace(samples=np.linalg.inv(np.linalg.cholesky(gram)) @ x)
    most = _MOST_VALUES // (min(blocks, _PART) * (context.lag + _LEAD + size) * x.shape[1]) + 1

    def search(rows: Array, starts: Array) -> Array:
        """(3, rows) as `_jumps` gives it, for blocks (rows, blocks) that start at these symbols."""
        price = math.log(max(blocks / _PART, 1))  # of searching that many parts
        some = [slice(k, k + most) for k in range(0, len(rows), most)]
        found = [_search(outputs, context, rows[k], starts[k], size, price) for k in some]
        return np.hstack([np.empty((3, 0)), *found])

    if blocks > _PART:  # blocks that are spread out are enough where the channel stands still
        spread = first + size * np.arange(0, blocks, -(-blocks // _PART))
        rows = rows[search(rows, np.tile(spread, (len(rows), 1)))[2] == 0]
    parts = np.arange(0, blocks - 9, _PART - 8).clip(0, max(blocks - _PART, 0))
    starts = np.tile(
        first + size * (parts[:, None] + np.arange(min(blocks, _PART))), (len(rows), 1)
    )
    rows, reasons = rows.repeat(len(parts)), {}
    jumps, wanders, _ = search(rows, starts)
    for k in np.flatnonzero((jumps >= 0) | (wanders > _MOST_WANDER))[::-1]:
        reasons[int(rows[k])] = (
            f"the output's phase or delay jumps near symbol {starts[k, int(jumps[k])]:,}, "
            "where it may slip"
            if jumps[k] >= 0
            else "the carrier or the channel moves too fast to rule out a slip"
        )
    return reasons


def _search(
    outputs: Decided, context: Context, rows: Array, starts: Array, size: int, price: float
) -> Array:
    alphabet, result = outputs.alphabet, np.zeros((3, len(rows)))
    found, powers = _correlations(outputs, context, rows, starts, size, np.zeros(len(rows)))
    flat = found.reshape(len(rows), -1)
    (faded,) = np.nonzero(np.vecdot(flat, flat).real < _MOST_OF_THE_POWER * powers.sum(axis=1))
    offsets = _offsets(outputs.y, context, rows[faded], starts[faded], size)
    if len(turning := faded[offsets != 0]):
        given = rows[turning], starts[turning], size, offsets[offsets != 0]
        again, powers[turning] = _correlations(outputs, context, *given)
        width = max(again.shape[2], found.shape[2])
        found, again = (
            np.pad(f, ((0, 0), (0, 0), (0, width - f.shape[2]))) for f in (found, again)
        )
        found[turning] = again
    own = np.zeros(starts.shape, complex)
    if len(weak := np.flatnonzero(outputs.weak[rows] & (not alphabet.real))):
        values = sliding_window_view(outputs.y, size, axis=1)[rows[weak, None], starts[weak]]
        own[weak] = ((values * (1 / np.maximum(abs(values), 1.3))) ** alphabet.symmetry).sum(axis=2)
    kept = powers > 0  # and padding ends within a block, so its neighbours go too
    kept[:, :-1] &= powers[:, 1:] > 0
    kept[:, 1:] &= powers[:, :-1] > 0
    counts, result[0] = kept.sum(axis=1), -1
    for count in np.unique(counts[counts >= _FEWEST_BLOCKS]):
        alike = counts == count
        blocks = kept[alike].nonzero()[1].reshape(-1, count)
        series = found[alike] if not alike.all() else found, powers[alike], own[alike], blocks
        result[:, alike] = _jumps(*series, math.tau / alphabet.symmetry, price, context.mixed)
    return result


def _offsets(y: Array, context: Context, rows: Array, starts: Array, size: int) -> Array:
    """The carrier's turn in the samples against y, in radians a symbol."""
    assert context.samples is not None
    count, start = 4 * size, starts[:, starts.shape[1] // 2 - 2, None]
    times = (start + np.arange(-context.lag, count + _LEAD - 1))[:, None] * context.sps
    sensors = np.arange(min(context.samples.shape[1], 4))[:, None]
    lagged = sliding_window_view(
        context.samples[rows[:, None, None], sensors, times], count, axis=2
    )
    products = lagged * y[rows[:, None], start + np.arange(count)].conj()[:, None, None]
    spectra = energy(np.fft.fft(products)).sum(axis=1).reshape(len(rows), lagged.shape[2] * count)
    return np.asarray(math.tau * (spectra.argmax(axis=1) % count) / count)


def _jumps(
    found: Array, powers: Array, own: Array, blocks: Array, sector: float, price: float, mixed: bool
) -> tuple[Array, Array, Array]:
    """The block at which correlations (rows, blocks, values) jump, of those listed; or else -1.

    The series are their phase, their size, the phase's steps, and the phase of the output's `own`
    power. Also returns how far the phase wanders in a block, and whether all stands still.
    """
    rows, count = np.arange(len(found))[:, None], blocks.shape[1]
    products = np.vecdot(found[:, :-1], found[:, 1:]).astype(complex)[rows, blocks - 1]
    products[:, 0] = 0
    found = found if count == found.shape[1] else found[rows, blocks]
    energies, powers, own = np.vecdot(found, found).real, powers[rows, blocks], own[rows, blocks]
    if mixed:  # the power may step with another source alone, and then does not count
        sizes = np.log(energies + 1e-30)
        powers[~((sizes - np.log(powers)).var(axis=1) < sizes.var(axis=1))] = 1
    z = found @ found[:, 0, :, None].conj()
    for _ in range(2):  # toward the channel's usual shape, whatever its phase
        z = found @ (np.sign(z).conj().mT @ found).conj().mT
    z, steady, mean = (
        z[:, :, 0].astype(complex),
        products.sum(1, keepdims=True),
        own[:, 1:].sum(1, keepdims=True) / count,
    )
    strength, power = abs(products).mean(axis=1) + 1e-300, energies[:, 1:].sum(axis=1) / count
    turns = np.diff(np.angle(z) - np.angle(steady) * blocks, prepend=0) / math.tau
    series = [
        (turns - np.rint(turns)).cumsum(axis=1) * (math.tau / sector),
        abs(z) / np.sqrt(powers),
        # Noise can turn a small product far, so each step counts by its size.
        np.sqrt(abs(products) / strength[:, None]) * np.angle(products * steady.conj()) / sector,
        (own * mean.conj()).imag / (energy(mean) + 1e-60),
    ]
    series[1] /= series[1].mean(axis=1, keepdims=True)
    times = blocks - blocks.mean(axis=1, keepdims=True)
    rest = detrended(np.stack(series, axis=1), times[:, None])
    noise, wander = white_variance(rest[:, 1:3]).T
    clear = ~(noise > _MOST_NOISE**2)  # as a weak source among more than there are sensors is not
    searched = ~is_white(rest) & clear[:, None]
    searched[:, 2] &= searched[:, 0]  # steps add nothing to a phase that is still
    jumps, (row, kind) = np.full(len(found), -1), searched.nonzero()
    widest = np.where(kind == 2, 2, count)  # a jump within a block is shared by two steps
    nats, heights, places = change_points(rest[searched], times[row], widest, kind < 2)
    # A product of two noisy values has long tails, so a step's limit grows with their noise.
    least = _LEAST_JUMPS[kind] + (kind == 2) * (1 - strength / power)[row]
    for k in np.flatnonzero((nats > _LEAST_NATS[kind] + price) & (abs(heights) > least))[::-1]:
        jumps[row[k]] = blocks[row[k], places[k]]
    # The steps' roughness holds three times the phase's noise, and means little if noise prevails.
    wander = np.sqrt((wander - 3 * noise / sector**2).clip(0)) * (strength > 0.8 * power)
    return jumps, wander * clear, ~searched[:, 0] & (jumps < 0)


def _correlations(
    outputs: Decided, context: Context, rows: Array, starts: Array, size: int, offsets: Array
) -> tuple[Array, Array]:
    """For the block at each start, the correlations at the lags that hold more than chance.

    Also the samples' power in each block, which is 0 in a silence and in a run of padding or of a
    preamble.
    """
    x, sps, lags, (count, blocks) = context.samples, context.sps, context.lag + _LEAD, starts.shape
    assert x is not None
    windows = sliding_window_view(x, (lags + size - 1) * sps, axis=2)
    seen = windows[rows[:, None], :, (starts - context.lag) * sps]
    # Samples may be of a size that single precision does not hold.
    peaks = abs(seen[..., context.lag * sps]).reshape(count, -1).max(axis=1)
    seen.view(peaks.dtype).reshape(count, -1)[...] *= 1 / peaks[:, None]
    seen = np.ascontiguousarray(seen.reshape(*seen.shape[:3], -1, sps).mT, np.complex64)
    seen = seen.reshape(count, blocks, -1, lags + size - 1)
    turns = (
        np.exp(1j * np.outer(offsets, np.arange(size))) if offsets.any() else np.ones((count, size))
    )
    points = outputs.alphabet.points.astype(np.complex64)
    given = outputs.y, outputs.labels, points, rows, starts, seen, turns.astype(np.complex64)

    def correlate(chosen: Array, low: Array, high: Array) -> tuple[Array, Array]:
        found = np.zeros((count, len(chosen), (high - low).max(), seen.shape[2]), np.complex64)
        powers = np.zeros(found.shape[:2])
        _correlate(*given, chosen, low, high, np.empty(size, np.complex64), found, powers)
        return found, powers

    probes = np.arange(1, 2 * _PROBES, 2) * blocks // (2 * _PROBES)
    found = correlate(probes, np.zeros(count, int), np.full(count, lags))[0].swapaxes(1, 2)
    found = found.reshape(count, lags, -1)
    strengths = np.vecdot(found, found).real
    strong = ~(strengths < np.minimum(1.5 * strengths.mean(axis=1), strengths.max(axis=1))[:, None])
    found, powers = correlate(np.arange(blocks), strong.argmax(1), lags - strong[:, ::-1].argmax(1))
    found = found.reshape(count, blocks, -1)
    if offsets.any():
        found *= np.exp(-1j * offsets[:, None] * starts)[:, :, None]
    return found, powers


@bare_kernel
def _correlate(
    y: Array,
    labels: Array,
    points: Array,
    rows: Array,
    starts: Array,
    seen: Array,
    turns: Array,
    chosen: Array,
    low: Array,
    high: Array,
    decided: Array,
    found: Array,
    powers: Array,
) -> None:
    """Correlate the `chosen` blocks' decisions, times `turns`, with what was `seen`."""
    size, zero = len(decided), pairs(np.float32(0), np.float32(0))
    most = 0.85 * (size - 8)  # labels that repeat the one 1, 2 or 8 before, outside of a pattern
    for k in range(len(rows)):
        for b in range(len(chosen)):
            start, sent, power = starts[k, chosen[b]], np.float32(1e-30), np.float32(0)
            values, own = y[rows[k], start:], labels[rows[k], start:]
            zeros = one = two = eight = 0
            for n in range(size):
                decided[n], zeros = points[own[n]] * turns[k, n], zeros + (squared(values[n]) == 0)
                sent += squared(decided[n])
            for n in range(size - 8):
                one, two = one + (own[n + 8] == own[n + 7]), two + (own[n + 8] == own[n + 6])
                eight += own[n + 8] == own[n]
            if zeros or one > most or two > most or eight > most:
                continue
            for channel in range(seen.shape[2]):
                samples, scale = seen[k, chosen[b], channel, low[k] :], np.float32(1) / sent
                for n in range(high[k] - low[k] + size - 1):
                    power += squared(samples[n])
                for lag in range(high[k] - low[k]):
                    re = im = zero
                    for n in range(0, size, WIDTH):
                        a, v = load(decided, n), load(samples, lag + n)
                        re, im = multiply_add(a, v, re), multiply_add(a, swap(v), im)
                    re, im = multiply(re, pairs(scale, scale)), multiply(im, pairs(scale, -scale))
                    found[k, b, lag, channel] = totals(re, im)
            powers[k, b] = power / sent * size / (high[k] - low[k] + size - 1)
