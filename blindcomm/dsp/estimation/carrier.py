"""Each source's carrier, as part of the channel model."""

import numpy as np

from blindcomm.dsp.estimation.model import ChannelModel
from blindcomm.dsp.sync.motion import shows_motion
from blindcomm.dsp.sync.phase_noise import find_carrier
from blindcomm.dsp.sync.real_carrier import carrier_phasors
from blindcomm.dsp.sync.smoothing import smooth_phase, through_blocks
from blindcomm.numerics.arrays import Array, energy

_BLOCK = 8  # periods that share one measurement of the phase


def carriers_afresh(model: ChannelModel, values: Array, noise: Array) -> Array:
    """By what each source's phasors should turn, judged by its values alone: (periods, sources)."""
    columns = zip(values.T, model.alphabets, noise, strict=True)
    return np.array([find_carrier(y, alphabet, level) for y, alphabet, level in columns]).T


def real_carrier(x: Array) -> Array | None:
    """The carrier (periods, 1) of real symbols in rows x, if it moves. It needs no filter."""
    undoing = None if np.isrealobj(x) else carrier_phasors(np.ascontiguousarray(x.T), 1)
    return None if undoing is None else undoing.conj()[:, None]


def smooth_carriers(model: ChannelModel, residual: Array, means: Array, spread: Array) -> Array:
    """The phasors after a Newton step on the likelihood, under the prior that suits them best.

    `spread` (periods, sources) is the variance of each symbol's value about its mean. The phasors
    also take over a steady turning of the taps, so these must be fitted again.
    """
    (periods, sources), inside = means.shape, model.inside
    if model.parts == 1 or periods < 8 * _BLOCK or (model.tracked and not model.carrier_moves):
        return model.phasors
    slopes, whole = np.zeros((periods, sources)), periods - periods % _BLOCK
    matched = model.normal_equations(residual, with_gram=False)[1][model.own]
    slopes[inside] = 2 * (means.conj() * matched).imag[inside]
    turns = _turning(model)
    if not (turns.any() or model.carrier_moves or shows_motion(slopes[inside])):
        return model.phasors
    # Each of two estimates of the curvature is too low at times, and a step must not overshoot.
    curvatures = np.maximum((slopes[inside] ** 2).mean(axis=0), (2 / spread[inside]).mean(axis=0))
    angles = np.unwrap(np.angle(model.phasors), axis=0)
    angles += np.outer(np.arange(periods) - periods / 2, turns)
    seen = (angles + slopes / curvatures)[:whole].reshape(-1, _BLOCK, sources).mean(axis=1)
    for s, curvature in enumerate(curvatures):
        smooth = smooth_phase(seen[:, s], 1 / (curvature * _BLOCK))
        angles[:, s] = (
            through_blocks(smooth, _BLOCK, periods) if np.ptp(smooth) > 1e-9 else smooth[0]
        )
    return np.asarray(np.exp(1j * angles))


def _turning(model: ChannelModel) -> Array:
    """(sources,): the radians a period by which the taps turn, if that is their main movement."""
    early, late = model.taps[:-1], model.taps[1:]
    angles = np.angle((late * early.conj()).sum(axis=(0, 1, 3)))
    left = energy(late - early * np.exp(1j * angles)[:, None]).sum(axis=(0, 1, 3))
    turns = 2 * left < energy(late - early).sum(axis=(0, 1, 3))
    return np.where(turns, angles / (model.spacing or 1), 0)
