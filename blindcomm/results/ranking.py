"""The receivers of a panel from best to worst, and whether two differ on the bursts they shared."""

import itertools
import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from blindcomm.numerics.arrays import Array
from blindcomm.results.comparison import Comparison, Panel
from blindcomm.scoring.records import ALL_SOURCES

TARGET_BER = 1e-3
_LEVEL = 0.05
_MOST_TRIALS = 100_000
_MOST_EXACT = 12
_SIGNS = 1.0 - 2 * (np.arange(1 << _MOST_EXACT)[:, None] >> np.arange(_MOST_EXACT) & 1)


def verdict(differences: Array, tests: int = 1) -> int:
    """The sign of the differences' mean, or 0 where chance explains it.

    Between equals each difference is as likely to have either sign. A few are tested against all
    their patterns of signs, and more against the variance sum(d^2) that those give. The level is
    shared among `tests`, after Bonferroni.

    >>> verdict(np.array([9.0, 0, 0, 0, 0, 0, 0, 0])), verdict(np.ones(8))
    (0, 1)
    """
    from scipy.special import stdtrit

    differences = differences[differences != 0]
    count, total, level = len(differences), float(differences.sum()), _LEVEL / tests
    if count <= _MOST_EXACT:
        sums = _SIGNS[: 1 << count, :count] @ differences
        clear = np.mean(np.abs(sums) >= abs(total) * (1 - 1e-9)) <= level
    else:
        clear = abs(total) > stdtrit(count, 1 - level / 2) * np.linalg.norm(differences)
    return int(np.sign(total)) if clear else 0


class Tally(NamedTuple):
    """One receiver against another, over the points that they share."""

    better: int
    worse: int
    points: int


class _Trials(NamedTuple):
    link: dict[str, Any]
    losses: Array
    sources: Array
    """What each trial was scored on: one source's number, `ALL_SOURCES`, or NaN if not recorded."""


class Pairs:
    """The receivers of one panel, by label."""

    def __init__(self, comparison: Comparison, table: pd.DataFrame, by_ber: bool) -> None:
        self._trials: dict[str, dict[Any, _Trials]] = {}
        for x, row in zip(table[comparison.x], table.itertuples(), strict=True):
            run = comparison.runs[row.run]
            link = run.manifest["links"][run.manifest["points"][row.point]["link"]]
            records = run.records(row.receiver, row.point)[:_MOST_TRIALS]
            whole = row.outputs == records["energy"].shape[1]
            sources = np.full(len(records), ALL_SOURCES) if whole else records["source"]
            trials = _Trials(link, losses(records, by_ber), sources)
            self._trials.setdefault(row.label, {})[x] = trials

    def tally(self, label: str, other: str) -> Tally:
        found = self._advantages(label, other, self._trials[label])
        verdicts = [verdict(differences, len(found)) for differences in found]
        return Tally(verdicts.count(1), verdicts.count(-1), len(found))

    def is_better(self, label: str, other: str, places: Iterable[Any]) -> bool | None:
        """At these places taken together; None where the two shared no bursts there."""
        found = self._advantages(label, other, places)
        if not found:
            return None
        # The places of a trial share its draws, so they count as one difference.
        pooled = np.zeros(max(map(len, found)))
        for differences in found:
            pooled[: len(differences)] += differences / len(differences)
        return verdict(pooled) > 0

    def _advantages(self, label: str, other: str, places: Iterable[Any]) -> list[Array]:
        own, theirs = self._trials[label], self._trials[other]
        pairs = [(own[x], theirs[x]) for x in places if x in own and x in theirs]
        found = []
        for a, b in pairs:
            count = min(len(a.losses), len(b.losses))
            # A burst on which the two were scored on different sources says nothing of them.
            alike = a.sources[:count] == b.sources[:count]
            if a.link == b.link and alike.any():
                found.append(np.where(alike, b.losses[:count] - a.losses[:count], 0))
        return found


def losses(records: Array, by_ber: bool) -> Array:
    """How bad each trial was: its BER, or minus its sources' mean SINR in dB."""
    if by_ber:
        return np.asarray(records["bit_errors"] / np.maximum(records["bits"], 1))
    return np.asarray(-records["sinr_db"].mean(axis=1, dtype=float))


class Crossing(NamedTuple):
    """Where a BER curve falls to the target for good."""

    level_db: float = math.nan
    """NaN where it does not."""
    at_most: bool = False
    """Whether the points only show that the crossing is no higher than this."""
    between: tuple[float, ...] = ()
    """The points that it was read from."""


