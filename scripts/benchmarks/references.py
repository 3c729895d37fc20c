"""Whether the references are sound on links drawn at random from all that a scenario can hold.

Usage: python scripts/benchmarks/references.py [LINKS [FIRST_SEED]]

No reference may get worse as the noise falls, and no blind receiver may beat an exact `bcjr`. A few
bursts of each link point to suspects, and a hundred fresh ones decide.
"""

import math
import sys
from collections.abc import Iterator
from typing import Any, NamedTuple

import loky
import numpy as np

import blindcomm
from blindcomm.link.channels.fading import profiles
from blindcomm.link.channels.registry import CHANNELS
from blindcomm.scenario.load import load_plan

SNRS_DB = [10, 20, 30, 45, math.inf]
REFERENCES = ("mmse", "mmse-dfe", "ml", "mlse", "bcjr", "lms", "rls")
BLIND = ("auto", "cma-dd", "deflation", "discrete-inversion")
OPTIONS = {"mlse": {"states": 256}, "bcjr": {"states": 256}}
FEW, MANY = 3, 100  # bursts
STANDARD_ERRORS = 3.5  # of the mean difference, which chance exceeds once in about 3,000 times

Link = dict[str, Any]
Cell = tuple[str, float]
"""A receiver and an SNR."""


class Fault(NamedTuple):
    """The `worse` cell should have had no more errors than the `better` one."""

    worse: Cell
    better: Cell
    rates: tuple[float, float]


def draw_link(seed: int) -> Link:
    """The seeds go through the channels in turn. A link that validation refuses is drawn anew."""
    rng = np.random.default_rng([22, seed])
    while True:
        link = _any_link(list(CHANNELS)[seed % len(CHANNELS)], rng) | {"seed": seed}
        if accepts(link, "mmse"):
            return link


def _any_link(kind: str, rng: np.random.Generator) -> Link:
    def pick(*choices: Any) -> Any:
        return choices[rng.integers(len(choices))]

    count, sensors = pick(1, 1, 2), pick(1, 2, 3)
    fading = {"sensors": sensors, "doppler": pick(0, 0, 1e-4, 1e-3), "correlation": pick(0, 0.5)}
    taps = rng.standard_normal((pick(1, 2, 3), sensors, count, 2)).round(2) @ [1, 1j]
    options = {
        "fir": {"taps": taps.tolist(), "spacing": pick(1, 1, 0.5)},
        "rayleigh": fading | {"length": pick(1, 2, 3)},
        "rician": fading | {"length": pick(1, 2, 3)},
        "tdl": fading | {"profile": pick(*profiles())},
        "array": {"sensors": sensors},
        "mixing": {"sensors": sensors, "condition": pick(1, 10)},
        "dual-polarization": {"rotation": pick(0, 1e-3)},
    }
    impairments = {
        "backoff_db": pick(1, 4, 8),
        "timing_offset": pick(0.1, 0.5),
        "carrier_offset": pick(1e-4, 0.02),
        "phase_noise": pick(1e-5, 1e-3),
        "iq_gain_db": 1,
        "iq_phase_deg": 5,
        "distortion": pick(0.2, 0.7),
        "adc_bits": pick(4, 6, 10),
    }
    noises = {"type": "coloured", "taps": [1, pick(0.5, 0.95)]}, {"type": "impulsive"}
    tone = {"type": "tone", "frequency": pick(0.03, -0.31), "sir_db": pick(0, 15)}
    source = {"type": "source", "modulation": pick("bpsk", "qpsk"), "sir_db": pick(5, 10, 25)}
    modulations = ({"modulation": name} for name in ("bpsk", "qpsk", "4pam", "8psk", "16qam"))
    return {
        "symbols": pick(120, 400),
        "field": pick(*["complex"] * 3, "real"),
        "sps": pick(1, 1, 2),
        "sources": pick(*modulations, {"modulation": "16qam", "entropy": 3.3}) | {"count": count},
        "channel": {"type": kind} | options.get(kind, {}),
        "impairments": {key: value for key, value in impairments.items() if rng.random() < 0.17},
        "edges": pick("silent", "running"),
        "pilots": pick({}, {}, {"first": 8}, {"every": 10}),
        "noise": pick({}, {}, *noises),
        "interference": pick([], [], [], [tone], [source], [tone, source]),
    }


def _scenario(link: Link, names: list[str], snrs_db: list[float], trials: int) -> Link:
    receivers = {name: OPTIONS.get(name, {}) for name in names}
    return link | {"receivers": receivers, "sweep": {"snr_db": snrs_db}, "trials": trials}


def accepts(link: Link, name: str) -> bool:
    try:
        load_plan(_scenario(link, [name], [0], 1))
    except ValueError:
        return False
    return True


def _errors(link: Link, names: list[str], snrs_db: list[float], trials: int) -> dict[Cell, Any]:
    """Each cell's table of trials."""
    results = blindcomm.run(_scenario(link, names, snrs_db, trials), workers=1, progress=False)
    if results.errors:
        raise RuntimeError(results.errors)
    rows = results.table.itertuples()
    return {(row.receiver, row.snr_db): results.trials(row.receiver, row.point) for row in rows}


def _pairs(link: Link, found: dict[Cell, Any]) -> Iterator[tuple[Cell, Cell, str]]:
    """A cell, another that must be no better, and the kind of error that they are compared by."""
    for (name, snr_db), trials in found.items():
        if name in REFERENCES:
            yield from (((name, snr_db), (name, x), "bit_errors") for x in SNRS_DB if x < snr_db)
        # A receiver with one output is scored on the source that it chose, and so is no match.
        elif (best := found["bcjr", snr_db]).exact.all() and best.symbols.equals(trials.symbols):
            yield ("bcjr", snr_db), (name, snr_db), "symbol_errors"


def faults(link: Link, names: tuple[str, ...] = REFERENCES + BLIND) -> list[Fault]:
    found = _errors(link, [name for name in names if accepts(link, name)], SNRS_DB, FEW)
    suspects: dict[tuple[str, str], tuple[float, Cell, Cell, str]] = {}
    for worse, better, column in _pairs(link, found):
        more, fewer = found[worse][column].sum(), found[better][column].sum()
        excess = (more - fewer) / math.sqrt(more + fewer + 1)
        if excess > max(2, suspects.get((worse[0], better[0]), (0,))[0]):
            suspects[worse[0], better[0]] = excess, worse, better, column
    confirmed, fresh = [], link | {"seed": link["seed"] + 10**6}
    for _, worse, better, column in suspects.values():
        one, other = (_errors(fresh, [name], [x], MANY)[name, x] for name, x in (worse, better))
        differences = one[column] - other[column]
        if differences.mean() > STANDARD_ERRORS * differences.sem():
            total = one[column.removesuffix("_errors") + "s"].sum()
            rates = float(one[column].sum() / total), float(other[column].sum() / total)
            confirmed.append(Fault(worse, better, rates))
    return confirmed


def main() -> None:
    count, first = (int(word) for word in [*sys.argv[1:], *["340", "0"][len(sys.argv) - 1 :]])
    links = list(map(draw_link, range(first, first + count)))
    pool, total = loky.get_reusable_executor(env={"OPENBLAS_NUM_THREADS": "1"}), 0
    for link, future in [(link, pool.submit(faults, link)) for link in links]:
        found = [future.exception()] if future.exception() else future.result()
        total += bool(found)
        if found:
            print(link, *(f"\n  {fault}" for fault in found), flush=True)
    print(f"{total} of {count} links have a fault")


if __name__ == "__main__":
    main()
