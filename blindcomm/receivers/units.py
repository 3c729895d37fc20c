"""The user's units: a gain for each sensor, and the line that a real alphabet lies on.

Receivers take the sensors to be of one kind, and a real alphabet to lie on the real axis.
"""

from dataclasses import replace

import numpy as np

from blindcomm.link.alphabet import Alphabet
from blindcomm.numerics.arrays import Array, energy
from blindcomm.receivers.contract import Estimate, Observation


def in_other_units(
    estimate: Estimate, sensors: Array | float = 1.0, outputs: Array | complex = 1.0
) -> Estimate:
    """An estimate made from `sensors * x`, as one from x whose symbols are `outputs * y`."""
    each = np.reshape(outputs, -1)
    if (each == 1).all() and np.all(sensors == 1):
        return estimate
    fields = {"symbols": estimate.symbols * each[:, None]} if (each != 1).any() else {}

    def weights(filters: Array) -> Array:
        gains = np.resize(sensors, filters.shape[-1])  # twice over for x stacked over conj(x)
        return np.asarray(filters * np.resize(each, filters.shape[-3])[:, None, None] * gains)

    for name in ("filters", "widely_linear_filters", "mixing", "channel"):
        if (value := getattr(estimate, name)) is None:
            continue
        if name.endswith("filters"):
            fields[name] = weights(np.asarray(value))
        else:
            fields[name] = value / np.outer(sensors, np.resize(each, np.shape(value)[-1]))
    path = estimate.trajectory
    return replace(
        estimate, **fields, trajectory=path and replace(path, filters=weights(path.filters))
    )


def as_given(observation: Observation) -> Observation:
    """An observation whose alphabets and pilots lie on the lines that the user gave."""
    axes = np.array([alphabet.axis for alphabet in observation.alphabets])
    if (axes == 1).all():
        return observation
    pilots = None if observation.pilots is None else observation.pilots * axes[:, None]
    alphabets = tuple(alphabet.as_given for alphabet in observation.alphabets)
    return replace(observation, alphabets=alphabets, pilots=pilots)


def on_the_real_axis(estimate: Estimate, alphabets: tuple[Alphabet, ...]) -> Estimate:
    """Turn back each output that lies along the line of a turned alphabet."""
    axes = np.array([1, *(alphabet.axis for alphabet in alphabets)])
    if (axes == 1).all():
        return estimate
    y = np.nan_to_num(estimate.symbols, posinf=0, neginf=0)
    along = np.outer((y * y).sum(axis=1), axes.conj() ** 2).real
    if not all(alphabet.real for alphabet in alphabets):
        along[:, 0] = np.maximum(along[:, 0], energy(y).sum(axis=1) / 2)
    turned = in_other_units(estimate, outputs=axes[along.argmax(axis=1)].conj())
    # An output that was on its line but for rounding is real, and is scored so.
    real = along.max(axis=1, keepdims=True) > (1 - 1e-5) * energy(y).sum(axis=1, keepdims=True)
    return replace(turned, symbols=np.where(real, turned.symbols.real, turned.symbols))
