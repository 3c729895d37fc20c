"""A decision-directed equalizer with the carrier inside its loop, for one source of a long input.

With x the samples under the filter and q the conjugate of the carrier, its output is

    y = q (w x + u conj(x) + b) + conj(q) v conj(x) + c.

u undoes the receiver's IQ imbalance and skew, and v the transmitter's. b and c undo their DC.
All follow the normalized LMS rule, and q follows a second-order phase-locked loop.
"""

import cmath
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from blindcomm.dsp.sync.phase_loop import advance
from blindcomm.link.alphabet import Alphabet
from blindcomm.numerics.arrays import Array
from blindcomm.numerics.compiled import bare_kernel, squared
from blindcomm.numerics.slicing import Grid, nearest

_OFFSET_STEP = 0.25  # of the filter's: a DC offset is one weight, and moves faster than the taps


class Samples(NamedTuple):
    """An input as the tracker reads it."""

    parts: Array
    """float32 (2, samples * sensors): real and imaginary parts, in the order of time."""
    sensors: int
    sps: int
    active: Array
    """(symbols,): where there is signal to learn from."""

    @classmethod
    def of(cls, x: Array, sps: int, scale: float, active: Array) -> "Samples":
        parts = np.empty((2, x.shape[1], len(x)), np.float32)
        for part, values in zip(parts, (x.real, x.imag), strict=True):
            np.multiply(values.T, scale, out=part, casting="unsafe")
        return cls(parts.reshape(2, -1), len(x), sps, active)

    def cut(self, start: int, stop: int) -> Array:
        """The complex samples (sensors, samples) of these symbol periods."""
        size = self.sps * self.sensors
        real, imaginary = self.parts[:, start * size : stop * size]
        return np.asarray((real + 1j * imaginary).reshape(-1, self.sensors).T)


class TrackerOutput(NamedTuple):
    """What a tracker made of some symbols, in the order of time."""

    values: Array
    carrier: Array
    """The phasors that were taken off."""
    errors: Array
    """Squared distances to the nearest points; for a real alphabet, twice that of the real part."""
    tracker: "Tracker"
    """Its state afterwards."""


