"""Special functions of arrays, in logs, that hold in the far tails."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from sdspec.maths.arrays import Array, Numbers, log_difference, log_sum
from sdspec.maths.special import scalar, scipy_special

LOG_ROOT_2PI = 0.9189385332046727
MAD_TO_SD = 1.4826
"""A normal's sd over its median absolute deviation, to the digits that R uses."""
_SMALLEST_AREA = 1e-250
LARGEST_RESOLVED_LOG = 1e12

_STEPS = np.arange(-42, 26)
_STRETCH = np.exp(-_STEPS / 6) / 8
_SKEWED_RULE = (_STEPS / 3 - _STRETCH, (1 + _STRETCH / 2) / 3)
_NEAR_NORMAL_RULE = (np.arange(-11, 11) * 0.75, np.full(22, 0.75))


def _log_with_far_tail(area: Numbers, far_tail: Callable[..., float], *arguments: Numbers) -> Numbers:
    """scipy's areas underflow near 1e-300; a continued fraction takes over there."""
    area = np.asarray(area)
    with np.errstate(divide="ignore"):
        result = np.array(np.log(area))
    if (far := area < _SMALLEST_AREA).any():
        picked = [np.broadcast_to(argument, area.shape)[far].tolist() for argument in arguments]
        result[far] = [_or_nan(far_tail, *row) for row in zip(*picked, strict=True)]
    return np.minimum(result, 0.0)


def _or_nan(function: Callable[..., float], *arguments: float) -> float:
    """Python's `math` raises where numpy and the kernels give NaN, as for a shape of 0 or infinity."""
    try:
        return function(*arguments)
    except (ValueError, ArithmeticError):
        return math.nan


def log_beta_cdf(a: Numbers, b: Numbers, x: Numbers, rest: Numbers) -> Numbers:
    """log I_x(a, b), with `rest` = 1 - x given apart, since it may be too small for x to show."""
    area = np.where(x <= 0.5, scipy_special.betainc(a, b, x), scipy_special.betaincc(b, a, rest))
    return _log_with_far_tail(area, scalar.log_beta_cdf, a, b, x, rest)


def normal_step(z: Numbers) -> Numbers:
    """1 above 0, and 0 below it."""
    return 1.0 - np.signbit(z)


def smaller_normal_tail(z: Numbers) -> Numbers:
    """Phi(z) - `normal_step(z)`: the smaller tail at z, which is negative if it is the upper one."""
    return -np.copysign(scipy_special.ndtr(-np.abs(z)), z)


def log_gamma_cdf(a: Numbers, x: Numbers) -> Numbers:
    return _log_with_far_tail(scipy_special.gammainc(a, x), scalar.log_gamma_cdf, a, x)


def log_gamma_sf(a: Numbers, x: Numbers) -> Numbers:
    return _log_with_far_tail(scipy_special.gammaincc(a, x), scalar.log_gamma_sf, a, x)


def log_t_cdf(df: Numbers, z: Numbers) -> Numbers:
    return _log_with_far_tail(scipy_special.stdtr(df, z), scalar.log_t_cdf, df, z)


def resolved_log(log_mass: Numbers) -> Numbers:
    """NaN where a log is so large that taking it from its like would leave only rounding."""
    return np.where(log_mass > -LARGEST_RESOLVED_LOG, log_mass, np.nan)


def log_between(below_low: Numbers, below_high: Numbers, above_low: Numbers, above_high: Numbers) -> Numbers:
    """log(F(high) - F(low)), from the log tail areas at both ends, by the smaller tail."""
    left = below_low < above_high
    return log_difference(np.where(left, below_high, above_low), np.where(left, below_low, above_high))


def log_symmetric_mass(
    low: Numbers, high: Numbers, log_cdf: Callable[[Numbers], Numbers] = scipy_special.log_ndtr
) -> Numbers:
    """The mass of (low, high) under a law symmetric about 0, from the tail in which the interval lies."""
    if np.all(high == np.inf):
        return log_cdf(-low)
    if np.all(low == -np.inf):
        return log_cdf(high)
    right = low > -high
    return log_difference(log_cdf(np.where(right, -low, high)), log_cdf(np.where(right, -high, low)))


def truncated_normal(low: Array, high: Array, z: Array) -> tuple[Array, Array]:
    """Map standard normal `z` to a standard normal cut to (low, high); also give the log mass of the interval.

    value = Phi^-1(Phi(low) + mass * Phi(z)). An interval on the right is mirrored to the left, where Phi has digits.
    """
    is_mirrored = low > -high
    log_below_start = scipy_special.log_ndtr(np.where(is_mirrored, -high, low))
    log_below_end = scipy_special.log_ndtr(np.where(is_mirrored, -low, high))
    log_mass = log_difference(log_below_end, log_below_start)
    log_below_value = np.logaddexp(log_below_start, log_mass + scipy_special.log_ndtr(np.where(is_mirrored, -z, z)))
    value = scipy_special.ndtri_exp(np.minimum(log_below_value, -1e-300))
    return np.where(is_mirrored, -value, value), log_mass


