"""A warning where the posterior presses on the edge of an argument's range."""

from __future__ import annotations

import numpy as np

from sdspec.inference.integrand.breaks import least_room
from sdspec.inference.integrand.integrand import Integrand
from sdspec.inference.integrate.evidence import integrand_of
from sdspec.inference.integrate.importance_sampling import proposal_for
from sdspec.inference.integrate.one_dimension import quadrature
from sdspec.inference.session import Session
from sdspec.maths.arrays import Array
from sdspec.maths.integrate.quadrature import tabulate
from sdspec.model.hypotheses.binding import Hypothesis
from sdspec.model.laws.single_laws import WALL

_POINTS = 1024
_PRESSING = 0.02
"""The share of jittered posterior points beyond a wall. A normal posterior gives this at 2.5 sds from it."""


def edge_warnings(session: Session, side: Hypothesis) -> tuple[str, ...]:
    """Where the posterior presses on the edge of an argument's range, the result depends on that cut."""
    walls = [factor for factor in side.model.factors if factor.law is WALL and factor.variables]
    pressed = []
    for i, piece in enumerate(side.pieces if walls else ()):
        integrand, rng = integrand_of(session, side.model, piece), session.generator("edge", side.name, i)
        if (points := _posterior_points(session, integrand, rng, (side.name, i))) is not None:
            jittered = points + (np.roll(points, 1, axis=1) - np.roll(points, 2, axis=1)) / 2
            pressed += [w.label for w in walls if (least_room(integrand, [w.value])(jittered) < 0).mean() > _PRESSING]
    return tuple(
        f"Under `{side.name}` the data push {label} to the edge of its range. The priors reach past that edge, where "
        "the likelihood is zero, and the result depends on the cut: consider priors or a link that keep within it."
        for label in dict.fromkeys(pressed)
    )


def _posterior_points(
    session: Session, integrand: Integrand, rng: np.random.Generator, purpose: tuple[object, ...]
) -> Array | None:
    if integrand.dimension > 1 or integrand.field:
        proposal = proposal_for(session, integrand, purpose)
        return proposal.resample(rng, _POINTS) if proposal else None
    if not len(panels := quadrature(integrand).panels):
        return None
    grid, cumulative = tabulate(lambda nodes: integrand(nodes[None]), panels)
    return np.interp(rng.random(_POINTS), cumulative, grid)[None]
