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
_STEP_SIZES = np.array([0, 1, 0.5, 2, 0.2, 0.05, 0.01, 5, 1e-3])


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


def find_mode(log_f: LogDensity, starts: Array, tolerance: float = 1e-9, scan: bool = True) -> Mode:
    """From the best of the starts. Without `scan` the search stays local."""
    heights = log_f(starts)
    point, height = starts[:, heights.argmax()].copy(), float(heights.max())
    if not len(point):
        return Mode(point, height, np.eye(0), True)
    point, height, scales = _scan_axes(log_f, point, height, scan)
    root, stalls = np.diag(scales), 0
    for _ in range(100):
        if not np.isfinite(height):
            break
        noise = 8 * EPSILON * abs(height)
        slope, curvature = _differences(log_f, point, height, root, max(0.01, 30 * noise**0.5))
        if not (np.isfinite(slope).all() and np.isfinite(curvature).all()):
            if np.abs(root).max() < 1e-14:
                break
            root = root / 8
            continue
        values, vectors = np.linalg.eigh(curvature)
        whitening = vectors / np.sqrt(np.clip(np.abs(values), 1e-4, 1e8))
        root, slope = root @ whitening, whitening.T @ slope
        trials = point[:, None] + np.outer(root @ slope, _STEP_SIZES)
        heights = log_f(trials)
        gain = heights.max() - height
        point, height = trials[:, heights.argmax()], float(heights.max())
        stalls = stalls + 1 if gain <= tolerance + noise else 0
        if stalls and values.min() > 0.7 and values.max() < 1.4:
            return Mode(point, height, root, True)
        if stalls > 4:
            # At a kink, such as a Laplace prior's, the curvature never settles; the width does.
            widths = _widths(log_f, point, height, root)
            return Mode(point, height, root * np.where(widths > 0, widths, 1), bool(widths.min() > 0))
    return Mode(point, height, root, False)


def _scan_axes(log_f: LogDensity, point: Array, height: float, may_move: bool) -> tuple[Array, float, Array]:
    scales = np.ones(len(point))
    offsets = np.concatenate([-_REACH, _REACH])
    for axis in [*range(len(point))] * (2 if 1 < len(point) < 5 and may_move else 1):
        trials = np.repeat(point[:, None], len(offsets), axis=1)
        trials[axis] += offsets
        heights = log_f(trials)
        near = np.abs(heights - height) < 1
        scales[axis] = min(np.abs(offsets[near]).max(), max(1.0, abs(point[axis]))) if near.any() else 1.0
        # Prefer a short move: a long one that gains next to nothing lands on a plateau.
        best = int(np.argmax(heights - 0.1 * np.log1p(np.abs(offsets))))
        if may_move and heights[best] > height + 1:
            point, height = trials[:, best], float(heights[best])
            scales[axis] = max(scales[axis], abs(offsets[best]) / 100)
    return point, height, scales


def _differences(log_f: LogDensity, point: Array, height: float, root: Array, step: float) -> tuple[Array, Array]:
    size = len(point)
    first, second = np.triu_indices(size, 1)
    moves = step * np.concatenate([root, root[:, first] + root[:, second]], axis=1)
    ahead, behind = np.split(log_f(point[:, None] + np.concatenate([moves, -moves], axis=1)), 2)
    bends = (2 * height - ahead - behind) / step**2
    curvature = np.diag(bends[:size])
    curvature[first, second] = curvature[second, first] = (bends[size:] - bends[first] - bends[second]) / 2
    return (ahead - behind)[:size] / (2 * step), curvature


def _widths(log_f: LogDensity, point: Array, height: float, root: Array) -> Array:
    """Along each axis, where the density has fallen as a normal's does at one sd; 0 if it never does."""
    reach = 2.0 ** np.arange(-12, 21, 0.25)
    moves = (root[:, :, None] * reach).reshape(len(point), -1)
    sides = log_f(point[:, None] + np.concatenate([moves, -moves], axis=1)).reshape(2, len(point), -1)
    fallen = sides.max(axis=0) < height - 0.5
    return np.where(fallen.any(axis=1), reach[fallen.argmax(axis=1)], 0.0)
