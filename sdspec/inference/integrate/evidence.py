"""A hypothesis's evidence and prior mass, by integrating under the hypothesis itself.

evidence = (sum over its convex pieces of the integral of likelihood * prior) / (the prior's mass in those pieces).
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from sdspec.errors import SpecError
from sdspec.inference.conjugacy.collapsing import Collapse, best_collapse
from sdspec.inference.integrand.integrand import Integrand
from sdspec.inference.integrate.bridge_sampling import by_bridge
from sdspec.inference.integrate.estimate import Estimate, add_up, better_of
from sdspec.inference.integrate.importance_sampling import by_importance
from sdspec.inference.integrate.methods import Method, method_for
from sdspec.inference.integrate.one_dimension import integrate_exactly
from sdspec.inference.integrate.pairing import in_step
from sdspec.inference.integrate.proposals import proposal_for
from sdspec.inference.integrate.symmetry import symmetric_probability, with_levels_alike
from sdspec.inference.integrate.tempering import by_tempering
from sdspec.inference.session import Purpose, Session
from sdspec.model.graph.factors import Model
from sdspec.model.hypotheses.binding import BoundHypothesis
from sdspec.model.hypotheses.systems import System
from sdspec.spec.loading import Pair

_SHARE_OF_A_SIDE, _SHARE_OF_A_PRIOR_MASS = 0.65, 0.25
"""Of the precision. A comparison has two of each, and 2 * 0.65^2 + 2 * 0.25^2 is just under 1."""
_LEAST_EFFICIENCY = 0.03

_FEW_DIMENSIONS = 4
"""In so few, points are cheap enough that even a poor proposal is worth a try."""


@dataclass(frozen=True)
class Integrator:
    """A way to take each integral that has no closed form."""

    integrate: Callable[[Session, Integrand, float, Purpose], Estimate]
    """To a precision."""
    name: str | None = None
    """For its estimates. Without one, each keeps the name of the method that gave it."""
    shares_points: bool = False
    """Whether two mixed models may be sampled in step."""

    def named(self, estimate: Estimate) -> Estimate:
        return estimate.by(self.name) if self.name else estimate


def _by_best_method(session: Session, integrand: Integrand, precision: float, purpose: Purpose) -> Estimate:
    """By the method that suits it, and by bridge sampling where importance sampling fails."""
    method = method_for(integrand.plan)
    if method.is_exact:
        return integrate_exactly(integrand)
    if method is Method.TEMPERING:
        return by_tempering(session, integrand, precision, purpose)
    proposal = proposal_for(session, integrand, purpose)
    first = None
    if proposal is None or proposal.efficiency > _LEAST_EFFICIENCY or integrand.dimension <= _FEW_DIMENSIONS:
        first = by_importance(session, integrand, precision, purpose)
        # Under a transport the weights are even, and a bridge would be no more precise.
        is_final = not first.warnings or (proposal and proposal.is_standard)
        if is_final and not first.doubts:
            return first
    return better_of(by_bridge(session, integrand, precision, purpose), first)


AUTOMATIC = Integrator(_by_best_method, shares_points=True)


def collapse(session: Session, model: Model, piece: System) -> Collapse:
    return session.once(("collapse", model, piece), lambda: best_collapse(model, piece))


def integrand_of(session: Session, model: Model, piece: System) -> Integrand:
    def build() -> Integrand:
        plan = collapse(session, model, piece)
        if plan.is_mixed:
            session.announce("Preparing the random effects")
        return Integrand(plan)

    return session.once(("integrand", model, piece), build)


def integral(
    session: Session, model: Model, piece: System, integrator: Integrator, precision: float, purpose: Purpose
) -> Estimate:
    """The log integral of the model's joint density over one convex piece."""
    integrand = integrand_of(session, model, piece)
    if method_for(integrand.plan) is Method.CLOSED_FORM:
        return integrate_exactly(integrand)
    return integrator.integrate(session, integrand, precision, purpose)


