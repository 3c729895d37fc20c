"""A laboratory capture of two polarizations of 64-QAM, beside QAMpy's own recipe for it.

Usage: python scripts/benchmarks/optical.py FOLDER [--qampy PYTHON] [--samples N]

FOLDER is Scripts/data of QAMpy 0.5.1's source archive, and PYTHON an interpreter that has QAMpy.
Times are CPU seconds on one core from the samples in memory to the symbols, with compiled code
cached. One function counts the errors of both.
"""

import argparse
import os
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np
import scipy.linalg  # noqa: F401  (its own BLAS must be loaded before threads can be limited)
from scipy.io import loadmat
from threadpoolctl import threadpool_limits

import blindcomm
from blindcomm.link.modulations import make_alphabet
from blindcomm.numerics.arrays import Array

CAPTURE = "OSNRLoading_IdealRxLaser_1544p91_Att_1_OSNR_38_1.mat"
PATTERN = "20GBaud_SRRC0P05_64QAM_PRBS15.mat"
# The settings are those of QAMpy's Scripts/64qam_data_test.py.
QAMPY = """
import sys, time, numpy, qampy.equalisation, qampy.helpers, qampy.io
pattern, capture, count, out = sys.argv[1:]
sent = qampy.io.load_symbols_from_matlab_file(
    pattern, 64, (("X_Symbs",),), fb=20e9, normalise=True, fake_polmux=True)
x = qampy.io.create_signal_from_matlab(sent, capture, 50e9, (("CH1", "CH2"), ("CH3", "CH4")))
x, began = x[:, : int(count)], time.process_time()
x = qampy.helpers.normalise_and_center(x).resample(40e9, beta=0.05, renormalise=True)
y = qampy.equalisation.dual_mode_equalisation(
    x, (6e-4, 6e-4), 51, Niter=(1, 1), methods=("mcma", "sbd"), adaptive_stepsize=(True, True))[0]
y = qampy.helpers.normalise_and_center(y)
print(time.process_time() - began)
numpy.save(out, numpy.asarray(y))
"""


def symbol_error_rate(outputs: Array, pattern: Array) -> float:
    """Against a repeating pattern, with one delay, rotation and mirror image for each output."""
    alphabet, size, rates = make_alphabet("64qam"), len(pattern), []
    versions = np.array([pattern, pattern.conj()]) / pattern.std()
    for y in outputs[:, 100:-100]:
        matches = np.fft.ifft(np.fft.fft(y[:size], size) * np.fft.fft(versions).conj())
        version, delay = np.unravel_index(np.abs(matches).argmax(), matches.shape)
        turn = 1j ** np.round(np.angle(matches[version, delay]) / (np.pi / 2))
        sent = versions[version, (np.arange(len(y)) - delay) % size]
        rates.append(np.mean(alphabet.labels(y / turn) != alphabet.labels(sent)))
    return float(np.mean(rates))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--qampy", type=Path)
    parser.add_argument("--samples", type=int, default=1_000_000)
    arguments = parser.parse_args()
    capture, pattern = arguments.folder / CAPTURE, arguments.folder / PATTERN
    sent = loadmat(pattern)["X_Symbs"].ravel()
    x = blindcomm.read_recording(capture, variable="CH1,CH2,CH3,CH4").read(0, arguments.samples)
    with threadpool_limits(1):
        for _ in range(2):
            began = time.process_time()
            found = blindcomm.equalize_recording(x, modulation="64qam", sources=2, sps=2.5)
            seconds = time.process_time() - began
    rate = symbol_error_rate(found.symbols, sent)
    print(f"blindcomm {seconds:5.2f} s, SER {rate:.4f}, {found.status}")
    if arguments.qampy:
        with tempfile.TemporaryDirectory() as folder:
            out = Path(folder) / "y.npy"
            command = [arguments.qampy, "-W", "ignore", "-c", QAMPY, pattern, capture]
            threads = {**os.environ, "OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
            text = subprocess.check_output([*command, str(arguments.samples), out], env=threads)
            rate = symbol_error_rate(np.load(out), sent)
        print(f"QAMpy     {float(text.split()[-1]):5.2f} s, SER {rate:.4f}")


if __name__ == "__main__":
    main()
