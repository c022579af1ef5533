"""Two scales that can make up for each other.

An effect that a hypothesis leaves out is taken up by a random slope: the participants', or else the items'. The data
then fix about  s^2 + t^2,  which in the logs of the two sds is a bent ridge. Its arms can be two modes. If they are
not, a proposal at the one mode still misses the other arm, so that is given a branch of its own.
"""

from __future__ import annotations

from functools import partial

import numpy as np

from sdspec.inference.integrand.integrand import Integrand, log_densities_of
from sdspec.maths.arrays import Array
from sdspec.maths.integrate.modes import MOST_FOR_NEWTON, Mode, approach, climb
from sdspec.maths.integrate.transport import Shares
from sdspec.model.graph.expressions import Variable

_LEAST_DROP = 1.2
"""Of the log of the larger scale."""
_LEAST_GAIN, _LEAST_REGAINED = 1.0, 0.3
"""What raising the other must gain in log density, and the part of the loss that this must be."""
_MOST_SWAPS = 6
_SHARPNESS = 5.0
"""An arm's share goes as this power of its scale."""
_LEAST_OWN_SHARE, _LEAST_LOG_MASS = 0.2, -9.0
_TOLERANCE, _STEPS = 1e-2, 12


def is_scale(variable: Variable) -> bool:
    return variable.lower == 0 and variable.upper == np.inf


def swaps(integrand: Integrand, main: Mode) -> tuple[Array, Array]:
    """Pairs of a scale and a smaller rival, as (pair, 2); and for each a point on the rival's arm, the highest first.

    There the larger is lowered, and the rival raised so that the sum of their squares stays as it was.
    """
    is_wanted = integrand.chart.by_coordinate(is_scale) & integrand.plan.is_mixed
    logs = main.point[scales := np.flatnonzero(is_wanted)]
    large, small = (scales[places] for places in np.nonzero(logs[:, None] > logs))
    each = np.arange(len(large))
    lowered = np.repeat(main.point[:, None], len(large), axis=1)
    lowered[large, each] = np.minimum(main.point[small], main.point[large] - _LEAST_DROP)
    swapped = lowered.copy()
    rival_square = np.exp(2 * (main.point[small] - main.point[large]))
    square_given_up = -np.expm1(2 * (lowered[large, each] - main.point[large]))
    swapped[small, each] = main.point[large] + 0.5 * np.log(rival_square + square_given_up)
    at_lowered, at_swapped = np.split(log_densities_of(integrand, np.hstack([lowered, swapped])), 2)
    is_rival = at_swapped - at_lowered > np.maximum(_LEAST_GAIN, _LEAST_REGAINED * (main.height - at_lowered))
    best = np.flatnonzero(is_rival)[np.argsort(-at_swapped[is_rival])][:_MOST_SWAPS]
    return np.column_stack([large, small])[best], swapped[:, best]


def swapped_starts(integrand: Integrand, mode: Mode) -> Array:
    """Each swap, and all at once: with correlated slopes, one factor takes up all the effects that are left out."""
    pairs, starts = swaps(integrand, mode)
    together = mode.point.copy()
    taken: set[int] = set()
    for pair, start in zip(pairs, starts.T, strict=True):
        if taken.isdisjoint(pair):
            taken.update(pair)
            together[pair] = start[pair]
    return np.column_stack([starts, together]) if len(taken) > 2 else starts


def arms(integrand: Integrand, main: Mode) -> tuple[list[Mode], Shares] | None:
    """The mode of each arm's share of the integrand, and those shares. None unless a second arm has some mass."""
    pairs, starts = swaps(integrand, main)
    if not len(pairs):
        return None
    shares = Shares(np.zeros(2), _SHARPNESS * np.eye(integrand.dimension)[pairs[0]])

    def mode_of(number: int, start: Array) -> Mode:
        log_f = shares.branch(partial(log_densities_of, integrand), number)
        guess = Mode(start, 0.0, main.root, converged=False)
        guess = approach(log_f, guess) if integrand.dimension > MOST_FOR_NEWTON else guess
        return climb(log_f, guess.point[:, None], guess.root[None], _TOLERANCE, _STEPS)[0]

    other = mode_of(1, starts[:, 0])
    is_on_its_arm = shares.logs(other.point[:, None])[1, 0] > np.log(_LEAST_OWN_SHARE)
    if not (other.converged and is_on_its_arm and other.log_mass > main.log_mass + _LEAST_LOG_MASS):
        return None
    first = mode_of(0, main.point)
    return ([first, other], shares) if first.converged else None
