"""A warning where the posterior presses on the edge of an argument's range."""

from __future__ import annotations

import numpy as np

from sdspec.inference.integrand.breaks import least_room
from sdspec.inference.integrand.integrand import Integrand
from sdspec.inference.integrate.evidence import integrand_of
from sdspec.inference.integrate.methods import method_for
from sdspec.inference.integrate.one_dimension import quantile_points
from sdspec.inference.integrate.proposals import proposal_for
from sdspec.inference.session import Purpose, Session
from sdspec.maths.arrays import Array
from sdspec.model.hypotheses.binding import BoundHypothesis
from sdspec.model.laws.single_laws import WALL

_POINTS = 1024
_PRESSING = 0.02
"""The share of jittered posterior points beyond a wall. A normal posterior gives this at 2.5 sds from it."""


_ADVICE = (
    "The priors reach past that edge, where the likelihood is zero, and the result depends on the cut: consider priors "
    "or a link that keep within it."
)


def is_range_warning(stored: str) -> bool:
    """A stored result holds its warnings only as text."""
    return stored.endswith(_ADVICE)


def range_warnings(session: Session, side: BoundHypothesis) -> tuple[str, ...]:
    """Where the posterior presses on the edge of an argument's range, the result depends on that cut."""
    walls = [factor for factor in side.model.factors if factor.law is WALL and factor.variables]
    pressed = []
    for i, piece in enumerate(side.pieces if walls else ()):
        integrand = integrand_of(session, side.model, piece)
        rng = session.generator("edge", side.name, i)
        integrand, points = _posterior_points(session, integrand, rng, (side.name, i))
        if points is not None:
            # Half the difference of two other points has 0.7 times the posterior's sd, whatever its shape.
            jittered = points + (np.roll(points, 1, axis=1) - np.roll(points, 2, axis=1)) / 2
            for wall in walls:
                if (least_room(integrand, [wall.value])(jittered) < 0).mean() > _PRESSING:
                    pressed.append(wall.label)
    return tuple(
        f"Under `{side.name}` the data push {label} to the edge of its range. {_ADVICE}"
        for label in dict.fromkeys(pressed)
    )


def _posterior_points(
    session: Session, integrand: Integrand, rng: np.random.Generator, purpose: Purpose
) -> tuple[Integrand, Array | None]:
    """Rough draws, with the integrand whose coordinates they are in."""
    if method_for(integrand.plan).is_exact:
        return integrand, quantile_points(integrand, rng.random(_POINTS))
    proposal = proposal_for(session, integrand, purpose)
    return (proposal.integrand, proposal.resample(rng, _POINTS)) if proposal else (integrand, None)
