"""A change of coordinates under which a density with a few clear modes is near to one standard normal.

    x_m(u) = warp_m(centre_m + root_m layers(u)),
    the new density at u = the sum over m of share_m(x_m) f(x_m) |dx_m / du|.

Each mode or arm m has a branch of its own. The shares sum to 1 at every x, so the integral is that of f, however poor
the fit. Every step is triangular in one order, so that the maps of two similar densities take a point to like places.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from sdspec.maths.arrays import Array, log_sum
from sdspec.maths.integrate.layers import Layer
from sdspec.maths.integrate.modes import LogDensity, Mode
from sdspec.maths.integrate.warps import Warp, fit_warp

_CELLS_AT_ONCE = 2**14
"""So many stay in the processor's cache through a layer."""


@dataclass(frozen=True)
class Shares:
    """Each branch's share of the density at x: it goes as exp(level + slopes @ x), so planes divide the branches."""

    levels: Array
    slopes: Array
    """As (branch, coordinate)."""

    @staticmethod
    def between(modes: Sequence[Mode]) -> Shares:
        """Those of normals at the modes, with the modes' heights and one common spread."""
        centres = np.array([mode.point for mode in modes])
        slopes = (centres - centres[0]) / np.mean([mode.sds**2 for mode in modes], axis=0)
        heights = np.array([mode.height - modes[0].height for mode in modes])
        return Shares(heights - 0.5 * (slopes * (centres + centres[0])).sum(axis=1), slopes)

    def logs(self, points: Array) -> Array:
        """As (branch, point)."""
        logs = self.levels[:, None] + self.slopes @ points
        return np.asarray(logs - log_sum(logs, axis=0))

    def branch(self, log_f: LogDensity, number: int) -> LogDensity:
        return lambda points: log_f(points) + self.logs(points)[number]


@dataclass(frozen=True)
class Transport:
    shares: Shares
    modes: tuple[Mode, ...]
    warps: tuple[Warp, ...]
    roots: tuple[Array, ...]
    order: Array
    """The coordinates, each after those that it may depend on."""
    layers: tuple[Layer, ...] = ()
    """The first is applied first."""

    @staticmethod
    def around(log_f: LogDensity, modes: Sequence[Mode], order: Array, shares: Shares | None = None) -> Transport:
        """From each branch's mode, its normal approximation and its margins."""
        shares = shares or Shares.between(modes)
        warps = tuple(fit_warp(shares.branch(log_f, number), mode) for number, mode in enumerate(modes))
        return Transport(shares, tuple(modes), warps, tuple(_triangular(mode.root, order) for mode in modes), order)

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
            branches.append((x, log_factor + self.shares.logs(x)[number]))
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
