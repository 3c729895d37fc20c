"""A replayed trial as text, as a figure of six panels, and as a file."""

import math
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from blindcomm.drawing.axes import colour, say
from blindcomm.engine.replay import Replay
from blindcomm.inputs.atomic import replacing
from blindcomm.inputs.errors import InputError, shown
from blindcomm.numerics.arrays import decibels
from blindcomm.report.figures import FORMATS, save
from blindcomm.report.folder import file_name
from blindcomm.report.style import house_style, literal
from blindcomm.scoring.burst_score import SourceScore
from blindcomm.scoring.records import STATUSES


def describe(replay: Replay) -> str:
    score, estimate = replay.score, replay.estimate
    lines = [replay.title, f"status: {replay.status}", *map(_source_line, score.sources)]
    if score.response is not None:
        lines.append(f"ISI: {score.isi_db:.1f} dB")
    for key, value in estimate.diagnostics.items() if estimate else ():
        lines.append(f"{key}: {shown(np.asarray(value, object).tolist())}")
    if replay.error:
        lines.append(replay.error.rstrip())
    if replay.as_stored:
        return "\n".join([*lines, "This is what the run stored."])
    stored = f"{replay.stored['bit_errors']:,} bit errors, {STATUSES[replay.stored['status']]}"
    why = "The code or the machine is not the one that made them."
    return "\n".join([*lines, f"This differs from the stored figures ({stored}). {why}"])


def _source_line(score: SourceScore) -> str:
    errors = f"{score.bit_errors:,} bit errors in {score.bits:,} bits, " * bool(score.bits)
    if score.output is None:
        return f"source {score.source}: {errors}on no output, so it counts as guessed"
    degrees = round(math.degrees(np.angle(score.turn)))
    return (
        f"source {score.source}: {errors}SINR {score.sinr_db:.1f} dB, "
        f"on output {score.output} with delay {score.delay} and turned by {degrees} degrees"
    )


def replay_file(out: Path | None, folder: Path, label: str, point: int, trial: int) -> Path:
    """The file to write, checked before any work is done."""
    if out is None:
        return folder / f"replay-{file_name(label)}-{point}-{trial}.png"
    return checked_file(out)


def checked_file(out: Path) -> Path:
    """The user's choice of a file, if a replay can be written to it."""
    if out.suffix.lower()[1:] not in (*FORMATS, "npz"):
        raise InputError(f"{out}: the name must end in .{', .'.join(FORMATS)} or .npz")
    if not out.parent.is_dir():
        raise InputError(f"{out}: there is no folder {out.parent}")
    return out


def write_replay(replay: Replay, file: Path) -> None:
    suffix = file.suffix.lower()[1:]
    with replacing(file) as path, path.open("wb") as stream:
        if suffix == "npz":
            np.savez(stream, **_arrays(replay))
        else:
            stream.write(render_replay(replay, suffix))


def _arrays(replay: Replay) -> dict[str, Any]:
    drawn = replay.score.burst.drawn
    arrays = {
        "samples": replay.score.burst.samples,
        "sent": drawn.symbols,
        "channel": drawn.response(drawn.link.samples),
        "symbols": replay.estimate and replay.estimate.symbols,
        "filters": replay.estimate and replay.estimate.filters,
        "combined_response": replay.score.response,
    }
    return {name: values for name, values in arrays.items() if values is not None}


def render_replay(replay: Replay, suffix: str) -> bytes:
    """The figure as the bytes of a PNG, SVG or PDF file."""
    burst, score = replay.score.burst, replay.score
    with house_style():
        figure = Figure((11, 6.8), layout="constrained")
        received, channel, learning, output, response, error = figure.subplots(2, 3).ravel()
        burst.plot(received)
        burst.plot(channel, "channel")
        learning.set(title="Learning curve", xlabel="Symbols seen", ylabel="ISI (dB)")
        if replay.learning is None:
            say(learning, "This receiver gives none.")
        else:
            learning.plot(replay.learning[0], decibels(replay.learning[1]), color=colour(0))
        score.plot(output)
        score.plot(response, "response")
        score.plot(error, "error")
        figure.suptitle(literal(replay.title, 141))
        return save(figure, suffix)
