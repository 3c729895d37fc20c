"""One burst: what was sent, what it went through, and what arrives."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np

from blindcomm.link.alphabet import Alphabet
from blindcomm.link.channels.base import Channel
from blindcomm.link.channels.fading import FadingChannel, Rician
from blindcomm.link.differential import DifferentialCode
from blindcomm.link.interferers import CoChannelSource, Tone
from blindcomm.link.sources import Source
from blindcomm.link.spec import LinkSpec
from blindcomm.link.streams import CARRIER, CHANNEL, EDGES, INTERFERENCE, NOISE, SYMBOLS
from blindcomm.link.streams import RECEIVER as RECEIVER
from blindcomm.link.streams import generator as generator
from blindcomm.numerics.arrays import Array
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

    def burst(self, trial: int) -> "Burst":
        """The burst of one trial. It depends on the link and this number alone."""
        spec = self.spec
        rng = generator(spec.seed, trial, SYMBOLS)
        drawn = [
            source.draw(alphabet, spec.symbols, rng)
            for source, alphabet in zip(self.sources, self.alphabets, strict=True)
        ]
        symbols, labels = map(_stacked, zip(*drawn, strict=True))
        running = None
        if self.margin:
            running = self._in_a_stream(symbols, generator(spec.seed, trial, EDGES))
            symbols = running[:, self.margin : -self.margin]
        # Making a generator takes time, so a stream that draws nothing gets none of its own.
        rng = generator(spec.seed, trial, CHANNEL) if spec.channel.random else rng
        gains = self._gains(self._times, rng)
        rng = generator(spec.seed, trial, CARRIER) if spec.impairments.phase_noise else rng
        return Burst(
            link=self,
            trial=trial,
            symbols=symbols,
            labels=labels,
            gains=gains,
            phase=spec.impairments.carrier_phase(self.samples, spec.sps, rng),
            running=running,
        )

    def gains(self, trial: int, times: Array) -> Array:
        """A trial's gains (times, paths, sensors, sources) at any times, in symbols."""
        return self._gains(times, generator(self.spec.seed, trial, CHANNEL))

    def _gains(self, times: Array, rng: np.random.Generator) -> Array:
        gains = self.spec.channel.draw(len(self.sources), self.spec.real, times, rng)
        return np.asarray(gains * self.amplitudes)

    def _in_a_stream(self, symbols: Array, rng: np.random.Generator) -> Array:
        """The symbols with `margin` more on each side. A source with memory is drawn anew."""
        rows, margin = [], self.margin
        for source, alphabet, own in zip(self.sources, self.alphabets, symbols, strict=True):
            if source.memoryless:
                before, after = source.draw(alphabet, 2 * margin, rng)[0].reshape(2, margin)
                rows.append(np.concatenate([before, own, after]))
            else:
                rows.append(source.draw(alphabet, len(own) + 2 * margin, rng)[0])
        return np.array(rows)


