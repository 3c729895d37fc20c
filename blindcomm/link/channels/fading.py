"""Channels whose paths fade, from burst to burst and within one."""

import json
import re
from abc import abstractmethod
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import AfterValidator, Field, model_validator

from blindcomm.inputs.errors import FieldError, InputError, unknown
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


@cache
def profiles() -> dict[str, Any]:
    """Delays and powers by name, from 3GPP TR 38.901, 3GPP TS 36.104 and ITU-R M.1225."""
    table: dict[str, Any] = json.loads(Path(__file__).with_name("profiles.json").read_text())
    return table


def _profile_name(given: str) -> str:
    name = re.sub(r"[_ ]", "-", given.lower()).removeprefix("itu-")
    if name not in profiles():
        raise InputError(unknown("profile", given, profiles()))
    return name


class Tdl(FadingChannel):
    """A standard delay profile. Paths fall between samples, and are shaped by the pulse."""

    name = "tdl"
    line_of_sight_shift = 0.7  # 3GPP TR 38.901, section 7.7.2

    profile: Annotated[str, AfterValidator(_profile_name)] = "tdl-a"
    """tdl-a to tdl-e, epa, eva, etu, pedestrian-a or -b, vehicular-a or -b."""
    symbol_rate: float = Field(1e6, gt=0)
    """In symbols a second."""
    delay_spread: float | None = Field(None, gt=0, le=1)
    """RMS delay spread in seconds. By default 100e-9 for tdl-a to -e, and the others' own."""

    @model_validator(mode="after")
    def _check_length(self) -> Self:
        length = self.delays().max()
        if length > MAX_LENGTH:
            raise FieldError(
                ("delay_spread" if self.delay_spread else "symbol_rate",),
                f"the channel would last {length:.3g} symbols, and the limit is {MAX_LENGTH}; "
                "delay_spread is in seconds, such as 100e-9",
            )
        return self

    def delays(self) -> Array:
        profile = profiles()[self.profile]
        if "delays_in_spreads" in profile:
            seconds = np.array(profile["delays_in_spreads"]) * (self.delay_spread or 100e-9)
        else:
            seconds = np.array(profile["delays_ns"]) * 1e-9
            if self.delay_spread:
                power = self.powers()[0]
                seconds *= self.delay_spread / np.sqrt(power @ (seconds - power @ seconds) ** 2)
        return np.asarray(seconds * self.symbol_rate)

    def powers(self) -> tuple[Array, Array]:
        profile = profiles()[self.profile]
        power = 10 ** (np.array(profile["powers_db"]) / 10)
        direct = (np.arange(len(power)) == 0) & profile.get("first_is_line_of_sight", False)
        return power * ~direct / power.sum(), power * direct / power.sum()
