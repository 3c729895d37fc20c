"""The steps before and after a blind algorithm: the carrier of real sources, then gain and phase.

A receiver for BPSK or PAM keeps the real part of its output, so it needs samples whose phase stands
still.

The carrier is read from the output of CMA, which does not depend on it.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from blindcomm.dsp.sync.correction import (
    Carrier,
    correct_gain_and_phase,
    correct_onto,
    correct_stack,
    log_likelihood,
)
from blindcomm.dsp.sync.real_carrier import carrier_phasors
from blindcomm.link.alphabet import Alphabet
from blindcomm.numerics.arrays import Array, energy
from blindcomm.receivers.contract import Estimate, Layout, Observation
from blindcomm.receivers.stacks import Estimates

_LONGEST_EDGE = 256  # symbols
_OUTLIER = 16.0  # times the mean power, which Gaussian noise passes once in 9 million values


def derotate(observation: Observation, carrier: str) -> tuple[Observation, Array | None]:
    """The samples with no carrier, and what each was multiplied by, if anything."""
    layout, phasors = observation.layout, None
    if carrier not in ("fixed", "none") and layout.stacked:
        phasors = carrier_phasors(observation.samples, layout.sps)
    if phasors is None:
        return observation, None
    return turned_by(observation, phasors)


def turned_by(observation: Observation, phasors: Array) -> tuple[Observation, Array]:
    """The samples times these phasors, and those once they leave the last sample as it is."""
    phasors = phasors / phasors[-1]
    samples = observation.samples * phasors.astype(observation.samples.dtype)
    samples.flags.writeable = False
    return replace(observation, samples=samples), phasors


def rotated_back(estimate: Estimate, layout: Layout, phasors: Array | None) -> Estimate:
    """An estimate from derotated samples, with its trajectory for the samples as they came."""
    if phasors is None or (path := estimate.trajectory) is None:
        return estimate
    turns = phasors[path.samples(layout.samples, layout.sps), None, None, None]
    return replace(estimate, trajectory=replace(path, filters=path.filters * turns))


def corrected(
    raw: Estimate, observation: Observation, carrier: Carrier, settled: int = 0
) -> Estimate:
    """Restore each output's gain and phase, and fold them into the filters and the mixing matrix.

    `raw.symbols` is overwritten. Gain is judged on the outputs from index `settled` on.
    """
    if raw.status == "diverged":
        return raw
    found = corrected_stack(Estimates.of([raw]), observation.layout, carrier, settled)[0]
    return replace(found, receiver=raw.receiver)


def corrected_stack(
    raw: Estimates, layout: Layout, carrier: Carrier, settled: int = 0
) -> Estimates:
    """`corrected` of each burst in a stack."""
    (count, outputs, length), span = raw.symbols.shape, slice(settled, layout.symbols)
    edge, kinds = _edge(raw, layout.sps), list(dict.fromkeys(layout.alphabets))
    found: tuple[Array, ...]
    if len(kinds) == 1:
        found = correct_stack(
            raw.symbols.reshape(count * outputs, length), kinds[0], carrier, span, edge
        )
    else:
        each = [one for y in raw.symbols for one in _on_alphabets(y, layout, carrier, span, edge)]
        found = tuple(map(np.array, zip(*each, strict=True)))
    gains, fields = found[1].reshape(count, outputs), dict[str, Any]()
    for name in ("filters", "widely_linear_filters"):
        if (filters := getattr(raw, name)) is not None:
            fields[name] = filters * gains[:, :, None, None]
    mixing = [None if a is None else a / gains[row] for row, a in enumerate(raw.mixing)]
    symbols, sinr_db = found[0].reshape(raw.symbols.shape), found[2].reshape(count, outputs)
    return replace(raw, symbols=symbols, sinr_db=sinr_db, mixing=mixing, **fields)


def _edge(raw: Estimates, sps: int) -> int:
    """How many outputs came before the filter was full.

    In a signal that was cut from a stream they are wrong, and at a high SNR they are huge. Where a
    receiver shows no filter, that size gives them away, and it must pass its bursts one by one.
    """
    if raw.weights is not None:
        return -(-(len(raw.weights[0, 0]) - 1) // sps)
    (y,), quarter = raw.symbols, raw.symbols.shape[2] // 4
    if not quarter:
        return 0
    usual = energy(y[:, quarter:-quarter][:, :_LONGEST_EDGE]).mean(axis=1, keepdims=True)
    huge = energy(y[:, : min(quarter, _LONGEST_EDGE)]) > _OUTLIER * usual
    return 2 * int(np.flatnonzero(huge.any(axis=0)).max(initial=-1) + 1)


def _on_alphabets(
    outputs: Array, layout: Layout, carrier: Carrier, span: slice, edge: int
) -> list[tuple[Array, complex, float]]:
    """Each output on one of several alphabets. Each source's goes to one output at most."""
    from scipy.optimize import linear_sum_assignment

    alphabets, kinds = layout.alphabets, list(dict.fromkeys(layout.alphabets))
    tried = [[correct_onto(y.copy(), kind, carrier, span, edge) for kind in kinds] for y in outputs]
    levels = [
        [log_likelihood(y, found, carrier, span, edge) for found in row]
        for y, row in zip(outputs, tried, strict=True)
    ]
    columns = [kinds.index(kind) for kind in alphabets] * -(-len(outputs) // len(alphabets))
    scores = np.nan_to_num(np.array(levels)[:, columns]).clip(-1e6, 1e6)
    chosen = linear_sum_assignment(scores, maximize=True)[1]
    return [row[columns[column]][:3] for row, column in zip(tried, chosen, strict=True)]


def upright(y: Array, alphabets: tuple[Alphabet, ...], carrier: Carrier, symbols: int) -> Array:
    """A copy of the output y (count,), with gain and phase corrected by its first `symbols`."""
    return correct_gain_and_phase(y.copy(), alphabets, carrier, slice(0, symbols)).symbols


def without_carrier(
    observation: Observation, y: Array, corrected: Array, taps: int
) -> tuple[Observation, Array]:
    """The samples turned as a filter's output y had to be, and what each was multiplied by."""
    layout = observation.layout
    turns = np.nan_to_num(corrected * y.conj())
    known = np.flatnonzero(turns)
    if not len(known):
        return observation, np.ones(layout.samples, complex)
    # An output shows the carrier of the samples in the filter's middle.
    instants = known * layout.sps - taps // 2
    phase = np.interp(np.arange(layout.samples), instants, np.unwrap(np.angle(turns[known])))
    return turned_by(observation, np.exp(1j * phase))
