"""The longer formulas of the table of laws, as expressions. Each is arranged so that no large terms cancel."""

from __future__ import annotations

import math

import numpy as np

from sdspec.maths.arrays import Array
from sdspec.maths.special.vectorised import LOG_ROOT_2PI
from sdspec.model.graph.expressions import Expr, apply, literal, log, log_complement, total

LOG_2 = math.log(2)
LOG_PI = math.log(math.pi)
_STIRLING_FROM = 1e4
_CORRELATION_STEP = 0.2


def exp(x: Expr) -> Expr:
    return apply("exp", x)


def lgamma(x: Expr) -> Expr:
    return apply("lgamma", x)


def log1p(x: Expr) -> Expr:
    return apply("log1p", x)


def times_log(count: Expr, logarithm: Expr) -> Expr:
    """count * logarithm, where 0 * -inf is 0."""
    return apply("times_log", count, logarithm)


def log_one_minus_exp(x: Expr) -> Expr:
    return log(-apply("expm1", -x))


def log_rising(x: Expr, k: Expr | float) -> Expr:
    """lgamma(x + k) - lgamma(x) - k log x, which tends to 0.

    For a large x the difference is only rounding, so Stirling's series carries it on from `_STIRLING_FROM`:
    (x + k - 1/2) log(1 + k / x) - k + 1 / (12 (x + k)) - 1 / (12 x).
    """

    def series(at: Expr) -> Expr:
        return (at + k - 0.5) * log1p(k / at) + 1 / (12 * (at + k)) - 1 / (12 * at)

    near = apply("least", x, _STIRLING_FROM)
    far = apply("greatest", x, _STIRLING_FROM)
    return lgamma(near + k) - lgamma(near) - k * log(near) + (series(far) - series(literal(_STIRLING_FROM)))


def log_student(z: Expr, df: Expr) -> Expr:
    """log of Gamma((df + 1) / 2) / (Gamma(df / 2) sqrt(df pi)) * (1 + z^2 / df)^(-(df + 1) / 2)."""
    return log_rising(df / 2, 0.5) - LOG_ROOT_2PI - (df + 1) / 2 * log1p(z**2 / df)


def log_laplace_below(z: Expr) -> Expr:
    """log of exp(z) / 2 below 0, and of 1 - exp(-z) / 2 above."""
    return apply("least", z, 0) + log(1 - exp(apply("least", -z, 0)) / 2)


def log_noncentral_t(t: Expr, df: Expr, ncp: Expr) -> Expr:
    """With s = t^2 + df, and M(k, x) the integral of u^(k - 1) exp(-(u - x)^2 / 2) over u > 0, the log of

    (1 + t^2 / df)^(-df / 2) exp(-df ncp^2 / 2s) M(df + 1, t ncp / sqrt(s)) / (sqrt(pi s 2^(df - 1)) Gamma(df / 2)).
    """
    spread = t**2 + df
    front = -df / 2 * log1p(t**2 / df) - (log(spread) + LOG_PI + (df - 1) * LOG_2) / 2 - lgamma(df / 2)
    return front - df / (2 * spread) * ncp**2 + apply("log_power_moment", df + 1, t / spread**0.5 * ncp)


def _beta_front(a: Expr, b: Expr) -> Expr:
    """-log B(a, b)."""
    larger = apply("greatest", a, b)
    smaller = apply("least", a, b)
    return log_rising(larger, smaller) + smaller * log(larger) - lgamma(smaller)


def log_beta(x: Expr, a: Expr, b: Expr) -> Expr:
    return times_log(a - 1, log(x)) + times_log(b - 1, log_complement(x)) + _beta_front(a, b)


def log_beta_tail_by_odds(a: Expr, b: Expr, odds: Expr, *, upper: bool = False) -> Expr:
    """A tail of Beta(a, b), at the x that has these odds."""
    x = 1 / (1 + 1 / odds)
    rest = 1 / (1 + odds)
    return apply("log_beta_cdf", b, a, rest, x) if upper else apply("log_beta_cdf", a, b, x, rest)


