"""The multimodulus algorithm."""

import numpy as np

from blindcomm.link.alphabet import Alphabet
from blindcomm.receivers.gradient.errors import Modulus, Rule
from blindcomm.receivers.gradient.one_cost import OneCostEqualizer
from blindcomm.receivers.gradient.plan import Pace, modulus_pace


def multimodulus(alphabet: Alphabet, real: bool) -> Modulus:
    """The cost on each axis, with the alphabet turned to where that cost is least."""
    if real:
        return Modulus.constant(alphabet)
    line = abs(np.mean(alphabet.points**4)) if alphabet.discrete else 2 - alphabet.dispersion
    target = np.float32((3 * alphabet.dispersion - line) / 4)
    return Modulus(target, target, np.float32(0))


class Mma(OneCostEqualizer):
    """The multimodulus algorithm of Oh and Chin (1995) and Yang, Werner and Dumont (2002).

    The error is yr (R - yr^2) + j yi (R - yi^2) for the output y = yr + j yi, with
    R = E ar^4 / E ar^2 over the real parts of the alphabet. It suits square QAM better than CMA
    does, and turns the constellation upright. For a real alphabet it is CMA.

    >>> import blindcomm
    >>> rng = np.random.default_rng(0)
    >>> sent = rng.choice([-3, -1, 1, 3], 8000) + 1j * rng.choice([-3, -1, 1, 3], 8000)
    >>> estimate = blindcomm.equalize(np.convolve(sent, [1, 0.4j]), "mma", modulation="16qam")
    >>> estimate.status, bool(estimate.sinr_db[0] > 20)
    ('converged', True)
    """

    name = "mma"

    def cost(self, alphabet: Alphabet, real: bool) -> tuple[Rule, Pace]:
        pace = modulus_pace(alphabet)
        if not real:  # this cost curves half as much as Godard's
            pace = pace._replace(first=2 * pace.first, last=2 * pace.last)
        return multimodulus(alphabet, real), pace
