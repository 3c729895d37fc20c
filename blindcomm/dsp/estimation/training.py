"""A filter or a channel from a source's symbols, whose delay and carrier are not known."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from blindcomm.dsp.estimation.channel import fit_channel, fit_movement, fit_taps
from blindcomm.dsp.estimation.correlation import solve_normal
from blindcomm.dsp.estimation.model import ChannelModel
from blindcomm.dsp.estimation.order import select_order
from blindcomm.dsp.sync.frequency import find_ridge, ridge_phase
from blindcomm.dsp.sync.smoothing import follow_phase
from blindcomm.link.alphabet import Alphabet
from blindcomm.numerics.arrays import Array, energy
from blindcomm.numerics.regressor_matrix import RegressorMatrix

_LARGEST_DELAY = 64  # symbols
_LONGEST_SPAN = 49  # symbols
_MOST_WEIGHTS = 256
_SYMBOLS_PER_WEIGHT = 16
# Nats that a weight must gain. Chance gives it 1, and Akaike's criterion asks for 2; a tracker goes
# on learning, so it can afford more weights.
_PRICE = 1.5
_WINDOW = 128  # symbols, in which a tap with an eighth of the power shows the carrier
_MOVING_ROWS = 4096  # around an instant, from which a moving channel is estimated there


class Located(NamedTuple):
    delay: int
    """The symbol periods by which the source is strongest in the samples after its symbols."""
    symbols: Array
    """(periods,): moved by that delay."""
    phase: Array
    """(periods,): of the carrier, up to a constant."""


class Trained(NamedTuple):
    taps: Array
    """(taps, sensors), the oldest sample first."""
    first: int
    """The filter of symbol n starts at sample n * sps + first."""
    phase: Array
    """(periods,): of the carrier on the filter's output."""
    filter_too_short: bool
    """Whether a longer filter than could be afforded would have done better."""


