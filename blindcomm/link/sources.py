"""The transmitters of a link, their differential code and their pilots.

The rotations that map an alphabet onto itself cut it into sectors. A data label is the Gray code
of the step between sectors, followed by the point's place inside its sector.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, PlainSerializer, PlainValidator, model_validator

from blindcomm.inputs.errors import FieldError, InputError
from blindcomm.inputs.numbers import write_nested
from blindcomm.inputs.options import Options
from blindcomm.link.alphabet import Alphabet
from blindcomm.link.limits import MAX_SOURCES
from blindcomm.link.modulations import LAWS, make_alphabet, parse_modulation
from blindcomm.numerics.arrays import Array, gaussian


class Source(Options):
    """One or several independent sources of the same kind."""

    modulation: Annotated[Any, PlainValidator(parse_modulation), PlainSerializer(write_nested)] = (
        "qpsk"
    )
    """A modulation's name, or a list of points in the order of their bit labels."""
    count: int = Field(1, ge=1, le=MAX_SOURCES)
    """How many such sources there are."""
    power_db: float = Field(0.0, ge=-100, le=100)
    """Power against the other sources."""
    entropy: float | None = Field(None, gt=0)
    """Bits of information in a symbol, reached by Maxwell-Boltzmann shaping of the alphabet."""
    probabilities: tuple[float, ...] | None = None
    """In place of `entropy`: the probability of each point, in the order of their bit labels."""
    differential: bool = False
    """Code the data in the rotation from symbol to symbol."""
    pole: float = Field(0.0, gt=-1, lt=1)
    """Colours a source with no alphabet: a(n) = pole a(n-1) + innovation."""
    variance_depth: float = Field(0.0, ge=0, le=1)
    """Makes the variance of a source with no alphabet swing as 1 + depth sin(...)."""
    variance_period: float = Field(1000.0, ge=2)
    """Period of that swing in symbols. Its phase is drawn for each source and burst."""

    @model_validator(mode="after")
    def _check_kind(self) -> Self:
        law = self.modulation in LAWS
        for key in ("differential",) if law else ("pole", "variance_depth"):
            if getattr(self, key):
                needs = "a source with an alphabet" if law else f"one of {', '.join(LAWS)}"
                raise FieldError((key,), f"this needs {needs}, got {self.modulation!r}")
        self.alphabet(False)
        return self

    def alphabet(self, real_field: bool) -> Alphabet:
        return make_alphabet(self.modulation, real_field, self.entropy, self.probabilities)

    @property
    def memoryless(self) -> bool:
        """Whether its symbols are independent and identically distributed."""
        return not (self.pole or self.variance_depth)

    def draw(
        self, alphabet: Alphabet, count: int, rngs: Sequence[np.random.Generator]
    ) -> tuple[Array, Array]:
        """Values of unit power (generators, count), and their labels: zeros with no alphabet."""
        if alphabet.discrete:
            labels = np.array([alphabet.draw(count, rng) for rng in rngs])
            return alphabet.symbols(labels), labels
        values = np.array([self._continuous(alphabet, count, rng) for rng in rngs])
        return values, np.zeros(values.shape, np.uint16)

    def _continuous(self, alphabet: Alphabet, count: int, rng: np.random.Generator) -> Array:
        parts = _draw_law(alphabet.name, (2, count), rng)
        values = parts[0] if alphabet.real else (parts[0] + 1j * parts[1]) / np.sqrt(2)
        if self.pole:
            from scipy.signal import lfilter

            before = self.pole * gaussian(rng, (1,), alphabet.real)
            values = lfilter([np.sqrt(1 - self.pole**2)], [1, -self.pole], values, zi=before)[0]
        if self.variance_depth:
            turns = np.arange(count) / self.variance_period + rng.random()
            values = values * np.sqrt(1 + self.variance_depth * np.sin(2 * np.pi * turns))
        return np.asarray(values)


def _draw_law(law: str, shape: tuple[int, int], rng: np.random.Generator) -> Array:
    if law == "uniform":
        return rng.uniform(-np.sqrt(3), np.sqrt(3), shape)
    if law == "laplace":
        return rng.laplace(0, np.sqrt(0.5), shape)
    return rng.standard_normal(shape)


@dataclass(frozen=True, eq=False)
class DifferentialCode:
    """Maps the labels of sent points back to data. Uniform data makes uniform points."""

    sector: Array
    place: Array
    sectors: int

    @classmethod
    def of(cls, alphabet: Alphabet) -> "DifferentialCode":
        sectors = alphabet.symmetry
        if sectors < 2 or sectors & (sectors - 1) or not alphabet.points.all():
            raise InputError(
                "differential coding needs an alphabet that 2, 4, 8, ... rotations map onto "
                f"itself, and {alphabet.name} has {sectors}"
            )
        angle = 2 * np.pi / sectors
        # Of the points that rotations map onto each other, the first from the real axis on leads.
        turns = np.exp(-1j * angle * np.arange(sectors))
        images = alphabet.labels(np.outer(alphabet.points, turns))
        sector = ((np.angle(alphabet.points) + 1e-3 * angle) % (2 * np.pi))[images].argmin(axis=1)
        turned_back = images[np.arange(len(sector)), sector]
        return cls(sector, np.unique(turned_back, return_inverse=True)[1], sectors)

    def decode(self, labels: Array) -> Array:
        """Data labels (..., count - 1) of runs of point labels (..., count)."""
        step = np.diff(self.sector[labels]) % self.sectors
        places = len(self.place) // self.sectors
        return np.asarray((step ^ (step >> 1)) * places + self.place[labels[..., 1:]], np.uint16)


class Pilots(Options):
    """Symbols of every source that semi-blind receivers are told. No receiver is scored on them.

    They are drawn like any other symbol, so a burst's samples are the same with and without them.
    """

    first: int = Field(0, ge=0, le=10**12)
    """The burst starts with this many pilots."""
    every: int | None = Field(None, ge=2, le=10**12)
    """Symbols 0, `every`, 2 `every`, ... are pilots."""

    @property
    def sent(self) -> bool:
        """Whether there are any."""
        return bool(self.first or self.every)

    def mask(self, symbols: int) -> Array:
        """(symbols,), true at each pilot.

        >>> np.flatnonzero(Pilots(first=2, every=4).mask(10))
        array([0, 1, 4, 8])
        """
        mask = np.zeros(symbols, bool)
        mask[: self.first] = True
        if self.every:
            mask[:: self.every] = True
        return mask