def log_f(x: Expr, df1: Expr, df2: Expr, scale: Expr) -> Expr:
    """log of odds^(df1 / 2) (1 + odds)^(-(df1 + df2) / 2) / (x B(df1 / 2, df2 / 2))."""
    odds = df1 * x / (df2 * scale)
    return df1 / 2 * log(odds) - (df1 + df2) / 2 * log1p(odds) - log(x) + _beta_front(df1 / 2, df2 / 2)


def log_scaled_ex_gaussian(x: Expr, mu: Expr, sigma: Expr, tau: Expr) -> Expr:
    """The log of tau times the density: r^2 / 2 - z r + log Phi(z - r), for r = sigma / tau.

    It is arranged so that nothing large cancels as either scale goes to 0.
    """
    z = (x - mu) / sigma
    r = sigma / tau
    least = apply("least", r, z)
    return least * (least / 2 - z) + apply("log_scaled_normal_cdf", z - r)


def log_sample_correlation(r: Expr, n: Expr, rho: Expr) -> Expr:
    """Fisher's density, whose core is the integral of (cosh w - rho r)^(1 - n) over w > 0.

    With cosh w - 1 = (1 - rho r) v^2 and v = sinh(t) / sqrt(n - 1), the trapezoid rule in t holds to 1e-8.
    """
    gap = 1 - rho * r
    nodes = []
    for t in np.arange(0, 7, _CORRELATION_STEP).tolist():
        square = math.sinh(t) ** 2 / (n - 1)
        weight = _CORRELATION_STEP * math.cosh(t) * (1 if t else 0.5) * exp((1 - n) * log1p(square))
        nodes.append(weight / (1 + square / 2 * gap) ** 0.5)
    front = log((n - 2) / math.pi * (2 / (n - 1)) ** 0.5) + (n - 4) / 2 * log1p(-(r**2))
    return front + (n - 1) / 2 * (log1p(-rho) + log1p(rho)) + (1.5 - n) * log(gap) + log(total(nodes))


def draw_correlation(rng: np.random.Generator, n: Array, rho: Array) -> Array:
    """Bartlett's: r = s / sqrt(s^2 + chi^2_(n - 2)), for s ~ Normal(rho / sqrt(1 - rho^2) * chi_(n - 1), 1)."""
    slope = rng.normal(rho / np.sqrt(1 - rho**2) * np.sqrt(rng.chisquare(n - 1)))
    return slope / np.sqrt(slope**2 + rng.chisquare(n - 2))


def log_beta_below(x: Expr, a: Expr, b: Expr) -> Expr:
    return apply("log_beta_cdf", a, b, x, 1 - x)


def log_binomial(k: Expr, n: Expr, p: Expr) -> Expr:
    return (
        times_log(k, log(p)) + times_log(n - k, log_complement(p)) + (lgamma(n + 1) - lgamma(k + 1) - lgamma(n - k + 1))
    )


def log_binomial_tail(k: Expr, n: Expr, p: Expr, *, upper: bool) -> Expr:
    """log P(X > k) = log I_p(k + 1, n - k), or log P(X <= k) = log I_(1 - p)(n - k, k + 1)."""
    short = apply("<", k, n)
    failures = apply("greatest", n - k, 1)
    if upper:
        return times_log(short, apply("log_beta_cdf", k + 1, failures, p, 1 - p)) + log(short)
    return times_log(short, apply("log_beta_cdf", failures, k + 1, 1 - p, p))


def log_negative_binomial(k: Expr, mean: Expr, size: Expr) -> Expr:
    """log of Gamma(size + k) / (Gamma(size) size^k k!) * mean^k (1 + mean / size)^-(k + size)."""
    return log_rising(size, k) + times_log(k, log(mean)) - (k + size) * log1p(mean / size) - lgamma(k + 1)


def clip_to_unit(share: Expr) -> Expr:
    return apply("greatest", apply("least", share, 1), 0)
