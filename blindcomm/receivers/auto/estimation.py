"""The channel from soft decisions: its taps, its noise, its length and how it moves."""

import math
from dataclasses import replace

import numpy as np

from blindcomm.numerics.arrays import Array, energy
from blindcomm.numerics.compiled import kernel
from blindcomm.receivers.auto.cancellation import Detection
from blindcomm.receivers.auto.model import Model, basis

LEAST_NOISE = 1e-7  # of the samples' power
MOST_TERMS = 4
MOST_BAND = 128  # lags times sources

_PERIODS_PER_TAP = 6
_ECHO_REACH = 48


def fit(model: Model, x: Array, detection: Detection, lags: range, terms: int) -> Model:
    """The taps and noise that make x likeliest, given what is known of the symbols."""
    sources, dimensions = len(model.alphabets), x.shape[1]
    shape = (len(lags), sources, terms, dimensions)
    if (lags, terms) != (model.lags, model.terms):
        model = replace(model, taps=np.zeros(shape), first=lags.start)
    rows, target = model.regressors(detection.means, lags)[model.inside], x[model.inside]
    conjugate = rows.conj().T
    gram, cross = conjugate @ rows, conjugate @ target
    if detection.covariance is not None:
        gram += _uncertainty(detection.covariance, model)
    taps = np.linalg.solve(gram + 1e-9 * len(rows) * np.eye(len(gram)), cross)
    noise = (target.conj().T @ target - cross.conj().T @ taps) / max(len(rows) - len(gram), 1)
    if model.parts == 1:
        taps, noise = taps.real, noise.real
    return replace(model, taps=taps.reshape(shape), noise=tidy_noise(noise, len(rows)))


def tidy_noise(noise: Array, count: int) -> Array:
    """A covariance from `count` rows: white unless they show otherwise, and never singular."""
    values, vectors = np.linalg.eigh(noise)
    values = np.maximum(values, max(LEAST_NOISE, 1e-4 * values[-1]))
    if count * np.log(values.mean() / values).sum() < 2 * len(values) ** 2:
        return np.asarray(np.eye(len(values), dtype=noise.dtype) * values.mean())
    return np.asarray((vectors * values) @ vectors.conj().T)


def likelihood(model: Model, detection: Detection, x: Array | None = None) -> float:
    """Log density of a period's samples, less a constant and a charge for the parameters.

    Hard decisions need x. Without it, the model must just have been fitted to the detection.
    """
    share = model.taps.size / (model.inside.stop - model.inside.start)
    spread = np.linalg.slogdet(model.noise)[1] + share
    if x is not None:
        left = (x - model.predict(detection.means))[model.inside] @ model.whitener
        spread += energy(left).sum(axis=1).mean() * 2 / model.parts - x.shape[1] + share
    sizes = sum(math.log(len(alphabet.points)) for alphabet in model.alphabets)
    return float(detection.entropy - sizes - spread * model.parts / 2)


