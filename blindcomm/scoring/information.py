"""The generalized mutual information (GMI) of bit LLRs with the bits that were sent.

GMI = H - sum over a label's bits of E log2(1 + exp(-(1 - 2 b) L)), where H is the alphabet's
entropy, b a sent bit and L its LLR. The sum is the cross-entropy of the LLRs: the bits that a
decoder still lacks. A sweep needs it for every symbol, so the loops are written to vectorize.
"""

import math
from functools import lru_cache

import numpy as np

from blindcomm.dsp.detection.llr import MAX_LLR, factors
from blindcomm.link.alphabet import Alphabet
from blindcomm.numerics.arrays import Array, energy
from blindcomm.numerics.compiled import bare_kernel, bare_part, decay, kernel

_CHUNK = 256
_FACTORS = 120  # of 1 to 2 each, whose product fits single precision
_LEAST_NOISE = 1e-12
_LOG_2 = math.log(2)
_F = np.float32


def gmi_of_llrs(llrs: Array, labels: Array, alphabet: Alphabet) -> float:
    """In bits a symbol, for LLRs (count, bits) and the sent labels (count,)."""
    signs = np.take(_signs(alphabet.bits), labels, axis=0)
    nats = _cross_entropy((signs * llrs.astype(np.float32, copy=False)).ravel())
    return alphabet.entropy - nats / (_LOG_2 * len(labels))


def gmi_of_symbols(
    alphabet: Alphabet,
    labels: Array,
    y: Array,
    origin: Array,
    which: Array,
    first: Array,
    stop: Array,
    turn: Array,
    noise: Array,
) -> Array:
    """The GMI of the LLRs that `symbol_llrs` gives for each row of `turn * y`, without making them.

    y (rows, count) is finite and complex64. The sent `labels[which]` count from `first` to `stop`,
    and label n is that of y[origin + n]. `noise` is each row's E|turn * y - symbol|^2.
    """
    table, nats = _factor_table(alphabet), np.empty(len(y))
    weight = (0.5 if alphabet.real else 1.0) / np.maximum(noise, _LEAST_NOISE)  # of distance^2
    if table.shape[1] == 2:  # each bit is a choice between two points, as in BPSK and QPSK
        lines = _lines(table, turn, weight)
        _binary_factors(y.view(np.float32), origin, labels, which, first, stop, lines, nats)
    else:
        for row, (start, end) in enumerate(zip(first, stop, strict=True)):
            parts, sent = y[row, origin[row] + start :], labels[which[row], start:end]
            nats[row] = _any_factors(parts.view(np.float32), sent, turn[row], weight[row], table)
    return np.asarray(alphabet.entropy - nats / (_LOG_2 * (stop - first)))


def gmi_of_decisions(ber: Array, alphabet: Alphabet) -> Array:
    """The GMI of hard decisions, whose bits all get the LLR that suits their error rate.

    >>> from blindcomm.link.modulations import make_alphabet
    >>> gmi_of_decisions(np.array([0, 0.11]), make_alphabet("qpsk")).round(3)
    array([2., 1.])
    """
    p = ber.clip(1e-300, 0.5)
    return np.asarray(
        alphabet.entropy + alphabet.bits * (p * np.log2(p) + (1 - p) * np.log2(1 - p))
    )


@lru_cache(16)
def _signs(bits: int) -> Array:
    """1 - 2 b for each label and bit, the highest bit first."""
    ones = np.arange(1 << bits)[:, None] >> np.arange(bits)[::-1] & 1
    return np.asarray(1 - 2 * ones, np.float32)


@lru_cache(32)
def _factor_table(alphabet: Alphabet) -> Array:
    """(factors, points, 3): each point's parts and log prior, the label's lowest bits first."""
    parts = sorted(factors(alphabet), key=lambda factor: -factor.first_bit)
    return np.array([np.stack([f.points.real, f.points.imag, f.log_priors], 1) for f in parts])


@bare_part
def _bit_cost(llr: np.float32) -> tuple[np.float32, np.float32]:
    """(a, b) with log(1 + exp(-llr)) = a + log(b), so that many bits can share one logarithm.

    b is 1 + exp(-|llr|), by the 16th power of a Taylor series, within 1e-5.
    """
    u = (abs(llr) if abs(llr) < _F(20) else _F(20)) * _F(-1 / 16)
    e = _F(1) + u * (_F(1) + u * (_F(1 / 2) + u * (_F(1 / 6) + u * _F(1 / 24))))
    for _ in range(4):
        e *= e
    wrong = (abs(llr) - llr) * _F(0.5)
    return (wrong if wrong < _F(MAX_LLR) else _F(MAX_LLR)), _F(1) + e


