"""The symbols under a channel model, by the trellis or by soft cancellation: the E step."""

import math
from collections.abc import Sized
from typing import NamedTuple

import numpy as np

from blindcomm.dsp.detection import trellis
from blindcomm.dsp.detection.cancellation import Sites, cancel
from blindcomm.dsp.estimation.channel import noise_likelihood
from blindcomm.dsp.estimation.model import ChannelModel
from blindcomm.numerics.arrays import Array, energy
from blindcomm.numerics.banded import multiply

STATES = 64
BEAM = 12.0  # nats behind the best state, at which one is dropped

CLEAR_MARGIN = 2.4  # of `Solution.margins`, at which about 3% of the decisions are wrong

_SECTION = 250  # periods; their mean error is known to 0.3 dB
_SECONDS_PER_PERIOD, _LEAST_PERIODS = 4.5e-4, 1000
_OVERDRAFT = 1.25


class Budget:
    """A limit on work, which is counted and not timed, so that no result depends on the machine.

    Its unit is a nominal second: each step charges what it took on one core of an AMD EPYC.
    """

    def __init__(self, total: float) -> None:
        self.total, self.spent = total, 0.0

    @classmethod
    def of(cls, x: Sized) -> "Budget":
        """For all the work on the rows x."""
        return cls(_SECONDS_PER_PERIOD * max(len(x), _LEAST_PERIODS))

    def charge(self, nanoseconds: float) -> None:
        self.spent += 1e-9 * nanoseconds

    @property
    def exhausted(self) -> bool:
        """Whether no further attempt should start."""
        return self.spent > self.total

    @property
    def left(self) -> float:
        """Until the attempt under way should end too."""
        return _OVERDRAFT * self.total - self.spent


class Detection(NamedTuple):
    """Arrays are (periods, sources) unless they say otherwise."""

    values: Array
    """Each symbol plus noise, with all other symbols cancelled."""
    noise: Array
    """The variance of that noise where the others are right; twice that for real symbols."""
    errors: Array
    """E|value - symbol|^2 under the posterior."""
    means: Array
    covariance: Array
    """The band of the covariance of the means' errors."""
    information: float
    """Nats that the samples tell of one period's symbols."""
    entropy: float
    """Nats that remain unknown of them."""
    sites: Sites | None = None
    """From soft cancellation."""
    posteriors: Array | None = None
    """(periods, sources, points), from the trellis."""
    crowded: float = 0.0
    """The share of its steps at which the trellis had no room for states that matter."""


