"""The curves that theory gives for a run's links."""

from typing import Any

import numpy as np
import pandas as pd

from blindcomm.link.alphabet import Alphabet
from blindcomm.link.modulations import make_alphabet, parse_modulation
from blindcomm.numerics.arrays import Array, decibels
from blindcomm.report.results import Results
from blindcomm.scoring.theory import awgn_ber

_MOST_TRIALS = 20_000


def bounds(results: Results) -> pd.DataFrame:
    """Two BERs for each point, by its number.

    `awgn` is that of a source alone on an ideal channel with one sensor, at the point's Eb/N0.
    `matched_filter` is that of a lone symbol whose energy at all sensors is gathered, over the
    channels that the run drew: no receiver does better.
    """
    lines = {}
    for point, rows in results.table.groupby("point"):
        place = results.manifest["points"][point]
        alphabets = _alphabets(results.manifest["links"][place["link"]])
        records = results.records(rows["receiver"][rows["trials"].idxmax()], point)
        levels = place["snr_db"] + decibels(records["energy"][:_MOST_TRIALS].T.astype(float))
        alone = [place["ebn0_db"] + decibels(alphabet.bits) for alphabet in alphabets]
        lines[point] = (_mean_ber(alphabets, np.array(alone)), _mean_ber(alphabets, levels))
    return pd.DataFrame.from_dict(lines, orient="index", columns=["awgn", "matched_filter"])


def _alphabets(link: dict[str, Any]) -> list[Alphabet]:
    groups = link["sources"] if isinstance(link["sources"], list) else [link["sources"]]
    return [
        make_alphabet(parse_modulation(group["modulation"]), link["field"] == "real")
        for group in groups
        for _ in range(group["count"])
    ]


def _mean_ber(alphabets: list[Alphabet], levels: Array) -> float:
    pairs = [(a, level) for a, level in zip(alphabets, levels, strict=True) if a.bits]
    errors = sum(alphabet.bits * awgn_ber(alphabet, level).mean() for alphabet, level in pairs)
    return float(errors / sum(alphabet.bits for alphabet in alphabets)) if pairs else np.nan