def _stacked(rows: tuple[Array, ...]) -> Array:
    """A single row, which may be long, is not copied."""
    return rows[0][None] if len(rows) == 1 else np.array(rows)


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
class Burst:
    """What was sent in one trial. Its samples end when the last symbol's last echo has."""

    link: Link
    trial: int
    symbols: Array
    """(sources, symbols), of unit power."""
    labels: Array
    """(sources, symbols)."""
    gains: Array
    """(knots, paths, sensors, sources), with the sources' amplitudes."""
    phase: Array | None
    """The carrier's phase at each sample, where it moves."""
    running: Array | None = None
    """(sources, margin + symbols + margin), where the burst is cut from a stream."""

    @property
    def stream(self) -> Array:
        """All symbols that reach the samples."""
        return self.symbols if self.running is None else self.running

    @cached_property
    def pilots(self) -> Array | None:
        """The read-only (sources, symbols), NaN where a symbol is no pilot; None without any."""
        if self.link.pilot_mask is None:
            return None
        pilots = np.where(self.link.pilot_mask, self.symbols, np.nan)
        pilots.flags.writeable = False
        return pilots

    @property
    def moving(self) -> bool:
        """Whether the paths' gains change within the burst."""
        return len(self.gains) > 1

    def response(self, sample: float = 0) -> Array:
        """(lags, sensors, sources) of pulse and channel at one instant, without the carrier."""
        if not self.moving:
            return self._still_response
        return self._shaped(self.gains_at(np.array([sample]))[0])

    def gains_at(self, samples: Array) -> Array:
        """(samples, paths, sensors, sources) of a moving channel, which rests outside the burst."""
        positions = np.interp(samples, self.link.knots, np.arange(len(self.gains)))
        knots = np.minimum(positions.astype(int), len(self.gains) - 2)
        shares = (positions - knots)[:, None, None, None]
        return np.asarray(self.gains[knots] + shares * (self.gains[knots + 1] - self.gains[knots]))

    @cached_property
    def _still_response(self) -> Array:
        return self._shaped(self.gains[0])

    def _shaped(self, gains: Array) -> Array:
        flat = self.link.shapes.T.dot(gains.reshape(len(gains), -1))
        return np.asarray(flat).reshape(-1, *gains.shape[1:])

    @cached_property
    def clean(self) -> Array:
        """(sensors, samples) of the wanted sources, before noise and the front end."""
        spec = self.link.spec
        x = self.through_paths(self.stream, amplified=spec.impairments.backoff_db is not None)
        if not spec.channel.linear:
            x = spec.channel.distort(x, spec.real, generator(spec.seed, self.trial, CHANNEL))
        if self.phase is not None:
            x = x * np.exp(1j * self.phase)
        return x if spec.real else x.astype(complex, copy=False)

    def through_paths(self, stream: Array, pad: int = 0, amplified: bool = False) -> Array:
        """What the linear channel makes of a `stream`, with `pad` more samples on each side."""
        link, spec = self.link, self.link.spec
        if not (self.moving or amplified):
            return self._cut(convolve(self.response(), stream, spec.sps), pad)
        # A memoryless amplifier commutes with a delay, so it may act on each path's waveform.
        time = np.arange(-pad, link.samples + pad)
        x = np.zeros((self.gains.shape[2], len(time)), np.result_type(self.gains, stream))
        for path, shape in enumerate(link.shapes):
            for source, symbols in enumerate(stream):
                waveform = convolve(shape[:, None, None], symbols[None], spec.sps)[0]
                waveform = self._cut(waveform[None], pad)[0]
                waveform = spec.impairments.amplify(waveform) if amplified else waveform
                for sensor, gains in enumerate(self.gains[:, path, :, source].T):
                    x[sensor] += np.interp(time, link.knots, gains) * waveform
        return x

    def _cut(self, waveform: Array, pad: int) -> Array:
        """The burst's own samples among those of the stream, and `pad` more on each side."""
        start = self.link.margin * self.link.spec.sps
        waveform = np.pad(waveform, ((0, 0), (pad, pad))) if pad else waveform
        return waveform[:, start : start + self.link.samples + 2 * pad]

    @cached_property
    def noise(self) -> Array:
        """Noise for N0 = 1, drawn once and scaled for each SNR. Real noise has variance 1/2.

        It turns with a turned alphabet, so that a comparison with the real one is burst by burst.
        """
        spec, axis = self.link.spec, self.link.axes[0]
        shape = (self.gains.shape[2], self.link.samples)
        noise = spec.noise.draw(shape, spec.real, generator(spec.seed, self.trial, NOISE))
        return noise if axis == 1 else np.asarray(noise * axis)

    @cached_property
    def interference(self) -> Array | None:
        """(sensors, samples) of all interferers together; None without any."""
        return reduce(np.add, self.interferers()) if self.link.spec.interference else None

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

    @cached_property
    def _double(self) -> tuple[Array, Array]:
        signals = self.clean if self.interference is None else self.clean + self.interference
        return signals, self.noise

    @cached_property
    def _single(self) -> tuple[Array, Array]:
        kind = np.float32 if self.link.spec.real else np.complex64
        return self._double[0].astype(kind), self.noise.astype(kind)

    def received(self, snr_db: float, single: bool = False) -> Array:
        """The read-only samples (sensors, samples) that every receiver gets.

        `single` precision is for a receiver that would round them to it anyway.
        """
        signals, noise = self._single if single else self._double
        x = noise * noise_density(snr_db) ** 0.5
        x += signals
        x = self.link.spec.impairments.front_end(x)
        x.flags.writeable = False
        return x
