"""What a reference may be told of a burst: a linear channel, and the covariance of all else.

That is noise, interference, the distortion of a nonlinear link, and a moving channel's drift.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from blindcomm.link.burst import Burst, Bursts
from blindcomm.link.interferers import Tone
from blindcomm.numerics.arrays import Array, energy
from blindcomm.numerics.convolution import block_toeplitz
from blindcomm.numerics.regressor_matrix import RegressorMatrix

_DESIGNS_PER_DOPPLER_CYCLE = 256
PROBES = 64
"""Instants of a moving channel, over which a filter's error is averaged to choose its delay."""
_LEAST_NOISE = 1e-8  # of the signal's energy in a symbol period, beside interference
_LONGEST_WHITENER = 16  # symbol periods
_WHITE_ENOUGH = 0.02  # nats a sample that a longer whitening filter would gain: 0.09 dB
_ROWS_PER_WEIGHT = 20  # so that a filter fitted to a disturbance gains at most 0.2 dB by chance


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


def is_white(truth: Truth) -> bool:
    spec = truth.burst.link.spec
    return truth.linear and not spec.interference and spec.noise.type != "coloured"


def is_gaussian(truth: Truth) -> bool:
    """Whether the samples are the channel's output plus Gaussian noise, and tones at most."""
    return is_noise_alone(truth) and truth.burst.link.spec.noise.type != "impulsive"


def is_noise_alone(truth: Truth) -> bool:
    """Whether nothing but noise disturbs the samples once the tones are taken out."""
    return truth.linear and all(isinstance(i, Tone) for i in truth.burst.link.spec.interference)


def covariance(truth: Truth, taps: int, stacked: bool = False, searched: bool = False) -> Array:
    """E[w w^H] for what the channel's output leaves of a regressor of corrected samples.

    With `stacked`, w is the regressor's real parts over its imaginary parts. Where the samples are
    `searched`, the tones are taken out of them, and the channel is followed without drift.
    """
    colour, interference = _covariances(truth.burst, taps, stacked, not searched)
    drift = 0 if searched else truth.drift / (2 if stacked or truth.burst.link.spec.real else 1)
    total = truth.noise_density * colour + interference
    total += (_LEAST_NOISE + drift) * np.eye(len(total))
    return np.asarray(total if truth.linear else total + _of_distortion(truth, taps, stacked))


