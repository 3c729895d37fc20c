"""One compiled pass over the outputs, which gathers all that the test of convergence looks at."""

from typing import Any, NamedTuple

import numpy as np

from blindcomm.numerics.arrays import Array
from blindcomm.numerics.compiled import bare_kernel, read_only
from blindcomm.numerics.slicing import cell_of
from blindcomm.receivers.convergence.model import OutputModels

SECTION = 4  # symbols whose scores are added up before the search for the worst stretch
_CHUNK = 1024
_ZERO: Any = np.float32(0)
_GLITCH_SECTIONS = 12  # on either side of a glitch belong to it


class Statistics(NamedTuple):
    """Each array has a row for each output."""

    labels: Array
    """Of each value's nearest point. The values are cut to whole sections."""
    counts: Array
    """How often each point is the nearest."""
    evidence: Array
    """The sum of each of the model's four scores, in nats."""
    errors: Array
    """The running sum, section by section, of the squared distances to the nearest points."""
    against: Array
    """(outputs, 2, sections + 1): Page's cumulative sums of the evidence for a Gaussian, and for
    the alphabet turned. Each starts anew when it falls to 0."""

    def worst_stretch(self, row: int, rival: int) -> tuple[int, int]:
        """The start and stop of the symbols that speak most for a rival."""
        stop = int(self.against[row, rival].argmax())
        start = np.flatnonzero(self.against[row, rival, : stop + 1] == 0)[-1]
        return start * SECTION, stop * SECTION

    def glitches(self, sections: int) -> tuple[Array, Array, Array]:
        """Where the mean squared error of so many sections peaks, that peak and the next."""
        sums, size = self.errors[:, sections:] - self.errors[:, :-sections], sections * SECTION
        rows, at = np.arange(len(sums)), sums.argmax(axis=1)
        peak, reach = sums[rows, at], _GLITCH_SECTIONS + sections
        near = (at[:, None] + np.arange(-reach, reach + 1)).clip(0, sums.shape[1] - 1)
        sums[rows[:, None], near] = 0
        return at * SECTION + size // 2, peak / size, sums.max(axis=1) / size


def gather(values: Array, first: int, stop: int, models: OutputModels) -> Statistics:
    """The statistics of `values[:, first:stop]`, which are complex64, each row under its model."""
    outputs, sections = len(values), (stop - first) // SECTION
    found = Statistics(
        np.empty((outputs, sections * SECTION), np.uint16),
        np.zeros((outputs, models.occupancy.shape[1]), int),
        np.empty((outputs, 4)),
        np.zeros((outputs, sections + 1)),
        np.zeros((outputs, 2, sections + 1), np.float32),
    )
    room = np.empty(_CHUNK, np.uint32)
    for index, model in enumerate(models.distinct):
        _gather(
            read_only(values),
            first,
            np.flatnonzero(models.index == index),
            *model.table,
            room,
            *found,
        )
    return found


@bare_kernel
def _gather(
    y: Array,
    first: int,
    rows: Array,
    cells: Array,
    nearest: Array,
    cells_per_unit: float,
    places: Array,
    labels: Array,
    counts: Array,
    evidence: Array,
    errors: Array,
    against: Array,
) -> None:
    (across, up), scale, table = nearest.shape, np.float32(cells_per_unit), cells.flat
    middle_row, middle_column, zero = np.float32(across / 2), np.float32(up / 2), _ZERO
    for row in rows:
        gaussian = turned = finer = finest = squares = 0.0
        for_gaussian, for_turned, own = zero, zero, counts[row]
        for start in range(0, labels.shape[1], _CHUNK):
            values, found = y[row, first + start :], labels[row, start : start + _CHUNK]
            for m in range(len(found)):  # a loop of its own, so that it vectorizes
                i, j = values[m].real * scale + middle_row, values[m].imag * scale + middle_column
                places[m] = cell_of(i, across) * np.uint32(up) + cell_of(j, up)
            for section in range(len(found) // SECTION):
                a = b = c = d = e = zero
                for k in range(SECTION):
                    n = np.uint64(section * SECTION + k)
                    at, label = 6 * np.int64(places[n]), nearest.flat[places[n]]
                    a = a + table[at]
                    b = b + table[at + 1]
                    c = c + table[at + 2]
                    d = d + table[at + 3]
                    re, im = values[n].real - table[at + 4], values[n].imag - table[at + 5]
                    e, found[n] = e + re * re + im * im, label
                    own[label] += 1
                gaussian, turned, finer, finest = gaussian + a, turned + b, finer + c, finest + d
                for_gaussian, for_turned = for_gaussian - a, for_turned - b
                for_gaussian = for_gaussian if for_gaussian > zero else zero
                for_turned = for_turned if for_turned > zero else zero
                squares, after = squares + e, np.uint64(start // SECTION + section + 1)
                errors[row, after] = squares
                against[row, 0, after], against[row, 1, after] = for_gaussian, for_turned
        evidence[row, 0], evidence[row, 1] = gaussian, turned
        evidence[row, 2], evidence[row, 3] = finer, finest
