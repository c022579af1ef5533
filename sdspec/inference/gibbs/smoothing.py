"""An ordinate or area from a smooth density fitted to the draws along one line."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from sdspec.errors import listing
from sdspec.inference.gibbs.focal_draws import line_of, stacked
from sdspec.inference.integrate.posterior_draws import Draws
from sdspec.inference.session import Inapplicable
from sdspec.maths.arrays import Array, log_sum
from sdspec.maths.sampling import densities
from sdspec.model.hypotheses.binding import BoundHypothesis
from sdspec.model.hypotheses.systems import System

Fitter = Callable[[densities.Bins, Array, Array], Callable[[Array], Array]]
"""From the bins, their counts and the draws, to what turns any counts into the bins' log masses."""


def check_one_dimension(side: BoundHypothesis) -> None:
    if line_of(side).rank > 1:
        concerns = f"`{side.name}` concerns {listing(side.touched)} in more"
        raise Inapplicable(f"it estimates a density in one dimension, and {concerns}")


def smoothed(fitter: Fitter, side: BoundHypothesis, draws: Draws, groups: list[slice]) -> Array:
    """The log ordinate or area from all draws, and then with each group of them left out."""
    line = line_of(side)
    direction = line.interval()[0]
    points = direction @ stacked(line, draws)
    lower, upper = (sign * System(line.variables, sign * direction[None], np.zeros(1)).lowest()[0] for sign in (1, -1))
    marks = (-line.constant * np.sign(line.matrix @ direction)).tolist()
    bins = densities.Bins.around(points, lower, upper, marks)
    counts = bins.count(points)
    fit = fitter(bins, counts, points)
    masses = np.array([fit(counts - left_out) for left_out in (0, *(bins.count(points[group]) for group in groups))])
    if not side.cut:
        return np.array([np.interp(marks[0], bins.middles, row - np.log(bins.widths)) for row in masses])
    ends = [piece.interval()[1:] for piece in side.pieces]
    inside = np.any([(low < bins.middles) & (bins.middles < high) for low, high in ends], axis=0)
    return log_sum(masses[:, inside], axis=1)
