"""The probability of a convex region under a multivariate normal, for independent forms w_1 ... w_r of its rows:

P = E[ product over k of  P(lower_k < w_k < upper_k | w_1 ... w_(k-1)) ],   each w_k drawn within its ends.
"""

from __future__ import annotations

import numpy as np

from sdspec.maths.arrays import Array
from sdspec.maths.special import vectorised
from sdspec.model.hypotheses.systems import System, cancelled


class NormalRegion:
    """The probability of a convex region, one form at a time given the earlier ones (the GHK method).

    Each step is a normal tail area, so a rare region costs no more than a common one. All but the last form take a
    value, from a standard normal number, and the mean over those numbers is the probability.
    """

    def __init__(self, region: System) -> None:
        basis: list[int] = []
        for row in range(len(region)):
            if np.linalg.matrix_rank(region.matrix[[*basis, row]], tol=1e-9) > len(basis):
                basis.append(row)
        self.forms = region.matrix[basis]
        self.weights = cancelled(region.matrix @ np.linalg.pinv(self.forms), np.ones(1))
        self.constant = region.constant
        self.steps = np.array([np.flatnonzero(row)[-1] for row in self.weights])

    def limits(self, step: int, earlier: Array) -> tuple[Array, Array]:
        """The ends of one form, given the values of the earlier ones."""
        rows = self.steps == step
        slopes = self.weights[rows, step]
        ends = -(self.constant[rows, None] + self.weights[rows, :step] @ earlier) / slopes[:, None]
        return ends[slopes > 0].max(axis=0, initial=-np.inf), ends[slopes < 0].min(axis=0, initial=np.inf)

    def log_probability(self, mean: Array, covariance: Array, noise: Array) -> Array:
        mean = mean.copy()
        covariance = covariance.copy()
        total = np.zeros(1)
        for step in range(len(mean)):
            sd = np.sqrt(covariance[step, step])
            low, high = ((end - mean[step]) / sd for end in self.limits(step, mean[:step]))
            if step == len(noise):
                return total + vectorised.log_symmetric_mass(low, high)
            z, mass = vectorised.truncated_normal(low, high, noise[step])
            # Condition the later forms on this one.
            slopes = covariance[step:, step] / sd
            mean[step:] += slopes * z
            covariance[step:, step:] -= slopes[:, None] * slopes
            total = total + mass
        raise AssertionError("one noise row fewer than forms is expected")
