"""From the acquired part to both ends of the input, a window at a time."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from blindcomm.numerics.arrays import Array
from blindcomm.receivers.auto.attempts import Acquired
from blindcomm.receivers.auto.cancellation import Detection, Sites, cancel
from blindcomm.receivers.auto.conditioning import Rows
from blindcomm.receivers.auto.estimation import MOST_TERMS
from blindcomm.receivers.auto.model import Model, basis, regress
from blindcomm.receivers.auto.phase import carrier_moves, carriers_afresh, real_carrier
from blindcomm.receivers.auto.quality import CLEAR, OPEN, margins, usual
from blindcomm.receivers.auto.refinement import best_detection, detect, solve

_LEAST_WINDOW = 120


class Piece(NamedTuple):
    window: range
    model: Model
    detection: Detection
    held: bool
    """False where the model was lost, and the last good one stood in."""


def follow(rows: Rows, acquired: Acquired, most: int, ahead: bool) -> Iterator[Piece]:
    """Windows that overlap, from the one next to the acquired part on to one end of the rows."""
    window, solution = acquired.part, acquired.solution
    model, size, held = solution.model, len(window) if acquired.sound else most, acquired.sound
    level = usual(acquired.margins)
    while window.stop < rows.periods if ahead else window.start > 0:
        overlap = min(max(4 * len(model.taps) + 64, size // 16), len(window) // 2)
        moving = model.terms > 1 or 2 * size < most
        hop = size // 4 if moving and held else size - overlap
        for step in (hop, hop // 4) if held and level > OPEN else (hop,):
            new = _next_window(rows, window, size, max(step, 1), overlap, ahead)
            x = rows[new]
            guess = _carried_over(model, window, new, x)
            usable = acquired.sound and rows.active[new.start : new.stop].all()
            found = solve(guess, x) if usable else None
            seen = None if found is None else margins(found.model, found.detection)
            if held := seen is not None and bool(seen.min() > min(CLEAR, 0.7 * level)):
                break
            if found is None:
                break
        if found is not None and seen is not None and (held or usual(seen) > OPEN):
            model, level, held = found.model, usual(seen), True
            yield Piece(new, model, best_detection(found, x), True)
        else:
            model = replace(guess, taps=guess.taps[:, :, :1])
            yield Piece(new, guess, detect(guess, x), False)
        window, size = new, _next_size(model, size, most)


def _next_window(rows: Rows, old: range, size: int, hop: int, overlap: int, ahead: bool) -> range:
    """It stops short at the end of the signal, so that no silence enters an estimate."""
    if ahead:
        stop = min(
            old.stop + hop, rows.longest.stop if old.stop < rows.longest.stop else rows.periods
        )
        return range(max(min(stop - size, old.stop - overlap), old.start), stop)
    start = max(old.start - hop, rows.longest.start if old.start > rows.longest.start else 0)
    return range(start, min(max(start + size, old.start + overlap), old.stop))


def _next_size(model: Model, size: int, most: int) -> int:
    """Shorter where the channel moves more than the basis can follow, and longer where it rests."""
    factor = 0.75 if model.terms == MOST_TERMS else 1.25 if model.terms < MOST_TERMS - 1 else 1
    least = max(_LEAST_WINDOW, 16 * model.taps[:, :, 0, 0].size)
    return max(min(int(size * factor), most), min(least, size))


def _carried_over(model: Model, old: range, new: range, x: Array) -> Model:
    """The model on a new window: the taps go on in a straight line, and the carrier is found."""
    periods = np.array(new)
    times = (periods[:: max(len(new) // 64, 1)] - old.start) / (len(old) - 1) * 2 - 1
    edge = np.clip(times, -1, 1)
    inner = basis(edge * 0.75, model.terms)
    path = basis(edge, model.terms)
    path = path + (path - inner) * np.minimum(abs(times - edge) * 4, 2)[:, None]
    mixing = regress(basis(np.linspace(-1, 1, len(times)), model.terms), path)
    taps = np.einsum("jk,lskd->lsjd", mixing, model.taps)
    known = np.clip(periods, old.start, old.stop - 1)
    angles = np.unwrap(np.angle(model.phasors), axis=0)
    rates = (angles[-1] - angles[0]) / (len(old) - 1)
    phasors = np.exp(1j * (angles[known - old.start] + np.outer(periods - known, rates)))
    moved = replace(model, taps=taps, phasors=phasors)
    if not carrier_moves(model):
        return moved
    if model.real:
        turns = real_carrier(x * phasors[:, :1].conj()) * phasors[:, :1] / phasors
    else:
        linear = cancel(moved, x, Sites.vague(moved))
        turns = carriers_afresh(moved, linear.values, linear.noise.mean(axis=0))
    # Where the windows overlap the carrier is known, and that settles the alphabet's rotation.
    return replace(moved, phasors=phasors * turns / np.sign(turns[periods == known].sum(axis=0)))
