"""The rungs of `auto`'s ladder, and every threshold that it decides by.

A margin is the squared distance to a wrong decision over the noise. About 15% of the decisions are
wrong at `OPEN_MARGIN`, and 3% at `CLEAR_MARGIN`. A period is a symbol period, and a spacing the
least distance between two points of an alphabet.
"""

from typing import Literal, NamedTuple

from blindcomm.dsp.detection.posteriors import CLEAR_MARGIN


class Effort(NamedTuple):
    """How hard a linear filter is looked for."""

    starts: int
    """Random ones, beside the centre spikes."""
    finalists: int
    delays: int
    tolerance: float
    """Of the iterations, in squared radians; and ten times it of the decisions, in nats."""
    fitted_values: int
    """The least number to which gain and noise are fitted, if there are so many."""


QUICK = Effort(starts=2, finalists=1, delays=1, tolerance=1e-3, fitted_values=250)
THOROUGH = Effort(starts=12, finalists=4, delays=3, tolerance=1e-5, fitted_values=2000)


class Rung(NamedTuple):
    start: Literal["pilots", "lattice", "kurtosis", "search"]
    when: str = "always"
    """The condition under which it is tried, as `Ladder.applies` names it."""
    span: float = 1
    """The linear filter's span over the usual one; 0 for a single period."""
    effort: Effort = THOROUGH
    cut: int = 1
    """The burst's length over that of the part which is tried."""


RUNGS = (
    Rung("pilots", "pilots"),
    Rung("lattice", "weak kurtosis"),  # shaped QAM
    Rung("kurtosis", "no echo", 0, QUICK),
    Rung("kurtosis", "pattern", 0.3, QUICK),  # a long filter fits any pattern
    Rung("kurtosis", "pattern", 0.5, QUICK),
    Rung("kurtosis", "always", 1, QUICK),  # most links end here
    Rung("kurtosis", "many symbols", 0.5),
    Rung("kurtosis", "strong noise", 0.3),  # there, starts must differ in their phase response
    Rung("kurtosis", "strong noise", 0.2),
    Rung("kurtosis", "strong noise", 0.4),
    Rung("search"),  # short bursts, more sources than sensors, and fast fading
    Rung("kurtosis", "slow taps", 1),
    Rung("kurtosis", "long part", 0.5, cut=4),  # a moving channel is nearly still in a short part
    Rung("kurtosis", "slow taps", 2),  # long channels
    Rung("kurtosis", "long part", 0.5, cut=10),
)

# The ladder
WEAK_KURTOSIS = 0.35  # half of uniform QAM's. Below it the lattice was the better start
SHORT_BURST = 400  # periods; below it the search was quicker than a second linear start
STRONG_NOISE_GAIN = 0.02  # nats a period, all that QPSK can gain over a Gaussian signal at 0 dB
MIN_PART = 150  # periods for each source, in which a linear filter can still be learnt
MAX_ACQUIRED, ACQUIRED = 6144, 4096  # periods: a burst is taken whole, or else its first part
AGREEMENT = 0.01  # nats a period, within which two attempts have found one optimum
MIN_GAIN_FOR_TWO = 60.0  # nats in all. Two starts that agreed on less were often both wrong
AGREEMENT_OF_THREE = 2.0  # nats in all, within which three must agree on less
MIN_GAIN_WITHOUT_TONES = 60.0  # nats in all. Peaks of a channel that passed for tones gained 30
SEARCH_SECONDS, EASY_SEARCH_SECONDS = 0.8, 0.3  # nominal; the second for short bursts of 2 bits
SHORT_SEARCH = 500  # periods; such a burst gets its search whatever the linear starts have spent

# The samples
SURVEYED = 16384  # periods, from which the imbalance, the rank and the scale are taken
# A block of periods is idle if it matches itself so many later by this share of its power. Data
# through a channel do so about once in 20,000 blocks.
IDLE_BLOCK, IDLE_LAG, IDLE_SHARE = 64, 8, 0.7
MIN_VARIED = 256  # periods between idle ones, from which a start can be found
MIN_OFFSET = 4.0  # times the squared mean that a test pattern has by chance
MIN_IMAGE = 16.0  # times the squared mean of x^2 for a flat spectrum; a smaller image does no harm

# A linear start
PERIODS_PER_WEIGHT, PATTERN_SYMBOLS_PER_WEIGHT = 8, 2  # with fewer, a filter fits the noise
MAX_WEIGHTS = 256  # whitening takes the cube of this
LATTICE_SPAN = 21  # periods, which open the eye of shaped 64-QAM on `h1`
ECHO_REACH = 24  # periods beyond the filter's span, in which a source is looked for
MIN_EIGENVALUE = 2e-6  # of the largest; smaller ones are lost in single precision
MAX_ITERATIONS = 7, 20  # of all starts, which is enough to rank them, and of the finalists
DECISION_ROUNDS = 6  # Newton steps on soft decisions, which seldom gain after the third
# Above this noise over signal, a filter has bent some noise into what looks like a moving carrier.
# Movement must then gain so many nats a period.
STRONG_NOISE, MIN_GAIN_OF_MOTION = 0.4, 0.01
RESPONSE_TAIL = 0.01  # of a response's energy at each end, which does not move its middle
MAX_MSE_FOR_TRELLIS = 0.12  # squared spacings, at about 15% wrong; beyond it cancellation is first

