"""Bursts as a radio records them, made in continuous time and apart from the code under test."""

import numpy as np

from tests.signals import complex_gaussian, constellation

ECHOES = {0.0: 1, 0.7: 0.35 - 0.3j, 2.2: -0.15j}


def root_raised_cosine(t, rolloff):
    t = t + 1e-7  # steps over the removable singularities
    top = np.sin(np.pi * t * (1 - rolloff)) + 4 * rolloff * t * np.cos(np.pi * t * (1 + rolloff))
    return top / (np.pi * t * (1 - (4 * rolloff * t) ** 2))


def waveform(symbols, times, rolloff=0.35, paths=None):
    """The signal at times in symbols; `paths` maps each echo's delay to its gain."""
    paths = paths or {0.0: 1}
    reach = int(max(8, 2 / rolloff) + max(paths))
    grid = np.arange(-64 * (reach + 1), 64 * (reach + 1) + 1) / 64
    pulse = sum(gain * root_raised_cosine(grid - delay, rolloff) for delay, gain in paths.items())
    pulse = pulse / np.sqrt(np.sum(abs(pulse) ** 2) / 64)
    padded, nearest = np.r_[0, symbols, 0], np.floor(times).astype(int)
    x = np.zeros(len(times), complex)
    for index in (nearest + shift for shift in range(-reach, reach + 1)):
        x += padded[np.clip(index + 1, 0, len(padded) - 1)] * np.interp(times - index, grid, pulse)
    return x


def burst(rng, modulation, count, sps, carrier=0.0, drift=0.0, ppm=0.0, gap=10, **shape):
    """Sent symbols (1, count), and noise-free samples of unit power with a gap at each end.

    `carrier` and its `drift` over the burst are in cycles a symbol.
    """
    sent = rng.choice(constellation(modulation), count)
    t = np.arange(round((count + 2 * gap) * sps)) / sps - gap
    x = waveform(sent, t * (1 + ppm * 1e-6) + rng.random(), **shape)
    turns = carrier * t + drift * t**2 / (2 * count) + rng.random()
    return sent[None], x * np.exp(2j * np.pi * turns)


def noisy(rng, x, snr_db, sps):
    """With white noise for this Es/N0, where the signal has unit power."""
    return x + complex_gaussian(rng, *x.shape) * np.sqrt(sps * 10 ** (-snr_db / 10))


def coherent_capture(rng, count, snr_db=22, carrier=0.01, linewidth=5e-6, skew=0.1):
    """Two polarizations of 64-QAM at 2.5 samples a symbol, as I, Q, I, Q with a receiver's faults.

    `skew` is the delay of one sensor's Q, and the lead of the other's, in symbols.
    """
    sent = rng.choice(constellation("64qam"), (2, count))
    t = np.arange(round((count - 100) * 2.5)) / 2.5 * (1 + 20e-6) + 50
    wander = np.cumsum(rng.standard_normal(len(t))) * np.sqrt(2 * np.pi * linewidth / 2.5)
    before, after = (np.linalg.qr(complex_gaussian(rng, 2, 2))[0] for _ in range(2))

    def field(sensor, times):
        axes = zip(after[sensor], before @ sent, (0.0, 0.2), strict=True)
        x = sum(gain * waveform(axis, times - delay, 0.05) for gain, axis, delay in axes)
        return noisy(rng, x * np.exp(1j * (2 * np.pi * carrier * times + wander)), snr_db, 2.5)

    channels = []
    for sensor, sign in enumerate((1, -1)):
        late = field(sensor, t - sign * skew) * np.exp(0.08j * sign)
        channels += [field(sensor, t).real + 0.05, (1 + 0.1 * sign) * late.imag - 0.03]
    return sent, np.array(channels)
