"""Adaptive quadrature over the real line, in logs, for one integrand or for many on shared nodes."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from sdspec.maths.arrays import EPSILON, Array, log_sum

LogIntegrand = Callable[[Array], Array]

# Two Gauss-Legendre rules: the finer gives the value, and its distance from the coarser bounds the error.
_FINE, _FINE_WEIGHTS = np.polynomial.legendre.leggauss(10)
_COARSE, _COARSE_WEIGHTS = np.polynomial.legendre.leggauss(7)
_NODES = np.concatenate([_FINE, _COARSE])
_SCAN = np.sinh(np.linspace(-70, 70, 421))
_MOST_PANELS = 2000
_NEGLIGIBLE = 45.0


@dataclass(frozen=True)
class Integral:
    """`log_value` and the relative `error` have one entry for each integrand."""

    log_value: Array
    error: Array
    panels: Array
    """The start and end of each panel that was used."""
    spill: float = 0.0
    """The relative mass at the ends of the floating-point range. It is large when the integral diverges."""


def integrate_panels(log_f: LogIntegrand, edges: Array, tolerance: float = 1e-8) -> Integral:
    """Integrate between the outer edges. `log_f` maps n nodes to n values, or to an array (n, integrands)."""
    panels = np.column_stack([edges[:-1], edges[1:]])
    values, errors = _apply_rules(log_f, panels)
    for _ in range(60):
        total = log_sum(values, axis=0)
        shares = np.exp(errors - np.where(np.isfinite(total), total, 0.0))
        # Rounding in a large log cannot be refined away.
        wanted = np.maximum(tolerance, 4 * EPSILON * np.abs(total))
        unmet = shares.sum(axis=0) > wanted
        split = (shares[:, unmet] > wanted[unmet] / len(panels)).any(axis=1)
        if not split.any() or len(panels) > _MOST_PANELS:
            break
        start, end = panels[split].T
        halves = np.concatenate(
            [np.column_stack([start, (start + end) / 2]), np.column_stack([(start + end) / 2, end])]
        )
        new_values, new_errors = _apply_rules(log_f, halves)
        panels = np.concatenate([panels[~split], halves])
        values, errors = np.concatenate([values[~split], new_values]), np.concatenate([errors[~split], new_errors])
    total = log_sum(values, axis=0)
    error = np.exp(log_sum(errors, axis=0) - np.where(np.isfinite(total), total, 0.0))
    heavy = (values > total - _NEGLIGIBLE).any(axis=1)
    return Integral(total, error, panels[heavy][np.argsort(panels[heavy, 0])])


def _apply_rules(log_f: LogIntegrand, panels: Array) -> tuple[Array, Array]:
    middle, half = panels.mean(axis=1)[:, None], np.diff(panels, axis=1) / 2
    logs = log_f((middle + half * _NODES).ravel()).reshape(len(panels), len(_NODES), -1)
    top = logs.max(axis=1)
    heights = np.exp(logs - np.where(np.isfinite(top), top, 0.0)[:, None])
    fine, coarse = _FINE_WEIGHTS @ heights[:, : len(_FINE)], _COARSE_WEIGHTS @ heights[:, len(_FINE) :]
    with np.errstate(divide="ignore"):
        return top + np.log(half * fine), top + np.log(half * np.abs(fine - coarse))


def integrate(log_f: LogIntegrand, tolerance: float = 1e-8) -> Integral:
    """Integrate one function over the whole line, finding its peaks wherever and however narrow they are."""
    heights = log_f(_SCAN)
    finite = np.flatnonzero(np.isfinite(heights))
    if not len(finite):
        return Integral(np.array([-np.inf]), np.zeros(1), np.zeros((0, 2)))
    padded = np.concatenate([[-np.inf], heights, [-np.inf]])
    peaks = np.flatnonzero((heights > padded[:-2]) & (heights >= padded[2:]))
    peaks = peaks[np.argsort(-heights[peaks])[:4]]
    centres, widths = _zoom(log_f, _SCAN[np.maximum(peaks - 1, 0)], _SCAN[np.minimum(peaks + 1, len(_SCAN) - 1)])
    reach = 3.0 ** np.arange(45)
    around = centres[:, None] + widths[:, None] * np.concatenate([-reach, [0], reach])
    edges = np.unique(np.clip(np.concatenate([around.ravel(), _SCAN[::6]]), _SCAN[0], _SCAN[-1]))
    at_edges = log_f(edges)
    bounds = np.maximum(at_edges[:-1], at_edges[1:]) + np.log(np.diff(edges))
    likely = np.minimum(at_edges[:-1], at_edges[1:]) + np.log(np.diff(edges))
    kept = np.flatnonzero(bounds >= likely.max() - _NEGLIGIBLE)
    integral = integrate_panels(log_f, edges[kept[0] : kept[-1] + 2], tolerance)
    ends = [end for end in finite[[0, -1]] if abs(_SCAN[end]) > 20]
    spill = sum(np.exp(min(heights[end] + np.log(abs(_SCAN[end])) - integral.log_value[0], 0.0)) for end in ends)
    return Integral(integral.log_value, integral.error + spill, integral.panels, float(spill))


def _zoom(log_f: LogIntegrand, low: Array, high: Array) -> tuple[Array, Array]:
    """Narrow each bracket until its peak is resolved; return the peaks and their widths."""
    rows, steps = np.arange(len(low)), np.linspace(0, 1, 33)
    for _ in range(25):
        grid = low[:, None] + (high - low)[:, None] * steps
        heights = log_f(grid.ravel()).reshape(grid.shape)
        best = heights.argmax(axis=1)
        left, right = np.maximum(best - 1, 0), np.minimum(best + 1, len(steps) - 1)
        sharp = heights[rows, best] - np.minimum(heights[rows, left], heights[rows, right]) > 1
        sharp &= high - low > 1e-11 * np.abs(low)
        if not sharp.any():
            break
        low, high = np.where(sharp, grid[rows, left], low), np.where(sharp, grid[rows, right], high)
    near = (heights > heights[rows, best][:, None] - 1).sum(axis=1)
    return grid[rows, best], (high - low) * np.maximum(near, 1) / 64


def tabulate(log_f: LogIntegrand, panels: Array) -> tuple[Array, Array, Array]:
    """A fine grid over the panels, with the normalised density and the distribution function on it."""
    grid = np.unique(panels[:, :1] + np.diff(panels, axis=1) * np.linspace(0, 1, 41))
    heights = log_f(grid)
    density = np.exp(heights - heights.max())
    cumulative = np.concatenate([[0], np.cumsum(np.diff(grid) * (density[1:] + density[:-1]) / 2)])
    return grid, density / cumulative[-1], cumulative / cumulative[-1]
