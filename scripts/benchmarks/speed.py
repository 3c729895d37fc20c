"""CMA beside other libraries, on the same samples and one core: the equalizer, and a whole sweep.

    python scripts/benchmarks/speed.py [--python INTERPRETER]... [--only equalizer|sweep] [--quick]

Each library is looked for in this interpreter, and then in those given. One that is in none is
left out. `--quick` compares with QAMpy alone, in about a minute.
"""

import argparse
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import llvmlite.binding
import numpy as np
import speed_jobs as jobs

from blindcomm.link.burst import Link
from blindcomm.link.spec import LinkSpec

TAPS = (16, 32, 64)
SYMBOLS = 1_000_000
SNR_DB = 20
MOST_BER = 1e-3  # on the second half; without an equalizer the samples give 0.02 or more

_ONE_THREAD = {f"{library}_NUM_THREADS": "1" for library in ("OMP", "OPENBLAS", "MKL", "NUMBA")}


def measure(job: str, samples: Path, taps: int, pythons: list[str]) -> tuple[float, np.ndarray]:
    """A job's CPU seconds and its output; NaN and nothing where its library is missing."""
    out = samples.with_name("out.npz")
    for python in pythons:
        line = [python, jobs.__file__, job, samples, str(taps), out]
        ended = subprocess.run(line, env=os.environ | _ONE_THREAD, capture_output=True, text=True)
        if ended.returncode == 0:
            with np.load(out) as saved:
                return float(saved["seconds"]), saved["output"]
        if ended.returncode != jobs.MISSING:
            sys.exit(f"{job} failed in {python}:\n{ended.stderr}")
    return np.nan, np.empty(0)


def compare_equalizers(samples: Path, labels: np.ndarray, pythons: list[str], quick: bool) -> None:
    print("Million symbols a second (and how many times as fast blindcomm is), by taps")
    print(f"{'':30}" + "".join(f"{taps:>16}" for taps in TAPS) + "   worst BER")
    ours: list[float] = []
    chosen = [job for job in jobs.EQUALIZERS if not quick or job.startswith(("blindcomm", "QAMpy"))]
    # The jobs take turns, so that a slow spell of the machine does not fall on one alone.
    by_taps = [[measure(job, samples, taps, pythons) for job in chosen] for taps in TAPS]
    for job, *runs in zip(chosen, *by_taps, strict=True):
        times, outputs = zip(*runs, strict=True)
        ours = ours or list(times)
        if np.isnan(times).any():
            print(f"{job:30}  not installed")
            continue
        half = SYMBOLS // 2
        ber = max(jobs.bit_error_rate(y[half:], labels[half:], max(TAPS)) for y in outputs)
        pairs = zip(times, ours, strict=True)
        cells = "".join(f"{SYMBOLS / t / 1e6:8.1f} ({t / own:4.1f}x)" for t, own in pairs)
        print(f"{job:30}{cells}   {ber:.1e}" + "  DID NOT EQUALIZE" * (not ber < MOST_BER))
    x = np.load(samples)
    plain = min(jobs.bit_error_rate(x[k :: jobs.SPS], labels, max(TAPS)) for k in range(jobs.SPS))
    print(f"{'no equalizer':30}{'':48}   {plain:.1e}\n")


def compare_sweeps(samples: Path, pythons: list[str], repeats: int) -> None:
    symbols = jobs.SYMBOLS * jobs.TRIALS * len(jobs.LEVELS_DB)
    print(f"A sweep of {symbols:,} symbols: million a second (against the first line), and the")
    print(f"BER at {jobs.LEVELS_DB} dB")
    rounds = [
        [measure(job, samples, TAPS[0], pythons) for job in jobs.SWEEPS] for _ in range(repeats)
    ]
    first = 0.0
    for job, *runs in zip(jobs.SWEEPS, *rounds, strict=True):
        seconds, ber = min(runs, key=lambda run: run[0])
        first = first or seconds
        if np.isnan(seconds):
            print(f"{job:42}  not installed")
            continue
        speed = f"{symbols / seconds / 1e6:6.1f} ({first / seconds:4.1f}x)"
        verdict = "  DID NOT EQUALIZE" * (not ber[-1] < MOST_BER)
        print(f"{job:42}{speed}  {' '.join(f'{value:.0e}' for value in ber)}{verdict}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--python", action="append", default=[], metavar="INTERPRETER")
    parser.add_argument("--only", choices=["equalizer", "sweep"])
    parser.add_argument("--quick", action="store_true")
    arguments = parser.parse_args()
    features = llvmlite.binding.get_host_cpu_features()
    held = os.environ.get("NUMBA_CPU_FEATURES")
    sets = [name for name in ("avx2", "avx512f", "neon") if features.get(name)]
    print(f"Instruction sets: {', '.join(sets)}" + (f"; numba is held to {held}" if held else ""))
    pythons = [sys.executable, *arguments.python]
    channel = {"type": "fir", "taps": jobs.CHANNEL.tolist()}
    burst = Link(LinkSpec.parse({"symbols": SYMBOLS, "sps": jobs.SPS, "channel": channel})).burst(0)
    x, sent = burst.received(SNR_DB)[0], burst.symbols[0]
    with tempfile.TemporaryDirectory() as folder:
        samples = Path(folder, "samples.npy")
        np.save(samples, (x / x.std()).astype(np.complex64))
        if arguments.only != "sweep":
            compare_equalizers(
                samples, 2 * (sent.real < 0) + (sent.imag < 0), pythons, arguments.quick
            )
        if arguments.only != "equalizer":
            compare_sweeps(samples, pythons, 1 if arguments.quick else 3)


if __name__ == "__main__":
    main()
