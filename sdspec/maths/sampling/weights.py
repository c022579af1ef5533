"""Importance weights: how many of them count, and resampling by them.

    effective size = (sum of w)^2 / sum of w^2      (Kish)

Resampling inverts the cumulative weights at evenly spaced shares, so a point is taken count * w times, to within 1.
"""

from __future__ import annotations

import numpy as np

from sdspec.maths.arrays import Array, log_sum


def normalised(log_weights: Array) -> Array:
    """w = exp(log w) / sum of exp(log w)."""
    return np.exp(log_weights - log_sum(log_weights))


def effective_size(weights: Array) -> float:
    """1 / sum of w^2, for weights that sum to 1."""
    return 1 / np.square(weights).sum()


def even_shares(count: int, offset: Array | float = 0.5) -> Array:
    """(i + offset) / count, for i from 0 to count - 1. A uniform offset makes resampling unbiased."""
    return (np.arange(count) + offset) / count


def resample(weights: Array, shares: Array) -> Array:
    """For each share in (0, 1), the position at which the cumulative weight reaches that share of the whole."""
    cumulative = np.cumsum(weights)
    return np.searchsorted(cumulative, shares * cumulative[-1])


def resample_shuffled(weights: Array, count: int, rng: np.random.Generator) -> Array:
    """The positions of a systematic sample, in random order."""
    return rng.permutation(resample(weights, even_shares(count, rng.random())))


def first_power_keeping(log_weights: Array, powers: Array, wanted: float) -> float:
    """The first of the falling powers p at which w^p has the wanted effective size; or else the last."""
    for power in powers:
        if effective_size(normalised(power * log_weights)) >= wanted:
            break
    return float(power)
