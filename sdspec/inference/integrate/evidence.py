"""A hypothesis's evidence and prior mass, by integrating under the hypothesis itself."""

from __future__ import annotations

import math
from collections.abc import Sequence

from sdspec.errors import SpecError
from sdspec.inference.conjugacy.collapsing import Collapse, best_collapse
from sdspec.inference.integrand.integrand import Integrand
from sdspec.inference.integrate.bridge_sampling import by_bridge
from sdspec.inference.integrate.estimate import Estimate, add_up
from sdspec.inference.integrate.importance_sampling import by_importance, proposal_for
from sdspec.inference.integrate.one_dimension import integrate_exactly
from sdspec.inference.integrate.pairing import in_step
from sdspec.inference.integrate.symmetry import symmetric_probability, with_levels_alike
from sdspec.inference.integrate.tempering import by_tempering
from sdspec.inference.session import Session
from sdspec.model.build.identification import has_many_modes
from sdspec.model.graph.factors import Model
from sdspec.model.hypotheses.binding import Hypothesis
from sdspec.model.hypotheses.systems import System
from sdspec.spec.loading import Pair

_SHARE_OF_A_SIDE, _SHARE_OF_A_PRIOR_MASS = 0.65, 0.25
"""Of the precision. A comparison has two of each, and 2 * 0.65^2 + 2 * 0.25^2 is just under 1."""
_LEAST_EFFICIENCY = 0.03

_FEW_DIMENSIONS = 4
"""In so few, points are cheap enough that even a poor proposal is worth a try."""


_METHODS = {"importance": by_importance, "bridge": by_bridge, "smc": by_tempering}


def is_tempered(integrand: Integrand) -> bool:
    """Whether `auto` takes sequential Monte Carlo. With a field it is too slow, and the modes are searched for."""
    return has_many_modes(integrand.plan.model) and not integrand.field and not integrand.chart.warp


def collapse(session: Session, model: Model, piece: System) -> Collapse:
    return session.once(("collapse", model, piece), lambda: best_collapse(model, piece))


def integrand_of(session: Session, model: Model, piece: System) -> Integrand:
    return session.once(("integrand", model, piece), lambda: Integrand(collapse(session, model, piece)))


def integral(
    session: Session, model: Model, piece: System, method: str, precision: float, purpose: tuple[object, ...]
) -> Estimate:
    """`method` is importance, bridge or smc; or auto, the best that works."""
    integrand = integrand_of(session, model, piece)
    plan = integrand.plan
    if plan.dimension <= (method == "auto") and not plan.field:
        return integrate_exactly(integrand)
    if method != "auto":
        return _METHODS[method](session, integrand, precision, purpose)
    if is_tempered(integrand):
        return by_tempering(session, integrand, precision, purpose)
    proposal, first = proposal_for(session, integrand, purpose), None
    if proposal is None or proposal.efficiency > _LEAST_EFFICIENCY or integrand.dimension <= _FEW_DIMENSIONS:
        first = by_importance(session, integrand, precision, purpose)
        if not first.doubts and not first.warnings:
            return first
    second = by_bridge(session, integrand, precision, purpose)
    return min(filter(None, (second, first)), key=lambda found: (bool(found.doubts), found.error))


def prior_parts(session: Session, hypothesis: Hypothesis) -> list[float | tuple[Model, System]]:
    """For each piece, its prior probability or the integral that gives it."""

    def find() -> list[float | tuple[Model, System]]:
        model = hypothesis.model.having(hypothesis.model.priors_above(hypothesis.renormalised))
        if not model.factors:
            return [1.0]
        parts = [
            (symmetric_probability(model, p) or with_levels_alike(model, p) if hypothesis.keeps_symmetry else None)
            or (model, p)
            for p in hypothesis.pieces
        ]
        flat = [factor for factor in model.factors if not factor.law.proper]
        if flat and not all(isinstance(part, float) for part in parts):
            cause = (
                f"the prior probability of `{hypothesis.name}` depends on `{flat[0].label}`, whose prior is improper"
            )
            raise SpecError(cause, flat[0].span, "Constrain a standardised parameter, or give a proper prior.")
        return parts

    return session.once(("prior parts", hypothesis), find)


def prior_mass(session: Session, hypothesis: Hypothesis) -> Estimate:
    """What renormalises the prior. Where it is simulated, its error counts."""

    def compute() -> Estimate:
        precision = session.sampling.precision * _SHARE_OF_A_PRIOR_MASS
        mass = add_up(
            [
                Estimate(math.log(part))
                if isinstance(part, float)
                else integral(session, *part, "auto", precision, ("prior", hypothesis.name, i))
                for i, part in enumerate(prior_parts(session, hypothesis))
            ]
        )
        if mass.value == -math.inf:
            raise SpecError(
                f"the prior gives the hypothesis `{hypothesis.name}` no probability", hypothesis.claim.where.span
            )
        return mass

    return session.once(("prior mass", hypothesis), compute)


def evidence(session: Session, hypothesis: Hypothesis, method: str) -> Estimate:
    def compute() -> Estimate:
        precision = session.sampling.precision * _SHARE_OF_A_SIDE
        pieces = enumerate(hypothesis.pieces)
        parts = [
            integral(session, hypothesis.model, piece, method, precision, (hypothesis.name, i)) for i, piece in pieces
        ]
        return (add_up(parts) - prior_mass(session, hypothesis)).about(hypothesis.name)

    return session.once(("evidence", hypothesis, method), compute)


def is_mixed(session: Session, side: Hypothesis) -> bool:
    return any(collapse(session, side.model, piece).is_mixed for piece in side.pieces)


def _ratio(session: Session, above: Hypothesis, below: Hypothesis, method: str) -> Estimate:
    sides, shared = (above, below), None
    if (
        method in ("auto", "importance")
        and all(len(side.pieces) == 1 for side in sides)
        and any(is_mixed(session, side) for side in sides)
    ):
        integrands = [(integrand_of(session, side.model, side.pieces[0]), (side.name, 0)) for side in sides]
        if all((own.dimension > 1 or own.field) and not is_tempered(own) for own, _ in integrands):
            shared = in_step(session, integrands, session.sampling.precision * _SHARE_OF_A_SIDE * math.sqrt(2))
    if shared:
        shared = (shared - prior_mass(session, above) + prior_mass(session, below)).about(
            f"{above.name} vs {below.name}"
        )
        if not shared.doubts:
            return shared
    apart = evidence(session, above, method) - evidence(session, below, method)
    return min(filter(None, (apart, shared)), key=lambda found: (bool(found.doubts), found.error))


def compare(method: str, session: Session, pairs: Sequence[Pair]) -> dict[Pair, Estimate]:
    sides = session.problem.hypotheses
    found = {(a, b): _ratio(session, sides[a], sides[b], method) for a, b in pairs}
    return found if method == "auto" else {pair: estimate.by(method) for pair, estimate in found.items()}


def check_prior_masses(session: Session, pair: Pair) -> None:
    for name in pair:
        prior_parts(session, session.problem.hypotheses[name])
