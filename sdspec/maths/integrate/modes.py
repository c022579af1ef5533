"""Finding a density's mode and curvature, whatever the scale of its coordinates.

With the gradient g and minus the Hessian H of the log density along the columns of a root R, Newton's step is

    R <- R V |D|^(-1/2)  for  H = V D V',        x <- x + step size * R (V |D|^(-1/2))' g.

So R whitens the coordinates as it goes, and ends as a square root of the covariance. Each finite-difference stencil
and line search is evaluated as one batch.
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
_CURVATURE_RANGE = (1e-4, 1e8)
"""One step widens a scale a hundredfold at most, or narrows it ten-thousandfold."""
_STEEPEST_CURVATURE = 1e100
"""Beyond this a search stands at a cliff, and the eigenvalues of its curvature may not be found."""
_WHITE = (0.7, 1.4)
"""The curvature in whitened coordinates is 1, to within this, once the scales have settled."""
_MOST_STALLS = 4
MOST_FOR_NEWTON = 12
"""Dimensions. In more, the gradient alone is so much cheaper than the Hessian that it leads the way."""
_MOST_APPROACHES = 200
_APPROACHED = 2e-3


@dataclass(frozen=True)
class Mode:
    point: Array
    height: float
    root: Array
    """A square root of the covariance of the normal approximation."""
    converged: bool

    @property
    def sds(self) -> Array:
        """The sd of each coordinate under the normal approximation."""
        return np.linalg.norm(self.root, axis=1)

    @property
    def log_mass(self) -> float:
        """Laplace's approximation of the integral around it: log f + (d / 2) log(2 pi) + log |root|."""
        return float(self.height + len(self.point) / 2 * np.log(2 * np.pi) + np.linalg.slogdet(self.root)[1])


def find_mode(
    log_f: LogDensity, starts: Array, tolerance: float = 1e-9, steps: int = 100, *, thrifty: bool = False
) -> Mode:
    """From the best of the starts, after a scan along each axis. A `thrifty` scan goes far only where it must."""
    heights = log_f(starts)
    point = starts[:, heights.argmax()].copy()
    height = float(heights.max())
    if not len(point):
        return Mode(point, height, np.eye(0), converged=True)
    point, scales = _scan_axes(log_f, point, height, thrifty=thrifty)
    start = Mode(point, height, np.diag(scales), converged=False)
    start = approach(log_f, start) if thrifty and len(point) > MOST_FOR_NEWTON else start
    return climb(log_f, start.point[:, None], start.root[None], tolerance, steps)[0]


def approach(log_f: LogDensity, start: Mode) -> Mode:
    """Near to a mode, by the method of Broyden, Fletcher, Goldfarb and Shanno. Its root is only a guess.

    For a step s that lowers the gradient by y, both in the root's units:

        R <- R (I + s (s sqrt(s'y / s's) - y)' / s'y).
    """
    point = start.point
    root = start.root
    height = float(log_f(point[:, None])[0])
    last: tuple[Array, Array] | None = None
    for _ in range(_MOST_APPROACHES):
        ahead, behind = np.split(log_f(point[:, None] + _LEAST_STENCIL * np.hstack([root, -root])), 2)
        gradient = (ahead - behind) / (2 * _LEAST_STENCIL)
        if not np.isfinite(gradient).all():
            break
        # Each axis is first scaled by its own curvature, which the same points give.
        change = np.diag(np.clip(np.abs(2 * height - ahead - behind) / _LEAST_STENCIL**2, 0.1, 1e4) ** -0.5)
        if last and (rise := last[0] @ (fall := last[1] - gradient)) > 0 and change.diagonal().min() > 0.3:
            step = last[0]
            change = np.eye(len(point)) + np.outer(step, step * np.sqrt(rise / (step @ step)) - fall) / rise
        root = root @ change
        gradient = change.T @ gradient
        trials = point[:, None] + (root @ gradient)[:, None] * _STEP_SIZES
        at_trials = log_f(trials)
        best = int(at_trials.argmax())
        gain = at_trials[best] - height
        point = trials[:, best]
        height = float(at_trials[best])
        last = (_STEP_SIZES[best] * gradient, gradient)
        if not gain > _APPROACHED:
            break
    return Mode(point, height, root, converged=False)


