"""The combined response of a burst's channel and a receiver's filters, and its ISI."""

import numpy as np

from blindcomm.link.burst import Burst
from blindcomm.numerics.arrays import Array, energy
from blindcomm.numerics.convolution import block_toeplitz


def isi(response: Array) -> Array:
    """(sum |s|^2 - max |s|^2) / max |s|^2 of responses (outputs, delays, sources).

    NaN for a response that is zero or not finite.

    >>> isi(np.array([[[1.0], [0.5]]]))
    array([0.25])
    """
    with np.errstate(all="ignore"):
        power = energy(response).reshape(len(response), -1)
        rows, peaks = np.arange(len(power)), power.argmax(axis=1)
        peak = power[rows, peaks]
        power[rows, peaks] = 0
        return np.asarray(power.sum(axis=1) / peak + 0 * peak)


class Responses:
    """Combined responses on one burst."""

    def __init__(self, burst: Burst) -> None:
        self._burst = burst
        self._matrices: dict[int, Array] = {}
        self._real_sources = np.array([alphabet.real for alphabet in burst.link.alphabets])
        self._iq_gains = burst.link.spec.impairments.iq_gains()

    def of(self, filters: Array, real: Array, corrected: bool, sample: float) -> Array:
        """s (outputs, delays, sources) with the channel as it is at `sample`.

        `filters` are (outputs, taps, sensors), or widely linear with twice the sensors. `real`
        (outputs,) marks outputs of which only the real part is kept. `corrected` filters act on
        samples without carrier or IQ imbalance. Where a complex source's conjugate reaches an
        output, the conjugates follow as further sources.
        """
        burst, sources = self._burst, len(self._real_sources)
        sensors = burst.gains.shape[2]
        matrix = self._matrix(filters.shape[1], sample)
        if burst.phase is not None and not corrected:
            matrix = matrix * np.exp(1j * burst.phase[min(int(sample), len(burst.phase) - 1)])
        direct, image = (1, 0) if corrected else self._iq_gains
        shape = (len(filters), -1, sources)
        g = filters[:, :, :sensors].reshape(len(filters), -1)
        with np.errstate(all="ignore"):
            if not image and filters.shape[2] == sensors:
                s = (g @ matrix).reshape(shape)
                if not real.any():
                    return np.asarray(s)
                mirror = np.zeros_like(s)
            else:
                c = filters[:, :, sensors:].reshape(len(filters), -1)
                c = c if c.size else 0 * g
                s = ((g * direct + c * np.conj(image)) @ matrix).reshape(shape)
                mirror = ((g * image + c * np.conj(direct)) @ matrix.conj()).reshape(shape)
            s[real] = (s[real] + mirror[real].conj()) / 2
            mirror[real] = s[real].conj()
            s += mirror * self._real_sources
        return np.concatenate([s, mirror[:, :, ~self._real_sources]], axis=2)

    def _matrix(self, taps: int, sample: float) -> Array:
        if self._burst.moving or taps not in self._matrices:
            response = self._burst.response(sample)
            self._matrices[taps] = block_toeplitz(response, taps, self._burst.link.spec.sps)
        return self._matrices[taps]
