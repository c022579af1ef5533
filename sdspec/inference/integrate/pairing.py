"""Two mixed models that differ little, integrated with the same random numbers.

Their scales and correlations have nearly one posterior, so most of the noise in their weights is the same, and drops
out of the ratio. The smaller model takes the larger one's points, less the coordinates that it lacks. Its transport is
fitted to make its weights equal to the larger one's, which takes far fewer terms than to make either of them constant.
Each side remains an unbiased estimate on its own.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from sdspec.inference.integrand.integrand import Integrand, seed_from
from sdspec.inference.integrate.estimate import Estimate
from sdspec.inference.integrate.importance_sampling import ImportanceRun, Replicates, estimate_from_runs
from sdspec.inference.integrate.pilots import Proposal, piloted
from sdspec.inference.integrate.proposals import proposal_for, weighty_modes
from sdspec.inference.integrate.straightening import GROWTH, Misfit, larger_pilot_pays
from sdspec.inference.session import Purpose, Session
from sdspec.maths.arrays import Array
from sdspec.maths.integrate.modes import Mode
from sdspec.maths.sampling.mixtures import SHARES, Mixture

_LEAST_SHARE = 0.4
"""Of the leader's efficiency. A follower with less needs a proposal of its own."""
_MOST_LEFT = 0.6
"""Of the variance of the weights. Where less cancels, a proposal of its own is the better one too."""
_MOST_LAYERS = 8
_WORTHWHILE_GAIN = 1.4
_MOST_GROWTHS = 2
_OVERFIT = 2
"""New points vary about so many times more than those that the layers were fitted to."""
_GLANCE, _ALIKE = 64, 0.6
"""Where the log weights at so many points differ by an sd under this, the leader's transport serves both."""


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
    if first is None or (second := _following(session, first, *ordered[1], kept, precision)) is None:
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
    if proposal is None or not proposal.integrand.transport:
        return None
    if len(kept) < integrand.dimension:
        turned = [replace(component, root=_turned(component.root, kept)) for component in proposal.mixture.components]
        mixture = Mixture(tuple(turned), proposal.mixture.counts)
        points = mixture.one_replicate(rng, len(proposal.weights) // SHARES)
        proposal = piloted(proposal.integrand, mixture, proposal.mode, points, seed_from(integrand, rng))
    return ImportanceRun(proposal, Replicates.of(session, proposal, rng)) if proposal.efficiency else None


def _turned(root: Array, kept: list[int]) -> Array:
    """root Q, for the rotation Q that leaves the kept rows with entries in the first columns alone."""
    return np.asarray(root @ np.linalg.qr(root[kept].T, mode="complete")[0])


def _following(
    session: Session, first: ImportanceRun, integrand: Integrand, purpose: Purpose, kept: list[int], precision: float
) -> ImportanceRun | None:
    """A run of this integrand on the leader's points. None where they would serve it badly."""
    led = first.proposal
    transported = _transported_like(session, led, integrand, purpose, kept)
    if transported is None:
        return None
    components = (
        replace(component, mean=component.mean[kept], root=component.root[kept, : len(kept)])
        for component in led.mixture.components
    )
    mixture = Mixture(tuple(components), led.mixture.counts)

    def beside(leader: Proposal, integrand: Integrand) -> Proposal:
        """Its pilot at the points of the leader's, with the same random numbers."""
        assert integrand.mode
        return piloted(integrand, mixture, integrand.mode, leader.points[kept], leader.seed or (0,))

    session.announce("Tuning the sampler")
    rng = session.generator("following", purpose, "larger pilots")
    best = _matched(led, beside(led, transported.with_rules_of(led.integrand)), beside, precision)
    for _ in range(_MOST_GROWTHS if led.is_standard else 0):
        if not larger_pilot_pays(best, _OVERFIT * _gap(led, best) / precision**2):
            break
        points = led.mixture.one_replicate(rng, GROWTH * len(led.weights) // SHARES)
        led = piloted(led.integrand, led.mixture, led.mode, points, seed_from(led.integrand, rng))
        best = _matched(led, beside(led, best.integrand), beside, precision)
    left = np.var(best.weights - led.weights) / (np.var(best.weights) + np.var(led.weights))
    if not (best.efficiency > _LEAST_SHARE * led.efficiency and left < _MOST_LEFT):
        return None
    return ImportanceRun(best, replace(first.points, kept=kept))


def _gap(led: Proposal, follower: Proposal) -> float:
    """The variance that each point gives the log ratio."""
    return float(np.nan_to_num(np.var(follower.weights - led.weights) * len(led.weights) ** 2, nan=np.inf))


def _matched(
    led: Proposal, follower: Proposal, beside: Callable[[Proposal, Integrand], Proposal], precision: float
) -> Proposal:
    """With layers that bring its weights nearer to the leader's, for as long as they gain more than they cost."""
    if not led.is_standard or not follower.efficiency:
        return follower
    leaders = Misfit.of(led)
    own = Misfit.of(follower)
    for _ in range(_MOST_LAYERS):
        if _gap(led, follower) / precision**2 < 2 * len(led.weights):
            break
        power = min(own.power, leaders.power)
        latest = beside(led, own.with_layer(own.response(power) - leaders.response(power)))
        before = own.variance_beside(leaders)
        after = (misfit := Misfit.of(latest)).variance_beside(leaders)
        if after < before:
            follower = latest
            own = misfit
        if not after * _WORTHWHILE_GAIN < before:
            break
    return follower


def _transported_like(
    session: Session, led: Proposal, integrand: Integrand, purpose: Purpose, kept: list[int]
) -> Integrand | None:
    """With the leader's own transport, if the two hardly differ; or else with its layers, around its own modes."""
    leading = led.integrand.transport
    assert leading
    if kept == list(range(led.integrand.dimension)):
        points = led.points[:, :_GLANCE]
        alike = integrand.through(leading)
        if np.std(alike(points) - led.integrand(points)) < _ALIKE:
            return alike
    main = leading.modes[0]
    guess = Mode(main.point[kept], 0.0, _turned(main.root, kept)[kept, : len(kept)], converged=False)
    integrand, _ = weighty_modes(session, integrand, session.generator("following", purpose), guess)
    if not integrand.transport:
        return None
    return integrand.through(integrand.transport.after(*(layer.on(kept) for layer in leading.layers)))