@dataclass(frozen=True, eq=False)
class Tracker:
    alphabet: Alphabet
    taps: Array
    """float32 (1 or 3, 2, weights): the parts of w, or of w, u and v, the oldest sample first."""
    first: int
    """The filter of symbol n starts at sample n * sps + first."""
    at: int
    """The next symbol."""
    phasor: complex
    """The carrier there."""
    rate: float
    """Of the carrier, in radians a symbol."""
    noise: float
    """Of the output, by which the bias of a least-squares filter is undone."""
    step: float
    bandwidth: float
    """The share of each phase error that is corrected at once."""
    offsets: tuple[complex, complex] = (0j, 0j)

    def run(self, samples: Samples, stop: int, carrier: Array | None = None) -> TrackerOutput:
        """From `at` up or down to `stop`, which is left out. A given carrier replaces the loop."""
        count, way = abs(stop - self.at), 1 if stop > self.at else -1
        taps, size = self.taps.copy(), samples.sps * samples.sensors
        low = (self.at if way > 0 else stop + 1) * size
        seen = samples.parts[:, low : low + count * size]
        power = float(np.vecdot(seen, seen).sum()) / (seen.shape[1] or 1) + 1e-20
        state = np.array([self.phasor, 0, cmath.exp(1j * way * self.rate), *self.offsets])
        values, errors = np.empty(count, np.complex64), np.empty(count, np.float32)
        phasors = np.empty(count, complex) if carrier is None else carrier[::way].astype(complex)
        gains = self.step / (taps[:, 0].size * power), self.step * _OFFSET_STEP, 1 + self.noise
        places = self.at, way, size, self.first * samples.sensors
        loop = -1.0 if carrier is not None else self.bandwidth
        arrays = samples.parts, samples.active, taps, state, phasors, values, errors
        _follow(*arrays, self.alphabet.grid, self.alphabet.real, places, gains, loop)
        after = replace(
            self,
            taps=taps,
            at=stop,
            phasor=complex(state[0]),
            rate=self.rate + way * float(state[1].real),
            offsets=(complex(state[3]), complex(state[4])),
        )
        return TrackerOutput(values[::way], phasors[::way], errors[::way], after)

    def widened(self) -> "Tracker":
        """With the filters u and v, at zero."""
        return replace(self, taps=np.pad(self.taps[:1], ((0, 2), (0, 0), (0, 0))))

    def centre(self, sensors: int) -> float:
        """The centre of gravity of w, in samples from its start."""
        weights = (self.taps[0].astype(float) ** 2).sum(axis=0) ** 2
        return float(weights @ (np.arange(len(weights)) // sensors) / (weights.sum() + 1e-300))

    def lengthened(self, count: int, sensors: int) -> "Tracker":
        """The same filter with this many taps of zero at each end."""
        taps = np.pad(self.taps, ((0, 0), (0, 0), (count * sensors,) * 2))
        return replace(self, taps=taps, first=self.first - count)

    def moved(self, shift: int, sensors: int) -> "Tracker":
        """The same filter in a window that starts this many samples later."""
        taps = self.lengthened(abs(shift), sensors).taps[:, :, (abs(shift) + shift) * sensors :]
        return replace(self, taps=taps[:, :, : self.taps.shape[2]].copy(), first=self.first + shift)


@bare_kernel
def _follow(
    parts: Array,
    active: Array,
    taps: Array,
    state: Array,
    phasors: Array,
    values: Array,
    errors: Array,
    grid: Grid,
    real: bool,
    places: tuple[int, int, int, int],
    gains: tuple[float, float, float],
    bandwidth: float,
) -> None:
    (at, way, stride, first), (step, offset_step, unbias) = places, gains
    size, wide = taps.shape[2], len(taps) > 1
    for done in range(len(values)):
        n = at + way * done
        start = n * stride + first
        low = min(max(-start, 0), size)
        high = max(min(size, parts.shape[1] - start), low)
        x_re, x_im = parts[0, start + low : start + high], parts[1, start + low : start + high]
        w_re, w_im = taps[0, 0, low:], taps[0, 1, low:]
        u_re, u_im = taps[len(taps) // 2, 0, low:], taps[len(taps) // 2, 1, low:]
        v_re, v_im = taps[-1, 0, low:], taps[-1, 1, low:]
        a_re = a_im = b_re = b_im = np.float32(0)
        if wide:
            for k in range(len(x_re)):
                i, q = x_re[k], x_im[k]
                a_re += (w_re[k] + u_re[k]) * i + (u_im[k] - w_im[k]) * q
                a_im += (w_im[k] + u_im[k]) * i + (w_re[k] - u_re[k]) * q
                b_re += v_re[k] * i + v_im[k] * q
                b_im += v_im[k] * i - v_re[k] * q
        else:
            for k in range(len(x_re)):
                a_re += w_re[k] * x_re[k] - w_im[k] * x_im[k]
                a_im += w_re[k] * x_im[k] + w_im[k] * x_re[k]
        if bandwidth < 0:
            state[0] = phasors[done]
        carrier = phasors[done] = state[0]
        y = carrier.conjugate() * (complex(a_re, a_im) + state[3])
        y += carrier * complex(b_re, b_im) + state[4]
        value = values[done] = y * unbias
        point = grid.points[nearest(value, grid)]
        errors[done] = 2 * (value.real - point.real) ** 2 if real else squared(value - point)
        error = point - y
        # A click, or a filter that is partly empty, teaches nothing.
        if active[n] and squared(error) < 4 and high - low == size:
            g, h = step * error * carrier, step * error * carrier.conjugate()
            g_re, g_im = np.float32(g.real), np.float32(g.imag)
            h_re, h_im = np.float32(h.real), np.float32(h.imag)
            for k in range(len(x_re)):
                w_re[k] += g_re * x_re[k] + g_im * x_im[k]
                w_im[k] += g_im * x_re[k] - g_re * x_im[k]
            if wide:
                for k in range(len(x_re)):
                    u_re[k] += g_re * x_re[k] - g_im * x_im[k]
                    u_im[k] += g_im * x_re[k] + g_re * x_im[k]
                for k in range(len(x_re)):
                    v_re[k] += h_re * x_re[k] - h_im * x_im[k]
                    v_im[k] += h_im * x_re[k] + h_re * x_im[k]
            state[3] += offset_step * error * carrier
            state[4] += offset_step * error
            advance(state, value, point, max(bandwidth, 0.0))
        state[0] *= state[2]
