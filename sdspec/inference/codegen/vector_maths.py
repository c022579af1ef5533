"""exp, log and normal areas without calls or branches, so that a loop over them takes several numbers at once.

The C library's versions stop a loop from being vectorised. `numba_cache` compiles this text into each such loop.
"""

import math

import numpy as np

from sdspec.maths.arrays import Array

ROUNDER = 6755399441055744.0
"""1.5 * 2^52. Adding it rounds a number to a whole one, which then stands in the low bits."""
LOG2_HIGH, LOG2_LOW = 0.6931471803691238, 1.9082149292705877e-10
"""log 2 in two parts. A whole multiple of the first is exact."""
ROOT_HALF_BITS = 0x3FE6A09E667F3BCD
ONE_BITS = 0x3FF0000000000000
SMALLEST_NORMAL = 2.2250738585072014e-308


def exp(x: float) -> float:
    """2^k exp(r), with |r| < log(2) / 2 and the Taylor series of exp(r), whose rest is under 1e-14."""
    rounded = x * 1.4426950408889634 + ROUNDER
    k = rounded - ROUNDER
    r = (x - k * LOG2_HIGH) - k * LOG2_LOW
    r2 = r * r
    r4 = r2 * r2
    low = (1.0 + r) + r2 * (1 / 2 + r * (1 / 6))
    middle = (1 / 24 + r * (1 / 120)) + r2 * (1 / 720 + r * (1 / 5040))
    high = (1 / 40320 + r * (1 / 362880)) + r2 * (1 / 3628800 + r * (1 / 39916800))
    power = np.int64((np.float64(rounded).view(np.int64) + 1023) << 52).view(np.float64)
    value: float = (low + r4 * (middle + r4 * high)) * power
    value = 0.0 if x < -708.0 else value
    return math.inf if x > 709.0 else value


def log(x: float) -> float:
    """k log 2 + 2 atanh(s), with x = 2^k m, m within a factor of sqrt 2 of 1, and s = (m - 1) / (m + 1)."""
    bits = np.float64(x).view(np.int64) + (ONE_BITS - ROOT_HALF_BITS)
    m = np.int64((bits & 0x000FFFFFFFFFFFFF) + ROOT_HALF_BITS).view(np.float64)
    k = np.int64(((bits >> 52) & 0x7FF) | 0x4338000000000000).view(np.float64) - (ROUNDER + 1023.0)
    value: float = k * 0.6931471805599453 + twice_atanh((m - 1.0) / (m + 1.0))
    value = -math.inf if x < SMALLEST_NORMAL else value
    value = math.nan if x < 0.0 else value
    return value if x < math.inf else x


def twice_atanh(s: float) -> float:
    """Its series, whose rest is under 2e-14 for |s| < 0.1716."""
    z = s * s
    z2 = z * z
    low = (2.0 + z * (2 / 3)) + z2 * (2 / 5 + z * (2 / 7))
    high = (2 / 9 + z * (2 / 11)) + z2 * (2 / 13 + z * (2 / 15))
    return s * (low + z2 * z2 * high)


def log1p(x: float) -> float:
    """The quotient restores what rounding 1 + x loses."""
    whole = 1.0 + x
    lost = (x - (whole - 1.0)) / whole
    return log(whole) + (lost if abs(lost) < 1.0 else 0.0)


def softplus(x: float) -> float:
    """max(x, 0) + log(1 + e), with e = exp(-|x|). Past sqrt 2 - 1, that log is log 2 + log((1 + e) / 2)."""
    e = exp(-abs(x))
    upper = 1.0 if e > 0.41421356237309515 else 0.0
    return (x if x > 0.0 else 0.0) + upper * 0.6931471805599453 + twice_atanh((e - upper) / (e + 2.0 + upper))


def square(x: float) -> float:
    """numba's power is a loop, which can stop the loop around it from being vectorised."""
    return x * x


def scaled_normal_tail(z: float) -> float:
    """Phi(-z) exp(z^2 / 2) for z >= 0, as t P(2t - 1) with t = 5 / (5 + z).

    P interpolates it at 20 Chebyshev points, and is right to 3e-14 of its value.
    """
    t = 5.0 / (5.0 + z)
    s = 2.0 * t - 1.0
    s2 = s * s
    s4 = s2 * s2
    p0 = (0.15383860995001056 + s * 0.13307650057801182) + s2 * (0.09906112319440709 + s * 0.0627066313341905)
    p1 = (0.033004073220348214 + s * 0.013823727743125546) + s2 * (0.00415901353738941 + s * 5.986753319984216e-4)
    p2 = (-1.5957504587618126e-4 - s * 1.0897966814127359e-4) + s2 * (-1.187072426347413e-5 + s * 9.951989147793941e-6)
    p3 = (3.3259685494613223e-6 - s * 7.947428457555364e-7) + s2 * (-5.389268380895374e-7 + s * 6.501286407001316e-8)
    p4 = (7.332309905905281e-8 - s * 6.124901119619605e-9) + s2 * (-6.456684786826372e-9 + s * 5.064066499471664e-10)
    return t * ((p0 + s4 * p1) + s4 * s4 * (p2 + s4 * (p3 + s4 * p4)))


def log_normal_cdf(z: float) -> float:
    """log Phi(z). Below 0, the factor exp(-z^2 / 2) stays outside the log, where it cannot underflow."""
    tail = scaled_normal_tail(abs(z))
    log_factor = -0.5 * z * z
    return log(tail if z < 0.0 else 1.0 - tail * exp(log_factor)) + (log_factor if z < 0.0 else 0.0)


def log_normal_mass(low: float, high: float) -> float:
    """log(Phi(high) - Phi(low)), mirrored so that `near` < `far` and the interval lies mostly above 0.

    wholly above 0:  Phi(-near) - Phi(-far),  with exp(-near^2 / 2) outside the log
    across 0:        1 - Phi(near) - Phi(-far)
    """
    near = low if low > -high else -high
    far = high if low > -high else -low
    outside = -0.5 * near * near if near > 0.0 else 0.0
    beyond_near = scaled_normal_tail(abs(near)) * exp(-0.5 * near * near - outside)
    beyond_far = scaled_normal_tail(far) * exp(-0.5 * far * far - outside)
    mass = (beyond_near if near > 0.0 else 1.0 - beyond_near) - beyond_far
    return -math.inf if high <= low or mass <= 0.0 else outside + log(mass)


def log_sum_rows(logs: Array, total: Array, top: Array) -> None:
    """total = log(sum over the rows of exp(logs)). `top` is scratch space for each column's largest."""
    for column in range(len(total)):
        top[column] = -1e300
        total[column] = 0.0
    for row in range(len(logs)):
        for column in range(len(total)):
            top[column] = logs[row, column] if logs[row, column] > top[column] else top[column]
    for row in range(len(logs)):
        for column in range(len(total)):
            total[column] += exp(logs[row, column] - top[column])
    for column in range(len(total)):
        total[column] = top[column] + log(total[column])
