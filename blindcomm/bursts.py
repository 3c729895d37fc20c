"""One burst at a time: make it, and score what a receiver made of it."""

import math
from dataclasses import replace
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

from blindcomm.inputs.arrays import as_array, as_rows
from blindcomm.inputs.errors import InputError, shown
from blindcomm.inputs.numbers import whole
from blindcomm.link.burst import Link
from blindcomm.link.received import Burst
from blindcomm.receivers.contract import Estimate
from blindcomm.receivers.registry import receiver_type
from blindcomm.receivers.units import on_the_real_axis
from blindcomm.scenario.axes import parse_decibels
from blindcomm.scenario.load import ScenarioSource, load_plan
from blindcomm.scenario.model import MAX_TRIALS
from blindcomm.scoring.burst_score import Score
from blindcomm.scoring.scorer import Rules


def make_burst(
    scenario: ScenarioSource,
    snr_db: float | None = None,
    trial: int = 0,
    *,
    ebn0_db: float | None = None,
    point: int = 0,
) -> Burst:
    """The burst that `run` draws for a trial of a scenario, which may leave out `receivers`.

    `point` is a value of the results' `point` column, and chooses among the values of the sweep's
    axes. The noise is that point's, unless `snr_db` or `ebn0_db` is given.

    >>> link = {"symbols": 500, "channel": {"type": "rayleigh", "sensors": 2, "length": 3}}
    >>> burst = make_burst(link, snr_db=10, trial=3)
    >>> burst.samples.shape, burst.symbols.shape, burst.bits.shape, burst.channel.shape
    ((2, 502), (1, 500), (1, 500, 2), (3, 2, 1))
    """
    points = load_plan(scenario, defaults={"receivers": ["mmse"]}).points
    chosen = points[whole("point", point, 0, len(points) - 1)]
    level, bits = chosen.snr_db, chosen.scenario.bits_per_period
    if snr_db is not None and ebn0_db is not None:
        raise InputError("give snr_db or ebn0_db, not both")
    if snr_db is not None:
        level = parse_decibels("snr_db", snr_db)
    elif ebn0_db is not None:
        if not bits:
            raise InputError("these sources send no bits; give snr_db in place of ebn0_db")
        level = parse_decibels("ebn0_db", ebn0_db) + 10 * math.log10(bits)
    drawn = Link(chosen.scenario.link).burst(whole("trial", trial, 0, MAX_TRIALS))
    return Burst(drawn, level, chosen.scenario.settle)


def score(estimate: Estimate | ArrayLike, burst: Burst, *, receiver: str | None = None) -> Score:
    """Score an `Estimate`, or outputs as an array (outputs, symbols), exactly as `run` does.

    The sources' order, a delay and a rotation of the alphabet are forgiven; a wrong gain is not.
    An estimate from `equalize` is scored by the rules for its receiver. Anything else counts as
    blind, and a single output as an extractor's, unless `receiver` names whose rules to apply.

    >>> burst = make_burst({"sources": "16qam"}, snr_db=30)
    >>> score(1j * burst.samples[0], burst).bit_errors
    0
    """
    if not isinstance(burst, Burst):
        raise InputError(
            f"score takes an estimate and then a burst from make_burst, got {shown(burst)}"
        )
    checked = estimate if isinstance(estimate, Estimate) else Estimate(cast(Any, estimate))
    if as_array(checked.symbols, "outputs").dtype.kind not in "iufc":
        raise InputError(f"expected an Estimate or an array of symbols, got {shown(estimate)}")
    outputs = as_rows(checked.symbols, "outputs", ("outputs", "symbols"))
    checked = replace(checked, symbols=outputs)
    rules = Rules(single_output=len(checked.symbols) == 1)
    if name := receiver or checked.receiver:
        kind = receiver_type(name)
        rules = Rules(kind.blind, kind.single_output, kind.uses_pilots)
    sensors = len(burst.samples)
    if checked.filters is not None and np.shape(checked.filters)[2:] != (sensors,):
        raise InputError(
            f"filters are (outputs, taps, sensors) and this burst has {sensors} sensor(s), "
            f"got the shape {np.shape(checked.filters)}"
        )
    return Score(on_the_real_axis(checked, burst.drawn.link.alphabets), burst, rules)
