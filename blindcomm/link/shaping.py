"""Probabilistic shaping: how often each point of an alphabet is sent."""

import math
from typing import Any

import numpy as np

from blindcomm.inputs.arrays import as_vector, described
from blindcomm.inputs.errors import FieldError, shown
from blindcomm.inputs.numbers import as_number
from blindcomm.numerics.arrays import Array, energy

# Room for probabilities that were rounded to a few digits.
_SUM_TOLERANCE = 0.02
_MEAN_TOLERANCE = 0.02


def entropy_of(probabilities: Array) -> float:
    """In bits."""
    possible = probabilities[probabilities > 0]
    return float(-possible @ np.log2(possible))


def maxwell_boltzmann(points: Array, entropy: float, name: str) -> Array:
    """Probabilities in proportion to exp(-nu |a|^2), with the nu that gives this entropy.

    >>> maxwell_boltzmann(np.array([-3, -1, 1, 3]), 1.5, "4pam").round(3)
    array([0.055, 0.445, 0.445, 0.055])
    """
    excess = np.round(energy(points) - energy(points).min(), 12)
    least, most = math.log2(np.count_nonzero(excess == 0)), math.log2(len(points))
    if entropy == most:
        return np.full(len(points), 1 / len(points))
    if least == most:
        raise FieldError(
            ("entropy",),
            f"all points of {name} have the same energy, so shaping cannot change its "
            f"{most:g} bit(s) a symbol; got {entropy:g}",
        )
    if not least < entropy < most:
        raise FieldError(
            ("entropy",),
            f"should be above {least:g} and at most {most:g} bits for {name}, got {entropy:g}",
        )
    low, high = -40.0, 40.0  # log nu; the entropy falls as it grows
    for _ in range(60):
        middle = (low + high) / 2
        weights = np.exp(-math.exp(middle) * excess)
        low, high = (
            (middle, high) if entropy_of(weights / weights.sum()) > entropy else (low, middle)
        )
    return np.asarray(weights / weights.sum())


def checked_probabilities(points: Array, given: tuple[float, ...], name: str) -> Array:
    """A user's probabilities, scaled to add up to exactly 1."""
    probabilities, key = np.array(given), ("probabilities",)
    if len(given) != len(points):
        raise FieldError(key, f"expected {len(points)}, one a point of {name}, got {len(given)}")
    if abs(probabilities.sum() - 1) > _SUM_TOLERANCE:
        raise FieldError(key, f"should add up to 1, but add up to {probabilities.sum():.4g}")
    probabilities /= probabilities.sum()
    mean = probabilities @ points
    if abs(mean) >= _MEAN_TOLERANCE * (probabilities @ np.abs(points)):
        raise FieldError(
            key,
            f"the symbols' mean must be 0, got {mean:.3g}; give the probabilities in the order of "
            "the points' labels, which `blindcomm list MODULATION` shows",
        )
    return probabilities


def parse_probabilities(given: Any) -> tuple[float, ...] | None:
    """A list of probabilities as a tuple, which can be a cache's key."""
    if given is None:
        return None
    try:
        values = np.asarray(as_vector(given), float)
    except (TypeError, ValueError):
        values = np.empty(())
    if values.ndim != 1 or not ((values >= 0) & (values <= 1)).all():
        raise FieldError(
            ("probabilities",), f"expected a list of numbers from 0 to 1, got {described(given)}"
        )
    return tuple(values.tolist())


def parse_entropy(given: Any) -> float | None:
    if given is None:
        return None
    given = as_number(given)
    if isinstance(given, bool) or not isinstance(given, int | float):
        raise FieldError(("entropy",), f"expected bits a symbol, such as 4.6, got {shown(given)}")
    return float(given)
