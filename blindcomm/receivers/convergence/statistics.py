"""One compiled pass over the outputs, which gathers all that the test of convergence looks at."""

from typing import Any, NamedTuple

import numpy as np

from blindcomm.numerics.arrays import Array
from blindcomm.numerics.compiled import bare_kernel
from blindcomm.numerics.slicing import cell_of
from blindcomm.receivers.convergence.model import OutputModels

SECTION = 4  # symbols whose scores are added up before the search for the worst stretch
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


def gather(values: Array, models: OutputModels) -> Statistics:
    """The statistics of contiguous complex64 values (outputs, count), each under its model."""
    outputs, sections = len(values), values.shape[1] // SECTION
    found = Statistics(
        np.empty((outputs, sections * SECTION), np.uint16),
        np.zeros((outputs, models.occupancy.shape[1]), int),
        np.empty((outputs, 4)),
        np.zeros((outputs, sections + 1)),
        np.zeros((outputs, 2, sections + 1), np.float32),
    )
    for index, model in enumerate(models.distinct):
        _gather(values, np.flatnonzero(models.index == index), *model.table, *found)
    return found


@bare_kernel
def _gather(
    y: Array,
    rows: Array,
    cells: Array,
    nearest: Array,
    cells_per_unit: float,
    labels: Array,
    counts: Array,
    evidence: Array,
    errors: Array,
    against: Array,
) -> None:
    across, up = nearest.shape
    for row in rows:
        gaussian = turned = finer = finest = squares = for_gaussian = for_turned = 0.0
        for section in range(errors.shape[1] - 1):
            a = b = c = d = e = _ZERO
            for k in range(SECTION):
                n = np.uint64(section * SECTION + k)
                re, im = y[row, n].real, y[row, n].imag
                i = cell_of(re * cells_per_unit + across / 2, across)
                j = cell_of(im * cells_per_unit + up / 2, up)
                a, b = a + cells[i, j, 0], b + cells[i, j, 1]
                c, d = c + cells[i, j, 2], d + cells[i, j, 3]
                re, im, label = re - cells[i, j, 4], im - cells[i, j, 5], nearest[i, j]
                e += re * re + im * im
                labels[row, n] = label
                counts[row, label] += 1
            gaussian, turned, finer, finest = gaussian + a, turned + b, finer + c, finest + d
            for_gaussian = for_gaussian - a if for_gaussian > a else 0.0
            for_turned = for_turned - b if for_turned > b else 0.0
            squares, after = squares + e, np.uint64(section + 1)
            errors[row, after] = squares
            against[row, 0, after], against[row, 1, after] = for_gaussian, for_turned
        evidence[row, 0], evidence[row, 1] = gaussian, turned
        evidence[row, 2], evidence[row, 3] = finer, finest
