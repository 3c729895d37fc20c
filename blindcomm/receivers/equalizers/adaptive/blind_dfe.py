"""The blind decision-feedback equalizer."""

from pydantic import Field

from blindcomm.receivers.equalizers.adaptive.base import Task
from blindcomm.receivers.equalizers.adaptive.cma_dd import CmaDd


class BlindDfe(CmaDd):
    """A blind decision-feedback equalizer in predictive form, started by CMA.

    z(n) = y(n) - sum over k of b(k) (y(n - k) - a(n - k)), where y is the forward filter's output
    and a the decision on z. The forward filter adapts as in `cma-dd`, and b by LMS on
    |z - a|^2. With long filters this is the MMSE-DFE (Belfiore and Park, 1979). It is no linear
    filter, so it has no ISI; its learning curve is that of the forward filter.

    >>> import blindcomm, numpy as np
    >>> rng = np.random.default_rng(0)
    >>> sent = rng.choice([-3, -1, 1, 3], 8000) + 1j * rng.choice([-3, -1, 1, 3], 8000)
    >>> estimate = blindcomm.equalize(np.convolve(sent, [1, 0.4j]), "blind-dfe", modulation="16qam")
    >>> estimate.status, bool(estimate.sinr_db[0] > 35)
    ('converged', True)
    """

    name = "blind-dfe"
    default_adds = f"a normalized step for the feedback taps; {CmaDd.default_adds}"
    linear = False

    feedback: int = Field(8, ge=1, le=256)
    """Past decisions that are fed back."""

    def feedback_taps(self, task: Task) -> int:
        return self.feedback
