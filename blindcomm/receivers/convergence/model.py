"""What an output looks like if it is its source plus Gaussian noise, and how it compares.

The model is a lookup table. One compiled pass over the outputs gathers what the checks need."""

import math
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from blindcomm.link.alphabet import Alphabet
from blindcomm.numerics.arrays import Array, energy
from blindcomm.numerics.compiled import bare_kernel, read_only
from blindcomm.numerics.lanes import WIDTH, add, leading, load, pairs
from blindcomm.numerics.slicing import cell_of

# The eye counts as open where half the points' spacing is this many standard deviations of the
# noise, which leaves about one error in 500 symbols. No more is asked of any output.
_OPEN_EYE = 3.2
# The share of values that may be outliers. It limits what one of them can count against the rest.
_OUTLIERS = 0.03
_LEAST_NOISE_LEFT = 0.15  # the share of the noise that a finer alphabet is still taken to have
_MOST_CELLS = 512
SECTION = 4  # symbols whose scores are added up before the search for the worst stretch
_CHUNK = 1024
_ZERO: Any = np.float32(0)


class Table(NamedTuple):
    """Scores of a value in each cell of a square grid around 0, for compiled code."""

    cells: Array
    """Six values for each cell in turn: log likelihood of the alphabet over that of each rival,
    which are a Gaussian, the alphabet turned by half of its least symmetric angle, and two finer
    alphabets; and then the two parts of the nearest point. One spare vector follows."""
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
    table = Table(
        np.pad(cells.astype(np.float32).ravel(), (0, 2 * WIDTH)), labels, count / (2 * extent)
    )
    occupancy = np.bincount(labels.ravel(), own.ravel(), len(alphabet.points)) + 1e-12
    return OutputModel(table, sinr_db, open_eye, means, occupancy)


class Statistics(NamedTuple):
    """Each array has a row for each output."""

    labels: Array
    """Of each value's nearest point. The values are cut to whole sections."""
    counts: Array
    """How often each point is the nearest."""
    evidence: Array
    """The sum of each of the model's four scores, in nats."""
    errors: Array
    """The running sum, section by section, of the squared distances to the nearest points."""
    against: Array
    """(outputs, 2, sections + 1): Page's cumulative sums of the evidence for a Gaussian, and for
    the alphabet turned. Each starts anew when it falls to 0."""

    def worst_stretch(self, row: int, rival: int) -> tuple[int, int]:
        """The start and stop of the symbols that speak most for a rival."""
        stop = int(self.against[row, rival].argmax())
        start = stop - int(self.against[row, rival, stop::-1].argmin())
        return start * SECTION, stop * SECTION


def gather(values: Array, first: int, stop: int, models: OutputModels) -> Statistics:
    """The statistics of `values[:, first:stop]`, which are complex64, each row under its model."""
    outputs, sections = len(values), (stop - first) // SECTION
    found = Statistics(
        np.empty((outputs, sections * SECTION), np.uint16),
        np.zeros((outputs, models.occupancy.shape[1]), int),
        np.zeros((outputs, 4)),
        np.empty((outputs, sections + 1)),
        np.empty((outputs, 2, sections + 1), np.float32),
    )
    found.errors[:, 0] = found.against[:, :, 0] = 0
    room = np.empty(_CHUNK, np.uint32)
    for index, model in enumerate(models.distinct):
        _gather(
            read_only(values),
            first,
            np.flatnonzero(models.index == index),
            *model.table,
            room,
            *found,
        )
    return found


@bare_kernel
def _gather(
    y: Array,
    first: int,
    rows: Array,
    cells: Array,
    nearest: Array,
    cells_per_unit: float,
    places: Array,
    labels: Array,
    counts: Array,
    evidence: Array,
    errors: Array,
    against: Array,
) -> None:
    (across, up), scale = nearest.shape, np.float32(cells_per_unit)
    middle_row, middle_column, zero = np.float32(across / 2), np.float32(up / 2), _ZERO
    for row in rows:
        for_gaussian, for_turned, own, squares = zero, zero, counts[row], 0.0
        for start in range(0, labels.shape[1], _CHUNK):
            values, found = y[row, first + start :], labels[row, start : start + _CHUNK]
            for m in range(len(found)):  # a loop of its own, so that it vectorizes
                i, j = values[m].real * scale + middle_row, values[m].imag * scale + middle_column
                places[m] = cell_of(i, across) * np.uint32(up) + cell_of(j, up)
            gaussian = turned = finer = finest = zero
            for section in range(len(found) // SECTION):
                scores, e = pairs(zero, zero), zero
                for k in range(SECTION):
                    n = np.uint64(section * SECTION + k)
                    at, label = 6 * np.int64(places[n]), nearest.flat[places[n]]
                    scores = add(scores, load(cells, at)) if k else load(cells, at)
                    re, im = values[n].real - cells[at + 4], values[n].imag - cells[at + 5]
                    e, found[n] = e + re * re + im * im, label
                    own[label] += 1
                a, b, c, d = leading(scores)
                gaussian, turned, finer, finest = gaussian + a, turned + b, finer + c, finest + d
                for_gaussian, for_turned = for_gaussian - a, for_turned - b
                for_gaussian = for_gaussian if for_gaussian > zero else zero
                for_turned = for_turned if for_turned > zero else zero
                squares, after = squares + e, np.uint64(start // SECTION + section + 1)
                errors[row, after] = squares
                against[row, 0, after], against[row, 1, after] = for_gaussian, for_turned
            for k, total in enumerate((gaussian, turned, finer, finest)):
                evidence[row, k] += total
