"""The filters that the variational autoencoder starts from by default."""

from typing import NamedTuple

import numpy as np

from blindcomm.dsp.estimation.lattice_search import lattice_filters, on_lattice
from blindcomm.dsp.sync.correction import Carrier
from blindcomm.link.alphabet import Alphabet
from blindcomm.numerics.arrays import Array, energy
from blindcomm.receivers.common.mixture import active_mask
from blindcomm.receivers.contract import Observation
from blindcomm.receivers.equalizers.adaptive.carrier_removal import upright, without_carrier
from blindcomm.receivers.equalizers.adaptive.mu_cma import MuCma

# Kurtoses. Above the first, the lattice search is tried before CMA, and above the second CMA is not
# tried at all. 64-QAM has -0.62 when uniform, -0.45 at 5.72 bits and -0.04 at 4.6 bits.
_WEAK_KURTOSIS, _NO_KURTOSIS = -0.5, -0.1
_ROWS_PER_WEIGHT = 4


class Start(NamedTuple):
    method: str
    filters: Array
    """(outputs, taps, sensors), for `observation`."""
    alphabets: tuple[Alphabet, ...]
    """One for each output."""
    observation: Observation
    phasors: Array | None = None
    """What the samples were multiplied by to stop their carrier, if anything."""

    @property
    def guessed(self) -> bool:
        """Whether the filters were not fitted to the samples, so that the eye may be closed."""
        return self.method in ("spike", "init")


def acquire(
    observation: Observation, taps: int, carrier: Carrier, rng: np.random.Generator
) -> Start | None:
    """By the lattice search for nearly Gaussian alphabets, and by CMA for others."""
    alphabets, sps = observation.alphabets, observation.sps
    kurtosis = max(alphabet.kurtosis for alphabet in alphabets)
    least = _ROWS_PER_WEIGHT * taps * observation.layout.sensors + taps
    searchable = all(map(on_lattice, alphabets)) and observation.layout.symbols >= least
    if kurtosis > _WEAK_KURTOSIS and searchable:
        x = observation.samples[:, active_mask(observation, least)]
        lattice = lattice_filters(x, sps, alphabets, taps, rng)
        if lattice.found or kurtosis > _NO_KURTOSIS:
            return Start("lattice search", lattice.filters, alphabets, observation)
    return _by_cma(observation, taps, carrier) if kurtosis <= _NO_KURTOSIS else None


def _by_cma(observation: Observation, taps: int, carrier: Carrier) -> Start:
    layout, cma = observation.layout, MuCma(taps=taps)
    learned = cma.learn(cma.make_task([observation]))[0]
    assert learned.trajectory is not None
    y, filters = learned.symbols, learned.trajectory.filters[-1]
    alphabets = _by_dispersion(y[:, : layout.symbols], layout.alphabets)
    # The filters have to be turned upright even where the user wants no phase recovery after them.
    recovery: Carrier = "fixed" if carrier == "none" else carrier
    pairs = zip(y, alphabets, strict=True)
    targets = np.array([upright(v, (one,), recovery, layout.symbols) for v, one in pairs])
    phasors = None
    if not layout.real_sources and recovery != "fixed":
        observation, phasors = without_carrier(observation, y[0], targets[0], taps)
        instants = np.clip(np.arange(y.shape[1]) * layout.sps - taps // 2, 0, layout.samples - 1)
        y = y * phasors[instants]
    # The filters are those of the last symbols, and so their gains are fitted to the last quarter.
    late = slice(3 * layout.symbols // 4, layout.symbols)
    gains = np.vecdot(y[:, late], targets[:, late]) / (energy(y[:, late]).sum(axis=1) + 1e-30)
    filters = filters * (gains.real if layout.real_sources else gains)[:, None, None]
    return Start("cma", filters.real if layout.real else filters, alphabets, observation, phasors)


def _by_dispersion(y: Array, alphabets: tuple[Alphabet, ...]) -> tuple[Alphabet, ...]:
    """Deal the alphabets out to the outputs, in the order of E|y|^4 / (E|y|^2)^2."""
    power = energy(y).astype(float)
    measured = np.mean(power**2, axis=1) / (np.mean(power, axis=1) ** 2 + 1e-300)
    ordered = sorted(alphabets, key=lambda alphabet: alphabet.dispersion)
    return tuple(ordered[rank] for rank in measured.argsort().argsort())
