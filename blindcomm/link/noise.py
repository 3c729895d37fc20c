"""The receiver's noise: white, coloured or impulsive, always with the mean power N0."""

from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, PlainSerializer, PlainValidator, model_validator

from blindcomm.inputs.arrays import as_vector, described
from blindcomm.inputs.errors import FieldError, InputError, shown
from blindcomm.inputs.numbers import parse_nested, write_nested
from blindcomm.inputs.options import Options
from blindcomm.link.limits import MAX_LENGTH
from blindcomm.link.streams import Generators, white_noise
from blindcomm.numerics.arrays import Array

_DEFAULTS = {"share": 0.01, "ratio_db": 20.0}


def _parse_taps(given: object) -> Any:
    if given is None:
        return None
    taps = parse_nested(as_vector(given))
    if not isinstance(taps, tuple) or not all(isinstance(tap, complex) for tap in taps):
        raise InputError(f"expected a list of taps, such as [1, 0.8], got {described(given)}")
    if not any(taps) or len(taps) > MAX_LENGTH:
        raise InputError(f"expected 1 to {MAX_LENGTH} taps, not all zero, got {shown(given)}")
    return taps


def _either_spelling(given: object) -> object:
    return "coloured" if given == "colored" else given


class Noise(Options):
    """Noise of mean power N0 in each sample, independent from sensor to sensor."""

    type: Annotated[
        Literal["white", "coloured", "impulsive"], BeforeValidator(_either_spelling)
    ] = "white"
    """`coloured` is filtered Gaussian noise; `impulsive` is Gaussian with some stronger samples."""
    taps: Annotated[Any, PlainValidator(_parse_taps), PlainSerializer(write_nested)] = None
    """For `coloured`: the filter, with one tap a sample. Its scale does not matter."""
    share: float = Field(_DEFAULTS["share"], ge=0, le=1)
    """For `impulsive`: the probability that a sample is hit by an impulse."""
    ratio_db: float = Field(_DEFAULTS["ratio_db"], ge=0, le=100)
    """For `impulsive`: the variance of a sample that is hit over that of the others."""

    @model_validator(mode="after")
    def _check_kind(self) -> Self:
        if self.type == "coloured" and self.taps is None:
            raise FieldError(("taps",), "coloured noise needs its filter, such as [1, 0.8]")
        if self.type != "coloured" and self.taps is not None:
            raise FieldError(("taps",), f"this needs `type: coloured`, got {self.type}")
        for key, default in _DEFAULTS.items():
            if self.type != "impulsive" and getattr(self, key) != default:
                raise FieldError((key,), f"this needs `type: impulsive`, got {self.type}")
        return self

    @property
    def filter(self) -> Array:
        """The taps of unit energy that make this noise of white noise; real where they can be."""
        taps = np.array(self.taps or [1], complex)
        taps /= np.abs(taps).max()
        taps /= np.linalg.norm(taps)
        return taps if taps.imag.any() else taps.real

    @property
    def variances(self) -> tuple[float, float]:
        """Of impulsive noise between the impulses and during them, over N0."""
        ratio = 10 ** (self.ratio_db / 10)
        quiet = 1 / (1 + self.share * (ratio - 1))
        return quiet, quiet * ratio

    def draw(self, shape: tuple[int, int], real: bool, rngs: Generators) -> Array:
        """Noise (generators, sensors, samples) for N0 = 1. Real noise has variance 1/2."""
        if self.type == "coloured":
            taps = self.filter
            white = white_noise((shape[0], shape[1] + len(taps) - 1), real, rngs)[0]
            return np.apply_along_axis(np.convolve, 2, white, taps, "valid")
        noise, words = white_noise(shape, real, rngs)
        if self.type == "impulsive":
            for rng, count in zip(rngs, words.tolist(), strict=True):
                rng.bit_generator.random_raw(count, output=False)
            quiet, hit = np.sqrt(self.variances)
            noise *= np.where(
                np.array([rng.random(shape) for rng in rngs]) < self.share, hit, quiet
            )
        return noise
