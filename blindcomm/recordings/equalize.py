"""A blind receiver on a recording, from the file to the outputs."""

import os
import tempfile
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from blindcomm.engine.progress import showing
from blindcomm.inputs.atomic import replacing
from blindcomm.inputs.errors import InputError, shown
from blindcomm.inputs.numbers import whole
from blindcomm.link.alphabet import Alphabet
from blindcomm.link.limits import MAX_SOURCES
from blindcomm.link.modulations import make_alphabet, parse_modulation
from blindcomm.numerics.arrays import Array
from blindcomm.receivers.contract import Observation
from blindcomm.receivers.equalize import is_name, observe
from blindcomm.receivers.registry import make_receiver, receiver_type
from blindcomm.recordings.blocks import BlockReceiver
from blindcomm.recordings.frontend.band import Band
from blindcomm.recordings.frontend.bursts import Stretch, find_bursts
from blindcomm.recordings.readers.formats import Source, read_recording
from blindcomm.recordings.reception import Reception
from blindcomm.recordings.settings import Rates
from blindcomm.recordings.stream import Stream
from blindcomm.recordings.writers import ARRAY_SUFFIXES, Output, check_target, files_of, write

Target = str | os.PathLike[str] | None

_PICTURE_SUFFIXES = (".png", ".svg", ".pdf")
_DEMAPPED = {
    "bits": ("uint8", "Hard bits, one a byte"),
    "llrs": ("float32", "Bit LLRs, log P(0) / P(1)"),
}
_PART = 1 << 16  # symbols that are written at once
_SEARCH_SHARE = 0.3  # of the time, roughly, goes into the search for bursts


def equalize_recording(
    source: Source,
    receiver: str = "auto",
    *,
    modulation: Any = None,
    entropy: float | None = None,
    probabilities: ArrayLike | None = None,
    sources: int | None = None,
    symbol_rate: float | None = None,
    sps: float | None = None,
    sample_rate: float | None = None,
    carrier: float | None = None,
    format: str | None = None,
    variable: str | None = None,
    iq: bool | None = None,
    out: Target = None,
    bits: Target = None,
    llrs: Target = None,
    plot: Target = None,
    seed: int = 0,
    progress: bool = False,
    options: Mapping[str, Any] | None = None,
    **more_options: Any,
) -> Reception:
    """Find the bursts in a file or an array, bring them to baseband, and equalize them.

    The keywords are the flags of `blindcomm equalize`; `read_recording` explains `format`,
    `variable` and `iq`. Further keywords are the receiver's options, and `options` takes those
    whose names are taken here. Files are written only for `out`, `bits`, `llrs` and `plot`. With
    `out`, the result's symbols are mapped from disk. A shaped alphabet has an `entropy` in bits, or
    `probabilities`. Bad input raises a `ValueError` that names the cause.

    >>> rng = np.random.default_rng(0)
    >>> x = rng.choice([1.0, -1.0], 2000).repeat(8) * np.cos(2 * np.pi * 0.21 * np.arange(16_000))
    >>> x += 0.2 * rng.standard_normal(16_000)
    >>> found = equalize_recording(x, "sea", modulation="bpsk", symbol_rate=1000, sample_rate=8000)
    >>> found.status, round(found.bursts[0].carrier)
    ('converged', 1680)
    """
    newer: dict[str, Any] = {"entropy": entropy, "probabilities": probabilities, "llrs": llrs}
    for key in (newer.keys() & receiver_type(receiver).model_fields.keys()) - {*(options or ())}:
        if newer[key] is not None:  # a plug-in's own option
            more_options[key], newer[key] = newer[key], None
    shaping = newer["entropy"], newer["probabilities"]
    chosen = make_receiver(receiver, {**(options or {}), **more_options})
    if not chosen.blind:
        raise InputError(f"{receiver} is a reference, which needs what only a simulation knows")
    rates = Rates.parse(
        {"sps": sps, "symbol_rate": symbol_rate, "sample_rate": sample_rate, "carrier": carrier}
    )
    sources = None if sources is None else whole("sources", sources, 1, MAX_SOURCES)
    if isinstance(modulation, list | tuple) and all(map(is_name, modulation)):
        raise InputError(f"a recording's sources share one modulation, got {shown(modulation)}")
    parsed = None if modulation is None else parse_modulation(modulation)
    alphabet = make_alphabet(parsed, False, *shaping)
    targets = _targets(source, alphabet, out=out, bits=bits, llrs=newer["llrs"], plot=plot)

    recording = read_recording(source, format=format, variable=variable, iq=iq)
    if iq is None and (not alphabet.discrete or recording.sensors < (sources or 1)):
        recording = recording.unpaired or recording
    alphabet = make_alphabet(parsed, recording.real, *shaping)
    band = rates.band(recording, alphabet)
    alphabet = make_alphabet(parsed, band.real, *shaping)
    notes = _describe(band, estimated=not (sps or symbol_rate))

    def observed(x: Array, count: int | None, samples: int) -> Observation:
        return observe(x, parsed, count, samples, *shaping)

    folder = targets["out"].parent if "out" in targets else None
    with tempfile.TemporaryFile(dir=folder) as file, _progress(band, progress) as (search, advance):
        stretches = [Stretch(0, recording.length, 0.0, True, True)]
        if alphabet.discrete:
            stretches = find_bursts(band, alphabet, search)
        blocks = BlockReceiver(band, chosen, alphabet, observed, sources, seed)
        stream = Stream(blocks, file, advance)
        stream.receive_all(stretches)
        file.flush()
        symbols = np.memmap(file, stream.dtype, "r", shape=(stream.count, stream.outputs)).T
        reception = Reception(
            symbols if "out" in targets else np.array(symbols, order="C"),
            tuple(stream.bursts),
            band.sps,
            band.recording.sample_rate,
            alphabet,
            (*notes, *stream.notes),
            chosen.name,
        )
        _write(targets, reception, stream)
    return reception


