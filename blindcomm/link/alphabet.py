"""What a source sends: a labelled constellation, or a law for sources with no alphabet."""

import math
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import cast

import numpy as np

from blindcomm.link.shaping import entropy_of
from blindcomm.numerics.arrays import Array, energy
from blindcomm.numerics.slicing import Grid, make_grid, slice_labels

# Points that were typed to two decimals miss their places by less than this, at unit power.
_TYPING_ERROR = 0.03


@dataclass(frozen=True, eq=False)
class Alphabet:
    """The values of a source of unit power, and how often each is sent."""

    name: str
    points: Array
    """complex128 (size,), where a point's index is its bit label. Empty for a continuous law."""
    real: bool
    """Whether every value is real."""
    kurtosis: float
    """cum(a, a*, a, a*): negative for sub-Gaussian sources, NaN where the law is unknown."""
    shaping: Array | None = None
    """The points' probabilities where they differ; `probabilities` has them in any case."""
    axis: complex = 1.0
    """The direction of a real alphabet that was given off the real axis, as 5G's BPSK is."""
    scale: float = 1.0
    """The points were given as `scale * axis * points`."""

    @classmethod
    def from_points(
        cls, name: str, points: Array, probabilities: Array | None = None
    ) -> "Alphabet":
        """Scale points, given in the order of their labels, to unit power.

        Points on one line are turned onto the real axis.
        """
        shaping = None if probabilities is None or not np.ptp(probabilities) else probabilities
        mean, largest = partial(np.average, weights=shaping), np.abs(points).max()
        points = np.asarray(points, complex) / largest
        size, axis = np.sqrt(mean(energy(points))), cast(complex, 1.0)
        points = points / size
        real = bool(np.abs(points.imag).max() < 1e-12)
        if not real:
            line = np.exp(0.5j * np.angle(np.sum(points**2)))
            turned = points / line
            room = min(_TYPING_ERROR, np.diff(np.sort(turned.real)).min() / 4)
            if real := bool(np.abs(turned.imag).max() < room):
                points, axis = turned / np.sqrt(mean(turned.real**2)), complex(line)
        points = points.real + 0j if real else points
        kurtosis = mean(energy(points) ** 2) - 2 - abs(mean(points**2)) ** 2
        return cls(name, points, real, float(kurtosis), shaping, axis, float(largest * size))

    @property
    def as_given(self) -> "Alphabet":
        """The alphabet on the line that it was given on, at unit power."""
        if self.axis == 1:
            return self
        return replace(self, points=self.points * self.axis, real=False, axis=1.0)

    @property
    def discrete(self) -> bool:
        return len(self.points) > 0

    @cached_property
    def bits(self) -> int:
        """Bits in a symbol's label; 0 for a continuous law."""
        return max(len(self.points).bit_length() - 1, 0)

    def split(self, levels: int) -> tuple[Array, Array]:
        """A finer alphabet's points, not scaled anew, and their probabilities.

        Each point becomes so many along each axis: QPSK gives 16-QAM with 2, and 64-QAM with 4.
        """
        offsets = self.spacing * np.arange(1 - levels, levels, 2) / (2 * levels)
        offsets = offsets if self.real else np.add.outer(offsets, 1j * offsets).ravel()
        probabilities = self.probabilities.repeat(len(offsets)) / len(offsets)
        return np.add.outer(self.points, offsets).ravel(), probabilities

    @property
    def shaped(self) -> bool:
        """Whether some points are likelier than others."""
        return self.shaping is not None

    @cached_property
    def probabilities(self) -> Array:
        """(size,), adding up to 1. Empty for a continuous law."""
        size = len(self.points)
        return np.full(size, 1 / max(size, 1)) if self.shaping is None else self.shaping

    @cached_property
    def entropy(self) -> float:
        """The information in a symbol, in bits; 0 for a continuous law."""
        return entropy_of(self.probabilities) if self.shaped else float(self.bits)

    def moment(self, order: int) -> complex:
        """E a^order."""
        return complex(self.points**order @ self.probabilities)

    @cached_property
    def dispersion(self) -> float:
        """Godard's constant E|a|^4 / E|a|^2; 1 where the law is unknown."""
        if self.discrete:
            return float(np.average(energy(self.points) ** 2, weights=self.shaping))
        return 1.0 if math.isnan(self.kurtosis) else self.kurtosis + (3 if self.real else 2)

    @cached_property
    def constant_modulus(self) -> bool:
        return self.discrete and bool(np.ptp(self.radii) < 1e-9)

    @cached_property
    def radii(self) -> Array:
        """(size,): the radius of each point's ring, where typing errors make no rings."""
        sizes = np.abs(self.points)
        order = sizes.argsort()
        radii = sizes.copy()
        gaps = np.flatnonzero(np.diff(sizes[order]) > self._slack / 2) + 1
        for ring in np.split(order, gaps):
            if 1e-9 < np.ptp(sizes[ring]) < self._slack:
                radii[ring] = sizes[ring].mean()
        return radii

    @property
    def _slack(self) -> float:
        """How far a point may be from its place. The named alphabets are exact."""
        return min(_TYPING_ERROR, self.spacing / 4) if self.name == "custom" else 1e-9

    @cached_property
    def spacing(self) -> float:
        """The least distance between two points."""
        gaps = np.abs(self.points[:, None] - self.points)
        return float(gaps[gaps > 0].min())

    @cached_property
    def symmetry(self) -> int:
        """How many rotations map each point onto an equally likely one, the identity included."""
        for order in range(len(self.points), 1, -1):
            turn = np.exp(2j * np.pi / order)
            if np.abs(self.points[-1] * turn - self.points).min() >= self._slack:
                continue
            gaps = np.abs(self.points[:, None] * turn - self.points)
            alike = np.allclose(self.probabilities[gaps.argmin(axis=1)], self.probabilities, 1e-2)
            if gaps.min(axis=1).max() < self._slack and alike:
                return order
        return 1

    @cached_property
    def grid(self) -> Grid:
        """The lookup that compiled code decides with."""
        return make_grid(self.points, self.shaping)

    def labels(self, values: Array, noise: float = 0.0) -> Array:
        """Labels of the likeliest points, in the shape of `values`.

        `noise` is E|value - symbol|^2, of the real part alone for a real alphabet. It matters only
        for a shaped alphabet; without it the likeliest point is the nearest.
        """
        row, variance = np.asarray(values, complex).reshape(1, -1), noise * (1.0 + self.real)
        labels = slice_labels(row, np.ones(1, complex), np.array([variance]), self.grid)
        return labels.reshape(np.shape(values))

    def decide(self, values: Array, noise: float = 0.0) -> Array:
        """The points that `labels` chooses, in the shape of `values`; real for a real alphabet."""
        return self.symbols(self.labels(values, noise))

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        """Independent labels (count,), each with its probability."""
        if self.shaping is None:
            return rng.integers(len(self.points), size=count, dtype=np.uint16)
        return rng.choice(len(self.points), count, p=self.shaping).astype(np.uint16)

    def symbols(self, labels: Array) -> Array:
        """The points with these labels; real for a real alphabet."""
        return (self.points.real if self.real else self.points).take(labels)


def kurtosis_sign(alphabets: tuple[Alphabet, ...]) -> int:
    """The sign that all the sources' kurtoses have; 0 if they differ, or one is not known."""
    return all(one.kurtosis > 0 for one in alphabets) - all(one.kurtosis < 0 for one in alphabets)