def climb(log_f: LogDensity, starts: Array, roots: Array, tolerance: float, steps: int = 100) -> list[Mode]:
    """Newton's method from each start, all in step. `roots` (start, dimension, dimension) guess at their scales.

    A coordinate whose row in a root is zero stays where it starts.
    """
    dimension, count = starts.shape
    points = starts.T.copy()
    log_densities = log_f(starts)
    roots = roots.copy()
    held = (~roots.any(axis=2)).sum(axis=1)
    stalls = np.zeros(count, dtype=int)
    converged = np.zeros(count, dtype=bool)
    going = log_densities > -np.inf
    for _ in range(steps):
        live = np.flatnonzero(going)
        if not len(live):
            break
        rounding = 8 * EPSILON * np.abs(log_densities[live])
        stencil = np.maximum(_LEAST_STENCIL, 30 * np.sqrt(rounding))
        gradients, curvatures = _differences(log_f, points[live], log_densities[live], roots[live], stencil)

        # A stencil that reaches over a cliff is shrunk, and tried again.
        smooth = np.isfinite(gradients).all(axis=1) & (np.abs(curvatures) < _STEEPEST_CURVATURE).all(axis=(1, 2))
        at_cliff = live[~smooth]
        roots[at_cliff] /= 8
        going[at_cliff] = np.abs(roots[at_cliff]).max(axis=(1, 2)) > _LEAST_SCALE
        live = live[smooth]
        if not len(live):
            continue

        eigenvalues, axes = np.linalg.eigh(curvatures[smooth])
        whitening = axes / np.sqrt(np.clip(np.abs(eigenvalues), *_CURVATURE_RANGE))[:, None]
        roots[live] = roots[live] @ whitening
        newton_steps = roots[live] @ (whitening.transpose(0, 2, 1) @ gradients[smooth, :, None])
        trials = points[live, :, None] + newton_steps * _STEP_SIZES
        at_trials = _on_each(log_f, trials)
        gains = at_trials.max(axis=1) - log_densities[live]
        points[live] = trials[np.arange(len(live)), :, at_trials.argmax(axis=1)]
        log_densities[live] = at_trials.max(axis=1)

        stalls[live] = np.where(gains <= tolerance + rounding[smooth], stalls[live] + 1, 0)
        white_axes = ((eigenvalues > _WHITE[0]) & (eigenvalues < _WHITE[1])).sum(axis=1)
        converged[live] = (white_axes + held[live] == dimension) & (stalls[live] > 0)
        going[live] = ~converged[live] & (stalls[live] <= _MOST_STALLS)
    for i in np.flatnonzero(~converged & (stalls > _MOST_STALLS) & (held == 0)):
        # At a kink, such as a Laplace prior's, the curvature never settles; the width does.
        widths = _widths(log_f, points[i], log_densities[i], roots[i])
        roots[i] *= np.where(widths > 0, widths, 1)
        converged[i] = widths.min() > 0
    return [Mode(*parts) for parts in zip(points, log_densities.tolist(), roots, converged.tolist(), strict=True)]


def _on_each(log_f: LogDensity, points: Array) -> Array:
    """The log densities (start, count) of points (start, dimension, count)."""
    return log_f(np.hstack(list(points))).reshape(len(points), -1)


def _scan_axes(log_f: LogDensity, point: Array, height: float, *, thrifty: bool) -> tuple[Array, Array]:
    """A better point, and along each axis the distance within which the log density changes by about 1."""
    scales = np.ones(len(point))
    offsets = np.concatenate([-_REACH, _REACH])
    usual = (np.abs(np.log(np.abs(offsets))) < _USUAL_REACH) | (not thrifty)
    passes = 2 if 1 < len(point) < 5 and not thrifty else 1
    for axis in [*range(len(point))] * passes:
        trials = np.repeat(point[:, None], len(offsets), axis=1)
        trials[axis] += offsets
        heights = np.full(len(offsets), -np.inf)
        heights[usual] = log_f(trials[:, usual])
        at_an_end = np.abs(offsets[heights.argmax()]) == np.abs(offsets[usual]).max()
        if thrifty and (at_an_end or not np.isfinite(heights.max())):
            heights[~usual] = log_f(trials[:, ~usual])
        near = np.abs(heights - height) < 1
        scales[axis] = min(np.abs(offsets[near]).max(), max(1.0, abs(point[axis]))) if near.any() else 1.0
        # Prefer a short move: a long one that gains next to nothing lands on a plateau.
        best = int(np.argmax(heights - 0.1 * np.log1p(np.abs(offsets))))
        if heights[best] > height + 1:
            point = trials[:, best]
            height = float(heights[best])
            scales[axis] = max(scales[axis], abs(offsets[best]) / 100)
    return point, scales


def _differences(
    log_f: LogDensity, points: Array, log_densities: Array, roots: Array, steps: Array
) -> tuple[Array, Array]:
    """Each point's gradient, and minus its Hessian H, along the columns of its root. For a step h along a:

    gradient_a = (f(+a) - f(-a)) / 2h,    H_aa = (2 f - f(+a) - f(-a)) / h^2,    H_ab = (H_(a+b) - H_aa - H_bb) / 2.
    """
    size = points.shape[1]
    step = steps[:, None]
    first, second = np.triu_indices(size, 1)
    moves = step[:, None] * np.concatenate([roots, roots[:, :, first] + roots[:, :, second]], axis=2)
    stencils = points[:, :, None] + np.concatenate([moves, -moves], axis=2)
    ahead, behind = np.split(_on_each(log_f, stencils), 2, axis=1)
    along_one, along_two = np.split((2 * log_densities[:, None] - ahead - behind) / step**2, [size], axis=1)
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