@lru_cache(maxsize=2)
def _covariances(burst: Burst, taps: int, stacked: bool, tones: bool) -> tuple[Array, Array]:
    """Of the noise for N0 = 1, and of the interference on average over the burst."""
    spec, faults = burst.link.spec, burst.link.spec.impairments
    shaping = block_toeplitz(spec.noise.filter, taps)
    colour = shaping @ shaping.conj().T
    if burst.phase is not None:  # taking out the carrier shifts the noise's spectrum, and blurs it
        apart = np.subtract.outer(np.arange(taps), np.arange(taps)) * np.pi / spec.sps
        colour = colour * np.exp(
            2j * faults.carrier_offset * apart - faults.phase_noise * abs(apart)
        )
    colour = np.kron(colour, np.eye(burst.gains.shape[2]))
    if stacked:
        colour = np.block([[colour.real, -colour.imag], [colour.imag, colour.real]])
    colour = colour / (2 if stacked or spec.real else 1)
    if burst.interference is None:
        return colour, np.zeros(colour.shape)
    pad = -(-(taps - 1) // spec.sps) * spec.sps
    samples = _interference(Truth(burst, 0), pad, tones=tones, sources=True)
    rows = RegressorMatrix.of_samples(samples, taps, spec.sps, stacked)
    return colour, rows.covariance().conj()


def _interference(truth: Truth, pad: int, *, tones: bool, sources: bool) -> Array:
    """The corrected samples of these kinds of interferer, with `pad` more on each side."""
    burst, spec = truth.burst, truth.burst.link.spec
    total = np.zeros((len(burst.clean), spec.samples + 2 * pad), burst.clean.dtype)
    for one, samples in zip(spec.interference, burst.interferers(pad), strict=True):
        total += samples if (tones if isinstance(one, Tone) else sources) else 0
    return truth.derotated(total, pad)


def _of_distortion(truth: Truth, taps: int, stacked: bool) -> Array:
    """Under Bartlett's lag window, so that a filter cannot fit the very values of this burst."""
    distortion, sps = truth.distortion, truth.burst.link.spec.sps
    sensors, samples = distortion.shape
    rows = RegressorMatrix.of_samples(distortion, taps, sps, stacked, padded=True)
    lags = np.tile(np.arange(taps).repeat(sensors), 1 + stacked)
    window = 1 - abs(lags - lags[:, None]) * (_ROWS_PER_WEIGHT * sensors * sps / samples)
    return np.asarray(rows.covariance().conj() * window.clip(0) * (rows.length * sps / samples))


def whitened(
    truth: Truth, samples: Array, channel: Array, longest: int = _LONGEST_WHITENER
) -> tuple[Array, Array, int, float]:
    """Isolated samples with no tones and with white noise: they, their channel, sps and N0.

    `channel` is (knots, lags, sensors, sources). Where the noise has to be whitened, the samples of
    a symbol period become sensors, and the channel grows by up to `longest` periods.
    """
    spec = truth.burst.link.spec
    white = is_noise_alone(truth) and spec.noise.type != "coloured"
    size = spec.sps * len(samples)
    if not is_noise_alone(truth):
        longest = min(longest, spec.symbols // (_ROWS_PER_WEIGHT * size))
    x, lead = truth.isolated(samples, 1 if white else longest * spec.sps + 1)
    if spec.interference:
        x = x - _interference(truth, lead * spec.sps, tones=True, sources=False)
    if white:
        return x, channel, spec.sps, truth.noise_density
    filters = _prediction_error_filter(truth, size, longest)
    rows = _filtered(_folded(x.T[None, ..., None], spec.sps), filters)
    rows = rows[0, lead : lead + spec.samples // spec.sps, :, 0]
    return rows.T, _filtered(_folded(channel, spec.sps), filters), 1, 2.0 if spec.real else 1.0


def _folded(values: Array, sps: int) -> Array:
    """(any, samples, sensors, any) as (any, periods, sps * sensors, any), the last sample first."""
    padded = np.pad(values, ((0, 0), (0, -values.shape[1] % sps), (0, 0), (0, 0)))
    periods = padded.reshape(len(values), -1, sps, *values.shape[2:])[:, :, ::-1]
    return periods.reshape(*periods.shape[:2], -1, values.shape[3])


def _filtered(values: Array, filters: Array) -> Array:
    shape = len(values), values.shape[1] + len(filters) - 1, *values.shape[2:]
    result = np.zeros(shape, np.result_type(values, filters))
    for lag, matrix in enumerate(filters):
        result[:, lag : lag + values.shape[1]] += matrix @ values
    return result


def _prediction_error_filter(truth: Truth, size: int, longest: int) -> Array:
    """(lags, size, size) on `_folded` periods: the shortest that leaves unit white noise."""
    sps, total = truth.burst.link.spec.sps, (longest + 1) * size
    # A regressor starts at a period's first sample, and the last sample of the one before is next.
    matrix = covariance(truth, (longest + 1) * sps + 1, searched=True)[-total:, -total:]
    # With the oldest period first, each block row of the factor's inverse predicts from one more.
    inverse = np.linalg.inv(np.linalg.cholesky(matrix[::-1, ::-1]))
    gains = 2 * np.log(inverse.diagonal().real).reshape(-1, size).mean(axis=1)
    order = int(np.argmax(gains > gains[-1] - _WHITE_ENOUGH))
    rows = inverse[order * size : (order + 1) * size, : (order + 1) * size][:, ::-1]
    return np.asarray(rows.reshape(size, order + 1, size).swapaxes(0, 1))
