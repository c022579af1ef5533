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
from sdspec.inference.integrate.importance_sampling import ImportanceRun, Replicates, estimate_from_runs
from sdspec.inference.integrate.proposals import Proposal, piloted, proposal_for, weighty_modes
from sdspec.inference.session import Purpose, Session
from sdspec.maths.arrays import Array
from sdspec.maths.integrate.modes import Mode
from sdspec.maths.sampling.mixtures import SHARES, Mixture

_LEAST_SHARE = 0.4
"""Of the leader's efficiency. A follower with less needs a proposal of its own."""
_MOST_LEFT = 0.6
"""Of the variance of the weights. Where less cancels, a proposal of its own is the better one too."""


def in_step(session: Session, sides: Sequence[tuple[Integrand, Purpose]], precision: float) -> Estimate | None:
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
    ratio = estimate_from_runs(session, [first, second], precision)
    return ratio if leader is sides[0][0] else -ratio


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


def _leading(session: Session, integrand: Integrand, purpose: Purpose, kept: list[int]) -> ImportanceRun | None:
    """Its components are turned so that the kept coordinates depend on the first random numbers alone."""
    proposal = proposal_for(session, integrand, purpose)
    rng = session.generator("in step", purpose, kept)
    if proposal is None or not proposal.has_one_mode:
        return None
    if len(kept) < integrand.dimension:
        turned = [replace(component, root=_turned(component.root, kept)) for component in proposal.mixture.components]
        mixture = Mixture(tuple(turned), proposal.mixture.counts)
        points = mixture.one_replicate(rng, len(proposal.weights) // SHARES)
        proposal = piloted(proposal.integrand, mixture, proposal.mode, points, seed_from(integrand, rng))
    return ImportanceRun(proposal, Replicates.of(proposal.mixture, rng, integrand)) if proposal.efficiency else None


def _turned(root: Array, kept: list[int]) -> Array:
    """root Q, for the rotation Q that leaves the kept rows with entries in the first columns alone."""
    return np.asarray(root @ np.linalg.qr(root[kept].T, mode="complete")[0])


def _following(
    session: Session, first: ImportanceRun, integrand: Integrand, purpose: Purpose, kept: list[int]
) -> ImportanceRun | None:
    """The leader's run, with its points mapped onto this integrand's mode. None where they would serve it badly."""
    led: Proposal = first.proposal
    centre = led.mode.point[kept]
    frame = _turned(led.mode.root, kept)[kept, : len(kept)]
    guess = Mode(centre, 0.0, frame, converged=False)
    integrand, modes = weighty_modes(session, integrand, session.generator("following", purpose), guess)
    if len(modes) != 1:
        return None
    # Of all maps from the one normal approximation to the other, this moves the points least.
    axes, lengths, _ = np.linalg.svd(np.linalg.solve(frame, modes[0].root))
    stretch = frame @ (axes * lengths) @ axes.T @ np.linalg.inv(frame)

    def mapped(points: Array) -> Array:
        return np.asarray(modes[0].point[:, None] + stretch @ (points[kept] - centre[:, None]))

    components = (
        replace(component, mean=mapped(component.mean[:, None])[:, 0], root=stretch @ component.root[kept, : len(kept)])
        for component in led.mixture.components
    )
    proposal = piloted(
        integrand, Mixture(tuple(components), led.mixture.counts), modes[0], mapped(led.points), led.seed or (0,)
    )
    left = np.var(proposal.weights - led.weights) / (np.var(proposal.weights) + np.var(led.weights))
    good = proposal.efficiency > _LEAST_SHARE * led.efficiency and left < _MOST_LEFT
    return ImportanceRun(proposal, replace(first.points, mapped=mapped)) if good else None
