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
from sdspec.model.graph.algebra import expand
from sdspec.model.graph.evaluation import Program, Values
from sdspec.model.graph.expressions import ONE, ZERO, Constant, Expr, Variable, apply, as_linear, total
from sdspec.model.graph.factors import Factor
from sdspec.model.laws.single_laws import NORMAL_SUMS


class Rows:
    def __init__(self, field: Field, number: int) -> None:
        factor, self.level = field.others[number], field.levels[number]
        predictors = predictors_of(factor, field.variables)
        self.count, self.width, self.program = factor.rows, field.blocks.shape[1], Program(predictors)

        def columns(name: str, count: int) -> list[Variable]:
            return [Variable(f"`{name} {number} {i}", factor.rows, "latent") for i in range(count)]

        self.centres, self.targets = columns("centre", len(predictors)), columns("target", len(predictors))
        self.roots = [columns(f"root {i}", len(predictors)) for i in range(len(predictors))]
        effects = columns("effect", self.width)
        moved = [
            centre
            + total(slope * effect for slope, effect in zip(_slopes(own, field, factor.rows), effects, strict=True))
            for own, centre in zip(predictors, self.centres, strict=True)
        ]
        density = density_at(factor, field.variables, moved)
        gaps = [_times(root, moved) - target for root, target in zip(self.roots, self.targets, strict=True)]
        fixed = {variable for root in self.roots for variable in root}
        self.sums = RowSums(density + 0.5 * total(gap**2 for gap in gaps), factor.rows, effects, fixed)
        """Of log(f / t)."""
        inside, outside = zip(*(_split(own, field) for own in predictors), strict=True)
        residuals = [
            _times(root, inside) - apply("whole", target - _times(root, outside))
            for root, target in zip(self.roots, self.targets, strict=True)
        ]
        self.sites = [Factor(NORMAL_SUMS, own, (ZERO, ONE, ZERO), factor.rows, factor.label) for own in residuals]

    def named(self, root: Array, target: Array) -> dict[str, Array]:
        """Sites as values, from a root (site, predictor, row) and a target (site, row, point)."""
        roots = {own.name: root[i, j, :, None] for i, row in enumerate(self.roots) for j, own in enumerate(row)}
        return roots | {own.name: column for own, column in zip(self.targets, target, strict=True)}

    def predictors(self, values: Values, points: int) -> Array:
        return np.array([np.broadcast_to(own, (self.count, points)) for own in self.program(values)])

    def add(self, sums: Array, effects: Array, values: Values) -> None:
        centres = {own.name: value for own, value in zip(self.centres, self.program(values), strict=True)}
        self.sums.add(sums, self.level, effects, {**values, **centres})

    def log_density(self, eta: Array, values: Values) -> Array:
        """Of each row at the predictors (predictor, row, point), with no site."""
        found, size = np.zeros((self.count, 1, eta.shape[2])), len(eta)
        given = self.named(np.zeros((size, size, self.count)), np.zeros((size, self.count, 1)))
        given |= {own.name: value for own, value in zip(self.centres, eta, strict=True)}
        self.sums.add(found, np.arange(self.count), np.zeros((self.width, *found.shape)), {**values, **given})
        return found[:, 0]

    def derivatives(self, eta: Array, values: Values, steps: Array) -> tuple[Array, Array, Array]:
        """log f, its slopes and minus its second derivatives in the predictors, by central differences."""
        here, moves = self.log_density(eta, values), np.diag(steps)[:, :, None, None]

        def either_side(move: Array) -> tuple[Array, Array]:
            ahead, behind = self.log_density(eta + move, values), self.log_density(eta - move, values)
            return (ahead - behind) / 2, 2 * here - ahead - behind

        rises, falls = zip(*map(either_side, moves), strict=True)
        bends = np.empty((len(eta), *eta.shape))
        for i, fall in enumerate(falls):
            bends[i, i] = fall / steps[i] ** 2
        for i, j in combinations(range(len(eta)), 2):
            bends[i, j] = bends[j, i] = (either_side(moves[i] + moves[j])[1] - falls[i] - falls[j]) / (
                2 * steps[i] * steps[j]
            )
        return here, np.array(rises) / steps[:, None, None], bends


def _times(root: list[Variable], predictors: list[Expr] | tuple[Expr, ...]) -> Expr:
    return total(weight * own for weight, own in zip(root, predictors, strict=True))


def _split(predictor: Expr, field: Field) -> tuple[Expr, Expr]:
    """Its terms that hold the field, and the rest."""
    terms = [(term.split(field.variables)[0] is None, term.expression()) for term in expand(predictor)]
    return total(own for rest, own in terms if not rest), total(own for rest, own in terms if rest)


def _slopes(predictor: Expr, field: Field, rows: int) -> list[Expr]:
    """In each slot of the row's level."""
    real = field.blocks != ABSENT
    slot_of = np.zeros(real.sum(), dtype=int)
    slot_of[field.blocks[real]] = np.nonzero(real)[1]
    starts = dict(zip(field.local, np.cumsum([0, *(variable.size for variable in field.local)]), strict=False))
    slopes: list[Expr] = [ZERO] * field.blocks.shape[1]
    for leaf, _, rest in (term.split(field.variables) for term in expand(predictor)):
        if leaf is not None and (mapped := as_linear(leaf)).variable in starts:
            pick = np.broadcast_to(mapped.pick, rows)
            slots = slot_of[starts[mapped.variable] + mapped.index[pick]]
            for slot in np.unique(slots).tolist():
                weight = (mapped.weight[pick] * (slots == slot)).sum(axis=1)
                slopes[slot] += rest.expression() * (ONE if (weight == 1).all() else Constant(weight))
    return slopes
