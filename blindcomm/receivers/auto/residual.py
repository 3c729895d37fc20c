"""What the model leaves unexplained: an image from IQ imbalance, and colour in the noise."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from blindcomm.dsp.detection.joint_fit import better, detect, solve
from blindcomm.dsp.detection.posteriors import Budget, Solution, section_means
from blindcomm.dsp.estimation.channel import LEAST_NOISE, fit_channel
from blindcomm.dsp.estimation.correlation import correlate, filtered, least_squares
from blindcomm.dsp.estimation.order import most_lags, repeated_share
from blindcomm.dsp.estimation.prediction import LONGEST_PREDICTOR, Predictor, best_predictor
from blindcomm.dsp.sync.phase_averaging import shows_motion
from blindcomm.numerics.arrays import Array, column_dots, energy
from blindcomm.numerics.regressor_matrix import RegressorMatrix
from blindcomm.receivers.auto import thresholds as limits


class Residual:
    """The samples x less what a solution explains, away from their ends."""

    def __init__(self, solution: Solution, x: Array) -> None:
        self.solution, self.x, self._model = solution, x, solution.model
        self._left = self._model.residual(x, solution.detection.means)[self._model.inside]
        self._power = np.vdot(self._left, self._left).real / self._left.size

    @cached_property
    def colour(self) -> Predictor | None:
        """The predictor that whitens it, unless it is white already."""
        found = best_predictor(
            self._left, LONGEST_PREDICTOR // 4, 0, limits.NOISE_FLOOR * self._power
        )
        return found if found.gain > limits.MIN_COLOUR_GAIN else None

    @cached_property
    def white(self) -> bool:
        """Whether it is about as strong in each direction and at each frequency.

        A missed source leaves colour, and so does interference.
        """
        levels = np.linalg.eigvalsh(self._model.noise)
        return (
            bool(levels[-1] < limits.MAX_SPREAD * levels[0])
            and self.colour is None
            and not self.repeats
        )

    @cached_property
    def repeats(self) -> bool:
        """Whether it repeats with a test pattern, as what wrong symbols leave does."""
        above_rounding = bool(self._power > 10 * LEAST_NOISE)
        return (
            above_rounding
            and repeated_share(self._left, self._model.pattern) > limits.MAX_REPEATED_SHARE
        )

    @cached_property
    def uneven(self) -> Array:
        """(sections,): where it is far stronger than in most, as it is after a loss of lock."""
        powers = section_means(energy(self._left @ self._model.whitener)).sum(axis=1)
        return np.asarray(powers > limits.MAX_SPREAD * np.sort(powers)[(len(powers) - 1) // 2])

    @cached_property
    def moving_echo(self) -> bool:
        """Whether it holds the symbols through a tap that turns or fades, which looks white."""
        model, inside = self._model, self._model.inside
        sent, left = self.solution.detection.means * model.phasors, self._left[:, :2]
        lags = range(model.first - limits.ECHO_NEAR, model.lags.stop + limits.ECHO_NEAR)
        products = (
            RegressorMatrix.of_rows(sent.conj(), lags).dense()[inside, :, None] * left[:, None]
        )
        return shows_motion(
            np.ascontiguousarray(products).reshape(len(left), -1).view(float),
            limits.ECHO_DEVIATIONS,
        )

    def coloured_baseline(self) -> float:
        """The likelihood of x as a Gaussian signal, less what it owes to colour in the noise."""
        floor, pattern = limits.NOISE_FLOOR * self._power, self._model.pattern
        colour = best_predictor(self._left, LONGEST_PREDICTOR, pattern, floor).likelihood
        samples = best_predictor(self.x[self._model.inside], LONGEST_PREDICTOR, pattern, floor)
        return samples.likelihood - colour + best_predictor(self._left, 0).likelihood

    def without_image(self) -> Array | None:
        """x less the conjugates of the symbols, or None where they do not show.

        A receiver's imbalance conjugates the carrier too, and a transmitter's does not.
        """
        model, means, moves = self._model, self.solution.detection.means, self._model.carrier_moves
        if model.parts == 1 or (model.real and not moves):
            return None
        left, sent, cleaned = np.zeros(self.x.shape, complex), means * model.phasors, None
        left[model.inside] = self._left
        for images in (sent.conj(), means.conj() * model.phasors)[: 1 + moves]:
            # A real source's image is the source itself, unless its carrier tells them apart.
            distinct = np.abs(column_dots(images, sent)) < 0.5 * column_dots(sent, sent).real
            sums = correlate(left @ model.whitener, images[:, distinct], model.lags)
            chance = 2 * sums.size / (model.pattern or model.count)
            if np.vdot(sums, sums).real / model.count**2 - chance > limits.MIN_IMAGE_GAIN:
                taps = least_squares(left, images[:, distinct], model.lags, model.inside)
                image = filtered(images[:, distinct], taps, model.first)
                left[model.inside] -= image[model.inside]
                cleaned = (self.x if cleaned is None else cleaned) - image
        return cleaned


def cleaned_up(residual: Residual, budget: Budget) -> Solution:
    """Detect again without the IQ image and the noise's colour, where that gives clearer values."""
    for _ in range(2):
        if budget.exhausted or (x := residual.without_image()) is None:
            break
        model, detection, _ = old = residual.solution
        model = fit_channel(model, x, detection.means, detection.covariance)
        if better(old, new := solve(model, x, budget)) is old:
            break
        residual = Residual(new, x)
    (model, detection, _), x = residual.solution, residual.x
    if budget.exhausted or residual.colour is None:
        return residual.solution
    # Noise that a filter has merely cut off outside the signal's band is best taken for white.
    plain = replace(model, noise=np.eye(x.shape[1]) * model.noise.diagonal().mean())
    tried = [residual.solution, detect(plain, x, budget)]
    lags = range(model.first, model.lags.stop + len(residual.colour.taps))
    if len(lags) <= most_lags(len(x), len(model.alphabets), model.pattern):
        predicted = filtered(x, residual.colour.taps, 1)
        x = x - (predicted if model.parts == 2 else predicted.real)
        model = model.resized(lags, model.spacing)
        tried.append(solve(fit_channel(model, x, detection.means, detection.covariance), x, budget))
    return max(tried, key=lambda solution: solution.margin)
