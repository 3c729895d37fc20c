"""One stream of symbols from blocks that were each received on their own."""

import numpy as np
from scipy import fft
from scipy.optimize import linear_sum_assignment

from blindcomm.link.alphabet import Alphabet
from blindcomm.numerics.arrays import Array, energy
from blindcomm.recordings.frontend.acquire import OVERLAP

_LARGEST_LAG = OVERLAP // 6
_ALIKE = 0.5  # the correlation of two outputs that carry the same source


def join(old: Array, new: Array, alphabet: Alphabet) -> tuple[Array, int, bool]:
    """Give `new` the order, delays and rotations of `old`; both start at about the same symbol.

    Returns the symbols that follow `old[:, :OVERLAP // 2]`, the index in `new` at which they
    start, and whether every output was recognised.
    """
    middle = OVERLAP // 2
    lags = np.arange(-_LARGEST_LAG, _LARGEST_LAG + 1)
    inner = np.zeros((len(old), OVERLAP), complex)
    inner[:, _LARGEST_LAG:-_LARGEST_LAG] = old[:, _LARGEST_LAG : OVERLAP - _LARGEST_LAG]
    # A widely linear receiver may put out the mirror image of a source.
    candidates = np.concatenate([new[:, :OVERLAP], new[:, :OVERLAP].conj()])
    spectra = fft.fft(candidates, 2 * OVERLAP)[None] * fft.fft(inner, 2 * OVERLAP).conj()[:, None]
    scale = np.outer(energy(inner).sum(axis=1), energy(candidates).mean(axis=1))
    scale = np.sqrt(scale * (OVERLAP - 2 * _LARGEST_LAG))[:, :, None] + 1e-300
    matches = (fft.ifft(spectra)[:, :, lags] / scale).reshape(len(old), 2, len(new), -1)
    matches = matches.transpose(0, 2, 1, 3).reshape(len(old), len(new), -1)
    # Where data repeats, the nearest of equal matches is the right one.
    scores = np.abs(matches) - 0.1 * np.tile(np.abs(lags), 2) / _LARGEST_LAG
    rows, starts, recognised = [], [], True
    for output, source in zip(*linear_sum_assignment(-scores.max(axis=2)), strict=True):
        best = int(scores[output, source].argmax())
        match, (mirrored, lag) = matches[output, source, best], divmod(best, len(lags))
        if abs(match) < _ALIKE:
            match, mirrored, lag, recognised = 1, 0, _LARGEST_LAG, False
        angle = np.angle(match)
        if alphabet.discrete:
            sector = 2 * np.pi / alphabet.symmetry
            angle = np.round(angle / sector) * sector
        turn = np.exp(-1j * angle)
        row = new[source].conj() if mirrored else new[source]
        rows.append(row * (np.sign(turn.real) if np.isrealobj(new) else turn))
        starts.append(middle + lags[lag])
    joined = np.zeros((len(rows), new.shape[1] - min(starts)), new.dtype)
    for target, row, start in zip(joined, rows, starts, strict=True):
        target[: len(row) - start] = row[start:]
    return joined, min(starts), recognised
