"""Integrals in one or two dimensions on a fine grid. Nothing here comes from sdspec."""

from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp

ROUNDS, CELLS = 3, 90
GAUSS = np.array([0.5 - 0.5 / 3**0.5, 0.5 + 0.5 / 3**0.5])
FARTHEST = 1e7


@dataclass
class Integral:
    log_value: float
    error: float
    """The distance between a midpoint and a two-point Gauss rule; infinite if the integral diverges."""
    edges: np.ndarray
    shares: np.ndarray
    """Of each cell along the first axis."""

    def below(self, point):
        return np.interp(point, self.edges, np.append(0, np.cumsum(self.shares)))


def first_edges(centres, lower, upper, cuts=()):
    """Cells that widen away from each (centre, scale), with an edge at every cut."""
    near = [c + s * np.sinh(np.linspace(-5, 5, 31)) for c, s in centres]
    far = np.sinh(np.linspace(-1, 1, 61) * np.arcsinh(FARTHEST))
    return np.unique(np.clip(np.concatenate([far, *near, cuts]), max(lower, -FARTHEST), min(upper, FARTHEST)))


def cell_masses(log_f, edges, nodes):
    points = [(e[:-1, None] + np.diff(e)[:, None] * nodes).ravel() for e in edges]
    grids = np.meshgrid(*points, indexing="ij", sparse=True)
    widths = np.meshgrid(*(np.log(np.diff(e) / len(nodes)) for e in edges), indexing="ij", sparse=True)
    with np.errstate(all="ignore"):
        heights = np.broadcast_to(log_f(*grids), [len(p) for p in points])
        heights = np.where(heights < np.inf, heights, -np.inf)
        shaped = heights.reshape([n for e in edges for n in (len(e) - 1, len(nodes))])
        return logsumexp(shaped, axis=tuple(range(1, shaped.ndim, 2))) + sum(widths)


def refined(edges, shares, count):
    """Heavy cells and their neighbours are split most."""
    spread = np.maximum.reduce([shares, np.append(shares[1:], 0), np.append(0, shares[:-1])]) ** 0.3
    parts = np.maximum(1, np.round(count * spread / spread.sum()).astype(int))
    return np.unique(
        np.concatenate([np.linspace(*cell, n + 1) for *cell, n in zip(edges, edges[1:], parts, strict=False)])
    )


def integrate(log_f, edges, *, same_edges=False, variant=None):
    """`same_edges` keeps both axes alike, so that an order between them cuts along the cells' diagonal.

    The distance from the integral of `variant` joins the error.
    """
    middle, count = np.array([0.5]), CELLS * (20 if len(edges) == 1 else 1)
    if not edges:
        return Integral(float(log_f()), 0.0, np.zeros(0), np.zeros(0))
    for _ in range(ROUNDS):
        masses = cell_masses(log_f, edges, middle)
        if masses.max() == -np.inf:
            return Integral(-np.inf, np.inf, edges[0], np.zeros(len(edges[0]) - 1))
        margins = marginal_shares(masses)
        margins = [sum(margins) / 2] * 2 if same_edges else margins
        edges = [refined(e, shares, count) for e, shares in zip(edges, margins, strict=True)]
    rough, masses = logsumexp(cell_masses(log_f, edges, middle)), cell_masses(log_f, edges, GAUSS)
    margins = marginal_shares(masses)
    far = sum(shares[np.abs(e[1:] + e[:-1]) > FARTHEST].sum() for e, shares in zip(edges, margins, strict=True))
    error = abs(logsumexp(masses) - rough) + (
        3 * abs(logsumexp(cell_masses(variant, edges, middle)) - rough) if variant else 0
    )
    return Integral(logsumexp(masses), error if far < 1e-4 else np.inf, edges[0], margins[0])


def marginal_shares(masses):
    shares = np.exp(masses - logsumexp(masses))
    return [shares] if shares.ndim == 1 else [shares.sum(axis=1), shares.sum(axis=0)]
