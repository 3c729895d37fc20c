"""A linear start for a long input, which has symbols enough for the plainest method."""

import numpy as np

from blindcomm.algorithms.sea import iterate
from blindcomm.dsp.sync.correction import correct_gain_and_phase
from blindcomm.link.alphabet import Alphabet
from blindcomm.numerics.arrays import Array
from blindcomm.numerics.regressor_matrix import RegressorMatrix
from blindcomm.numerics.whitening import principal_whitening
from blindcomm.receivers.convergence.duplicates import is_copy

_SPAN = 13  # symbols
_MOST_WEIGHTS = 128
_ITERATIONS = 25
# Of the strongest eigenvalue. Fainter directions lie outside the signal's band, where tones and the
# skirts of phase noise would draw the iteration to themselves.
_WEAKEST = 1e-3
_NEAR = 2  # delays to each side, at which a start must be unlike the sources found so far


def open_linearly(x: Array, sps: int, alphabets: tuple[Alphabet, ...]) -> Array | None:
    """Each source's values (sources, periods) in x, by super-exponential iterations from spikes.

    None where they do not find a different source for each alphabet.
    """
    span = min(_SPAN * (1 if sps * len(x) > len(alphabets) else 2), _MOST_WEIGHTS // (sps * len(x)))
    matrix = RegressorMatrix.of_samples(x, max(span, 1) * sps, sps)
    whitening = principal_whitening(matrix.covariance())
    kind = np.float32 if matrix.real else np.complex64
    rank = int(np.sum(whitening.variances > _WEAKEST * whitening.variances[0]))
    white = matrix.dense().astype(kind) @ whitening.matrix[:, :rank].astype(kind)
    spikes = whitening.inverse[:rank, span // 2 * sps * len(x) :][:, : sps * len(x)]
    outputs: list[Array] = []
    for _ in alphabets:
        starts = spikes
        if outputs:
            near = [np.roll(y, lag) for y in outputs for lag in range(-_NEAR, _NEAR + 1)]
            taken = np.linalg.qr((np.conj(near) @ white).conj().T)[0]
            starts = spikes - taken @ (taken.conj().T @ spikes)
        start = starts[:, [np.linalg.norm(starts, axis=0).argmax()]] + 1e-9
        y = white @ iterate(white, start, _ITERATIONS, 1e-5)[0][:, 0].astype(kind)
        if is_copy(y, outputs, True, 2 * span):
            return None
        outputs.append(y)
    found = [correct_gain_and_phase(y, alphabets, "track", slice(0, len(y))) for y in outputs]
    values, lead = [], x.shape[1] // sps - matrix.length
    for alphabet in alphabets:
        rows = [row for row, output in enumerate(found) if output.alphabet is alphabet]
        if not rows:
            return None
        values.append(np.pad(found.pop(rows[0]).symbols, (lead - lead // 2, lead // 2)))
    return np.array(values)
