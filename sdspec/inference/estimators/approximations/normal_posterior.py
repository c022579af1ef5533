"""The ordinate or area of a normal fitted to the draws."""

from __future__ import annotations

import numpy as np

from sdspec.inference.estimators.approximations import from_focal_draws
from sdspec.inference.gibbs.focal_draws import equality_axes, stacked
from sdspec.inference.integrand.normal_region import NormalRegion
from sdspec.inference.integrate.posterior_draws import Draws
from sdspec.inference.session import Inapplicable
from sdspec.maths.arrays import Array, log_mean, log_sum
from sdspec.maths.special.vectorised import LOG_ROOT_2PI
from sdspec.model.hypotheses.binding import BoundHypothesis
from sdspec.model.hypotheses.systems import System


def _normal(side: BoundHypothesis, draws: Draws, groups: list[slice]) -> Array:
    """At a point: -((x - mean)' C^-1 (x - mean) + log |C|) / 2 - (k / 2) log(2 pi). For a region, the normal's area."""

    def fitted(points: Array) -> list[tuple[Array, Array]]:
        return [
            (part.mean(axis=1), np.atleast_2d(np.cov(part)))
            for part in (points, *(np.delete(points, g, axis=1) for g in groups))
        ]

    if not side.cut:
        forms, values = equality_axes(side)
        return np.array(
            [
                -0.5 * ((values - mean) @ np.linalg.solve(covariance, values - mean) + np.linalg.slogdet(covariance)[1])
                - len(mean) * LOG_ROOT_2PI
                for mean, covariance in fitted(forms @ stacked(side.equalities, draws))
            ]
        )
    rng = np.random.default_rng(0)
    areas = [
        _normal_areas(piece, fitted(NormalRegion(piece).forms @ stacked(piece, draws)), rng) for piece in side.pieces
    ]
    return log_sum(np.array(areas), axis=0)


def _normal_areas(piece: System, fits: list[tuple[Array, Array]], rng: np.random.Generator) -> list[float]:
    """Each refit also leaves out a group of the region's own random numbers, so that the jackknife covers them."""
    region = NormalRegion(piece)
    count = 2000 if piece.rank > 1 else 1
    noise = rng.standard_normal((piece.rank - 1, len(fits) - 1, count))
    areas = []
    for i, (mean, covariance) in enumerate(fits):
        kept = np.delete(noise, i - 1, axis=1) if i else noise
        size = kept.shape[1] * count
        copies = np.repeat(mean[..., None], size, -1), np.repeat(covariance[..., None], size, -1)
        areas.append(float(log_mean(region.log_probability(*copies, kept.reshape(len(kept), size)))))
    return areas


def _check(side: BoundHypothesis) -> None:
    if any(variable.simplex for variable in side.touched):
        raise Inapplicable("shares that sum to 1 have no normal density")


ESTIMATOR = from_focal_draws(
    "normal_posterior",
    "a normal density fitted to the draws",
    "Morey et al., 2011",
    _check,
    _normal,
    place=5,
)
