"""Extraction of one source from white data, which is also how a method plugs into `deflation`.

`deflation` accepts any blind receiver that is a `WhiteExtractor`, and any other that has a
`single_output`. It hands the first kind white rows, and the second kind samples.
"""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, replace
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np
from pydantic import Field

from blindcomm.inputs.errors import InputError
from blindcomm.link.alphabet import Alphabet
from blindcomm.numerics.arrays import Array, energy
from blindcomm.numerics.whitening import Whitening, whiten
from blindcomm.receivers.activity import active_part
from blindcomm.receivers.carrier.derotation import derotated
from blindcomm.receivers.carrier.restore import Carrier
from blindcomm.receivers.chance import may_be_noise
from blindcomm.receivers.contract import Estimate, Layout, Observation, Receiver
from blindcomm.receivers.finish import finish_filters
from blindcomm.receivers.frame import MOST_VALUES, Frame, check_rows
from blindcomm.receivers.sizing import Taps, choose_taps


def width(layout: Layout) -> int:
    """The weights for one tap: real sources take a complex sensor as two real ones."""
    return layout.sensors * (2 if layout.stacked else 1)


def kurtosis_sign(alphabets: tuple[Alphabet, ...]) -> int:
    """The sign that all the sources' kurtoses have; 0 if they differ, or one is not known."""
    return all(one.kurtosis > 0 for one in alphabets) - all(one.kurtosis < 0 for one in alphabets)


def check_separable(name: str, layout: Layout) -> None:
    """Refuse more sources than linear filters can tell apart."""
    if layout.sources > width(layout) * layout.sps:
        raise InputError(
            f"{name} is linear, and cannot separate {layout.sources} sources with "
            f"{layout.sensors} sensor(s); try discrete-inversion"
        )


class Extraction(NamedTuple):
    weights: Array
    """(rank,), of unit norm: the output is `white @ weights`."""
    converged: bool
    diagnostics: Mapping[str, Any] = MappingProxyType({})


class WhiteExtractor(Receiver):
    """A receiver that can find one source in white rows, whatever else it does."""

    @abstractmethod
    def extract(
        self, white: Array, start: Array, alphabets: tuple[Alphabet, ...], rng: np.random.Generator
    ) -> Extraction:
        """One source of white rows (count, rank), real or complex. `start` (rank,) is a guess."""


@dataclass(frozen=True, eq=False)
class WhiteFrame:
    """The whitened regressors of a burst, and the way back from their weights to filters."""

    frame: Frame
    whitening: Whitening
    white: Array
    """(count, rank)."""

    @classmethod
    def of(cls, observation: Observation, taps: int, keep: int | None = None) -> "WhiteFrame":
        """The rows are consecutive: of a burst too long for a frame, they are the first ones."""
        most = MOST_VALUES // (taps * observation.layout.sensors) * observation.sps
        frame = Frame.of(
            replace(observation, samples=observation.samples[:, : most + taps - 1]), taps
        )
        whitening = whiten(frame.rows, keep)
        return cls(frame, whitening, frame.rows @ whitening.matrix)

    def filters(self, weights: Array) -> Array:
        """Weights (rank, outputs) as filters (outputs, taps, sensors)."""
        return self.frame.filters(self.whitening.matrix @ weights)

    def weights(self, filters: Array) -> Array:
        """The weights (rank, outputs) whose outputs are those of the filters."""
        return np.asarray(self.whitening.inverse @ self.frame.weights(filters))

    def spike(self) -> Array:
        """The unit weights (rank,) that pass the middle tap of the strongest sensor."""
        taps, inverse = self.frame.taps, self.whitening.inverse
        middle = inverse.reshape(len(inverse), 1 + self.frame.stacked, taps, -1)[:, :, taps // 2]
        columns = middle.reshape(len(inverse), -1)
        power = energy(columns).sum(axis=0)
        # Rounding errors must not choose between sensors that are equally strong.
        strongest = np.argmax(power >= power.max() * (1 - 1e-6))
        return np.asarray(columns[:, strongest] / np.sqrt(power[strongest]))


class BlockExtractor(WhiteExtractor):
    """An extractor that iterates on a whole burst."""

    single_output = True

    taps: Taps = None
    """Samples at each sensor. By default up to 15 symbols' worth, and fewer in a short burst."""
    max_iterations: int = Field(100, ge=1, le=100_000)
    """The status is `not converged` if the filter still moves after this many."""
    tolerance: float = Field(1e-7, gt=0, lt=1)
    """It has converged when 1 - |w^H w'| of two successive filters is below this."""
    carrier: Carrier = "track"
    """How the phase is restored: `track` follows it where it moves, `fixed` takes one angle."""

    def length(self, layout: Layout) -> int:
        """The taps to use."""
        return choose_taps(self.taps, layout)

    def check(self, layout: Layout) -> None:
        taps = self.length(layout)
        check_rows(layout, taps, 2 * taps * layout.sensors)

    @derotated
    def receive(self, observation: Observation, rng: np.random.Generator) -> Estimate:
        taps = self.length(observation.layout)
        active = active_part(observation, 4 * taps * observation.layout.sensors)
        frame = WhiteFrame.of(active, taps)
        found = self.extract(frame.white, frame.spike(), observation.alphabets, rng)
        filters, figures = frame.filters(found.weights[:, None]), dict(found.diagnostics)
        estimate = finish_filters(filters, observation, self.carrier, diagnostics=figures)
        assert estimate.sinr_db is not None
        noise = may_be_noise(float(estimate.sinr_db[0]), *frame.white.shape[::-1])
        return (
            replace(estimate, status="not converged") if noise or not found.converged else estimate
        )
