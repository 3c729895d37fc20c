"""Time and memory of `blindcomm equalize`: a file ten times as long, and satellite recordings.

Usage: python scripts/benchmarks/recordings.py [FOLDER]

FOLDER holds the satellite recordings that weak_recordings.py names. Times are CPU seconds of a new
process with one BLAS thread, once the compiled code is cached. Needs Linux.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from scipy.signal import upfirdn
from threadpoolctl import threadpool_limits
from weak_recordings import SYMBOL_RATES, count_frames

import blindcomm
from blindcomm.link.pulse import Pulse
from blindcomm.numerics.arrays import gaussian

SPS = 4
PART = 100_000  # symbols


def write_capture(path: Path, symbols: int) -> None:
    """QPSK with two echoes and a carrier offset at 20 dB, as cf32."""
    rng = np.random.default_rng(0)
    pulse = np.array([1, 0.35 - 0.3j, -0.15j]) @ Pulse().shapes(np.array([0, 0.7, 2.2]), SPS)
    tail = np.zeros(0)
    with path.open("wb") as file:
        for start in range(0, symbols, PART):
            x = upfirdn(pulse, 1j ** rng.integers(4, size=PART), SPS)
            x[: len(tail)] += tail
            x, tail = x[: PART * SPS], x[PART * SPS :]
            x = x * np.exp(0.1j * (start * SPS + np.arange(len(x))))
            (x + 0.1 * gaussian(rng, x.shape, real=False)).astype(np.complex64).tofile(file)


def measure(arguments: list[object]) -> tuple[float, float]:
    """CPU seconds and peak megabytes of one command."""
    command = [sys.executable, "-m", "blindcomm", "equalize", *map(str, arguments)]
    environment = {**os.environ, "OPENBLAS_NUM_THREADS": "1"}
    quiet = subprocess.DEVNULL
    child = subprocess.Popen(command, env=environment, stdout=quiet, stderr=quiet)
    _, status, usage = os.wait4(child.pid, 0)
    if status:
        raise SystemExit(f"failed: {' '.join(command)}")
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024


def scaling(folder: Path) -> None:
    capture, out = folder / "x.cf32", folder / "y.npy"
    arguments = [capture, "--modulation", "qpsk", "--sps", SPS, "--out", out]
    write_capture(capture, PART)
    measure(arguments)
    for symbols in (5 * PART, 50 * PART):
        write_capture(capture, symbols)
        seconds, megabytes = measure(arguments)
        size = capture.stat().st_size / 1e6
        print(
            f"{symbols:>9,} symbols, {size:3.0f} MB: {seconds:5.1f} s, {megabytes:.0f} MB at most"
        )


def satellites(recordings: Path, folder: Path) -> None:
    print("           length  in Python  command  frames")
    for name, rate in SYMBOL_RATES.items():
        path, out = recordings / f"{name}.wav", folder / "y.npy"
        recording = blindcomm.read_recording(path)
        for _ in range(2):
            began = time.process_time()
            blindcomm.equalize_recording(path, modulation="bpsk", symbol_rate=rate)
            inside = time.process_time() - began
        whole, _ = measure([path, "--modulation", "bpsk", "--symbol-rate", rate, "--out", out])
        length, frames = recording.length / (recording.sample_rate or 1), count_frames(np.load(out))
        print(f"{name:9} {length:5.2f} s {inside:8.2f} s {whole:6.2f} s {frames:7}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, nargs="?")
    recordings = parser.parse_args().folder
    with tempfile.TemporaryDirectory() as folder, threadpool_limits(1):
        if recordings:
            satellites(recordings, Path(folder))
        scaling(Path(folder))


if __name__ == "__main__":
    main()
