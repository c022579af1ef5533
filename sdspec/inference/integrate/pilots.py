"""A proposal q for an integrand f, with its pilot: a sample of q with the weights w = f / q.

Its efficiency is their effective size over their number.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from sdspec.inference.integrand.integrand import Integrand, Seed, log_densities_of
from sdspec.maths.arrays import Array, log_mean
from sdspec.maths.integrate.modes import Mode
from sdspec.maths.sampling.mixtures import Mixture
from sdspec.maths.sampling.weights import effective_size, normalised


@dataclass(frozen=True)
class Proposal:
    integrand: Integrand
    """Whose coordinates the points are in. It may be a transported form of the one that was asked about."""
    mixture: Mixture
    mode: Mode
    points: Array
    weights: Array
    """Of the pilot's points. They sum to 1."""
    efficiency: float
    log_evidence: float
    """The pilot's rough estimate."""
    seed: Seed | None

    @property
    def is_standard(self) -> bool:
        """Whether its one core is still the standard normal of a transport, with its longer tails."""
        return [core.shape for core in self.mixture.cores] == ["tailed"]

    def resample(self, rng: np.random.Generator, count: int) -> Array:
        """Independent draws from the pilot's points."""
        return self.points[:, rng.choice(len(self.weights), count, p=self.weights)]


def piloted(integrand: Integrand, mixture: Mixture, mode: Mode, points: Array, seed: Seed | None) -> Proposal:
    """The mixture, judged on these points of its own."""
    log_weights = log_densities_of(integrand, points, seed=seed) - mixture.log_density(points)
    weights = normalised(log_weights)
    efficiency = float(np.nan_to_num(effective_size(weights) / len(weights)))
    return Proposal(integrand, mixture, mode, points, weights, efficiency, float(log_mean(log_weights)), seed)