def _targets(source: Source, alphabet: Alphabet, **named: Target) -> dict[str, Path]:
    targets = {key: Path(name) for key, name in named.items() if name is not None}
    taken = []
    if isinstance(source, str | os.PathLike):
        taken = [*files_of(Path(source)), *files_of(Path(f"{os.fspath(source)}.sigmf-meta"))]
    for key, path in targets.items():
        check_target(path, _PICTURE_SUFFIXES if key == "plot" else ARRAY_SUFFIXES)
        if any(file.resolve() == other.resolve() for file in files_of(path) for other in taken):
            raise InputError(f"{path}: this would overwrite the recording or another output")
        taken += files_of(path)
    for key in targets.keys() & {"bits", "llrs"} if not alphabet.discrete else ():
        what = "bits" if key == "bits" else "LLRs"
        raise InputError(f"{what} need a modulation with an alphabet, such as --modulation qpsk")
    return targets


def _describe(band: Band, estimated: bool) -> list[str]:
    recording, rate = band.recording, band.recording.sample_rate
    kind = "complex" if not recording.real else "real baseband" if band.real else "real passband"
    kind += " (channels taken in pairs as I and Q)" * (recording.unpaired is not None)
    speed = f"{band.sps:.6g} sample{'s' * (band.sps != 1)} a symbol"
    speed = f"{_hertz(rate / band.sps, 6)}, {speed}" if rate else speed
    title = "Estimated symbol rate" if band.sps > 1 else "No symbol rate shows, so taking"
    return [
        f"{recording.name}: {recording.sensors} sensor(s), {kind}, {recording.length:,} samples"
        + (f" at {_hertz(rate, 9)}" if rate else "")
        + (f", from {recording.sample_rate_source}" if rate else ""),
        *recording.notes,
        f"{title if estimated else 'Symbol rate'}: {speed}",
    ]


def _hertz(value: float, digits: int) -> str:
    return f"{np.format_float_positional(value, digits, fractional=False, trim='-')} Hz"


@contextmanager
def _progress(band: Band, wanted: bool) -> Iterator[list[Callable[[int], None]]]:
    """For each of the two passes, a function that is told the sample it has reached."""
    length, began, share = band.recording.length, time.monotonic(), 0.0

    def state() -> tuple[int, int, float]:
        return round(share * length), length, (time.monotonic() - began) * (1 / (share or 1) - 1)

    def during(first: float, last: float) -> Callable[[int], None]:
        def advance(place: int) -> None:
            nonlocal share
            share = first + (last - first) * place / length
            tick()

        return advance

    with showing(state, wanted, "samples") as tick:
        yield [during(0, _SEARCH_SHARE), during(_SEARCH_SHARE, 1)]


def _write(targets: dict[str, Path], reception: Reception, stream: Stream) -> None:
    """All outputs appear together, once the last of them is complete."""
    alphabet, rate = reception.alphabet, reception.sample_rate

    def parts() -> Iterator[Array]:
        for start in range(0, stream.count, _PART):
            yield stream.read(start, min(start + _PART, stream.count))

    symbols = Output(
        "symbols",
        (stream.outputs, stream.count),
        np.dtype(stream.dtype),
        parts,
        rate and rate / reception.sps,
        f"Equalized symbols of {Path(stream.receiver.band.recording.name).name}",
        [(b.symbols, f"burst at sample {b.samples.start}: {b.status}") for b in reception.bursts],
    )
    with ExitStack() as pending:
        if "out" in targets:
            write(targets["out"], symbols, pending)
        for key, (dtype, description) in _DEMAPPED.items():
            if key in targets:
                shape = stream.outputs, stream.count * alphabet.bits
                demapped = partial(reception.demapped, stream.read, key == "llrs")
                output = Output(key, shape, np.dtype(dtype), demapped, description=description)
                write(targets[key], output, pending)
        if "plot" in targets and stream.view:
            from blindcomm.recordings.picture import draw_picture

            scratch = pending.enter_context(replacing(targets["plot"]))
            draw_picture(scratch, stream.receiver.band, stream.view, alphabet)
