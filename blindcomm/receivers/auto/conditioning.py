"""The samples as `auto` works on them, and what can be undone before any symbol is known."""

import numpy as np

from blindcomm.numerics.arrays import Array, energy
from blindcomm.numerics.whitening import whiten
from blindcomm.receivers.activity import active_mask
from blindcomm.receivers.auto.model import lagged
from blindcomm.receivers.carrier.moments import BLOCK
from blindcomm.receivers.carrier.tracking import track
from blindcomm.receivers.contract import Observation

_IMPROPER = 25.0  # how many times chance's level the square of a sensor's mean x^2 must be


class Rows:
    """A row for each symbol period: of unit power, full rank, and without gross IQ imbalance."""

    def __init__(self, observation: Observation, least: int, most: int) -> None:
        self._samples, self._sps = observation.samples, observation.sps
        self.periods = observation.layout.symbols
        self.active = active_mask(observation, least)[:: self._sps]
        """(periods,): where there is signal."""
        edges = np.flatnonzero(np.diff(self.active, prepend=False, append=False)).reshape(-1, 2)
        self.longest = range(*edges[np.diff(edges).argmax()])
        """The longest run of signal."""
        if len(self.longest) < least:
            self.longest = range(self.periods)
        part = self.raw(self.longest[:most]).reshape(-1, len(self._samples))
        self._images = np.zeros(len(self._samples))
        if all(alphabet.symmetry > 2 for alphabet in observation.alphabets):
            ratio = (part**2).mean(axis=0) / (energy(part).mean(axis=0) + 1e-300)
            ratio *= energy(ratio) * len(part) / self._sps > _IMPROPER
            self._images = ratio / (1 + np.sqrt(np.maximum(1 - energy(ratio), 1e-3)))
        self._basis = np.eye(self._sps * len(self._samples))
        whitening = whiten(self[self.longest[:most]])
        kept = whitening.variances[: whitening.rank]
        self._basis = whitening.matrix * np.sqrt(kept / kept.mean())

    def raw(self, periods: range) -> Array:
        """(periods, sps * sensors) of the samples as they came."""
        part = self._samples[:, periods.start * self._sps : periods.stop * self._sps].T
        rows = np.zeros((len(periods) * self._sps, part.shape[1]), np.result_type(part, float))
        rows[: len(part)] = part
        return rows.reshape(len(periods), -1)

    def __getitem__(self, periods: range) -> Array:
        rows = self.raw(periods)
        if self._images.any():
            rows -= rows.conj() * np.tile(self._images, self._sps)
        return np.asarray(rows @ self._basis)


def squared_carrier(x: Array) -> Array:
    """The carrier (periods,) of real symbols in complex rows, up to a constant.

    Products of two samples, with no conjugate, turn twice as fast as it does.
    """
    blocks = len(x) // BLOCK
    if np.isrealobj(x) or blocks < 4:
        return np.ones(len(x))
    strong = x[:, :4]
    products = (strong[:, :, None] * lagged(strong, range(4))[:, None, :]).reshape(len(x), -1)
    products = products[:, np.argsort(-_peaks(products, len(x)).max(axis=0))[:6]]
    spectrum = _peaks(products, 8 * len(x)).sum(axis=1)
    rate = np.fft.fftfreq(len(spectrum))[spectrum.argmax()]
    stands_out = spectrum.max() > 8 * spectrum.mean() and abs(rate) * len(x) > 0.25
    ramp = np.exp(1j * np.pi * rate * stands_out * np.arange(len(x)))
    sums = (products * ramp.conj()[:, None] ** 2)[: blocks * BLOCK].reshape(blocks, BLOCK, -1).sum(1)
    phasors = track(np.linalg.svd(sums, full_matrices=False)[0][:, 0].copy(), 2, True).phasors
    centres = (np.arange(len(phasors)) + 0.5) * BLOCK
    angles = np.interp(np.arange(len(x)), centres, np.unwrap(np.angle(phasors / phasors[0])))
    return np.asarray(ramp * np.exp(-1j * angles))


def _peaks(columns: Array, size: int) -> Array:
    return energy(np.fft.fft(columns, 1 << (size - 1).bit_length(), axis=0))
