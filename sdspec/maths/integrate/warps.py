"""Coordinates in which each margin of a density is near to a normal.

    x = centre + sd G(z),    G(z) = F^-1(Phi(z))  for the margin's distribution function F, in sds from the mode.

The log of a small variance has a long tail on one side and a cliff on the other. A normal proposal loses some
efficiency to each such coordinate, and with a dozen of them nearly all.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.polynomial import polynomial

from sdspec.maths.arrays import Array
from sdspec.maths.integrate.modes import LogDensity, Mode
from sdspec.maths.special.scipy_special import ndtri

_PROFILE = np.array([-20, -12, -7, -4.5, -3, -2, -1, 0, 1, 2, 3, 4.5, 7, 12, 20])
"""Where each margin is read, in sds from the mode."""
_FINE = np.linspace(-20, 20, 2001)
_REACH = 4.0
_STOPS = (_REACH, 2.0, 1.0)
_FOLLOWED = 0.2
"""A correlation."""
_DEGREE = 3
_LEAST_SLOPE = 0.03
_DEEPEST = 60.0
"""Below the mode, in logs."""


@dataclass(frozen=True)
class Warp:
    """x = centre + sd G(z) for z = (u - centre) / sd. G is a rising polynomial within the reach, of slope 1 beyond."""

    centre: Array
    sd: Array
    curves: Array
    """G's coefficients, as (power, coordinate, 1)."""

    def __call__(self, points: Array) -> tuple[Array, Array]:
        """The density's own coordinates, and the log Jacobian."""
        z = (points - self.centre) / self.sd
        inner = np.clip(z, -_REACH, _REACH)
        slopes = np.where(inner == z, polynomial.polyval(inner, polynomial.polyder(self.curves), tensor=False), 1.0)
        moved = polynomial.polyval(inner, self.curves, tensor=False) + (z - inner)
        return self.centre + self.sd * moved, np.log(slopes).sum(axis=0)

    def inverse(self, points: Array) -> Array:
        """The points that the warp takes to these, close enough to start a search from."""
        grid = self.centre + self.sd * np.linspace(-_REACH, _REACH, 81)
        rows = zip(points, self(grid)[0], grid, strict=True)
        return np.array(
            [np.interp(x, warped, plain) + x - np.clip(x, warped[0], warped[-1]) for x, warped, plain in rows]
        )


def fit_warp(log_f: LogDensity, mode: Mode) -> Warp:
    """Each margin is taken as the density along its coordinate, while the others follow as in the normal approximation.

    Where they do move, they may also stop sooner: one sd makes up for another only until that one is near 0.
    """
    sd = mode.sds
    others = mode.root @ mode.root.T / sd - np.diag(sd)
    is_followed = np.abs(others / sd[:, None]).max(axis=0) > _FOLLOWED
    heights = np.full((len(sd), len(_PROFILE)), -np.inf)
    for stop in _STOPS:
        is_new = (is_followed[:, None] & (np.abs(_PROFILE) > stop)) | (stop == _STOPS[0])
        axes, places = np.nonzero(is_new)
        steps = np.diag(sd)[:, axes] * _PROFILE[places] + others[:, axes] * np.clip(_PROFILE[places], -stop, stop)
        heights[is_new] = np.maximum(heights[is_new], log_f(mode.point[:, None] + steps))
    falls = np.clip(mode.height - heights, 0, None)
    return Warp(mode.point[:, None], sd[:, None], np.array([_curve(margin) for margin in falls]).T[:, :, None])


def _curve(falls: Array) -> Array:
    """G(z) = F^-1(Phi(z)), whose slope is fitted as the square of a cubic.

    The signed root of twice the fall is linear for a normal, so that is what is interpolated.
    """
    roots = np.interp(_FINE, _PROFILE, np.sign(_PROFILE) * np.sqrt(2 * np.minimum(falls, _DEEPEST**2)))
    density = np.exp(-0.5 * roots**2) + np.exp(-_DEEPEST)
    cumulative = (np.cumsum(density) - density / 2) / density.sum()
    z = np.linspace(-_REACH, _REACH, 17)
    x = np.interp(z, ndtri(np.clip(cumulative, 1e-12, 1 - 1e-12)), _FINE)
    middles = (z[1:] + z[:-1]) / 2
    root = polynomial.polyfit(middles, np.sqrt(np.diff(x) / np.diff(z)), _DEGREE, w=np.exp(-(middles**2) / 8))
    slope = np.convolve(root, root)
    slope[0] += _LEAST_SLOPE
    return np.append(x[len(z) // 2], slope / np.arange(1, len(slope) + 1))
