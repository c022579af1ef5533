"""The ordinate or area of a kernel density of the draws."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

from sdspec.inference.estimators.approximations import from_focal_draws
from sdspec.inference.gibbs.smoothing import check_one_dimension, smoothed
from sdspec.maths.arrays import Array
from sdspec.maths.sampling import densities


def _fitter(bins: densities.Bins, counts: Array, points: Array) -> Callable[[Array], Array]:
    return partial(densities.fit_kernel, bins, width=densities.silverman_width(bins, counts))


ESTIMATOR = from_focal_draws(
    "kde",
    "a kernel density of the draws",
    "Morey et al., 2011",
    check_one_dimension,
    partial(smoothed, _fitter),
    place=7,
)
