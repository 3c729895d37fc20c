"""The pilots that a user passes to a semi-blind receiver."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from blindcomm.inputs.arrays import as_array
from blindcomm.inputs.errors import InputError
from blindcomm.link.alphabet import Alphabet
from blindcomm.numerics.arrays import Array
from blindcomm.receivers.contract import Observation, Receiver


def with_pilots(
    observation: Observation, pilots: ArrayLike | None, receiver: Receiver
) -> Observation:
    """Add the pilots, checked, and filled up with NaN to the length of the burst."""
    if pilots is None:
        return observation
    if not receiver.uses_pilots:
        raise InputError(f"{receiver.name} uses no pilots; the receiver semi-blind does")
    known, layout = _as_rows(pilots), observation.layout
    alphabets = observation.alphabets
    known = known.T if known.shape[1] == len(alphabets) == 1 else known
    if not observation.sources_known and len(known) <= known.shape[1]:
        alphabets *= len(known)
    if len(known) != len(alphabets) or not np.isnan(known[:, layout.symbols :]).all():
        raise InputError(
            f"the pilots have the shape {known.shape}, but must be (sources, symbols), "
            f"which is ({len(alphabets)}, {layout.symbols}) or shorter"
        )
    filled = np.full((len(known), layout.symbols), np.nan, complex)
    filled[:, : known.shape[1]] = _at_unit_power(known[:, : layout.symbols], alphabets[0])
    filled.flags.writeable = False
    return replace(observation, alphabets=alphabets, sources_known=True, pilots=filled)


def required_pilots(observation: Observation, name: str) -> Array:
    """The pilots of a receiver that cannot do without, checked against the alphabets."""
    pilots = observation.pilots
    if pilots is None or np.isnan(pilots).all(axis=1).any():
        raise InputError(
            f"{name} needs pilots for each source, such as pilots: {{first: 16}} in a scenario "
            "or pilots=p in equalize; without them, choose auto"
        )
    for known, alphabet in zip(pilots, observation.alphabets, strict=True):
        values = known[~np.isnan(known)]
        wrong = values[np.abs(values - alphabet.decide(values)) > 0.25 * alphabet.spacing]
        if len(wrong):
            raise InputError(
                f"the pilot {wrong[0] * alphabet.axis:.3g} is no point of {alphabet.name} at unit "
                f"power; the nearest is {alphabet.decide(wrong)[0] * alphabet.axis:.3g}"
            )
    return pilots


def _at_unit_power(known: Array, alphabet: Alphabet) -> Array:
    """Pilots may have unit power, or the scale in which the user gave the alphabet's points."""
    if not alphabet.discrete:
        return known
    values = known[~np.isnan(known)] / alphabet.axis

    def misfit(scale: float) -> float:
        return float(np.abs(values / scale - alphabet.decide(values / scale)).sum())

    return np.asarray(known / (alphabet.axis * min(1.0, alphabet.scale, key=misfit)))


def _as_rows(pilots: ArrayLike) -> Array:
    given = as_array(pilots, "pilots", masked=np.nan)
    try:
        known = np.atleast_2d(given.squeeze() if given.ndim > 2 else given).astype(complex)
    except (TypeError, ValueError):
        raise InputError("the pilots must be numbers, with NaN where a symbol is unknown") from None
    if known.ndim > 2:
        raise InputError(f"the pilots must be (sources, symbols), got the shape {given.shape}")
    if np.isinf(known).any():
        raise InputError("a pilot is infinite; use NaN where a symbol is unknown")
    if np.isnan(known).all():
        raise InputError("the pilots hold no known symbol")
    return known
