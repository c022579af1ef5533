"""Control variates for importance sampling: functions with known integrals whose sum resembles the integrand.

For a proposal q, each control has mean 0 under q:

    q_k / q - 1  for each of its components,     n / q - 1  and  (n / q) He(z)  for the best normal n,

where He is a product of Hermite polynomials in the normal's scores z. The first kind removes the noise that the heavy
tails add, and the second follows a posterior's skew. The pilot sets their coefficients, so they add no bias.
"""

from __future__ import annotations

import math
from collections import Counter
from itertools import combinations_with_replacement

import numpy as np

from sdspec.maths.arrays import Array
from sdspec.maths.sampling.mixtures import Component, Mixture
from sdspec.maths.sampling.weights import effective_size

_POINTS_PER_TERM = 8
_MOST_TERMS = 85
_HIGHEST_DEGREE = 6


class Controls:
    def __init__(self, mixture: Mixture, points: Array, weights: Array) -> None:
        """From pilot points, and their weights with sum 1."""
        self.mixture = mixture
        size = len(points)
        frame = mixture.overall
        effective = effective_size(weights)
        scores = frame.inverse @ (points - frame.mean[:, None])
        spread = np.atleast_2d(np.cov(scores, aweights=weights, ddof=0)) + size / effective * np.eye(size)
        self.normal = Component(points @ weights, frame.root @ np.linalg.cholesky(spread))
        most_terms = min(effective / _POINTS_PER_TERM, _MOST_TERMS)
        degrees = [n for n in range(_HIGHEST_DEGREE + 1) if math.comb(size + n, n) <= most_terms]
        self.degree = max(degrees, default=0)
        powers = [
            Counter(axes) for n in range(1, self.degree + 1) for axes in combinations_with_replacement(range(size), n)
        ]
        self.terms = [[(degree, axis) for axis, degree in term.items()] for term in powers]
        ratios = self._ratios(points, *mixture.log_parts(points))
        # Ridge regression of the relative weights, n w - 1, on the controls.
        ridge = 1e-4 * np.eye(len(ratios))
        self.slopes = np.linalg.solve(ratios @ ratios.T / len(weights) + ridge, ratios @ (weights - 1 / len(weights)))

    def _ratios(self, points: Array, whole: Array, parts: Array) -> Array:
        """The controls, as (control, point), from log q and each log q_k."""
        normal = np.exp(self.normal.log_density(points) - whole)
        z = np.clip(self.normal.inverse @ (points - self.normal.mean[:, None]), -40, 40)
        # Orthonormal: sqrt(n + 1) He_(n + 1) = z He_n - sqrt(n) He_(n - 1).
        hermite = [np.ones_like(z), z]
        for n in range(1, self.degree):
            hermite.append((z * hermite[n] - math.sqrt(n) * hermite[n - 1]) / math.sqrt(n + 1))
        ratios = np.empty((len(parts) + 1 + len(self.terms), len(whole)))
        ratios[: len(parts)] = np.exp(parts - whole) - 1
        ratios[len(parts)] = normal - 1
        for row, term in zip(ratios[len(parts) + 1 :], self.terms, strict=True):
            row[:] = normal
            for degree, axis in term:
                row *= hermite[degree][axis]
        return ratios

    def __call__(self, points: Array) -> tuple[Array, Array]:
        """The mixture's log density, and the part of each relative weight that the controls predict."""
        whole, parts = self.mixture.log_parts(points)
        return whole, self.slopes @ self._ratios(points, whole, parts)
