"""The table of laws for single numbers. A new one is one entry.

Densities and tail areas are formulas over expressions, so numpy and the kernels both get them from here.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from sdspec.maths.special import scipy_special
from sdspec.maths.special.vectorised import LOG_ROOT_2PI
from sdspec.model.graph.expressions import ZERO, Expr, apply, literal, log, log_complement, total
from sdspec.model.graph.law import (
    BINARY,
    CORRELATION,
    COUNT,
    NOT_NEGATIVE,
    POSITIVE,
    PROBABILITY,
    REAL,
    UNIT,
    Domain,
    Formula,
    Law,
)

LOG_2, LOG_PI = math.log(2), math.log(math.pi)
_STIRLING_FROM = 1e4
_CORRELATION_STEP = 0.2


def _exp(x: Expr) -> Expr:
    return apply("exp", x)


def _lgamma(x: Expr) -> Expr:
    return apply("lgamma", x)


def _log1p(x: Expr) -> Expr:
    return apply("log1p", x)


def _times(count: Expr, logarithm: Expr) -> Expr:
    """count * logarithm, where 0 * -inf is 0."""
    return apply("times_log", count, logarithm)


def _log_one_minus_exp(x: Expr) -> Expr:
    return log(-apply("expm1", -x))


def _symmetric(
    name: str, names: tuple[str, ...], density: Formula, below: Formula, quantile: Callable[..., Any]
) -> Law:
    """A location-scale family from its standard form. Shape arguments come first."""
    return Law(
        name,
        {argument: REAL if argument == names[-2] else POSITIVE for argument in names},
        REAL,
        lambda x, *a: density((x - a[-2]) / a[-1], *a[:-2]) - log(a[-1]),
        lambda x, *a: below((x - a[-2]) / a[-1], *a[:-2]),
        lambda x, *a: below((a[-2] - x) / a[-1], *a[:-2]),
        lambda u, *a: a[-2] + a[-1] * quantile(u, *a[:-2]),
    )


def _folded(name: str, argument: str, whole: Any, below: Formula) -> Law:
    return Law(
        name,
        {argument: POSITIVE},
        NOT_NEGATIVE,
        lambda x, scale: whole.log_density(x, ZERO, scale) + LOG_2,
        lambda x, scale: below((x / scale) ** 2),
        lambda x, scale: whole.log_above(x, ZERO, scale) + LOG_2,
        lambda u, scale: whole.quantile((1 + u) / 2, 0, scale),
    )


def _log_rising(x: Expr, k: Expr | float) -> Expr:
    """lgamma(x + k) - lgamma(x) - k log x, which tends to 0.

    For a large x the difference is only rounding, so Stirling's series carries it on from `_STIRLING_FROM`:
    (x + k - 1/2) log(1 + k / x) - k + 1 / (12 (x + k)) - 1 / (12 x).
    """

    def series(at: Expr) -> Expr:
        return (at + k - 0.5) * _log1p(k / at) + 1 / (12 * (at + k)) - 1 / (12 * at)

    near, far = apply("least", x, _STIRLING_FROM), apply("greatest", x, _STIRLING_FROM)
    return _lgamma(near + k) - _lgamma(near) - k * log(near) + (series(far) - series(literal(_STIRLING_FROM)))


def _student(z: Expr, df: Expr) -> Expr:
    return _log_rising(df / 2, 0.5) - LOG_ROOT_2PI - (df + 1) / 2 * _log1p(z**2 / df)


def _laplace_below(z: Expr) -> Expr:
    return apply("least", z, 0) + log(1 - _exp(apply("least", -z, 0)) / 2)


def _noncentral_t(t: Expr, df: Expr, ncp: Expr) -> Expr:
    spread = t**2 + df
    front = -df / 2 * _log1p(t**2 / df) - (log(spread) + LOG_PI + (df - 1) * LOG_2) / 2 - _lgamma(df / 2)
    return front - df / (2 * spread) * ncp**2 + apply("log_power_moment", df + 1, t / spread**0.5 * ncp)


def _beta_front(a: Expr, b: Expr) -> Expr:
    """-log B(a, b)."""
    larger, smaller = apply("greatest", a, b), apply("least", a, b)
    return _log_rising(larger, smaller) + smaller * log(larger) - _lgamma(smaller)


def _beta(x: Expr, a: Expr, b: Expr) -> Expr:
    return _times(a - 1, log(x)) + _times(b - 1, log_complement(x)) + _beta_front(a, b)


def _by_odds(a: Expr, b: Expr, odds: Expr, upper: bool = False) -> Expr:
    """A tail of Beta(a, b), at the x that has these odds."""
    x, rest = 1 / (1 + 1 / odds), 1 / (1 + odds)
    return apply("log_beta_cdf", b, a, rest, x) if upper else apply("log_beta_cdf", a, b, x, rest)


def _f(x: Expr, df1: Expr, df2: Expr, scale: Expr) -> Expr:
    odds = df1 * x / (df2 * scale)
    return df1 / 2 * log(odds) - (df1 + df2) / 2 * _log1p(odds) - log(x) + _beta_front(df1 / 2, df2 / 2)


def _ex_gaussian(x: Expr, mu: Expr, sigma: Expr, tau: Expr) -> Expr:
    """The log of tau times the density: r^2 / 2 - z r + log Phi(z - r), for r = sigma / tau.

    It is arranged so that nothing large cancels as either scale goes to 0.
    """
    z, r = (x - mu) / sigma, sigma / tau
    return (least := apply("least", r, z)) * (least / 2 - z) + apply("log_scaled_normal_cdf", z - r)


def _sample_correlation(r: Expr, n: Expr, rho: Expr) -> Expr:
    """Fisher's density, whose core is the integral of (cosh w - rho r)^(1 - n) over w > 0.

    With cosh w - 1 = (1 - rho r) v^2 and v = sinh(t) / sqrt(n - 1), the trapezoid rule in t holds to 1e-8.
    """
    gap, nodes = 1 - rho * r, []
    for t in np.arange(0, 7, _CORRELATION_STEP).tolist():
        square = math.sinh(t) ** 2 / (n - 1)
        weight = _CORRELATION_STEP * math.cosh(t) * (1 if t else 0.5) * _exp((1 - n) * _log1p(square))
        nodes.append(weight / (1 + square / 2 * gap) ** 0.5)
    front = log((n - 2) / math.pi * (2 / (n - 1)) ** 0.5) + (n - 4) / 2 * _log1p(-(r**2))
    return front + (n - 1) / 2 * (_log1p(-rho) + _log1p(rho)) + (1.5 - n) * log(gap) + log(total(nodes))


def _draw_correlation(rng: np.random.Generator, n: Any, rho: Any) -> Any:
    """By Bartlett's decomposition."""
    slope = rng.normal(rho / np.sqrt(1 - rho**2) * np.sqrt(rng.chisquare(n - 1)))
    return slope / np.sqrt(slope**2 + rng.chisquare(n - 2))


