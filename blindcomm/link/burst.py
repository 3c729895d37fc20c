"""Bursts: what was sent, what it went through, and what arrives."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import Any, ClassVar

import numpy as np

from blindcomm.link.alphabet import Alphabet
from blindcomm.link.channels.base import Channel
from blindcomm.link.channels.fading import FadingChannel, Rician
from blindcomm.link.interferers import CoChannelSource, Tone
from blindcomm.link.sources import DifferentialCode, Source
from blindcomm.link.spec import LinkSpec
from blindcomm.link.streams import (
    CARRIER,
    CHANNEL,
    EDGES,
    INTERFERENCE,
    NOISE,
    SYMBOLS,
    Generators,
    generator,
    uniform_labels,
)
from blindcomm.numerics.arrays import Array
from blindcomm.numerics.compiled import exact_kernel, read_only
from blindcomm.numerics.convolution import convolve


def noise_density(snr_db: float) -> float:
    """N0 for a link that delivers unit energy in a symbol period."""
    return float(10 ** (-snr_db / 10))


class Link:
    """A link with all that its trials share worked out."""

    def __init__(self, spec: LinkSpec) -> None:
        self.spec = spec
        self.sources = spec.each_source
        self.alphabets: tuple[Alphabet, ...] = spec.alphabets
        self.codes = tuple(
            DifferentialCode.of(alphabet) if source.differential else None
            for source, alphabet in zip(self.sources, self.alphabets, strict=True)
        )
        self.real_sources = np.array([alphabet.real for alphabet in self.alphabets])
        self.memoryless = all(source.memoryless for source in self.sources)
        self.iq_gains = spec.impairments.iq_gains()
        self.samples = spec.samples
        self.shapes = spec.pulse.shapes(spec.delays, spec.sps, spec.channel.chromatic_dispersion)
        self.knots = np.linspace(0, self.samples, spec.knots)
        self._times = self.knots / spec.sps
        powers = 10 ** (np.array([source.power_db for source in self.sources]) / 10)
        received = powers @ spec.channel.mean_energy(self.shapes, len(powers))
        self.axes = np.array([alphabet.axis for alphabet in self.alphabets])
        """A turned alphabet is sent as a real one through a turned channel, which is the same."""
        self.amplitudes = np.sqrt(powers / received) * self.axes
        self.margin = (spec.lags - 1) // spec.sps if spec.edges == "running" else 0
        """Symbols of the stream, before the burst and after it, that reach its samples."""
        self.pilot_mask = spec.pilots.mask(spec.symbols) if spec.pilots.sent else None
        """(symbols,), true at each pilot; None where there are none."""
        self.interfering_links = {
            index: Link(_interfering_link(spec, index, one))
            for index, one in enumerate(spec.interference)
            if isinstance(one, CoChannelSource)
        }

    @property
    def moving(self) -> bool:
        """Whether the paths' gains change within a burst."""
        return len(self.knots) > 1

    def burst(self, trial: int) -> "Burst":
        """The burst of one trial. It depends on the link and this number alone."""
        return self.bursts([trial])[0]

    def bursts(self, trials: Sequence[int]) -> "Bursts":
        """The bursts of several trials, as one stack."""
        spec, faults = self.spec, self.spec.impairments
        rngs = Generators(spec.seed, trials, SYMBOLS)
        if all(alphabet.discrete and not alphabet.shaped for alphabet in self.alphabets):
            labels = uniform_labels([one.bits for one in self.alphabets], spec.symbols, rngs)
            symbols = _side_by_side([*map(Alphabet.symbols, self.alphabets, labels.swapaxes(0, 1))])
        else:
            pairs = zip(self.sources, self.alphabets, strict=True)
            drawn = [source.draw(alphabet, spec.symbols, rngs) for source, alphabet in pairs]
            symbols, labels = map(_side_by_side, zip(*drawn, strict=True))
        if self.margin:
            symbols = self._in_a_stream(symbols, Generators(spec.seed, trials, EDGES))
        phase = None
        if faults.carrier_offset or faults.phase_noise:
            rngs = Generators(spec.seed, trials, CARRIER)
            phase = np.array([faults.carrier_phase(self.samples, spec.sps, rng) for rng in rngs])
        return Bursts(self, trials, symbols, labels, self.gains(trials, self._times), phase)

    def gains(self, trials: Sequence[int], times: Array) -> Array:
        """The gains (trials, times, paths, sensors, sources) at any times, in symbols."""
        spec, sources = self.spec, len(self.sources)
        rngs = Generators(spec.seed, trials if spec.channel.random else trials[:1], CHANNEL)
        gains = spec.channel.draw_stack(sources, spec.real, times, rngs)
        return np.broadcast_to(gains * self.amplitudes, (len(trials), *gains.shape[1:]))

    def _in_a_stream(self, symbols: Array, rngs: Generators) -> Array:
        """The symbols with `margin` more on each side. A source with memory is drawn anew."""
        rows, margin = [], self.margin
        for index, (source, alphabet) in enumerate(zip(self.sources, self.alphabets, strict=True)):
            if source.memoryless:
                before, after = np.hsplit(source.draw(alphabet, 2 * margin, rngs)[0], 2)
                rows.append(np.hstack([before, symbols[:, index], after]))
            else:
                rows.append(source.draw(alphabet, symbols.shape[2] + 2 * margin, rngs)[0])
        return _side_by_side(rows)


