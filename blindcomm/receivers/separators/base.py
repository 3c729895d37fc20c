"""The steps around every separator: count the sources, whiten, start, separate, correct."""

from abc import abstractmethod
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar

import numpy as np

from blindcomm.dsp.estimation.source_count import count_sources
from blindcomm.dsp.sync.correction import Carrier
from blindcomm.inputs.errors import FieldError, InputError
from blindcomm.link.limits import MAX_SOURCES
from blindcomm.numerics.arrays import Array, energy, stack_parts
from blindcomm.numerics.cumulants import cumulant_tensor, kurtoses
from blindcomm.numerics.whitening import Whitening, nearest_unitary, whiten
from blindcomm.receivers.common.correction import corrected, derotate, rotated_back
from blindcomm.receivers.common.extraction import width
from blindcomm.receivers.common.filter_length import check_rows
from blindcomm.receivers.common.initial_filters import Init, InitOption
from blindcomm.receivers.common.mixture import rank_of
from blindcomm.receivers.common.published import Published, is_textbook
from blindcomm.receivers.contract import Estimate, Layout, Observation, Receiver
from blindcomm.receivers.separators.identifiability import gaussian_outputs, mixed_outputs
from blindcomm.receivers.separators.snapshots import Snapshots

_FAINT = 0.01  # of the power of all sources

PREPARATION = "the removal of silence, and of the carrier from real sources in complex samples"
"""What every separator's default adds, in the words of `default_adds`."""


@dataclass(frozen=True, eq=False)
class Mixture:
    """A burst, reduced to as many white dimensions as it has sources."""

    snapshots: Snapshots
    whitening: Whitening
    white: Array
    """(count, sources), without the silences."""
    observation: Observation

    def gaussian_sources(self, weights: Array) -> str | None:
        """Where the sources were only counted, faint Gaussian outputs are taken for noise."""
        power = energy(np.linalg.pinv(weights) @ self.whitening.inverse).sum(axis=1)
        judged = self.observation.sources_known | (power > _FAINT * power.sum())
        return gaussian_outputs(self.white, weights, judged)

    def mixing(self, weights: Array) -> Array:
        """The matrix (sensors, outputs) that makes the samples from the outputs."""
        return self.snapshots.on_sensors(np.linalg.pinv(weights) @ self.whitening.inverse).T

    def estimate(self, weights: Array) -> Estimate:
        """The outputs `white @ weights` over the whole burst, their filters and mixing matrix."""
        unmixing = self.whitening.matrix @ weights
        symbols = unmixing.T @ self.snapshots.rows.T
        filters = self.snapshots.filters(unmixing[None])
        middle = self.observation.layout.samples / 2
        return Estimate(symbols, filters, self.mixing(weights), channel_instant=middle)


@dataclass(frozen=True, eq=False)
class Separation:
    weights: Array
    """(sources, outputs): the outputs are `white @ weights`."""
    reason: str | None = None
    """Why the outputs may not be the sources."""
    diagnostics: dict[str, Any] = field(default_factory=dict)


def unfinished(converged: bool, iterations: int) -> str | None:
    """The reason to give for an iteration that was cut short."""
    return None if converged else f"the outputs still moved after {iterations} iteration(s)"


class Separator(Receiver):
    """A receiver that returns all sources at once, and counts them if it is not told."""

    most_sources: ClassVar[int] = MAX_SOURCES

    carrier: Carrier = "track"
    """How the phase is restored: `track` follows it where it moves, `fixed` takes one angle."""

    @abstractmethod
    def unmix(
        self, snapshots: Snapshots, observation: Observation, rng: np.random.Generator
    ) -> tuple[Estimate, str | None]:
        """The raw estimate, and any reason not to rely on it."""

    def check(self, layout: Layout) -> None:
        if layout.sources > width(layout):
            raise InputError(
                f"{self.name} needs a sensor for each source, got {layout.sensors} for "
                f"{layout.sources}; `discrete-inversion` takes more sources than sensors"
            )
        self._check_count(layout.sources)
        check_rows(layout, 1, max(16, 4 * layout.sources, 2 * layout.sensors))

    def _check_count(self, sources: int) -> None:
        if sources > self.most_sources:
            raise InputError(
                f"{self.name} takes at most {self.most_sources} sources, but there are {sources}; "
                f"`sources` keeps the strongest, and `fastica` takes {MAX_SOURCES}"
            )

    def whitened(self, rows: Array, observation: Observation) -> Whitening:
        """The whitening of rows of zero mean onto one dimension for each source."""
        sources = observation.layout.sources
        if not observation.sources_known:
            sources = count_sources(rows, rank_of(observation))
        self._check_count(sources)
        return whiten(rows, sources)

    def mixture(self, snapshots: Snapshots, observation: Observation) -> Mixture:
        whitening = self.whitened(snapshots.centred, observation)
        white = (whitening.matrix.T @ snapshots.centred.T).T
        return Mixture(snapshots, whitening, white, observation)

    def settled(self, snapshots: Snapshots) -> int:
        """The first output that is fit to judge the gain by."""
        return int(snapshots.active.argmax())

    def receive(self, observation: Observation, rng: np.random.Generator) -> Estimate:
        plain = is_textbook(self)
        observation, phasors = derotate(observation, "none" if plain else self.carrier)
        snapshots = Snapshots.of(observation, not plain)
        raw, reason = self.unmix(snapshots, observation, rng)
        estimate = corrected(raw, observation, self.carrier, self.settled(snapshots))
        estimate = rotated_back(estimate, observation.layout, phasors)
        if not reason:
            return estimate
        return replace(
            estimate,
            status="diverged" if raw.status == "diverged" else "not converged",
            diagnostics=estimate.diagnostics | {"reason": reason},
        )


