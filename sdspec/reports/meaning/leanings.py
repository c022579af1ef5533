"""Whether a prior lies evenly around a null. A null that beats a lopsided rival shows no more than that."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sdspec.errors import SpecError
from sdspec.model.graph.evaluation import Program
from sdspec.model.graph.expressions import Constant, Expr, variables_of
from sdspec.model.graph.factors import Model
from sdspec.model.hypotheses.logic import Reader, equalities_of
from sdspec.model.hypotheses.systems import System
from sdspec.model.laws.simulation import draw_priors
from sdspec.model.problem import Encompassing, Problem
from sdspec.spec.language.syntax import Node

_DRAWS = 1000
_LOPSIDED_SHARE = 0.9


@dataclass(frozen=True)
class Leaning:
    sign: str
    """How the left side of the null's equality tends to stand to its right."""
    is_strict: bool
    """Whether the prior has no values on the other side at all."""


def leaning(problem: Problem, base: Encompassing, null: Node) -> Leaning | None:
    """Of the priors of `base`, at the first of the null's equalities that they do not lie evenly around."""
    try:
        forms = equalities_of(Reader(base.scope, problem.spec.claims).read(null, ()))
    except SpecError:  # It is no point.
        return None
    # Shares of one whole cannot all lean one way.
    forms = [form for form in forms if form.variables and not any(variable.simplex for variable in form.variables)]
    if not forms or _is_centred(base.declared, forms):
        return None
    system = System.of(forms)
    for sign, side in ((">", system), ("<", system.negated())):
        if (side.lowest() >= 0).any():
            return Leaning(sign, is_strict=True)
    priors = base.declared.having(base.declared.priors_above(variable.name for variable in system.variables))
    for draws in Program(forms)(draw_priors(priors, np.random.default_rng(0), _DRAWS)):
        if max(above := float((draws > 0).mean()), 1 - above) > _LOPSIDED_SHARE:
            return Leaning(">" if above > 0.5 else "<", is_strict=False)
    return None


def _is_centred(model: Model, forms: Sequence[Expr]) -> bool:
    """Whether every prior is symmetric, about a place where the forms are 0. Nothing then needs drawing."""
    centres = {}
    for variable in variables_of(forms):
        prior = model.prior(variable)
        if variable.bounded or prior is None or not prior.law.symmetric:
            return False
        if not isinstance(centre := prior.arguments[-2], Constant):
            return False
        centres[variable.name] = np.broadcast_to(centre.value, variable.size)[:, None]
    return not any(value.any() for value in Program(forms)(centres))
