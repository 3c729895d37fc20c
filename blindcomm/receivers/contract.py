"""What a receiver is given, and what it gives back."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import TYPE_CHECKING, Any, ClassVar, Literal, get_args

import numpy as np

from blindcomm.drawing import signals
from blindcomm.drawing.axes import draw_kind, kind_first, say
from blindcomm.inputs.options import Options
from blindcomm.link.alphabet import Alphabet
from blindcomm.numerics.arrays import Array
from blindcomm.numerics.convolution import output_length

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_PRINTED = 6

Status = Literal["converged", "not converged", "diverged"]


def worst(statuses: list[Status]) -> Status:
    return max(statuses, key=get_args(Status).index)


@dataclass(frozen=True)
class Layout:
    """What is known of a burst before any sample of it."""

    sensors: int
    samples: int
    sps: int
    alphabets: tuple[Alphabet, ...]
    """One for each source."""
    real: bool
    """Whether the samples are real."""

    @property
    def sources(self) -> int:
        return len(self.alphabets)

    @property
    def symbols(self) -> int:
        """Symbol periods that the samples cover."""
        return -(-self.samples // self.sps)

    @cached_property
    def real_sources(self) -> bool:
        return all(alphabet.real for alphabet in self.alphabets)

    @cached_property
    def stacked(self) -> bool:
        """Whether sources are real in complex samples, whose parts then count as two sensors."""
        return self.real_sources and not self.real


_layout = lru_cache(16)(Layout)


@dataclass(frozen=True, eq=False)
class Observation:
    """All that a blind receiver gets. No field holds a symbol, a channel or a noise level."""

    samples: Array
    """(sensors, samples), real or complex, of any scale. Read-only."""
    sps: int
    alphabets: tuple[Alphabet, ...]
    """One for each source."""
    sources_known: bool = True
    """False where the user gave no number of sources; `alphabets` then has one entry."""
    pilots: Array | None = None
    """Only for a receiver that `uses_pilots`: (sources, symbols), NaN where unknown."""

    @cached_property
    def layout(self) -> Layout:
        return _layout(*self.samples.shape, self.sps, self.alphabets, np.isrealobj(self.samples))


@dataclass(frozen=True, eq=False)
class Trajectory:
    """The filters of a sample-by-sample receiver as it learns."""

    symbols_seen: Array
    """(snapshots,), over all passes. The same for every burst of one size."""
    filters: Array
    """(snapshots, outputs, taps, sensors); a widely linear receiver has 2 * sensors."""
    instants: Array | None = None
    """(snapshots,): the output that each was taken at, unless every pass runs start to end."""

    def samples(self, count: int, sps: int) -> Array:
        """The sample that each snapshot was taken at, among `count` of them."""
        instants = self.instants
        if instants is None:
            length = output_length(count, self.filters.shape[-2], sps)
            instants = np.where(self.symbols_seen, (self.symbols_seen - 1) % length, 0)
        return np.asarray(np.minimum(instants * sps, count - 1))


@dataclass(frozen=True, eq=False)
class Estimate:
    """What a receiver made of the samples."""

    symbols: Array
    """(outputs, symbols), on the alphabet's scale and phase; real for real alphabets."""
    filters: Array | None = None
    """(outputs, taps, sensors): y[i, n] = sum of filters[i, k, m] * x[m, n * sps - k].

    A real output is the real part of that sum. Where taps or carrier move, these are the last ones.
    """
    mixing: Array | None = None
    """(sensors, sources), where the method identifies it."""
    status: Status = "converged"
    diagnostics: dict[str, Any] = field(default_factory=dict)
    """Figures particular to the method."""
    channel: Array | None = None
    """(lags, sensors, outputs) at the sample rate, where the method estimates it."""
    sinr_db: Array | None = None
    """(outputs,): the receiver's own, blind estimate."""
    widely_linear_filters: Array | None = None
    """(outputs, taps, 2 * sensors) on x stacked over conj(x), in place of `filters`."""
    trajectory: Trajectory | None = None
    delays: Array | None = None
    """Only from a reference: (sources,), where symbols[i, n + delays[i]] is source i's n-th."""
    llrs: Array | None = None
    """(outputs, symbols, bits): log P(0) / P(1) of each bit of a label, the highest first."""
    receiver: str | None = None
    """The name of the receiver that `equalize` ran, by whose rules `score` judges it."""
    channel_instant: float | None = None
    """The sample that `channel` or `mixing` is for, should it move. By default the last one."""

    def __repr__(self) -> str:
        names = ("symbols", "filters", "widely_linear_filters", "mixing", "channel")
        arrays = [(name, getattr(self, name)) for name in names]
        rows = [(name, f"array of shape {np.shape(a)}") for name, a in arrays if a is not None]
        if self.sinr_db is not None:
            levels = ", ".join(f"{level:.1f}" for level in np.ravel(self.sinr_db))
            rows.append(("sinr_db", f"{levels}, by its own estimate"))
        rows += [(str(name), _brief(value)) for name, value in self.diagnostics.items()]
        title = "Estimate" + f" of {self.receiver}" * bool(self.receiver)
        width = max((len(name) for name, _ in rows), default=0)
        return "\n".join([f"{title}: {self.status}", *(f"  {n:<{width}}  {t}" for n, t in rows)])

    @kind_first
    def plot(self, ax: "Axes | str | None" = None, kind: str = "symbols") -> "Axes":
        """Draw the output `symbols`, the `filters`' taps, or the estimated `channel`'s.

        The axes are by default new ones. The kind may come first, as in `plot("filters", ax)`.
        """

        def symbols(ax: "Axes") -> None:
            signals.constellation(ax, np.atleast_2d(self.symbols), "output")
            ax.set_title(f"Output: {self.status}")

        def filters(ax: "Axes") -> None:
            ax.set_title("Filters, over all sensors")
            taps = self.widely_linear_filters if self.filters is None else self.filters
            if taps is None:
                return say(ax, "This receiver is no linear filter.")
            return signals.impulse_responses(ax, np.moveaxis(taps, 0, -1), "output", "Tap")

        def channel(ax: "Axes") -> None:
            ax.set_title("Estimated channel, over all sensors")
            taps = self.mixing if self.channel is None else self.channel
            if taps is None:
                return say(ax, "This receiver estimates no channel.")
            return signals.impulse_responses(
                ax, np.array(taps, ndmin=3), "output", "Lag in samples"
            )

        return draw_kind(ax, kind, [symbols, filters, channel])