def _beta_below(x: Expr, a: Expr, b: Expr) -> Expr:
    return apply("log_beta_cdf", a, b, x, 1 - x)


def _binomial(k: Expr, n: Expr, p: Expr) -> Expr:
    return _times(k, log(p)) + _times(n - k, log_complement(p)) + (_lgamma(n + 1) - _lgamma(k + 1) - _lgamma(n - k + 1))


def _binomial_tail(k: Expr, n: Expr, p: Expr, upper: bool) -> Expr:
    short, failures = apply("<", k, n), apply("greatest", n - k, 1)
    if upper:
        return _times(short, apply("log_beta_cdf", k + 1, failures, p, 1 - p)) + log(short)
    return _times(short, apply("log_beta_cdf", failures, k + 1, 1 - p, p))


def _negative_binomial(k: Expr, mean: Expr, size: Expr) -> Expr:
    return _log_rising(size, k) + _times(k, log(mean)) - (k + size) * _log1p(mean / size) - _lgamma(k + 1)


def _clip(share: Expr) -> Expr:
    return apply("greatest", apply("least", share, 1), 0)


NORMAL = _symmetric(
    "Normal",
    ("mean", "sd"),
    lambda z: -0.5 * z**2 - LOG_ROOT_2PI,
    lambda z: apply("log_normal_cdf", z),
    scipy_special.ndtri,
)
_CAUCHY = _symmetric(
    "Cauchy",
    ("loc", "scale"),
    lambda z: -LOG_PI - _log1p(z**2),
    lambda z: apply("log_t_cdf", 1, z),
    lambda u: np.tan(np.pi * (u - 0.5)),
)

