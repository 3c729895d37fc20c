"""Instantaneous mixtures with a chosen geometry, and a nonlinear one."""

from typing import Annotated

import numpy as np
from pydantic import Field

from blindcomm.inputs.errors import FieldError
from blindcomm.link.channels.base import Channel
from blindcomm.link.impairments import saturate
from blindcomm.link.limits import MAX_SENSORS
from blindcomm.numerics.arrays import Array, gaussian


class LinearArray(Channel):
    """Plane waves on a uniform linear array, each with a random phase."""

    name = "array"

    sensors: int = Field(4, ge=1, le=MAX_SENSORS)
    """Number of sensors."""
    angles_deg: tuple[Annotated[float, Field(ge=-90, le=90)], ...] | None = None
    """Each source's angle from broadside. By default drawn within 60 degrees for each trial."""
    spacing: float = Field(0.5, gt=0, le=100)
    """Distance between sensors, in wavelengths."""

    def check(self, sources: int, real: bool) -> None:
        if real:
            raise FieldError(("type",), "an array's response needs `field: complex`")
        if self.angles_deg is not None and len(self.angles_deg) != sources:
            raise FieldError(
                ("angles_deg",), f"expected {sources}, one a source, got {list(self.angles_deg)}"
            )

    def sensor_count(self, sources: int) -> int:
        return self.sensors

    def draw(self, sources: int, real: bool, times: Array, rng: np.random.Generator) -> Array:
        angles = np.radians(self.angles_deg or rng.uniform(-60, 60, sources))
        turns = self.spacing * np.outer(np.arange(self.sensors), np.sin(angles))
        return np.asarray(np.exp(2j * np.pi * (turns + rng.random(sources))))[None, None]


class Mixing(Channel):
    """A random mixing matrix with a given condition number."""

    name = "mixing"

    sensors: int | None = Field(None, ge=1, le=MAX_SENSORS)
    """By default one for each source."""
    condition: float = Field(1.0, ge=1, le=1e5)
    """Largest over smallest singular value. Those between are evenly spaced in dB."""

    def sensor_count(self, sources: int) -> int:
        return self.sensors or sources

    def draw(self, sources: int, real: bool, times: Array, rng: np.random.Generator) -> Array:
        return self.matrix(self.sensor_count(sources), sources, real, rng)[None, None]

    def matrix(self, sensors: int, sources: int, real: bool, rng: np.random.Generator) -> Array:
        """(sensors, sources), whose entries have unit power on average."""
        left, _, right = np.linalg.svd(gaussian(rng, (sensors, sources), real), full_matrices=False)
        values = np.geomspace(1, 1 / self.condition, min(sensors, sources))
        values *= np.sqrt(sensors * sources) / np.linalg.norm(values)
        return np.asarray((left * values) @ right)


class TwoLayer(Mixing):
    """A random mixture, a tanh at each of its outputs, and a second random mixture.

    x = B tanh(A s), with one hidden signal for each sensor. ISI and references take the channel to
    be B A, which it is for small signals. Noise is added after B.
    """

    name = "two-layer"
    linear = False

    condition: float = Field(2.0, ge=1, le=1e5)
    """Largest over smallest singular value of each of the two mixing matrices."""
    distortion: float = Field(1.0, gt=0, le=10)
    """Bends I and Q of each hidden signal as tanh(k v), with v in standard deviations."""

    def draw(self, sources: int, real: bool, times: Array, rng: np.random.Generator) -> Array:
        sensors = self.sensor_count(sources)
        both = self.matrix(sensors, sensors, real, rng) @ self.matrix(sensors, sources, real, rng)
        return np.asarray(both * np.sqrt(both.size) / np.linalg.norm(both))[None, None]

    def distort(self, samples: Array, real: bool, rng: np.random.Generator) -> Array:
        second = self.matrix(len(samples), len(samples), real, rng)
        bent = second @ saturate(np.linalg.solve(second, samples), self.distortion)
        return np.asarray(bent * np.linalg.norm(samples) / np.linalg.norm(bent))
