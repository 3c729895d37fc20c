"""Blind measures of how well a solution explains its samples."""

import numpy as np

from blindcomm.numerics.arrays import Array, energy
from blindcomm.receivers.auto.cancellation import Detection
from blindcomm.receivers.auto.model import Model

# Margins at which some 15% and some 3% of symbols are wrong.
OPEN, CLEAR = 1.0, 2.4

_STRETCH = 250


def errors(model: Model, detection: Detection) -> Array:
    """(periods, sources): an estimate of each value's squared error.

    Distances to the nearest points understate it where decisions are wrong, and the model's own
    figure does where the model is.
    """
    pairs = zip(model.alphabets, detection.values.T, strict=True)
    distances = np.array([energy(values - alphabet.decide(values)) for alphabet, values in pairs]).T
    claimed = detection.noise / [2 if alphabet.real else 1 for alphabet in model.alphabets]
    measured = distances[model.inside].mean(axis=0) + 1e-30
    return np.asarray(distances * np.maximum(claimed[model.inside].mean(axis=0) / measured, 1))


def margins(model: Model, detection: Detection) -> Array:
    """(stretches, sources): the squared distance to a wrong decision, over the noise."""
    squares = errors(model, detection)[model.inside]
    parts = np.array_split(squares, len(squares) // _STRETCH or 1)
    room = [alphabet.spacing**2 / (8 if alphabet.real else 4) for alphabet in model.alphabets]
    return np.asarray(room / (np.array([part.mean(axis=0) for part in parts]) + 1e-30))


def usual(margins: Array) -> float:
    """The worst source's margin in a typical stretch."""
    return float(np.median(margins, axis=0).min())
