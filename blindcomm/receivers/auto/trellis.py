"""The likeliest symbol sequence, by a search of the trellis that drops hopeless states.

The Cholesky factor of H^H H + I is the whitened matched filter of the MMSE decision-feedback
equalizer. It puts most of each symbol's energy into the step at which that symbol is chosen, so
few states need to be kept. The search runs from the last symbol to the first.

A source may also be silent, as it is before and after a burst. Symbols forced onto the alphabet
there would disturb the burst's own first and last ones.
"""

import math

import numpy as np

from blindcomm.numerics.arrays import Array
from blindcomm.numerics.banded import factor
from blindcomm.numerics.compiled import kernel
from blindcomm.numerics.slicing import squared
from blindcomm.receivers.auto.cancellation import Detection, Sites
from blindcomm.receivers.auto.model import Model

STATES = 64
CROWDED = 0.5  # a search that is short of room at more of its steps is not to be trusted
SWITCH = 6.0  # nats that it costs a source to fall silent, or to start
_BEAM = 12.0  # nats behind the best state, at which one is dropped


def search(model: Model, x: Array) -> tuple[Detection, float]:
    """Hard decisions, and the share of steps at which there were more states than room.

    The values are the matched filter's, with all other symbols' decisions cancelled.
    """
    gram, matched = model.gram(), model.matched(x)
    matched = matched.real + 0j if model.real else matched
    prior = 0.5 if model.real else 1.0
    lower, targets = factor(gram, np.full(len(gram), prior), matched.ravel())
    sizes = np.array([len(alphabet.points) for alphabet in model.alphabets])
    points = np.array(
        [np.pad(a.points, (0, sizes.max() + 1 - len(a.points))) for a in model.alphabets]
    )
    sizes += len(model.taps) > 1  # without an echo, silence disturbs nothing
    symbols, surplus, full = _search(lower, targets, points, sizes, prior)
    symbols, surplus = symbols.reshape(matched.shape), surplus.reshape(matched.shape)
    noise = 1 / np.maximum(gram[:, 0].real.reshape(matched.shape), 1e-6)
    left = model.matched(x - model.predict(symbols))
    values = symbols + noise * (left.real if model.real else left)
    entropy = float(surplus[model.inside].sum(axis=1).mean())
    return Detection(values, noise, symbols, None, entropy, Sites(symbols, 0 * noise)), full


@kernel
def _search(
    lower: Array, targets: Array, points: Array, sizes: Array, prior: float
) -> tuple[Array, Array, float]:
    """Also returns, for each step, the nats by which all paths together outweigh the best."""
    count, width = lower.shape
    room = STATES * points.shape[1]
    parents, labels = np.empty((count, STATES), np.int16), np.empty((count, STATES), np.int16)
    # A state holds the last decisions, newest first; its code is a hash of them.
    past = np.zeros((2, STATES, width), np.complex128)
    costs, masses, codes = np.zeros(STATES), np.ones(STATES), np.zeros(STATES)
    new_costs, new_masses = np.empty(room), np.empty(room)
    new_parents, new_labels = np.empty(room, np.int16), np.empty(room, np.int16)
    slots = np.empty((STATES, points.shape[1]), np.int64)
    salt = np.sqrt(np.arange(2.0, width + 2)) * np.exp(1j * np.arange(1.0, width + 1) ** 2)
    surplus, alive, full = np.empty(count), 1, 0
    for i in range(count - 1, -1, -1):
        old, new, source = past[i % 2], past[1 - i % 2], i % len(sizes)
        gain, feedback, best, found = 1 / lower[i, 0].real, lower[i, 1:], math.inf, 0
        for state in range(alive):
            centre, code = targets[i], 0.0
            for k in range(width - 1):
                centre -= feedback[k].conjugate() * old[state, k]
            for k in range(width - 2):
                code += salt[k].real * old[state, k].real + salt[k].imag * old[state, k].imag
            codes[state], twin = code, state
            # States that differ only in their oldest decision have the same successors.
            for other in range(state):
                if codes[other] == code:
                    twin = other
                    break
            if twin == state:
                slots[state, :] = -1
            silent = old[state, len(sizes) - 1] == 0
            switch = SWITCH if width > len(sizes) and i < count - len(sizes) else 0.0
            for label in range(sizes[source]):
                point = points[source, label]
                cost = costs[state] + gain * squared(point - centre) - prior * squared(point)
                cost += switch * (silent != (point == 0))
                if cost > best + _BEAM:
                    continue
                best, slot = min(best, cost), slots[twin, label]
                mass = masses[state]
                if slot < 0:
                    slot, slots[twin, label], found = found, found, found + 1
                elif cost < new_costs[slot]:
                    mass += new_masses[slot] * math.exp(cost - new_costs[slot])
                else:
                    new_masses[slot] += mass * math.exp(new_costs[slot] - cost)
                    continue
                new_costs[slot], new_masses[slot] = cost, mass
                new_parents[slot], new_labels[slot] = state, label
        limit = best + _BEAM
        while np.sum(new_costs[:found] <= limit) > STATES and limit - best > 1e-3:
            limit = best + 0.85 * (limit - best)
        full += limit < best + _BEAM / 2
        alive, total = 0, 0.0
        for slot in range(found):
            if new_costs[slot] <= limit and alive < STATES:
                parent, label = new_parents[slot], new_labels[slot]
                parents[i, alive], labels[i, alive] = parent, label
                new[alive, 0] = points[source, label]
                for k in range(1, width - 1):
                    new[alive, k] = old[parent, k - 1]
                costs[alive], masses[alive] = new_costs[slot] - best, new_masses[slot]
                total += masses[alive] * math.exp(-costs[alive])
                alive += 1
        for state in range(alive):
            masses[state] /= total
        surplus[i] = math.log(total)
    symbols, state = np.empty(count, np.complex128), int(np.argmin(costs[:alive]))
    for i in range(count):
        symbols[i], state = points[i % len(sizes), labels[i, state]], int(parents[i, state])
    return symbols, surplus, full / count
