"""What real transmitters and front ends do to a signal."""

from collections.abc import Callable

import numpy as np
from pydantic import Field

from blindcomm.inputs.options import Options
from blindcomm.numerics.arrays import Array, energy

COMPLEX_ONLY = ("carrier_offset", "phase_noise", "iq_gain_db", "iq_phase_deg")

_RAPP_SMOOTHNESS = 2
_FULL_SCALE = 4.0  # of the converter, in standard deviations of I or Q


class Impairments(Options):
    """Faults of the radios, in the order in which they act. All are off by default."""

    backoff_db: float | None = Field(None, ge=-20, le=60)
    """Saturates each source's amplifier (Rapp, smoothness 2) this far above its mean power."""
    timing_offset: float = Field(0.0, ge=-1, le=1)
    """Delay of the signal against the sampling instants, in symbols."""
    carrier_offset: float = Field(0.0, ge=-0.5, le=0.5)
    """Carrier frequency error as a fraction of the symbol rate, the same at all sensors."""
    phase_noise: float = Field(0.0, ge=0, le=0.1)
    """Linewidth of a Wiener phase noise as a fraction of the symbol rate."""
    iq_gain_db: float = Field(0.0, ge=-20, le=20)
    """Gain of the receiver's Q branch over its I branch. Noise is added before this."""
    iq_phase_deg: float = Field(0.0, gt=-90, lt=90)
    """Error in the angle between the I and Q branches."""
    distortion: float = Field(0.0, ge=0, le=10)
    """Bends I and Q at each sensor as tanh(k v) / k, with v in standard deviations and this k."""
    adc_bits: int | None = Field(None, ge=1, le=24)
    """Quantizes I and Q with this many bits over 4 standard deviations to each side."""

    def amplify(self, waveform: Array) -> Array:
        """One source's waveform after its amplifier, at the power it had before."""
        if self.backoff_db is None:
            return waveform
        power = energy(waveform)
        drive = power / (power.mean() * 10 ** (self.backoff_db / 10))
        gain = (1 + drive**_RAPP_SMOOTHNESS) ** (-0.5 / _RAPP_SMOOTHNESS)
        return np.asarray(waveform * gain * np.sqrt(power.sum() / (power @ gain**2)))

    def carrier_phase(self, samples: int, sps: int, rng: np.random.Generator) -> Array:
        """The carrier's phase at each sample in radians."""
        steps = np.sqrt(2 * np.pi * self.phase_noise / sps) * rng.standard_normal(samples)
        return np.asarray(np.cumsum(steps + 2 * np.pi * self.carrier_offset / sps))

    def iq_gains(self) -> tuple[complex, complex]:
        """(direct, image) such that the front end makes direct * x + image * conj(x) of x."""
        gain, angle = 10 ** (self.iq_gain_db / 20), np.radians(self.iq_phase_deg)
        return (1 + gain * np.exp(-1j * angle)) / 2, (1 - gain * np.exp(1j * angle)) / 2

    def front_end(self, samples: Array) -> Array:
        """Noisy samples (..., sensors, count) as the converters deliver them."""
        if self.iq_gain_db or self.iq_phase_deg:
            direct, image = self.iq_gains()
            samples = direct * samples + image * samples.conj()
        if self.distortion:
            samples = saturate(samples, self.distortion)
        if self.adc_bits:
            half = 2 ** (self.adc_bits - 1)
            step = _FULL_SCALE / half
            samples = _on_each_part(
                samples, lambda v: (np.clip(np.floor(v / step), -half, half - 1) + 0.5) * step
            )
        return samples


def saturate(samples: Array, strength: float) -> Array:
    """tanh(k v) / k on I and Q of each row, with v in standard deviations and k the strength."""
    return _on_each_part(samples, lambda v: np.tanh(strength * v) / strength)


def _on_each_part(samples: Array, bend: Callable[[Array], Array]) -> Array:
    """Apply a curve to I and Q, measured in each sensor's standard deviation."""
    parts = 2 if np.iscomplexobj(samples) else 1
    deviation = np.sqrt(energy(samples).mean(axis=-1, keepdims=True) / parts)
    unit = samples / np.where(deviation > 0, deviation, 1)
    bent = bend(unit.real) + 1j * bend(unit.imag) if parts == 2 else bend(unit)
    return np.asarray(bent * deviation)