class Solution(NamedTuple):
    model: ChannelModel
    detection: Detection
    likelihood: float
    """The log density of a period's samples, less a constant and a charge for the taps."""

    @property
    def errors(self) -> Array:
        """(periods, sources): an estimate of each value's squared error.

        The posterior understates it where wrong decisions have absorbed noise, and the model's own
        figure does where the model is wrong.
        """
        model, detection, ones = self.model, self.detection, np.ones(self.model.count)
        claimed = ones @ detection.noise[model.inside] / [1 + a.real for a in model.alphabets]
        measured = ones @ detection.errors[model.inside] + 1e-30
        return np.asarray(detection.errors * np.maximum(claimed / measured, 1))

    @property
    def margins(self) -> Array:
        """(sections, sources): the squared distance to a wrong decision, over the noise."""
        room = [one.spacing**2 / (8 if one.real else 4) for one in self.model.alphabets]
        return np.asarray(room / (section_means(self.errors[self.model.inside]) + 1e-30))

    @property
    def margin(self) -> float:
        """The worst source's margin in a typical section."""
        margins = self.margins
        return float(np.sort(margins, axis=0)[len(margins) // 2].min())


def section_means(values: Array) -> Array:
    """(sections, columns) of values (periods, columns)."""
    sections = len(values) // _SECTION or 1
    edges = np.arange(sections + 1) * len(values) // sections
    return np.asarray(np.add.reduceat(values, edges[:-1]) / (edges[1:] - edges[:-1])[:, None])


def by_cancellation(
    model: ChannelModel, x: Array, budget: Budget, sites: Sites | None = None, rounds: int = 1
) -> Detection:
    """So many rounds of expectation propagation, from earlier sites if there are any."""
    (gram, matched), own, sources = model.normal_equations(x), model.own, len(model.alphabets)
    if sites is not None:
        prior = 2.0 if model.real else 1.0
        sites = Sites(model.with_guards(sites.means, 0), model.with_guards(sites.variances, prior))
    found = cancel(gram, matched, model.alphabets, sites, rounds, _known(model))
    points = max(0 if a.grid.separable else len(a.points) for a in model.alphabets)
    width = gram.shape[1]
    _charge(budget, model, rounds * (150 + 6 * points + 25 * width + 1.1 * width**2))
    information = float(found.information[own][model.inside].sum()) / model.count
    unknown = 1.0 if model.pilots is None else np.isnan(model.pilots[model.inside]).mean(axis=0)
    entropy = np.sum(np.multiply([alphabet.entropy for alphabet in model.alphabets], unknown))
    return Detection(
        found.values[own],
        found.noise[own],
        found.errors[own],
        found.means[own],
        found.covariance[own.start * sources : own.stop * sources],
        information,
        float(entropy) * math.log(2) - information,
        Sites(found.sites.means[own], found.sites.variances[own]),
    )


def by_trellis(model: ChannelModel, x: Array, budget: Budget) -> Solution:
    """The posteriors of the BCJR algorithm, on the likeliest states."""
    (gram, matched), own, inside = model.normal_equations(x), model.own, model.inside
    path = trellis.search(
        gram,
        matched,
        model.alphabets,
        known=_known(model),
        states=STATES,
        beam=BEAM,
        silence=True,
        posteriors=True,
        covariance=True,
    )
    left = matched - multiply(gram, path.means.ravel()).reshape(matched.shape)
    noise = 1 / np.maximum(gram[:, 0].real.reshape(matched.shape)[own], 1e-6)
    offsets = noise * (left.real if model.real else left)[own]
    work, width = path.work / matched.size, gram.shape[1]
    path = path.cut(own.start, own.stop)
    entropy = float(path.surplus[inside].sum()) / model.count
    unsteady = bool(model.spacing) or model.carrier_moves
    _charge(budget, model, 100 + 6 * work + 20 * width + 0.5 * unsteady * width**2)
    information = _surprise(model, path.labels) - entropy
    errors = energy(offsets) + np.maximum(path.variances, 0)
    detection = Detection(
        path.means + offsets,
        noise,
        errors,
        path.means,
        path.covariance,
        information,
        entropy,
        posteriors=path.posteriors,
        crowded=path.crowded,
    )
    level = noise_likelihood(model, model.residual(x, path.symbols)) - information
    return Solution(model, detection, level)


def _known(model: ChannelModel) -> Array | None:
    return None if model.pilots is None else model.with_guards(model.pilots, np.nan)


def _surprise(model: ChannelModel, labels: Array) -> float:
    """Minus the log prior of a period's labels. Pilots are free, and silence costs the mean."""
    total = 0.0
    for s, alphabet in enumerate(model.alphabets):
        column = labels[model.inside, s]
        if model.pilots is not None:
            column = column[np.isnan(model.pilots[model.inside, s])]
        costs = np.append(-np.log2(np.maximum(alphabet.probabilities, 1e-30)), alphabet.entropy)
        total += float(costs[column].sum()) * math.log(2)
    return total / model.count


def _charge(budget: Budget, model: ChannelModel, each_symbol: float) -> None:
    """For a detection that takes so many nanoseconds a symbol, and the fit that follows it."""
    periods, sources = model.phasors.shape
    band, size = len(model.lags) * sources**2, len(model.noise)
    filters = 2 * model.taps[0].size + (25 + 15 * sources) * size + 0.9 * size**2
    budget.charge(7e5 + periods * (sources * each_symbol + 4 * band + filters))
