"""Two mixed models that differ little, integrated with the same random numbers.

Their scales and correlations have nearly one posterior, so most of the noise in their weights is the same, and drops
out of the ratio. The smaller model takes the larger one's points, less the coordinates that it lacks, and moved from
the one mode to the other. Each side remains an unbiased estimate on its own.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sdspec.inference.integrand.integrand import Integrand, seed_from
from sdspec.inference.integrate.estimate import Estimate
from sdspec.inference.integrate.importance_sampling import Points, Run, proposal_for, until_precise
from sdspec.inference.integrate.proposals import Proposal, piloted, weighty_modes
from sdspec.inference.session import Session
from sdspec.maths.arrays import Array
from sdspec.maths.integrate.modes import Mode
from sdspec.maths.sampling.mixtures import SHARES, Mixture

_LEAST_SHARE = 0.4
"""Of the leader's efficiency. A follower with less needs a proposal of its own."""
_MOST_LEFT = 0.6
"""Of the variance of the weights. Where less cancels, a proposal of its own is the better one too."""


def in_step(
    session: Session, sides: Sequence[tuple[Integrand, tuple[object, ...]]], precision: float
) -> Estimate | None:
    """The log ratio of two integrals, each given with its purpose. None where they cannot share their points."""
    (leader, purpose), (follower, _) = ordered = sorted(sides, key=lambda side: _size(side[0]), reverse=True)
    labels = _labels(leader)
    if not follower.dimension or not set(_labels(follower)) <= set(labels):
        return None
    kept = [labels.index(label) for label in _labels(follower)]
    first = session.once(
        ("leading", leader, tuple(sorted(kept))), lambda: _leading(session, leader, purpose, sorted(kept))
    )
    if first is None or (second := _following(session, first, *ordered[1], kept)) is None:
        return None
    found = until_precise(session, [first, second], precision)
    return found if leader is sides[0][0] else -found


def _size(integrand: Integrand) -> tuple[int, int]:
    return integrand.dimension, sum(variable.size for variable in integrand.plan.model.variables)


def _labels(integrand: Integrand) -> list[tuple[str, int]]:
    """What each coordinate stands for."""
    labels = [
        (variable.name, int(place))
        for variable in integrand.plan.outer
        for place in (
            variable.correlations.places if variable.correlations else range(variable.size - variable.simplex)
        )
    ]
    return [*labels, *(("", row) for row in range(integrand.noise_rows))]


def _leading(session: Session, integrand: Integrand, purpose: tuple[object, ...], kept: list[int]) -> Run | None:
    """Its components are turned so that the kept coordinates depend on the first random numbers alone."""
    proposal, rng = proposal_for(session, integrand, purpose), session.generator("in step", purpose, kept)
    if proposal is None or not proposal.has_one_mode:
        return None
    if len(kept) < integrand.dimension:
        turned = [replace(own, root=_turned(own.root, kept)) for own in proposal.mixture.components]
        mixture = Mixture(tuple(turned), proposal.mixture.counts)
        points = mixture.points(mixture.shifts(rng, 1), 0, len(proposal.weights) // SHARES)[:, 0]
        proposal = piloted(integrand, mixture, proposal.mode, points, seed_from(integrand, rng))
    return Run(integrand, proposal, Points.of(proposal.mixture, rng, integrand)) if proposal.efficiency else None


def _turned(root: Array, kept: list[int]) -> Array:
    return np.asarray(root @ np.linalg.qr(root[kept].T, mode="complete")[0])


def _following(
    session: Session, first: Run, integrand: Integrand, purpose: tuple[object, ...], kept: list[int]
) -> Run | None:
    led: Proposal = first.proposal
    centre, frame = led.mode.point[kept], _turned(led.mode.root, kept)[kept, : len(kept)]
    modes = weighty_modes(integrand, session.generator("following", purpose), Mode(centre, 0.0, frame, False))
    if len(modes) != 1:
        return None
    # Of all maps from the one normal approximation to the other, this moves the points least.
    axes, lengths, _ = np.linalg.svd(np.linalg.solve(frame, modes[0].root))
    stretch = frame @ (axes * lengths) @ axes.T @ np.linalg.inv(frame)

    def mapped(points: Array) -> Array:
        return np.asarray(modes[0].point[:, None] + stretch @ (points[kept] - centre[:, None]))

    components = (
        replace(own, mean=mapped(own.mean[:, None])[:, 0], root=stretch @ own.root[kept, : len(kept)])
        for own in led.mixture.components
    )
    proposal = piloted(
        integrand, Mixture(tuple(components), led.mixture.counts), modes[0], mapped(led.points), led.seed or (0,)
    )
    left = np.var(proposal.weights - led.weights) / (np.var(proposal.weights) + np.var(led.weights))
    good = proposal.efficiency > _LEAST_SHARE * led.efficiency and left < _MOST_LEFT
    return Run(integrand, proposal, replace(first.points, mapped=mapped)) if good else None
