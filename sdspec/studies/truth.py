"""Which side of the deciding comparison a simulated study's true values lie in."""

from __future__ import annotations

import numpy as np

from sdspec.hypotheses.logic import ALWAYS, Condition, Constraint, Reader, equalities_of
from sdspec.maths.arrays import Array
from sdspec.model.evaluation import Values, evaluate
from sdspec.model.scope import Scope
from sdspec.spaces.roster import absence
from sdspec.spaces.weighing import components
from sdspec.spec.loading import Spec


def true_sides(spec: Spec, scope: Scope, values: Values, count: int) -> Array:
    """1 for the numerator, -1 for the denominator. Where the truth lies in both, the narrower one is true."""
    sides = [_conditions(spec, scope, name) for name in spec.decided]
    first, second = (np.any([np.broadcast_to(_holds(own, values), count) for own in side], axis=0) for side in sides)
    widths = [min((len(equalities_of(own)), bool(getattr(own, "parts", True))) for own in side) for side in sides]
    return np.where(first & second, (widths[0] > widths[1]) - (widths[0] < widths[1]), first * 1 - second)


def _conditions(spec: Spec, scope: Scope, name: str) -> list[Condition]:
    """A side holds where any of them does."""
    reader = Reader(scope, spec.claims)
    if spec.space and name in spec.space.sides:
        effect, held = spec.space.sides[name]
        return [ALWAYS if held else reader.read(absence(spec.space.effects[effect]), ())]
    return [reader.read(spec.claims[own].where, (own,)) for own in components(spec, name)]


def _holds(condition: Condition, values: Values) -> Array:
    if isinstance(condition, Constraint):
        form = evaluate(condition.form, values)[0]
        zero = np.abs(form) < 1e-12
        return {">": (form > 0) & ~zero, ">=": (form > 0) | zero, "==": zero, "!=": ~zero}[condition.relation]
    result = np.array([condition.all_hold])
    for part in condition.parts:
        result = result & _holds(part, values) if condition.all_hold else result | _holds(part, values)
    return result
