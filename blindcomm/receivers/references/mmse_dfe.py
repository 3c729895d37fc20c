"""The known-channel decision-feedback equalizer."""

import math
from collections.abc import Iterator

import numpy as np

from blindcomm.dsp.detection.wiener import DecisionFeedback
from blindcomm.numerics.arrays import Array, stack_parts
from blindcomm.numerics.compiled import bare_kernel, squared
from blindcomm.numerics.convolution import filter_stretch, output_length, windows
from blindcomm.receivers.common.filter_length import Taps, check_taps
from blindcomm.receivers.contract import Estimate, Layout, Observation
from blindcomm.receivers.references.base import FeedbackReference, Truth, check_alphabets
from blindcomm.receivers.references.truth import PROBES, covariance, is_gaussian, is_white


class MmseDfe(FeedbackReference):
    """The MMSE decision-feedback equalizer, told the channel and the noise level.

    A forward filter is designed as if all earlier decisions were right, and their echo is taken
    from its output. The decisions are its own, so errors propagate. Several sources share the best
    delay, and are decided from the last to the first, each taken from those that follow. The
    output is the unbiased value that was decided on. Al-Dhahir and Cioffi (1995).

    It is told as much of noise, interference and distortion as `mmse` is. Its decisions use a
    shaped alphabet's probabilities. At a running edge it starts from the right symbols, as it would
    in the stream.

    Where an interferer or impulses cause errors, a design for less noise has more feedback and
    spreads them further. There it is designed for the level, at least the true one, with the fewest
    errors in a trial that does not have the samples' noise.
    """

    name = "mmse-dfe"

    taps: Taps = None
    """Forward taps at each sensor; by default as in `mmse`. The feedback spans the whole echo."""

    def check(self, layout: Layout) -> None:
        check_alphabets(self.name, layout)
        check_taps(self.taps or 1, layout)

    def receive_informed(self, observation: Observation, truth: Truth) -> Estimate:
        layout, taps = observation.layout, self.taps or truth.usual_taps()
        assumed = self.assumed(truth, layout, noisy=not is_gaussian(truth))
        y, _, delay = _equalize(*truth.isolated(observation.samples, taps), layout, taps, assumed)
        real = [alphabet.real for alphabet in layout.alphabets]
        y[real] = y[real].real
        return Estimate(y.real if all(real) else y, delays=np.full(layout.sources, delay))

    def decide(self, samples: Array, layout: Layout, truth: Truth) -> Array:
        taps = self.taps or truth.usual_taps()
        _, decided, delay = _equalize(*truth.isolated(samples, taps), layout, taps, truth)
        return decided[:, delay : delay + truth.burst.symbols.shape[1]]


def _equalize(
    x: Array, lead: int, layout: Layout, taps: int, truth: Truth
) -> tuple[Array, Array, int]:
    """The outputs for isolated samples, the decisions on them, and their delay."""
    view = windows(stack_parts(x, 0) if layout.stacked else x, taps, layout.sps)
    view = view[lead : lead + output_length(layout.samples, taps, layout.sps)]
    noise, count = _noise(truth, taps, layout), truth.burst.symbols.shape[1]

    def designs(most: int | None) -> Iterator[tuple[slice, DecisionFeedback]]:
        for stretch, matrix in truth.matrices(taps, len(view), most):
            if layout.stacked:
                parts = stack_parts(matrix.reshape(taps, layout.sensors, -1), 1)
                matrix = parts.reshape(-1, matrix.shape[1])
            yield stretch, DecisionFeedback(matrix, layout.sources, noise)

    still = None if truth.burst.link.moving else list(designs(None))
    errors = np.sum([design.errors() for _, design in still or designs(PROBES)], axis=0)
    delay = int(np.argmax(errors <= errors.min() * (1 + 1e-6)))
    priors = [np.maximum(alphabet.probabilities, 1e-300) for alphabet in layout.alphabets]
    points = np.concatenate([alphabet.points for alphabet in layout.alphabets])
    borders = np.cumsum([0] + [len(alphabet.points) for alphabet in layout.alphabets])
    y, decided = np.zeros((2, layout.sources, len(view)), complex)
    for stretch, design in still or designs(None):
        (forward, response), level = design.filters(delay), design.noise
        cursor = response[0].diagonal().real
        gains = cursor / np.maximum(cursor**2 - level, 1e-9 * level)
        y[:, stretch] = gains[:, None] * filter_stretch(forward, view[stretch])
        echo = np.ascontiguousarray(response * gains[:, None], complex)
        spreads = gains / cursor.clip(1e-30) * level * (2 if layout.real_sources else 1)
        costs = np.concatenate(
            [-v * np.log(p / p.max()) for v, p in zip(spreads, priors, strict=True)]
        )
        first, stop = max(stretch.start, delay), min(stretch.stop, delay + count)
        _feed_back(y, decided, first, stop, echo, points, costs, borders)
    return y, decided, delay


def _noise(truth: Truth, taps: int, layout: Layout) -> float | Array:
    """The variance of white noise, or else the covariance in a regressor."""
    if is_white(truth):
        return (truth.noise_density + truth.drift) / (2 if layout.real_sources else 1)
    matrix = covariance(truth, taps, layout.stacked)
    # Stacked samples have their real and imaginary parts within each tap.
    order = np.arange(len(matrix)).reshape(-1, taps, layout.sensors).swapaxes(0, 1).ravel()
    return np.asarray(matrix[np.ix_(order, order)])


@bare_kernel
def _feed_back(
    y: Array,
    decided: Array,
    first: int,
    stop: int,
    echo: Array,
    points: Array,
    costs: Array,
    borders: Array,
) -> None:
    """Take the decisions' echo from y, in place. `decided` is 0 where nothing is decided yet."""
    lags, sources, _ = echo.shape
    for n in range(first, stop):
        for source in range(sources - 1, -1, -1):
            value = y[source, n]
            for lag in range(min(lags, n + 1)):
                for other in range(sources):
                    value -= echo[lag, source, other] * decided[other, n - lag]
            y[source, n], least = value, math.inf
            for k in range(borders[source], borders[source + 1]):
                cost = squared(value - points[k]) + costs[k]
                if cost < least:
                    decided[source, n], least = points[k], cost