def _side_by_side(sources: Sequence[Array]) -> Array:
    """(bursts, sources, count). A single source, which may be long, is not copied."""
    return sources[0][:, None] if len(sources) == 1 else np.stack(sources, axis=1)


def _interfering_link(spec: LinkSpec, index: int, interferer: CoChannelSource) -> LinkSpec:
    """The link from a co-channel source to the sensors, which fills all samples of a burst."""
    channel: Channel = spec.channel
    if not isinstance(channel, FadingChannel):
        channel = Rician(sensors=spec.sensors, k_factor_db=100)
    seeds = np.random.SeedSequence(spec.seed, spawn_key=(INTERFERENCE, index, 0))
    return LinkSpec.model_construct(
        seed=int(seeds.generate_state(1, np.uint64)[0]),
        symbols=spec.samples // spec.sps,
        field=spec.field,
        sps=spec.sps,
        pulse=spec.pulse,
        sources=Source(modulation=interferer.modulation),
        channel=channel,
        edges="running",
    )


@dataclass(frozen=True, eq=False)
class Bursts:
    """What was sent in some trials. The samples end when the last symbol's last echo has."""

    link: Link
    trials: Sequence[int]
    stream: Array
    """(bursts, sources, margin + symbols + margin): all symbols that reach the samples."""
    labels: Array
    """(bursts, sources, symbols)."""
    gains: Array
    """(bursts, knots, paths, sensors, sources), with the sources' amplitudes."""
    phase: Array | None
    """(bursts, samples): the carrier's, where it moves."""

    def __len__(self) -> int:
        return len(self.trials)

    def __getitem__(self, index: int) -> "Burst":
        return Burst(self, range(len(self))[index])

    def __iter__(self) -> Iterator["Burst"]:
        return (Burst(self, index) for index in range(len(self)))

    @property
    def symbols(self) -> Array:
        """(bursts, sources, symbols), of unit power."""
        return self.stream[:, :, self.link.margin : self.stream.shape[2] - self.link.margin]

    @cached_property
    def pilots(self) -> Array | None:
        """The read-only symbols with NaN for each that is no pilot; None without any."""
        if self.link.pilot_mask is None:
            return None
        pilots = np.where(self.link.pilot_mask, self.symbols, np.nan)
        pilots.flags.writeable = False
        return pilots

    def gains_at(self, which: Array | int, samples: Array | float) -> Array:
        """(..., paths, sensors, sources) of these bursts, each at its own instant.

        A moving channel runs straight from knot to knot, and rests outside the burst.
        """
        count = self.gains.shape[1]
        positions = np.interp(samples, self.link.knots, np.arange(count))
        knots = positions.astype(int)
        early, late = self.gains[which, knots], self.gains[which, np.minimum(knots + 1, count - 1)]
        return np.asarray(early + (positions - knots)[..., None, None, None] * (late - early))

    def responses(self, which: Array | int, samples: Array | float = 0) -> Array:
        """(..., lags, sensors, sources) of pulse and channel there, without the carrier."""
        if not self.link.moving:
            return np.asarray(self.first_responses[which])
        return self._shaped(self.gains_at(which, samples))

    @cached_property
    def first_responses(self) -> Array:
        """(bursts, lags, sensors, sources), as each burst starts."""
        return self._shaped(self.gains[:, 0])

    def _shaped(self, gains: Array) -> Array:
        flat = self.link.shapes.T @ gains.reshape(*gains.shape[:-2], -1)
        return np.asarray(flat).reshape(*flat.shape[:-1], *gains.shape[-2:])

    @cached_property
    def clean(self) -> Array:
        """(bursts, sensors, samples) of the wanted sources, before noise and the front end."""
        spec = self.link.spec
        x = self.through_paths(slice(None), self.stream, 0, spec.impairments.backoff_db is not None)
        if not spec.channel.linear:
            pairs = zip(x, Generators(spec.seed, self.trials, CHANNEL), strict=True)
            x = np.array([spec.channel.distort(own, spec.real, rng) for own, rng in pairs])
        if self.phase is not None:
            x = x * np.exp(1j * self.phase[:, None])
        return x if spec.real else x.astype(complex, copy=False)

    def through_paths(self, which: slice, streams: Array, pad: int, amplified: bool) -> Array:
        """What these bursts' linear channels make of streams, with `pad` samples on each side."""
        link, spec, gains = self.link, self.link.spec, self.gains[which]
        if not (link.moving or amplified):
            return self._cut(convolve(self.first_responses[which], streams, spec.sps), pad)
        # A memoryless amplifier commutes with a delay, so it may act on each path's waveform.
        time = np.arange(-pad, link.samples + pad)
        x = np.zeros((len(gains), gains.shape[3], len(time)), np.result_type(gains, streams))
        for burst, path, source in np.ndindex(len(gains), len(link.shapes), streams.shape[1]):
            shape, symbols = link.shapes[path, :, None, None], streams[burst, source, None]
            waveform = self._cut(convolve(shape, symbols, spec.sps), pad)[0]
            waveform = spec.impairments.amplify(waveform) if amplified else waveform
            for sensor, knots in enumerate(gains[burst, :, path, :, source].T):
                x[burst, sensor] += np.interp(time, link.knots, knots) * waveform
        return x

    def _cut(self, waveforms: Array, pad: int) -> Array:
        """The burst's own samples among those of the stream, and `pad` more on each side."""
        start = self.link.margin * self.link.spec.sps
        if pad:
            waveforms = np.pad(waveforms, [(0, 0)] * (waveforms.ndim - 1) + [(pad, pad)])
        return waveforms[..., start : start + self.link.samples + 2 * pad]

    @cached_property
    def noise(self) -> Array:
        """Noise for N0 = 1, drawn once and scaled for each SNR. Real noise has variance 1/2.

        It turns with a turned alphabet, so that a comparison with the real one is burst by burst.
        """
        spec, axis = self.link.spec, self.link.axes[0]
        shape = (self.gains.shape[3], self.link.samples)
        noise = spec.noise.draw(shape, spec.real, Generators(spec.seed, self.trials, NOISE))
        return noise if axis == 1 else np.asarray(noise * axis)

    @cached_property
    def interference(self) -> Array | None:
        """(bursts, sensors, samples) of all interferers together; None without any."""
        if not self.link.spec.interference:
            return None
        return np.array([reduce(np.add, burst.interferers()) for burst in self])

    def received(
        self, snrs_db: Sequence[float], single: bool = False, which: slice = slice(None)
    ) -> Array:
        """The read-only samples (bursts, SNRs, sensors, samples) that every receiver gets.

        `single` precision is for a receiver that would round them to it anyway.
        """
        signals, noise = self.clean[which], self.noise[which]
        if self.interference is not None:
            signals = signals + self.interference[which]
        deviations = np.array([noise_density(snr_db) ** 0.5 for snr_db in snrs_db])
        kind = (np.float32 if self.link.spec.real else np.complex64) if single else noise.dtype
        x = np.empty((len(noise), len(deviations), *noise.shape[1:]), kind)
        signals, noise = (
            read_only(v, noise.dtype).reshape(len(x), -1).view(float) for v in (signals, noise)
        )
        _add_noise(signals, noise, deviations, x.reshape(*x.shape[:2], -1).view(x.real.dtype))
        x = self.link.spec.impairments.front_end(x)
        x.flags.writeable = False
        return x


