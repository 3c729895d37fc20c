"""One blind receiver on the user's own samples."""

import math
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from blindcomm.dsp.detection.llr import blind_noise, output_llrs
from blindcomm.dsp.estimation.source_count import unit_gains
from blindcomm.inputs.arrays import as_rows
from blindcomm.inputs.errors import InputError
from blindcomm.inputs.numbers import whole
from blindcomm.link.alphabet import Alphabet
from blindcomm.link.limits import MAX_SOURCES, MAX_SPS
from blindcomm.link.modulations import make_alphabet, parse_modulation
from blindcomm.numerics.arrays import Array
from blindcomm.receivers.common.mixture import rank_of
from blindcomm.receivers.common.published import is_textbook
from blindcomm.receivers.contract import Estimate, Observation, Receiver
from blindcomm.receivers.convergence.verdict import judged
from blindcomm.receivers.pilots import with_pilots
from blindcomm.receivers.registry import is_built_in, make_receiver, receiver_type
from blindcomm.receivers.units import in_other_units, on_the_real_axis


def equalize(
    x: ArrayLike,
    receiver: str = "auto",
    *,
    modulation: Any = None,
    entropy: float | None = None,
    probabilities: ArrayLike | None = None,
    sources: int | None = None,
    sps: int = 1,
    seed: int = 0,
    pilots: ArrayLike | None = None,
    **options: Any,
) -> Estimate:
    """Recover the sources in x, which is (sensors, samples), or 1-D for one sensor.

    `modulation` is a name, a list of points, or a list of names with one for each source. Without
    it no alphabet is assumed, and outputs have unit variance. `sources` is 1 by default, but a
    separator estimates it. `sps` is the samples a symbol, and `seed` feeds random starts. A
    semi-blind receiver takes `pilots`, which is (sources, symbols) with NaN where a symbol is
    unknown. Further keywords are the receiver's options. Bad input raises a `ValueError` that
    names the cause. A shaped alphabet has an `entropy` in bits, for Maxwell-Boltzmann shaping, or
    `probabilities`, one for each label.

    >>> sent = np.random.default_rng(0).choice([1, 1j, -1, -1j], 2000)
    >>> estimate = equalize(np.convolve(sent, [1, 0.3 + 0.4j]), "cma", modulation="qpsk", taps=11)
    >>> estimate.symbols.shape, estimate.filters.shape, estimate.status
    ((1, 2001), (1, 11, 1), 'converged')
    """
    if pilots is not None and "pilots" in receiver_type(receiver).model_fields:
        options, pilots = options | {"pilots": pilots}, None  # a plug-in's own option
    shaping: dict[str, Any] = {"entropy": entropy, "probabilities": probabilities}
    for key in shaping.keys() & receiver_type(receiver).model_fields.keys():
        if (value := shaping.pop(key)) is not None:
            options = options | {key: value}  # likewise
    chosen = make_receiver(receiver, options)
    observation = with_pilots(observe(x, modulation, sources, sps, **shaping), pilots, chosen)
    estimate = receive_checked(chosen, observation, seed)
    symbols = estimate.symbols[:, : observation.layout.symbols]
    estimate = replace(estimate, symbols=symbols, receiver=chosen.name)
    estimate = in_other_units(estimate, outputs=observation.alphabets[0].axis)
    return with_llrs(estimate, observation.alphabets)


def receive_checked(receiver: Receiver, observation: Observation, seed: int) -> Estimate:
    """Run a receiver that has not seen the layout yet. Outputs run on past the last sample."""
    receiver.check(observation.layout)
    gains = _sensor_gains(receiver, observation)
    if (gains != 1).any():
        samples = (observation.samples * gains[:, None]).astype(observation.samples.dtype)
        observation = replace(observation, samples=samples)
    if not receiver.underdetermined:
        _check_rank(observation)
    rng = np.random.default_rng(whole("seed", seed, 0, 2**64))
    return in_other_units(judged(receiver.receive(observation, rng), observation), gains)


def _sensor_gains(receiver: Receiver, observation: Observation) -> Array:
    """A plug-in, a textbook form and a given start are all for the samples as they are."""
    started = isinstance(getattr(receiver, "init", None), tuple)
    untouched = started or is_textbook(receiver) or not is_built_in(type(receiver))
    if untouched or observation.layout.sensors == 1:
        return np.ones(observation.layout.sensors)
    return unit_gains(observation.samples.T)


def observe(
    x: ArrayLike,
    modulation: Any,
    sources: int | None,
    sps: int,
    entropy: float | None = None,
    probabilities: ArrayLike | None = None,
) -> Observation:
    """The arguments of `equalize`, checked."""
    samples = _checked_samples(x)
    several = isinstance(modulation, list | tuple) and all(map(is_name, modulation))
    names = list(modulation) if several else [modulation]
    count = len(names) if sources is None else whole("sources", sources, 1, MAX_SOURCES)
    if len(names) not in (1, count) or not names:
        raise InputError(f"got {len(names)} modulations for {count} source(s)")
    real = np.isrealobj(samples)
    alphabets = tuple(
        make_alphabet(
            None if name is None else parse_modulation(name), real, entropy, probabilities
        )
        for name in names
    )
    for alphabet in alphabets:
        if real and not alphabet.real:
            raise InputError(
                f"the samples are real, but {alphabet.name} is complex; pass I + jQ at baseband"
            )
    return Observation(
        samples,
        whole("sps", sps, 1, MAX_SPS),
        alphabets * (count // len(names)),
        sources is not None or several,
    )


def is_name(entry: object) -> bool:
    return isinstance(entry, str) and entry[-1:].isalpha() and entry[-1] not in "ijIJ"


def _checked_samples(x: ArrayLike) -> Array:
    samples = as_rows(x, "samples", ("sensors", "samples"))
    if not samples.size:
        raise InputError(f"the samples must be (sensors, samples), got the shape {np.shape(x)}")
    if samples.dtype != np.complex64 or not 1e-24 < _power(samples) < 1e24:
        samples = np.ascontiguousarray(samples, complex if samples.dtype.kind == "c" else float)
        if not 1e-140 < _power(samples) < 1e140:
            raise InputError(_why_unusable(samples))
    samples = samples.view()
    samples.flags.writeable = False
    return samples


def _power(samples: Array) -> float:
    with np.errstate(all="ignore"):
        return float(np.vdot(samples, samples).real) / samples.size


def _why_unusable(samples: Array) -> str:
    bad = np.argwhere(~np.isfinite(samples))
    if len(bad):
        return (
            f"the samples hold {len(bad)} NaN or infinite value(s); "
            f"the first is sample {bad[0, 1]} of sensor {bad[0, 0]}"
        )
    if not samples.any():
        return "every sample is zero"
    size = math.log10(np.abs(samples).max())
    return f"the samples are of size 1e{size:.0f}; scale them to within 1e-70 to 1e70"


def _check_rank(observation: Observation) -> None:
    layout = observation.layout
    if min(layout.sources, layout.sensors) == 1:
        return
    rank = rank_of(observation)
    if rank * layout.sps < min(layout.sources, layout.sensors):
        raise InputError(f"the samples have rank {rank}, too low for {layout.sources} sources")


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
