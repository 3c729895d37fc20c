"""Blind channel identification from second-order statistics, and its MMSE equalizer."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from pydantic import Field

from blindcomm.algorithms.jade import jade
from blindcomm.algorithms.sea import iterate
from blindcomm.algorithms.subspace import Model, best_model, longest_order, orthogonal_channels
from blindcomm.dsp.sync.correction import Carrier
from blindcomm.dsp.sync.matched_filter import timed_pulse
from blindcomm.inputs.errors import InputError
from blindcomm.numerics.arrays import Array, column_dots, decibels, join_parts, stack_parts
from blindcomm.numerics.convolution import apply_filters, block_toeplitz, convolve, regressors
from blindcomm.numerics.cumulants import cumulant_tensor, kurtoses
from blindcomm.numerics.whitening import whiten
from blindcomm.receivers.common.correction import corrected, derotate
from blindcomm.receivers.common.extraction import check_textbook, reported, width
from blindcomm.receivers.common.filter_length import Taps, check_rows, check_taps
from blindcomm.receivers.common.published import Published
from blindcomm.receivers.contract import Estimate, Layout, Observation
from blindcomm.receivers.convergence.model import open_eye_db
from blindcomm.receivers.equalizers.block.frame import WhiteFrame

_USUAL_WINDOW = 14  # symbols
_USUAL_WEIGHTS = 128
_MOST_WEIGHTS = 1024
_MOST_SOURCES = 16
_MOST_VALUES = 1 << 22
# An output that falls this far short of the SINR that the channel predicts shows the channel to be
# wrong, unless the eye is open anyway.
_SHORTFALL_DB, _OPEN_EYE_DB = 6.0, 14.0
_PULSE_SYMBOLS = 19  # that a matched filter adds to the length
_ITERATIONS = 50
_TOLERANCE = 1e-6


class Solution(NamedTuple):
    filters: Array
    channel: Array
    model: Model
    predicted_db: float
    """The SINR that the filters have if the model is right."""


class Subspace(Published):
    """The subspace method of Moulines, Duhamel, Cardoso and Mayrargue (1995), then MMSE.

    The channel's block-Toeplitz matrix is orthogonal to the noise subspace of the samples'
    covariance, and that fixes the channel up to a gain. It needs more samples in a symbol period
    than sources, from sensors or from `sps`, and sub-channels that share no zero. Several sources
    come out as a unitary mixture, which JADE undoes. The estimate holds the `channel`. Where that
    does not explain the covariance, as when its end taps are weak, it is fitted to it from there.

    A band-limited pulse is nearly a shared zero. So above one sample a symbol the method also runs
    behind a matched filter, at the symbol rate, and keeps the clearer result. With no sensor
    to spare there, it takes the channel to be of minimum phase. Echoes between the samples defeat
    both ways: second-order statistics do not hold their phase. The noise must be white.

    >>> import blindcomm
    >>> sent = np.random.default_rng(0).choice([1, 1j, -1, -1j], 200)
    >>> x = [np.convolve(sent, [1, 0.9j, 0.3]), np.convolve(sent, [0.2, 1, -0.7])]
    >>> channel = blindcomm.equalize(x, "subspace", modulation="qpsk").channel
    >>> abs(channel[:, :, 0] / channel[0, 0, 0]).round(3).T
    array([[1. , 0.9, 0.3],
           [0.2, 1. , 0.7]])
    """

    name = "subspace"
    algorithm = (orthogonal_channels,)
    default_adds = (
        "a fit of the channel to the covariance where it does not explain that, and a second "
        "solution behind a matched filter"
    )

    taps: Taps = None
    """Samples at each sensor, not counting a matched filter. By default up to 14 symbols' worth."""
    length: int | None = Field(None, ge=1, le=_MOST_WEIGHTS)
    """Of the channel, in symbols. By default the one that explains the samples best."""
    refine: bool = False
    """Finish each filter with `sea` iterations, which remove what shared zeros leave."""
    carrier: Carrier = "track"
    """Phase recovery: `track`, decision-directed `loop`, blind phase `search`, `fixed`, `none`."""

    def _taps(self, layout: Layout) -> int:
        block = width(layout) * layout.sps
        window = min(_USUAL_WINDOW, _USUAL_WEIGHTS // block, layout.symbols // (6 * block))
        return self.taps or max(window, 2, layout.sources * (self.length or 1)) * layout.sps

    def check(self, layout: Layout) -> None:
        check_textbook(self.textbook, self.refine)
        taps, block = self._taps(layout), width(layout) * layout.sps
        window = taps // layout.sps
        if block <= layout.sources:
            raise InputError(
                f"'subspace' needs more samples in a symbol period than the {layout.sources} "
                f"source(s), got {block}; add a sensor or raise sps"
            )
        check_taps(taps, layout)
        if window * block > _MOST_WEIGHTS or layout.sources > _MOST_SOURCES:
            raise InputError(
                f"'subspace' takes at most {_MOST_WEIGHTS} weights and {_MOST_SOURCES} sources, "
                f"got {window * block} and {layout.sources}"
            )
        if longest_order(window, block, layout.sources) + 1 < (self.length or 1):
            raise InputError(
                f"{taps} tap(s) are too few to identify a channel of {self.length or 1} symbol(s)"
            )
        check_rows(layout, taps, window * block)
        if self.refine and layout.sps > 1:
            check_rows(
                layout, taps + _PULSE_SYMBOLS * layout.sps, (window + _PULSE_SYMBOLS) * block
            )

    def receive(self, observation: Observation, rng: np.random.Generator) -> Estimate:
        observation = derotate(observation, self.carrier)[0]
        layout, taps = observation.layout, self._taps(observation.layout)
        window, sps = taps // layout.sps, layout.sps
        x = observation.samples.astype(float if layout.real else complex)
        found = self._solve(x, layout, window, sps)
        found = found._replace(filters=np.pad(found.filters, ((0, 0), (0, taps % sps), (0, 0))))
        estimate = self._estimate(found, observation)
        if sps > 1 and width(layout) >= layout.sources and not self.textbook:
            found = self._solve_matched(x, layout, window)
            estimate = max(estimate, self._estimate(found, observation), key=_distinctness)
        return estimate

    def _solve_matched(self, x: Array, layout: Layout, window: int) -> Solution:
        """Solve at the symbol rate behind the matched filter, and fold that into the result."""
        pulse = timed_pulse(x, layout.sps)
        each = np.multiply.outer(pulse, np.eye(len(x)))
        found = self._solve(
            apply_filters(each.transpose(1, 0, 2), x, layout.sps), layout, window, 1
        )
        filters = np.array([convolve(each, g.T, layout.sps).T for g in found.filters])
        channel = np.array([convolve(each[::-1], h, layout.sps) for h in found.channel.T])
        return found._replace(
            filters=filters, channel=_delayed(channel.T, 1 - len(pulse), layout.sps)
        )

    def _solve(self, x: Array, layout: Layout, window: int, sps: int) -> Solution:
        stacked, sources = layout.stacked, layout.sources
        x = stack_parts(x, 0) if stacked else x
        # Dead and copied sensors would pass for a noise subspace, so they are removed first.
        spatial = whiten(x.T)
        axes = spatial.matrix * np.sqrt(spatial.variances[: spatial.rank])
        axes = axes if spatial.rank * sps >= sources else np.eye(len(x))
        rows = regressors(axes.T @ x, window * sps, sps, _MOST_VALUES // (window * sps * len(x)))
        model = best_model(rows, window, sources, self.length, self.textbook)
        weights, predicted = _equalizer(model, window, self.refine)
        turn = _unmixing(rows @ weights)
        filters = (weights @ turn).T.reshape(sources, window * sps, -1) @ axes.T
        blocks = (model.channel @ turn.conj()).reshape(len(model.channel), sps, -1, sources)
        channel = axes.conj() @ blocks[:, ::-1].reshape(-1, *blocks.shape[2:])
        if stacked:
            filters, channel = join_parts(filters, -1).conj(), join_parts(channel, 1)
        return Solution(filters, _delayed(channel, 1, sps), model, predicted)

    def _estimate(self, found: Solution, observation: Observation) -> Estimate:
        filters = _refined(found.filters, observation) if self.refine else found.filters
        figures = {"length": len(found.model.channel), "misfit": found.model.misfit}
        y = apply_filters(filters, observation.samples, observation.sps)
        y = y.real.copy() if observation.layout.real_sources else y
        estimate = corrected(Estimate(y, filters), observation, self.carrier)
        assert estimate.filters is not None and estimate.sinr_db is not None
        rotations = np.sign(np.sum(estimate.filters * filters.conj(), axis=(1, 2)))
        # A channel can explain the covariance and still be wrong, by an all-pass filter.
        unique = self.refine or (found.model.fits and len(found.model.channel) == 1)
        eyes = [open_eye_db(alphabet) for alphabet in observation.alphabets if alphabet.discrete]
        least, reason = min([found.predicted_db - _SHORTFALL_DB, _OPEN_EYE_DB, *eyes]), None
        if not unique and (estimate.sinr_db < least).any():
            reason = (
                "the outputs are far worse than the estimated channel predicts, as they are where "
                "sub-channels share a zero or the noise is coloured; try `refine: true`"
            )
        channel, middle = found.channel * rotations.conj(), observation.layout.samples / 2
        return replace(
            estimate, channel=channel, channel_instant=middle, **reported(reason, **figures)
        )


def _distinctness(estimate: Estimate) -> float:
    """The worst output's SINR; with no alphabet, how far it is from Gaussian."""
    if estimate.sinr_db is not None and not np.isnan(estimate.sinr_db).any():
        return float(estimate.sinr_db.min())
    y = estimate.symbols[:, np.abs(estimate.symbols).max(axis=0) > 0]
    return float(np.abs(kurtoses(y.T + 1e-30)).min())


def _refined(filters: Array, observation: Observation) -> Array:
    frame = WhiteFrame.of(observation, filters.shape[1])
    return frame.filters(
        iterate(frame.white.array, frame.weights(filters), _ITERATIONS, _TOLERANCE)[0]
    )


def _equalizer(model: Model, window: int, centred: bool) -> tuple[Array, float]:
    """The MMSE weights (dimensions, sources) at the best delay for all sources, and their SINR.

    `centred` takes the middle delay instead, which leaves a refinement room to both sides.
    """
    matrix, sources = block_toeplitz(model.channel, window), model.channel.shape[2]
    solved = np.linalg.solve(matrix @ matrix.conj().T + model.noise * np.eye(len(matrix)), matrix)
    gains = column_dots(solved, matrix).real.reshape(-1, sources).mean(axis=1)
    delay = len(gains) // 2 if centred else gains.argmax()
    weights = solved[:, delay * sources : (delay + 1) * sources].conj()
    return weights, float(decibels(gains[delay] / max(1 - gains[delay], 1e-12)))


def _delayed(channel: Array, samples: int, sps: int) -> Array:
    """The channel later by this much, less whole symbols: in step with the filters."""
    return np.pad(channel, ((samples % sps, 0), (0, 0), (0, 0)))


def _unmixing(y: Array) -> Array:
    """The unitary matrix that makes the columns of y independent."""
    if y.shape[1] == 1:
        return np.eye(1)
    return jade(cumulant_tensor(y)).basis
