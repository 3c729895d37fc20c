"""`auto` on its shipped links: errors beside the MMSE's, time a burst, and distance from MLSE.

Usage: python scripts/benchmarks/auto.py [--trials N] [--only errors|distance]
"""

import argparse

import numpy as np
import pandas as pd

import blindcomm
from blindcomm.scenario.load import load_plan
from blindcomm.scenario.shipped import shipped_scenarios

TARGET_BER = 1e-3
# SNRs that bracket the target on the single-source BPSK and QPSK links.
BRACKETS = {
    "auto-qpsk-1x2": [6, 7, 8],
    "auto-qpsk-1x2-short-burst": [6, 7, 8],
    "auto-bpsk-1x1": [6, 7, 8],
    "auto-qpsk-proakis-b": [11, 12, 13],
}


def errors(trials: int) -> None:
    print("link | auto SER | mmse SER | ratio | not converged | seconds a burst, one core")
    for name in (name for name in shipped_scenarios() if name.startswith("auto-")):
        scenario = load_plan(name).document | {"trials": trials}
        auto, mmse = blindcomm.run(scenario, workers=1, progress=False).table.itertuples()
        print(
            f"{name} | {auto.ser:.1e} | {mmse.ser:.1e} | {auto.ser / mmse.ser:.3f} | "
            f"{auto.not_converged} | {auto.seconds / trials:.3f}",
            flush=True,
        )


def crossing(rows: pd.DataFrame) -> float:
    """The SNR at the target, by interpolation of log BER; NaN if it is not bracketed."""
    levels = -np.log(rows["ber"].clip(lower=1e-9))
    return float(np.interp(-np.log(TARGET_BER), levels, rows["snr_db"], np.nan, np.nan))


def distance(trials: int) -> None:
    print("link | auto (dB) | mlse (dB) | distance (dB)")
    for name, levels in BRACKETS.items():
        scenario = load_plan(name).document | {"sweep": {"snr_db": levels}}
        scenario |= {"receivers": ["auto", "mlse"], "trials": trials * 1000 // scenario["symbols"]}
        table = blindcomm.run(scenario, progress=False).table
        auto, mlse = (crossing(rows) for _, rows in table.groupby("receiver"))
        print(f"{name} | {auto:.2f} | {mlse:.2f} | {auto - mlse:.2f}", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=200)
    parser.add_argument("--only", choices=["errors", "distance"])
    arguments = parser.parse_args()
    for part in (errors, distance):
        if arguments.only in (None, part.__name__):
            part(arguments.trials)