_TABLE = [
    NORMAL,
    _CAUCHY,
    _symmetric(
        "StudentT",
        ("df", "loc", "scale"),
        _student,
        lambda z, df: apply("log_t_cdf", df, z),
        lambda u, df: scipy_special.stdtrit(df, u),
    ),
    _symmetric(
        "Laplace",
        ("loc", "scale"),
        lambda z: -apply("abs", z) - LOG_2,
        _laplace_below,
        lambda u: np.sign(0.5 - u) * np.log1p(-np.abs(2 * u - 1)),
    ),
    _symmetric(
        "Logistic",
        ("loc", "scale"),
        lambda z: z - 2 * apply("softplus", z),
        lambda z: -apply("softplus", -z),
        scipy_special.logit,
    ),
    Law(
        "NoncentralT",
        {"df": POSITIVE, "ncp": REAL},
        REAL,
        _noncentral_t,
        lambda t, df, ncp: apply("log_noncentral_t_cdf", df, ncp, t),
        lambda t, df, ncp: apply("log_noncentral_t_cdf", df, -ncp, -t),
        draw=lambda rng, df, ncp: rng.normal(ncp) / np.sqrt(rng.chisquare(df) / df),
    ),
    Law(
        "ExGaussian",
        {"mu": REAL, "sigma": POSITIVE, "tau": POSITIVE},
        REAL,
        lambda x, mu, sigma, tau: _ex_gaussian(x, mu, sigma, tau) - log(tau),
        lambda x, *a: apply("log_difference", apply("log_normal_cdf", (x - a[0]) / a[1]), _ex_gaussian(x, *a)),
        lambda x, *a: apply("log_add", apply("log_normal_cdf", (a[0] - x) / a[1]), _ex_gaussian(x, *a)),
        draw=lambda rng, mu, sigma, tau: rng.normal(mu, sigma) + rng.exponential(tau),
    ),
    _folded("HalfNormal", "sd", NORMAL, lambda square: apply("log_gamma_cdf", 0.5, square / 2)),
    _folded(
        "HalfCauchy",
        "scale",
        _CAUCHY,
        lambda square: apply("log_beta_cdf", 0.5, 0.5, square / (1 + square), 1 / (1 + square)),
    ),
    Law(
        "Exponential",
        {"rate": POSITIVE},
        NOT_NEGATIVE,
        lambda x, rate: log(rate) - rate * x,
        lambda x, rate: _log_one_minus_exp(rate * x),
        lambda x, rate: -rate * x,
        lambda u, rate: -np.log1p(-u) / rate,
    ),
    Law(
        "Gamma",
        {"shape": POSITIVE, "rate": POSITIVE},
        POSITIVE,
        lambda x, shape, rate: shape * log(rate) - _lgamma(shape) + _times(shape - 1, log(x)) - rate * x,
        lambda x, shape, rate: apply("log_gamma_cdf", shape, rate * x),
        lambda x, shape, rate: apply("log_gamma_sf", shape, rate * x),
        lambda u, shape, rate: scipy_special.gammaincinv(shape, u) / rate,
    ),
    Law(
        "InvGamma",
        {"shape": POSITIVE, "scale": POSITIVE},
        POSITIVE,
        lambda x, shape, scale: shape * log(scale) - _lgamma(shape) - (shape + 1) * log(x) - scale / x,
        lambda x, shape, scale: apply("log_gamma_sf", shape, scale / x),
        lambda x, shape, scale: apply("log_gamma_cdf", shape, scale / x),
        # The shape 1/2 of every Cauchy's scale has a form that is a hundred times quicker.
        lambda u, shape, scale: (
            scale / (scipy_special.erfcinv(u) ** 2 if np.all(shape == 0.5) else scipy_special.gammainccinv(shape, u))
        ),
    ),
    Law(
        "LogNormal",
        {"meanlog": REAL, "sdlog": POSITIVE},
        POSITIVE,
        lambda x, mean, sd: NORMAL.log_density(log(x), mean, sd) - log(x),
        lambda x, mean, sd: apply("log_normal_cdf", (log(x) - mean) / sd),
        lambda x, mean, sd: apply("log_normal_cdf", (mean - log(x)) / sd),
        lambda u, mean, sd: np.exp(mean + sd * scipy_special.ndtri(u)),
    ),
    Law(
        "Weibull",
        {"shape": POSITIVE, "scale": POSITIVE},
        POSITIVE,
        lambda x, shape, scale: log(shape) - log(x) + (z := shape * (log(x) - log(scale))) - _exp(z),
        lambda x, shape, scale: _log_one_minus_exp(_exp(shape * (log(x) - log(scale)))),
        lambda x, shape, scale: -_exp(shape * (log(x) - log(scale))),
        lambda u, shape, scale: scale * (-np.log1p(-u)) ** (1 / shape),
    ),
    Law(
        "F",
        {"df1": POSITIVE, "df2": POSITIVE, "scale": POSITIVE},
        POSITIVE,
        _f,
        lambda x, df1, df2, scale: _by_odds(df1 / 2, df2 / 2, df1 * x / (df2 * scale)),
        lambda x, df1, df2, scale: _by_odds(df1 / 2, df2 / 2, df1 * x / (df2 * scale), upper=True),
        lambda u, df1, df2, scale: scale * scipy_special.fdtri(df1, df2, u),
    ),
    Law(
        "Uniform",
        {"lower": REAL, "upper": REAL},
        REAL,
        lambda x, low, high: log(apply("<=", low, x) * apply("<=", x, high)) - log(high - low),
        lambda x, low, high: log(_clip((x - low) / (high - low))),
        lambda x, low, high: log(_clip((high - x) / (high - low))),
        lambda u, low, high: low + u * (high - low),
    ),
    Law(
        "Beta",
        {"a": POSITIVE, "b": POSITIVE},
        UNIT,
        _beta,
        _beta_below,
        lambda x, a, b: apply("log_beta_cdf", b, a, 1 - x, x),
        lambda u, a, b: scipy_special.betaincinv(a, b, u),
    ),
    Law(
        "StretchedBeta",
        {"kappa": POSITIVE},
        CORRELATION,
        lambda x, kappa: _beta((x + 1) / 2, 1 / kappa, 1 / kappa) - LOG_2,
        lambda x, kappa: _beta_below((1 + x) / 2, 1 / kappa, 1 / kappa),
        lambda x, kappa: _beta_below((1 - x) / 2, 1 / kappa, 1 / kappa),
        lambda u, kappa: 2 * scipy_special.betaincinv(1 / kappa, 1 / kappa, u) - 1,
    ),
    Law(
        "SampleCorrelation",
        {"n": Domain("3 or more", 3, closed=True), "rho": CORRELATION},
        CORRELATION,
        _sample_correlation,
        draw=_draw_correlation,
    ),
    Law(
        "Bernoulli",
        {"p": PROBABILITY},
        BINARY,
        lambda k, p: _times(k, log(p)) + _times(1 - k, log_complement(p)),
        lambda k, p: log_complement(p),
        lambda k, p: log(p),
        draw=lambda rng, p: rng.binomial(1, p),
    ),
    Law(
        "Binomial",
        {"n": COUNT, "p": PROBABILITY},
        COUNT,
        _binomial,
        partial(_binomial_tail, upper=False),
        partial(_binomial_tail, upper=True),
        draw=lambda rng, n, p: rng.binomial(n.astype(int), p),
    ),
    Law(
        "Poisson",
        {"rate": NOT_NEGATIVE},
        COUNT,
        lambda k, rate: _times(k, log(rate)) - rate - _lgamma(k + 1),
        lambda k, rate: apply("log_gamma_sf", k + 1, rate),
        lambda k, rate: apply("log_gamma_cdf", k + 1, rate),
        draw=lambda rng, rate: rng.poisson(rate),
    ),
    Law(
        "NegBinomial",
        {"mean": NOT_NEGATIVE, "size": POSITIVE},
        COUNT,
        _negative_binomial,
        lambda k, mean, size: _by_odds(size, k + 1, size / mean),
        lambda k, mean, size: _by_odds(size, k + 1, size / mean, upper=True),
        draw=lambda rng, mean, size: rng.negative_binomial(size, size / (size + mean)),
    ),
    Law("Flat", {}, REAL, lambda x: ZERO, proper=False),
    Law("Jeffreys", {}, POSITIVE, lambda x: -log(x), proper=False),
]
LAWS = {law.name: law for law in _TABLE}

