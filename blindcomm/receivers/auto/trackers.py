"""Trackers for all sources of a long input: their start, and whether they leave much to gain."""

from dataclasses import dataclass

import numpy as np

from blindcomm.algorithms.sea import iterate
from blindcomm.dsp.detection.noise_prediction import without_predicted_noise
from blindcomm.dsp.estimation.tracker import Samples
from blindcomm.dsp.sync.correction import correct_gain_and_phase
from blindcomm.dsp.sync.gain import fit_alphabet
from blindcomm.link.alphabet import Alphabet
from blindcomm.numerics.arrays import Array, energy
from blindcomm.numerics.regressor_matrix import RegressorMatrix
from blindcomm.numerics.whitening import principal_whitening
from blindcomm.receivers.auto import thresholds as limits
from blindcomm.receivers.auto.thresholds import SECTION
from blindcomm.receivers.auto.tracked_source import TrackedSource
from blindcomm.receivers.contract import Layout
from blindcomm.receivers.convergence.duplicates import is_copy
from blindcomm.receivers.convergence.extent import Context
from blindcomm.receivers.convergence.output import judge


@dataclass(eq=False)
class Trackers:
    sources: list[TrackedSource]
    noises: Array
    """(sources,): of the finished values where they were trained, as circular noise."""
    shares: Array
    """(sources,): of the error that noise prediction left there."""

    @classmethod
    def on(
        cls, samples: Samples, stretch: range, values: Array, layout: Layout
    ) -> "Trackers | None":
        """From the sources' values on a stretch; None unless the test of convergence accepts."""
        sources: list[TrackedSource] = []
        for row, alphabet in zip(values, layout.alphabets, strict=True):
            source = TrackedSource.trained(samples, stretch, row, alphabet, layout.real)
            # Wrong decisions hold a trained filter back, and LMS is slow to make up for that.
            given = float(energy(row - alphabet.decide(row))[SECTION:-SECTION].mean())
            for _ in range(limits.RETRAININGS):
                if source.error_free or source.error > limits.MIN_RETRAINING_GAIN * given:
                    break
                better = np.pad(source.settled, (0, len(stretch) - len(source.settled)))
                again = TrackedSource.trained(samples, stretch, better, alphabet, layout.real)
                given, source = source.error, min(source, again, key=lambda f: f.error)
            # With 16 symbols or more for each weight, a fit cannot pass off noise as symbols.
            context = Context(reach=SECTION)
            earlier = [other.settled for other in sources]
            if not judge(source.settled, alphabet, context=context).converged or is_copy(
                source.settled, earlier, True, SECTION // 4
            ):
                return None
            sources.append(source)
        locked = cls(sources, *np.ones((2, len(sources))))
        settled = np.array([source.settled[SECTION:-SECTION] for source in sources])
        _, locked.noises, locked.shares = locked.finished(settled, True)
        return locked

    @property
    def alphabets(self) -> tuple[Alphabet, ...]:
        return tuple(source.tracker.alphabet for source in self.sources)

    @property
    def error_free(self) -> bool:
        return all(source.error_free for source in self.sources)

    @property
    def near_best(self) -> bool:
        """Whether no other receiver could do much better."""
        hampered = any(source.filter_too_short or source.fast_fading for source in self.sources)
        searchable = (
            sum(alphabet.bits for alphabet in self.alphabets) <= limits.MAX_BITS_FOR_TRELLIS
        )
        readable = (
            not searchable or (self.noises < limits.MAX_NOISE_TO_SEE_ECHO * self._spacings**2).all()
        )
        # Wrong decisions hide a part of the errors, and more still of their correlation.
        seen = np.minimum([f.error for f in self.sources] / self.noises, 1) ** 2
        return bool(
            readable
            and not hampered
            and ((1 - self.shares) < limits.MAX_PREDICTED_SHARE * seen).all()
        )

    @property
    def _spacings(self) -> Array:
        return np.array([alphabet.spacing for alphabet in self.alphabets])

    def finished(self, values: Array, whole: bool) -> tuple[Array, Array, Array]:
        """Values (sources, count) less their predicted noise and unbiased; `noises`; `shares`.

        Noise is predicted only in a `whole` stretch, which has no silence.
        """
        noises, shares = np.array([f.error + 1e-9 for f in self.sources]), np.ones(len(values))
        if whole and values.shape[1] > 4 * SECTION:
            predicted, shares = without_predicted_noise(values, self.alphabets, noises)
            values = np.where(shares[:, None] < limits.MIN_STEP_GAIN**2, predicted, values)
        for row, (y, alphabet) in enumerate(zip(values, self.alphabets, strict=True)):
            if alphabet.real:
                y.imag = 0
            if whole and len(y) > 4 * SECTION:
                gain, noises[row] = fitted(y[SECTION:-SECTION], alphabet, noises[row])
                y *= gain
        return values, noises, shares


def fitted(y: Array, alphabet: Alphabet, noise: float) -> tuple[float, float]:
    """The gain that unbiases y, and its noise then, doubled for a real alphabet."""
    some, parts = y[:: len(y) // limits.TRAINING + 1], 2 if alphabet.real else 1
    some = some[np.abs(some) < 3 * np.abs(alphabet.points).max()]
    if not some.any():
        return 1.0, np.inf
    fit = fit_alphabet(some.real if alphabet.real else some, alphabet, noise / parts)
    return abs(fit.gain), fit.noise * parts


def open_linearly(x: Array, sps: int, alphabets: tuple[Alphabet, ...]) -> Array | None:
    """Each source's values (sources, periods) in x, by super-exponential iterations from spikes.

    None where they do not find a different source for each alphabet.
    """
    span = min(
        limits.START_SPAN * (1 if sps * len(x) > len(alphabets) else 2),
        limits.START_WEIGHTS // (sps * len(x)),
    )
    matrix = RegressorMatrix.of_samples(x, max(span, 1) * sps, sps)
    whitening = principal_whitening(matrix.covariance())
    kind = np.float32 if matrix.real else np.complex64
    rank = int(np.sum(whitening.variances > limits.START_EIGENVALUE * whitening.variances[0]))
    white = matrix.dense().astype(kind) @ whitening.matrix[:, :rank].astype(kind)
    spikes = whitening.inverse[:rank, span // 2 * sps * len(x) :][:, : sps * len(x)]
    outputs: list[Array] = []
    for _ in alphabets:
        starts = spikes
        if outputs:  # a start must be unlike the sources found so far, also at nearby delays
            near = [np.roll(y, lag) for y in outputs for lag in range(-2, 3)]
            taken = np.linalg.qr((np.conj(near) @ white).conj().T)[0]
            starts = spikes - taken @ (taken.conj().T @ spikes)
        start = starts[:, [np.linalg.norm(starts, axis=0).argmax()]] + 1e-9
        y = white @ iterate(white, start, limits.START_ITERATIONS, 1e-5)[0][:, 0].astype(kind)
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
