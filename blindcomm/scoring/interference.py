"""The combined response of a burst's channel and a receiver's filters, and its ISI."""

import numpy as np

from blindcomm.link.burst import Bursts
from blindcomm.numerics.arrays import Array, energy
from blindcomm.numerics.convolution import convolve
from blindcomm.scoring.alignment import Peaks


def isi(responses: Array) -> Array:
    """(sum |s|^2 - max |s|^2) / max |s|^2 of responses (..., delays, sources).

    NaN for a response that is zero or not finite.

    >>> isi(np.array([[[1.0], [0.5]]]))
    array([0.25])
    """
    powers = energy(responses).reshape(-1, responses.shape[-2] * responses.shape[-1])
    top = np.arange(len(powers)), powers.argmax(axis=1)
    peak = powers[top]
    powers[top] = 0  # it is never added in, so that a tiny ISI is not lost to rounding
    ratio = powers.sum(axis=1) / np.where((peak > 0) & (peak < np.inf), peak, np.nan)
    return np.asarray(ratio).reshape(responses.shape[:-2])


def peaks(responses: Array) -> Peaks:
    """Of responses (outputs, delays, sources)."""
    flat = responses.reshape(len(responses), responses.shape[1] * responses.shape[2])
    top = energy(flat).argmax(axis=1)
    delay, source = np.divmod(top, responses.shape[2])
    return Peaks(source, delay, np.angle(flat[np.arange(len(flat)), top]))


def combined_responses(
    bursts: Bursts, which: Array, samples: Array, filters: Array, real: Array, corrected: bool
) -> Array:
    """s (outputs, delays, sources), each with the channel of `which` burst at one of `samples`.

    `filters` are (outputs, taps, sensors), or widely linear with twice the sensors. `real`
    (outputs,) marks outputs of which only the real part is kept. `corrected` filters act on
    samples without carrier or IQ imbalance. Where a complex source's conjugate reaches an
    output, the conjugates follow as further sources.
    """
    link, h = bursts.link, bursts.responses(which, samples)
    sensors = h.shape[2]

    def combine(g: Array, h: Array) -> Array:
        s = convolve(h.swapaxes(2, 3), g.swapaxes(1, 2))[:, :, :: link.spec.sps]
        return s.swapaxes(1, 2).astype(complex, copy=False)

    if bursts.phase is not None and not corrected:
        phase = bursts.phase[which, np.minimum(samples, link.samples - 1)]
        h = h * np.exp(1j * phase)[:, None, None, None]
    direct, image = (1, 0) if corrected else link.iq_gains
    if image or filters.shape[2] > sensors:
        g, c = filters[:, :, :sensors], filters[:, :, sensors:]
        c = c if c.size else 0 * g
        s = combine(g * direct + c * np.conj(image), h)
        mirror = combine(g * image + c * np.conj(direct), h.conj())
    else:
        s = combine(filters, h)
        if not real.any():
            return s
        mirror = np.zeros_like(s)
    s[real] = (s[real] + mirror[real].conj()) / 2
    mirror[real] = s[real].conj()
    s += mirror * link.real_sources
    return np.concatenate([s, mirror[:, :, ~link.real_sources]], axis=2)
