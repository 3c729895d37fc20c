"""Bit LLRs for an estimate that has none of its own."""

from dataclasses import dataclass, fields, replace
from functools import cached_property

from blindcomm.dsp.detection.llr import blind_noise, output_llrs
from blindcomm.link.alphabet import Alphabet
from blindcomm.numerics.arrays import Array
from blindcomm.receivers.contract import Estimate
from blindcomm.receivers.units import on_the_real_axis


def with_llrs(estimate: Estimate, alphabets: tuple[Alphabet, ...]) -> Estimate:
    """Add the LLRs of the soft symbols at their blind SINR, where a source has an alphabet."""
    symbols = estimate.symbols
    if estimate.llrs is not None:
        return replace(estimate, llrs=estimate.llrs[:, : symbols.shape[1]])
    if not any(alphabet.discrete for alphabet in alphabets):
        return estimate
    given = {field.name: getattr(estimate, field.name) for field in fields(Estimate)}
    return _LazyEstimate(**given, alphabets=alphabets)


@dataclass(frozen=True, eq=False, repr=False)
class _LazyEstimate(Estimate):
    """LLRs cost as much as an equalizer, so they wait until they are asked for."""

    alphabets: tuple[Alphabet, ...] = ()

    def __post_init__(self) -> None:
        if self.llrs is None:
            del vars(self)["llrs"]

    @cached_property  # type: ignore[misc]
    def llrs(self) -> Array:
        alphabets = self.alphabets
        symbols = on_the_real_axis(Estimate(self.symbols), alphabets).symbols
        if len(self.symbols) != len(alphabets):
            alphabets = tuple(_best_fitting(values, alphabets) for values in symbols)
        return output_llrs(symbols, alphabets, self.sinr_db)


def _best_fitting(values: Array, alphabets: tuple[Alphabet, ...]) -> Alphabet:
    """The alphabet in which an output that could be any source has the most open eye."""
    choices = list({a.points.tobytes(): a for a in alphabets if a.discrete}.values())
    if len(choices) == 1:
        return choices[0]
    parts = (blind_noise(values, a) + a.real * float(values.imag.var()) for a in choices)
    return min(zip(parts, choices, strict=True), key=lambda p: p[0] / p[1].spacing ** 2)[1]
