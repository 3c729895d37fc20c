"""The keys of a scenario that decide what a burst is."""

import math
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, PlainSerializer, PlainValidator, model_validator

from blindcomm.inputs.errors import FieldError, InputError, under
from blindcomm.inputs.options import Options, parse_each, write_typed
from blindcomm.link.alphabet import Alphabet
from blindcomm.link.channels.base import Channel
from blindcomm.link.channels.fixed import Awgn
from blindcomm.link.channels.registry import parse_channel
from blindcomm.link.impairments import COMPLEX_ONLY, Impairments
from blindcomm.link.interferers import (
    CoChannelSource,
    Interferer,
    Tone,
    parse_interference,
)
from blindcomm.link.limits import MAX_BURST_BYTES, MAX_SOURCES, MAX_SPS
from blindcomm.link.modulations import make_alphabet
from blindcomm.link.noise import Noise
from blindcomm.link.pulse import Pulse
from blindcomm.link.sources import DifferentialCode, Pilots, Source
from blindcomm.numerics.arrays import Array

_KNOTS_PER_DOPPLER_CYCLE = 64
_COPIES_OF_A_BURST = 6  # clean, noise, noisy, and what a receiver makes of them
_LATER_KEYS = ("edges", "pilots", "noise", "interference")
_LATER_SOURCE_KEYS = ("entropy", "probabilities")

Sources = Source | tuple[Source, ...]


def _parse_sources(given: object) -> Sources:
    if not isinstance(given, list | tuple):
        return Source.parse(given)
    if not 1 <= len(given) <= MAX_SOURCES:
        raise InputError(f"expected 1 to {MAX_SOURCES} sources, got {len(given)}")
    return parse_each(Source.parse, given)


def _write_sources(sources: Sources) -> Any:
    if isinstance(sources, Source):
        return sources.model_dump(mode="json")
    return [_write_sources(source) for source in sources]


