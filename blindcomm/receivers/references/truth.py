"""What a reference may be told of a burst: a linear channel, and the samples that go with it."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from blindcomm.link.burst import Burst, Bursts
from blindcomm.numerics.arrays import Array, energy
from blindcomm.numerics.convolution import block_toeplitz

_DESIGNS_PER_DOPPLER_CYCLE = 256
PROBES = 64
"""Instants of a moving channel, over which a filter's error is averaged to choose its delay."""


@dataclass(frozen=True, eq=False)
class Truth:
    """What a reference may be told."""

    burst: Burst
    noise_density: float
    """N0: the variance of complex noise, and twice that of each real part."""

    @property
    def linear(self) -> bool:
        """Whether nothing in the link bends or quantizes the signal."""
        spec, faults = self.burst.link.spec, self.burst.link.spec.impairments
        bent = faults.backoff_db is not None or faults.distortion or faults.adc_bits
        return spec.channel.linear and not bent

    def corrected(self, samples: Array) -> Array:
        """The samples with the IQ imbalance, the carrier and a nonlinearity's gain undone."""
        samples = self._undone(samples)
        return samples if self.linear else samples / self._bussgang[0]

    @property
    def distortion(self) -> Array:
        """(sensors, samples): what the link's nonlinearities add to the corrected samples."""
        return self._bussgang[1]

    @cached_property
    def _bussgang(self) -> tuple[Array, Array]:
        """A nonlinearity is a gain (sensors, 1), plus a distortion that its input does not show."""
        burst, deviation = self.burst, math.sqrt(self.noise_density)
        others = deviation * burst.noise + (0 if burst.interference is None else burst.interference)
        got = self._undone(burst.link.spec.impairments.front_end(burst.clean + others))
        ideal = burst.through_paths(burst.stream) + self.derotated(others)
        shared, power = np.vecdot(ideal, got).real, energy(ideal).sum(axis=1)
        gains = np.divide(shared, power, out=np.ones(len(got)), where=shared > 0)[:, None]
        return gains, got / gains - ideal

    def _undone(self, samples: Array) -> Array:
        direct, image = self.burst.link.iq_gains
        if image:
            samples = direct.conjugate() * samples - image * samples.conj()
            samples /= abs(direct) ** 2 - abs(image) ** 2
        return self.derotated(samples)

    def derotated(self, samples: Array, pad: int = 0) -> Array:
        """Samples, with `pad` more on each side of the burst, less the carrier's phase."""
        phase, spec = self.burst.phase, self.burst.link.spec
        if phase is None:
            return samples
        if pad:
            turns = 2 * np.pi * spec.impairments.carrier_offset / spec.sps * np.arange(1, pad + 1)
            phase = np.concatenate([phase[0] - turns[::-1], phase, phase[-1] + turns])
        return np.asarray(samples * np.exp(-1j * phase))

    def isolated(self, samples: Array, taps: int) -> tuple[Array, int]:
        """Corrected samples in which a filter meets no edge, and the periods put before them.

        A filter that is designed for a high SNR relies on exact cancellation, which fails where a
        signal is cut off. So the symbols beyond a running edge are taken out, and interferers go
        on for the filter's span on each side.
        """
        burst, x = self.burst, self.corrected(samples)
        margin, sps = burst.link.margin, burst.link.spec.sps
        if margin:
            outside = burst.stream.copy()
            outside[:, margin:-margin] = 0
            x = x - burst.through_paths(outside)
        if burst.interference is None or taps == 1:
            return x, 0
        lead = -(-(taps - 1) // sps)
        longer = self.derotated(np.sum(list(burst.interferers(lead * sps)), axis=0), lead * sps)
        longer = longer.astype(np.result_type(longer, x))
        longer[:, lead * sps : -lead * sps] = x
        return longer, lead

    def usual_taps(self) -> int:
        """The channel's length, and 14 symbols more if it is above one."""
        lags = len(self.burst.response())
        return lags + 14 * self.burst.link.spec.sps if lags > 1 else 1

    def stretches(self, count: int, most: int | None = None) -> Iterator[tuple[slice, float]]:
        """Cut `count` symbol periods into stretches, each with the sample at its middle.

        A channel that stands still is one stretch. `most` picks that many at even distances.
        """
        size = min(self._stretch, count) if self.burst.link.moving else count
        starts = range(0, count, size)
        for start in starts[:: -(-len(starts) // most) if most else 1]:
            stop = min(start + size, count)
            yield slice(start, stop), (start + stop - 1) / 2 * self.burst.link.spec.sps

    def matrices(
        self, taps: int, count: int, most: int | None = None
    ) -> Iterator[tuple[slice, Array]]:
        """Each stretch with its channel matrix H, in which each row is that of its own instant."""
        burst, sps = self.burst, self.burst.link.spec.sps
        if not burst.link.moving:
            yield slice(0, count), block_toeplitz(burst.response(), taps, sps)
            return
        shapes, (sensors, sources) = burst.link.shapes, burst.gains.shape[2:]
        paths = block_toeplitz(shapes.T[:, :, None], taps, sps).reshape(taps, len(shapes), -1)
        for stretch, middle in self.stretches(count, most):
            gains = burst.stack.gains_at(burst.index, middle - np.arange(taps)).reshape(
                taps, len(shapes), -1
            )
            blocks = (paths.swapaxes(1, 2) @ gains).reshape(taps, -1, sensors, sources)
            yield stretch, blocks.swapaxes(1, 2).reshape(taps * sensors, -1)

    @property
    def drift(self) -> float:
        """The channel's change within a stretch at the largest Doppler shift, as a noise's N0."""
        if not self.burst.link.moving:
            return 0.0
        spec = self.burst.link.spec
        size = min(self._stretch, spec.samples // spec.sps)
        return (2 * math.pi * spec.channel.doppler_per_symbol) ** 2 * (size**2 - 1) / 12

    @property
    def _stretch(self) -> int:
        doppler = self.burst.link.spec.channel.doppler_per_symbol
        return math.ceil(1 / (doppler * _DESIGNS_PER_DOPPLER_CYCLE))


@dataclass(frozen=True, eq=False)
class Truths:
    """The truth of each row in a stack of observations."""

    bursts: Bursts
    which: Array
    """Each row's burst. It never falls."""
    noise_density: Array

    def __iter__(self) -> Iterator[Truth]:
        return map(Truth, map(self.bursts.__getitem__, self.which), self.noise_density.tolist())

    def __getitem__(self, rows: slice) -> "Truths":
        return Truths(self.bursts, self.which[rows], self.noise_density[rows])

    def isolated(self, samples: Array, taps: int) -> tuple[Array, int]:
        """`Truth.isolated` of samples (rows, sensors, samples)."""
        link, unturned = self.bursts.link, self.bursts.phase is None
        disturbed = link.margin or link.spec.interference or link.iq_gains[1]
        if unturned and next(iter(self)).linear and not disturbed:
            return samples, 0
        rows = [truth.isolated(x, taps) for truth, x in zip(self, samples, strict=True)]
        return np.array([x for x, _ in rows]), rows[0][1]