def crossing(rows: pd.DataFrame, noise: str, target: float) -> Crossing:
    """Interpolate log BER between the last point above the target and the next one.

    A point with no error counts as if it had one, so too few bits reach no target.
    """
    rows = rows[(rows[noise] < math.inf) & (rows["bits"] > 0)].sort_values(noise)
    levels, errors = rows[noise].tolist(), rows["bit_errors"].to_numpy()
    ber = np.maximum(errors, 1) / rows["bits"].to_numpy()
    first = max(np.flatnonzero(ber > target), default=-1) + 1
    if first == len(levels):
        return Crossing()
    if first == 0:
        return Crossing(levels[0], True, (levels[0],))
    low, high = levels[first - 1 : first + 1]
    share = math.log(ber[first - 1] / target) / math.log(ber[first - 1] / ber[first])
    return Crossing(low + share * (high - low), not errors[first], (low, high))


@dataclass(eq=False)
class Standing:
    label: str
    rows: pd.DataFrame
    """All of the receiver's rows in the panel."""
    judged: pd.DataFrame
    """Those at the highest SNR, or all where the curves run along another axis."""
    needed: Crossing
    rank: int | None = 1
    """None for an extractor among several sources, which is scored on the one that it chose."""
    tied: bool = False
    """Whether it shares its rank."""
    gap_db: float = math.nan
    """By which it trails the best reference."""
    rough: bool = False
    """Whether that gap rests on a point with no error."""

    @property
    def blind(self) -> bool:
        return bool(self.rows["blind"].all())

    @property
    def semi_blind(self) -> bool:
        return bool(self.rows["semi_blind"].any())

    @property
    def reference(self) -> bool:
        """Whether it is told more than the pilots."""
        return not (self.blind or self.semi_blind)

    def mean(self, column: str) -> float:
        return float(self.judged[column].mean())

    @property
    def seconds(self) -> float:
        """For a burst."""
        return float(self.rows["seconds"].sum() / self.rows["trials"].sum())


class Ranking:
    """By the SNR needed for a target BER, else by BER, and by SINR where no bits are sent.

    Only receivers that are scored on all sources have a rank and a gap. The others follow them.
    """

    def __init__(self, comparison: Comparison, panel: Panel, target: float = TARGET_BER) -> None:
        self.panel, self._x = panel, comparison.x
        self.by_ber = bool(panel.table["bits"].all())
        along_noise = comparison.x == comparison.noise
        self.by_crossing = self.by_ber and along_noise and comparison.x in comparison.varying
        self.pairs = Pairs(comparison, panel.table, self.by_ber)
        self.standings = [
            Standing(
                label,
                rows,
                comparison.quietest(rows) if along_noise else rows,
                crossing(rows, comparison.noise, target) if self.by_crossing else Crossing(),
                None if comparison.partial(rows) else 1,
            )
            for label, rows in panel.table.groupby("label", sort=False)
        ]
        self.standings.sort(key=self._order)
        self.ranked = [standing for standing in self.standings if standing.rank]
        self.ties: list[tuple[str, str]] = []
        """Neighbours whose order the trials do not settle."""
        self._set_ranks()
        self._set_gaps()

    def leads(self, ahead: Standing, behind: Standing) -> bool:
        """False where the bursts that the two shared do not confirm their order."""
        places = {x for s in (ahead, behind) for x in s.needed.between or s.judged[self._x]}
        return self.pairs.is_better(ahead.label, behind.label, places) is not False

    def _order(self, standing: Standing) -> tuple[bool, float, float]:
        needed = standing.needed.level_db
        loss = standing.mean("ber") if self.by_ber else -standing.mean("sinr_db")
        return standing.rank is None, math.inf if math.isnan(needed) else needed, loss

    def _set_ranks(self) -> None:
        """A rank is one more than the number of receivers that are shown to be better."""
        for index, (before, standing) in enumerate(itertools.pairwise(self.ranked), 1):
            beaten = [self.leads(ahead, standing) for ahead in self.ranked[:index]]
            standing.rank = max(before.rank or 1, 1 + sum(beaten))
            if standing.rank == before.rank:
                standing.tied = before.tied = True
            if not beaten[-1]:
                self.ties.append((before.label, standing.label))

    def _set_gaps(self) -> None:
        best = next((standing for standing in self.ranked if standing.reference), None)
        if best is None:
            return
        for standing in self.ranked:
            if not self.by_ber:
                standing.gap_db = best.mean("sinr_db") - standing.mean("sinr_db")
            elif len(best.needed.between) == len(standing.needed.between) == 2:
                standing.gap_db = standing.needed.level_db - best.needed.level_db
                standing.rough = standing is not best and (
                    standing.needed.at_most or best.needed.at_most
                )
