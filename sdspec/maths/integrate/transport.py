"""A change of coordinates under which a density with a few clear modes is near to one standard normal.

    x_m(u) = warp_m(centre_m + root_m layers(u)),
    the new density at u = the sum over m of share_m(x_m) f(x_m) |dx_m / du|.

Each mode m has a branch of its own. The shares sum to 1 at every x, so the integral is that of f, however poor the fit.
Every step is triangular in one order, so that the maps of two similar densities take a point to like places.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import product

import numpy as np

from sdspec.maths.arrays import Array, log_sum
from sdspec.maths.integrate.layers import Layer
from sdspec.maths.integrate.modes import LogDensity, Mode
from sdspec.maths.integrate.warps import Warp, fit_warp

_CELLS_AT_ONCE = 2**14
"""So many stay in the processor's cache through a layer."""


@dataclass(frozen=True)
class Transport:
    modes: tuple[Mode, ...]
    warps: tuple[Warp, ...]
    roots: tuple[Array, ...]
    order: Array
    """The coordinates, each after those that it may depend on."""
    layers: tuple[Layer, ...] = ()
    """The first is applied first."""

    @staticmethod
    def around(log_f: LogDensity, modes: Sequence[Mode], order: Array) -> Transport:
        """From each mode's normal approximation and its margins."""

        def branch(number: int, points: Array) -> Array:
            return log_f(points) + _log_shares(modes, points)[number]

        warps = tuple(fit_warp(partial(branch, number), mode) for number, mode in enumerate(modes))
        return Transport(tuple(modes), warps, tuple(_triangular(mode.root, order) for mode in modes), order)

    def after(self, *layers: Layer) -> Transport:
        return replace(self, layers=(*layers, *self.layers))

    def __call__(self, points: Array) -> list[tuple[Array, Array]]:
        """For each branch, the density's own coordinates and log(share * Jacobian)."""
        points = points.copy()
        log_jacobian = np.zeros(points.shape[1])
        width = max(_CELLS_AT_ONCE // len(points), 1)
        for start, layer in product(range(0, points.shape[1], width), self.layers):
            part = slice(start, start + width)
            points[:, part], log_slope = layer(points[:, part])
            log_jacobian[part] += log_slope
        branches = []
        for number, (warp, root) in enumerate(zip(self.warps, self.roots, strict=True)):
            x, log_slope = warp(warp.centre + root @ points)
            log_factor = log_jacobian + log_slope + np.log(root.diagonal()).sum()
            branches.append((x, log_factor + _log_shares(self.modes, x)[number]))
        return branches

    def roughly_from(self, points: Array) -> Array:
        """The inverse of the first branch without its layers, which is close enough to start a search from."""
        return np.linalg.solve(self.roots[0], self.warps[0].inverse(points) - self.warps[0].centre)


def _triangular(root: Array, order: Array) -> Array:
    """The Cholesky factor of root root', with its rows and columns taken in this order."""
    upper = np.asarray(np.linalg.qr(root[order].T, mode="r"))
    lower = np.empty_like(root)
    lower[np.ix_(order, order)] = upper.T * np.sign(upper.diagonal())
    return lower


def _log_shares(modes: Sequence[Mode], points: Array) -> Array:
    """As (mode, point): those of normals at the modes that have the modes' heights and one common spread.

    The squares of the points cancel, so that planes divide the modes, and no tail comes back on the far side.
    """
    if len(modes) == 1:
        return np.zeros((1, points.shape[1]))
    centres = np.array([mode.point - modes[0].point for mode in modes])
    slopes = centres / np.mean([mode.sds**2 for mode in modes], axis=0)
    levels = np.array([mode.height - modes[0].height for mode in modes]) - 0.5 * (slopes * centres).sum(axis=1)
    logs = levels[:, None] + slopes @ (points - modes[0].point[:, None])
    return np.asarray(logs - log_sum(logs, axis=0))
