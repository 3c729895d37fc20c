"""Channels whose paths fade, from burst to burst and within one."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import ClassVar

import numpy as np
from pydantic import Field

from blindcomm.link.channels.base import Channel
from blindcomm.link.limits import MAX_LENGTH, MAX_SENSORS
from blindcomm.link.streams import Generators, white_noise
from blindcomm.numerics.arrays import Array, energy, gaussian

_SINUSOIDS = 48


class FadingChannel(Channel):
    """Independent paths, each a Gaussian scattered part plus a line of sight of random phase."""

    line_of_sight_shift: ClassVar[float] = 0.0
    """The Doppler shift of a line of sight, as a share of the largest."""

    sensors: int = Field(1, ge=1, le=MAX_SENSORS)
    """Number of sensors."""
    correlation: float = Field(0.0, ge=0, lt=1)
    """Correlation of neighbouring sensors' scattered gains; sensors k apart have its k-th power."""
    doppler: float = Field(0.0, ge=0, le=0.05)
    """Largest Doppler shift over the symbol rate. The scattered parts have Jakes's spectrum."""

    @property
    def doppler_per_symbol(self) -> float:
        return self.doppler

    @abstractmethod
    def powers(self) -> tuple[Array, Array]:
        """Scattered and line-of-sight power of each path, (paths,) each, adding up to 1."""

    def sensor_count(self, sources: int) -> int:
        return self.sensors

    def mean_energy(self, shapes: Array, sources: int) -> Array:
        return np.full(sources, np.add(*self.powers()) @ energy(shapes).sum(axis=1))

    def draw(self, sources: int, real: bool, times: Array, rng: np.random.Generator) -> Array:
        return np.asarray(self.draw_stack(sources, real, times, [rng])[0])

    def draw_stack(
        self, sources: int, real: bool, times: Array, rngs: Sequence[np.random.Generator]
    ) -> Array:
        scattered, direct = (np.sqrt(power)[:, None, None] for power in self.powers())
        shape = (len(scattered), self.sensors, sources)

        def gaussians(real: bool) -> Array:
            if isinstance(rngs, Generators) and not (real or self.doppler or direct.any()):
                return white_noise((1, *shape), False, rngs)[0]  # nothing is drawn after these
            values = np.array([rng.standard_normal((1, *shape, 2 - real)) for rng in rngs])
            return (values if real else (values * np.sqrt(0.5)).view(complex))[..., 0]

        if self.doppler:
            gains = np.array([_jakes(self.doppler * times, shape, rng) for rng in rngs])
            gains = np.sqrt(2) * gains.real if real else gains
        else:
            gains = gaussians(real)
        if self.correlation:
            apart = np.abs(np.subtract.outer(np.arange(self.sensors), np.arange(self.sensors)))
            gains = np.linalg.cholesky(self.correlation**apart) @ gains
        gains = gains * scattered
        if direct.any():
            phasors = np.sign(gaussians(real))
            if shift := self.line_of_sight_shift * self.doppler:
                turns = np.exp(2j * np.pi * shift * times)[:, None, None, None]
                if real:  # a cosine of the same mean power, whose phase is drawn too
                    phasors = np.sqrt(2) * (np.sign(gaussians(False)) * turns).real
                else:
                    phasors = phasors * turns
            gains = gains + direct * phasors
        return np.asarray(gains)


def _jakes(cycles: Array, shape: tuple[int, ...], rng: np.random.Generator) -> Array:
    """Processes (times, *shape), exactly Gaussian, whose autocorrelation is J0(2 pi cycles).

    Each is a sum of sinusoids with Gaussian weights, one from each of equal slices of angle.
    """
    gains = np.zeros((len(cycles), *shape), complex)
    for wave in range(_SINUSOIDS):
        shift = np.cos(np.pi * (wave + rng.random(shape)) / _SINUSOIDS)
        gains += gaussian(rng, shape, False) * np.exp(2j * np.pi * np.multiply.outer(cycles, shift))
    return np.asarray(gains / np.sqrt(_SINUSOIDS))


class Rayleigh(FadingChannel):
    """Independent Gaussian taps one symbol apart, drawn anew for each trial."""

    name = "rayleigh"

    length: int = Field(1, ge=1, le=MAX_LENGTH)
    """Number of taps; 1 is flat fading."""
    decay_db: float = Field(0.0, ge=0, le=100)
    """Fall in mean power from each tap to the next."""
    normalize: bool = False
    """Scale each draw to unit energy at each sensor, so that only the channel's shape varies."""

    def delays(self) -> Array:
        return np.arange(self.length, dtype=float)

    def powers(self) -> tuple[Array, Array]:
        profile = 10 ** (-self.decay_db * self.delays() / 10)
        return profile / profile.sum(), np.zeros(self.length)

    def draw_stack(
        self, sources: int, real: bool, times: Array, rngs: Sequence[np.random.Generator]
    ) -> Array:
        gains = super().draw_stack(sources, real, times, rngs)
        if self.normalize:
            gains /= np.sqrt(energy(gains).sum(axis=2, keepdims=True).mean((1, 4), keepdims=True))
        return gains


class Rician(Rayleigh):
    """Rayleigh taps, with a line of sight added to the first."""

    name = "rician"

    k_factor_db: float = Field(10.0, ge=-100, le=100)
    """Power of the line of sight over that of all scattered taps together."""

    def powers(self) -> tuple[Array, Array]:
        scattered, direct = super().powers()
        factor = 10 ** (self.k_factor_db / 10)
        direct[0] = factor / (factor + 1)
        return scattered / (factor + 1), direct
