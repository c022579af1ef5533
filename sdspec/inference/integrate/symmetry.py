"""Prior probabilities of regions that symmetry gives exactly, whatever the prior's scale.

an order of k exchangeable parameters:             (the number of full orders that meet it) / k!
r planes through the centre, on separate elements:  2^-r
up to three such planes under one normal:           2^-r + (sum over pairs of asin(correlation)) / (2^(r - 1) pi)
"""

from __future__ import annotations

import math
from functools import cache
from itertools import combinations

import numpy as np

from sdspec.model.graph.expressions import Constant, Expr, Linear, Variable, as_linear, linear, total
from sdspec.model.graph.factors import Factor, Model
from sdspec.model.graph.law import log_mass
from sdspec.model.hypotheses.systems import System
from sdspec.model.laws.multinormal import Multinormal
from sdspec.model.laws.single_laws import NORMAL, POTENTIAL

_MOST_ORDERED = 18
_MANY_LEVELS = 6


def symmetric_probability(model: Model, piece: System) -> float | None:
    if not len(piece):
        return 1.0
    return _ordering(model, piece) or _orthant(model, piece)


def _ordering(model: Model, piece: System) -> float | None:
    """Every order of exchangeable parameters is as likely as any other."""
    variable = piece.variables[0]
    leaves = [
        quantity.expression
        for quantity in model.quantities.values()
        if quantity.exchangeable and quantity.expression.variables == (variable,)
    ]
    if len(piece.variables) > 1 or piece.constant.any() or not leaves:
        return None
    maps = [as_linear(leaf) for leaf in leaves if isinstance(leaf, Variable | Linear)]
    table = np.vstack([mapped.table[mapped.pick] for mapped in maps])
    pairs = []
    for row in piece.matrix:
        # The table's columns are orthonormal, so this recovers the row in terms of the parameters.
        weights = table @ row
        high = int(weights.argmax())
        low = int(weights.argmin())
        if not np.allclose((table[high] - table[low]) / math.sqrt(2), row, rtol=0, atol=1e-9):
            return None
        pairs.append((low, high))
    members = sorted({member for pair in pairs for member in pair})
    below = [sum(1 << members.index(low) for low, high in set(pairs) if high == member) for member in members]
    if len(members) > _MOST_ORDERED and len({high for _, high in pairs} & {low for low, _ in pairs}) < len(members) - 2:
        return None

    @cache
    def orders(placed: int) -> int:
        """How many ways there are to go on, once the members in this bit mask have taken the lowest places."""
        ready = [1 << i for i, needed in enumerate(below) if not placed >> i & 1 and needed & placed == needed]
        return sum(orders(placed | bit) for bit in ready) or 1

    return orders(0) / math.factorial(len(members)) if len(members) < 150 else None


def _orthant(model: Model, piece: System) -> float | None:
    """Planes through the centre of symmetric priors."""
    priors = [model.prior(variable) for variable in piece.variables]
    centre = []
    for variable, prior in zip(piece.variables, priors, strict=True):
        if not prior or not prior.law.symmetric or variable.bounded or not isinstance(prior.arguments[-2], Constant):
            return None
        ancestors = model.priors_above(parent.name for argument in prior.arguments for parent in argument.variables)
        if any(factor.value in piece.variables for factor in ancestors):
            return None
        centre.append(np.broadcast_to(prior.arguments[-2].value, variable.size))
    if np.abs(piece.matrix @ np.concatenate(centre) + piece.constant).any() or piece.rank < len(piece):
        return None
    if ((piece.matrix != 0).sum(axis=0) <= 1).all():
        return 0.5 ** len(piece)
    first = priors[0]
    if not first or len(priors) > 1 or first.law is not NORMAL or first.arguments[1].rows is not None or len(piece) > 3:
        return None
    # Sheppard's formula, and its extension to three dimensions.
    angles = sum(math.asin(a @ b) for a, b in combinations(piece.matrix, 2))
    return 0.5 ** len(piece) + angles / (2 ** (len(piece) - 1) * math.pi)


def with_levels_alike(model: Model, piece: System) -> tuple[Model, System] | None:
    """The same prior probability without a vector whose levels all have one prior and one set of bounds.

    Given the parents, it is one level's probability to the power of their number.
    """
    variable = max(piece.variables, key=lambda candidate: candidate.size)
    prior = model.prior(variable)
    rows = piece.involves(variable)
    if variable.size < _MANY_LEVELS or variable.bounded or not prior or not prior.law.log_below:
        return None
    joint = prior.joint
    arguments = prior.arguments
    # Of a joint normal only this member counts, and its margin is normal.
    if isinstance(joint, Multinormal):
        place = joint.values.index(variable)
        arguments = (joint.arguments[place], joint.sds[place])
    members = joint.values if isinstance(joint, Multinormal) else (variable,)
    rest = model.having(factor for factor in model.factors if factor.value not in members)
    others = piece.rows(rows).over([other for other in piece.variables if other is not variable])
    slopes = piece.matrix[rows, piece.columns[variable]]
    used = {*rest.variables, *others.variables} & set(members)
    if used or any(argument.rows for argument in arguments) or (np.count_nonzero(slopes, axis=1) > 1).any():
        return None
    forms = np.column_stack([slopes.sum(axis=1), others.matrix, others.constant])
    kinds, counts = np.unique(forms, axis=0, return_counts=True)
    if (
        (counts != variable.size).any()
        or (np.count_nonzero(slopes, axis=0) != len(kinds)).any()
        or len(set(kinds[:, 0] > 0)) < len(kinds)
    ):
        return None
    ends: dict[bool, Expr] = {}
    for slope, *weights, constant in kinds:
        parts = (
            linear(other, np.array(weights)[None, span], pick=np.array(0)) for other, span in others.columns.items()
        )
        ends[slope > 0] = (total(parts) + Constant(constant)) / Constant(-slope)
    mass = Constant(variable.size) * log_mass(prior.law, arguments, ends.get(True), ends.get(False))
    return rest.having([*rest.factors, Factor(POTENTIAL, mass, (), 1, variable.name)]), piece.rows(~rows)
