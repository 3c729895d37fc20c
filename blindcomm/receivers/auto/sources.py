"""From single sources to a first model of them all."""

import numpy as np

from blindcomm.link.alphabet import Alphabet
from blindcomm.numerics.arrays import Array, energy
from blindcomm.receivers.auto.acquisition import Found, find_source
from blindcomm.receivers.auto.estimation import correlate, most_lags, support, tidy_noise
from blindcomm.receivers.auto.model import Model, lagged, regress


def find_sources(
    x: Array, alphabets: tuple[Alphabet, ...], span: int, starts: int, rng: np.random.Generator
) -> tuple[list[Found], list[range]]:
    """Each source in turn, from what the earlier ones leave; and the lags of each in x."""
    found, lags, wanted, left = [], [], list(alphabets), x
    while wanted:
        source = find_source(left, tuple(wanted), span, starts, rng)
        wanted.remove(source.alphabet)
        found.append(source)
        lags.append(_lags(left, source, span, most_lags(len(x), len(alphabets))))
        if wanted:
            rows = np.hstack([_rows(*pair) for pair in zip(found, lags, strict=True)])
            left = x - rows @ regress(rows, x)
            left = left.real if np.isrealobj(x) else left
    return found, lags


def first_model(x: Array, found: list[Found], lags: list[range]) -> Model:
    """The sources' responses, each moved so that its middle is at lag 0."""
    length = max(map(len, lags))
    common = range(-(length // 2), length - length // 2)
    shifts = [own[len(own) // 2] for own in lags]
    index = np.clip(np.arange(len(x))[:, None] - shifts, 0, len(x) - 1)
    phasors = np.take_along_axis(np.array([source.phasors for source in found]).T, index, 0)
    rows = np.array(
        [
            _rows(f, range(common.start + s, common.stop + s))
            for f, s in zip(found, shifts, strict=True)
        ]
    )
    rows = rows.transpose(1, 2, 0).reshape(len(x), -1)
    # Regression removes the symbols' chance correlations, but where decisions are poor, their
    # errors' true ones would bias it. There the plain correlation is the better estimate.
    doubt = max(source.doubt for source in found)
    trust = 1 / (1 + len(x) * doubt**2 / 8)
    gram = rows.conj().T @ rows / len(x) + np.diag(np.tile([f.doubt for f in found], length))
    gram = trust * gram + (1 - trust + 1e-9) * np.eye(len(gram))
    taps = np.linalg.solve(gram, rows.conj().T @ x / len(x))
    margin = min(length, len(x) // 4)
    left = (x - rows @ taps)[margin : len(x) - margin]
    noise = left.conj().T @ left / len(left)
    if np.isrealobj(x):
        taps, noise = taps.real, noise.real
    alphabets = tuple(source.alphabet for source in found)
    taps = taps.reshape(length, len(found), 1, -1)
    return Model(alphabets, taps, common.start, tidy_noise(noise, len(left)), phasors + 0j)


def _rows(source: Found, lags: range) -> Array:
    return lagged((source.means * source.phasors)[:, None], lags)


def _lags(x: Array, source: Found, span: int, most: int) -> range:
    """The lags at which a source shows in x; the second look has its own interference removed."""
    sent = (source.means * source.phasors)[:, None]
    power = max(float(energy(sent).mean()), 1e-9)
    reach = min(span + 24, len(x) // 4)
    around, left = range(-reach, reach + 1), x
    known = np.zeros((len(around), x.shape[1]), complex)
    for look in range(2):
        taps = known + correlate(left, sent, around)[:, 0] / power
        level = max(float(energy(left).mean()), 1e-9)
        strength = len(x) * power * energy(taps).sum(axis=1) / level
        lags = support(strength / 1.5, x.shape[1], around, most)
        if not look:
            rows = lagged(sent, lags)
            fitted = known[lags.start + reach : lags.stop + reach] = regress(rows, x)
            left = x - rows @ fitted
    return lags
