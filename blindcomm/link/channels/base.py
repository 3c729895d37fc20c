"""What every channel model provides."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import ClassVar

import numpy as np

from blindcomm.inputs.options import Options
from blindcomm.numerics.arrays import Array, energy


class Channel(Options):
    """Paths with fixed delays, and a gain from each source to each sensor on each path."""

    name: ClassVar[str]
    linear: ClassVar[bool] = True
    """False for a channel that also has to `distort` the samples."""

    @property
    def random(self) -> bool:
        """Whether each trial has a channel of its own."""
        return True

    @property
    def doppler_per_symbol(self) -> float:
        """The largest Doppler shift over the symbol rate; 0 for a channel that stands still."""
        return 0.0

    @property
    def chromatic_dispersion(self) -> float:
        """d of a response exp(-j 2 pi^2 d f^2) that all paths share; f is in symbol rates."""
        return 0.0

    def check(self, sources: int, real: bool) -> None:
        """Raise a `FieldError` if the channel does not fit these sources or this field."""

    def delays(self) -> Array:
        """The delay of each path in symbols, (paths,)."""
        return np.zeros(1)

    @abstractmethod
    def sensor_count(self, sources: int) -> int: ...

    @abstractmethod
    def draw(self, sources: int, real: bool, times: Array, rng: np.random.Generator) -> Array:
        """Gains (times, paths, sensors, sources) at times in symbols."""

    def draw_stack(
        self, sources: int, real: bool, times: Array, rngs: Sequence[np.random.Generator]
    ) -> Array:
        """`draw` with each generator, along a further, first axis."""
        return np.array([self.draw(sources, real, times, rng) for rng in rngs])

    def distort(self, samples: Array, real: bool, rng: np.random.Generator) -> Array:
        """What the linear paths' samples (sensors, count) become. `rng` starts as `draw`'s did."""
        return samples

    def mean_energy(self, shapes: Array, sources: int) -> Array:
        """Energy that a symbol of each source leaves at a sensor, on average: (sources,)."""
        return np.full(sources, energy(shapes).sum())
