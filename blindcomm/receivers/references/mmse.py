"""The Wiener equalizer."""

from blindcomm.receivers.references.base import Truth
from blindcomm.receivers.references.linear import LinearReference


class Mmse(LinearReference):
    """The linear equalizer of least mean square error, told the channel and the noise level.

    g = conj((H H^H + N0 I)^-1 h), where H is the block-Toeplitz channel matrix and h its column for
    the source's best delay. The output is scaled to be unbiased.
    """

    name = "mmse"

    def assumed_noise(self, truth: Truth) -> float:
        return truth.noise_density
