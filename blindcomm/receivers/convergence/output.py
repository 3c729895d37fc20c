"""The test of outputs against their alphabet."""

import math
from typing import NamedTuple

import numpy as np

from blindcomm.dsp.sync.gain import fit_alphabet
from blindcomm.link.alphabet import Alphabet
from blindcomm.numerics.arrays import Array, energy
from blindcomm.receivers.convergence.checks import CHECKS, LEAST_SINR_DB, Case
from blindcomm.receivers.convergence.extent import Context, inner_part, without_silence
from blindcomm.receivers.convergence.model import SECTION

_FIT_SYMBOLS = 2048


class Verdict(NamedTuple):
    sinr_db: float
    """The SINR that was claimed, or a lower one if the values lie farther from their points."""
    evidence: float
    """Log likelihood of the alphabet over a Gaussian's, in nats a symbol."""
    reason: str | None
    """Why the output has not converged."""

    @property
    def converged(self) -> bool:
        return self.reason is None


def judge(
    y: Array, alphabet: Alphabet, sinr_db: float = math.nan, context: Context | None = None
) -> Verdict:
    """Whether y (count,) is a source of this alphabet, on its scale and phase, plus noise.

    `sinr_db` is the receiver's own estimate. Without one it is fitted to the values.

    >>> from blindcomm.link.modulations import make_alphabet
    >>> qpsk, rng = make_alphabet("qpsk", False), np.random.default_rng(0)
    >>> y = rng.choice(qpsk.points, 1000) + 0.1 * rng.standard_normal((1000, 2)) @ [1, 1j]
    >>> judge(y, qpsk).converged, judge(y * np.exp(0.01j * np.arange(1000)), qpsk).converged
    (True, False)
    """
    context = context or Context()
    samples = None if context.samples is None else context.samples[None]
    context = context._replace(parameters=np.array([context.parameters]), samples=samples)
    return Verdict(*judge_stack(y[None], alphabet, np.array([sinr_db], float), context).item())


@np.errstate(all="ignore")
def judge_stack(y: Array, alphabet: Alphabet, sinr_db: Array, context: Context) -> Array:
    """`judge` of each row of y, as an array with the fields of a `Verdict`."""
    y = np.ascontiguousarray(y.real if alphabet.real else y, np.complex64)
    x, sps = (y[:, None], 1) if context.samples is None else (context.samples, context.sps)
    if (count := min(y.shape[1], -(-x.shape[2] // sps))) < 3 * SECTION:
        return verdicts_of(sinr_db, f"{count} symbols are too few to judge")
    inner = inner_part(count, context.reach, context.settle)
    verdicts = _judge_part(y, inner, alphabet, sinr_db, context)
    doubtful = np.flatnonzero(verdicts["reason"].astype(bool) | (not alphabet.discrete))
    for row, active in without_silence(inner, x, doubtful, sps, context.reach):
        verdicts[row] = _judge_part(y[row], active, alphabet, sinr_db[row], context.rows(row))
    return verdicts


def verdicts_of(sinr_db: Array, reason: str | None) -> Array:
    """Verdicts with no evidence, and this reason."""
    verdicts = np.zeros(len(sinr_db), list(zip(Verdict._fields, "ddO", strict=True)))
    verdicts["sinr_db"], verdicts["reason"] = sinr_db, reason
    return verdicts


def _judge_part(
    y: Array, where: Array | slice, alphabet: Alphabet, sinr_db: Array, context: Context
) -> Array:
    verdicts, values = verdicts_of(sinr_db, None), y[:, where]
    sinr_db, reasons = verdicts["sinr_db"], verdicts["reason"]
    if not alphabet.discrete:
        fits = context.parameters if context.filtered else [None] * len(y)
        reasons[:] = [_unusable(v) or _gaussian(v, n) for v, n in zip(values, fits, strict=True)]
        return verdicts
    for row in np.flatnonzero(np.isnan(sinr_db)):
        sinr_db[row] = (
            -math.inf if _unusable(values[row]) else _fitted_sinr_db(values[row], alphabet)
        )
    for row in np.flatnonzero(~(sinr_db >= LEAST_SINR_DB)):
        reasons[row] = _unusable(values[row]) or (
            f"the output looks less like {alphabet.name} than like noise or a mixture; "
            "check the modulation and the symbol rate, or try another receiver"
        )
    if not (judged := sinr_db >= LEAST_SINR_DB).any():
        return verdicts
    case = Case(y, where, alphabet, np.where(judged, sinr_db, LEAST_SINR_DB), context, judged)
    sinr_db[judged] = case.sinr_db[judged]
    verdicts["evidence"][judged] = case.found.evidence[judged, 0] / case.count
    verdicts[judged & ~case.passing] = -math.inf, 0.0, "the output is not finite"
    for check in CHECKS:
        if case.passing.any():
            check(case)
    reasons[list(case.reasons)] = list(case.reasons.values())
    return verdicts


def _unusable(values: Array) -> str | None:
    if not np.isfinite(values).all():
        return "the output is not finite"
    return None if values.any() else "the output is zero, so its source was not found"


def _fitted_sinr_db(values: Array, alphabet: Alphabet) -> float:
    some = values[:: max(len(values) // _FIT_SYMBOLS, 1) | 1]
    if not some.any():
        return -math.inf
    fit = fit_alphabet(some.real if alphabet.real else some, alphabet, alphabet.spacing**2 / 4, 16)
    return -10 * math.log10(fit.noise)


def _gaussian(values: Array, parameters: int | None) -> str | None:
    """With no alphabet, an equalizer can only show a kurtosis beyond that of fitted noise."""
    if parameters is None:
        return None
    y = values[-65536:].astype(complex)
    y /= math.sqrt(energy(y).mean() or 1)
    kurtosis = np.mean(energy(y) ** 2) - 2 - abs(np.mean(y * y)) ** 2
    variance = (4 if y.imag.any() else 24) / len(y)
    if kurtosis**2 < min((25 + 2 * parameters) * variance, 0.25):
        return "the output looks like Gaussian noise"
    return None
