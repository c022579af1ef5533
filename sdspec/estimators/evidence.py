"""A hypothesis's evidence by integrating under the hypothesis itself: `exact`, `importance` and `bridge`."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from sdspec.errors import SpecError, listing
from sdspec.estimators.base import Estimate, Estimator, Inapplicable, Session, add_up
from sdspec.estimators.bridge import by_bridge
from sdspec.estimators.importance import by_importance, proposal_for
from sdspec.estimators.integration import integrate_exactly
from sdspec.estimators.symmetry import symmetric_probability
from sdspec.hypotheses.binding import Hypothesis
from sdspec.hypotheses.systems import System
from sdspec.model.graph import Model
from sdspec.planning.collapsing import Collapse, best_collapse
from sdspec.planning.integrand import Integrand
from sdspec.spec.loading import Pair

_LEAST_EFFICIENCY = 0.03
_FEW_DIMENSIONS = 4
"""In so few, points are cheap enough that even a poor proposal is worth a try."""


def collapse(session: Session, model: Model, piece: System) -> Collapse:
    return session.once(("collapse", model, piece), lambda: best_collapse(model, piece))


def integrand_of(session: Session, model: Model, piece: System) -> Integrand:
    return session.once(("integrand", model, piece), lambda: Integrand(collapse(session, model, piece)))


def integral(
    session: Session, model: Model, piece: System, method: str, precision: float, purpose: tuple[object, ...]
) -> Estimate:
    """`method` is importance or bridge; or auto, the best that works."""
    integrand = integrand_of(session, model, piece)
    plan = integrand.plan
    if plan.dimension <= (method == "auto" and not plan.levels):
        return integrate_exactly(integrand)
    if method != "auto":
        return (by_bridge if method == "bridge" else by_importance)(session, integrand, precision, purpose)
    proposal, first = proposal_for(session, integrand, purpose), None
    if proposal is None or proposal.efficiency > _LEAST_EFFICIENCY or integrand.dimension <= _FEW_DIMENSIONS:
        first = by_importance(session, integrand, precision, purpose)
        if not first.doubts and not first.warnings:
            return first
    second = by_bridge(session, integrand, precision, purpose)
    return min(filter(None, (second, first)), key=lambda found: (bool(found.doubts), found.error))


def _prior_parts(session: Session, hypothesis: Hypothesis) -> list[float | tuple[Model, System]]:
    """For each piece, its prior probability or the integral that gives it."""

    def find() -> list[float | tuple[Model, System]]:
        model = hypothesis.model.having(hypothesis.model.priors_above(hypothesis.renormalised))
        if not model.factors:
            return [1.0]
        parts = [
            (symmetric_probability(model, p) if hypothesis.keeps_symmetry else None) or (model, p)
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
        precision = session.sampling.precision / 4
        mass = add_up(
            [
                Estimate(math.log(part))
                if isinstance(part, float)
                else integral(session, *part, "auto", precision, ("prior", hypothesis.name, i))
                for i, part in enumerate(_prior_parts(session, hypothesis))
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
        precision = session.sampling.precision * 0.65
        pieces = enumerate(hypothesis.pieces)
        parts = [
            integral(session, hypothesis.model, piece, method, precision, (hypothesis.name, i)) for i, piece in pieces
        ]
        return (add_up(parts) - prior_mass(session, hypothesis)).about(hypothesis.name)

    return session.once(("evidence", hypothesis, method), compute)


def compare(method: str, session: Session, pairs: Sequence[Pair]) -> dict[Pair, Estimate]:
    sides = session.problem.hypotheses
    found = {(a, b): evidence(session, sides[a], method) - evidence(session, sides[b], method) for a, b in pairs}
    return found if method == "auto" else {pair: estimate.by(method) for pair, estimate in found.items()}


def _check_exact(session: Session, pair: Pair) -> None:
    for side in map(session.problem.hypotheses.__getitem__, pair):
        priors = [part for part in _prior_parts(session, side) if not isinstance(part, float)]
        for model, piece in [*((side.model, piece) for piece in side.pieces), *priors]:
            if (plan := collapse(session, model, piece)).levels:
                raise Inapplicable(f"the levels of `{plan.levels.variable.name}` have no closed form")
            if plan.dimension > 1:
                left = [
                    *(f"`{v.name}`" for v in plan.outer),
                    *(["the region"] if plan.rows_on(plan.block).rank > 1 else []),
                ]
                raise Inapplicable(f"closed forms leave {plan.dimension} dimensions ({listing(left, quote='')})")


def _always(session: Session, pair: Pair) -> None:
    for name in pair:
        _prior_parts(session, session.problem.hypotheses[name])


EXACT = Estimator("exact", "closed forms and at most one quadrature", _check_exact, partial(compare, "auto"))
IMPORTANCE = Estimator(
    "importance", "importance sampling under each hypothesis", _always, partial(compare, "importance")
)
BRIDGE = Estimator("bridge", "bridge sampling under each hypothesis", _always, partial(compare, "bridge"))
FALLBACK = replace(IMPORTANCE, estimate=partial(compare, "auto"))
"""Exact where a side allows it, and bridge sampling where importance sampling fails."""
