"""Adaptive quadrature over the real line, in logs, for one integrand or for many on shared nodes.

    a panel's integral = half its width * sum of weight_i f(middle + half its width * node_i)      (Gauss-Legendre)

A panel's error is the distance between a finer and a coarser rule. Panels are halved until the errors sum to less than
the tolerance, relative to the whole.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from sdspec.maths.arrays import EPSILON, Array, log_sum, nothing_if_unknown

LogIntegrand = Callable[[Array], Array]

SCAN = np.sinh(np.linspace(-70, 70, 421)) + 1e-9
"""Nodes over the range of doubles, 40% apart. None is at 0 exactly, where many a formula is 0 / 0."""
_MOST_SPLITS = 2000
_MOST_ROUNDS = 60
_NEGLIGIBLE = 45.0
"""In logs, beside the whole."""
_SURE_PEAKS = 4
_MOST_PEAKS = 32
_MOST_SCANNED = 512
"""Of the jumps, or of the landmarks."""
_BESIDE = 10.0 ** np.arange(-4, 3)
"""Distances from a lone jump at which to look: mass often piles up against a wall."""
_MANY_PANELS = 200
_TABULATED = 8000
_FAR = 20.0
_SLOWEST_FALL = 1e-6
"""Of a tail that is level where it is last seen, for each unit of the coordinate."""


@dataclass(frozen=True)
class _Rules:
    """Two Gauss-Legendre rules: the finer gives the value, and its distance from the coarser bounds the error."""

    fine: tuple[Array, Array]
    coarse: tuple[Array, Array]


_THOROUGH, _QUICK = (_Rules(*map(np.polynomial.legendre.leggauss, orders)) for orders in ((10, 7), (3, 2)))


@dataclass(frozen=True)
class Features:
    """What is known of an integrand beforehand, in rising order. No rule can see a jump that lies between its nodes."""

    jumps: Array = field(default_factory=lambda: np.zeros(0))
    bends: Array = field(default_factory=lambda: np.zeros(0))
    landmarks: Array = field(default_factory=lambda: np.zeros(0))
    """Where a peak may be."""
    most: int = 0
    """The jumps and bends that there is time for."""


@dataclass(frozen=True)
class Integral:
    """`log_value` and the relative `error` have one entry for each integrand."""

    log_value: Array
    error: Array
    panels: Array
    """The start and end of each panel that was used."""
    spill: float = 0.0
    """The relative mass past the point where the integrand can be computed. It is large when the integral diverges."""


def integrate_panels(
    log_f: LogIntegrand, edges: Array, tolerance: float = 1e-8, narrow: Array | None = None
) -> Integral:
    """Integrate between the outer edges. `log_f` maps n nodes to n values, or to an array (n, integrands).

    The `narrow` panels are first tried with few nodes.
    """
    panels = np.column_stack([edges[:-1], edges[1:]])
    groups = [(panels, _THOROUGH)] if narrow is None else [(panels[~narrow], _THOROUGH), (panels[narrow], _QUICK)]
    applied = [(group, *_apply_rules(log_f, group, rules)) for group, rules in groups if len(group)]
    panels, values, errors = map(np.concatenate, zip(*applied, strict=True))
    most = len(panels) + _MOST_SPLITS
    for _ in range(_MOST_ROUNDS):
        total = log_sum(values, axis=0)
        shares = np.exp(errors - np.where(np.isfinite(total), total, 0.0))
        # Rounding in a large log cannot be refined away.
        wanted = np.maximum(tolerance, 4 * EPSILON * np.abs(total))
        unmet = shares.sum(axis=0) > wanted
        split = (shares[:, unmet] > wanted[unmet] / len(panels)).any(axis=1)
        if not split.any() or len(panels) > most:
            break
        start, end = panels[split].T
        middle = (start + end) / 2
        halves = np.concatenate([np.column_stack([start, middle]), np.column_stack([middle, end])])
        new_values, new_errors = _apply_rules(log_f, halves, _THOROUGH)
        panels = np.concatenate([panels[~split], halves])
        values = np.concatenate([values[~split], new_values])
        errors = np.concatenate([errors[~split], new_errors])
    total = log_sum(values, axis=0)
    error = np.exp(log_sum(errors, axis=0) - np.where(np.isfinite(total), total, 0.0))
    heavy = (values > total - _NEGLIGIBLE).any(axis=1)
    return Integral(total, error, panels[heavy][np.argsort(panels[heavy, 0])])


def _apply_rules(log_f: LogIntegrand, panels: Array, rules: _Rules) -> tuple[Array, Array]:
    """Each panel's log integral, and the log of its error."""
    fine_nodes, fine_weights = rules.fine
    coarse_nodes, coarse_weights = rules.coarse
    nodes = np.concatenate([fine_nodes, coarse_nodes])
    middle = panels.mean(axis=1)[:, None]
    half = np.diff(panels, axis=1) / 2
    logs = log_f((middle + half * nodes).ravel()).reshape(len(panels), len(nodes), -1)
    top = logs.max(axis=1)
    at_fine, at_coarse = np.split(np.exp(logs - np.where(np.isfinite(top), top, 0.0)[:, None]), [len(fine_nodes)], 1)
    fine = fine_weights @ at_fine
    coarse = coarse_weights @ at_coarse
    with np.errstate(divide="ignore"):
        return top + np.log(half * fine), top + np.log(half * np.abs(fine - coarse))


