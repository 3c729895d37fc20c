"""One source of a long input, from a trained filter to a tracker that holds its lock."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from blindcomm.dsp.estimation.tracker import Samples, Tracker, TrackerOutput
from blindcomm.dsp.estimation.training import train_filter
from blindcomm.dsp.sync.frequency import ramp
from blindcomm.dsp.sync.gain import fit_alphabet
from blindcomm.dsp.sync.phase_noise import Motion, carrier_along, likeliest_motion
from blindcomm.link.alphabet import Alphabet
from blindcomm.numerics.arrays import Array, energy
from blindcomm.receivers.auto import thresholds as limits
from blindcomm.receivers.auto.thresholds import SECTION, STEPS


@dataclass(eq=False)
class TrackedSource:
    """A tracker, with the choice of its settings and the watch over its lock."""

    samples: Samples
    tracker: Tracker
    filter_too_short: bool
    """Whether the filter is shorter than the channel calls for."""
    settled: Array = field(init=False)
    """Its values on the stretch that it was trained on."""
    error: float = math.inf
    """The mean squared distance to the nearest points, in the last block that held."""
    limit: float = math.inf
    """The error above which a section is out of lock."""
    breaks: list[int] = field(default_factory=list)
    """Where lock was lost at a stroke, as when samples are missing or the channel is switched."""
    centre: float = 0.0
    blocks: int = 0
    motion: Motion | None = None
    history: tuple[Array, Array] | None = None

    @classmethod
    def trained(
        cls, samples: Samples, stretch: range, values: Array, alphabet: Alphabet, real: bool
    ) -> "TrackedSource":
        """From a source's values on a stretch. It is left at the start of that stretch."""
        x, middle = samples.cut(stretch.start, stretch.stop), len(stretch) // 2
        found = train_filter(x, samples.sps, alphabet.decide(values) + 0j)
        taps = np.array([[found.taps.real.ravel(), found.taps.imag.ravel()]], np.float32)
        rate = float(found.phase[middle + middle // 4] - found.phase[middle - middle // 4])
        tracker = Tracker(
            alphabet,
            taps,
            found.first,
            stretch.start + middle,
            complex(np.exp(1j * found.phase[middle])),
            rate / (2 * (middle // 4)),
            0.0,
            STEPS[0],
            0.0 if real else limits.BANDWIDTHS[2],
        )
        source = cls(samples, tracker, found.filter_too_short)
        source._settle(stretch)
        return source

    @property
    def error_free(self) -> bool:
        return self.error < limits.ERROR_FREE * self.tracker.alphabet.spacing**2

    @property
    def fast_fading(self) -> bool:
        """Whether the channel moves so fast that the tracker lags behind it."""
        return self.tracker.step > STEPS[2]

    def _settle(self, stretch: range) -> None:
        """Forward and backward passes over the stretch, which choose the settings."""
        samples, tracker, last = self.samples, self.tracker, stretch.stop - 1
        run = self._best(tracker, min(tracker.at + limits.BLOCK, last), 8)
        noise = fit_alphabet(_parts(run.values, tracker.alphabet), tracker.alphabet, 0.1).noise
        tracker = replace(run.tracker, noise=min(noise, 1)).run(samples, last).tracker
        run = tracker.run(samples, stretch.start)
        self.error = _mean(run.errors[SECTION:])
        if not (self.error_free or tracker.alphabet.real):
            plain, wide = (self._passes(t, stretch) for t in (run.tracker, run.tracker.widened()))
            # By chance, each further weight explains up to 1 / count of the error.
            chance = 1.2 * wide.tracker.taps[1:, 0].size / len(stretch)
            run = (
                wide
                if _mean(wide.errors) < (limits.MIN_STEP_GAIN - chance) * _mean(plain.errors)
                else run
            )
        if run.tracker.step > STEPS[1] and samples.sps > 1:
            run = run._replace(
                tracker=run.tracker.lengthened(limits.CLOCK_ROOM * samples.sps, samples.sensors)
            )
        self.tracker, self.centre = run.tracker, run.tracker.centre(samples.sensors)
        self.settled, self.error = run.values, _mean(run.errors[SECTION:])
        if self._has_phase_noise(self.tracker):
            run = self._with_smoothed_carrier(self.tracker, self.tracker.run(samples, last), last)
            self.settled, self.error, self.history = run.values, _mean(run.errors[SECTION:]), None
        # Out of lock, the values are as far from the points as they are once turned at random.
        turned = run.values[SECTION : limits.BLOCK] * ramp(
            0.618034, len(run.values[SECTION : limits.BLOCK])
        )
        distances = energy(_parts(turned, tracker.alphabet) - tracker.alphabet.decide(turned))
        distances *= 2 if tracker.alphabet.real else 1
        closed = _mean(np.fmin(distances, tracker.alphabet.spacing**2 / 2))
        self.limit = max((self.error + closed) / 2, self.error * (1 + 5 / math.sqrt(SECTION)))

    def _passes(self, tracker: Tracker, stretch: range) -> TrackerOutput:
        """Two round trips, the first with a large step so that new weights are learned."""
        step = tracker.step
        for least in (STEPS[3], STEPS[2], STEPS[2], STEPS[1]):
            stop = stretch.stop - 1 if tracker.at == stretch.start else stretch.start
            run = replace(tracker, step=max(step, least)).run(self.samples, stop)
            tracker = run.tracker
        return run._replace(tracker=replace(tracker, step=step))

    def _best(
        self, tracker: Tracker, stop: int, moves: int, run: TrackerOutput | None = None
    ) -> TrackerOutput:
        """Climb from these settings to neighbouring ones, as long as they do better."""
        runs = {(tracker.step, tracker.bandwidth): run or tracker.run(self.samples, stop)}
        for _ in range(moves):
            step, bandwidth = best = min(runs, key=lambda key: _cost(runs[key]))
            near = [(other, bandwidth) for other in _beside(STEPS, step)]
            near += [(step, other) for other in _beside(limits.BANDWIDTHS, bandwidth)]
            for key in set(near) - set(runs):
                runs[key] = replace(tracker, step=key[0], bandwidth=key[1]).run(self.samples, stop)
            if best == min(runs, key=lambda key: _cost(runs[key])):
                break
        return min(runs.values(), key=_cost)

    def follow(self, stop: int) -> tuple[Array, int]:
        """The values from here up to `stop`, and how many of them came before any loss of lock."""
        tracker, active = self.tracker, self.samples.active[self.tracker.at : stop]
        run, self.blocks = tracker.run(self.samples, stop), self.blocks + 1
        worse = _mean(run.errors[active]) > 1.2 * self.error
        if worse or (self.blocks % limits.REVIEW == 2 and not self.error_free):
            run = self._best(tracker, stop, 4 if worse else 1, run)
        slipping = tracker.bandwidth and self._held(run, active) < len(active)
        if slipping or self.blocks % limits.REVIEW == 0:
            self.motion = None
        if slipping or self._has_phase_noise(run.tracker):
            run = self._with_smoothed_carrier(tracker, run, stop)
        else:
            self.history = None
        held, self.tracker = self._held(run, active), run.tracker
        errors = self._section_errors(run, active)
        lost, before = errors > self.limit, np.r_[self.error, self.error, errors[:-2]]
        sudden = lost & (before[: len(lost)] < self.limit / 2)
        # At the ends of the input, the channel and the filter are partly empty.
        places = tracker.at + SECTION * np.flatnonzero(sudden)
        inside = (places >= SECTION) & (places < len(self.samples.active) - 2 * SECTION)
        self.breaks += places[inside][:1].tolist()
        if held == len(active) and active.any():
            self.error = float(errors[~lost].sum() / max(np.count_nonzero(errors[~lost]), 1))
        # A symbol clock that is not the sampling clock pushes the filter along its window.
        shift = self.tracker.centre(self.samples.sensors) - self.centre
        if self.samples.sps > 1 and abs(shift) > self.samples.sps:
            self.tracker = self.tracker.moved(round(shift), self.samples.sensors)
        return run.values, held

    def _has_phase_noise(self, tracker: Tracker) -> bool:
        return tracker.bandwidth >= limits.MIN_BANDWIDTH_TO_SMOOTH and not self.error_free

    def _with_smoothed_carrier(
        self, tracker: Tracker, run: TrackerOutput, stop: int
    ) -> TrackerOutput:
        """The block again, with the carrier of the hidden Markov chain, which slips far less."""
        alphabet, cycles = tracker.alphabet, tracker.rate / (2 * math.pi)
        values, known = run.values * run.carrier, run.carrier[: SECTION // 4]
        if self.history is not None:
            values = np.r_[self.history[0], values]
            known = self.history[1][: limits.CARRIER_HISTORY // 2]
        steady = ramp(cycles, len(values))
        still, noise = values * steady.conj(), max(tracker.noise, self.error)
        if self.motion is None:
            self.motion = likeliest_motion(still, alphabet, noise, False)
        carrier = carrier_along(still, alphabet, noise, self.motion) * steady
        sector = 2 * math.pi / alphabet.symmetry
        turns = round(float(np.angle(np.vdot(carrier[: len(known)], known))) / sector)
        carrier = carrier[-len(run.values) :] * np.exp(1j * sector * turns)
        drift = float(np.angle(np.vdot(carrier[:-1], carrier[1:])))
        chosen = replace(tracker, step=run.tracker.step, bandwidth=run.tracker.bandwidth)
        again = replace(chosen, rate=drift).run(self.samples, stop, carrier)
        self.history = (
            (again.values * carrier)[-limits.CARRIER_HISTORY :],
            carrier[-limits.CARRIER_HISTORY :],
        )
        return again

    def _section_errors(self, run: TrackerOutput, active: Array) -> Array:
        """No symbol counts for more than a wrong decision does, so that a click is no loss."""
        starts, most = np.arange(0, len(active), SECTION), self.tracker.alphabet.spacing**2 / 2
        errors = np.where(active, np.fmin(run.errors, most), 0)
        return np.asarray(np.add.reduceat(errors, starts) / SECTION)

    def _held(self, run: TrackerOutput, active: Array) -> int:
        lost = self._section_errors(run, active) > self.limit
        lasting = (
            np.convolve(lost, np.ones(limits.LOST_SECTIONS))[limits.LOST_SECTIONS - 1 :]
            == limits.LOST_SECTIONS
        )
        return SECTION * int(lasting.argmax()) if lasting.any() else len(active)

    def backward(self, start: int) -> Array:
        """The values from `start` up to here."""
        return self.tracker.run(self.samples, start - 1).values[:-1]


def _parts(values: Array, alphabet: Alphabet) -> Array:
    return values.real if alphabet.real else values


def _mean(errors: Array) -> float:
    """A few clicks must not decide, so no error counts for more than the signal's power."""
    mean = float(np.minimum(errors, 1).mean()) if len(errors) else 0.0
    return mean if math.isfinite(mean) else math.inf


def _cost(run: TrackerOutput) -> float:
    tracker = run.tracker
    rungs = STEPS.index(tracker.step) + sum(
        width < tracker.bandwidth for width in limits.BANDWIDTHS
    )
    return _mean(run.errors) / limits.MIN_STEP_GAIN**rungs


def _beside(ladder: tuple[float, ...], value: float) -> tuple[float, ...]:
    return ladder[max(ladder.index(value) - 1, 0) : ladder.index(value) + 2] if value else ()
