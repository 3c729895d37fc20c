"""Textbook bit error rates, at Es/N0 as a ratio, apart from the code under test."""

import numpy as np
from scipy.integrate import quad
from scipy.special import erfc


def q(x):
    return erfc(x / np.sqrt(2)) / 2


def bpsk(snr):
    return q(np.sqrt(2 * snr))


def qpsk(snr):
    return q(np.sqrt(snr))


def qam16(snr):
    d = np.sqrt(snr / 5)
    return (3 * q(d) + 2 * q(3 * d) - q(5 * d)) / 4


def qam64(snr):
    """Cho and Yoon (2002)."""
    d = np.sqrt(snr / 21)
    return (7 * q(d) + 6 * q(3 * d) - q(5 * d) + q(9 * d) - q(13 * d)) / 12


def psk8(snr):
    """The density of the received phase over each sector, by its mean Hamming distance."""

    def density(angle):
        along = np.sqrt(snr) * np.cos(angle)
        peak = np.sqrt(np.pi) * along * np.exp(along**2 - snr) * erfc(-along)
        return (np.exp(-snr) + peak) / (2 * np.pi)

    sectors = [quad(density, (k - 0.5) * np.pi / 4, (k + 0.5) * np.pi / 4)[0] for k in range(1, 8)]
    return np.dot([1, 2, 2, 2, 2, 2, 1], sectors) / 3


def rayleigh(ebn0, branches=1):
    """BPSK or QPSK with maximal-ratio combining of one or two branches (Proakis, 14.4-15)."""
    p = (1 - np.sqrt(ebn0 / (1 + ebn0))) / 2
    return p if branches == 1 else p**2 * (3 - 2 * p)


AWGN = {
    "bpsk": bpsk,
    "qpsk": qpsk,
    "8psk": psk8,
    "4pam": lambda snr: qam16(2 * snr),
    "16qam": qam16,
    "64qam": qam64,
}
