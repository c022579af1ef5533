"""Prior probabilities of regions that symmetry gives exactly, whatever the prior's scale."""

from __future__ import annotations

import math
from functools import cache
from itertools import combinations

import numpy as np

from sdspec.hypotheses.systems import System
from sdspec.model.expressions import Constant, Linear, Variable, as_linear
from sdspec.model.graph import Model

_SYMMETRIC = ("Normal", "Cauchy", "StudentT", "Laplace", "Logistic")
_MOST_ORDERED = 18


def symmetric_probability(model: Model, piece: System) -> float | None:
    if not len(piece):
        return 1.0
    return _ordering(model, piece) or _orthant(model, piece)


def _ordering(model: Model, piece: System) -> float | None:
    """Every order of exchangeable parameters is as likely as any other."""
    variable = piece.variables[0]
    leaves = [
        q.expression for q in model.quantities.values() if q.exchangeable and q.expression.variables == (variable,)
    ]
    if len(piece.variables) > 1 or piece.constant.any() or not leaves:
        return None
    maps = [as_linear(leaf) for leaf in leaves if isinstance(leaf, Variable | Linear)]
    table = np.vstack([mapped.table[mapped.pick] for mapped in maps])
    pairs = []
    for row in piece.matrix:
        # The table's columns are orthonormal, so this recovers the row in terms of the parameters.
        weights = table @ row
        high, low = int(weights.argmax()), int(weights.argmin())
        if not np.allclose((table[high] - table[low]) / math.sqrt(2), row, rtol=0, atol=1e-9):
            return None
        pairs.append((low, high))
    members = sorted({member for pair in pairs for member in pair})
    below = [sum(1 << members.index(low) for low, high in set(pairs) if high == member) for member in members]
    if len(members) > _MOST_ORDERED and len({high for _, high in pairs} & {low for low, _ in pairs}) < len(members) - 2:
        return None

    @cache
    def orders(placed: int) -> int:
        ready = [1 << i for i, needed in enumerate(below) if not placed >> i & 1 and needed & placed == needed]
        return sum(orders(placed | bit) for bit in ready) or 1

    return orders(0) / math.factorial(len(members)) if len(members) < 150 else None


def _orthant(model: Model, piece: System) -> float | None:
    """Planes through the centre of symmetric priors."""
    priors = [model.prior(variable) for variable in piece.variables]
    centre = []
    for variable, prior in zip(piece.variables, priors, strict=True):
        if (
            not prior
            or prior.law.name not in _SYMMETRIC
            or variable.bounded
            or not isinstance(prior.arguments[-2], Constant)
        ):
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
    if (
        not first
        or len(priors) > 1
        or first.law.name != "Normal"
        or first.arguments[1].rows is not None
        or len(piece) > 3
    ):
        return None
    # Sheppard's formula, and its extension to three dimensions.
    angles = sum(math.asin(a @ b) for a, b in combinations(piece.matrix, 2))
    return 0.5 ** len(piece) + angles / (2 ** (len(piece) - 1) * math.pi)
