"""The named modulations, and users' own."""

import math
import re
from dataclasses import replace
from functools import cache, lru_cache
from types import ModuleType
from typing import Any

import numpy as np

from blindcomm.inputs.arrays import as_vector, described
from blindcomm.inputs.errors import FieldError, InputError, shown, unknown
from blindcomm.inputs.extras import pip_command
from blindcomm.inputs.numbers import parse_nested
from blindcomm.link.alphabet import Alphabet
from blindcomm.link.shaping import (
    checked_probabilities,
    maxwell_boltzmann,
    parse_entropy,
    parse_probabilities,
)
from blindcomm.numerics.arrays import Array

Modulation = str | tuple[complex, ...]

MAX_POINTS = 1024
ALPHABETS = (
    *("bpsk", "qpsk", "8psk", "16psk", "4pam", "8pam"),
    *("16qam", "32qam", "64qam", "128qam", "256qam", "16apsk", "32apsk"),
)
# The kurtosis of each law for real values. Independent real and imaginary parts halve it.
LAWS = {"uniform": -1.2, "laplace": 3.0, "gaussian": 0.0}
_ALIASES = {"2psk": "bpsk", "2pam": "bpsk", "4psk": "qpsk", "4qam": "qpsk"}

# DVB-S2's rings for code rate 3/4: radii, then each label's ring and angle in degrees.
# fmt: off
_APSK = {
    16: ((1, 2.85), [1] * 12 + [0] * 4,
         [45, -45, 135, -135, 15, -15, 165, -165, 75, -75, 105, -105, 45, -45, 135, -135]),
    32: ((1, 2.84, 5.27), [1] * 8 + [2] * 8 + [1, 0] * 4 + [2] * 8,
         [45, 75, -45, -75, 135, 105, -135, -105, 22.5, 67.5, -45, -90, 135, 90, -157.5, -112.5,
          15, 45, -15, -45, 165, 135, -165, -135, 0, 45, -22.5, -67.5, 157.5, 112.5, 180, -135]),
}
# fmt: on


def load_commpy() -> ModuleType:
    """Import commpy, late because that is slow, and tell it from the package of the same name."""
    import commpy

    if not hasattr(commpy, "MQAMModulator"):
        raise InputError(
            "`import commpy` found scikit-commpy, but blindcomm needs the package commpy 1.2 or "
            f"newer. Run: {pip_command('uninstall scikit-commpy')} && "
            f"{pip_command('install --force-reinstall --no-deps commpy')}"
        )
    return commpy


def parse_modulation(given: Any) -> Modulation:
    """A modulation's proper name, or the checked points of a user's own alphabet.

    >>> parse_modulation("16-QAM")
    '16qam'
    """
    if isinstance(given, str) and given in ALPHABETS:
        return given
    if isinstance(given, str):
        name = re.sub(r"^([a-z]+)(\d+)$", r"\2\1", re.sub(r"[-_ ]", "", given.lower()))
        name = _ALIASES.get(name, name)
        if name not in (*ALPHABETS, *LAWS):
            raise InputError(unknown("modulation", given, [*ALPHABETS, *LAWS]))
        return name
    points = parse_nested(as_vector(given))
    if not isinstance(points, tuple) or not all(isinstance(point, complex) for point in points):
        raise InputError(
            f"expected a modulation's name or a list of points, got {described(given)}"
        )
    size = len(points)
    if not 2 <= size <= MAX_POINTS or size & (size - 1):
        raise InputError(f"an alphabet has 2, 4, 8, ... or {MAX_POINTS} points, got {size}")
    if len(set(points)) < size:
        raise InputError(f"an alphabet's points must all differ, got {shown(given)}")
    if abs(sum(points)) > 1e-2 * sum(map(abs, points)):
        raise InputError(f"an alphabet's mean must be 0, got {sum(points) / size:.3g}")
    return points


