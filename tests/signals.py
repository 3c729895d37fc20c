"""Signals and measures for the tests, in plain NumPy and apart from the code under test."""

import numpy as np

MILD_CHANNEL = [0.2j, 1, 0.35 - 0.35j, -0.1]


def constellation(name):
    """Points of unit power for bpsk, qpsk, Npsk, Npam and square Nqam."""
    name = {"bpsk": "2pam", "qpsk": "4qam"}.get(name, name)
    size, family = int(name[:-3]), name[-3:]
    if family == "psk":
        return np.exp(2j * np.pi * np.arange(size) / size)
    side = size if family == "pam" else round(size**0.5)
    levels = np.arange(1.0 - side, side, 2)
    points = levels if family == "pam" else (levels[:, None] + 1j * levels).ravel()
    return points / np.sqrt(np.mean(abs(points) ** 2))


def complex_gaussian(rng, *shape):
    return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / np.sqrt(2)


def transmit(rng, modulation, channel, count, snr_db=np.inf):
    """Sent symbols (sources, count) and samples; channel is (lags,) or (lags, sensors, sources)."""
    h = np.asarray(channel)
    h = h[:, None, None] if h.ndim == 1 else h
    sent = rng.choice(constellation(modulation), (h.shape[2], count))
    x = np.array(
        [sum(np.convolve(a, h[:, m, s]) for s, a in enumerate(sent)) for m in range(h.shape[1])]
    )
    noise = np.sqrt(np.mean(abs(x) ** 2) * 10 ** (-snr_db / 10))
    return sent, x + noise * complex_gaussian(rng, *x.shape)


def filtered(filters, x, sps=1):
    """The filter convention of the public interface, spelt out."""
    y = [sum(np.convolve(g[:, m], x[m]) for m in range(len(x))) for g in filters]
    return np.array(y)[:, : x.shape[1] : sps]


def aligned(y, sent, start=100):
    """(source, its symbols, the output at the same instants), from symbol `start` on."""
    size = 2 * max(len(y), sent.shape[1])
    match = abs(np.fft.ifft(np.fft.fft(y, size) * np.fft.fft(sent, size).conj()))
    source, delay = np.unravel_index(match.argmax(), match.shape)
    delay = delay - size if delay > size // 2 else delay
    n = np.arange(max(start, -delay), min(sent.shape[1], len(y) - delay) - start // 100)
    return source, sent[source, n], y[n + delay]


def sinr_db(y, sent, start=100):
    """SINR of one output against the source it matches best, after the best complex gain."""
    _, a, y = aligned(y, sent, start)
    fitted = a * np.vdot(a, y) / np.vdot(a, a)
    return 10 * np.log10(np.sum(abs(fitted) ** 2) / (np.sum(abs(y - fitted) ** 2) + 1e-30))


def symbol_error_rate(y, sent, modulation, start=100):
    """Forgives the source's place, a delay and a rotation of the alphabet onto itself."""
    points = constellation(modulation)
    _, a, y = aligned(y, sent, start)
    turns = len(points) if modulation.endswith("psk") else 2 if modulation.endswith("pam") else 4
    y = y * np.exp(-2j * np.pi / turns * np.round(np.angle(np.vdot(a, y)) * turns / (2 * np.pi)))
    return np.mean(abs(points[abs(y[:, None] - points).argmin(axis=1)] - a) > 1e-6)
