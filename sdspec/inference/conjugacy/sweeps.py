"""Choosing each variable's Gibbs update. The plan keeps its reasons for `explain`."""

from __future__ import annotations

from dataclasses import dataclass

from sdspec.inference.conjugacy.families import NormalFamily
from sdspec.inference.conjugacy.pairs import Conditional, NotConjugate, find_conditional, normal_block, selection
from sdspec.maths.arrays import Array
from sdspec.model.graph.algebra import same_leaf
from sdspec.model.graph.expressions import Linear, Variable, in_order
from sdspec.model.graph.factors import Factor, Model


@dataclass(frozen=True)
class Levelwise:
    """A vector whose elements are independent given the rest, so all can take a Metropolis step at once."""

    variable: Variable
    factors: tuple[tuple[Factor, Array], ...]
    """Each factor with the element that each of its rows holds."""


@dataclass(frozen=True)
class Sweep:
    model: Model
    conjugate: tuple[Conditional, ...]
    levelwise: tuple[Levelwise, ...]
    sliced: tuple[Variable, ...]
    block: tuple[Variable, ...]
    reasons: dict[str, str]
    """Why each variable that is not conjugate is not."""


def plan_sweep(model: Model) -> Sweep:
    block = normal_block(
        model, sorted(model.variables, key=lambda variable: (variable.role != "focal", -variable.size))
    )
    if len(block) == 1 and block[0].rows is None:
        block = ()
    conjugate = []
    levelwise = []
    sliced = []
    reasons = {}
    # Added variables go first: they alone start at arbitrary values.
    for variable in sorted(model.variables, key=lambda variable: variable.role not in ("latent", "hidden")):
        if variable in block:
            continue
        conditional = find_conditional(model, variable)
        if isinstance(conditional, Conditional) and (
            isinstance(conditional.family, NormalFamily) or not conditional.truncated
        ):
            conjugate.append(conditional)
            continue
        reasons[variable.name] = (
            conditional if isinstance(conditional, str) else f"its {conditional.family.name} conditional is truncated"
        )
        if steps := find_levelwise(model, variable):
            levelwise.append(steps)
        else:
            sliced.append(variable)
    return Sweep(model, tuple(conjugate), tuple(levelwise), tuple(sliced), block, reasons)


def find_levelwise(model: Model, variable: Variable) -> Levelwise | None:
    if variable.rows is None or variable.simplex:
        return None
    factors = []
    for factor in model.touching([variable]):
        leaves = [
            node
            for node in in_order(factor.parts)
            if isinstance(node, Variable | Linear) and variable in node.variables
        ]
        if not all(same_leaf(leaves[0], leaf) for leaf in leaves):
            return None
        try:
            factors.append((factor, selection(leaves[0], factor)[0]))
        except NotConjugate:
            return None
    return Levelwise(variable, tuple(factors))