class LinkSpec(Options):
    """Everything but the noise level that a burst depends on."""

    seed: int = Field(0, ge=0, lt=2**64)
    """Seed of all random draws."""
    symbols: int = Field(2000, ge=2, le=10**12)
    """Symbols of each source in one burst. A trial is one burst over one channel draw."""
    field: Literal["complex", "real"] = "complex"
    """`real` has a real channel and real noise, and needs real sources."""
    sps: int = Field(1, ge=1, le=MAX_SPS)
    """Samples a symbol."""
    pulse: Pulse = Pulse()
    """The pulse shape."""
    sources: Annotated[Sources, PlainValidator(_parse_sources), PlainSerializer(_write_sources)] = (
        Source()
    )
    """One group of sources, or a list of them."""
    channel: Annotated[Channel, PlainValidator(parse_channel), PlainSerializer(write_typed)] = (
        Awgn()
    )
    """The channel's `type` and options."""
    impairments: Impairments = Impairments()
    """Faults of the radios."""
    edges: Literal["silent", "running"] = "silent"
    """`silent` has silence around each burst; `running` cuts it from an endless stream."""
    pilots: Pilots = Pilots()
    """Symbols that semi-blind receivers are told, and that nobody is scored on."""
    noise: Noise = Noise()
    """The noise's `type` and options."""
    interference: Annotated[
        tuple[Interferer, ...],
        PlainValidator(parse_interference),
        PlainSerializer(lambda interferers: [*map(write_typed, interferers)]),
    ] = ()
    """A list of unwanted signals, each with its `type` (`tone` or `source`) and options."""

    def description(self) -> dict[str, Any]:
        """The link as plain data, by which a store knows it.

        Keys that came after the store's first format are left out while they have their default,
        so that a link is described as it always was.
        """
        data = self.model_dump(mode="json", include=set(LinkSpec.model_fields))
        for key in _LATER_KEYS:
            if getattr(self, key) == LinkSpec.model_fields[key].default:
                del data[key]
        for group in data["sources"] if isinstance(data["sources"], list) else [data["sources"]]:
            for key in _LATER_SOURCE_KEYS:
                if group[key] is None:
                    del group[key]
        return data

    @property
    def real(self) -> bool:
        return self.field == "real"

    @property
    def each_source(self) -> tuple[Source, ...]:
        """An entry for every source, with groups spelt out."""
        groups = (self.sources,) if isinstance(self.sources, Source) else self.sources
        return tuple(source for source in groups for _ in range(source.count))

    @property
    def alphabets(self) -> tuple[Alphabet, ...]:
        return tuple(source.alphabet(self.real) for source in self.each_source)

    @property
    def sensors(self) -> int:
        return self.channel.sensor_count(len(self.each_source))

    @property
    def delays(self) -> Array:
        """Delays of the paths in symbols, with the timing offset."""
        return self.channel.delays() + self.impairments.timing_offset % 1

    @property
    def lags(self) -> int:
        """Samples in the response to one symbol."""
        return self.pulse.lags(self.delays, self.sps, self.channel.chromatic_dispersion)

    @property
    def samples(self) -> int:
        """Samples at each sensor: the burst, until its last echo has died away."""
        return (self.symbols + (self.lags - 1) // self.sps) * self.sps

    @property
    def knots(self) -> int:
        """Instants at which a moving channel is drawn; between them it is interpolated."""
        cycles = self.channel.doppler_per_symbol * self.samples / self.sps
        return math.ceil(cycles * _KNOTS_PER_DOPPLER_CYCLE) + 1

    @property
    def burst_bytes(self) -> int:
        """An estimate of the memory that one trial needs."""
        sensors, sources, paths = self.sensors, len(self.each_source), len(self.delays)
        values = self.samples * (sensors + sources) + self.lags * (paths + sensors * sources)
        return 16 * _COPIES_OF_A_BURST * (values + self.knots * paths * sensors * sources)

    @model_validator(mode="after")
    def _check_link(self) -> Self:
        count = len(self.each_source)
        if count > MAX_SOURCES:
            raise FieldError(("sources",), f"the limit is {MAX_SOURCES} sources, got {count}")
        with under("channel"):
            self.channel.check(count, self.real)
        if self.burst_bytes > MAX_BURST_BYTES:
            raise FieldError(
                ("symbols",),
                f"a burst of {self.symbols:,} symbols needs about {self.burst_bytes / 2**30:,.1f} "
                f"GiB of memory, and the limit is {MAX_BURST_BYTES >> 30} GiB; "
                "use shorter bursts and more trials",
            )
        for source, alphabet in zip(self.each_source, self.alphabets, strict=True):
            if self.real and (not alphabet.real or alphabet.axis != 1):
                raise FieldError(
                    ("field",), f"'real' needs real sources, such as bpsk; got {alphabet.name}"
                )
            if source.differential:
                with under("sources"):
                    DifferentialCode.of(alphabet)
        for key in COMPLEX_ONLY:
            if self.real and getattr(self.impairments, key):
                raise FieldError(("impairments", key), "this needs `field: complex`")
        if self.impairments.backoff_db is not None and self.channel.chromatic_dispersion:
            raise FieldError(
                ("impairments", "backoff_db"), "this needs a channel without chromatic dispersion"
            )
        self._check_disturbances()
        return self

    def _check_disturbances(self) -> None:
        if self.real and np.iscomplexobj(self.noise.filter):
            raise FieldError(("noise", "taps"), "complex taps need `field: complex`")
        for index, one in enumerate(self.interference):
            if isinstance(one, Tone) and abs(one.frequency) > self.sps / 2:
                raise FieldError(
                    ("interference", index, "frequency"),
                    f"should be within {self.sps / 2:g} of 0 at {self.sps} sample(s) a symbol, "
                    f"got {one.frequency:g}",
                )
            if isinstance(one, CoChannelSource) and self.real:
                alphabet = make_alphabet(one.modulation, True)
                if not alphabet.real or alphabet.axis != 1:
                    raise FieldError(
                        ("interference", index, "modulation"),
                        f"`field: real` needs a real source, such as bpsk; got {alphabet.name}",
                    )
