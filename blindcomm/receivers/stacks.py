"""Observations and estimates of many bursts, as arrays whose first axis is the burst.

The steps around an algorithm work on these, and a single burst is a stack of one.
"""

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from blindcomm.link.alphabet import Alphabet
from blindcomm.numerics.arrays import Array, rows_of, stacked
from blindcomm.receivers.contract import Estimate, Layout, Observation, Status, Trajectory

_ARRAYS = ("symbols", "filters", "widely_linear_filters", "sinr_db", "delays", "llrs")
_LISTS: dict[str, Any] = {"status": "converged", "diagnostics": {}}
_LISTS |= dict.fromkeys(["mixing", "channel", "channel_instant"])


@dataclass(frozen=True, eq=False)
class Observations(Sequence[Observation]):
    """Bursts of one layout. The fields are those of `Observation`."""

    samples: Array
    """(bursts, sensors, samples)."""
    sps: int
    alphabets: tuple[Alphabet, ...]
    sources_known: bool = True
    pilots: Array | None = None

    @classmethod
    def of(cls, observations: Sequence[Observation]) -> "Observations":
        if isinstance(observations, Observations):
            return observations
        first, samples = observations[0], stacked([one.samples for one in observations])
        pilots = None if first.pilots is None else np.array([one.pilots for one in observations])
        return cls(samples, first.sps, first.alphabets, first.sources_known, pilots)

    def __len__(self) -> int:
        return len(self.samples)

    def __getitem__(self, index: Any) -> Any:
        """One burst for a number, and a stack for a slice or an array of numbers."""
        samples = rows_of(self.samples, index) if np.ndim(index) else self.samples[index]
        pilots = None if self.pilots is None else self.pilots[index]
        kind: Any = Observation if samples.ndim == 2 else Observations
        return kind(samples, self.sps, self.alphabets, self.sources_known, pilots)

    @cached_property
    def layout(self) -> Layout:
        _, sensors, samples = self.samples.shape
        return Layout(sensors, samples, self.sps, self.alphabets, np.isrealobj(self.samples))


@dataclass(frozen=True, eq=False)
class Estimates(Sequence[Estimate]):
    """Estimates whose arrays have one shape. The fields are those of `Estimate`.

    An array has the burst as a further, first axis. A list has an entry for each burst, and is
    filled with the default if it is left empty.
    """

    symbols: Array
    filters: Array | None = None
    widely_linear_filters: Array | None = None
    sinr_db: Array | None = None
    delays: Array | None = None
    llrs: Array | None = None
    trajectory: Trajectory | None = None
    """Its `filters` and `instants` are stacked, and all bursts share its `symbols_seen`."""
    status: Sequence[Status] = ()
    diagnostics: Sequence[dict[str, Any]] = ()
    mixing: Sequence[Array | None] = ()
    channel: Sequence[Array | None] = ()
    channel_instant: Sequence[float | None] = ()

    def __post_init__(self) -> None:
        for name, default in _LISTS.items():
            if not len(getattr(self, name)):
                object.__setattr__(self, name, [default] * len(self))

    @classmethod
    def of(cls, estimates: Sequence[Estimate]) -> Self:
        fields: dict[str, Any] = {
            name: [getattr(one, name) for one in estimates] for name in (*_ARRAYS, *_LISTS)
        }
        for name in _ARRAYS:
            fields[name] = None if fields[name][0] is None else stacked(fields[name])
        if paths := [one.trajectory for one in estimates if one.trajectory]:
            instants = [path.instants for path in paths if path.instants is not None]
            filters = stacked([path.filters for path in paths])
            fields["trajectory"] = Trajectory(
                paths[0].symbols_seen, filters, stacked(instants) if instants else None
            )
        return cls(**fields)

    def __len__(self) -> int:
        return len(self.symbols)

    def __getitem__(self, index: int) -> Estimate:  # type: ignore[override]
        fields = {name: getattr(self, name)[index] for name in _LISTS}
        fields["diagnostics"] = dict(fields["diagnostics"])
        for name in _ARRAYS:
            fields[name] = None if (values := getattr(self, name)) is None else values[index]
        if path := self.trajectory:
            instants = None if path.instants is None else path.instants[index]
            fields["trajectory"] = replace(path, filters=path.filters[index], instants=instants)
        return Estimate(**fields)

    @property
    def weights(self) -> Array | None:
        """The filters of either kind."""
        wide = self.widely_linear_filters
        return self.filters if wide is None else wide

    @cached_property
    def diverged(self) -> Array:
        """(bursts,)."""
        return np.asarray(np.array(self.status, object) == "diverged")


def stacks_of(estimates: Sequence[Estimate]) -> list[tuple[Array, Estimates]]:
    """The estimates as few stacks, each with the places that its bursts had."""
    if isinstance(estimates, Estimates):
        return [(np.arange(len(estimates)), estimates)]
    return [
        (places, Estimates.of([estimates[place] for place in places]))
        for places in groups(map(_form, estimates))
    ]


def groups(keys: Iterable[Hashable]) -> list[Array]:
    """The places of equal keys.

    >>> groups("abab")
    [array([0, 2]), array([1, 3])]
    """
    places: dict[Hashable, list[int]] = {}
    for place, key in enumerate(keys):
        places.setdefault(key, []).append(place)
    return [np.array(own) for own in places.values()]


def _form(estimate: Estimate) -> Hashable:
    """What estimates must agree in to be stacked and scored together."""
    path = estimate.trajectory
    arrays = [getattr(estimate, name) for name in _ARRAYS]
    arrays += [path.filters, path.instants] if path else []
    forms = [None if a is None else (np.shape(a), np.asarray(a).dtype) for a in arrays]
    seen = path and np.asarray(path.symbols_seen).tobytes()
    return *forms, seen, estimate.diagnostics.get("training_symbols")
