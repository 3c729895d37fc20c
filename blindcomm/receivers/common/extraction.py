"""Extraction of one source from white data, which is also how a method plugs into `deflation`.

`deflation` accepts any blind receiver that is a `WhiteExtractor`, and any other that has a
`single_output`. It hands the first kind white rows, and the second kind samples.
"""

from abc import abstractmethod
from collections.abc import Mapping
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np

from blindcomm.inputs.errors import FieldError, InputError
from blindcomm.link.alphabet import Alphabet
from blindcomm.numerics.arrays import Array
from blindcomm.numerics.whitening import WhiteRows
from blindcomm.receivers.contract import Layout, Receiver


def width(layout: Layout) -> int:
    """The weights for one tap: real sources take a complex sensor as two real ones."""
    return layout.sensors * (2 if layout.stacked else 1)


def check_separable(name: str, layout: Layout) -> None:
    """Refuse more sources than linear filters can tell apart."""
    if layout.sources > width(layout) * layout.sps:
        raise InputError(
            f"{name} is linear, and cannot separate {layout.sources} sources with "
            f"{layout.sensors} sensor(s); try discrete-inversion"
        )


def check_textbook(textbook: bool, refine: bool) -> None:
    """Refuse a refinement that was asked for together with the published algorithm."""
    if textbook and refine:
        raise FieldError(("refine",), "the published algorithm has none, so `textbook` excludes it")


def reported(reason: str | None, **diagnostics: Any) -> dict[str, Any]:
    """The `status` and `diagnostics` of an estimate, given any reason why it has not converged."""
    if reason is None:
        return {"diagnostics": diagnostics}
    return {"status": "not converged", "diagnostics": diagnostics | {"reason": reason}}


class Extraction(NamedTuple):
    weights: Array
    """(rank,), of unit norm: the output is `white @ weights`."""
    converged: bool
    diagnostics: Mapping[str, Any] = MappingProxyType({})
    """These may hold the `reason` why it has not converged."""


class WhiteExtractor(Receiver):
    """A receiver that can find one source in white rows, whatever else it does."""

    @abstractmethod
    def extract(
        self,
        white: WhiteRows,
        start: Array,
        alphabets: tuple[Alphabet, ...],
        rng: np.random.Generator,
    ) -> Extraction:
        """One source of white rows, real or complex. `start` (rank,) is a guess."""