# An attempt
OPEN_MARGIN = 1.0
WIDE_MARGIN = 4 * CLEAR_MARGIN  # 1 decision in 50,000 is wrong
MIN_MARGIN_IN_COLOUR = 40.0  # no second source leaves such a margin
MIN_EVIDENCE = 6.0  # nats in all over a Gaussian signal, which noise gives once in 400 at most
CARRIER_FREEDOM = 15.0  # nats in all that a moving carrier may gain by chance
SLIP_PERIODS = 16  # over which a carrier's usual rate is taken, so that slips do not count
SAME_CARRIER = 0.8  # radians of y^symmetry, an eighth of a slip, within which two carriers are one
SLIPPING_GAIN = 0.05  # nats a period that a slipping carrier may gain in strong noise
SLIPPING_LOSS = 0.02  # nats a period that it may cost a right channel there
SAME_RESPONSE = 0.05  # relative error. Flat channels to one sensor come this near 1 time in 300
MAX_SPREAD_IN_PHASE = 6.0  # a ratio of variances: 1 for noise, about 20 for 8-PSK taken for QPSK
MAX_BITS_TO_SPLIT = 6  # of an alphabet for which a finer one is tried, since that takes long
MAX_BEND = 40.0  # times the median over the knots; one fading tap passes it once in 1e12 knots

# The residual
MIN_IMAGE_GAIN, MIN_COLOUR_GAIN = 0.03, 0.12  # nats a period: 0.13 dB, and 0.5 dB
ECHO_NEAR, ECHO_DEVIATIONS = 3, 12.0  # lags beside the known ones; a chi-square's chance of 2e-6
MAX_REPEATED_SHARE = 0.3  # of its power; noise repeats with a pattern by about 0.03
NOISE_FLOOR = 0.05  # of its power, which fills a stop band that would outweigh all else
MAX_SPREAD = 2.5  # the most by which white noise is stronger in one direction, or in one section

# A burst's outputs
KEPT_MARGIN = 0.7  # the share of its margin (1.5 dB) that a model must keep on further periods
MAX_FADED_POWER = 0.4  # of the taps' mean power, at the end of a signal that fades and goes on
MAX_LOST_OF_A_BURST = 0.05  # share of the signal, which allows for its ends
EDGE = 24  # periods at a part's end, beside the echoes, that a detection across it knows better
INSIDE_CELL = 0.49  # spacings: a value this near to a point is decided for it
# A slip at a step of the level does not show in the error. So levelled samples get a lead in dB,
# and an output that fails the test of convergence counts as that much worse.
LEVELLED_LEAD_DB, FAILURE_DB = 0.5, 3.0

# A long input, in symbols
LONG = 8192  # from here on, trackers are tried
SHORT_STREAM = 24576  # up to here, trying the burst receiver as well costs little time
MIN_TRAINING, TRAINING, DENSE_TRAINING = 2048, 4096, 16384  # a dense alphabet or mixture needs more
BLOCK, PIECE = 4096, 32768  # from one choice of steps to the next, and of noise prediction
OVERLAP = 512  # that a piece shares with the one before it, to recognize its outputs
GAP = 512  # a shorter silence does not end a stretch of signal
PATIENCE = 8  # failures in a row, after which ever more of the input is passed over
MAX_ERROR_RISE = 1.6  # of a tracker's error (2 dB), at which the input is acquired again
MAX_NOISE = 2.0  # over the signal (-3 dB), where nothing is left to follow
MAX_LOST_OF_A_STREAM = 0.01  # share of the signal

# The trackers' start
START_SPAN, START_WEIGHTS, START_ITERATIONS = 13, 128, 25  # enough for SEA on 16,384 symbols
# Of the strongest eigenvalue. Fainter directions lie outside the signal's band, where tones and the
# skirts of phase noise would draw the iteration to themselves.
START_EIGENVALUE = 1e-3
RETRAININGS, MIN_RETRAINING_GAIN = 3, 0.93  # trained again while the error falls by this factor
MAX_NOISE_TO_SEE_ECHO = 0.25  # squared spacings; up to it, errors show the echo that is left
MAX_PREDICTED_SHARE = 0.11  # of the error (0.5 dB); a trellis cannot gain more than prediction
MAX_BITS_FOR_TRELLIS = 8  # a period; with more, and in more noise than that, it loses its way

# A tracker
SECTION = 128  # symbols whose lock is judged together
ERROR_FREE = 0.02  # noise in squared spacings, at which one symbol in a million is wrong
STEPS = 0.004, 0.012, 0.036, 0.1, 0.3  # of LMS, which add from 0.2% to 18% to the noise
BANDWIDTHS = 0.001, 0.004, 0.012, 0.036, 0.1, 0.25  # of the phase-locked loop
MIN_BANDWIDTH_TO_SMOOTH = 0.012  # from here on, smoothing the phase gains 0.02 dB or more
MIN_STEP_GAIN = 0.995  # a quicker setting must lower the error by this factor
REVIEW = 8  # blocks from one trial of other settings to the next, which costs four runs
LOST_SECTIONS = 3  # in a row; fewer are a click or a short fade
CLOCK_ROOM = 2  # symbols at each end of a moving filter, into which a drifting clock may push it
CARRIER_HISTORY = 256  # symbols of the last block, which tie the carrier's rotation to the next
