from itertools import product

import numpy as np
import pytest
from scipy.special import logsumexp

from blindcomm.dsp.detection import trellis
from blindcomm.dsp.detection.trellis import detect_sequence
from blindcomm.link.alphabet import Alphabet
from blindcomm.numerics.convolution import convolve
from tests.signals import complex_gaussian, constellation

EXACT = {"states": 4096, "beam": np.inf, "posteriors": True, "covariance": True}


def alphabet(name):
    """A name that ends in * is shaped."""
    points = constellation(name.rstrip("*"))
    weights = np.exp(-1.2 * abs(points) ** 2 * name.endswith("*"))
    return Alphabet.from_points(name, points, weights / weights.sum())


def noisy(rng, h, alphabets, count, deviation, sps=1):
    labels = np.array([rng.choice(len(a.points), count, p=a.probabilities) for a in alphabets])
    x = convolve(h, np.array([a.points[k] for a, k in zip(alphabets, labels, strict=True)]), sps)
    return labels.T, x + deviation * complex_gaussian(rng, *x.shape)


def dense(knots, sent, samples, sps):
    """H from its definition, (sensors * samples, symbols * sources)."""
    _, lags, sensors, sources = knots.shape
    matrix = np.zeros((sensors, samples, len(sent), sources), complex)
    places = np.linspace(0, samples, len(knots))
    for (k, n), lag in product(enumerate(sent), range(lags)):
        if 0 <= (t := n * sps + lag) < samples:
            weights = [np.interp(t, places, unit) for unit in np.eye(len(knots))]
            matrix[:, t, k] = np.tensordot(weights, knots[:, lag], 1)
    return matrix.reshape(sensors * samples, -1)


@pytest.mark.parametrize(
    ("names", "lags", "sensors", "sps", "count"),
    [
        (["bpsk"], 3, 1, 1, 11),
        (["bpsk"], 6, 1, 1, 3),
        (["qpsk"], 5, 1, 2, 5),
        (["16qam*"], 2, 2, 1, 3),
        (["8psk"], 1, 1, 1, 3),
        (["bpsk", "qpsk"], 2, 3, 1, 3),
        (["4pam*", "bpsk"], 1, 1, 1, 3),
    ],
)
@pytest.mark.parametrize("kind", ["silent", "running", "moving", "pilot"])
def test_it_equals_exhaustive_enumeration(names, lags, sensors, sps, count, kind):
    rng, alphabets = np.random.default_rng(0), tuple(map(alphabet, names))
    memory, sources = (lags - 1) // sps, len(names)
    knots = complex_gaussian(rng, 3 if kind == "moving" else 1, lags, sensors, sources)
    sent, periods = (range(-1, count - 1), count - 1) if kind == "running" else (range(count), 0)
    x = 2 * complex_gaussian(rng, sensors, (periods or count + memory) * sps)
    every = np.array(list(product(*[range(len(a.points)) for a in alphabets * count])))
    known = np.full((count, sources), np.nan, complex)
    if kind == "pilot":
        every, known[1, 0] = every[every[:, sources] == 1], alphabets[0].points[1]
    columns = list(zip(alphabets * count, every.T, strict=True))
    symbols = np.array([a.points[k] for a, k in columns]).T
    left = x.ravel() - symbols @ dense(knots, sent, x.shape[1], sps).T
    logs = sum(np.log(a.probabilities[k]) for a, k in columns) - np.sum(abs(left) ** 2, axis=1) / 3
    weights = np.exp(logs - logsumexp(logs))

    options = {"sps": sps, "sent": sent, "known": known} | EXACT
    path = detect_sequence(x, knots, alphabets, 3.0, **options)
    hard = detect_sequence(x, knots, alphabets, 3.0, soft=False, **options)
    assert logs[(every == path.labels.ravel()).all(axis=1)] == pytest.approx([logs.max()])
    np.testing.assert_array_equal(hard.labels, path.labels)
    size = path.posteriors.shape[2]
    marginals = [np.bincount(column, weights, size) for column in every.T]
    np.testing.assert_allclose(path.posteriors.reshape(-1, size), marginals, atol=1e-6)
    np.testing.assert_allclose(path.means.ravel(), weights @ symbols, atol=1e-8)
    assert path.surplus.sum() == pytest.approx(logsumexp(logs) - logs.max(), abs=1e-7)
    errors = symbols - weights @ symbols
    covariance = (errors.T * weights) @ errors.conj()
    for lag in range(min(memory * sources + 1, count * sources)):
        band = path.covariance[: len(covariance) - lag, lag]
        np.testing.assert_allclose(band, covariance.diagonal(-lag), atol=1e-6)


def test_a_small_store_and_short_windows_change_nothing(monkeypatch):
    rng, alphabets = np.random.default_rng(1), (alphabet("qpsk"),)
    h = complex_gaussian(rng, 4, 1, 1)
    _, x = noisy(rng, h, alphabets, 3000, 0.7)
    options = EXACT | {"states": 64, "sent": range(3000)}
    whole = detect_sequence(x, h, alphabets, 0.49, **options)
    monkeypatch.setattr(trellis, "_STORED_BRANCHES", (1, 1 << 16))
    monkeypatch.setattr(trellis, "_WINDOW_VALUES", 1)
    pieces = detect_sequence(x, h, alphabets, 0.49, **options)
    np.testing.assert_array_equal(pieces.labels, whole.labels)
    np.testing.assert_allclose(pieces.posteriors, whole.posteriors, atol=1e-5)
    np.testing.assert_allclose(pieces.covariance, whole.covariance, atol=1e-5)


@pytest.mark.parametrize(("name", "deviation"), [("bpsk", 0.6), ("qpsk", 0.35), ("4pam", 0.25)])
def test_fewer_states_lose_little_on_a_channel_of_maximum_phase(name, deviation):
    rng, alphabets = np.random.default_rng(2), (alphabet(name),)
    h = np.array([0.1, 0.2j, -0.35, 0.6 + 0.2j, 0.65])[:, None, None]
    sent, x = noisy(rng, h, alphabets, 20_000, deviation)
    full, reduced = (
        detect_sequence(x, h, alphabets, deviation**2, sent=range(20_000), states=size, soft=False)
        for size in (len(alphabets[0].points) ** 4, len(alphabets[0].points) ** 2)
    )
    assert not full.dropped.any() and reduced.dropped.any()
    least = np.mean(full.labels != sent)
    assert 1e-3 < least < 0.05 and np.mean(reduced.labels != sent) < 1.5 * least


def test_three_dense_sources_need_no_joint_alphabet():
    rng, alphabets = np.random.default_rng(3), (alphabet("64qam"),) * 3
    h = complex_gaussian(rng, 2, 4, 3)
    sent, x = noisy(rng, h, alphabets, 200, 0.02)
    path = detect_sequence(x, h, alphabets, 0.02**2, sent=range(200))
    np.testing.assert_array_equal(path.labels, sent)
