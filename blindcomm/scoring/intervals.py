"""A confidence interval for the BER, with the burst as the unit.

Errors cluster: one lost burst may hold more of them than a thousand good ones. The interval is the
gamma interval of Fay and Feuer (1997) on the bursts' error counts. Its upper end allows for one
more bad burst than was seen, which is what makes it hold for rare, skewed failures.
"""

from dataclasses import dataclass

import numpy as np

from blindcomm.numerics.arrays import Array

_TAIL = 0.025


@dataclass(frozen=True)
class Tally:
    """Exact sums over trials of their bit errors e and bits b."""

    trials: int = 0
    errors: int = 0
    bits: int = 0
    errors_squared: int = 0
    errors_by_bits: int = 0
    bits_squared: int = 0
    most_errors: int = 0

    def plus(self, records: Array) -> "Tally":
        """This tally with more trials."""
        e, b = (records[name].astype(object) for name in ("bit_errors", "bits"))
        return Tally(
            self.trials + len(records),
            self.errors + e.sum(),
            self.bits + b.sum(),
            self.errors_squared + (e * e).sum(),
            self.errors_by_bits + (e * b).sum(),
            self.bits_squared + (b * b).sum(),
            max(self.most_errors, e.max(initial=0)),
        )

    @property
    def ber(self) -> float:
        return self.errors / self.bits if self.bits else np.nan

    def interval(self, fading: bool, acquires: bool) -> tuple[float, float]:
        """The 95% interval of the BER.

        The unseen burst is a wholly lost one where the channel is `fading`, or where a receiver
        that `acquires` has shown no error. Otherwise it is as bad as the worst that was seen.
        """
        from scipy.special import gammaincinv, ndtri, stdtrit

        n, errors, bits = self.trials, self.errors, self.bits
        if not bits:
            return np.nan, np.nan
        scatter = (
            self.errors_squared * bits**2
            - 2 * errors * bits * self.errors_by_bits
            + errors**2 * self.bits_squared
        ) / bits**2
        variance = errors * (1 - self.ber)
        if n > 1:
            student = (stdtrit(n - 1, _TAIL) / ndtri(_TAIL)) ** 2
            variance = max(variance, scatter * n / (n - 1) * student)
        elif fading or acquires:
            return 0.0, max(0.5, self.ber)
        if fading or (acquires and not errors):
            unseen = max(bits / 2 - errors, n) / n
        else:
            unseen = max(self.most_errors - errors / n, 1)

        def quantile(mean: float, variance: float, level: float) -> float:
            return float(gammaincinv(mean**2 / variance, level) * variance / mean / bits)

        low = quantile(errors, max(variance, 1e-9), _TAIL) if errors else 0.0
        high = quantile(errors + unseen, variance + unseen**2, 1 - _TAIL)
        # Guessing gives one half, so only chance takes a BER above that.
        return min(low, self.ber), min(high, max(0.5, self.ber + 2 * (errors + 1) ** 0.5 / bits), 1)
