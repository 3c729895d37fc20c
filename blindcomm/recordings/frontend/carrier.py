"""Where in a block the line of its carrier shows best."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from blindcomm.dsp.spectra import (
    TINY,
    matched,
    unit_power,
)
from blindcomm.dsp.sync.frequency import find_ridge, line_values, powered, ridge_phase
from blindcomm.inputs.errors import InputError
from blindcomm.link.alphabet import Alphabet
from blindcomm.numerics.arrays import Array, energy
from blindcomm.receivers.equalize import equalize

_AGILE_WINDOW = 256  # a line that shows in this many symbols needs no better view
_LEAST_KURTOSIS = -0.2  # nearer to 0, no fourth-order method opens the eye
_MOST_SENSORS = 4
_MIDDLE_ERRORS = 0.2, 0.04  # symbol rates, as a rule, from the band's power and from its two edges
_EXACT = 1e-3  # symbol rates; no carrier is given more exactly
_CLEAR = 1.0  # nats


def carrier_phase(x: Array, sps: int, alphabet: Alphabet) -> Array | None:
    """The carrier's phase (samples,) in x (sensors, samples), or None where no line shows.

    The frequency is taken to lie, on average, within 1 / (2 symmetry) of 0.
    """
    best = None
    for lines in _views(x, sps, alphabet):
        ridge = find_ridge(lines)
        if ridge and (best is None or ridge.strength > best.strength):
            best = ridge
        if best and best.window <= _AGILE_WINDOW and alphabet.constant_modulus:
            break
    if best is None:
        return None
    phase = ridge_phase(best)
    phase = np.append(phase, 2 * phase[-1] - phase[-2]) / alphabet.symmetry
    return np.asarray(np.interp(np.arange(x.shape[1]) / sps, np.arange(len(phase)), phase))


def likeliest_alias(found: float, given: float, symmetry: int, clocked: bool) -> tuple[float, bool]:
    """What to add to the carrier that was `found`, and whether that choice is in doubt.

    The line shows the carrier only up to multiples of 1 / symmetry, and a wrong one turns the
    output by a further angle of symmetry at each symbol. Two things tell them apart. The band's
    middle is at 0, give or take a tilt, and is known better where the band is `clocked`. The
    `given` carrier may be exact or rough, so each order of magnitude of its error is as likely.
    """
    shifts = np.arange(-(symmetry // 2), symmetry // 2 + 1) / symmetry
    costs = 2 * np.log1p(((found + shifts) / _MIDDLE_ERRORS[clocked]) ** 2)
    costs += np.log(np.abs(found + shifts - given) + _EXACT)
    best, nearest = int(costs.argmin()), int(np.abs(found + shifts - given).argmin())
    settled = best == nearest or (clocked and costs[nearest] - costs[best] > _CLEAR)
    return float(shifts[best]), not settled


def _views(x: Array, sps: int, alphabet: Alphabet) -> Iterator[Array]:
    """Rows that may hold the line, the cheapest first. Echoes can cancel it in any one of them."""
    x = x[np.argsort(-energy(x).sum(axis=1))[:_MOST_SENSORS]]
    y = matched(x, sps)
    count = y.shape[1] // sps
    for phase in range(sps):
        yield powered(y[:, phase::sps][:, :count], alphabet)
    if alphabet.real:
        for lag in range(1, 3 * sps):
            yield (y * np.roll(y, lag, axis=1))[:, ::sps][:, :count]
        return
    if not alphabet.constant_modulus:
        # With little echo the rings show at once. A shaped alphabet has no other line.
        for phase in range(sps):
            yield line_values(unit_power(y[:, phase::sps][:, :count], 8 * _AGILE_WINDOW), alphabet)
    if alphabet.kurtosis > _LEAST_KURTOSIS:
        return
    with suppress(InputError):  # too short a burst
        opened = equalize(x, "sea", sps=sps, max_iterations=30, tolerance=1e-5)
        if opened.filters is not None:
            delay = int(energy(opened.filters).sum(axis=(0, 2)).argmax()) // sps
            filled = np.arange(opened.symbols.shape[1]) * sps >= opened.filters.shape[1]
            symbols = np.roll(opened.symbols * filled, -delay, axis=1)[:, :count]
            symbols /= np.sqrt(energy(symbols).mean()) + TINY
            yield powered(symbols, alphabet)
            if not alphabet.constant_modulus:
                yield line_values(symbols, alphabet)