def integrate(raw: LogIntegrand, tolerance: float = 1e-8, features: Features | None = None) -> Integral:
    """Integrate one function over the whole line, finding its peaks wherever and however narrow they are.

    `raw` gives NaN where it cannot be computed.
    """

    def log_f(nodes: Array) -> Array:
        return nothing_if_unknown(raw(nodes))

    features = features or Features()
    jumps = _thinned(features.jumps)
    beside = np.zeros(0)
    if len(jumps) <= _SURE_PEAKS:
        beside = (jumps[:, None] + np.append(-_BESIDE, _BESIDE)).ravel()
    marks = np.concatenate([_thinned(features.landmarks), (jumps[1:] + jumps[:-1]) / 2, beside])
    scan = np.union1d(SCAN, marks[np.abs(marks) < SCAN[-1]])
    if not np.isfinite(heights := raw(scan)).any():
        return Integral(np.array([-np.inf]), np.zeros(1), np.zeros((0, 2)))
    edges = _edges(log_f, scan, nothing_if_unknown(heights), jumps)
    steps, bends = (places[(edges[0] < places) & (places < edges[-1])] for places in (features.jumps, features.bends))
    resolved = len(steps) <= max(features.most, _MOST_SCANNED)
    # Bends past counting are each too slight to matter, and the panels' own refinement serves.
    breaks = np.union1d(steps if resolved else [], bends if len(bends) <= features.most / 10 else [])
    edges = np.union1d(edges, breaks)
    between = np.isin(edges, breaks)
    narrow = between[1:] & between[:-1] if len(breaks) > _MANY_PANELS else None
    integral = integrate_panels(log_f, edges, tolerance, narrow)
    spill = lost_share(raw, scan, heights, float(integral.log_value[0]), jumps)
    unseen_jumps = 0.0 if resolved else 1.0
    return Integral(integral.log_value, integral.error + spill + unseen_jumps, integral.panels, spill)


