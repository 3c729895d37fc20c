"""The combined response of a burst's channel and a receiver's filters, and its ISI."""

import numpy as np

from blindcomm.link.burst import Burst
from blindcomm.numerics.arrays import Array
from blindcomm.numerics.compiled import kernel
from blindcomm.numerics.convolution import block_toeplitz
from blindcomm.numerics.slicing import squared


def isi(response: Array) -> Array:
    """(sum |s|^2 - max |s|^2) / max |s|^2 of responses (outputs, delays, sources).

    NaN for a response that is zero or not finite.

    >>> isi(np.array([[[1.0], [0.5]]]))
    array([0.25])
    """
    return _isi(np.ascontiguousarray(response.reshape(len(response), -1), complex))


@kernel
def _isi(responses: Array) -> Array:
    values = np.empty(len(responses))
    for row in range(len(responses)):
        peak = rest = 0.0
        for s in responses[row]:
            # The peak is never added in, so that a tiny ISI is not lost to rounding.
            power = squared(s)
            rest += peak if power > peak else power
            peak = power if power > peak else peak
        values[row] = rest / peak if 0 < peak < np.inf else np.nan
    return values


class Responses:
    """Combined responses on one burst."""

    def __init__(self, burst: Burst) -> None:
        self._burst = burst
        self._matrices: dict[int, Array] = {}
        self._real_sources = np.array([alphabet.real for alphabet in burst.link.alphabets])
        self._iq_gains = burst.link.spec.impairments.iq_gains()

    def of(self, filters: Array, real: list[bool], corrected: bool, sample: float) -> Array:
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
        if not image and filters.shape[2] == sensors:
            s: Array = g.dot(matrix).reshape(shape)
            if not any(real):
                return s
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
