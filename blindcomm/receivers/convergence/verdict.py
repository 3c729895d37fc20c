"""The one test of convergence: are the outputs the sources, from end to end, at their SINR?

It looks at the outputs and the samples alone, so it holds every receiver to the same standard.
`docs/status.md` gives its error rates.
"""

from dataclasses import replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from blindcomm.link.alphabet import Alphabet
from blindcomm.numerics.arrays import Array, energy, rows_of
from blindcomm.receivers.contract import Estimate, Observation
from blindcomm.receivers.convergence.duplicates import is_copy
from blindcomm.receivers.convergence.extent import Context
from blindcomm.receivers.convergence.output import Verdict, judge, judge_stack, verdicts_of
from blindcomm.receivers.stacks import Estimates, Observations

__all__ = ["Context", "Verdict", "judge", "judge_stack", "judged", "judged_stack"]

_UNKNOWN_REACH = 16  # symbols, for a receiver that gives neither filters nor a channel
_SYMBOLS_PER_WEIGHT = 16
_COMPARED = 2000  # symbols of two outputs, to see whether they are the same
_VETOES = {
    "not converged": "the receiver's iteration did not come to rest",
    "diverged": "the filter grew without bound; try a smaller step",
}
_SYMBOLS, _LEAST_SYMBOLS = 768, 256
_SIGNIFICANT = 8  # times a correlation's variance by chance, which that passes once in 3,000 lags
_STILL = 0.9  # the likeness of the channel in the two halves; a turn by 25 degrees leaves as much
# |E z^2| / E|z|^2: what the real source alone must give, and what passes for a circular signal.
_LEAST_EXPECTED, _MOST_CIRCULAR = 0.2, 0.12


def judged(estimate: Estimate, observation: Observation, settle: int = 0) -> Estimate:
    """The estimate with the status that its outputs earn, their `sinr_db`, and any reason.

    A receiver's own `not converged` or `diverged` stands. The first `settle` symbols are left out.
    """
    found = judged_stack(Estimates.of([estimate]), Observations.of([observation]), settle)
    assert found.sinr_db is not None
    status, diagnostics, sinr_db = found.status[0], found.diagnostics[0], found.sinr_db[0]
    return replace(estimate, status=status, diagnostics=diagnostics, sinr_db=sinr_db)


def judged_stack(estimates: Estimates, observations: Observations, settle: int = 0) -> Estimates:
    """`judged` of each burst in a stack."""
    layout, rows = observations.layout, np.flatnonzero(~estimates.diverged)
    outputs, shape = rows_of(estimates.symbols, rows), estimates.symbols.shape[:2]
    context = _context(estimates, observations, settle).rows(rows)
    claims, sinr_db = np.full(shape, np.nan), np.full(shape, -np.inf)
    if estimates.sinr_db is not None and estimates.sinr_db.size == claims.size:
        claims[:] = estimates.sinr_db.reshape(shape)
    reasons: dict[int, str] = {}
    for index in range(shape[1] if len(rows) else 0):
        verdicts = _best(outputs[:, index], layout.alphabets, claims[rows, index], context)
        sinr_db[rows, index] = verdicts["sinr_db"]
        for row, reason in zip(rows.tolist(), verdicts["reason"], strict=True):
            if reason:
                reasons.setdefault(row, f"output {index}: " * (shape[1] > 1) + reason)
    if outputs.shape[2] < 0.8 * layout.symbols - context.reach:
        short = f"the outputs cover {outputs.shape[2]:,} of {layout.symbols:,} symbol periods"
        reasons = dict.fromkeys(rows.tolist(), short) | reasons
    mirrored = estimates.filters is None and not layout.real_sources
    for place, row in enumerate(rows.tolist() if shape[1] > 1 or layout.stacked else ()):
        given = outputs[place, :, : layout.symbols], observations[row], context, mirrored
        if row not in reasons and (reason := _joint_reason(*given)):
            reasons[row] = reason
    status, diagnostics = list(estimates.status), list(estimates.diagnostics)
    for row, claimed in enumerate(estimates.status):
        if claimed != "converged" or row in reasons:
            status[row] = "diverged" if claimed == "diverged" else "not converged"
            # The receiver's own reason goes first, as it knows more.
            words = diagnostics[row].get("reason") or reasons.get(row) or _VETOES[status[row]]
            diagnostics[row] = diagnostics[row] | {"reason": words}
    return replace(estimates, status=status, diagnostics=diagnostics, sinr_db=sinr_db)