def _thinned(values: Array) -> Array:
    """At most about `_MOST_SCANNED` of them, evenly."""
    return values[:: 1 + len(values) // _MOST_SCANNED]


def _edges(log_f: LogIntegrand, scan: Array, heights: Array, jumps: Array) -> Array:
    """Panels that widen threefold from each peak, over the stretch that holds all but a negligible part."""
    padded = np.concatenate([[-np.inf], heights, [-np.inf]])
    peaks = np.flatnonzero((heights > padded[:-2]) & (heights >= padded[2:]))
    peaks = peaks[np.argsort(-heights[peaks])]
    high = int((heights[peaks] > heights.max() - _NEGLIGIBLE).sum())
    peaks = peaks[: _SURE_PEAKS if len(jumps) else np.clip(high, _SURE_PEAKS, _MOST_PEAKS)]
    centres, widths = _zoom(log_f, scan[np.maximum(peaks - 1, 0)], scan[np.minimum(peaks + 1, len(scan) - 1)])
    reach = 3.0 ** np.arange(45)
    around = centres[:, None] + widths[:, None] * np.concatenate([-reach, [0], reach])
    inner = np.concatenate([around.ravel(), SCAN[::6], jumps, scan[peaks]])
    edges = np.unique(np.clip(inner, SCAN[0], SCAN[-1]))
    at_edges = log_f(edges)
    highest = np.maximum(at_edges[:-1], at_edges[1:])
    lowest = np.minimum(at_edges[:-1], at_edges[1:])
    np.maximum.at(highest, np.clip(np.searchsorted(edges, scan) - 1, 0, len(highest) - 1), heights)
    log_widths = np.log(np.diff(edges))
    kept = np.flatnonzero((highest + log_widths >= (lowest + log_widths).max() - _NEGLIGIBLE) & (highest > -np.inf))
    return edges[kept[0] : kept[-1] + 2]


def lost_share(raw: LogIntegrand, nodes: Array, heights: Array, log_whole: float, walls: Array | tuple = ()) -> float:
    """The mass, relative to the whole, that lies where the function cannot be computed or past the last node.

    From the last point that can be, the function is taken to fall on exponentially: the tail is height / rate of fall.
    """
    share = 0.0
    finite = np.isfinite(heights)
    for step in (1, -1):
        places = nodes[::step]
        logs = heights[::step]
        computable = finite[::step]
        for last in np.flatnonzero(computable & ~np.append(computable[1:], False)).tolist():
            beyond = min(last + 1, len(places) - 1)
            if logs[beyond] == -np.inf:
                # Far out, and with no wall to explain it, a sudden zero is an overflow.
                walled = any(
                    min(places[last], places[beyond]) <= wall <= max(places[last], places[beyond]) for wall in walls
                )
                if walled or abs(places[last]) < _FAR or computable[beyond:].any():
                    continue
            inner = max(last - 1, 0)
            tail = _log_tail(places[inner], logs[inner], places[last], logs[last]) - log_whole
            if tail > -_NEGLIGIBLE / 2 and beyond > last:
                end, height = _last_computable(raw, places[last], logs[last], places[beyond])
                tail = _log_tail(places[inner], logs[inner], end, height) - log_whole
            share += float(np.exp(min(tail, 0.0)))
    return share


def _log_tail(inner: float, inner_height: float, end: float, height: float) -> float:
    """log(f(end) / rate), where rate is how fast log f falls from `inner` to `end`."""
    rate = (inner_height - height) / abs(end - inner) if end != inner else 0.0
    slowest = 1 / max(abs(end), 1 / _SLOWEST_FALL)
    return height - np.log(rate if rate > slowest else slowest)


def _last_computable(raw: LogIntegrand, good: float, height: float, bad: float) -> tuple[float, float]:
    """The last point that can be computed, and log f there, between a node that can and one that cannot."""
    for _ in range(2):
        heights = raw(grid := np.linspace(good, bad, 17))
        if not (count := int(np.append(np.isfinite(heights), False).argmin())):
            break
        good = grid[count - 1]
        height = heights[count - 1]
        bad = grid[min(count, len(grid) - 1)]
    return good, height


def _zoom(log_f: LogIntegrand, low: Array, high: Array) -> tuple[Array, Array]:
    """Narrow each bracket until its peak is resolved; return the peaks and their widths."""
    rows = np.arange(len(low))
    steps = np.linspace(0, 1, 33)
    for _ in range(25):
        grid = low[:, None] + (high - low)[:, None] * steps
        heights = log_f(grid.ravel()).reshape(grid.shape)
        best = heights.argmax(axis=1)
        left = np.maximum(best - 1, 0)
        right = np.minimum(best + 1, len(steps) - 1)
        sharp = heights[rows, best] - np.minimum(heights[rows, left], heights[rows, right]) > 1
        sharp &= high - low > 1e-11 * np.abs(low)
        if not sharp.any():
            break
        low = np.where(sharp, grid[rows, left], low)
        high = np.where(sharp, grid[rows, right], high)
    near = (heights > heights[rows, best][:, None] - 1).sum(axis=1)
    return grid[rows, best], (high - low) * np.maximum(near, 1) / 64


def tabulate(log_f: LogIntegrand, panels: Array) -> tuple[Array, Array]:
    """A fine grid over the panels, and the distribution function on it, by the midpoint rule: an edge may be a jump."""
    steps = np.linspace(0, 1, int(np.clip(_TABULATED / len(panels), 2, 41)))
    grid = np.unique(panels[:, :1] + np.diff(panels, axis=1) * steps)
    masses = nothing_if_unknown(log_f((grid[1:] + grid[:-1]) / 2)) + np.log(np.diff(grid))
    return grid, np.concatenate([[0], np.cumsum(np.exp(masses - log_sum(masses)))])
