"""Differential coding: data rides on the change of sector from one symbol to the next.

The rotations that map an alphabet onto itself cut it into sectors. A data label is the Gray code
of the step between sectors, followed by the point's place inside its sector.
"""

from dataclasses import dataclass

import numpy as np

from blindcomm.inputs.errors import InputError
from blindcomm.link.alphabet import Alphabet
from blindcomm.numerics.arrays import Array


@dataclass(frozen=True, eq=False)
class DifferentialCode:
    """Maps the labels of sent points back to data. Uniform data makes uniform points."""

    sector: Array
    place: Array
    sectors: int

    @classmethod
    def of(cls, alphabet: Alphabet) -> "DifferentialCode":
        sectors = alphabet.symmetry
        if sectors < 2 or sectors & (sectors - 1) or not alphabet.points.all():
            raise InputError(
                "differential coding needs an alphabet that 2, 4, 8, ... rotations map onto "
                f"itself, and {alphabet.name} has {sectors}"
            )
        angle = 2 * np.pi / sectors
        # Of the points that rotations map onto each other, the first from the real axis on leads.
        turns = np.exp(-1j * angle * np.arange(sectors))
        images = alphabet.labels(np.outer(alphabet.points, turns))
        sector = ((np.angle(alphabet.points) + 1e-3 * angle) % (2 * np.pi))[images].argmin(axis=1)
        turned_back = images[np.arange(len(sector)), sector]
        return cls(sector, np.unique(turned_back, return_inverse=True)[1], sectors)

    def decode(self, labels: Array) -> Array:
        """Data labels (..., count - 1) of runs of point labels (..., count)."""
        step = np.diff(self.sector[labels]) % self.sectors
        places = len(self.place) // self.sectors
        return np.asarray((step ^ (step >> 1)) * places + self.place[labels[..., 1:]], np.uint16)
