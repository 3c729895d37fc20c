"""The jobs that speed.py times, one for each library.

    PYTHON speed_jobs.py JOB SAMPLES.npy TAPS OUT.npz

Each job runs in whichever interpreter has its library, so this file needs NumPy alone. A job sets
itself up and returns the function to time. The exit status is 3 where its library is missing.
"""

import ctypes
import ctypes.util
import os
import sys
import time
from collections.abc import Callable
from functools import partial

import numpy as np

Timed = Callable[[], np.ndarray]

MISSING = 3
SPS = 2
CHANNEL = np.array([1, 0.3 + 0.4j, -0.2]) / np.sqrt(1.29)
LEVELS_DB, TRIALS, SYMBOLS = list(range(6, 22, 2)), 64, 20_000
QPSK = (np.array([1 + 1j, 1 - 1j, -1 + 1j, -1 - 1j]) / np.sqrt(2)).astype(np.complex64)

_STEP = 1e-3
_LEAST_REPEATS, _LEAST_SECONDS = 3, 1.0


def blindcomm_equalizer(x: np.ndarray, taps: int, **more: object) -> Timed:
    import blindcomm

    options = {"modulation": "qpsk", "sps": SPS, "taps": taps, "passes": 1, **more}
    return lambda: blindcomm.equalize(x, "cma", **options).symbols


def qampy_equalizer(x: np.ndarray, taps: int) -> Timed:
    from qampy.core.equalisation import equalise_signal

    return lambda: equalise_signal(x[None], SPS, _STEP, 4, Ntaps=taps, method="cma", apply=True)[0]


def opticommpy_equalizer(x: np.ndarray, taps: int, domain: str) -> Timed:
    from optic.dsp.equalization import mimoAdaptEqualizer
    from optic.utils import parameters

    def equalize() -> np.ndarray:
        options = parameters()
        vars(options).update(nTaps=taps, SpS=SPS, alg=["cma"], mu=[_STEP], M=4, prgsBar=False)
        options.domain = domain
        return mimoAdaptEqualizer(x[:, None], param=options)

    return equalize


def gnuradio_equalizer(x: np.ndarray, taps: int) -> Timed:
    from gnuradio import blocks, digital, gr

    source, sink, graph = blocks.vector_source_c(x), blocks.vector_sink_c(), gr.top_block()
    rule = digital.adaptive_algorithm_cma(digital.constellation_qpsk().base(), _STEP, 1)
    equalizer = digital.linear_equalizer(taps, SPS, rule)
    graph.connect(source, equalizer, sink)

    def equalize() -> np.ndarray:
        source.rewind()
        sink.reset()
        graph.run()
        return _Deferred(sink.data)

    return equalize


class _Deferred:
    """GNU Radio hands its output over as a list, which is no part of the equalizer's time."""

    def __init__(self, read: Callable[[], list[complex]]) -> None:
        self._read = read

    def __array__(self, *_: object, **__: object) -> np.ndarray:
        return np.array(self._read())


