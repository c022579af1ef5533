"""The table of laws for single numbers. A new one is one entry.

Densities and tail areas are formulas over expressions, so numpy and the kernels both get them from here.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from sdspec.maths.arrays import Array
from sdspec.maths.special import scipy_special
from sdspec.maths.special.vectorised import LOG_ROOT_2PI
from sdspec.model.graph.expressions import ONE, ZERO, Expr, apply, literal, log, log_complement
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
from sdspec.model.laws.flat_posteriors import (
    draw_correlation_given_r,
    log_correlation_given_r,
    log_effect_below,
    log_effect_given_t,
)
from sdspec.model.laws.log_densities import (
    LOG_2,
    LOG_PI,
    clip_to_unit,
    draw_correlation,
    exp,
    lgamma,
    log1p,
    log_beta,
    log_beta_below,
    log_beta_tail_by_odds,
    log_binomial,
    log_binomial_tail,
    log_f,
    log_laplace_below,
    log_negative_binomial,
    log_noncentral_t,
    log_one_minus_exp,
    log_sample_correlation,
    log_scaled_ex_gaussian,
    log_student,
    times_log,
)


def _symmetric(
    name: str,
    names: tuple[str, ...],
    density: Formula,
    below: Formula,
    quantile: Callable[..., Array],
    *,
    heavy_tails: bool = False,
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
        symmetric=True,
        heavy_tails=heavy_tails,
    )


def _folded(name: str, argument: str, whole: Law, below: Formula) -> Law:
    """The size of a symmetric law around 0. `below` is its log lower tail, in (x / scale)^2."""
    log_above = whole.log_above
    quantile = whole.quantile
    assert log_above and quantile
    return Law(
        name,
        {argument: POSITIVE},
        NOT_NEGATIVE,
        lambda x, scale: whole.log_density(x, ZERO, scale) + LOG_2,
        lambda x, scale: below((x / scale) ** 2),
        lambda x, scale: log_above(x, ZERO, scale) + LOG_2,
        lambda u, scale: quantile((1 + u) / 2, 0, scale),
        heavy_tails=whole.heavy_tails,
    )


def _unlimited(*arguments: Expr) -> Expr:
    return literal(math.inf)


NORMAL = replace(
    _symmetric(
        "Normal",
        ("mean", "sd"),
        lambda z: -0.5 * z**2 - LOG_ROOT_2PI,
        lambda z: apply("log_normal_cdf", z),
        scipy_special.ndtri,
    ),
    normal=True,
)
_CAUCHY = _symmetric(
    "Cauchy",
    ("loc", "scale"),
    lambda z: -LOG_PI - log1p(z**2),
    lambda z: apply("log_t_cdf", 1, z),
    lambda u: np.tan(np.pi * (u - 0.5)),
    heavy_tails=True,
)

FLAT = Law("Flat", {}, REAL, lambda x: ZERO, proper=False, flat=True)
JEFFREYS = Law("Jeffreys", {}, POSITIVE, lambda x: -log(x), proper=False)
_TABLE = [
    NORMAL,
    _CAUCHY,
    _symmetric(
        "StudentT",
        ("df", "loc", "scale"),
        log_student,
        lambda z, df: apply("log_t_cdf", df, z),
        lambda u, df: scipy_special.stdtrit(df, u),
        heavy_tails=True,
    ),
    _symmetric(
        "Laplace",
        ("loc", "scale"),
        lambda z: -apply("abs", z) - LOG_2,
        log_laplace_below,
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
        log_noncentral_t,
        lambda t, df, ncp: apply("log_noncentral_t_cdf", df, ncp, t),
        lambda t, df, ncp: apply("log_noncentral_t_cdf", df, -ncp, -t),
        draw=lambda rng, df, ncp: rng.normal(ncp) / np.sqrt(rng.chisquare(df) / df),
    ),
    Law(
        "ExGaussian",
        {"mu": REAL, "sigma": POSITIVE, "tau": POSITIVE},
        REAL,
        lambda x, mu, sigma, tau: log_scaled_ex_gaussian(x, mu, sigma, tau) - log(tau),
        lambda x, *a: apply(
            "log_difference", apply("log_normal_cdf", (x - a[0]) / a[1]), log_scaled_ex_gaussian(x, *a)
        ),
        lambda x, *a: apply("log_add", apply("log_normal_cdf", (a[0] - x) / a[1]), log_scaled_ex_gaussian(x, *a)),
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
        lambda x, rate: log_one_minus_exp(rate * x),
        lambda x, rate: -rate * x,
        lambda u, rate: -np.log1p(-u) / rate,
    ),
    Law(
        "Gamma",
        {"shape": POSITIVE, "rate": POSITIVE},
        POSITIVE,
        lambda x, shape, rate: shape * log(rate) - lgamma(shape) + times_log(shape - 1, log(x)) - rate * x,
        lambda x, shape, rate: apply("log_gamma_cdf", shape, rate * x),
        lambda x, shape, rate: apply("log_gamma_sf", shape, rate * x),
        lambda u, shape, rate: scipy_special.gammaincinv(shape, u) / rate,
    ),
    Law(
        "InvGamma",
        {"shape": POSITIVE, "scale": POSITIVE},
        POSITIVE,
        lambda x, shape, scale: shape * log(scale) - lgamma(shape) - (shape + 1) * log(x) - scale / x,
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
        lambda x, shape, scale: log(shape) - log(x) + (z := shape * (log(x) - log(scale))) - exp(z),
        lambda x, shape, scale: log_one_minus_exp(exp(shape * (log(x) - log(scale)))),
        lambda x, shape, scale: -exp(shape * (log(x) - log(scale))),
        lambda u, shape, scale: scale * (-np.log1p(-u)) ** (1 / shape),
    ),
    Law(
        "F",
        {"df1": POSITIVE, "df2": POSITIVE, "scale": POSITIVE},
        POSITIVE,
        log_f,
        lambda x, df1, df2, scale: log_beta_tail_by_odds(df1 / 2, df2 / 2, df1 * x / (df2 * scale)),
        lambda x, df1, df2, scale: log_beta_tail_by_odds(df1 / 2, df2 / 2, df1 * x / (df2 * scale), upper=True),
        lambda u, df1, df2, scale: scale * scipy_special.fdtri(df1, df2, u),
    ),
    Law(
        "Uniform",
        {"lower": REAL, "upper": REAL},
        REAL,
        lambda x, low, high: log(apply("<=", low, x) * apply("<=", x, high)) - log(high - low),
        lambda x, low, high: log(clip_to_unit((x - low) / (high - low))),
        lambda x, low, high: log(clip_to_unit((high - x) / (high - low))),
        lambda u, low, high: low + u * (high - low),
        flat=True,
    ),
    Law(
        "Beta",
        {"a": POSITIVE, "b": POSITIVE},
        UNIT,
        log_beta,
        log_beta_below,
        lambda x, a, b: apply("log_beta_cdf", b, a, 1 - x, x),
        lambda u, a, b: scipy_special.betaincinv(a, b, u),
    ),
    Law(
        "StretchedBeta",
        {"kappa": POSITIVE},
        CORRELATION,
        lambda x, kappa: log_beta((x + 1) / 2, 1 / kappa, 1 / kappa) - LOG_2,
        lambda x, kappa: log_beta_below((1 + x) / 2, 1 / kappa, 1 / kappa),
        lambda x, kappa: log_beta_below((1 - x) / 2, 1 / kappa, 1 / kappa),
        lambda u, kappa: 2 * scipy_special.betaincinv(1 / kappa, 1 / kappa, u) - 1,
    ),
    Law(
        "SampleCorrelation",
        {"n": Domain("3 or more", 3, closed=True), "rho": CORRELATION},
        CORRELATION,
        log_sample_correlation,
        draw=draw_correlation,
    ),
    Law(
        "EffectGivenT",
        {"t": REAL, "df": POSITIVE, "size": POSITIVE},
        REAL,
        log_effect_given_t,
        log_effect_below,
        lambda x, t, df, size: log_effect_below(-x, -t, df, size),
        draw=lambda rng, t, df, size: rng.normal(t * np.sqrt(rng.chisquare(df + 1) / df)) / np.sqrt(size),
    ),
    Law(
        "CorrelationGivenR",
        {"r": CORRELATION, "n": Domain("3 or more", 3, closed=True)},
        CORRELATION,
        log_correlation_given_r,
        draw=draw_correlation_given_r,
        of_data=("r", "n"),
    ),
    Law(
        "Bernoulli",
        {"p": PROBABILITY},
        BINARY,
        lambda k, p: times_log(k, log(p)) + times_log(1 - k, log_complement(p)),
        lambda k, p: log_complement(p),
        lambda k, p: log(p),
        draw=lambda rng, p: rng.binomial(1, p),
        largest_count=lambda p: ONE,
    ),
    Law(
        "Binomial",
        {"n": COUNT, "p": PROBABILITY},
        COUNT,
        log_binomial,
        partial(log_binomial_tail, upper=False),
        partial(log_binomial_tail, upper=True),
        draw=lambda rng, n, p: rng.binomial(n.astype(int), p),
        of_data=("n",),
        largest_count=lambda n, p: n,
    ),
    Law(
        "Poisson",
        {"rate": NOT_NEGATIVE},
        COUNT,
        lambda k, rate: times_log(k, log(rate)) - rate - lgamma(k + 1),
        lambda k, rate: apply("log_gamma_sf", k + 1, rate),
        lambda k, rate: apply("log_gamma_cdf", k + 1, rate),
        draw=lambda rng, rate: rng.poisson(rate),
        largest_count=_unlimited,
    ),
    Law(
        "NegBinomial",
        {"mean": NOT_NEGATIVE, "size": POSITIVE},
        COUNT,
        log_negative_binomial,
        lambda k, mean, size: log_beta_tail_by_odds(size, k + 1, size / mean),
        lambda k, mean, size: log_beta_tail_by_odds(size, k + 1, size / mean, upper=True),
        draw=lambda rng, mean, size: rng.negative_binomial(size, size / (size + mean)),
        largest_count=_unlimited,
    ),
    FLAT,
    JEFFREYS,
]
LAWS = {law.name: law for law in _TABLE}

# The laws below arise inside the compiler and have no name in a spec.

NORMAL_SUMS = Law(
    "Normal",
    {"mean": REAL, "sd": POSITIVE, "count": NOT_NEGATIVE},
    REAL,
    lambda x, mean, sd, count: -0.5 * ((x - mean) / sd) ** 2 - count * (log(sd) + LOG_ROOT_2PI),
    normal=True,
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
CATEGORY = Law("Multinomial", {"p": PROBABILITY}, COUNT, lambda k, p: times_log(k, log(p)) - lgamma(k + 1))
SHARE = Law("Dirichlet", {"a": POSITIVE}, UNIT, lambda x, a: times_log(a - 1, log(x)) - lgamma(a))
POINT = Law(
    "Point",
    {"value": REAL},
    Domain("a whole number", closed=True, whole=True),
    lambda k, value: log(apply("==", k, value)),
    lambda k, value: log(apply(">=", k, value)),
    lambda k, value: log(apply("<", k, value)),
    draw=lambda rng, value: value,
    of_data=("value",),
)
"""It stands only in a `Mixture`."""
CUTPOINT = replace(
    NORMAL, name="Cutpoints", log_below=None, log_above=None, quantile=None, normal=False, symmetric=False
)
