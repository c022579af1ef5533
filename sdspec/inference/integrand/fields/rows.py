"""The rows of one factor that is not normal in the field, and the normal sites that stand in for them.

A row's density f depends on the field through its predictors eta. Its site is t = exp(-|root eta - target|^2 / 2).
"""

from __future__ import annotations

from itertools import combinations

import numpy as np

from sdspec.inference.codegen.row_sums import RowSums
from sdspec.inference.conjugacy.fields import Field, density_at, predictors_of
from sdspec.maths.arrays import Array
from sdspec.maths.linalg.blocks import ABSENT
from sdspec.model.graph.algebra import expand, linear_terms
from sdspec.model.graph.evaluation import Program, Values
from sdspec.model.graph.expressions import ONE, ZERO, Constant, Expr, Variable, apply, spans_of, total
from sdspec.model.graph.factors import Factor
from sdspec.model.laws.single_laws import NORMAL_SUMS


class SitedRows:
    def __init__(self, field: Field, number: int) -> None:
        factor = field.others[number]
        self.level = field.levels[number]
        predictors = predictors_of(factor, field.variables)
        self.count = factor.rows
        self.width = field.blocks.shape[1]
        self.program = Program(predictors)

        def columns(name: str, count: int) -> list[Variable]:
            return [Variable(f"`{name} {number} {i}", factor.rows, "latent") for i in range(count)]

        self.centres = columns("centre", len(predictors))
        self.targets = columns("target", len(predictors))
        self.roots = [columns(f"root {i}", len(predictors)) for i in range(len(predictors))]
        effects = columns("effect", self.width)
        moved = [
            centre
            + total(
                slope * effect for slope, effect in zip(_slopes(predictor, field, factor.rows), effects, strict=True)
            )
            for predictor, centre in zip(predictors, self.centres, strict=True)
        ]
        density = density_at(factor, field.variables, moved)
        gaps = [_times(root, moved) - target for root, target in zip(self.roots, self.targets, strict=True)]
        fixed = {variable for root in self.roots for variable in root}
        self.sums = RowSums(density + 0.5 * total(gap**2 for gap in gaps), factor.rows, effects, fixed)
        """Of log(f / t)."""
        inside, outside = zip(*(_split(predictor, field) for predictor in predictors), strict=True)
        residuals = [
            _times(root, inside) - apply("whole", target - _times(root, outside))
            for root, target in zip(self.roots, self.targets, strict=True)
        ]
        self.sites = [
            Factor(NORMAL_SUMS, residual, (ZERO, ONE, ZERO), factor.rows, factor.label) for residual in residuals
        ]

    def named(self, root: Array, target: Array) -> dict[str, Array]:
        """Sites as values, from a root (site, predictor, row) and a target (site, row, point)."""
        roots = {
            variable.name: root[i, j, :, None] for i, row in enumerate(self.roots) for j, variable in enumerate(row)
        }
        return roots | {variable.name: column for variable, column in zip(self.targets, target, strict=True)}

    def predictors(self, values: Values, points: int) -> Array:
        return np.array([np.broadcast_to(value, (self.count, points)) for value in self.program(values)])

    def add(self, sums: Array, effects: Array, values: Values) -> None:
        """Add log(f / t) of each row to its level's `sums`, at each node of the level's effects."""
        centres = {centre.name: value for centre, value in zip(self.centres, self.program(values), strict=True)}
        self.sums.add(sums, self.level, effects, {**values, **centres})

    def log_density(self, eta: Array, values: Values) -> Array:
        """log f of each row, at the predictors (predictor, row, point)."""
        sums = np.zeros((self.count, 1, eta.shape[2]))
        size = len(eta)
        given = self.named(np.zeros((size, size, self.count)), np.zeros((size, self.count, 1)))
        given |= {centre.name: value for centre, value in zip(self.centres, eta, strict=True)}
        self.sums.add(sums, np.arange(self.count), np.zeros((self.width, *sums.shape)), {**values, **given})
        return sums[:, 0]

    def derivatives(self, eta: Array, values: Values, steps: Array) -> tuple[Array, Array, Array]:
        """log f, its gradient and minus its Hessian H in the predictors, by central differences with steps h.

        With fall(m) = 2 log f - log f(+m) - log f(-m):  H_ii = fall(i) / h_i^2,
        and  H_ij = (fall(i + j) - fall(i) - fall(j)) / (2 h_i h_j).
        """
        here = self.log_density(eta, values)
        moves = np.diag(steps)[:, :, None, None]

        def rise_and_fall(move: Array) -> tuple[Array, Array]:
            ahead = self.log_density(eta + move, values)
            behind = self.log_density(eta - move, values)
            return (ahead - behind) / 2, 2 * here - ahead - behind

        rises, falls = zip(*map(rise_and_fall, moves), strict=True)
        curvatures = np.empty((len(eta), *eta.shape))
        for i, fall in enumerate(falls):
            curvatures[i, i] = fall / steps[i] ** 2
        for i, j in combinations(range(len(eta)), 2):
            _, joint_fall = rise_and_fall(moves[i] + moves[j])
            curvatures[i, j] = curvatures[j, i] = (joint_fall - falls[i] - falls[j]) / (2 * steps[i] * steps[j])
        return here, np.array(rises) / steps[:, None, None], curvatures


def _times(root: list[Variable], predictors: list[Expr] | tuple[Expr, ...]) -> Expr:
    return total(weight * predictor for weight, predictor in zip(root, predictors, strict=True))


def _split(predictor: Expr, field: Field) -> tuple[Expr, Expr]:
    """The sum of its terms that hold the field, and the sum of the rest."""
    inside: Expr = ZERO
    outside: Expr = ZERO
    for term in expand(predictor):
        if term.split(field.variables)[0] is None:
            outside += term.expression()
        else:
            inside += term.expression()
    return inside, outside


def _slopes(predictor: Expr, field: Field, rows: int) -> list[Expr]:
    """The predictor's slope in each slot of the row's level."""
    real = field.blocks != ABSENT
    slot_of = np.zeros(real.sum(), dtype=int)
    slot_of[field.blocks[real]] = np.nonzero(real)[1]
    spans = spans_of(field.local)
    slopes: list[Expr] = [ZERO] * field.blocks.shape[1]
    for term in linear_terms(predictor, field.variables):
        if term.variable in spans:
            index, weight, _ = term.by_row(rows)
            slots = slot_of[spans[term.variable].start + index]
            for slot in np.unique(slots).tolist():
                in_slot = (weight * (slots == slot)).sum(axis=1)
                slopes[slot] += term.coefficient.expression() * (ONE if (in_slot == 1).all() else Constant(in_slot))
    return slopes
