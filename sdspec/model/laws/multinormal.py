"""Jointly normal values as a chain of single normals, and the LKJ prior of their correlations.

p(x_1 ... x_k) = product over i of Normal(x_i | its mean and sd given x_1 ... x_(i-1)).
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial, reduce

import numpy as np

from sdspec.maths.arrays import Array
from sdspec.maths.linalg.correlations import log_lkj_normaliser, pairs_of
from sdspec.model.graph.evaluation import evaluate
from sdspec.model.graph.expressions import ZERO, Constant, Expr, apply, log, total
from sdspec.model.graph.factors import Model

_LEAST_PIVOT = 1e-300


def _whole(expression: Expr) -> Expr:
    """Not to be multiplied out: the terms of a Cholesky factor would double with each row."""
    return apply("whole", expression) if expression.operands else expression


def _cholesky(element: Callable[[int, int], Expr], order: int) -> tuple[list[list[Expr]], list[Expr]]:
    """L with R = L L', row by row; and the pivots, all of which are positive only if R is positive definite."""
    root: list[list[Expr]] = []
    pivots = []
    for i in range(order):
        row: list[Expr] = []
        for j in range(i):
            row.append(_whole((element(i, j) - total(row[k] * root[j][k] for k in range(j))) / root[j][j]))
        pivots.append(1 - total(entry**2 for entry in row))
        root.append([*row, (pivots[i] if i < 2 else apply("greatest", pivots[i], _LEAST_PIVOT)) ** 0.5])
    return root, pivots


def _element_of(correlations: Sequence[Expr], order: int) -> Callable[[int, int], Expr]:
    table = dict(zip(pairs_of(order), correlations, strict=True))
    return lambda i, j: table[max(i, j), min(i, j)]


def least_pivot(correlations: Sequence[Expr], order: int) -> Expr:
    return reduce(partial(apply, "least"), _cholesky(_element_of(correlations, order), order)[1][1:])


def log_lkj(correlations: Sequence[Expr], order: int, eta: float) -> Expr:
    """(eta - 1) log det R, less the log of its integral."""
    root, _ = _cholesky(_element_of(correlations, order), order)
    return Constant(2 * (eta - 1), "lkj_power") * total(log(row[-1]) for row in root) - Constant(
        log_lkj_normaliser(order, eta), "lkj_normaliser"
    )


@dataclass(frozen=True, eq=False)
class Multinormal:
    values: tuple[Expr, ...]
    arguments: tuple[Expr, ...]
    """The means, then the sds, then the correlations."""

    @property
    def sds(self) -> tuple[Expr, ...]:
        return self.arguments[len(self.values) : 2 * len(self.values)]

    def chain(self, last: Sequence[int] = ()) -> list[tuple[Expr, tuple[Expr, Expr]]]:
        """Each value with its mean and sd given those before it.

        In standard units, z_i = sum of slope_ij z_j + L_ii e_i, where the slopes solve slope_i L = L_i over j < i.
        """
        size = len(self.values)
        order = [*(i for i in range(size) if i not in last), *last]
        element = _element_of(self.arguments[2 * size :], size)
        root, _ = _cholesky(lambda i, j: element(order[i], order[j]), size)
        values, means, sds = ([parts[i] for i in order] for parts in (self.values, self.arguments, self.sds))
        links = []
        for i in range(size):
            slopes: list[Expr] = [ZERO] * i
            for j in reversed(range(i)):
                slopes[j] = _whole((root[i][j] - total(slopes[k] * root[k][j] for k in range(j + 1, i))) / root[j][j])
            # The sd stands outside, so that the whole shift vanishes with it.
            shift = sds[i] * total(slopes[j] / sds[j] * (values[j] - means[j]) for j in range(i))
            links.append((values[i], (means[i] + shift, sds[i] * root[i][i])))
        return links


def with_zero_sds_last(model: Model, substitution: Callable[[Expr], Expr]) -> Model:
    """A member whose sd is set to 0 equals its mean, and tells nothing of the others, so none may rest on it."""
    factors = list(model.factors)
    for joint in {factor.joint for factor in factors} - {None}:
        assert isinstance(joint, Multinormal)
        if last := [i for i, sd in enumerate(joint.sds) if substitution(sd) is ZERO]:
            places = [i for i, factor in enumerate(factors) if factor.joint is joint]
            by_member = {factors[place].value: factors[place] for place in places}
            for place, (value, arguments) in zip(places, joint.chain(last), strict=True):
                factors[place] = replace(by_member[value], arguments=arguments)
    return model.having(factors)


def draw_normals(rng: np.random.Generator, *arguments: Array) -> list[Array]:
    # k means, k sds and k (k - 1) / 2 correlations.
    count = round((math.sqrt(9 + 8 * len(arguments)) - 3) / 2)
    means, sds, correlations = np.split(np.array(arguments), [count, 2 * count])
    # numpy's own would raise where rounding leaves a matrix singular.
    element = _element_of([Constant(correlation.ravel()) for correlation in correlations], count)
    rows = [[evaluate(entry, {}).reshape(-1) for entry in row] for row in _cholesky(element, count)[0]]
    noise = rng.standard_normal((count, means[0].size))
    scores = np.array([sum(entry * normal for entry, normal in zip(row, noise, strict=False)) for row in rows])
    return list(means + sds * scores.reshape(means.shape))