def liquid_equalizer(x: np.ndarray, taps: int) -> Timed:
    if (file := ctypes.util.find_library("liquid")) is None:
        raise ImportError("liquid-dsp")
    liquid, pointer = ctypes.CDLL(file), ctypes.c_void_p
    liquid.eqlms_cccf_create.restype = pointer

    def equalize() -> np.ndarray:
        spike, y = np.eye(taps, dtype=np.complex64)[taps // 2], np.empty_like(x)
        state = pointer(liquid.eqlms_cccf_create(pointer(spike.ctypes.data), taps))
        liquid.eqlms_cccf_set_bw(state, ctypes.c_float(_STEP * taps))
        arrays = pointer(x.ctypes.data), len(x), pointer(y.ctypes.data)
        liquid.eqlms_cccf_execute_block(state, SPS, *arrays)
        liquid.eqlms_cccf_destroy(state)
        return y[::SPS]

    return equalize


def sweep_scenario(taps: int, **options: object) -> dict[str, object]:
    return {
        "symbols": SYMBOLS,
        "trials": TRIALS,
        "channel": {"type": "fir", "taps": CHANNEL},
        "sweep": {"snr_db": LEVELS_DB},
        "receivers": {"cma": {"taps": taps, "passes": 1, **options}},
    }


def blindcomm_sweep(_: np.ndarray, taps: int, metrics: str, **options: object) -> Timed:
    import blindcomm

    scenario = sweep_scenario(taps, **options) | {"metrics": [metrics]}
    return lambda: blindcomm.run(scenario, workers=1, progress=False).table.ber.values


def qampy_sweep(_: np.ndarray, taps: int, shared: bool) -> Timed:
    """With `shared`, all points of a trial use one draw of symbols and noise, as blindcomm's do."""
    from qampy.core.equalisation import equalise_signal

    def sweep() -> np.ndarray:
        rng, ber = np.random.default_rng(0), np.zeros(len(LEVELS_DB))
        for _ in range(TRIALS):
            for point, level in enumerate(LEVELS_DB):
                if not (shared and point):
                    labels = rng.integers(4, size=SYMBOLS, dtype=np.uint8)
                    clean = np.convolve(QPSK[labels], CHANNEL.astype(np.complex64))
                    noise = rng.standard_normal(2 * len(clean), np.float32).view(np.complex64)
                x = clean + noise * np.float32(np.sqrt(10 ** (-level / 10) / 2))
                y = equalise_signal(x[None], 1, _STEP, 4, Ntaps=taps, method="cma", apply=True)[0]
                ber[point] += bit_error_rate(y[0], labels, taps) / TRIALS
        return ber

    return sweep


def bit_error_rate(y: np.ndarray, labels: np.ndarray, reach: int) -> float:
    """Of QPSK, with the phase from y^4, and a delay within `reach` and a quarter turn forgiven."""
    squares = y * y
    y = y * np.complex64(np.exp(-0.25j * np.angle(-(squares @ squares))))
    middle = len(labels) // 2
    match = np.correlate(y[middle - reach : middle + reach + 256], QPSK[labels[middle:][:256]])
    peak = int(abs(match).argmax())
    y = y[peak : len(labels) - 3 * reach + peak]
    y = y * np.complex64(1j ** -round(np.angle(match[peak]) / (np.pi / 2)))
    sent = labels[reach : reach + len(y)]
    wrong = np.count_nonzero((y.real < 0) != (sent > 1))
    return (wrong + np.count_nonzero((y.imag < 0) != (sent & 1))) / (2 * len(y))


EQUALIZERS = {
    "blindcomm": blindcomm_equalizer,
    "blindcomm, textbook": partial(blindcomm_equalizer, textbook=True, step=_STEP),
    "QAMpy": qampy_equalizer,
    "OptiCommPy": partial(opticommpy_equalizer, domain="time"),
    "OptiCommPy, in blocks by FFT": partial(opticommpy_equalizer, domain="freq"),
    "GNU Radio": gnuradio_equalizer,
    "liquid-dsp": liquid_equalizer,
}
SWEEPS = {
    "NumPy and QAMpy": partial(qampy_sweep, shared=False),
    "NumPy and QAMpy, one draw for all points": partial(qampy_sweep, shared=True),
    "blindcomm, metrics: [ber]": partial(blindcomm_sweep, metrics="ber"),
    "blindcomm, default metrics": partial(blindcomm_sweep, metrics="default"),
    "blindcomm, textbook, metrics: [ber]": partial(
        blindcomm_sweep, metrics="ber", textbook=True, step=_STEP
    ),
}


def main(job: str, samples: str, taps: str, out: str) -> None:
    """Save the job's output, and its least CPU time over several runs after a first one."""
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    try:
        timed = (EQUALIZERS | SWEEPS)[job](np.load(samples), int(taps))
    except ImportError:
        sys.exit(MISSING)
    output, times = np.asarray(timed()).ravel(), []
    while len(times) < _LEAST_REPEATS or sum(times) < _LEAST_SECONDS:
        began = time.process_time()
        timed()
        times.append(time.process_time() - began)
    np.savez(out, output=output, seconds=min(times))


if __name__ == "__main__":
    main(*sys.argv[1:])
