"""Control variates for importance sampling: functions with known integrals whose sum resembles the integrand.

They are the mixture's own components, which removes the noise that its heavy tails add, and a Hermite series around
the best normal, which follows a posterior's skew. The pilot sets their coefficients, so they add no bias.
"""

from __future__ import annotations

import math
from collections import Counter
from itertools import combinations_with_replacement

import numpy as np

from sdspec.maths.arrays import Array
from sdspec.maths.sampling.mixtures import Component, Mixture

_POINTS_PER_TERM = 8


class Controls:
    def __init__(self, mixture: Mixture, points: Array, weights: Array) -> None:
        """From pilot points, and their weights with sum 1."""
        self.mixture, size, frame = mixture, len(points), mixture.overall
        effective = 1 / np.square(weights).sum()
        scores = frame.inverse @ (points - frame.mean[:, None])
        spread = np.atleast_2d(np.cov(scores, aweights=weights, ddof=0)) + size / effective * np.eye(size)
        self.normal = Component(points @ weights, frame.root @ np.linalg.cholesky(spread))
        self.degree = max(
            (n for n in range(7) if math.comb(size + n, n) <= min(effective / _POINTS_PER_TERM, 85)), default=0
        )
        powers = [
            Counter(axes) for n in range(1, self.degree + 1) for axes in combinations_with_replacement(range(size), n)
        ]
        self.terms = [[(degree, axis) for axis, degree in term.items()] for term in powers]
        ratios = self._ratios(points, *mixture.log_parts(points))
        ridge = 1e-4 * np.eye(len(ratios))
        self.slopes = np.linalg.solve(ratios @ ratios.T / len(weights) + ridge, ratios @ (weights - 1 / len(weights)))

    def _ratios(self, points: Array, whole: Array, parts: Array) -> Array:
        """Each has mean 0 under the mixture."""
        normal = np.exp(self.normal.log_density(points) - whole)
        z = np.clip(self.normal.inverse @ (points - self.normal.mean[:, None]), -40, 40)
        hermite = [np.ones_like(z), z]
        for n in range(1, self.degree):
            hermite.append((z * hermite[n] - math.sqrt(n) * hermite[n - 1]) / math.sqrt(n + 1))
        ratios = np.empty((len(parts) + 1 + len(self.terms), len(whole)))
        ratios[: len(parts)], ratios[len(parts)] = np.exp(parts - whole) - 1, normal - 1
        for row, term in zip(ratios[len(parts) + 1 :], self.terms, strict=True):
            row[:] = normal
            for degree, axis in term:
                row *= hermite[degree][axis]
        return ratios

    def __call__(self, points: Array) -> tuple[Array, Array]:
        """The mixture's log density, and the part of each relative weight that the controls predict."""
        whole, parts = self.mixture.log_parts(points)
        return whole, self.slopes @ self._ratios(points, whole, parts)