def structure(model: Model, x: Array, detection: Detection) -> tuple[range, int]:
    """The lags and terms that stand out from the noise, in the taps or in what they leave."""
    count, (_, sources, terms, dimensions) = len(x[model.inside]), model.taps.shape
    left = np.zeros(x.shape, complex)
    left[model.inside] = ((x - model.predict(detection.means)) @ model.whitener)[model.inside]
    left /= math.sqrt(max(energy(left[model.inside]).mean(), 1))
    sent = detection.means * model.phasors
    reach = min(_ECHO_REACH, count // 8)
    around = range(model.first - reach, model.lags.stop + reach)
    strength = count * energy(correlate(left, sent, around)).sum(axis=2)
    own = count * energy(model.taps @ model.whitener).sum(axis=3)
    own /= 1 + 6 * max(detection.entropy, 0) / sources  # doubtful symbols tell less of a tap
    strength[reach : reach + len(own)] = own[:, :, 0]
    freedom = dimensions * model.parts / 2
    most = most_lags(count // terms, sources)
    lags = support(strength.sum(axis=1), sources * freedom, around, most)
    term = basis(np.linspace(-1, 1, len(x)), terms + 1)[:, -1:]
    further = count * energy(correlate(left, sent * term, model.lags)).sum(axis=2)
    if terms < MOST_TERMS and _moves(further, own[:, :, 0], freedom):
        terms += (terms + 1) * len(lags) * sources * _PERIODS_PER_TAP <= count
    elif terms > 1 and not _moves(own[:, :, -1], own[:, :, 0], freedom):
        terms -= 1
    return lags, terms


def memory(x: Array) -> int:
    """The lags over which x is correlated with itself: the length of the channel's strong part."""
    reach, strong = min(_ECHO_REACH, len(x) // 8), x[:, :4]
    products = energy(correlate(strong, strong, range(reach + 1))).sum(axis=(1, 2))
    # By Bartlett's formula, a correlated signal's chance correlations are larger too.
    colour = 2 * products.sum() / products[0] - 1
    chance = energy(strong).sum(axis=1).mean() ** 2 * colour / len(x)
    freedom = energy(strong).sum(axis=1).mean() ** 2 / products[0]
    return len(support(products / chance * freedom, freedom, range(reach + 1), reach + 1))


def most_lags(periods: int, sources: int) -> int:
    return max(1, min(MOST_BAND, periods // _PERIODS_PER_TAP) // sources)


def correlate(x: Array, symbols: Array, lags: range) -> Array:
    """The mean of x[n + lag] conj(symbols[n]): (lags, sources, dimensions)."""
    before = max(-lags.start, 0)
    padded = np.pad(x, ((before, max(lags.stop, 0)), (0, 0)))
    conjugate = np.ascontiguousarray(symbols.conj().T) / len(x)
    return np.array([conjugate @ padded[before + lag :][: len(x)] for lag in lags])


def support(strength: Array, freedom: float, lags: range, most: int) -> range:
    """The run of at most `most` lags around the strongest that is worth its parameters.

    Where there is no tap, a lag's strength is a gamma variable with `freedom` as its mean.
    """
    worth = strength - freedom - 2 * math.sqrt(freedom) - 2
    peak = int(strength.argmax())
    low = peak - int(np.cumsum(worth[peak::-1]).argmax())
    high = peak + int(np.cumsum(worth[peak:]).argmax()) + 1
    if high - low > most:
        low += int(np.convolve(strength[low:high], np.ones(most), "valid").argmax())
        high = low + most
    return lags[low:high]


def _moves(strength: Array, steady: Array, freedom: float) -> bool:
    """Whether a term stands out, on the taps that hold nearly all of the channel's energy."""
    chosen = strength[steady > 0.01 * steady.max()]
    return bool(chosen.sum() > 2 * freedom * len(chosen) + 6)


def _uncertainty(covariance: Array, model: Model) -> Array:
    """What the errors of soft decisions add to the regressors' Gram matrix."""
    lags, inside = len(model.taps), model.inside
    sums = _lag_sums(covariance, model.weights, lags, inside.start, inside.stop)
    sums = sums.reshape(lags, model.weights[0].size, -1)
    sums[0] += sums[0].conj().T
    both = np.concatenate([sums[:0:-1].conj().transpose(0, 2, 1), sums])
    blocks = both[np.arange(lags) - np.arange(lags)[:, None] + lags - 1]
    return np.asarray(blocks.transpose(0, 2, 1, 3).reshape(lags * sums.shape[1], -1))


@kernel
def _lag_sums(covariance: Array, weights: Array, lags: int, start: int, stop: int) -> Array:
    """Sums of conj(e[n + d]) e[n] of weighted errors e; at d = 0, half of a Hermitian matrix."""
    periods, sources, terms = weights.shape
    sums = np.zeros((lags, sources, terms, sources, terms), np.complex128)
    for n in range(start, stop):
        for s in range(sources):
            for d in range(min(lags, periods - n)):
                for r in range(s if d == 0 else 0, sources):
                    offset = d * sources + r - s
                    if offset < covariance.shape[1]:
                        value = covariance[n * sources + s, offset] * (1.0 if offset else 0.5)
                        for k in range(terms):
                            later = (value * weights[n + d, r, k]).conjugate()
                            for j in range(terms):
                                sums[d, r, k, s, j] += later * weights[n, s, j]
    return sums