class Prepared(Published):
    """For a separator that adds to its paper only what all separators do."""

    default_adds = PREPARATION


class BlockSeparator(Separator):
    """A separator that finds one matrix for the whole burst."""

    @abstractmethod
    def separate(self, mixture: Mixture, rng: np.random.Generator) -> Separation:
        """The method itself."""

    def unmix(
        self, snapshots: Snapshots, observation: Observation, rng: np.random.Generator
    ) -> tuple[Estimate, str | None]:
        mixture = self.mixture(snapshots, observation)
        found = self.separate(mixture, rng)
        raw = mixture.estimate(found.weights)
        reason = found.reason or mixed_outputs(mixture.white, found.weights)
        return replace(raw, diagnostics=found.diagnostics), reason


class StartedSeparator(InitOption, Separator):
    """A separator that iterates. Where the number of sources is not given, `init` sets it."""

    init: Init = None
    """The first unmixing matrix, for the samples as they are: as [output][sensor], or nested as
    `filters` is. Above one sample a symbol, it acts on the matched filter's output."""

    def check(self, layout: Layout) -> None:
        super().check(layout)
        self.initial_weights(layout, layout.sources > 1)

    def initial_weights(self, layout: Layout, sources_known: bool) -> Array | None:
        """`init` as (lags, dimensions, outputs), on the rows of `Snapshots`."""
        matrix = np.ndim(self.init) == 2 and "taps" not in type(self).model_fields
        listed = (matrix or np.ndim(self.init) == 3) and not sources_known
        filters = self.initial_filters(layout, len(self.init) if listed else layout.sources)
        if filters is None:
            return None
        filters = stack_parts(filters.conj(), 2) if layout.stacked else filters
        rows = filters.reshape(len(filters), -1)
        if np.linalg.matrix_rank(rows / np.abs(rows).max(axis=1, keepdims=True)) < len(rows):
            raise FieldError(("init",), "the filters must be linearly independent")
        return (filters.real if layout.real else filters).transpose(1, 2, 0)

    def start(self, observation: Observation) -> Array | None:
        return self.initial_weights(observation.layout, observation.sources_known)

    def whitened(self, rows: Array, observation: Observation) -> Whitening:
        if (start := self.start(observation)) is not None and not observation.sources_known:
            alphabets = observation.alphabets * start.shape[2]
            observation = replace(observation, alphabets=alphabets, sources_known=True)
        return super().whitened(rows, observation)


class RotatingSeparator(StartedSeparator):
    """A separator that turns white samples. It starts from the rotation nearest to `init`."""

    def mixture(self, snapshots: Snapshots, observation: Observation) -> Mixture:
        mixture, start = super().mixture(snapshots, observation), self.start(observation)
        if start is None:
            return mixture
        old = mixture.whitening
        turn = nearest_unitary(white_start(start[0], old))
        whitening = Whitening(old.matrix @ turn, turn.conj().T @ old.inverse, old.variances)
        return replace(mixture, whitening=whitening, white=mixture.white @ turn)


def white_start(weights: Array, whitening: Whitening) -> Array:
    """Weights (dimensions, outputs) as weights on the white rows, for outputs of unit power."""
    white = whitening.inverse @ (weights / np.abs(weights).max(axis=0))
    return np.asarray(white / (np.linalg.norm(white, axis=0) + 1e-300))


class TensorSeparator(BlockSeparator):
    """The tensor has sources^4 entries, which limits their number."""

    most_sources = 32

    @abstractmethod
    def diagonalize(self, tensor: Array, white: Array) -> tuple[Array, str | None]:
        """The unitary weights for the tensor of the white rows, and any reason against them."""

    def separate(self, mixture: Mixture, rng: np.random.Generator) -> Separation:
        weights, reason = self.diagonalize(cumulant_tensor(mixture.white), mixture.white)
        diagnostics = {"kurtoses": kurtoses(mixture.white @ weights)}
        return Separation(weights, mixture.gaussian_sources(weights) or reason, diagnostics)
