"""The table of metrics: what is measured of each trial, and the columns that it gives."""

import math
from collections.abc import Callable, Collection
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from blindcomm.link.burst import Link
from blindcomm.numerics.arrays import Array, decibels
from blindcomm.scoring.intervals import Tally
from blindcomm.scoring.records import ALL_SOURCES, DIVERGED, FAILED, NO_CHANNEL, UNTESTED
from blindcomm.scoring.scorer import Scores

Row = dict[str, Any]
"""A receiver and a point, as the store's manifest has them."""


class Figure(NamedTuple):
    """A field of a trial's record. One that a release adds is a float, and NaN in older stores."""

    measure: Callable[[Scores], Array]
    kind: str = "<f4"
    per_output: bool = False


class Metric(NamedTuple):
    about: str
    figures: dict[str, Figure] = {}  # noqa: RUF012
    columns: tuple[str, ...] = ()
    summary: Callable[[Array, Row], tuple[float, ...]] = lambda records, row: ()
    """The results table's `columns`, from the records of a point."""
    trials: Callable[[Array], dict[str, Array]] = lambda records: {}
    """The columns of `Results.trials`."""


def _error_rates(records: Array, row: Row) -> tuple[float, ...]:
    bits, symbols = Tally().plus(records), Tally().plus(records, "symbol")
    chance, traits = 1 - 2 ** -(bits.bits / max(symbols.bits, 1)), (row["fading"], row["acquires"])
    ber = (bits.ber, *bits.interval(*traits))
    ser = (symbols.ber, *symbols.interval(*traits, chance))
    return bits.bits, bits.errors, *ber, *ser


def _gmi(records: Array, _: Row) -> tuple[float]:
    """The mean over the trials that sent bits; NaN unless all of those recorded it."""
    values = records["gmi"][(records["bits"] > 0) | ~np.isnan(records["gmi"])]
    return (float(values.mean(dtype=float)) if len(values) else math.nan,)


def _channel_errors(records: Array, _: Row) -> tuple[float, float]:
    """Once a receiver has given a channel, a trial without one counts as an estimate of zero."""
    errors, bounds = (records[name].astype(float) for name in ("channel_error", "channel_bound"))
    missing, bounds = errors == NO_CHANNEL, bounds[~np.isnan(bounds)]
    if missing.all() or np.isnan(errors).any():
        return math.nan, math.nan
    bound = decibels(bounds.mean()) if len(bounds) else math.nan
    return decibels(np.where(missing, 1, errors).mean()), bound


def _channel_errors_db(records: Array) -> dict[str, Array]:
    errors = records["channel_error"].astype(float)
    return {"channel_nmse_db": decibels(np.where(errors == NO_CHANNEL, np.nan, errors))}


def _isi(records: Array, _: Row) -> tuple[float, float]:
    isi = records["isi"].astype(float)
    if np.isnan(isi[~np.isin(records["status"], (DIVERGED, FAILED))]).any():
        return math.nan, math.nan
    return decibels(isi.mean()), decibels(np.median(isi))


def _lost(records: Array) -> Array:
    """How many sources each trial lost; NaN where the SINR was not measured."""
    unknown = np.isnan(records["sinr_db"]).all()
    return records["sinr_db"][:, 0] if unknown else records["lost"].astype(int)


_COUNTS = ("bits", "bit_errors", "symbols", "symbol_errors")

METRICS = {
    "ber": Metric(
        "bit and symbol error rates",
        {
            "bits": Figure(lambda scores: scores.bits.sum(axis=1), "<i8"),
            "bit_errors": Figure(lambda scores: scores.bit_errors.sum(axis=1), "<i8"),
            "symbols": Figure(lambda scores: scores.symbols.sum(axis=1), "<i8"),
            "symbol_errors": Figure(lambda scores: scores.symbol_errors.sum(axis=1), "<i8"),
        },
        ("bits", "bit_errors", "ber", "ber_low", "ber_high", "ser", "ser_low", "ser_high"),
        _error_rates,
        lambda records: {name: records[name].astype(int) for name in _COUNTS},
    ),
    "gmi": Metric(
        "the generalized mutual information",
        {"gmi": Figure(lambda scores: scores.mean_gmi)},
        ("gmi",),
        _gmi,
        lambda records: {"gmi": records["gmi"]},
    ),
    "channel": Metric(
        "the error of a channel estimate, and its Cramér-Rao bound",
        {
            "channel_error": Figure(lambda scores: scores.channel_error),
            "channel_bound": Figure(lambda scores: scores.channel_bound),
        },
        ("channel_nmse_db", "channel_crb_db"),
        _channel_errors,
        _channel_errors_db,
    ),
    "isi": Metric(
        "the intersymbol interference of a linear receiver",
        {"isi": Figure(lambda scores: scores.isi)},
        ("isi_db", "isi_median_db"),
        _isi,
        lambda records: {"isi_db": decibels(records["isi"].astype(float))},
    ),
    "sinr": Metric(
        "each output's SINR, and the share of sources that were lost",
        {
            "sinr_db": Figure(lambda scores: scores.sinr_db, per_output=True),
            "lost": Figure(lambda scores: (scores.sinr_db < 0).sum(axis=1), "u1"),
        },
        ("sinr_db", "lost"),
        lambda records, _: (
            float(np.median(records["sinr_db"])),
            float(_lost(records).sum()) / records["sinr_db"].size,
        ),
        lambda records: {"lost": _lost(records), "sinr_db": records["sinr_db"].min(axis=1)},
    ),
    "status": Metric("the test of convergence"),
    "learning": Metric("learning curves"),
}
DEFAULT_METRICS = tuple(METRICS)


@cache
def record_type(outputs: int, sources: int) -> np.dtype[np.void]:
    """One trial of a receiver that is scored on `outputs` of a link's `sources`."""
    measured = [
        (name, figure.kind, (outputs,) if figure.per_output else ())
        for metric in METRICS.values()
        for name, figure in metric.figures.items()
    ]
    always = [
        ("status", "u1"),
        ("seconds", "<f4"),
        ("energy", "<f4", (sources,)),  # that a symbol leaves at all sensors together
        ("source", "<f4"),  # the one that an extractor was scored on
    ]
    return np.dtype([*measured, *always])


def needs_status(metrics: Collection[str], link: Link) -> bool:
    """The test of convergence also gives the blind SINR, which GMI and shaped decisions use."""
    shaped = any(alphabet.shaped for alphabet in link.alphabets)
    return shaped or "status" in metrics or "gmi" in metrics


def measure(scores: Scores, metrics: Collection[str] = DEFAULT_METRICS) -> Array:
    """The trials' records. A figure that is not asked for is NaN, or 0 if it is a count."""
    (count, outputs), sources = scores.source.shape, len(scores.link.sources)
    records = np.zeros(count, record_type(outputs, sources))
    for name, metric in METRICS.items():
        for field, figure in metric.figures.items():
            if name in metrics:
                records[field] = figure.measure(scores)
            elif records[field].dtype.kind == "f":
                records[field] = np.nan
    status = scores.status
    records["status"] = (
        status if "status" in metrics else np.where(status < DIVERGED, UNTESTED, status)
    )
    records["energy"] = scores.scorer.energy[scores.which]
    records["source"] = ALL_SOURCES if outputs == sources else scores.source[:, 0]
    return records
