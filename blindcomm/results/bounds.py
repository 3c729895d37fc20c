"""The curves that theory gives for a run's links."""

import json
from functools import lru_cache

import numpy as np

from blindcomm.inputs.errors import InputError
from blindcomm.link.alphabet import Alphabet
from blindcomm.link.burst import Link
from blindcomm.link.spec import LinkSpec
from blindcomm.numerics.arrays import Array, decibels
from blindcomm.results.stored import StoredRun
from blindcomm.scoring.theory import awgn_ber

_MOST_TRIALS = 20_000
# A moving channel is drawn again, at up to so many instants over up to so many trials. At 20 dB,
# one instant in a hundred lies in a fade that matters, so the bound is good to a few percent.
_MOST_MOVING_TRIALS = 1000
_MOST_INSTANTS = 200_000
_MOST_GAINS = 1_000_000


def bounds(results: StoredRun, receiver: str, point: int) -> tuple[float, float]:
    """The BER on an ideal channel and the matched-filter bound; NaN where they are not known.

    The first is that of a source alone at one sensor, at the point's Eb/N0. The second is that of
    a lone symbol whose energy at all sensors is gathered, as the mean over the channels of a
    receiver's trials and over their instants. It holds only for a linear channel in white
    Gaussian noise.
    """
    place = results.manifest["points"][point]
    keys = dict(results.manifest["links"][place["link"]])
    del keys["settle"]
    description = json.dumps(keys)
    try:
        spec = _spec(description)
    except InputError:  # another release's link
        return np.nan, np.nan
    alphabets, records = spec.alphabets, results.records(receiver, point)
    alone = np.array([place["ebn0_db"] + decibels(alphabet.entropy) for alphabet in alphabets])
    if spec.noise.type != "white" or not spec.channel.linear:
        return _mean_ber(alphabets, alone), np.nan
    if spec.knots > 1:
        energies = _moving_energies(description, min(len(records), _MOST_MOVING_TRIALS))
    else:
        energies = records["energy"][:_MOST_TRIALS].T.astype(float)
    return _mean_ber(alphabets, alone), _mean_ber(alphabets, place["snr_db"] + decibels(energies))


@lru_cache(16)
def _spec(description: str) -> LinkSpec:
    return LinkSpec.parse(json.loads(description))


@lru_cache(16)
def _moving_energies(description: str, trials: int) -> Array:
    """(sources, instants): what a symbol leaves at all sensors, along each trial's burst."""
    link = Link(_spec(description))
    spec, sources = link.spec, len(link.sources)
    most = min(_MOST_INSTANTS, _MOST_GAINS // (len(link.shapes) * spec.sensors * sources))
    count = max(min(spec.knots, most // trials), 8)
    times = (np.arange(count) + 0.5) / count * link.samples / spec.sps
    overlaps, energies = link.shapes.conj() @ link.shapes.T, []
    for trial in range(trials):
        gains = link.gains([trial], times).reshape(count, len(overlaps), -1)
        each = (gains.conj() * (overlaps @ gains)).real.sum(axis=1)
        energies.append(each.reshape(count, -1, sources).sum(axis=1))
    return np.concatenate(energies).T


def _mean_ber(alphabets: tuple[Alphabet, ...], levels: Array) -> float:
    pairs = [(a, level) for a, level in zip(alphabets, levels, strict=True) if a.bits]
    errors = sum(alphabet.bits * awgn_ber(alphabet, level).mean() for alphabet, level in pairs)
    return float(errors / sum(alphabet.bits for alphabet in alphabets)) if pairs else np.nan
