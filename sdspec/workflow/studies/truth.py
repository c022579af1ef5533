"""Which side of the deciding comparison a simulated study's true values lie in."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from sdspec.inference.model_sets.roster import absence
from sdspec.inference.model_sets.weighing import components
from sdspec.maths.arrays import Array
from sdspec.model.build.scope import Scope
from sdspec.model.graph.evaluation import Values, evaluate
from sdspec.model.hypotheses.binding import BoundHypothesis
from sdspec.model.hypotheses.logic import ALWAYS, Condition, Constraint, Junction, Reader, equalities_of
from sdspec.model.problem import Problem
from sdspec.spec.loading import Spec


def true_sides(problem: Problem, scope: Scope, values: Values, count: int) -> Array:
    """1 for the numerator, -1 for the denominator, 0 for neither. Where both hold the truth, the narrower is true."""
    sides = [_regions(problem, scope, name) for name in problem.spec.decided]
    first, second = (
        np.any([np.broadcast_to(_holds(region, values), count) for region in regions], axis=0) for regions in sides
    )
    narrow = [min(_narrowness(problem, scope, name)) for name in problem.spec.decided]
    return np.where(first & second, (narrow[0] > narrow[1]) - (narrow[0] < narrow[1]), first * 1 - second)


def _narrowness(problem: Problem, scope: Scope, name: str) -> list[tuple[int, bool]]:
    """For each of a side's conditions: its equalities, and whether it has any constraint."""
    conditions = _conditions(problem.spec, scope, name)
    return [(len(equalities_of(condition)), condition != ALWAYS) for condition in conditions]


def _regions(problem: Problem, scope: Scope, name: str) -> list[Condition]:
    """A side's conditions, each within the range of its priors: a truth beyond that is none of its values."""
    conditions = _conditions(problem.spec, scope, name)
    if name not in problem.spec.settings.hypotheses:
        return conditions
    hypotheses = [problem.hypotheses[part] for part in components(problem.spec, name)]
    return [
        Junction((condition, *_bounds(hypothesis, scope)), all_hold=True)
        for condition, hypothesis in zip(conditions, hypotheses, strict=True)
    ]


def _bounds(hypothesis: BoundHypothesis, scope: Scope) -> Iterator[Constraint]:
    for variable in hypothesis.model.variables:
        quantity = scope.quantities.get(variable.name)
        if quantity and quantity.focal and variable.rows is None and quantity.expression.rows is None:
            if np.isfinite(variable.lower):
                yield Constraint(quantity.expression - variable.lower, ">=")
            if np.isfinite(variable.upper):
                yield Constraint(variable.upper - quantity.expression, ">=")


def _conditions(spec: Spec, scope: Scope, name: str) -> list[Condition]:
    """A side holds where any of them does."""
    reader = Reader(scope, spec.claims)
    space = spec.space
    if space is None or name not in space.sides:
        return [reader.read(spec.claims[part].where, (part,)) for part in components(spec, name)]
    effect, held = space.sides[name]
    # No model that lacks an effect holds an interaction that contains it.
    lacking = [effect, *(other for other, needs in space.needs.items() if effect in needs)]
    without = reader.read(absence(parameter for other in lacking for parameter in space.effects[other]), ())
    if not held:
        return [without]
    # Matched models leave those interactions out on both sides, so neither side holds a pure crossover.
    return [reader.read(absence(space.effects[effect]), ()).negated(), without] if space.matched else [ALWAYS]


def _holds(condition: Condition, values: Values) -> Array:
    if isinstance(condition, Constraint):
        form = evaluate(condition.form, values)[0]
        zero = np.abs(form) < 1e-12
        return {">": (form > 0) & ~zero, ">=": (form > 0) | zero, "==": zero, "!=": ~zero}[condition.relation]
    result = np.array([condition.all_hold])
    for part in condition.parts:
        result = result & _holds(part, values) if condition.all_hold else result | _holds(part, values)
    return result
