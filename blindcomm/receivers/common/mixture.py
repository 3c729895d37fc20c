"""What samples show of their mixture: whether it has memory or repeats, and how many sources."""

from dataclasses import replace

import numpy as np

from blindcomm.dsp.estimation.order import pattern_period
from blindcomm.dsp.estimation.source_count import count_sources, sample_rank
from blindcomm.link.limits import MAX_SOURCES
from blindcomm.numerics.arrays import Array, energy, stack_parts
from blindcomm.numerics.whitening import covariance, triangular_whitening
from blindcomm.receivers.common.filter_length import choose_taps
from blindcomm.receivers.common.regressors import MOST_VALUES
from blindcomm.receivers.contract import Observation

_FALSE_ALARM = 1e-6
_MOST_LAGS = 32
_PERIOD_PER_WEIGHT = 4  # symbols of a repeating pattern
# Pieces of this many symbols are this much alike in a pattern above 3 dB, and seldom by chance.
_PIECE, _LIKE = 48, 0.6
_LONGEST_PERIOD = 750  # symbols, with a piece
_MOST_ROWS = 20_000


def significant(statistic: float, freedom: int) -> bool:
    """Whether a value is too large for a chi-squared variable with that many degrees of freedom."""
    from scipy.special import chdtri

    return bool(statistic > chdtri(freedom, _FALSE_ALARM))


def _snapshots(observation: Observation, first: int | None = None) -> Array:
    """The sensors' values once a symbol, (count, dimensions), in double precision."""
    x = observation.samples[:, :first][:, :: observation.sps]
    rows = x[:, :: -(-x.size // MOST_VALUES)].T.astype(np.result_type(x, float), copy=False)
    return stack_parts(rows, 1) if observation.layout.stacked else rows


def rank_of(observation: Observation) -> int:
    """The dimensions of the sensors' space that the samples fill."""
    rows = observation.samples.T
    return sample_rank(stack_parts(rows, 1) if observation.layout.stacked else rows)


def with_sources_counted(observation: Observation) -> Observation:
    """An instantaneous mixture's observation, with an alphabet for each source that it shows."""
    if observation.sources_known:
        return observation
    count = min(count_sources(_snapshots(observation), rank_of(observation)), MAX_SOURCES)
    return replace(observation, alphabets=observation.alphabets * count, sources_known=True)


def repetition_period(observation: Observation) -> int:
    """The symbols after which a test pattern repeats, or 0. Only so many regressors differ."""
    if not all(alphabet.discrete for alphabet in observation.alphabets):
        return 0
    x = observation.samples[:, : _MOST_ROWS * observation.sps : observation.sps]
    strongest = x[np.vecdot(x, x).real.argmax()]
    later = strongest[len(strongest) // 3 :][:_LONGEST_PERIOD].astype(complex)
    if len(later) < 2 * _PIECE:
        return 0
    # Most samples are ruled out at a tenth of the cost: no later piece is like this one.
    likeness = abs(np.correlate(later, later[:_PIECE]))
    if not likeness[_PIECE // 4 :].max() > _LIKE * likeness[0]:
        return 0
    return pattern_period(strongest[:, None] / abs(strongest).max())


def pattern_taps(taps: int | None, observation: Observation) -> int:
    """`choose_taps`, but by default fewer for a pattern, which many weights turn into any other."""
    layout, period = observation.layout, 0 if taps else repetition_period(observation)
    affordable = max(period // (_PERIOD_PER_WEIGHT * layout.sensors), layout.sps)
    return min(choose_taps(taps, layout), affordable) if period else choose_taps(taps, layout)


def has_memory(observation: Observation) -> bool:
    """Whether the samples are correlated in time, as white sources in a flat channel are not.

    This is a portmanteau test on the whitened samples, over 1, 2, 4, ... lags.
    """
    if observation.sps > 1:
        return True
    rows = _snapshots(observation, _MOST_ROWS)
    rows = rows - rows.mean(axis=0) if (rows != rows[0]).any() else rows  # an offset is no echo
    if all(alphabet.discrete for alphabet in observation.alphabets):
        # Without the whitening, the first lag's statistic can only be smaller.
        first = rows[1:].conj().T @ rows[:-1] / (np.vdot(rows, rows).real or 1)
        if significant(np.vdot(first, first).real * len(rows), first.size):
            return True
    white = rows @ triangular_whitening(covariance(rows)).matrix
    power, total = np.vecdot(white, white).real / white.shape[1], 0.0
    for lag in range(1, min(_MOST_LAGS, len(white) // 8) + 1):
        # The spread is measured, since a variance that changes widens it.
        spread = power[lag:] @ power[:-lag]
        total += energy(white[lag:].conj().T @ white[:-lag]).sum() / (spread or 1)
        if lag.bit_count() == 1 and significant(total, lag * white.shape[1] ** 2):
            return True
    return False