def prior_parts(session: Session, hypothesis: BoundHypothesis) -> list[float | tuple[Model, System]]:
    """For each piece, its prior probability or the integral that gives it."""

    def find() -> list[float | tuple[Model, System]]:
        model = hypothesis.model.having(hypothesis.model.priors_above(hypothesis.renormalised))
        if not model.factors:
            return [1.0]
        parts = [
            (
                symmetric_probability(model, piece) or with_levels_alike(model, piece)
                if hypothesis.keeps_symmetry
                else None
            )
            or (model, piece)
            for piece in hypothesis.pieces
        ]
        flat = [factor for factor in model.factors if not factor.law.proper]
        if flat and not all(isinstance(part, float) for part in parts):
            cause = (
                f"the prior probability of `{hypothesis.name}` depends on `{flat[0].label}`, whose prior is improper"
            )
            raise SpecError(cause, flat[0].span, "Constrain a standardised parameter, or give a proper prior.")
        return parts

    return session.once(("prior parts", hypothesis), find)


def prior_mass(session: Session, hypothesis: BoundHypothesis) -> Estimate:
    """What renormalises the prior. Where it is simulated, its error counts."""

    def compute() -> Estimate:
        precision = session.sampling.precision * _SHARE_OF_A_PRIOR_MASS
        mass = add_up(
            [
                Estimate(math.log(part))
                if isinstance(part, float)
                else integral(session, *part, AUTOMATIC, precision, ("prior", hypothesis.name, i))
                for i, part in enumerate(prior_parts(session, hypothesis))
            ]
        )
        if mass.value == -math.inf:
            raise SpecError(
                f"the prior gives the hypothesis `{hypothesis.name}` no probability", hypothesis.claim.where.span
            )
        return mass

    return session.once(("prior mass", hypothesis), compute)


def evidence(session: Session, hypothesis: BoundHypothesis, integrator: Integrator) -> Estimate:
    def compute() -> Estimate:
        precision = session.sampling.precision * _SHARE_OF_A_SIDE
        pieces = enumerate(hypothesis.pieces)
        parts = [
            integral(session, hypothesis.model, piece, integrator, precision, (hypothesis.name, i))
            for i, piece in pieces
        ]
        return (add_up(parts) - prior_mass(session, hypothesis)).about(hypothesis.name)

    return session.once(("evidence", hypothesis, integrator), compute)


def is_mixed(session: Session, side: BoundHypothesis) -> bool:
    return any(collapse(session, side.model, piece).is_mixed for piece in side.pieces)


def _ratio_in_step(session: Session, above: BoundHypothesis, below: BoundHypothesis) -> Estimate | None:
    """The log Bayes factor from shared points. None unless one side is a mixed model, and both are sampled."""
    sides = (above, below)
    if any(len(side.pieces) != 1 for side in sides) or not any(is_mixed(session, side) for side in sides):
        return None
    integrands = [(integrand_of(session, side.model, side.pieces[0]), (side.name, 0)) for side in sides]
    if any(method_for(integrand.plan) is not Method.IMPORTANCE for integrand, _ in integrands):
        return None
    ratio = in_step(session, integrands, session.sampling.precision * _SHARE_OF_A_SIDE * math.sqrt(2))
    if ratio is None:
        return None
    return (ratio - prior_mass(session, above) + prior_mass(session, below)).about(f"{above.name} vs {below.name}")


def _ratio(session: Session, above: BoundHypothesis, below: BoundHypothesis, integrator: Integrator) -> Estimate:
    shared = _ratio_in_step(session, above, below) if integrator.shares_points else None
    if shared and not shared.doubts:
        return shared
    return better_of(evidence(session, above, integrator) - evidence(session, below, integrator), shared)


def compare(integrator: Integrator, session: Session, pairs: Sequence[Pair]) -> dict[Pair, Estimate]:
    sides = session.problem.hypotheses
    estimates = {}
    for number, (above, below) in enumerate(pairs, 1):
        place = f" ({number} of {len(pairs)})" if len(pairs) > 1 else ""
        with session.working_on(f"{above} vs {below}{place}"):
            estimates[above, below] = integrator.named(_ratio(session, sides[above], sides[below], integrator))
    return estimates


def check_prior_masses(session: Session, pair: Pair) -> None:
    for name in pair:
        prior_parts(session, session.problem.hypotheses[name])
