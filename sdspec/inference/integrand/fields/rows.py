"""The rows of one factor that is not normal in the field, and the normal sites that stand in for them.

A row's density f depends on the field through its predictors eta. Its site is t = exp(-|root eta - target|^2 / 2).
"""

from __future__ import annotations

from itertools import combinations
from typing import TYPE_CHECKING

import numpy as np

from sdspec.inference.codegen.row_sums import RowSums
from sdspec.inference.conjugacy.fields import Field, density_at, predictors_of
from sdspec.maths.arrays import Array
from sdspec.maths.linalg.blocks import ABSENT, sparse_matrix
from sdspec.model.graph.algebra import Term, expand, linear_terms
from sdspec.model.graph.evaluation import Program, Values
from sdspec.model.graph.expressions import ONE, ZERO, Constant, Expr, Variable, apply, spans_of, total
from sdspec.model.graph.factors import Factor
from sdspec.model.laws.single_laws import NORMAL_SUMS

if TYPE_CHECKING:
    from scipy.sparse import csr_array


class _Predictor:
    """eta = offset + the sum of coefficient * (design @ field), over the distinct coefficients that hold variables."""

    def __init__(self, predictor: Expr, field: Field, rows: int) -> None:
        spans = spans_of(field.variables)
        shape = (rows, sum(variable.size for variable in field.variables))
        offset: Expr = ZERO
        designs: dict[Expr, csr_array] = {}
        for term in linear_terms(predictor, field.variables):
            if term.variable is None:
                offset += term.coefficient.expression()
                continue
            index, weight, constant = term.by_row(rows)
            if constant.any():
                offset += term.coefficient.expression() * Constant(constant)
            assert isinstance(term.coefficient.number, Constant)
            weights = term.coefficient.number.value.reshape(-1, 1) * weight
            in_rows = np.repeat(np.arange(rows), index.shape[1])
            design = sparse_matrix(weights.ravel(), in_rows, spans[term.variable].start + index.ravel(), shape)
            coefficient = Term(ONE, term.coefficient.atoms).product()
            designs[coefficient] = designs[coefficient] + design if coefficient in designs else design
        self.designs = list(designs.values())
        self.program = Program([offset, *designs])
        self.work = self.program.work + sum(design.nnz for design in self.designs) // 2

    def __call__(self, values: Values, elements: Array) -> Array:
        """As (row, draw, point), for the field's elements (element, draw, point)."""
        offset, *coefficients = self.program(values)
        flat = elements.reshape(len(elements), -1)
        eta = offset[:, None]
        for design, coefficient in zip(self.designs, coefficients, strict=True):
            moves = (design @ flat).reshape(-1, *elements.shape[1:])
            moves *= coefficient[:, None]
            moves += eta
            eta = moves
        return eta


class SitedRows:
    def __init__(self, field: Field, number: int) -> None:
        factor = field.others[number]
        self.level = field.levels[number]
        predictors = predictors_of(factor, field.variables)
        self.count = factor.rows
        self._predictors = [_Predictor(predictor, field, factor.rows) for predictor in predictors]
        self.has_outer_effects = any(v not in field.variables for predictor in predictors for v in predictor.variables)
        self.draw_work = sum(predictor.work for predictor in self._predictors)

        def columns(names: list[str]) -> list[Variable]:
            return [Variable(f"`{name} {number} {i}", factor.rows, "latent") for i, name in enumerate(names)]

        self.centres = columns(["centre"] * len(predictors))
        self.targets = columns(["target"] * len(predictors))
        self.roots = [columns([f"root {i}"] * len(predictors)) for i in range(len(predictors))]
        effects = columns([f"{name} effect" for name in _slot_names(field)])
        moved = [
            centre
            + total(
                slope * effect for slope, effect in zip(_slopes(predictor, field, factor.rows), effects, strict=True)
            )
            for predictor, centre in zip(predictors, self.centres, strict=True)
        ]
        density = density_at(factor, field.variables, moved)
        self.has_parameters = bool(set(density_at(factor, field.variables, self.centres).variables) - {*self.centres})
        """Whether f depends on more than its predictors, as it does on cutpoints."""
        gaps = [_times(root, moved) - target for root, target in zip(self.roots, self.targets, strict=True)]
        fixed = {variable for root in self.roots for variable in root}
        self.sums = RowSums(density + 0.5 * total(gap**2 for gap in gaps), self.level, effects, self.centres, fixed)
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

    def predictors(self, values: Values, elements: Array) -> Array:
        """As (predictor, row, draw, point), for the field's elements (element, draw, point)."""
        etas = [predictor(values, elements) for predictor in self._predictors]
        return etas[0][None] if len(etas) == 1 else np.array(etas)

    def log_density(self, eta: Array, values: Values) -> Array:
        """log f of each row, at the predictors (predictor, row, point)."""
        size = len(eta)
        no_sites = self.named(np.zeros((size, size, self.count)), np.zeros((size, self.count, 1)))
        return self.sums.each_row(eta[:, :, None], {**values, **no_sites})[:, 0]

    def gradients(self, eta: Array, values: Values, steps: Array) -> Array:
        """Of log f in the predictors, by central differences."""
        moves = np.diag(steps)[:, :, None, None]
        rises = [self.log_density(eta + move, values) - self.log_density(eta - move, values) for move in moves]
        return np.array(rises) / (2 * steps[:, None, None])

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


def _slot_names(field: Field) -> list[str]:
    """For each slot of a level, a variable that fills it."""
    owners = [variable.name for variable in field.local for _ in range(variable.size)]
    return [owners[element] for element in field.blocks.max(axis=0)]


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
