"""A rising curve at each sensor, or at its I and its Q: e = g(x)."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from blindcomm.dsp.sync.real_carrier import carrier_phasors
from blindcomm.inputs.errors import InputError
from blindcomm.numerics.arrays import Array, join_parts, stack_parts
from blindcomm.receivers.contract import Observation

FLOOR = 1e-5
"""No curve is fitted more finely than to this share of a sensor's power."""
PARAMETERS = 12

_KNOTS = 64
# Where few samples lie, or none, this keeps the curve from bending without cause.
_STIFFNESS = 4e-5
# Between the clusters of a small alphabet the likelihood cannot see a curve go flat.
_GAP_STIFFNESS = 0.02
_RIDGE = 3e-3


class RisingCurve:
    """Straight between knots, with a log slope that is a sum of bumps.

    Knots and bumps are evenly spaced in the values' normal scores, which no distortion changes.
    With all parameters zero the curve is a line. A unit of any parameter bends it about as much.
    """

    def __init__(self, values: Array) -> None:
        from scipy.special import ndtr, ndtri

        edge = -ndtri(0.5 / len(values))
        quantiles = np.quantile(values, ndtr(np.linspace(-edge, edge, _KNOTS)))
        # Rounding errors must not set apart values that are equal.
        self.knots = quantiles[np.diff(quantiles, prepend=-np.inf) > 1e-13 * np.ptp(values)]
        self.pieces, self.along = self._placed(values)
        share = np.bincount(self.pieces, minlength=len(self.knots) - 1) / len(values)
        self.share = share
        scores = ndtri(
            np.clip(np.cumsum(share) - share / 2, 0.5 / len(values), 1 - 0.5 / len(values))
        )
        centres, gap = np.linspace(-edge, edge, PARAMETERS, retstep=True)
        bumps = np.exp(-0.5 * ((scores[:, None] - centres) / gap) ** 2)
        bumps /= bumps.sum(axis=1, keepdims=True)
        variances, vectors = np.linalg.eigh(bumps.T * share @ bumps + _RIDGE * np.eye(PARAMETERS))
        heights = vectors / np.sqrt(variances) @ vectors.T
        self.bumps = bumps @ heights
        bends = np.diff(heights, 2, axis=0)
        low, high = np.quantile(values, [0.05, 0.95])
        self.gaps = float(np.mean(np.histogram(values, _KNOTS // 2, (low, high))[0] == 0))
        self.stiffness = (_STIFFNESS + _GAP_STIFFNESS * self.gaps) * bends.T @ bends

    def _placed(self, values: Array) -> tuple[Array, Array]:
        """Each value's piece, and how far along it the value lies."""
        pieces = np.clip(np.searchsorted(self.knots, values) - 1, 0, len(self.knots) - 2)
        return pieces, (values - self.knots[pieces]) / np.diff(self.knots)[pieces]

    def _rises(self, parameters: Array) -> Array:
        return np.asarray(np.diff(self.knots) * np.exp(np.clip(self.bumps @ parameters, -50, 50)))

    def __call__(self, parameters: Array, values: Array | None = None) -> Array:
        """The curve at these values, or at those that it was made for."""
        pieces, along = (self.pieces, self.along) if values is None else self._placed(values)
        rises = self._rises(parameters)
        return np.asarray((np.cumsum(rises) - rises)[pieces] + along * rises[pieces])

    def pulled_back(self, parameters: Array, by_values: Array) -> Array:
        """A gradient by the curve's values, as one by its parameters."""
        whole = np.bincount(self.pieces, by_values, len(self.share))
        part = np.bincount(self.pieces, by_values * self.along, len(self.share))
        return np.asarray(
            (whole.sum() - np.cumsum(whole) + part) * self._rises(parameters) @ self.bumps
        )

    def cost(self, parameters: Array) -> tuple[float, Array]:
        """-E log g' and the price of bending, with their gradient."""
        slope, bend = self.share @ self.bumps, self.stiffness @ parameters
        return float((bend - slope) @ parameters), 2 * bend - slope


@dataclass(frozen=True, eq=False)
class SensorCurves:
    curves: list[RisingCurve]
    paired: bool
    """Whether the channels are the real, then the imaginary parts of complex signals."""
    live: Array
    """Which real channels have a curve. A dead one has none."""

    @classmethod
    def of(cls, observation: Observation, chosen: Array) -> Self:
        """Curves that are made for the samples at the indices `chosen`."""
        layout, x = observation.layout, observation.samples
        values = _channels(x[:, chosen])
        spread = values.std(axis=1)
        live = spread > 1e-9 * spread.max()
        # Real sources make I and Q a real mixture, unless the carrier turns.
        paired = bool(live[layout.sensors :].any()) and (
            not layout.real_sources or carrier_phasors(x, layout.sps) is not None
        )
        if paired:
            live = np.tile(np.logical_and(*np.split(live, 2)), 2)
        if not live.any():
            raise InputError("no sensor has samples that vary, in I and Q if they are complex")
        return cls([RisingCurve(row) for row in values[live]], paired, live)

    def signals(self, parameters: Array, x: Array | None = None) -> Array:
        """e (sensors, count) for parameters (channels, PARAMETERS).

        It is that of the chosen samples, where it has no mean, or else that of x.
        """
        channels = self._bent(parameters, x)
        return join_parts(channels, 0) if self.paired else channels

    def _bent(self, parameters: Array, x: Array | None = None) -> Array:
        made = list(zip(self.curves, parameters, strict=True))
        channels = np.array([g(own) for g, own in made])
        means = channels.mean(axis=1, keepdims=True)
        if x is not None:
            rows = _channels(x)[self.live]
            channels = np.array([g(own, row) for (g, own), row in zip(made, rows, strict=True)])
        return np.asarray(channels - means)

    def cost(self, parameters: Array, by_signals: Array) -> tuple[float, Array]:
        """-E log g' and the price of bending; and their gradient, with that by e added."""
        by_signals = by_signals - by_signals.mean(axis=1, keepdims=True)
        by_channels = stack_parts(by_signals, 0) if self.paired else by_signals
        total, gradients = 0.0, []
        for g, own, by_values in zip(self.curves, parameters, by_channels, strict=True):
            cost, slope = g.cost(own)
            total += cost
            gradients.append(slope + g.pulled_back(own, by_values))
        return total, np.concatenate(gradients)

    def straightened(self, parameters: Array, x: Array) -> Array:
        """x through the curves, in its own shape and with each sensor's power as it was."""
        parts, channels = 1 + self.paired, _channels(x)
        before, after = (
            self._bent(these).var(axis=1).reshape(parts, -1).sum(axis=0)
            for these in (0 * parameters, parameters)
        )
        scales = np.tile(np.sqrt(before / after), parts)[:, None]
        channels[self.live] = self._bent(parameters, x) * scales
        return join_parts(channels, 0) if np.iscomplexobj(x) else channels


def _channels(x: Array) -> Array:
    return (stack_parts(x, 0) if np.iscomplexobj(x) else x).astype(float)