def _context(estimates: Estimates, observations: Observations, settle: int) -> Context:
    layout, filters = observations.layout, estimates.weights

    def weights(channel: Array | None, mixing: Array | None) -> int:
        if channel is not None:
            return int(np.size(channel)) // max(estimates.symbols.shape[1], 1)
        if mixing is not None:
            return layout.sensors * layout.sps
        most = _UNKNOWN_REACH * layout.sensors * layout.sps  # as the built-in equalizers would take
        return min(most, layout.symbols // _SYMBOLS_PER_WEIGHT + 1)

    if filters is None:
        counts = np.array([*map(weights, estimates.channel, estimates.mixing)])
        reach = _UNKNOWN_REACH
    else:
        counts = np.full(len(filters), np.prod(filters.shape[2:]))
        reach = -(-filters.shape[2] // layout.sps)
    linear, parameters = filters is not None and reach > 1, counts * (1 if layout.real else 2)
    return Context(
        parameters, reach, observations.samples, layout.sps, settle, linear, layout.sources > 1
    )


def _best(y: Array, alphabets: tuple[Alphabet, ...], claims: Array, context: Context) -> Array:
    """Outputs come in any order, so each is judged by the alphabet that suits it best.

    Where the sources are of both kinds, one with no SINR is taken for a source with no alphabet.
    """
    kinds, best = list(dict.fromkeys(alphabets)), verdicts_of(claims, "")
    alike, merit = len({kind.discrete for kind in kinds}) == 1, np.full(len(y), -np.inf)
    for kind in kinds:
        if len(rows := np.flatnonzero(alike | (np.isnan(claims) != kind.discrete))):
            found = judge_stack(rows_of(y, rows), kind, claims[rows], context.rows(rows))
            own = found["evidence"] - 1e6 * found["reason"].astype(bool)  # a pass comes first
            better = ~(own <= merit[rows])
            best[rows[better]], merit[rows[better]] = found[better], own[better]
    return best


def _joint_reason(
    outputs: Array, observation: Observation, context: Context, mirrored: bool
) -> str | None:
    """What no single output shows: a source twice, even `mirrored`, or half of a complex source."""
    layout = observation.layout
    if len(outputs) > 1:
        starts = range(0, max(outputs.shape[1] - _COMPARED // 2, 1), _COMPARED)
        some = starts[:: max(len(starts) // 16, 1)]
        x, sps = observation.samples, layout.sps
        start = max(some, key=lambda n: energy(x[:, n * sps : (n + _COMPARED) * sps : 7]).sum())
        part = outputs[:, start : start + _COMPARED]
        rows = list(part - part.mean(axis=1, keepdims=True))  # two sources may share their padding
        # Sources of an unknown kind, such as two leads of one heart, may be alike at some delay.
        delayed = context.filtered or layout.alphabets[0].discrete
        for index in range(1, len(rows)):
            others = rows[:index] + [row.conj() for row in rows[:index] if mirrored]
            if is_copy(rows[index], others, delayed, context.reach + 2):
                return f"output {index} repeats an earlier one, so a source is missing"
    if is_half_of_a_source(outputs[0], observation, context.lag):
        return (
            f"the signal is complex, and {observation.alphabets[0].name} is only its real part; "
            "check the modulation"
        )
    return None


def is_half_of_a_source(y: Array, observation: Observation, reach: int) -> bool:
    """Whether the real output y (count,) is only one part of a lone complex source.

    Take the filter that is matched to the channel which the decisions show. A real source makes its
    output z improper, with E z^2 far from 0. If z is circular, the other part is there too.
    """
    layout, alphabet = observation.layout, observation.alphabets[0]
    count = min(len(y) - reach - 2, _SYMBOLS) // 2 * 2
    if layout.sources > 1 or not (layout.stacked and alphabet.discrete) or count < _LEAST_SYMBOLS:
        return False
    start = (len(y) - reach - 2 - count) // 2
    x = observation.samples[:, start * layout.sps : (start + count + reach + 1) * layout.sps]
    periods = (x.T / (np.abs(x).max() or 1)).reshape(count + reach + 1, -1)
    seen = sliding_window_view(periods, reach + 2, axis=0).reshape(count, -1)
    decided = alphabet.decide(y[start + reach : start + reach + count].real)
    early, late = (decided.reshape(2, 1, -1) @ seen.reshape(2, count // 2, -1))[:, 0] / count
    strong = energy(early + late) > _SIGNIFICANT * energy(periods).mean() / count
    early, late = early * strong, late * strong
    if 2 * np.vdot(early, late).real <= _STILL * (energy(early) + energy(late)).sum():
        return False
    z = seen @ (early + late).conj()
    taps = (early + late).reshape(-1, reach + 2)
    response = sum(np.correlate(row, row, "full") for row in taps)
    power = energy(z).mean()
    expected, found = abs(np.sum(response**2)) / power, abs(np.mean(z * z)) / power
    return bool(expected > _LEAST_EXPECTED and found < min(_MOST_CIRCULAR, expected / 4))
