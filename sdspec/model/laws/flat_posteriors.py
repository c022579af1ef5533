"""What a published statistic says of an effect under a flat prior: its likelihood, over that likelihood's area."""

from __future__ import annotations

import numpy as np

from sdspec.maths.arrays import Array
from sdspec.model.graph.evaluation import evaluate
from sdspec.model.graph.expressions import Constant, Expr, apply, log
from sdspec.model.laws.log_densities import log_noncentral_t, log_rising, log_sample_correlation

_SCORES = np.linspace(-1, 1, 4001)
_REACH_IN_SDS, _REACH_OF_TAILS = 9, 36
"""On Fisher's scale the likelihood is near a normal of variance 1 / n, with tails that fall as exp(-n |z|)."""


def log_effect_given_t(effect: Expr, t: Expr, df: Expr, size: Expr) -> Expr:
    """For t ~ NoncentralT(df, effect sqrt(size)). Over the noncentrality, the area is the mean of chi_df / sqrt(df)."""
    return log_noncentral_t(t, df, effect * size**0.5) + log(size) / 2 - log_rising(df / 2, 0.5)


def log_effect_below(effect: Expr, t: Expr, df: Expr, size: Expr) -> Expr:
    """The noncentrality is Z + t chi_(df + 1) / sqrt(df), so its tail is that of a noncentral t with df + 1."""
    return apply("log_noncentral_t_cdf", df + 1, -effect * size**0.5, -t * (1 + 1 / df) ** 0.5)


def _cumulated(r: float, n: float) -> tuple[Array, Array, float]:
    """Values of atanh(rho), the share of the likelihood's area below each, and the log of that area.

    The trapezoid rule is exact to rounding for so smooth a function that vanishes at both ends.
    """
    z = np.clip(np.arctanh(r) + _SCORES * (_REACH_IN_SDS / np.sqrt(n) + _REACH_OF_TAILS / n), -18, 18)
    log_likelihood = evaluate(log_sample_correlation(Constant(r), Constant(n), Constant(np.tanh(z))), {})[:, 0]
    logs = log_likelihood - 2 * np.log(np.cosh(z))
    heights = np.exp(logs - logs.max())
    areas = np.append(0, np.cumsum((heights[1:] + heights[:-1]) / 2 * np.diff(z)))
    return z, areas / areas[-1], float(logs.max() + np.log(areas[-1]))


def log_correlation_given_r(rho: Expr, r: Expr, n: Expr) -> Expr:
    assert isinstance(r, Constant) and isinstance(n, Constant)
    log_area = np.vectorize(lambda *statistics: _cumulated(*statistics)[2])(r.value, n.value)
    return log_sample_correlation(r, n, rho) - Constant(log_area, "log_area")


def draw_correlation_given_r(rng: np.random.Generator, r: Array, n: Array) -> Array:
    drawn = rng.random(r.shape)
    for statistics in np.unique(np.column_stack([r.ravel(), n.ravel()]), axis=0):
        z, shares, _ = _cumulated(*statistics)
        alike = (r == statistics[0]) & (n == statistics[1])
        drawn[alike] = np.tanh(np.interp(drawn[alike], shares, z))
    return drawn
