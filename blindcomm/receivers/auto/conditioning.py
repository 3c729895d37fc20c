"""The samples as `auto` works on them, and what can be undone before any symbol is known."""

import numpy as np

from blindcomm.dsp.cleaning.imbalance import image_weight
from blindcomm.dsp.cleaning.silence import without_fades
from blindcomm.dsp.cleaning.tones import without_tones
from blindcomm.dsp.estimation.order import pattern_period
from blindcomm.dsp.sync.moments import BLOCK
from blindcomm.numerics.arrays import Array, energy
from blindcomm.numerics.whitening import whiten
from blindcomm.receivers.auto import thresholds as limits
from blindcomm.receivers.common.mixture import active_mask
from blindcomm.receivers.contract import Observation


class Rows:
    """A row for each symbol period: of unit power, full rank, and without gross IQ imbalance."""

    def __init__(self, observation: Observation, least: int) -> None:
        self._samples, self._sps = observation.samples, observation.sps
        self.periods = observation.layout.symbols
        self.notched = False
        """Whether tones are taken out."""
        self.active = signal_periods(observation, least)
        """(periods,): where there is signal."""
        self.longest = _longest_run(self.active, least)
        """The longest run of signal, from the first pilot on if that is earlier."""
        self._pilots = None
        if observation.pilots is not None:
            self._pilots = np.full((self.periods, len(observation.pilots)), np.nan, complex)
            self._pilots[: observation.pilots.shape[1]] = observation.pilots.T[: self.periods]
            first = int(np.isnan(self._pilots).all(axis=1).argmin())
            self.longest = range(min(self.longest.start, first), self.longest.stop)
        self.varied = self.longest if self._pilots is not None else self._without_padding(least)
        """The longest part of that run in which the symbols vary."""
        surveyed = self.varied[: limits.SURVEYED]
        self._images = np.zeros(len(self._samples))
        if all(alphabet.symmetry > 2 for alphabet in observation.alphabets):
            self._images = np.array([self._image(sensor) for sensor in self.samples(surveyed)])
        rows = self._balanced(surveyed)
        whitening = whiten(rows)
        kept = whitening.variances[: whitening.rank]
        self._basis = whitening.matrix * np.sqrt(kept / kept.mean())
        self._kept = {(surveyed, False): rows @ self._basis}
        self.pattern = pattern_period(self[surveyed])
        """The period of a test pattern that the signal repeats, or 0."""
        if self.pattern and self._images.any():  # a short pattern is improper by chance
            self._images, self._kept = np.zeros(len(self._samples)), {}

    def samples(self, periods: range) -> Array:
        """(sensors, samples) as they came."""
        return self.raw(periods).reshape(-1, len(self._samples)).T

    def raw(self, periods: range) -> Array:
        """(periods, sps * sensors) of the samples as they came."""
        part = self._samples[:, periods.start * self._sps : periods.stop * self._sps].T
        rows = np.zeros((len(periods) * self._sps, part.shape[1]), np.result_type(part, float))
        rows[: len(part)] = part
        return rows.reshape(len(periods), -1)

    def __getitem__(self, periods: range) -> Array:
        if (key := (periods, self.notched)) not in self._kept:
            rows = self._balanced(periods) @ self._basis
            self._kept = {key: without_tones(rows) if self.notched else rows}
        return np.asarray(self._kept[key])

    def has_tones(self, periods: range) -> bool:
        """A test pattern is nothing but lines, so there only a constant offset counts."""
        x = self[periods]
        if self.pattern and energy(x.mean(axis=0)).mean() * self.pattern < limits.MIN_OFFSET:
            return False
        return without_tones(x) is not x

    def pilots(self, periods: range) -> Array | None:
        """(periods, sources) with NaN for data; None if there is no pilot among them."""
        part = None if self._pilots is None else self._pilots[periods.start : periods.stop]
        return None if part is None or np.isnan(part).all() else part

    def random_part(self, size: int, rng: np.random.Generator) -> range:
        """So many periods of the varied part. With pilots, they are its first ones."""
        last = len(self.varied) - size if self._pilots is None else 0
        return self.varied[int(rng.integers(last + 1)) :][:size]

    def _without_padding(self, least: int) -> range:
        """Idle padding repeats a symbol or a few, and would mislead every statistic."""
        run, lag = self.longest, limits.IDLE_LAG * self._sps
        x = self._samples[0, run.start * self._sps : run.stop * self._sps]
        shape = (
            max(len(x) - lag, 0) // (limits.IDLE_BLOCK * self._sps),
            limits.IDLE_BLOCK * self._sps,
        )
        now, then = (x[start:][: shape[0] * shape[1]].reshape(shape) for start in (lag, 0))
        idle = np.abs(np.vecdot(now, then)) > limits.IDLE_SHARE * np.vecdot(now, now).real
        if not idle.any():
            return run
        varied = np.repeat(np.convolve(idle, np.ones(3))[1:-1] == 0, limits.IDLE_BLOCK)
        part = _longest_run(varied, max(least, limits.MIN_VARIED))
        return run if len(part) == len(varied) else run[part.start : part.stop]

    def _image(self, sensor: Array) -> complex:
        ratio = abs(sensor @ sensor) / (np.vdot(sensor, sensor).real or 1)
        return image_weight(sensor) if ratio**2 * len(sensor) / self._sps > limits.MIN_IMAGE else 0

    def _balanced(self, periods: range) -> Array:
        rows = self.raw(periods)
        if self._images.any():
            rows -= rows.conj() * np.tile(self._images, self._sps)
        return rows


def signal_periods(observation: Observation, least: int) -> Array:
    """For each symbol period, whether it holds signal. A deep fade does, unlike silence."""
    x, sps = observation.samples, observation.sps
    return without_fades(active_mask(observation, least), x, BLOCK * sps)[::sps].copy()


def _longest_run(active: Array, least: int) -> range:
    if active.all() or not active.any():
        return range(len(active))
    edges = np.flatnonzero(np.diff(active, prepend=False, append=False)).reshape(-1, 2)
    run = range(*edges[np.diff(edges).argmax()])
    return run if len(run) >= least else range(len(active))
