"""Whether an output keeps its phase and its delay.

After a slip an output looks as good as before. What shows the slip is the cross-correlation of its
decisions with the samples, which is the channel as that output sees it. That may move smoothly, but
one search for change points must find no jump in its phase or in its size.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from blindcomm.dsp.sync.moments import power_sums
from blindcomm.link.alphabet import Alphabet
from blindcomm.numerics.arrays import Array, energy
from blindcomm.numerics.compiled import bare_kernel, bare_part, read_only, squared
from blindcomm.numerics.lanes import (
    WIDTH,
    load,
    multiply,
    multiply_add,
    pairs,
    swap,
    totals,
    zero_vectors,
)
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
_MOST_VALUES = 1 << 20  # correlations that are searched at a time


class Decided(NamedTuple):
    """Outputs, and their decisions at the symbols `used`. A value that is left out is zero."""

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
    context = context._replace(real=np.isrealobj(x))
    if context.mixed:  # whitening across the sensors keeps the other sources out
        some = x[:, :, :: x.shape[2] // (size * _PART) + 1].astype(np.result_type(x, float))
        gram = some @ some.conj().mT
        level = np.trace(gram, axis1=1, axis2=2)[:, None, None] / x.shape[1]
        gram += (_LOADING * level + 1e-300) * np.eye(x.shape[1])
        x = np.linalg.inv(np.linalg.cholesky(gram)) @ x
    if x.dtype != np.complex64:  # its size may be beyond single precision
        peaks = abs(x[:, :, :: size * context.sps]).max(axis=(1, 2), keepdims=True)
        x = np.multiply(x, 1 / peaks, out=np.empty(x.shape, np.complex64))
    context, channels = context._replace(samples=read_only(x)), x.shape[1] * context.sps
    most = _MOST_VALUES // (min(blocks, _PART) * (context.lag + _LEAD) * channels) + 1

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
    share = _MOST_OF_THE_POWER * (not context.real)  # real samples have no carrier
    (faded,) = np.nonzero(np.vecdot(flat, flat).real < share * powers.sum(axis=1))
    offsets = _offsets(outputs, context, rows[faded], starts[faded], size) if len(faded) else faded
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
        windows = sliding_window_view(outputs.y, size, axis=1)
        values = windows[rows[weak, None], starts[weak]]
        values *= 1 / np.maximum(abs(values), 1.3)
        sums = power_sums(values.reshape(-1, size), alphabet.symmetry)
        own[weak] = sums.reshape(len(weak), -1)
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


def _offsets(outputs: Decided, context: Context, rows: Array, starts: Array, size: int) -> Array:
    """The carrier's turn in the samples against y, in radians a symbol."""
    assert context.samples is not None
    count, start = 4 * size, starts[:, starts.shape[1] // 2 - 2, None]
    times = (start + np.arange(-context.lag, count + _LEAD - 1))[:, None] * context.sps
    sensors = np.arange(context.samples.shape[1])[:4, None]
    lagged = sliding_window_view(context.samples[rows[:, None, None], sensors, times], count, 2)
    y = outputs.y[rows[:, None], start + np.arange(count)]
    products = lagged * y.conj()[:, None, None]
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
        shape = (z.conj() * (1 / (abs(z) + 1e-35))).mT @ found
        z = found @ (shape.conj().mT * (1 / (abs(shape).max(axis=2, keepdims=True) + 1e-35)))
    z = z[:, :, 0].astype(complex)
    steady = products.sum(1, keepdims=True)
    mean = own[:, 1:].sum(1, keepdims=True) / count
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
    x, lags, (count, blocks) = context.samples, context.lag + _LEAD, starts.shape
    assert x is not None
    turns = (
        np.exp(1j * np.outer(offsets, np.arange(size))) if offsets.any() else np.ones((count, size))
    )
    points, turns = outputs.alphabet.points.astype(np.complex64), turns.astype(np.complex64)
    given = read_only(outputs.y), outputs.labels, outputs.used.start, points, rows, starts, x, turns

    def correlate(chosen: Array, low: Array, high: Array) -> tuple[Array, Array]:
        shape = count, len(chosen), (high - low).max(), x.shape[1] * context.sps
        found, powers = np.zeros(shape, np.complex64), np.zeros(shape[:2])
        decided, window = zero_vectors(2, (_BLOCK + lags) // WIDTH + 1).reshape(2, -1)
        _correlate(*given, chosen, low - context.lag, high - low, decided, window, found, powers)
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
    labels_start: int,
    points: Array,
    rows: Array,
    starts: Array,
    x: Array,
    turns: Array,
    chosen: Array,
    first: Array,
    lags: Array,
    decided: Array,
    window: Array,
    found: Array,
    powers: Array,
) -> None:
    """Correlate the `chosen` blocks' decisions, times `turns`, with x at `lags` from the first.

    `found` has a channel for each sensor and sampling phase.
    """
    size, sps, few = turns.shape[1], found.shape[3] // x.shape[1], 0.15 * (turns.shape[1] - 8)
    for k in range(len(rows)):
        for b in range(len(chosen)):
            row, start = rows[k], starts[k, chosen[b]]
            own, n = labels[row, start - labels_start :], 8
            one = two = eight = zeros = 0  # labels that differ from the one so many before
            while (n < size) & ((one < few) | (two < few) | (eight < few)):
                one, two = one + (own[n] != own[n - 1]), two + (own[n] != own[n - 2])
                eight, n = eight + (own[n] != own[n - 8]), n + 1
            for n in range(size):
                zeros += squared(y[row, np.uint64(start + n)]) == 0
            if (zeros > 0) | (one < few) | (two < few) | (eight < few):
                continue
            for n in range(size):
                decided[n] = points[own[n]]
            for n in range(size):  # written out, since numba is slow to compile a complex product
                a, turn = decided[n], turns[k, n]
                decided[n] = complex(
                    a.real * turn.real - a.imag * turn.imag, a.real * turn.imag + a.imag * turn.real
                )
            scale, power = np.float32(1) / _inner(decided, decided, 0, size).real, np.float32(0)
            for channel in range(found.shape[3]):
                series = x[row, channel // sps, (start + first[k]) * sps + channel % sps :]
                if sps > 1:
                    for n in range(size + lags[k] - 1):
                        window[n] = series[np.uint64(n * sps)]
                    series = window
                for n in range(size + lags[k] - 1):
                    power += squared(series[np.uint64(n)])
                for lag in range(lags[k]):
                    total = _inner(decided, series, lag, size)
                    found[k, b, lag, channel] = complex(total.real * scale, total.imag * scale)
            powers[k, b] = power * scale * size / (lags[k] + size - 1)


@bare_part
def _inner(a: Array, b: Array, lag: int, size: int) -> Any:
    """The sum of conj(a[n]) b[n + lag] over a block."""
    re = im = pairs(np.float32(0), np.float32(0))
    for n in range(0, _BLOCK, WIDTH):
        if n < size:
            left, right = load(a, n), load(b, lag + n)
            re, im = multiply_add(left, right, re), multiply_add(left, swap(right), im)
    return totals(re, multiply(im, pairs(np.float32(1), np.float32(-1))))