# The laws below arise inside the compiler and have no name in a spec.

NORMAL_SUMS = Law(
    "Normal",
    {"mean": REAL, "sd": POSITIVE, "count": NOT_NEGATIVE},
    REAL,
    lambda x, mean, sd, count: -0.5 * ((x - mean) / sd) ** 2 - count * (log(sd) + LOG_ROOT_2PI),
)
"""A row that carries the sufficient statistics of `count` observations."""
POTENTIAL = Law("normalising constant", {}, REAL, lambda x: x)
WALL = Law("range", {}, REAL, lambda room: log(apply(">=", room, 0)))
"""1 where an argument has room left within its range, and 0 beyond it."""
LIMIT = Law("limit", {}, REAL, lambda room: log(apply(">", room, 0)))
"""The same for an edge that belongs to the prior, which is normalised within it."""
REGION = replace(LIMIT, name="region")
"""The same for a hypothesis that is not linear."""
EDGES = (WALL, LIMIT, REGION)
CORRELATIONS = Law("LKJ", {"eta": POSITIVE}, CORRELATION, lambda x, eta: ZERO)
"""Marks the elements of a correlation matrix. Their joint density is a factor of its own."""
CATEGORY = Law("Multinomial", {"p": PROBABILITY}, COUNT, lambda k, p: _times(k, log(p)) - _lgamma(k + 1))
SHARE = Law("Dirichlet", {"a": POSITIVE}, UNIT, lambda x, a: _times(a - 1, log(x)) - _lgamma(a))
POINT = Law(
    "Point",
    {"value": REAL},
    Domain("a whole number", closed=True, whole=True),
    lambda k, value: log(apply("==", k, value)),
    lambda k, value: log(apply(">=", k, value)),
    lambda k, value: log(apply("<", k, value)),
    draw=lambda rng, value: value,
)
"""It stands only in a `Mixture`."""
CUTPOINT = replace(NORMAL, name="Cutpoints", log_below=None, log_above=None, quantile=None)
