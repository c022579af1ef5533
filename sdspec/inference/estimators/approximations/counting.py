"""The share of the draws in a region, over its prior share."""

from __future__ import annotations

import numpy as np

from sdspec.inference.estimators.approximations import from_focal_draws
from sdspec.inference.gibbs.focal_draws import is_inside
from sdspec.inference.integrate.posterior_draws import Draws
from sdspec.inference.session import Inapplicable
from sdspec.maths.arrays import Array
from sdspec.model.hypotheses.binding import BoundHypothesis


def _counting(side: BoundHypothesis, draws: Draws, groups: list[slice]) -> Array:
    inside = is_inside(side, draws)
    return np.log([inside.mean(), *(np.delete(inside, group).mean() for group in groups)])


def _check(side: BoundHypothesis) -> None:
    if side.equalities.rank:
        raise Inapplicable(f"no draw meets the equality of `{side.name}`; an interval would do")


ESTIMATOR = from_focal_draws(
    "counting",
    "the share of draws in the region",
    "Faulkenberry, 2019",
    _check,
    _counting,
    place=8,
)