@exact_kernel
def _add_noise(signals: Array, noise: Array, deviations: Array, x: Array) -> None:
    """x[burst, level] = signals[burst] + deviations[level] * noise[burst], in one pass over x."""
    for burst in range(len(x)):
        for start in range(0, x.shape[2], 2048):  # so many stay in the cache for all levels
            clean, unit = signals[burst, start:], noise[burst, start:]
            for level, deviation in enumerate(deviations):
                row = x[burst, level, start : start + 2048]
                for n in range(len(row)):
                    row[n] = clean[n] + deviation * unit[n]


def _of_the_stack(name: str) -> Any:
    def own(burst: "Burst") -> Any:
        values = getattr(burst.stack, name)
        return None if values is None else values[burst.index]

    return property(own, doc=f"This burst's part of `Bursts.{name}`.")


@dataclass(frozen=True)
class Burst:
    """One burst of a stack. Its arrays are the stack's, without their first axis."""

    stack: Bursts
    index: int

    trial: ClassVar[int] = _of_the_stack("trials")
    stream: ClassVar[Array] = _of_the_stack("stream")
    symbols: ClassVar[Array] = _of_the_stack("symbols")
    labels: ClassVar[Array] = _of_the_stack("labels")
    pilots: ClassVar[Array | None] = _of_the_stack("pilots")
    gains: ClassVar[Array] = _of_the_stack("gains")
    phase: ClassVar[Array | None] = _of_the_stack("phase")
    clean: ClassVar[Array] = _of_the_stack("clean")
    noise: ClassVar[Array] = _of_the_stack("noise")
    interference: ClassVar[Array | None] = _of_the_stack("interference")

    @property
    def link(self) -> Link:
        return self.stack.link

    @property
    def _place(self) -> slice:
        return slice(self.index, self.index + 1)

    def response(self, sample: float = 0) -> Array:
        """(lags, sensors, sources) of pulse and channel at one instant, without the carrier."""
        return self.stack.responses(self.index, sample)

    def through_paths(self, stream: Array, pad: int = 0) -> Array:
        """What the linear channel makes of a `stream`, with `pad` more samples on each side."""
        return np.asarray(self.stack.through_paths(self._place, stream[None], pad, False)[0])

    def interferers(self, pad: int = 0) -> Iterator[Array]:
        """The samples of each interferer, with `pad` more on each side."""
        link, spec = self.link, self.link.spec
        time = np.arange(-pad, link.samples + pad)
        rng = generator(spec.seed, self.trial, INTERFERENCE)
        for index, one in enumerate(spec.interference):
            if isinstance(one, Tone):
                x = one.draw(self.gains.shape[2], time, spec.sps, spec.real, rng)
            else:
                other = link.interfering_links[index].burst(self.trial)
                x = other.through_paths(other.stream, pad)[:, : len(time)]
            yield one.amplitude * x

    def received(self, snr_db: float, single: bool = False) -> Array:
        """The read-only samples (sensors, samples) at this SNR."""
        return np.asarray(self.stack.received([snr_db], single, self._place)[0, 0])
