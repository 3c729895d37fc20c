"""One burst: what was sent, what it went through, and what arrives."""

import threading
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from blindcomm.link.alphabet import Alphabet
from blindcomm.link.differential import DifferentialCode
from blindcomm.link.spec import LinkSpec
from blindcomm.numerics.arrays import Array
from blindcomm.numerics.compiled import kernel
from blindcomm.numerics.convolution import convolve

# Each kind of draw has a stream of its own, so that changing one leaves the others as they were.
SYMBOLS, CHANNEL, NOISE, CARRIER, RECEIVER = range(5)


class _ThreadsOwn(threading.local):
    """A generator is slow to hand to compiled code for the first time, so one is used again."""

    def __init__(self) -> None:
        self.rng = np.random.default_rng(0)


_OWN = _ThreadsOwn()


def generator(seed: int, trial: int, stream: int) -> np.random.Generator:
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(trial, stream)))


def noise_density(snr_db: float) -> float:
    """N0 for a link that delivers unit energy in a symbol period."""
    return float(10 ** (-snr_db / 10))


@kernel
def _draw_noise(rng: np.random.Generator, parts: Array) -> None:
    """NumPy's own normal values, at variance 1/2. Compiled, they come twice as fast."""
    for n in range(len(parts)):
        parts[n] = rng.standard_normal() * np.sqrt(0.5)


class Link:
    """A link with all that its trials share worked out. Workers need no commpy to use it."""

    def __init__(self, spec: LinkSpec) -> None:
        self.spec = spec
        self.alphabets: tuple[Alphabet, ...] = spec.alphabets
        self.codes = tuple(
            DifferentialCode.of(alphabet) if source.differential else None
            for source, alphabet in zip(spec.each_source, self.alphabets, strict=True)
        )
        self.samples = spec.samples
        self.shapes = spec.pulse.shapes(spec.delays, spec.sps)
        self.knots = np.linspace(0, self.samples, spec.knots)
        powers = 10 ** (np.array([source.power_db for source in spec.each_source]) / 10)
        received = powers @ spec.channel.mean_energy(self.shapes, len(powers))
        self.amplitudes = np.sqrt(powers / received)

    def burst(self, trial: int) -> "Burst":
        """The burst of one trial. It depends on the link and this number alone."""
        spec = self.spec
        rng = generator(spec.seed, trial, SYMBOLS)
        drawn = [
            source.draw(alphabet, spec.symbols, rng)
            for source, alphabet in zip(spec.each_source, self.alphabets, strict=True)
        ]
        # Making a generator takes time, so a stream that draws nothing gets none of its own.
        rng = generator(spec.seed, trial, CHANNEL) if spec.channel.random else rng
        gains = spec.channel.draw(len(drawn), spec.real, self.knots / spec.sps, rng)
        rng = generator(spec.seed, trial, CARRIER) if spec.impairments.phase_noise else rng
        return Burst(
            link=self,
            trial=trial,
            symbols=np.array([values for values, _ in drawn]),
            labels=np.array([labels for _, labels in drawn]),
            gains=gains * self.amplitudes,
            phase=spec.impairments.carrier_phase(self.samples, spec.sps, rng),
        )


@dataclass(frozen=True, eq=False)
class Burst:
    """Silence comes before a burst, and it ends when its last echo has."""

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

    @property
    def moving(self) -> bool:
        """Whether the paths' gains change within the burst."""
        return len(self.gains) > 1

    def response(self, sample: float = 0) -> Array:
        """(lags, sensors, sources) of pulse and channel at one instant, without the carrier."""
        if not self.moving:
            return self._still_response
        position = np.interp(sample, self.link.knots, np.arange(len(self.gains)))
        knot = min(int(position), len(self.gains) - 2)
        gains = self.gains[knot] + (position - knot) * (self.gains[knot + 1] - self.gains[knot])
        return np.tensordot(self.link.shapes.T, gains, 1)

    @cached_property
    def _still_response(self) -> Array:
        return np.tensordot(self.link.shapes.T, self.gains[0], 1)

    @cached_property
    def clean(self) -> Array:
        """(sensors, samples) before noise and the front end."""
        spec = self.link.spec
        if self.moving or spec.impairments.backoff_db is not None:
            x = self._path_by_path()
        else:
            x = convolve(self.response(), self.symbols, spec.sps)
        if self.phase is not None:
            x = x * np.exp(1j * self.phase)
        return x if spec.real else x.astype(complex, copy=False)

    def _path_by_path(self) -> Array:
        # A memoryless amplifier commutes with a delay, so it may act on each path's waveform.
        link, spec = self.link, self.link.spec
        time = np.arange(link.samples)
        x = np.zeros((self.gains.shape[2], link.samples), np.result_type(self.gains, self.symbols))
        for path, shape in enumerate(link.shapes):
            for source, symbols in enumerate(self.symbols):
                waveform = convolve(shape[:, None, None], symbols[None], spec.sps)[0]
                waveform = spec.impairments.amplify(waveform)
                for sensor, gains in enumerate(self.gains[:, path, :, source].T):
                    x[sensor] += np.interp(time, link.knots, gains) * waveform
        return x

    @cached_property
    def noise(self) -> Array:
        """Noise for N0 = 1, drawn once and scaled for each SNR. Real noise has variance 1/2."""
        spec = self.link.spec
        noise = np.empty(self.clean.shape, float if spec.real else complex)
        _OWN.rng.bit_generator.state = generator(spec.seed, self.trial, NOISE).bit_generator.state
        _draw_noise(_OWN.rng, noise.reshape(-1).view(float))
        return noise

    @cached_property
    def _single(self) -> tuple[Array, Array]:
        kind = np.float32 if self.link.spec.real else np.complex64
        return self.clean.astype(kind), self.noise.astype(kind)

    def received(self, snr_db: float, single: bool = False) -> Array:
        """The read-only samples (sensors, samples) that every receiver gets.

        `single` precision is for a receiver that would round them to it anyway.
        """
        clean, noise = self._single if single else (self.clean, self.noise)
        x = noise * noise_density(snr_db) ** 0.5
        x += clean
        x = self.link.spec.impairments.front_end(x)
        x.flags.writeable = False
        return x
