"""The ordinate or area of a log-spline density fitted to the draws."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

from sdspec.inference.estimators.approximations import from_focal_draws
from sdspec.inference.gibbs.smoothing import check_one_dimension, smoothed
from sdspec.maths.arrays import Array
from sdspec.maths.sampling import densities
from sdspec.maths.sampling.diagnostics import mixing


def _fitter(bins: densities.Bins, counts: Array, points: Array) -> Callable[[Array], Array]:
    knots = densities.choose_knots(bins, counts, effective=mixing(points[None])[1])
    return partial(densities.fit_logspline, bins, knots=knots)


ESTIMATOR = from_focal_draws(
    "logspline",
    "a log-spline density fitted to the draws",
    "Wetzels et al., 2009",
    check_one_dimension,
    partial(smoothed, _fitter),
    place=6,
)
