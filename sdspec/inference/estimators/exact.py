"""Closed forms, and at most one quadrature."""

from __future__ import annotations

from functools import partial

from sdspec.errors import listing
from sdspec.inference.estimators import Estimator
from sdspec.inference.integrate.evidence import AUTOMATIC, collapse, compare, prior_parts
from sdspec.inference.session import Inapplicable, Session
from sdspec.spec.loading import Pair


def _check(session: Session, pair: Pair) -> None:
    for side in map(session.problem.hypotheses.__getitem__, pair):
        priors = [part for part in prior_parts(session, side) if not isinstance(part, float)]
        for model, piece in [*((side.model, piece) for piece in side.pieces), *priors]:
            if (plan := collapse(session, model, piece)).field:
                raise Inapplicable(f"the levels of {listing(plan.field.local)} have no closed form")
            if plan.dimension > 1:
                left = [
                    *(f"`{v.name}`" for v in plan.outer),
                    *(["the region"] if plan.rows_on(plan.block).rank > 1 else []),
                ]
                count = "several" if session.problem.dataset.invented else plan.dimension
                raise Inapplicable(f"closed forms leave {count} dimensions ({listing(left, quote='')})")


ESTIMATOR = Estimator(
    "exact",
    "closed forms and at most one quadrature",
    "Kass & Raftery, 1995",
    _check,
    partial(compare, AUTOMATIC),
    integrator=AUTOMATIC,
    exact=True,
    automatic=True,
    place=1,
)
