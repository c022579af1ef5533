"""Adding layers to an integrand's transport, until it is near to a standard normal.

The response of a layer's regression is  (w^p / mean of w^p - 1) / p,  for the ratio w of the integrand to that normal.
To first order it is log w. But with a power p under 1, neither a few huge ratios nor a few tiny ones can rule it.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from sdspec.inference.integrand.integrand import Integrand, seed_from
from sdspec.inference.integrate.pilots import Proposal, piloted
from sdspec.maths.arrays import Array, log_sum
from sdspec.maths.integrate.layers import fit_layer
from sdspec.maths.sampling.mixtures import SHARES
from sdspec.maths.sampling.weights import effective_size, normalised
from sdspec.progress import Announce, Pace, time_left

_MOST_LAYERS = 16
_STRAIGHT = 0.2
"""Of the variance of the response. With less, further layers gain little."""
_WORTHWHILE_GAIN = 1.4
_POINTS_PER_DIMENSION = 48
GROWTH = 4
_LARGER_PILOT_PAYS = 16
"""Where the precision would take so many times its points."""
_MOST_PILOT_WORK, _MOST_PILOT_POINTS = 1e10, 2**15
_POWERS = 0.5 * 0.7 ** np.arange(30)
_POWER_TO_JUDGE = 0.35


@dataclass(frozen=True)
class Misfit:
    """How a transported integrand differs from a standard normal, at the points of its pilot's core."""

    integrand: Integrand
    points: Array
    log_normal_weights: Array
    """Under these, which sum to 1, the points are standard normal."""
    log_ratios: Array

    @staticmethod
    def of(pilot: Proposal) -> Misfit:
        count = len(pilot.weights) * pilot.mixture.counts[0] // SHARES
        points = pilot.points[:, :count]
        log_mixture, (log_core, *_) = pilot.mixture.log_parts(points)
        log_normal = -0.5 * np.square(points).sum(axis=0)
        log_ratios = np.log(pilot.weights[:count]) + log_mixture - log_normal
        return Misfit(pilot.integrand, points, log_normal - log_core - log_sum(log_normal - log_core), log_ratios)

    @property
    def power(self) -> float:
        """The highest at which half of the points still count."""
        wanted = effective_size(np.exp(self.log_normal_weights)) / 2
        sizes = (effective_size(normalised(self.log_normal_weights + p * self.log_ratios)) for p in _POWERS)
        return float(next((power for power, size in zip(_POWERS, sizes, strict=True) if size >= wanted), _POWERS[-1]))

    def response(self, power: float) -> Array:
        powered = power * self.log_ratios
        return np.asarray(np.expm1(np.minimum(powered - log_sum(self.log_normal_weights + powered), 20)) / power)

    @property
    def variance(self) -> float:
        """A steadier measure of a poor fit than the efficiency is."""
        return self._mean_square(self.response(_POWER_TO_JUDGE))

    def variance_beside(self, other: Misfit) -> float:
        """The same, of its difference from another at the same points."""
        return self._mean_square(self.response(_POWER_TO_JUDGE) - other.response(_POWER_TO_JUDGE))

    def _mean_square(self, response: Array) -> float:
        return float(np.nan_to_num(np.exp(self.log_normal_weights) @ response**2, nan=np.inf))

    def with_layer(self, response: Array) -> Integrand:
        """With one more layer, which takes out what a regression can of this response."""
        transport = self.integrand.transport
        assert transport
        layer = fit_layer(self.points, np.exp(self.log_normal_weights), response, transport.order)
        return self.integrand.through(transport.after(layer))


def larger_pilot_pays(pilot: Proposal, points_needed: float) -> bool:
    size = len(pilot.weights)
    most = min(_MOST_PILOT_WORK / pilot.integrand.work, _MOST_PILOT_POINTS)
    return _LARGER_PILOT_PAYS * size < points_needed < np.inf and GROWTH * size <= most


def straightened(pilot: Proposal, precision: float, rng: np.random.Generator, announce: Announce) -> Proposal:
    """With more layers, for as long as they gain more than their pilots cost."""
    mixture = pilot.mixture
    integrand = pilot.integrand
    blocks = 2 ** int(np.ceil(np.log2(_POINTS_PER_DIMENSION * integrand.dimension / SHARES)))
    blocks = max(blocks, len(pilot.weights) // SHARES)
    best = pilot
    has_grown = False
    least = (misfit := Misfit.of(pilot)).variance
    pace = Pace()
    points_done = 0
    for _ in range(_MOST_LAYERS):
        points_needed = 2 * max(np.expm1(least), 1 / max(best.efficiency, 1e-6) - 1) / precision**2
        if not _STRAIGHT < least < np.inf or points_needed < 2 * blocks * SHARES:
            break
        # At least this pilot is to come, and as many points again.
        announce(f"Tuning the sampler{time_left(pace.seconds_for(2 * blocks * SHARES, points_done), 'at least')}")
        points_done += blocks * SHARES
        can_fit = len(pilot.weights) >= _POINTS_PER_DIMENSION * integrand.dimension / 2
        if can_fit:
            integrand = misfit.with_layer(misfit.response(misfit.power))
        pilot = piloted(integrand, mixture, pilot.mode, mixture.one_replicate(rng, blocks), seed_from(integrand, rng))
        misfit = Misfit.of(pilot)
        has_stalled = can_fit and not has_grown and not misfit.variance * _WORTHWHILE_GAIN < least
        if misfit.variance < least or not can_fit or has_grown:
            best = pilot
            least = misfit.variance
        # What is left may be the regression's own noise, which a larger pilot lessens.
        has_grown = has_stalled and larger_pilot_pays(pilot, points_needed)
        if has_grown:
            blocks *= GROWTH
        elif has_stalled:
            break
    return best
