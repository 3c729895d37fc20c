"""Acquisition as a ladder: each rung costs more, and the first good enough answer ends it."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from blindcomm.dsp.detection.blind_search import search_blindly
from blindcomm.dsp.detection.extension import extended
from blindcomm.dsp.detection.joint_fit import loosened, solve
from blindcomm.dsp.detection.pilots import lined_up, model_from_pilots
from blindcomm.dsp.detection.posteriors import CLEAR_MARGIN, Budget
from blindcomm.dsp.estimation.order import memory
from blindcomm.dsp.estimation.prediction import gaussian_likelihood
from blindcomm.link.alphabet import Alphabet
from blindcomm.receivers.auto import thresholds as limits
from blindcomm.receivers.auto.acquisition import FilterSearch
from blindcomm.receivers.auto.attempt import Attempt, without_slips
from blindcomm.receivers.auto.conditioning import Rows
from blindcomm.receivers.auto.starts import Start, by_kurtosis, by_lattice, filter_span


class Ladder:
    """The attempts on the periods `whole` of one burst, in the order of `thresholds.RUNGS`."""

    def __init__(
        self, rows: Rows, alphabets: tuple[Alphabet, ...], rng: np.random.Generator
    ) -> None:
        self._rows, self._alphabets, self._rng = rows, alphabets, rng
        short = len(rows.varied) <= limits.MAX_ACQUIRED
        self.whole = rows.varied if short else rows.varied[: limits.ACQUIRED]
        self.budget = Budget.of(self.whole)
        self.made: list[Attempt] = []
        self._searched: Attempt | None = None
        self._baselines: dict[tuple[range, bool], float] = {}

    @property
    def best(self) -> Attempt:
        return max(self.made, key=lambda attempt: (attempt.final, attempt.likelihood))

    def climb(self) -> Attempt:
        """Make attempts until the best is final or confirmed, or until the budget is spent."""
        for attempt in self._attempts():
            self.made.append(
                attempt if self.made or attempt.final else self._without_tones(attempt)
            )
            if self.best.final or self._confirmed():
                break
        best = self.best
        solution = loosened(best.solution, best.x, Budget.of(best.x))
        return best if solution is best.solution else Attempt(best.x, solution, best.baseline)

    def applies(self, rung: limits.Rung) -> bool:
        """Whether the samples and the attempts so far meet a rung's condition, within budget."""
        rows, whole, alphabets = self._rows, self.whole, self._alphabets
        # The search may overdraw the budget, since one linear start can spend it all in vain.
        spent = self.budget.left < 0 if rung.start == "search" else self.budget.exhausted
        if self.made and spent:
            return False
        match rung.when:
            case "pilots":
                return rows.pilots(whole) is not None
            case "weak kurtosis":
                return min(abs(one.kurtosis) for one in alphabets) < limits.WEAK_KURTOSIS
            case "no echo":
                return rows.pattern > 0 or memory(rows[whole]) == 1
            case "pattern":
                return rows.pattern > 0
            case "slow taps":
                return not self.best.solution.model.too_stiff
            case "many symbols" | "strong noise":
                linear = len(whole) >= limits.SHORT_BURST and rows[whole].shape[1] >= len(alphabets)
                noisy = abs(self.best.gain) < limits.STRONG_NOISE_GAIN
                slow = not self.best.solution.model.too_stiff
                return linear and (noisy if rung.when == "strong noise" else slow)
            case "long part":
                return len(whole) // rung.cut >= limits.MIN_PART * len(alphabets)
        return rung.when == "always"

    def _confirmed(self) -> bool:
        """Whether nothing speaks against the best fit, and the search or two starts back it."""
        best = self.best
        if best.misfit() or best.solution.model.too_stiff or best.residual.moving_echo:
            return False
        if self._searched is not None and best.gain - self._searched.gain < limits.AGREEMENT:
            return best.residual.white
        gaps = [best.gain - other.gain for other in self.made]
        if best.gain * len(best.x) > limits.MIN_GAIN_FOR_TWO:
            return sum(gap < limits.AGREEMENT for gap in gaps) > 1
        return sum(gap * len(best.x) < limits.AGREEMENT_OF_THREE for gap in gaps) > 2

    def _attempts(self) -> Iterator[Attempt]:
        deferred = []
        for rung in filter(self.applies, limits.RUNGS):
            size = len(self.whole) // rung.cut
            part = self.whole if rung.cut == 1 else self._rows.random_part(size, self._rng)
            if (start := self._start(rung, part)) and (attempt := self._attempt(part, start)):
                self._searched = attempt if rung.start == "search" else self._searched
                deferred.append(attempt)
                # A carrier that grew from a still one may have slipped: a blind start goes first.
                if not (rung.start == "pilots" and attempt.solution.model.carrier_moves):
                    yield from reversed(deferred)
                    deferred.clear()

    def _start(self, rung: limits.Rung, part: range) -> Start | None:
        rows, x, alphabets = self._rows, self._rows[part], self._alphabets
        if rung.start == "search":
            return self._by_search()
        if rung.start == "pilots" and (pilots := rows.pilots(part)) is not None:
            return Start(model_from_pilots(x, pilots, alphabets), True)
        span = filter_span(x, alphabets, rung.span, rows.pattern)
        search = FilterSearch(span, rung.effort, rows.pattern, self._rng, self.budget)
        if rung.start == "lattice":
            return by_lattice(x, rows.samples(part), alphabets, search)
        return by_kurtosis(x, alphabets, search)

    def _by_search(self) -> Start | None:
        x, budget = self._rows[self.whole], Budget(limits.SEARCH_SECONDS)
        if len(x) >= limits.SHORT_SEARCH:
            budget = Budget(min(budget.total, self.budget.left))
        elif sum(alphabet.bits for alphabet in self._alphabets) <= 2:
            budget = Budget(limits.EASY_SEARCH_SECONDS)
        found = search_blindly(x, self._alphabets, budget, self._rng)
        self.budget.spent += budget.spent
        return found and Start(replace(found.model, tracked=found.model.spacing > 0), True)

    def _attempt(self, part: range, start: Start) -> Attempt | None:
        """Expectation-maximization from this start, and a second look at the carrier.

        A solution for a short part is extended to the whole, if its eye is open.
        """
        rows, budget, whole = self._rows, self.budget, self.whole
        x, baseline = rows[part], self._baseline(part)
        solution = solve(start.model, x, budget, baseline, start.opened)
        promising = solution.likelihood > baseline - limits.SLIPPING_LOSS
        if (promising and not solution.model.too_stiff) or solution.margins.min() > CLEAR_MARGIN:
            solution = without_slips(solution, x, budget)
        if part != whole:
            if not Attempt(x, solution, baseline).locked:
                return None
            x, baseline = rows[whole], self._baseline(whole)
            within = range(part.start - whole.start, part.stop - whole.start)
            solution = extended(solution, within, x, None, Budget.of(x), self._rng)
        if (pilots := rows.pilots(whole)) is not None and start.model.pilots is None:
            solution = lined_up(solution, x, pilots, self._alphabets, budget)
        return Attempt(x, solution, baseline)

    def _baseline(self, part: range) -> float:
        if (key := (part, self._rows.notched)) not in self._baselines:
            self._baselines[key] = gaussian_likelihood(self._rows[part], self._rows.pattern)
        return self._baselines[key]

    def _without_tones(self, plain: Attempt) -> Attempt:
        """Keep the rows notched if that makes the first rung likelier. Data may have lines too."""
        rows = self._rows
        if not rows.has_tones(self.whole):
            return plain
        rows.notched = True
        notched = next(self._attempts())
        lead = (notched.likelihood - plain.likelihood) * len(self.whole)
        rows.notched = notched.final or (lead > limits.MIN_GAIN_WITHOUT_TONES and not rows.pattern)
        return notched if rows.notched else plain
