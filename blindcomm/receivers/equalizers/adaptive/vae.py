"""The linear variational-autoencoder equalizer, and the filters that it starts from."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from pydantic import Field

from blindcomm.algorithms.vae import Autoencoder
from blindcomm.dsp.estimation.lattice_search import lattice_filters, on_lattice
from blindcomm.dsp.sync.correction import Carrier
from blindcomm.inputs.errors import InputError
from blindcomm.link.alphabet import Alphabet
from blindcomm.numerics.arrays import Array, active_power, energy
from blindcomm.numerics.convolution import regressors
from blindcomm.receivers.common.correction import (
    corrected,
    derotate,
    rotated_back,
    upright,
    without_carrier,
)
from blindcomm.receivers.common.extraction import check_separable
from blindcomm.receivers.common.filter_length import Taps, choose_taps
from blindcomm.receivers.common.initial_filters import InitOption
from blindcomm.receivers.common.mixture import active_mask
from blindcomm.receivers.common.passes import Passes, diverged, snapshot_marks
from blindcomm.receivers.common.published import Published
from blindcomm.receivers.contract import Estimate, Layout, Observation, Trajectory
from blindcomm.receivers.equalizers.adaptive.mu_cma import MuCma

# Adam moves each tap by about its step. The default falls from the first to the second of these,
# times the r.m.s. error of the start's decisions.
_FIRST_STEP, _LAST_STEP, _LEAST_ERROR = 0.03, 0.005, 1e-3
_TEXTBOOK_STEP = 5e-3
_UPDATES, _UPDATES_FROM_A_GUESS, _MOST_PASSES = 150, 1500, 101
_FIRST_VARIANCE = 0.1  # of the demapper, where nothing is known of the output
# In squared point spacings. The authors' program holds s at 1 / SNR on the grid of unshaped 64-QAM
# of unit power. This is that value at 20 dB, since a blind receiver is not told the SNR.
_TEXTBOOK_VARIANCE = 0.105
_MOST_ROWS = 8192
_HUGE_POWER = 100  # times the alphabet's. Adam's steps are bounded, so a lost filter stays finite
# Kurtoses. Above the first, the lattice search is tried before CMA, and above the second CMA is not
# tried at all. 64-QAM has -0.62 when uniform, -0.45 at 5.72 bits and -0.04 at 4.6 bits.
_WEAK_KURTOSIS, _NO_KURTOSIS = -0.5, -0.1
_ROWS_PER_WEIGHT = 4


class Start(NamedTuple):
    method: str
    filters: Array
    """(outputs, taps, sensors), for `observation`."""
    alphabets: tuple[Alphabet, ...]
    """One for each output."""
    observation: Observation
    phasors: Array | None = None
    """What the samples were multiplied by to stop their carrier, if anything."""

    @property
    def guessed(self) -> bool:
        """Whether the filters were not fitted to the samples, so that the eye may be closed."""
        return self.method in ("spike", "init")


class Vae(InitOption, Published):
    """The linear variational autoencoder (VAE-LE) of Lauinger, Buchali and Schmalen (2022).

    A filter g and a soft demapper give q(a) ~ P(a) exp(-|g u - a|^2 / s) for each symbol, and a
    channel h turns the symbols back into the samples x. For each mini-batch, Adam takes one step on

        sum of KL(q || P) + T log(|x - h * E_q[a]|^2 + |h|^2 sum of Var_q[a]),

    the negative evidence lower bound of T samples. It uses the alphabet's probabilities P, so it
    suits shaped QAM, where CMA fails. Its authors hold s fixed, and so does `textbook`, at 0.105
    squared point spacings. It returns all sources and the `channel`, and its diagnostics name the
    `start`.

    >>> import blindcomm
    >>> rng = np.random.default_rng(0)
    >>> sent = rng.choice([-3, -1, 1, 3], 4000) + 1j * rng.choice([-3, -1, 1, 3], 4000)
    >>> estimate = blindcomm.equalize(np.convolve(sent, [1, 0.4j]), "vae", modulation="16qam")
    >>> estimate.status, bool(estimate.sinr_db[0] > 30)
    ('converged', True)
    """

    name = "vae"
    algorithm = (Autoencoder,)
    default_adds = (
        "a start from a search for the alphabet's lattice, or from CMA with the carrier removed; "
        "samples scaled to unit power; several passes, forward and backward; a falling step; a "
        "learnt s; a decision-directed term in the filter's gradient; and no updates during "
        "silence"
    )

    taps: Taps = None
    """Samples at each sensor, of filter and channel alike. By default 9 to 15 symbols' worth."""
    step: float | None = Field(None, gt=0)
    """Adam's fixed learning rate. By default it falls with time, and is 0.005 with `textbook`."""
    passes: Passes = None
    """Runs over the burst; the last gives the output. By default enough to settle."""
    batch: int = Field(200, ge=8, le=100_000)
    """Symbols in a mini-batch."""
    carrier: Carrier = "track"
    """Phase recovery: `track`, decision-directed `loop`, blind phase `search`, `fixed`, `none`."""

    def check(self, layout: Layout) -> None:
        if not all(alphabet.discrete for alphabet in layout.alphabets):
            raise InputError("'vae' needs a modulation with an alphabet, such as 16qam")
        choose_taps(self.taps, layout)
        check_separable(self.name, layout)
        self.initial_filters(layout, layout.sources)

    def receive(self, observation: Observation, rng: np.random.Generator) -> Estimate:
        layout, turned = observation.layout, None
        if not self.textbook:
            observation, turned = derotate(observation, self.carrier)
        start = self._start(observation, rng)
        x = start.observation.samples
        scale = 1.0 if self.textbook else float(active_power(x).mean()) ** -0.5
        model = self._model(start, scale)
        passes = self._passes(start, model.y.shape[1])
        path = self._train(model, start, passes)
        path = replace(path, filters=scale * (path.filters.real if layout.real else path.filters))
        y = model.y.real.copy() if layout.real_sources else model.y
        if not energy(y[:, y.shape[1] // 2 :]).mean() < _HUGE_POWER:
            return diverged(y, path, self.textbook)
        filters, diagnostics = path.filters[-1], {"passes": passes, "start": start.method}
        raw = Estimate(y, filters, diagnostics=diagnostics, trajectory=path)
        estimate = corrected(raw, observation, self.carrier, layout.symbols // 2 * (passes == 1))
        assert estimate.filters is not None
        gains = np.sum(estimate.filters * filters.conj(), (1, 2)) / energy(filters).sum((1, 2))
        channel = model.channel / (scale * np.where(gains == 0, 1, gains))
        channel = channel.real if layout.real else channel
        # Passes with a falling step average over the burst, and a single one follows it.
        instant = layout.samples / (1 if self.textbook or passes == 1 else 2)
        estimate = replace(estimate, channel=channel, channel_instant=instant)
        return rotated_back(rotated_back(estimate, layout, start.phasors), layout, turned)

    def _start(self, observation: Observation, rng: np.random.Generator) -> Start:
        layout, taps = observation.layout, choose_taps(self.taps, observation.layout)
        if (given := self.initial_filters(layout, layout.sources)) is not None:
            return Start("init", given, layout.alphabets, observation)
        if not self.textbook and (found := acquire(observation, taps, self.carrier, rng)):
            return found
        spikes = np.zeros((layout.sources, taps, layout.sensors))
        for source in range(layout.sources):
            turn, sensor = divmod(source, layout.sensors)
            spikes[source, (taps // 2 + turn) % taps, sensor] = 1
        return Start("spike", spikes, layout.alphabets, observation)

    def _model(self, start: Start, scale: float) -> Autoencoder:
        """Unless it is the textbook's, the channel starts as the one that the outputs imply."""
        x, sps, filters = start.observation.samples * scale, start.observation.sps, start.filters
        if self.textbook:
            fixed = _TEXTBOOK_VARIANCE * np.array([one.spacing for one in start.alphabets]) ** 2
            return Autoencoder(x, sps, start.alphabets, filters, fixed, learns_variance=False)
        variances = np.full(len(filters), _FIRST_VARIANCE)
        active = x[:, active_mask(start.observation, filters.shape[1] + 1)]
        rows = regressors(active, filters.shape[1], sps, _MOST_ROWS)
        if not len(rows):
            return Autoencoder(x, sps, start.alphabets, filters / scale, variances)
        y = filters.reshape(len(filters), -1) @ rows.T
        y = y.real if start.observation.layout.real_sources else y
        sizes = np.sqrt(energy(y).mean(axis=1))
        sizes[sizes == 0] = 1
        y, filters = y / sizes[:, None], filters / sizes[:, None, None]
        channel = (y.conj() @ rows / len(rows)).reshape(filters.shape)[:, ::-1].transpose(1, 2, 0)
        if not start.guessed:
            pairs = zip(y, start.alphabets, strict=True)
            variances = np.array([energy(v - one.decide(v)).mean() for v, one in pairs])
        return Autoencoder(x, sps, start.alphabets, filters, variances, channel)

    def _passes(self, start: Start, length: int) -> int:
        if self.passes or self.textbook:
            return self.passes or 1
        updates = _UPDATES_FROM_A_GUESS if start.guessed else _UPDATES
        return min(max(2, math.ceil(updates / math.ceil(length / self.batch))), _MOST_PASSES)

    def _steps(self, model: Autoencoder, count: int) -> Array:
        if self.step or self.textbook:
            return np.full(count, self.step or _TEXTBOOK_STEP)
        error = max(math.sqrt(model.variances.max()), _LEAST_ERROR)
        return np.geomspace(_FIRST_STEP * error, _LAST_STEP * error, count)

    def _train(self, model: Autoencoder, start: Start, passes: int) -> Trajectory:
        """Each mini-batch is filtered before it is learnt from, so a forward pass is causal."""
        observation = start.observation
        layout, length, lag = observation.layout, model.y.shape[1], model.overlap
        firsts = range(0, length, self.batch)
        active = np.ones(layout.samples, bool) if self.textbook else active_mask(observation, 1)
        steps = iter(self._steps(model, passes * len(firsts)).tolist())
        marks, seen = snapshot_marks(passes * length), 0
        # Decisions can only help once the eye is open.
        directed_from = math.inf if self.textbook else marks[-1] * 2 / 3 * start.guessed
        path, instants = [model.filters], [0]
        for left in range(passes - 1, -1, -1):
            backward = left % 2 and not self.textbook
            for first in firsts[:: -1 if backward else 1]:
                stop, step = min(first + self.batch, length), next(steps)
                model.take_outputs(first, stop)
                # The update lags by the symbols whose samples it needs, and keeps clear of the
                # burst's ends, where the filter is not full.
                low, high = max(first - lag, lag), min(stop - lag, layout.symbols)
                if low < high and active[low * layout.sps : high * layout.sps].all():
                    model.update(low, high, step, seen >= directed_from)
                seen += stop - first
                while len(path) < len(marks) and marks[len(path)] <= seen:
                    path.append(model.filters)
                    instants.append(first if backward else stop - 1)
        return Trajectory(marks, np.array(path), np.array(instants))


def acquire(
    observation: Observation, taps: int, carrier: Carrier, rng: np.random.Generator
) -> Start | None:
    """By the lattice search for nearly Gaussian alphabets, and by CMA for others."""
    alphabets, sps = observation.alphabets, observation.sps
    kurtosis = max(alphabet.kurtosis for alphabet in alphabets)
    least = _ROWS_PER_WEIGHT * taps * observation.layout.sensors + taps
    searchable = all(map(on_lattice, alphabets)) and observation.layout.symbols >= least
    if kurtosis > _WEAK_KURTOSIS and searchable:
        x = observation.samples[:, active_mask(observation, least)]
        lattice = lattice_filters(x, sps, alphabets, taps, rng)
        if lattice.found or kurtosis > _NO_KURTOSIS:
            return Start("lattice search", lattice.filters, alphabets, observation)
    return _by_cma(observation, taps, carrier) if kurtosis <= _NO_KURTOSIS else None


def _by_cma(observation: Observation, taps: int, carrier: Carrier) -> Start:
    layout, cma = observation.layout, MuCma(taps=taps)
    learned = cma.learn(cma.make_task([observation]))[0]
    assert learned.trajectory is not None
    y, filters = learned.symbols, learned.trajectory.filters[-1]
    alphabets = _by_dispersion(y[:, : layout.symbols], layout.alphabets)
    # The filters have to be turned upright even where the user wants no phase recovery after them.
    recovery: Carrier = "fixed" if carrier == "none" else carrier
    pairs = zip(y, alphabets, strict=True)
    targets = np.array([upright(v, (one,), recovery, layout.symbols) for v, one in pairs])
    phasors = None
    if not layout.real_sources and recovery != "fixed":
        observation, phasors = without_carrier(observation, y[0], targets[0], taps)
        instants = np.clip(np.arange(y.shape[1]) * layout.sps - taps // 2, 0, layout.samples - 1)
        y = y * phasors[instants]
    # The filters are those of the last symbols, and so their gains are fitted to the last quarter.
    late = slice(3 * layout.symbols // 4, layout.symbols)
    gains = np.vecdot(y[:, late], targets[:, late]) / (energy(y[:, late]).sum(axis=1) + 1e-30)
    filters = filters * (gains.real if layout.real_sources else gains)[:, None, None]
    return Start("cma", filters.real if layout.real else filters, alphabets, observation, phasors)


def _by_dispersion(y: Array, alphabets: tuple[Alphabet, ...]) -> tuple[Alphabet, ...]:
    """Deal the alphabets out to the outputs, in the order of E|y|^4 / (E|y|^2)^2."""
    power = energy(y).astype(float)
    measured = np.mean(power**2, axis=1) / (np.mean(power, axis=1) ** 2 + 1e-300)
    ordered = sorted(alphabets, key=lambda alphabet: alphabet.dispersion)
    return tuple(ordered[rank] for rank in measured.argsort().argsort())
