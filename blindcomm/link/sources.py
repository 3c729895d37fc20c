"""The transmitters of a link."""

from collections.abc import Sequence
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, PlainSerializer, PlainValidator, model_validator

from blindcomm.inputs.errors import FieldError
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