@bare_kernel
def _cross_entropy(llrs: Array) -> float:
    """The sum of `_bit_cost` over LLRs that are positive where they are right. NaN counts as 0."""
    nats = 0.0
    for start in range(0, len(llrs), _FACTORS):
        part, added, product = llrs[start : start + _FACTORS], _F(0), _F(1)
        for n in range(len(part)):
            a, b = _bit_cost(part[n] if part[n] == part[n] else _F(0))
            added, product = added + a, product * b
        nats += np.float64(added) + math.log(product)
    return nats


def _lines(table: Array, turn: Array, weight: Array) -> Array:
    """(rows, bits, 3). Between two points an LLR is linear in y: two slopes and an offset."""
    zero, one = (table[:, label, 0] + 1j * table[:, label, 1] for label in (0, 1))
    slopes = 2 * np.outer(weight * turn.conj(), zero - one)
    offsets = table[:, 0, 2] - table[:, 1, 2] + np.outer(weight, energy(one) - energy(zero))
    return np.stack([slopes.real, slopes.imag, offsets], axis=2, dtype=np.float32)


@bare_kernel
def _binary_factors(
    y: Array,
    origin: Array,
    labels: Array,
    which: Array,
    first: Array,
    stop: Array,
    lines: Array,
    nats: Array,
) -> None:
    """The cross-entropy of each row. Bit k of the labels has the LLR `lines[row, k]`."""
    for row in range(len(y)):
        nats[row] = 0
        for bit in range(lines.shape[1]):
            along_i, along_q, offset = lines[row, bit, 0], lines[row, bit, 1], lines[row, bit, 2]
            for start in range(first[row], stop[row], _FACTORS):
                sent = labels[which[row], start : stop[row]][:_FACTORS]
                part = y[row, 2 * (origin[row] + start) :]
                added, product, mask = _F(0), _F(1), np.uint32(1 << bit)
                for n in range(len(sent)):
                    llr = part[2 * n] * along_i + part[2 * n + 1] * along_q + offset
                    a, b = _bit_cost(-llr if np.uint32(sent[n] & mask) else llr)
                    added, product = added + a, product * b
                nats[row] += np.float64(added) + math.log(product)


@kernel
def _any_factors(y: Array, labels: Array, turn: complex, weight: float, table: Array) -> float:
    """The cross-entropy as the sum of log(all points' mass / mass of those with the sent bit)."""
    size = table.shape[1]
    bits = round(math.log2(size))
    parts, top = np.empty((2, _CHUNK), np.float32), np.empty(_CHUNK, np.float32)
    masses, total = np.empty(_CHUNK, np.float32), np.empty(_CHUNK, np.float32)
    right, product = np.empty((bits, _CHUNK), np.float32), np.empty(_CHUNK)
    re, im, cos, sin = parts[0], parts[1], _F(turn.real), _F(turn.imag)
    nats, running, least = 0.0, 1.0, _F(math.exp(-MAX_LLR))
    for start in range(0, len(labels), _CHUNK):
        sent, part = labels[start : start + _CHUNK], y[2 * start :]
        count = len(sent)
        for n in range(count):
            re[n] = part[2 * n] * cos - part[2 * n + 1] * sin
            im[n] = part[2 * n] * sin + part[2 * n + 1] * cos
            product[n] = 1.0
        for factor in range(len(table)):
            top[:], total[:], right[:] = -np.inf, 0, 0
            # The first round finds the likeliest point, against which the second weighs them all.
            for step in range(2 * size):
                label = step % size
                i, q = table[factor, label, 0], table[factor, label, 1]
                along_i, along_q = _F(2 * weight * i), _F(2 * weight * q)
                offset = _F(table[factor, label, 2] - weight * (i * i + q * q))
                for n in range(count):
                    masses[n] = re[n] * along_i + im[n] * along_q + offset
                if step < size:
                    for n in range(count):
                        top[n] = masses[n] if masses[n] > top[n] else top[n]
                    continue
                for n in range(count):
                    masses[n] = decay(top[n] - masses[n])
                    total[n] += masses[n]
                for bit in range(bits):
                    mask, sums = np.uint16(1 << (bit + factor * bits)), right[bit]
                    own = np.uint16((label << (factor * bits)) & mask)
                    for n in range(count):
                        sums[n] += masses[n] if np.uint16(sent[n] & mask) == own else _F(0)
            for bit in range(bits):
                sums = right[bit]
                for n in range(count):
                    floor = total[n] * least
                    product[n] *= total[n] / (sums[n] if sums[n] > floor else floor)
        # A logarithm is slow, so it is taken of as long a product as a float can hold.
        for n in range(count):
            running *= product[n]
            if running > 1e100:
                nats, running = nats + math.log(running), 1.0
    return nats + math.log(running)
