"""Density estimates from binned draws. Each gives log masses on a fine grid.

log-spline:  f(x) proportional to exp(sum of weight_k B_k(x)),  for natural cubic splines B
kernel:      f(x) proportional to the sum over the draws of exp(-(x - draw)^2 / 2 width^2)
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from sdspec.maths.arrays import Array, log_sum

_BINS = 1200


@dataclass(frozen=True)
class Bins:
    edges: Array
    at_bound: tuple[bool, bool]

    @staticmethod
    def around(draws: Array, lower: float, upper: float, marks: list[float]) -> Bins:
        """Fine where the draws are, reaching far enough to hold the tails and every mark, and with an edge on each."""
        centre = np.median(draws)
        spread = np.subtract(*np.quantile(draws, [0.75, 0.25])) / 1.35
        low = max(lower, min([draws.min(), *marks]) - 5 * spread)
        high = min(upper, max([draws.max(), *marks]) + 5 * spread)
        unit = 3 * spread
        steps = np.linspace(np.arcsinh((low - centre) / unit), np.arcsinh((high - centre) / unit), _BINS)
        inner_marks = [mark for mark in marks if low < mark < high]
        edges = np.unique([low, *(centre + unit * np.sinh(steps[1:-1])), high, *inner_marks])
        return Bins(edges, (low == lower, high == upper))

    @property
    def middles(self) -> Array:
        return (self.edges[1:] + self.edges[:-1]) / 2

    @property
    def widths(self) -> Array:
        return np.diff(self.edges)

    def count(self, draws: Array) -> Array:
        return np.histogram(draws, self.edges)[0]

    def quantiles(self, counts: Array, shares: Array) -> Array:
        ranks = np.clip(shares * counts.sum(), 0.5, counts.sum() - 0.5)
        return self.middles[np.searchsorted(np.cumsum(counts), ranks)]


def _spline_basis(x: Array, knots: Array) -> Array:
    """Natural cubic splines: linear beyond the outer knots, so that the density's tails are exponential."""
    x, knots = ((values - knots[0]) / (knots[-1] - knots[0]) for values in (x, knots))
    cubes = (np.maximum(x[:, None] - knots[:-1], 0) ** 3 - np.maximum(x[:, None] - 1, 0) ** 3) / (1 - knots[:-1])
    return np.column_stack([x, cubes[:, :-1] - cubes[:, -1:]])


def fit_logspline(bins: Bins, counts: Array, knots: Array) -> Array:
    """Maximum likelihood by Newton's method (Kooperberg and Stone, 1991)."""
    basis = _spline_basis(bins.middles, knots)
    shares = counts / counts.sum()
    seen = counts > 0
    # The start is a weighted least-squares fit to the log of the histogram.
    weighted = np.column_stack([basis, np.ones(len(basis))])[seen] * np.sqrt(shares[seen, None])
    weights = np.linalg.lstsq(weighted, np.log(shares / bins.widths)[seen] * np.sqrt(shares[seen]), rcond=None)[0][:-1]

    def masses(trial: Array) -> Array:
        logs = basis @ trial + np.log(bins.widths)
        return logs - log_sum(logs)

    for _ in range(100):
        now = masses(weights)
        fitted = np.exp(now)
        centred = basis - fitted @ basis
        information = (centred.T * fitted) @ centred
        score = (shares - fitted) @ basis
        step = np.linalg.lstsq(information, score, rcond=1e-13)[0]
        rising = (size for size in 0.5 ** np.arange(20) if shares @ masses(weights + size * step) >= shares @ now)
        size = next(rising, 0.0)
        weights = weights + size * step
        if shares @ (masses(weights) - now) < 1e-11:
            break
    return masses(weights)


def choose_knots(bins: Bins, counts: Array, effective: float) -> Array:
    """Knots at quantiles that reach into the tails; their number by BIC."""
    reach = np.log(min(counts.sum() / 2, 2000))
    options = [
        np.unique(bins.quantiles(counts, 1 / (1 + np.exp(-np.linspace(-reach, reach, k))))) for k in range(3, 13)
    ]
    scores = [
        effective * counts @ fit_logspline(bins, counts, knots) / counts.sum() - len(knots) / 2 * np.log(effective)
        for knots in options
    ]
    return options[int(np.argmax(scores))]


def silverman_width(bins: Bins, counts: Array) -> float:
    """0.9 min(sd, interquartile range / 1.34) n^(-1/5)."""
    shares = counts / counts.sum()
    sd = np.sqrt(shares @ (bins.middles - shares @ bins.middles) ** 2)
    lower, upper = bins.quantiles(counts, np.array([0.25, 0.75]))
    return float(0.9 * min(sd, (upper - lower) / 1.34 or sd) * counts.sum() ** -0.2)


def fit_kernel(bins: Bins, counts: Array, width: float) -> Array:
    """Reflected at a bound, where a plain kernel would lose half its mass."""
    seen = bins.middles[counts > 0]
    centres = np.concatenate([seen, *(2 * bins.edges[end] - seen for end in (0, -1) if bins.at_bound[end])])
    logs = -0.5 * ((bins.middles[:, None] - centres) / width) ** 2 + np.resize(np.log(counts[counts > 0]), len(centres))
    masses = log_sum(logs, axis=1) + np.log(bins.widths)
    return masses - log_sum(masses)