def _brief(value: Any) -> str:
    if isinstance(value, np.ndarray) and value.size > _MOST_PRINTED:
        return f"array of shape {value.shape}"
    value = value.tolist() if isinstance(value, np.ndarray | np.generic) else value
    if isinstance(value, list | tuple):
        more = ["..."] * (len(value) > _MOST_PRINTED)
        return f"[{', '.join([*map(_brief, value[:_MOST_PRINTED]), *more])}]"
    return f"{value:.4g}" if isinstance(value, float | complex) else str(value)


class Receiver(Options):
    """A blind receiver. Its fields are its options, and its docstring is its reference entry."""

    name: ClassVar[str]
    blind: ClassVar[bool] = True
    uses_pilots: ClassVar[bool] = False
    """Whether it is semi-blind: it is told the pilots, and its n-th output is the n-th symbol."""
    single_output: ClassVar[bool] = False
    """Whether it returns one source, however many there are."""
    underdetermined: ClassVar[bool] = False
    """Whether it can recover more sources than the samples have dimensions."""
    acquires: ClassVar[bool] = True
    """Whether it has to find its way into each burst, and so can lose one whole."""

    def check(self, layout: Layout) -> None:
        """Raise an `InputError` if no burst of this kind can be received. Runs before any trial."""

    @abstractmethod
    def receive(self, observation: Observation, rng: np.random.Generator) -> Estimate:
        """Recover the sources. Outputs may run on until the last sample has left the filter."""

    def bursts_at_once(self, layout: Layout) -> int:
        """The most such bursts that `receive_batch` takes. With 1, a sweep uses `receive`."""
        return 1

    def receive_batch(
        self, observations: Sequence[Observation], rngs: Sequence[np.random.Generator]
    ) -> Sequence[Estimate]:
        """Several bursts of one layout, in single precision, for a receiver that gains by it.

        A burst's estimate must not depend on the other bursts, or on their number.
        """
        return list(map(self.receive, observations, rngs))