def make_alphabet(
    modulation: Modulation | None,
    real_field: bool = False,
    entropy: Any = None,
    probabilities: Any = None,
) -> Alphabet:
    """The alphabet of a parsed modulation; None is a source of which nothing is known.

    A source with no alphabet is real in a real field and complex otherwise. `entropy` in bits asks
    for Maxwell-Boltzmann shaping, and `probabilities` has one for each label; both are checked.

    >>> round(make_alphabet("64qam", entropy=4.6).kurtosis, 2)
    -0.04
    """
    if entropy is None and probabilities is None:
        return _unshaped(modulation, real_field)
    return _shaped(modulation, parse_entropy(entropy), parse_probabilities(probabilities))


@lru_cache(256)
def _shaped(
    modulation: Modulation | None, entropy: float | None, given: tuple[float, ...] | None
) -> Alphabet:
    plain = _unshaped(modulation, False)
    if entropy is not None and given is not None:
        raise FieldError(("probabilities",), "give `entropy` or `probabilities`, not both")
    if not plain.discrete:
        raise FieldError(
            ("entropy" if given is None else "probabilities",),
            f"shaping needs a modulation with an alphabet, such as 64qam, got {modulation}",
        )
    if entropy is not None:
        probabilities = maxwell_boltzmann(plain.radii, entropy, plain.name)
    else:
        probabilities = checked_probabilities(plain.points, given or (), plain.name)
    shaped = Alphabet.from_points(plain.name, plain.points, probabilities)
    return replace(shaped, axis=plain.axis, scale=plain.scale * shaped.scale)


@cache
def _unshaped(modulation: Modulation | None, real_field: bool) -> Alphabet:
    if modulation is None:
        return Alphabet("unknown", np.empty(0, complex), real_field, math.nan)
    if isinstance(modulation, tuple):
        return Alphabet.from_points("custom", np.array(modulation))
    if modulation in LAWS:
        kurtosis = LAWS[modulation] / (1 if real_field else 2)
        return Alphabet(modulation, np.empty(0, complex), real_field, kurtosis)
    return replace(Alphabet.from_points(modulation, _points(modulation)), scale=1.0)


def _points(name: str) -> Array:
    name = {"bpsk": "2psk", "qpsk": "4qam"}.get(name, name)
    family = name.lstrip("0123456789")
    size = int(name.removesuffix(family))
    if family == "apsk":
        radii, rings, degrees = _APSK[size]
        return np.asarray(np.take(radii, rings) * np.exp(1j * np.radians(np.array(degrees))))
    if family == "qam" and size in (32, 128):
        return _cross(size)
    return _gray(family, size)


def _gray(family: str, size: int) -> Array:
    """Points of unit power in the order of their Gray labels, as commpy has them.

    They are made here because importing commpy would double the start-up time of a short job.
    """
    if family == "psk":
        return np.exp(2j * np.pi * _gray_places(size) / size)
    levels = size if family == "pam" else math.isqrt(size)
    axis = 2.0 * _gray_places(levels) - (levels - 1)
    points = axis if family == "pam" else (axis[:, None] + 1j * axis).ravel()
    return np.asarray(points / np.sqrt(np.mean(points.real**2 + points.imag**2)), complex)


def _gray_places(size: int) -> Array:
    """The place of each label in the sequence of the reflected binary code."""
    places = np.arange(size)
    return np.argsort(places ^ (places >> 1))


def _cross(size: int) -> Array:
    """Fold the outer columns of a Gray-labelled rectangle onto its top and bottom."""
    rows = math.isqrt(size // 2)
    wide, tall = (_gray("pam", levels).real for levels in (2 * rows, rows))
    i = np.repeat(np.round(wide / np.abs(wide).min()), rows)
    q = np.tile(np.round(tall / np.abs(tall).min()), 2 * rows)
    outer, high = np.abs(i) > 1.5 * rows, np.abs(q) > rows / 2
    new_i = np.sign(i) * np.where(high, np.abs(i) - rows, 2 * rows - np.abs(i))
    new_q = np.sign(q) * np.where(high, 2 * rows - np.abs(q), np.abs(q) + rows)
    return np.asarray(np.where(outer, new_i + 1j * new_q, i + 1j * q))