def log_power_moment(power: Numbers, x: Numbers) -> Numbers:
    """log of the integral of t^(power - 1) exp(-(t - x)^2 / 2) over t > 0: the core of the noncentral t density."""
    return log_scaled_moment(power, x) - 0.5 * np.minimum(x, 0) ** 2


def log_scaled_moment(power: Numbers, x: Numbers) -> Numbers:
    """`log_power_moment`, with the exponential scaled so that its highest value over t > 0 is 1.

    In log t the integrand has its mode at m = (x + sqrt(x^2 + 4 power)) / 2, and the curvature m^2 + power. At
    t = m exp(s), with g = exp(s) - 1, it is exp(power (s - g) - (m g)^2 / 2) times its value there. The trapezoid rule
    runs in s, so that every term is positive and the relative error stays near 1e-9 for any x.
    """
    if not np.any(x):
        return scipy_special.gammaln(power / 2) + (power / 2 - 1) * np.log(2) + x
    root = np.sqrt(x * x + 4 * power)
    mode = np.where(x > 0, (np.abs(x) + root) / 2, 2 * power / (root + np.abs(x)))
    width = 1 / np.sqrt(mode * mode + power)
    nodes, weights = _NEAR_NORMAL_RULE if np.all(power > 100) else _SKEWED_RULE
    shift = width[..., None] * nodes
    grown = np.expm1(shift)
    total = np.exp(np.asarray(power)[..., None] * (shift - grown) - 0.5 * (mode[..., None] * grown) ** 2) @ weights
    return (
        power * np.log(mode)
        + np.where(x > 0, -0.5 * (power / mode) ** 2, 0.5 * mode**2 - power)
        + np.log(total * width)
    )


def draw_power_normal(rng: np.random.Generator, power: Numbers, x: Array) -> Array:
    """Draws from the integrand of `log_power_moment`, by rejection from a normal or a gamma at its mode."""
    power, x = np.broadcast_arrays(power, x)
    result = np.full(x.shape, np.nan)
    for _ in range(200):
        if not (open_ := np.isnan(result) & np.isfinite(x) & (power > 0)).any():
            break
        p = power[open_]
        centre = x[open_]
        normal = (centre > 0) & (p >= 1)
        root = np.sqrt(centre**2 + 4 * (p - normal))
        mode = np.where(centre > 0, (centre + root) / 2, 2 * p / (root + np.abs(centre)))
        draw = np.where(normal, mode + rng.standard_normal(len(p)), rng.standard_gamma(p) * mode / p)
        chance = np.where(normal, (p - 1) * (np.log(draw / mode) - draw / mode + 1), -0.5 * (draw - mode) ** 2)
        result[open_] = np.where(-rng.standard_exponential(len(p)) < chance, draw, np.nan)
    return result


def logit(p: Numbers) -> Numbers:
    return np.log(p) - np.log1p(-p)


def softplus(x: Numbers) -> Numbers:
    """log(1 + exp(x))."""
    return np.maximum(x, 0) + np.log1p(np.exp(-np.abs(x)))


def log_normal_cdf(z: Numbers) -> Numbers:
    """Twice as fast as `log_ndtr` away from the far tail, and as good in absolute terms."""
    return np.log(scipy_special.ndtr(z)) if np.size(z) > 1000 and np.min(z) > -30 else scipy_special.log_ndtr(z)


def log_scaled_normal_cdf(z: Numbers) -> Numbers:
    """log Phi(z) + min(z, 0)^2 / 2, which cancels nothing in the left tail."""
    return np.where(z < 0, np.log(scipy_special.erfcx(np.abs(z) / math.sqrt(2)) / 2), scipy_special.log_ndtr(np.abs(z)))


def log_noncentral_t_cdf(df: Numbers, ncp: Numbers, t: Numbers) -> Numbers:
    """The density, integrated from t away from the centre by the exp-sinh rule. scipy's loses the far tails.

    The nodes are x = t + reach * exp((pi / 2) sinh(step)), and the density is that of `log_densities.log_noncentral_t`.
    """
    df, ncp, t = (np.asarray(argument, dtype=float)[..., None] for argument in np.broadcast_arrays(df, ncp, t))
    sd = np.sqrt(1 + t * t / (2 * df))
    steps = np.arange(-56, 57) / 16
    reach = np.copysign(sd / (1 + np.abs(t - ncp) / sd), t - ncp)
    distance = np.exp(np.pi / 2 * np.sinh(steps))
    x = t + reach * distance
    spread = x * x + df
    log_terms = -df / 2 * (np.log1p(x * x / df) + ncp * ncp / spread) - np.log(spread) / 2
    log_terms += log_power_moment(df + 1, x / np.sqrt(spread) * ncp) - scipy_special.gammaln(df / 2)
    log_terms += (
        np.log(np.abs(reach) * distance * np.cosh(steps) * np.pi / 32) - (np.log(np.pi) + (df - 1) * np.log(2)) / 2
    )
    tail = log_sum(log_terms, axis=-1)
    return np.where(reach[..., 0] < 0, tail, log_difference(0.0, tail))
