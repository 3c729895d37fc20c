"""When a receiver's point has had enough trials."""

from blindcomm.numerics.arrays import Array
from blindcomm.scenario.model import StopRule
from blindcomm.scoring.intervals import Tally

_LEAST_BATCH = 8


class Stopper:
    """Takes a point's trials in order, and looks at them after fixed numbers of trials.

    The looks come at `min`, and then after each further eighth. They depend on nothing else, so
    workers, timing and interruptions cannot change where a point ends.
    """

    def __init__(self, trials: int | StopRule, fading: bool, acquires: bool) -> None:
        fixed = isinstance(trials, int)
        self._rule = StopRule(min=trials, max=trials) if isinstance(trials, int) else trials
        self._fixed, self._traits = fixed, (fading, acquires)
        self._tally, self._look = Tally(), self._rule.min
        self.expected = self._rule.max
        """A guess at the trials that the point will take."""
        self.stopped_by: str | None = None
        """`trials`, `precision` or `max`, once the point has ended."""

    @property
    def trials(self) -> int:
        """Those taken so far; none are taken after the end."""
        return self._tally.trials

    @property
    def most(self) -> int:
        return self.trials if self.stopped_by else self._rule.max

    def take(self, records: Array) -> None:
        """Take the next trials."""
        while len(records) and not self.stopped_by:
            room = self._look - self.trials
            self._tally, records = self._tally.plus(records[:room]), records[room:]
            if self.trials == self._look:
                self._decide()

    def _decide(self) -> None:
        rule, trials = self._rule, self.trials
        if self._fixed:
            self.stopped_by = "trials"
        elif self._tally.errors:
            low, high = self._tally.interval(*self._traits)
            excess = (high - low) / 2 / (rule.precision * self._tally.ber)
            self.expected = min(rule.max, int(trials * excess**2) + 1)
            self.stopped_by = "precision" if excess <= 1 else None
        if trials == rule.max:
            self.stopped_by = self.stopped_by or "max"
        self._look = min(trials + max(_LEAST_BATCH, trials // 8), rule.max)
        self.expected = trials if self.stopped_by else max(self.expected, self._look)
