"""The receiver with no options."""

import numpy as np

from blindcomm.inputs.errors import InputError
from blindcomm.numerics.arrays import Array, decibels
from blindcomm.receivers.auto.attempts import acquire
from blindcomm.receivers.auto.conditioning import Rows
from blindcomm.receivers.auto.model import Model, regress
from blindcomm.receivers.auto.quality import errors
from blindcomm.receivers.auto.refinement import best_detection
from blindcomm.receivers.auto.streaming import Piece, follow
from blindcomm.receivers.contract import Estimate, Layout, Observation, Receiver

MOST_SOURCES = 8
MOST_DIMENSIONS = 128

_WINDOW = 4096  # periods that are worked on at once; an input up to half as long again is one
_MOST_LOST = 0.1


class Auto(Receiver):
    """A blind receiver with no options, close to maximum likelihood.

    It finds each source with a linear filter, from several starts and at its best delay. From their
    soft decisions it estimates the channel, detects all sources with that estimate, and repeats the
    two until the likelihood stops rising. It chooses its own lengths, follows the carrier and a
    slowly moving channel, and streams a long input. It is no linear filter: it returns `channel`
    and `sinr_db` in place of `filters`. It needs the sources' alphabets.

    >>> import blindcomm
    >>> sent = np.random.default_rng(0).choice([-1.0, 1.0], 500)
    >>> estimate = blindcomm.equalize(np.convolve(sent, [0.4, 0.8, 0.4]), modulation="bpsk")
    >>> estimate.status, abs(estimate.channel[:, 0, 0]).round(2)
    ('converged', array([0.4, 0.8, 0.4]))
    """

    name = "auto"

    def check(self, layout: Layout) -> None:
        if not all(alphabet.discrete for alphabet in layout.alphabets):
            raise InputError(
                "auto needs each source's alphabet, such as modulation='qpsk'; for sources with "
                "none, choose another receiver, such as fastica, jade or deflation"
            )
        dimensions = layout.sensors * layout.sps
        if layout.sources > MOST_SOURCES or dimensions > MOST_DIMENSIONS:
            raise InputError(
                f"auto takes up to {MOST_SOURCES} sources and {MOST_DIMENSIONS} samples a symbol "
                f"over all sensors, got {layout.sources} and {dimensions}"
            )
        if layout.symbols < _least(layout):
            raise InputError(f"auto needs at least {_least(layout)} symbols, got {layout.symbols}")

    def receive(self, observation: Observation, rng: np.random.Generator) -> Estimate:
        layout = observation.layout
        rows = Rows(observation, _least(layout), 4 * _WINDOW)
        most = len(rows.longest) if len(rows.longest) < 1.5 * _WINDOW else _WINDOW
        acquired, attempts = acquire(rows, layout.alphabets, most, rng)
        part, solution = acquired.part, acquired.solution
        first = Piece(part, solution.model, best_detection(solution, rows[part]), True)
        output = _Output(layout, first)
        for ahead in (True, False):
            for piece in follow(rows, acquired, most, ahead):
                output.add(piece, ahead)
        counted = rows.active & output.measured
        lost = float(np.mean(~output.held[rows.active]))
        order = _order(first.model, layout)
        channel = _channel(first.model, rows.raw(part), solution.detection.means, layout)[
            ..., order
        ]
        return Estimate(
            (output.values.real if layout.real_sources else output.values).T[order],
            mixing=channel[0] if len(channel) == 1 else None,
            status="converged" if acquired.trusted and lost < _MOST_LOST else "not converged",
            diagnostics={
                "attempts": attempts,
                "gain_over_gaussian": acquired.gain,
                "channel_start": first.model.first * layout.sps,
                "share_lost": lost,
            },
            channel=channel,
            sinr_db=-decibels(output.errors[counted].mean(axis=0, dtype=float))[order],
        )


def _least(layout: Layout) -> int:
    return max(20, 3 * layout.sensors * layout.sps, 8 * layout.sources)


class _Output:
    """The pieces joined, each taking over in the middle of its overlap with the one before."""

    def __init__(self, layout: Layout, first: Piece) -> None:
        self.values = np.zeros((layout.symbols, layout.sources), complex)
        self.errors = np.zeros(self.values.shape, np.float32)
        self.held, self.measured = np.zeros((2, layout.symbols), bool)
        self._covered = first.window
        self._write(first, first.window)

    def add(self, piece: Piece, ahead: bool) -> None:
        old, new = self._covered, piece.window
        shared = (old.stop - new.start if ahead else new.stop - old.start) // 2
        shared = shared if piece.held else min(shared, 2 * len(piece.model.taps) + 24)
        periods = (
            range(old.stop - shared, new.stop) if ahead else range(new.start, old.start + shared)
        )
        self._write(piece, periods)
        self._covered = range(min(old.start, new.start), max(old.stop, new.stop))

    def _write(self, piece: Piece, periods: range) -> None:
        here = slice(periods.start, periods.stop)
        there = slice(periods.start - piece.window.start, periods.stop - piece.window.start)
        inside = np.zeros(len(piece.window), bool)
        inside[piece.model.inside] = True
        values = piece.detection.values[there]
        real = [alphabet.real for alphabet in piece.model.alphabets]
        self.values[here] = np.where(real, values.real, values)
        self.errors[here] = errors(piece.model, piece.detection)[there]
        self.held[here], self.measured[here] = piece.held, inside[there]


def _order(model: Model, layout: Layout) -> list[int]:
    """Which of the model's sources to put on each output, so that it has that one's alphabet."""
    left = list(range(layout.sources))
    return [
        left.pop([model.alphabets[source] for source in left].index(alphabet))
        for alphabet in layout.alphabets
    ]


def _channel(model: Model, raw: Array, means: Array, layout: Layout) -> Array:
    """(lags, sensors, sources) for the samples as they came, in the middle of the acquired part."""
    taps = regress(model.regressors(means, model.lags)[model.inside], raw[model.inside])
    taps = taps.reshape(*model.taps.shape[:3], layout.sps, layout.sensors)
    taps = np.einsum("lskpm,sk->lpms", taps, model.weights[len(raw) // 2])
    return np.asarray((taps.real if layout.real else taps).reshape(-1, *taps.shape[2:]))
