"""A burst as one row for each symbol period, and the way back from weights to filters."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from blindcomm.dsp.sync.matched_filter import matched_filter
from blindcomm.numerics.arrays import Array, active_power, energy, join_parts, stack_parts
from blindcomm.numerics.convolution import apply_filters
from blindcomm.receivers.common.mixture import active_mask
from blindcomm.receivers.contract import Observation

_SAMPLED, _CHANCE = 256, 400


@dataclass(frozen=True, eq=False)
class Snapshots:
    """Above one sample a symbol, the rows are the outputs of a matched filter.

    For real sources in complex samples, real and imaginary parts are stacked into real rows.
    """

    rows: Array
    """(count, dimensions), in double precision."""
    active: Array
    """(count,): false where the burst is silent."""
    mean: Array
    """(dimensions,); zero for sources with an alphabet, whose mean is known."""
    pulse: Array
    sps: int
    stacked: bool

    @classmethod
    def of(cls, observation: Observation, prepared: bool = True) -> "Snapshots":
        layout, x, pulse = observation.layout, observation.samples, np.ones(1)
        if layout.sps > 1:
            pulse = matched_filter(x[active_power(x).argmax()], layout.sps)
            x = np.vstack([apply_filters(pulse[None, :, None], u[None], layout.sps) for u in x])
        active = np.ones(x.shape[1], bool)
        if prepared:
            active = active_mask(Observation(x, 1, layout.alphabets), 16 * layout.sensors)
        rows = x.T.astype(np.result_type(x, float), copy=False)
        stacked = layout.stacked
        rows = stack_parts(rows, 1) if stacked else rows
        mean = np.zeros(rows.shape[1])
        if not all(alphabet.discrete for alphabet in layout.alphabets):
            mean = active @ rows / active.sum()
        elif prepared:
            rows = _without_offset(rows, active)
        return cls(rows, active, mean, pulse, layout.sps, stacked)

    @cached_property
    def centred(self) -> Array:
        """The rows that statistics are taken from: no silence, and no mean."""
        return np.asarray((self.rows if self.active.all() else self.rows[self.active]) - self.mean)

    def filters(self, weights: Array) -> Array:
        """Weights (lags, dimensions, outputs) on delayed rows as (outputs, taps, sensors)."""
        taps = self.on_sensors(weights.transpose(2, 0, 1), conjugate=True)
        spread = np.zeros((len(self.pulse) + (len(weights) - 1) * self.sps, len(weights)))
        for lag in range(len(weights)):
            spread[lag * self.sps :, lag][: len(self.pulse)] = self.pulse
        return np.asarray(spread @ taps)

    def on_sensors(self, values: Array, conjugate: bool = False) -> Array:
        """Undo the stacking along the last axis. Weights need the conjugate, and signals do not."""
        if not self.stacked:
            return values
        joined = join_parts(values, -1)
        return joined.conj() if conjugate else joined


def _without_offset(rows: Array, active: Array) -> Array:
    """An alphabet has no mean, so one that chance does not explain is the sensors' offset."""
    mean, some = active @ rows / active.sum(), rows[:: len(rows) // _SAMPLED + 1]
    clear = (energy(mean) * active.sum() > _CHANCE * some.var(axis=0)).any()
    return rows - mean * active[:, None] if clear else rows
