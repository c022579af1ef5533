"""A proposal for the logs of variances, made of the target's own shape along each direction from its mode.

A point is the mode plus, for each coordinate j, its step u_j and a shift of the later coordinates in proportion to it.
The shift levels off far out, where the mode's curvature says nothing. The map is triangular, so it keeps volume.
The density is the product of the steps' densities: each is a table of the target along that step, linear in its log.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from sdspec.maths.arrays import Array, log_sum
from sdspec.maths.integrate.modes import climb

Target = Callable[[Array], Array]
"""From (point, coordinate) to the log density."""

_REACH = 24.0
"""In log g. The slowest tail, g^-1/2, leaves under 1e-5 beyond it."""
_KNOTS = 41
_LEVELLING_SDS = 3.0
_FLATTENING = 0.55
"""Each table is the target to the power 1 - this / sqrt(dimensions). The weights then fall smoothly to 0 at both ends,
without which a lattice's error is skewed, and its spread understates it."""
_SPARE_SHARE, _SPARE_IN_ALL = 0.03, 0.1
"""The part of each table, and of all together, that is spread evenly over the knots, in case the target moves."""
_RESTARTS = 3
_NEWTON_STEPS = 40
_SETTLED = 0.05
_FARTHEST = 50.0
"""In log g, from the start. A search goes no farther, since the target may overflow there."""
_LEAST_CURVATURE = 0.15


@dataclass(frozen=True)
class Slices:
    mode: Array
    sds: Array
    shear: Array
    """Row j: how far the other coordinates move with step j."""
    knots: list[Array]
    logs: list[Array]
    far_end: float = 0.0
    """The target's greatest log height at the end of any table, beside the mode's."""

    def points(self, uniforms: Array) -> tuple[Array, Array]:
        """The points for these uniforms (point, coordinate), by inverting each table; and their log density."""
        steps = np.empty(uniforms.shape)
        density = np.zeros(len(uniforms))
        for j, (knots, logs) in enumerate(zip(self.knots, self.logs, strict=True)):
            widths = np.diff(knots)
            rises = np.diff(logs) + 1e-12
            masses = np.exp(logs[:-1]) * widths * np.expm1(rises) / rises
            ends = np.cumsum(masses)
            piece = np.searchsorted(ends, wanted := uniforms[:, j] * ends[-1]).clip(max=len(masses) - 1)
            within = np.clip(1 - (ends[piece] - wanted) / masses[piece], 0, 1 - 1e-12)
            risen = np.log1p(within * np.expm1(rises[piece]))
            steps[:, j] = knots[piece] + widths[piece] * risen / rises[piece]
            density += logs[piece] + risen - np.log(ends[-1])
        return self.placed(steps), density

    def placed(self, steps: Array) -> Array:
        limit = _LEVELLING_SDS * np.maximum(self.sds, 0.5)
        return np.asarray(self.mode + steps + (limit * np.tanh(steps / limit)) @ self.shear)


def peak_of(target: Target, start: Array) -> tuple[Array, Array]:
    """The mode, and the covariance there. A flat direction gets the least curvature."""

    def log_f(points: Array) -> Array:
        near = np.clip(points.T, start - _FARTHEST, start + _FARTHEST)
        return np.where((near == points.T).all(axis=1), target(near), -np.inf)

    (mode,) = climb(log_f, start[:, None], np.eye(len(start))[None], _SETTLED, _NEWTON_STEPS)
    variances, axes = np.linalg.eigh(mode.root @ mode.root.T)
    return mode.point, (axes * np.minimum(variances, 1 / _LEAST_CURVATURE)) @ axes.T


def fit_slices(target: Target, start: Array, landmarks: Array) -> Slices:
    """`landmarks` are points where other modes may lie. They get knots of their own."""
    size = len(start)
    for _ in range(_RESTARTS):
        mode, covariance = peak_of(target, start)
        order = np.argsort(np.diag(covariance))
        root = np.empty((size, size))
        root[np.ix_(order, order)] = np.linalg.cholesky(covariance[np.ix_(order, order)])
        sds = np.diag(root)
        draft = Slices(mode, sds, (root / sds).T - np.eye(size), [], [])
        spreads = np.arcsinh(_REACH / sds)[:, None] * np.linspace(-1, 1, _KNOTS)
        knots = np.sort(np.hstack([sds[:, None] * np.sinh(spreads), (landmarks - mode).T.clip(-_REACH, _REACH)]))
        points = draft.placed((knots[:, :, None] * np.eye(size)[:, None]).reshape(-1, size))
        heights = target(points)
        if heights.max() < target(mode[None])[0] + 1:
            break
        start = points[heights.argmax()]
    kept = np.diff(knots, prepend=-np.inf) > 1e-9
    tables = [
        (of_axis[keep], logs[keep]) for of_axis, logs, keep in zip(knots, heights.reshape(size, -1), kept, strict=True)
    ]
    spare = min(_SPARE_SHARE, _SPARE_IN_ALL / size)
    power = 1 - _FLATTENING / size**0.5
    logs = [_table(*table, spare, power) for table in tables]
    far_end = max(of_axis[-1] for _, of_axis in tables) - heights.max()
    return Slices(mode, sds, draft.shear, [of_axis for of_axis, _ in tables], logs, far_end)


def _table(knots: Array, heights: Array, spare: float, power: float) -> Array:
    """The log density at the knots: the target to this power, normalised, plus an even spare share."""
    widths = np.gradient(knots)
    logs = power * (heights - heights.max())
    return np.logaddexp(logs - log_sum(logs + np.log(widths)), np.log(spare / len(knots) / widths))
