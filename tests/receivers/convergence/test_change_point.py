import numpy as np
import pytest

from blindcomm.receivers.convergence.change_point import change_points, detrended

COUNT = 60
LINE = np.arange(COUNT) - (COUNT - 1) / 2


def search(series, walks):
    times, each = np.tile(LINE, (len(series), 1)), np.ones(len(series), int)
    return change_points(detrended(series, times), times, COUNT * each, each == walks)


def fit(series, *columns):
    """By least squares on a straight line and these columns: the weights, and what is left."""
    weights, left = np.linalg.lstsq(np.column_stack([np.ones(COUNT), LINE, *columns]), series)[:2]
    return weights[2:], left[0]


@pytest.mark.parametrize(("start", "stop"), [(20, 35), (7, 9), (41, COUNT), (0, 12)])
def test_the_stretch_is_that_of_least_squares(start, stop):
    boxes = {
        (a, b): (np.arange(COUNT) >= a) & (np.arange(COUNT) < b)
        for a in range(COUNT)
        for b in range(a + 1, COUNT + (a > 0))
    }
    series = np.random.default_rng(0).standard_normal(COUNT) + 0.3 * LINE + 8 * boxes[start, stop]
    best = min(boxes, key=lambda ends: fit(series, boxes[ends])[1])
    (nats,), (height,), (place,) = search(series[None], False)
    assert place == (best[0] or best[1]) == (start or stop) and nats > 15
    assert height == pytest.approx(fit(series, boxes[best])[0][0] * (best[1] - best[0]))


@pytest.mark.parametrize("step", [0, 0.3, 1, 10])
def test_noise_on_a_random_walk_rarely_shows_a_stretch(step):
    noise, steps = np.random.default_rng(1).standard_normal((2, 500, COUNT))
    nats = search(noise + step * steps.cumsum(axis=1), True)[0]
    assert np.mean(np.greater(nats, 10)) < 0.015
