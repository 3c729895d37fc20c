"""Signals that reach the sensors but are not wanted, and are never scored."""

from collections.abc import Mapping
from functools import partial
from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import Field, PlainSerializer, PlainValidator

from blindcomm.inputs.errors import InputError, shown
from blindcomm.inputs.numbers import write_nested
from blindcomm.inputs.options import Options, parse_each, parse_typed
from blindcomm.link.modulations import parse_modulation
from blindcomm.numerics.arrays import Array

MAX_INTERFERERS = 16


class Interferer(Options):
    name: ClassVar[str]

    sir_db: float = Field(10.0, ge=-100, le=200)
    """Mean power of all wanted sources together over that of this interferer, at one sensor."""

    @property
    def amplitude(self) -> float:
        """Against the wanted sources."""
        return float(10 ** (-self.sir_db / 20))


class Tone(Interferer):
    """An interfering sinusoid, with a random phase at each sensor in each trial."""

    name = "tone"

    frequency: float = Field(0.1, ge=-32, le=32)
    """From the carrier, as a fraction of the symbol rate; at most `sps` / 2 to either side."""

    def draw(
        self, sensors: int, samples: Array, sps: int, real: bool, rng: np.random.Generator
    ) -> Array:
        """Its values (sensors, samples) at these samples, with unit energy in a symbol period."""
        turns = self.frequency / sps * samples + rng.random((sensors, 1))
        tone = np.exp(2j * np.pi * turns) / np.sqrt(sps)
        return np.asarray(np.sqrt(2) * tone.real if real else tone)


class CoChannelSource(Interferer):
    """An interfering transmitter with the link's symbol rate and pulse, which never pauses.

    On a fading channel it has a draw of its own from the same model. On any other channel it
    reaches each sensor over one path of random phase.
    """

    name = "source"

    modulation: Annotated[Any, PlainValidator(parse_modulation), PlainSerializer(write_nested)] = (
        "qpsk"
    )
    """A modulation's name, or a list of points."""


INTERFERERS: dict[str, type[Interferer]] = {kind.name: kind for kind in (Tone, CoChannelSource)}


def parse_interference(given: object) -> tuple[Interferer, ...]:
    """Interferers from a list of mappings, or from a single one."""
    parse = partial(parse_typed, what="interferer", kinds=INTERFERERS)
    if isinstance(given, Mapping):
        return (parse(given),)
    if not isinstance(given, list | tuple):
        raise InputError(f"expected a list, as [{{type: tone, sir_db: 10}}], got {shown(given)}")
    if len(given) > MAX_INTERFERERS:
        raise InputError(f"the limit is {MAX_INTERFERERS} interferers, got {len(given)}")
    return parse_each(parse, given)
