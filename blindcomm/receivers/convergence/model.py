"""What an output looks like if it is its source plus Gaussian noise, as a lookup table."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from blindcomm.link.alphabet import Alphabet
from blindcomm.numerics.arrays import Array, energy

# The eye counts as open where half the points' spacing is this many standard deviations of the
# noise, which leaves about one error in 500 symbols. No more is asked of any output.
_OPEN_EYE = 3.2
# The share of values that may be outliers. It limits what one of them can count against the rest.
_OUTLIERS = 0.03
_LEAST_NOISE_LEFT = 0.15  # the share of the noise that a finer alphabet is still taken to have
_MOST_CELLS = 512


class Table(NamedTuple):
    """Scores of a value in each cell of a square grid around 0, for compiled code."""

    cells: Array
    """(rows, columns, 6): log likelihood of the alphabet over that of each rival, which are a
    Gaussian, the alphabet turned by half of its least symmetric angle, and two finer alphabets;
    and then the two parts of the nearest point."""
    labels: Array
    """(rows, columns): the nearest point's."""
    cells_per_unit: float


class OutputModel(NamedTuple):
    table: Table
    sinr_db: float
    open_eye: bool
    """Whether the SINR asked for was higher than `sinr_db`, which is then that of an open eye."""
    means: Array
    """What each score is on average."""
    occupancy: Array
    """The chance that each point is the nearest one."""


def output_model(alphabet: Alphabet, sinr_db: float) -> OutputModel:
    """The model at about this SINR, in steps of half a decibel."""
    sinr_db = round(2 * min(sinr_db, open_eye_db(alphabet))) / 2
    # Each batch of a worker has its own copy of an alphabet, so tables are kept by its values.
    key = (alphabet.points.tobytes(), alphabet.probabilities.tobytes(), sinr_db)
    if key not in _MODELS:
        if len(_MODELS) > 256:
            _MODELS.clear()
        _MODELS[key] = _tabulate(alphabet, sinr_db, sinr_db == open_eye_db(alphabet))
    return _MODELS[key]


class OutputModels:
    """The model of each of several outputs. The arrays hold its fields, with a row for each."""

    def __init__(self, alphabet: Alphabet, sinr_db: Array) -> None:
        halves = np.rint(2 * np.minimum(sinr_db, open_eye_db(alphabet)))
        levels, self.index = np.unique(halves / 2, return_inverse=True)
        self.distinct = [output_model(alphabet, level) for level in levels.tolist()]
        self.sinr_db, self.open_eye = halves / 2, halves / 2 == open_eye_db(alphabet)
        self.means = np.array([model.means for model in self.distinct])[self.index]
        self.occupancy = np.array([model.occupancy for model in self.distinct])[self.index]


def decibels_short(alphabet: Alphabet, models: OutputModels, evidence: Array) -> Array:
    """How far each SINR must fall, at most to 0 dB, for this mean score over a Gaussian."""
    short, means = np.zeros(len(evidence)), models.means[:, 0].copy()
    while len(rows := np.flatnonzero((means > evidence) & (models.sinr_db > short))):
        lower = OutputModels(alphabet, models.sinr_db[rows] - short[rows] - 1).means[:, 0]
        part = (means[rows] - evidence[rows]) / (means[rows] - lower)
        short[rows] += np.where(lower > evidence[rows], 1, part)
        means[rows] = lower
    return short


_MODELS: dict[tuple[bytes, bytes, float], OutputModel] = {}


@lru_cache(64)
def open_eye_db(alphabet: Alphabet) -> float:
    """The SINR from which the eye counts as open."""
    noise = (alphabet.spacing / 2 / _OPEN_EYE) ** 2 * (1 if alphabet.real else 2)
    return max(round(-20 * math.log10(noise)) / 2, 6)


def _tabulate(alphabet: Alphabet, sinr_db: float, open_eye: bool) -> OutputModel:
    parts = 1 if alphabet.real else 2
    noise = 10 ** (-sinr_db / 10)
    deviation = math.sqrt(noise / parts)
    extent = float(np.abs(alphabet.points.view(float)).max()) + 4.5 * deviation
    cell = min(deviation, alphabet.spacing / 2) / (8 if alphabet.real else 3)
    count = min(2 * math.ceil(extent / cell), _MOST_CELLS)
    across = (np.arange(count) - (count - 1) / 2) * (2 * extent / count)
    up = np.zeros(1) if alphabet.real else across
    values = across[:, None] + 1j * up

    def density(points: Array, weights: Array, variance: float) -> Array:
        """The chance of each cell. A Gaussian is a product over the two axes."""
        rows = np.exp(-((across[:, None] - points.real) ** 2) * (parts / 2 / variance))
        columns = np.exp(-((up[:, None] - points.imag) ** 2) * (parts / 2 / variance))
        mass: Array = (rows * weights) @ columns.T + 1e-300
        return np.asarray(mass / mass.sum())

    def finer(levels: int) -> Array:
        """A finer alphabet of the same total power, which takes the place of some noise."""
        points, weights = alphabet.split(levels)
        power = weights @ energy(points)
        left = max(1 + noise - power, _LEAST_NOISE_LEFT * noise)
        return density(points * math.sqrt((1 + noise - left) / power), weights, left)

    with np.errstate(under="ignore"):
        own = density(alphabet.points, alphabet.probabilities, noise)
        gaussian = density(np.zeros(1, complex), np.ones(1), 1 + noise)
        turn = np.exp(1j * np.pi / alphabet.symmetry)
        turned = density(alphabet.points * turn, alphabet.probabilities, noise)
        floor = _OUTLIERS * gaussian
        rivals = np.stack([gaussian, turned, finer(2), finer(4)], -1)
        scores = np.log((own + floor)[..., None] / (rivals + floor[..., None]))
        means = np.tensordot(own, scores, 2)
    labels, least = np.zeros(values.shape, np.uint16), np.full(values.shape, np.inf)
    for label, point in enumerate(alphabet.points):
        distances = np.add.outer((across - point.real) ** 2, (up - point.imag) ** 2)
        labels[distances < least], least = label, np.minimum(least, distances)
    cells = np.dstack([scores, alphabet.points.real[labels], alphabet.points.imag[labels]])
    table = Table(cells.astype(np.float32), labels, count / (2 * extent))
    occupancy = np.bincount(labels.ravel(), own.ravel(), len(alphabet.points)) + 1e-12
    return OutputModel(table, sinr_db, open_eye, means, occupancy)
