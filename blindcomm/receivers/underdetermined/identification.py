"""The choice of a method of identification, and how many sources each can serve."""

import math
from typing import Literal

import numpy as np

from blindcomm.algorithms.identification import by_parafac, by_quadricovariance, by_quantics
from blindcomm.inputs.errors import InputError
from blindcomm.link.alphabet import Alphabet
from blindcomm.numerics.arrays import Array
from blindcomm.numerics.tensors import hoevd_basis
from blindcomm.receivers.underdetermined.statistics import WEAK, Statistics, own_statistics

Method = Literal["quadricovariance", "quantics", "parafac"]


def most_sources(method: Method, dimensions: int, alphabets: tuple[Alphabet, ...]) -> int:
    """How many sources of this kind the method can identify in a generic mixture."""
    m, real = dimensions, all(alphabet.real for alphabet in alphabets)
    if method == "quantics":
        return 3 if m == 2 and np.abs(own_statistics(alphabets)[3]).min() > WEAK else 0
    if method == "quadricovariance":
        # Each pair of sources takes one of the independent equations that a rank of 1 sets.
        equations = m**2 * (m**2 - 1) // 12 if real else math.comb(m, 2) ** 2
        return (1 + math.isqrt(1 + 8 * equations)) // 2
    # The tensor needs more free entries than the terms have, by one term's worth.
    entries, term = (math.comb(m + 3, 4), m) if real else (math.comb(m + 1, 2) ** 2, 2 * m - 1)
    return max(m, entries // term - 1)


def choose_method(given: Method | None, dimensions: int, alphabets: tuple[Alphabet, ...]) -> Method:
    """The given method, or the first that can identify these sizes."""
    methods: list[Method] = [given] if given else ["quadricovariance", "quantics", "parafac"]
    limits = {method: most_sources(method, dimensions, alphabets) for method in methods}
    for method, limit in limits.items():
        if len(alphabets) <= limit:
            return method
    if not max(limits.values()):
        raise InputError(
            "quantics needs samples of two dimensions (two sensors, or one complex sensor for real "
            "sources), and an alphabet whose fourth power has a mean, as 8-PSK's has not"
        )
    raise InputError(
        f"{len(alphabets)} sources cannot be identified from samples of {dimensions} dimension(s): "
        f"{given or 'fourth-order statistics'} can identify at most {max(limits.values())}"
    )


def identify(
    method: Method, statistics: Statistics, sources: int, rng: np.random.Generator
) -> Array:
    """Candidates (count, dimensions, sources) for the mixing matrix, with unit columns."""
    if sources == 1:
        return hoevd_basis(statistics.circular)[None, :, :1]
    if method == "quantics":
        return by_quantics(statistics.plain, sources, rng)
    if method == "parafac":
        return by_parafac(statistics.circular, sources, rng)[None]
    return by_quadricovariance(statistics.circular, sources)[None]