def period_rows(x: Array, sps: int) -> Array:
    """Samples (sensors, samples) with a row for each whole symbol period."""
    return x[:, : x.shape[1] // sps * sps].T.reshape(-1, sps * len(x))


def locate(rows: Array, symbols: Array) -> Located:
    """Where a source's symbols (periods,) lie in the rows (periods, dimensions).

    The delay is read from products of neighbours, which no frequency offset can average out.
    """
    size = 1 << (len(rows) + _LARGEST_DELAY).bit_length()
    seen, sent = np.vecdot(rows[:-1], rows[1:]), symbols[:-1].conj() * symbols[1:]
    spectra = np.fft.fft([seen - seen.mean(), sent - sent.mean()], size)
    delays = np.arange(-_LARGEST_DELAY, _LARGEST_DELAY + 1)
    matches = np.abs(np.fft.ifft(spectra[0] * spectra[1].conj())[delays])
    # Where data repeats, the nearest of equal matches is the right one.
    delay = int(delays[(matches * (1 - 1e-3 * np.abs(delays))).argmax()])
    moved = np.pad(symbols, _LARGEST_DELAY)[_LARGEST_DELAY - delay :][: len(rows)]
    strongest = np.argsort(-energy(rows).sum(axis=0))[:4]
    lines = rows[:, strongest].T * moved.conj()
    ridge = find_ridge(lines, _WINDOW) if rows.imag.any() else None
    return Located(delay, moved, np.zeros(len(rows)) if ridge is None else ridge_phase(ridge))


def train_filter(x: Array, sps: int, symbols: Array) -> Trained:
    """The least-squares filter for symbols (periods,) in x (sensors, samples), of the best span."""
    _, symbols, phase = locate(period_rows(x, sps), symbols)
    size = sps * len(x)
    span = min(_LONGEST_SPAN, min(_MOST_WEIGHTS, len(symbols) // _SYMBOLS_PER_WEIGHT) // size)
    span, half = max(span, 2), max(span, 2) // 2
    matrix = RegressorMatrix.of_samples(x, span * sps, sps)
    first = len(symbols) - matrix.length - half
    inner, gram = slice(first, first + matrix.length), matrix.covariance()

    def cross() -> Array:
        return matrix.correlations(symbols[inner] * np.exp(1j * phase[inner]), 0)[:, 0]

    def output(weights: Array) -> Array:
        return np.pad(matrix.times(weights[None])[0], (first, half))

    if phase.any():
        phase = follow_phase(output(solve_normal(gram, cross())) * symbols.conj(), phase, 32)
    power = float(energy(symbols[inner]).mean())
    lags, weights, filter_too_short = _best_span(gram, cross(), power, size, matrix.length)
    taps = weights.reshape(-1, len(x))[::-1]
    return Trained(taps, (half - lags.stop) * sps + 1, phase, filter_too_short)


def _best_span(
    gram: Array, cross: Array, power: float, size: int, count: int
) -> tuple[range, Array, bool]:
    """Shorten the filter at the end that costs less, again and again, and keep the likeliest."""

    def fitted(lags: range) -> tuple[float, range, Array]:
        some = slice(lags.start * size, lags.stop * size)
        weights = solve_normal(gram[some, some], cross[some])
        error = max(power - np.vdot(cross[some], weights).real, 0) + 1e-5
        return count * math.log(error) + _PRICE * len(weights), lags, weights

    tried = [fitted(range(len(cross) // size))]
    while len(lags := tried[-1][1]) > 3:
        drop = max(len(lags) // 5, 1)
        kept = [lags[low : len(lags) - drop + low] for low in {0, drop // 2, drop}]
        tried.append(min(map(fitted, kept), key=lambda entry: entry[0]))
    _, lags, weights = min(tried, key=lambda entry: entry[0])
    return lags, weights, len(tried) < 3 or tried[1][0] - tried[0][0] > 0.02 * count


def train_channel(
    x: Array, sps: int, symbols: Array, alphabets: tuple[Alphabet, ...]
) -> tuple[Array, int]:
    """The channel (lags, sensors, sources) in the middle of x, and its first lag.

    `symbols` is (sources, periods), and x has about unit power.
    """
    rows, inner = period_rows(x, sps) + 0j, slice(_LARGEST_DELAY, -_LARGEST_DELAY)
    found = [locate(rows, row[: len(rows)]) for row in symbols]
    rows, sent = rows[inner], np.column_stack([one.symbols[inner] for one in found])
    phasors = np.exp(1j * np.column_stack([one.phase[inner] for one in found]))
    model = ChannelModel.still(alphabets, rows, np.zeros((1, len(found), rows.shape[1])), 0, 1)
    model = replace(model, phasors=phasors / phasors[len(rows) // 2], tracked=True)
    model, moves = _best_order(model, rows, sent)
    if moves:
        middle = slice(max(len(rows) - _MOVING_ROWS, 0) // 2, (len(rows) + _MOVING_ROWS) // 2)
        near = replace(model, phasors=model.phasors[middle])
        if (near := _best_order(near, rows[middle], sent[middle], True)[0]).spacing:
            model, rows, sent = near, rows[middle], sent[middle]
    taps = fit_taps(model, rows, sent, None).swapaxes(1, 2)
    return taps.reshape(-1, len(x), len(found)), (model.first + found[0].delay) * sps


def _best_order(
    model: ChannelModel, rows: Array, sent: Array, moving: bool = False
) -> tuple[ChannelModel, bool]:
    """The model with room for the lags that stand out, and whether its taps move."""
    for _ in range(2):
        model = (
            fit_movement(model, rows, sent, None)[0] if moving else fit_channel(model, rows, sent)
        )
        if moving and not model.spacing:
            return model, False
        lags, moves = select_order(model, model.residual(rows, sent), sent, 0)
        model = model.resized(lags, model.spacing)
    return model, moves
