"""What a source sends: a labelled constellation, or a law for sources with no alphabet."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from blindcomm.numerics.arrays import Array, energy
from blindcomm.numerics.slicing import Grid, make_grid, slice_labels


@dataclass(frozen=True, eq=False)
class Alphabet:
    """The values of a source of unit power."""

    name: str
    points: Array
    """complex128 (size,), where a point's index is its bit label. Empty for a continuous law."""
    real: bool
    """Whether every value is real."""
    kurtosis: float
    """cum(a, a*, a, a*): negative for sub-Gaussian sources, NaN where the law is unknown."""

    @classmethod
    def from_points(cls, name: str, points: Array) -> "Alphabet":
        """Scale points, given in the order of their labels, to unit power."""
        points = np.asarray(points, complex) / np.abs(points).max()
        points = points / np.sqrt(energy(points).mean())
        real = bool(np.abs(points.imag).max() < 1e-12)
        kurtosis = np.mean(energy(points) ** 2) - 2 - abs(np.mean(points**2)) ** 2
        return cls(name, points.real + 0j if real else points, real, float(kurtosis))

    @property
    def discrete(self) -> bool:
        return len(self.points) > 0

    @property
    def bits(self) -> int:
        """Bits in a symbol; 0 for a continuous law."""
        return max(len(self.points).bit_length() - 1, 0)

    @cached_property
    def dispersion(self) -> float:
        """Godard's constant E|a|^4 / E|a|^2; 1 where the law is unknown."""
        if self.discrete:
            return float(np.mean(energy(self.points) ** 2))
        return 1.0 if math.isnan(self.kurtosis) else self.kurtosis + (3 if self.real else 2)

    @cached_property
    def constant_modulus(self) -> bool:
        return self.discrete and bool(np.ptp(np.abs(self.points)) < 1e-9)

    @cached_property
    def spacing(self) -> float:
        """The least distance between two points."""
        gaps = np.abs(self.points[:, None] - self.points)
        return float(gaps[gaps > 0].min())

    @cached_property
    def symmetry(self) -> int:
        """How many rotations map the alphabet onto itself, the identity included."""
        for order in range(len(self.points), 1, -1):
            turned = self.points * np.exp(2j * np.pi / order)
            if np.abs(turned[0] - self.points).min() < 1e-3 and all(
                np.abs(point - self.points).min() < 1e-3 for point in turned
            ):
                return order
        return 1

    @cached_property
    def grid(self) -> Grid:
        """The lookup that compiled code decides with."""
        return make_grid(self.points)

    def labels(self, values: Array) -> Array:
        """Labels of the nearest points, in the shape of `values`."""
        flat = np.ascontiguousarray(values, complex).ravel()
        return slice_labels(flat, 1 + 0j, self.grid).reshape(np.shape(values))

    def decide(self, values: Array) -> Array:
        """The nearest points, in the shape of `values`; real for a real alphabet."""
        return self.symbols(self.labels(values))

    def symbols(self, labels: Array) -> Array:
        """The points with these labels; real for a real alphabet."""
        return np.take(self.points.real if self.real else self.points, labels)
