"""Finding a density's mode and curvature, whatever the scale of its coordinates.

Newton's method works in coordinates that it whitens as it goes, with each finite-difference stencil and line search
evaluated as one batch.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from sdspec.maths.arrays import EPSILON, Array

LogDensity = Callable[[Array], Array]
"""Maps points (dimension, count) to their log densities."""

_REACH = 5.0 ** np.arange(-14, 15)
_USUAL_REACH = 3.3
"""In logs."""
_STEP_SIZES = np.array([0, 1, 0.5, 2, 0.2, 0.05, 0.01, 5, 1e-3])
_LEAST_STENCIL = 0.01
"""In sds. It widens where the log density is so large that its rounding would show."""
_LEAST_SCALE = 1e-14
_BEND_RANGE = (1e-4, 1e8)
"""One step widens a scale a hundredfold at most, or narrows it ten-thousandfold."""
_STEEPEST_BEND = 1e100
"""Beyond this a search stands at a cliff, and the eigenvalues of its curvature may not be found."""
_WHITE = (0.7, 1.4)
"""The curvature in whitened coordinates is 1, to within this, once the scales have settled."""
_MOST_STALLS = 4


@dataclass(frozen=True)
class Mode:
    point: Array
    height: float
    root: Array
    """A square root of the covariance of the normal approximation."""
    converged: bool

    @property
    def log_mass(self) -> float:
        """Laplace's approximation of the integral around it."""
        return float(self.height + len(self.point) / 2 * np.log(2 * np.pi) + np.linalg.slogdet(self.root)[1])


def find_mode(
    log_f: LogDensity, starts: Array, tolerance: float = 1e-9, steps: int = 100, thrifty: bool = False
) -> Mode:
    """From the best of the starts, after a scan along each axis. A `thrifty` scan goes far only where it must."""
    heights = log_f(starts)
    point, height = starts[:, heights.argmax()].copy(), float(heights.max())
    if not len(point):
        return Mode(point, height, np.eye(0), True)
    point, scales = _scan_axes(log_f, point, height, thrifty)
    return climb(log_f, point[:, None], np.diag(scales)[None], tolerance, steps)[0]


def climb(log_f: LogDensity, starts: Array, roots: Array, tolerance: float, steps: int = 100) -> list[Mode]:
    """Newton's method from each start, all in step. `roots` (start, dimension, dimension) guess at their scales.

    A coordinate whose row in a root is zero stays where it starts.
    """
    points, heights, roots = starts.T.copy(), log_f(starts), roots.copy()
    stalls, converged, going = np.zeros(len(points), dtype=int), np.zeros(len(points), dtype=bool), heights > -np.inf
    held = (~roots.any(axis=2)).sum(axis=1)
    for _ in range(steps):
        if not len(live := np.flatnonzero(going)):
            break
        noise = 8 * EPSILON * np.abs(heights[live])
        stencil = np.maximum(_LEAST_STENCIL, 30 * np.sqrt(noise))
        slopes, curvatures = _differences(log_f, points[live], heights[live], roots[live], stencil)
        smooth = np.isfinite(slopes).all(axis=1) & (np.abs(curvatures) < _STEEPEST_BEND).all(axis=(1, 2))
        roots[live[~smooth]] /= 8
        going[live[~smooth]] = np.abs(roots[live[~smooth]]).max(axis=(1, 2)) > _LEAST_SCALE
        if not len(live := live[smooth]):
            continue
        bends, axes = np.linalg.eigh(curvatures[smooth])
        whitening = axes / np.sqrt(np.clip(np.abs(bends), *_BEND_RANGE))[:, None]
        roots[live] = roots[live] @ whitening
        moves = roots[live] @ (whitening.transpose(0, 2, 1) @ slopes[smooth, :, None])
        trials = points[live, :, None] + moves * _STEP_SIZES
        found = _on_each(log_f, trials)
        gains = found.max(axis=1) - heights[live]
        points[live], heights[live] = trials[np.arange(len(live)), :, found.argmax(axis=1)], found.max(axis=1)
        stalls[live] = np.where(gains <= tolerance + noise[smooth], stalls[live] + 1, 0)
        white = ((bends > _WHITE[0]) & (bends < _WHITE[1])).sum(axis=1) + held[live] == len(starts)
        converged[live] = white & (stalls[live] > 0)
        going[live] = ~converged[live] & (stalls[live] <= _MOST_STALLS)
    for i in np.flatnonzero(~converged & (stalls > _MOST_STALLS) & (held == 0)):
        # At a kink, such as a Laplace prior's, the curvature never settles; the width does.
        widths = _widths(log_f, points[i], heights[i], roots[i])
        roots[i], converged[i] = roots[i] * np.where(widths > 0, widths, 1), widths.min() > 0
    return [Mode(*found) for found in zip(points, heights.tolist(), roots, converged.tolist(), strict=True)]


