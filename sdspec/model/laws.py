"""The table of laws for single numbers. A new one is one entry.

Densities and tail areas are formulas over expressions, so numpy and the kernels both get them from here.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple

import numpy as np
from scipy import special

from sdspec.maths.special import LOG_ROOT_2PI
from sdspec.model.expressions import ZERO, Expr, apply, literal, log, log_complement

Formula = Callable[..., Expr]
LOG_2, LOG_PI, INF = math.log(2), math.log(math.pi), math.inf
_STIRLING_FROM = 1e4


class Domain(NamedTuple):
    words: str
    lower: float = -INF
    upper: float = INF
    closed: bool = False
    whole: bool = False
    per: Literal["", "member", "pair"] = ""
    """In a joint law, an argument may have a value for each member, or for each pair of them."""

    def holds(self, values: Any) -> Any:
        inside = (
            (self.lower <= values) & (values <= self.upper)
            if self.closed
            else (self.lower < values) & (values < self.upper)
        )
        return inside & (np.round(values) == values) if self.whole else inside


REAL = Domain("a number")
POSITIVE = Domain("positive", 0)
NOT_NEGATIVE = Domain("0 or more", 0, closed=True)
PROBABILITY = Domain("from 0 to 1", 0, 1, closed=True)
UNIT = Domain("strictly between 0 and 1", 0, 1)
CORRELATION = Domain("strictly between -1 and 1", -1, 1)
COUNT = Domain("a whole number, 0 or more", 0, closed=True, whole=True)
BINARY = Domain("0 or 1", 0, 1, closed=True, whole=True)


@dataclass(frozen=True, eq=False)
class Law:
    """Each function takes the value (or a uniform number, or a generator) and then the arguments in order."""

    name: str
    arguments: Mapping[str, Domain]
    support: Domain
    log_density: Formula
    log_below: Formula | None = None
    log_above: Formula | None = None
    quantile: Callable[..., Any] | None = None
    draw: Callable[..., Any] | None = None
    """For laws without a quantile function."""
    proper: bool = True


def log_mass(law: Law, arguments: Sequence[Expr], lower: Expr | None, upper: Expr | None) -> Expr:
    """The log probability of an interval inside the law's support. None leaves that end open."""
    if law.log_below is None or law.log_above is None or (lower is None and upper is None):
        return ZERO
    if lower is None or upper is None:
        return law.log_below(upper, *arguments) if lower is None else law.log_above(lower, *arguments)
    areas = [tail(end, *arguments) for tail in (law.log_below, law.log_above) for end in (lower, upper)]
    return apply("log_between", *areas)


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


def _beta(x: Expr, a: Expr, b: Expr) -> Expr:
    larger, smaller = apply("greatest", a, b), apply("least", a, b)
    front = _log_rising(larger, smaller) + smaller * log(larger) - _lgamma(smaller)
    return _times(a - 1, log(x)) + _times(b - 1, log_complement(x)) + front


def _beta_below(x: Expr, a: Expr, b: Expr) -> Expr:
    return apply("log_beta_cdf", a, b, x, 1 - x)


def _binomial(k: Expr, n: Expr, p: Expr) -> Expr:
    return _times(k, log(p)) + _times(n - k, log_complement(p)) + (_lgamma(n + 1) - _lgamma(k + 1) - _lgamma(n - k + 1))


def _negative_binomial(k: Expr, mean: Expr, size: Expr) -> Expr:
    return _log_rising(size, k) + _times(k, log(mean)) - (k + size) * _log1p(mean / size) - _lgamma(k + 1)


def _clip(share: Expr) -> Expr:
    return apply("greatest", apply("least", share, 1), 0)


NORMAL = _symmetric(
    "Normal", ("mean", "sd"), lambda z: -0.5 * z**2 - LOG_ROOT_2PI, lambda z: apply("log_normal_cdf", z), special.ndtri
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
        lambda u, df: special.stdtrit(df, u),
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
        special.logit,
    ),
    Law(
        "NoncentralT",
        {"df": POSITIVE, "ncp": REAL},
        REAL,
        _noncentral_t,
        draw=lambda rng, df, ncp: rng.normal(ncp) / np.sqrt(rng.chisquare(df) / df),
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
        lambda u, shape, rate: special.gammaincinv(shape, u) / rate,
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
            scale / (special.erfcinv(u) ** 2 if np.all(shape == 0.5) else special.gammainccinv(shape, u))
        ),
    ),
    Law(
        "LogNormal",
        {"meanlog": REAL, "sdlog": POSITIVE},
        POSITIVE,
        lambda x, mean, sd: NORMAL.log_density(log(x), mean, sd) - log(x),
        lambda x, mean, sd: apply("log_normal_cdf", (log(x) - mean) / sd),
        lambda x, mean, sd: apply("log_normal_cdf", (mean - log(x)) / sd),
        lambda u, mean, sd: np.exp(mean + sd * special.ndtri(u)),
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
        lambda u, a, b: special.betaincinv(a, b, u),
    ),
    Law(
        "StretchedBeta",
        {"kappa": POSITIVE},
        CORRELATION,
        lambda x, kappa: _beta((x + 1) / 2, 1 / kappa, 1 / kappa) - LOG_2,
        lambda x, kappa: _beta_below((1 + x) / 2, 1 / kappa, 1 / kappa),
        lambda x, kappa: _beta_below((1 - x) / 2, 1 / kappa, 1 / kappa),
        lambda u, kappa: 2 * special.betaincinv(1 / kappa, 1 / kappa, u) - 1,
    ),
    Law(
        "Bernoulli",
        {"p": PROBABILITY},
        BINARY,
        lambda k, p: _times(k, log(p)) + _times(1 - k, log_complement(p)),
        draw=lambda rng, p: rng.binomial(1, p),
    ),
    Law(
        "Binomial",
        {"n": COUNT, "p": PROBABILITY},
        COUNT,
        _binomial,
        draw=lambda rng, n, p: rng.binomial(n.astype(int), p),
    ),
    Law(
        "Poisson",
        {"rate": NOT_NEGATIVE},
        COUNT,
        lambda k, rate: _times(k, log(rate)) - rate - _lgamma(k + 1),
        draw=lambda rng, rate: rng.poisson(rate),
    ),
    Law(
        "NegBinomial",
        {"mean": NOT_NEGATIVE, "size": POSITIVE},
        COUNT,
        _negative_binomial,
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
CORRELATIONS = Law("LKJ", {"eta": POSITIVE}, CORRELATION, lambda x, eta: ZERO)
"""Marks the elements of a correlation matrix. Their joint density is a factor of its own."""
CATEGORY = Law("Multinomial", {"p": PROBABILITY}, COUNT, lambda k, p: _times(k, log(p)) - _lgamma(k + 1))
SHARE = Law("Dirichlet", {"a": POSITIVE}, UNIT, lambda x, a: _times(a - 1, log(x)) - _lgamma(a))
CENSORED = {
    name: replace(law, name=f"censored {name}", log_density=law.log_above)
    for name, law in LAWS.items()
    if law.log_above
}
