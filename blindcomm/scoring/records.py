"""The values in a trial's record that stand for something other than a number."""

import math

# A record's `status` is an index into this. `failed` means that the receiver raised an error, and
# `not tested` that the scenario's `metrics` leave out the test of convergence.
STATUSES = ("converged", "not converged", "diverged", "failed", "not tested")
NOT_CONVERGED, DIVERGED, FAILED, UNTESTED = 1, 2, 3, 4
# The `channel_error` of a trial with no channel estimate, and the `source` of one that is scored on
# all. They are not NaN, which stands for a figure that was not recorded.
NO_CHANNEL = math.inf
ALL_SOURCES = -1
# The SINR of an output that is missing, repeated or not finite.
NO_SIGNAL_DB = -100.0
