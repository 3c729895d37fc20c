"""The array type, and small helpers on it."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]


def energy(values: Array) -> Array:
    """|values|^2, element by element."""
    squares: Array = values.real**2 + values.imag**2 if np.iscomplexobj(values) else values**2
    return squares


def stacked(arrays: Sequence[Any]) -> Array:
    """Arrays of one shape along a new first axis. A lone one, which may be long, is not copied."""
    return np.asarray(arrays[0])[None] if len(arrays) == 1 else np.array(arrays)


def rows_of(values: Array, rows: Array) -> Array:
    """`values[rows]` for rising rows. It is not copied if they are a run."""
    is_run = len(rows) and rows[-1] - rows[0] == len(rows) - 1
    return values[rows[0] : rows[-1] + 1] if is_run else np.asarray(values[rows])


def column_dots(a: Array, b: Array) -> Array:
    """a^H b of matching columns, (rows, columns) -> (columns,)."""
    return np.asarray(np.vecdot(a.T, b.T))


def gaussian(rng: np.random.Generator, shape: tuple[int, ...], real: bool) -> Array:
    """Independent Gaussian values of unit variance, real or circular."""
    if real:
        return rng.standard_normal(shape)
    pairs = rng.standard_normal((*shape, 2))
    pairs *= np.sqrt(0.5)
    return pairs.view(np.complex128)[..., 0]


def stack_parts(values: Array, axis: int) -> Array:
    """Real parts followed by imaginary parts along `axis`."""
    return np.concatenate([values.real, values.imag], axis=axis)


def join_parts(stacked: Array, axis: int) -> Array:
    """The inverse of `stack_parts`."""
    real, imaginary = np.split(stacked, 2, axis=axis)
    return np.asarray(real + 1j * imaginary)


def decibels(ratio: Array | float) -> Any:
    """10 log10 of a power ratio, held within 300 dB of 0 so that exact results stay finite."""
    return 10 * np.log10(np.clip(ratio, 1e-30, 1e30))


def active_power(samples: Array) -> Array:
    """Mean power of each row, (..., rows, samples) -> (..., rows), where there is signal.

    Blocks are weighted by their own power, so that silence does not lower the result.
    """
    count = samples.shape[-1]
    size = min(256, count)
    blocks = samples[..., : count - count % size].reshape(*samples.shape[:-1], -1, size)
    energies = np.vecdot(blocks, blocks).real.astype(float)
    weight = energies.sum(axis=-2, keepdims=True)
    total = weight.sum(axis=-1, keepdims=True)
    if not total.all():
        if samples.ndim > 2:
            return np.array([active_power(burst) for burst in samples])
        return np.asarray(energy(samples).mean(axis=1))
    return np.asarray(np.vecdot(energies, weight / (total * size)))