def _on_each(log_f: LogDensity, points: Array) -> Array:
    """For points (start, dimension, count)."""
    return log_f(np.hstack(list(points))).reshape(len(points), -1)


def _scan_axes(log_f: LogDensity, point: Array, height: float, thrifty: bool) -> tuple[Array, Array]:
    """A better point, and along each axis the distance within which the log density changes by about 1."""
    scales = np.ones(len(point))
    offsets = np.concatenate([-_REACH, _REACH])
    for axis in [*range(len(point))] * (2 if 1 < len(point) < 5 and not thrifty else 1):
        trials = np.repeat(point[:, None], len(offsets), axis=1)
        trials[axis] += offsets
        heights, usual = (
            np.full(len(offsets), -np.inf),
            (np.abs(np.log(np.abs(offsets))) < _USUAL_REACH) | (not thrifty),
        )
        heights[usual] = log_f(trials[:, usual])
        at_an_end = np.abs(offsets[heights.argmax()]) == np.abs(offsets[usual]).max()
        if thrifty and (at_an_end or not np.isfinite(heights.max())):
            heights[~usual] = log_f(trials[:, ~usual])
        near = np.abs(heights - height) < 1
        scales[axis] = min(np.abs(offsets[near]).max(), max(1.0, abs(point[axis]))) if near.any() else 1.0
        # Prefer a short move: a long one that gains next to nothing lands on a plateau.
        best = int(np.argmax(heights - 0.1 * np.log1p(np.abs(offsets))))
        if heights[best] > height + 1:
            point, height = trials[:, best], float(heights[best])
            scales[axis] = max(scales[axis], abs(offsets[best]) / 100)
    return point, scales


def _differences(log_f: LogDensity, points: Array, heights: Array, roots: Array, steps: Array) -> tuple[Array, Array]:
    """Each point's slope and negative curvature along the columns of its root, by central differences.

    The bend along a + b is that along a, plus that along b, plus twice the mixed one.
    """
    size, step = points.shape[1], steps[:, None]
    first, second = np.triu_indices(size, 1)
    moves = step[:, None] * np.concatenate([roots, roots[:, :, first] + roots[:, :, second]], axis=2)
    ahead, behind = np.split(_on_each(log_f, points[:, :, None] + np.concatenate([moves, -moves], axis=2)), 2, axis=1)
    along_one, along_two = np.split((2 * heights[:, None] - ahead - behind) / step**2, [size], axis=1)
    curvatures = along_one[:, None] * np.eye(size)
    mixed = (along_two - along_one[:, first] - along_one[:, second]) / 2
    curvatures[:, first, second] = curvatures[:, second, first] = mixed
    return (ahead - behind)[:, :size] / (2 * step), curvatures


def _widths(log_f: LogDensity, point: Array, height: float, root: Array) -> Array:
    """Along each axis, where the density has fallen as a normal's does at one sd; 0 if it never does."""
    reach = 2.0 ** np.arange(-12, 21, 0.25)
    moves = (root[:, :, None] * reach).reshape(len(point), -1)
    sides = log_f(point[:, None] + np.concatenate([moves, -moves], axis=1)).reshape(2, len(point), -1)
    fallen = sides.max(axis=0) < height - 0.5
    return np.where(fallen.any(axis=1), reach[fallen.argmax(axis=1)], 0.0)
