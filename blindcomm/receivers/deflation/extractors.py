"""Any registered extractor with its options, behind one call."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from blindcomm.inputs.errors import FieldError, InputError, unknown
from blindcomm.numerics.arrays import Array, gaussian
from blindcomm.numerics.whitening import WhiteRows
from blindcomm.receivers.catalog import receiver_types
from blindcomm.receivers.common.extraction import WhiteExtractor, width
from blindcomm.receivers.contract import Layout, Observation, Receiver, Status
from blindcomm.receivers.equalizers.block.extraction import BlockExtractor
from blindcomm.receivers.equalizers.block.frame import WhiteFrame
from blindcomm.receivers.equalizers.block.ls_cm import LeastSquaresModulus

# A principal component holds signal if it has this many times the power of the weakest one.
_ABOVE_NOISE = 4.0
_ROUGH_TOLERANCE = 1e-5  # of 1 - |w^H w'|, a hundredth of what 1,000 symbols leave uncertain


def parse_extractor(given: object) -> str | Receiver:
    """A receiver's name; or the receiver itself, where some option is not at its default."""
    options = dict(given) if isinstance(given, Mapping) else {"type": given}
    name = options.pop("type", "sea")
    names = [
        name
        for name, kind in receiver_types().items()
        if kind.blind and (kind.single_output or issubclass(kind, WhiteExtractor))
    ]
    if not isinstance(name, str) or name.lower() not in names:
        raise InputError(unknown("extractor", name, names))
    receiver = receiver_types()[name.lower()].parse(options)
    changed = receiver.model_dump(exclude_defaults=True)
    for key in ("init", "taps", "carrier"):
        if key in changed and not (key == "init" and isinstance(changed[key], str)):
            raise FieldError((key,), f"give `{key}` to deflation itself, which passes it on")
    return receiver if changed else receiver.name


def write_extractor(choice: str | Receiver) -> str | dict[str, Any]:
    """The inverse of `parse_extractor`."""
    if isinstance(choice, str):
        return choice
    return {"type": choice.name, **choice.model_dump(mode="json", exclude_defaults=True)}


@dataclass(frozen=True)
class Extractor:
    """A receiver as `deflation` runs it, with filters of this length."""

    choice: str | Receiver
    taps: int
    fixed: bool
    """Whether the user chose the length. If not, a costly method may take a shorter one."""
    textbook: bool
    rough: bool
    """Whether its output is refined afterwards, so that it may stop early."""

    def check(self, layout: Layout, init: Array | None) -> None:
        receiver = _configured(self, layout)[0]
        receiver.check(layout)
        starts = isinstance(receiver, WhiteExtractor) or "init" in type(receiver).model_fields
        if init is not None and not starts:
            raise FieldError(("init",), f"the extractor {receiver.name} takes no first filter")

    def output(
        self,
        observation: Observation,
        attempt: int,
        rng: np.random.Generator,
        init: Array | None = None,
        frame: WhiteFrame | None = None,
    ) -> tuple[Array, Status]:
        """One source, (symbols,). After attempt 0, it starts elsewhere where it can.

        `init` is (1, taps, sensors). `frame` is the observation's principal one, if it is at hand.
        """
        layout, init = observation.layout, None if attempt else init
        receiver, taps = _configured(self, layout)
        if not isinstance(receiver, WhiteExtractor):
            if init is not None:
                receiver = receiver.parse(receiver.model_dump() | {"init": init})
            estimate = receiver.receive(observation, rng)
            return estimate.symbols[0, : layout.symbols], estimate.status
        if frame is None or frame.taps != taps:
            frame = WhiteFrame.of(observation, taps, principal=True)
        variances = frame.whitening.variances[: frame.whitening.rank]
        kept = len(variances)
        # A short burst has false optima among the directions that hold only noise.
        spare = width(layout) * layout.sps > layout.sources
        if spare and attempt % 2 == 0 and init is None and not self.textbook:
            strong = int(np.sum(variances > _ABOVE_NOISE * variances[-1]))
            kept = max(strong, min(kept, layout.sources * -(-taps // layout.sps)))
        white = WhiteRows(frame.white.regressors, frame.white.matrix[:, :kept])
        if attempt:
            start = gaussian(rng, (kept,), white.real) * np.sqrt(variances[:kept])
        else:
            start = frame.spike()[:kept] if init is None else frame.starts(init)[:, 0]
        found = receiver.extract(white, start / np.linalg.norm(start), observation.alphabets, rng)
        y = np.concatenate([np.zeros(layout.symbols - len(white)), white @ found.weights])
        return y, "converged" if found.converged else "not converged"


@lru_cache(256)
def _configured(extractor: Extractor, layout: Layout) -> tuple[Receiver, int]:
    """The receiver with all its options, and the length of its filters."""
    choice, taps = extractor.choice, extractor.taps
    chosen = receiver_types()[choice].parse({}) if isinstance(choice, str) else choice
    if not extractor.fixed and isinstance(chosen, LeastSquaresModulus):
        taps = min(taps, chosen.length(layout))
    # Its output must keep the carrier, to be found in the samples again.
    imposed = {"taps": taps, "carrier": "fixed", "textbook": extractor.textbook}
    fields = type(chosen).model_fields
    early = extractor.rough and isinstance(chosen, BlockExtractor)
    given = {"tolerance": _ROUGH_TOLERANCE} if early else {}
    known = {key: value for key, value in imposed.items() if value and key in fields}
    return chosen.parse(given | chosen.model_dump(exclude_defaults=True) | known), taps
