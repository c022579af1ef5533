"""Conditional ordinates and areas in closed form, as terms to average. For each draw of the other variables:

term = (the hypothesis's joint density, integrated over the concerned variables) / (the same for the whole model).
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sdspec.errors import listing
from sdspec.inference.conjugacy.collapsing import Collapse, plan_collapse
from sdspec.inference.conjugacy.pairs import find_conditional
from sdspec.inference.gibbs.averaging import LogTerms
from sdspec.inference.gibbs.nesting import Nested
from sdspec.inference.gibbs.sampler import Sampler
from sdspec.inference.integrand.integrand import Integrand
from sdspec.inference.session import Inapplicable
from sdspec.maths.arrays import Array, log_sum
from sdspec.model.graph.evaluation import Values
from sdspec.model.graph.factors import Model
from sdspec.model.hypotheses.systems import EVERYWHERE, System


def conjugate_terms(nested: Nested) -> Callable[[Sampler], LogTerms]:
    concerned = [variable for variable in nested.whole.variables if variable.name in nested.names]
    others = [variable for variable in nested.whole.variables if variable not in concerned and not variable.bounded]
    # Integrating out the other normal coefficients as well makes the terms steadier.
    block = plan_collapse(nested.whole, EVERYWHERE, [*concerned, *others], with_scale=False, by_size=False).block
    for names in ([v.name for v in block] if set(concerned) <= set(block) else [], list(nested.names)):
        whole, part = nested.blankets(names)
        plans = [
            _collapse_all(model, piece, names)
            for model, piece in ((whole, EVERYWHERE), *((part, p) for p in nested.pieces))
        ]
        if names and all(plans):
            return _Ratio(tuple(names), [plan for plan in plans if plan]).terms
    for variable in concerned:
        if isinstance(reason := find_conditional(nested.whole, variable), str):
            raise Inapplicable(f"`{variable.name}` is not conjugate ({reason})")
    raise Inapplicable(f"the conjugate conditionals of {listing(concerned)} give no closed form for this constraint")


def _collapse_all(model: Model, piece: System, names: list[str]) -> Collapse | None:
    variables = [variable for name in names for variable in model.variables if variable.name == name]
    plan = plan_collapse(model, piece, variables, with_scale=False, by_size=False)
    return plan if len(plan.collapsed) == len(variables) else None


@dataclass(frozen=True)
class _Ratio:
    names: tuple[str, ...]
    plans: list[Collapse]

    @cached_property
    def integrands(self) -> list[Integrand]:
        return [Integrand(plan) for plan in self.plans]

    def terms(self, sampler: Sampler) -> LogTerms:
        return LogTerms(
            self.compute,
            sum(integrand.work for integrand in self.integrands),
            exact_zero=not any(len(plan.piece) for plan in self.plans),
        )

    def compute(self, values: Values, rng: np.random.Generator, shared: dict[object, Array]) -> Array:
        whole, *parts = self.integrands
        if (key := (whole.plan.model.factors, self.names)) not in shared:
            shared[key] = whole.given_each(values, rng)
        by_piece = [part.given_each(values, rng) for part in parts]
        return (by_piece[0] if len(by_piece) == 1 else log_sum(np.array(by_piece), axis=0)) - shared[key]
