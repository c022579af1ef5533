"""Randomised rules for the mean of a function of standard normal numbers. Each is unbiased.

So the errors of many levels add in squares, and a handful of nodes serves where a fixed rule would need dozens.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cache

import numpy as np

from sdspec.maths.arrays import Array
from sdspec.maths.special.vectorised import LOG_ROOT_2PI

SIZES = (3, 5, 7, 11, 17, 29, 47, 79, 127, 211, 347, 563)
"""Primes, so that every multiplier gives a full lattice."""
_SCALES = np.geomspace(0.55, 3, 16)
_TRIAL_SD, _GRID = 1.1, 8
"""A rule is tuned on a normal a little wider than the standard, as a level's posterior tends to be."""
_EDGE = 1e-16


@dataclass(frozen=True)
class LatticeRule:
    """For a few axes. The nodes are z = scale * logit(u), for u on a randomly shifted lattice in the unit cube.

    In u the integrand then falls smoothly to zero at each face, where a lattice rule converges fast.
    """

    lattice: Array
    """As (axis, node)."""
    scale: float

    @property
    def axes(self) -> int:
        return self.lattice.shape[0]

    @property
    def size(self) -> int:
        return self.lattice.shape[1]

    def nodes(self, rng: np.random.Generator | None, levels: int, points: int) -> tuple[Array, Array]:
        """Nodes (axis, level, node, point), and their log weights. Without `rng`, one set serves all.

        weight = (1 / size) * product over the axes of  phi(z) dz/du,   dz/du = scale / (u (1 - u)).
        """
        shifts = rng.random((self.axes, levels, 1, points)) if rng else np.full((self.axes, 1, 1, 1), 0.5)
        u = self.lattice[:, None, :, None] + shifts
        u -= np.floor(u)
        np.clip(u, _EDGE, 1 - _EDGE, out=u)
        rest = 1 - u
        z = self.scale * np.log(u / rest)
        u *= rest
        constant = len(u) * (math.log(self.scale) - LOG_ROOT_2PI) - math.log(self.size)
        log_weights = constant - 0.5 * np.einsum("alnp,alnp->lnp", z, z) - np.log(u.prod(axis=0))
        shape = (levels, self.size, points)
        return np.broadcast_to(z, (self.axes, *shape)), np.broadcast_to(log_weights, shape)


@dataclass(frozen=True)
class MirroredRule:
    """For any number of axes, where the function is nearly constant: normal draws z, each with its image -z."""

    axes: int
    pairs: int

    @property
    def size(self) -> int:
        return 2 * self.pairs

    def nodes(self, rng: np.random.Generator | None, levels: int, points: int) -> tuple[Array, Array]:
        """As a lattice rule's. Without `rng`, one fixed pair of corners serves, which still feels each curvature."""
        if rng:
            half = rng.standard_normal((self.axes, levels, self.pairs, points))
        else:
            signs = np.random.default_rng(0).choice([-1.0, 1.0], (self.axes, levels, 1, 1))
            half = np.broadcast_to(signs, (self.axes, levels, 1, points))
        size = 2 * half.shape[2]
        return np.concatenate([half, -half], axis=2), np.full((levels, size, points), -math.log(size))


Rule = LatticeRule | MirroredRule


@cache
def rule_for(axes: int, size: int) -> LatticeRule:
    """Korobov's lattice and the scale with the least variance.

    For a product of weights w(u), the variance is the mean over the nodes of the product of K(u), less 1. K is the
    autocorrelation of w around the circle.
    """
    if not axes:
        return LatticeRule(np.zeros((0, 1)), 1.0)
    u = (np.arange(size * _GRID) + 0.5) / (size * _GRID)
    weights = np.exp(-0.5 * (_SCALES[:, None] * np.log(u / (1 - u)) / _TRIAL_SD) ** 2) / (u * (1 - u))
    spectrum = np.abs(np.fft.rfft(weights / weights.sum(axis=1, keepdims=True))) ** 2
    kernels = np.fft.irfft(spectrum)[:, ::_GRID] * len(u)
    multipliers = np.array([[pow(a, axis, size) for axis in range(axes)] for a in range(1, size // 2 + 1)])
    lattices = multipliers[: 1 if axes == 1 else None, :, None] * np.arange(size) % size
    variances = np.maximum([kernel[lattices].prod(axis=1).mean(axis=1) - 1 for kernel in kernels], 1e-13)
    scale, best = np.unravel_index(variances.argmin(), variances.shape)
    return LatticeRule(lattices[best] / size, float(_SCALES[scale]))
