"""Linear constraints as matrices over the elements of a model's variables."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sdspec.maths.arrays import Array, rows_in_use
from sdspec.model.graph.algebra import NotSeparable, linear_terms
from sdspec.model.graph.expressions import Constant, Expr, Variable, spans_of, variables_of

TOLERANCE = 1e-10
"""A sum this small beside its parts is a cancellation."""
_LARGE = 100
_WELL_CONDITIONED = 1e-3


def cancelled(value: Array, magnitude: Array) -> Array:
    """The value, with 0 where it is only what rounding leaves of parts of this magnitude."""
    return np.where(np.abs(value) > TOLERANCE * magnitude, value, 0.0)


@dataclass(frozen=True, eq=False)
class System:
    """The forms matrix @ x + constant, where x joins the variables. As a region, each form is positive."""

    variables: tuple[Variable, ...]
    matrix: Array
    constant: Array

    @staticmethod
    def of(expressions: Sequence[Expr], variables: Iterable[Variable] | None = None) -> System:
        """The expressions as forms. Rows have length 1, or 0 where nothing is left of the variables."""
        involved = variables_of(expressions) if variables is None else tuple(variables)
        spans = spans_of(involved)
        sums = np.zeros((len(expressions), sum(variable.size for variable in involved) + 1))
        sizes = np.zeros_like(sums)
        for row, expression in enumerate(expressions):
            for term in linear_terms(expression, involved):
                number = term.coefficient.number
                if not isinstance(number, Constant):
                    raise NotSeparable
                columns = np.array([-1])
                weights = np.ones(1)
                if term.variable:
                    index, weight, offset = term.by_row(1)
                    columns = np.append(spans[term.variable].start + index, -1)
                    weights = np.append(weight, offset)
                np.add.at(sums[row], columns, number.value * weights)
                np.add.at(sizes[row], columns, np.abs(number.value * weights))
        sums = cancelled(sums, sizes)
        lengths = np.linalg.norm(sums[:, :-1], axis=1, keepdims=True)
        sums /= np.where(lengths > 0, lengths, 1)
        return System(involved, sums[:, :-1], sums[:, -1])

    def __len__(self) -> int:
        return len(self.constant)

    @cached_property
    def columns(self) -> dict[Variable, slice]:
        return spans_of(self.variables)

    def involves(self, variable: Variable) -> Array:
        """Which rows hold the variable."""
        return rows_in_use(self.matrix[:, self.columns.get(variable, slice(0))])

    def over(self, variables: Sequence[Variable]) -> System:
        """The same forms, with columns for just these variables."""
        blocks = [
            self.matrix[:, self.columns[v]] if v in self.columns else np.zeros((len(self), v.size)) for v in variables
        ]
        return System(tuple(variables), np.hstack([np.zeros((len(self), 0)), *blocks]), self.constant)

    def rows(self, index: Array | slice) -> System:
        """These rows, over only the variables that they involve."""
        part = System(self.variables, self.matrix[index], self.constant[index])
        return part.over([variable for variable in self.variables if part.involves(variable).any()])

    def joined(self, other: System) -> System:
        variables = tuple(dict.fromkeys((*self.variables, *other.variables)))
        matrix = np.vstack([self.over(variables).matrix, other.over(variables).matrix])
        return System(variables, matrix, np.concatenate([self.constant, other.constant]))

    def negated(self) -> System:
        return System(self.variables, -self.matrix, -self.constant)

    @cached_property
    def rank(self) -> int:
        if len(self) > _LARGE and self.matrix[:, np.count_nonzero(self.matrix, axis=0) == 1].any(axis=1).all():
            return len(self)  # Each row has an element to itself.
        if self._only_point is not None:
            return self.matrix.shape[1]
        return int(np.linalg.matrix_rank(self.matrix, tol=1e-9)) if self.matrix.size else 0

    @cached_property
    def _only_point(self) -> Array | None:
        """The least-squares solution of a large system that plainly fixes every element, as `effect = 0` does.

        The normal equations show that in a fiftieth of the time of a singular value decomposition.
        """
        if not len(self) >= self.matrix.shape[1] > _LARGE:
            return None
        gram = self.matrix.T @ self.matrix
        try:
            np.linalg.cholesky(gram - _WELL_CONDITIONED * np.eye(len(gram)))
        except np.linalg.LinAlgError:
            return None
        return np.linalg.solve(gram, -self.matrix.T @ self.constant) if self.constant.any() else np.zeros(len(gram))

    def nearest(self, point: Array) -> Array:
        """The solution of the equalities that is closest to the point."""
        if self._only_point is not None:
            return self._only_point
        return point - np.linalg.pinv(self.matrix, rcond=1e-9) @ (self.matrix @ point + self.constant)

    def contradicts(self) -> bool:
        """Whether the forms cannot all be 0."""
        if not self.constant.any():
            return False
        if self._only_point is not None:
            return bool(cancelled(self.matrix @ self._only_point + self.constant, np.abs(self.constant).max()).any())
        return self.solved() is None

    @cached_property
    def bounds(self) -> tuple[Array, Array]:
        sizes = [variable.size for variable in self.variables]
        return np.repeat([v.lower for v in self.variables], sizes), np.repeat([v.upper for v in self.variables], sizes)

    def lowest(self) -> Array:
        """The least value of each form within the variables' own bounds."""
        lower, upper = self.bounds
        rows, columns = np.nonzero(self.matrix)
        slopes = self.matrix[rows, columns]
        return (
            np.bincount(rows, slopes * np.where(slopes > 0, lower[columns], upper[columns]), len(self)) + self.constant
        )

    def interval(self) -> tuple[Array, float, float]:
        """A region of rank 1 as a direction and the interval that it allows along it."""
        direction = self.matrix[0] * np.sign(self.matrix[0][np.abs(self.matrix[0]).argmax()])
        signs = np.sign(self.matrix @ direction)
        ends = -self.constant * signs
        return direction, ends[signs > 0].max(initial=-np.inf), ends[signs < 0].min(initial=np.inf)

    def box(self) -> tuple[Array, Array] | None:
        """The bounds of each element, if every row concerns one element."""
        rows, columns = np.nonzero(self.matrix)
        if len(rows) > len(np.unique(rows)):
            return None
        slopes = self.matrix[rows, columns]
        lower, upper = (np.array(end, dtype=float) for end in self.bounds)
        np.maximum.at(lower, columns[slopes > 0], (-self.constant[rows] / slopes)[slopes > 0])
        np.minimum.at(upper, columns[slopes < 0], (-self.constant[rows] / slopes)[slopes < 0])
        return lower, upper

    def is_empty(self) -> bool:
        """Whether the region has no volume: the largest margin t with matrix @ x + constant >= t is not positive."""
        simplexes = [variable for variable in self.variables if variable.simplex]
        if not simplexes and (box := self.box()):
            return bool((box[0] >= box[1]).any())
        if not any(variable.bounded for variable in self.variables):
            if self.rank == len(self):
                return False
            if self.rank == 1:
                return bool(self.interval()[1] >= self.interval()[2])
        from scipy.optimize import linprog

        sums = np.zeros((len(simplexes), self.matrix.shape[1] + 1))
        for row, variable in enumerate(simplexes):
            sums[row, self.columns[variable]] = 1
        objective = np.append(np.zeros(self.matrix.shape[1]), -1)
        slack = np.column_stack([-self.matrix, np.ones(len(self))])
        bounds = [*zip(*self.bounds, strict=True), (None, 1)]
        best = linprog(objective, slack, self.constant, sums, np.ones(len(sums)), bounds=bounds)
        return not best.success or best.fun > -1e-10

    def reduced(self) -> System:
        """The region without the rows that the others imply. Among very many, those are not worth the search."""
        kept = self.lowest() < 0
        if _LARGE >= kept.sum() > self.rank:
            for row in np.flatnonzero(kept):
                kept[row] = False
                kept[row] = not self.rows(kept).joined(self.rows(slice(row, row + 1)).negated()).is_empty()
        return self.rows(kept)

    def solved(self) -> tuple[System, list[int]] | None:
        """As equalities: the reduced row echelon form and its pivot columns, or None if they contradict."""
        rows = np.column_stack([self.matrix, self.constant])
        pivots: list[int] = []
        for column in reversed(range(self.matrix.shape[1])):
            done = len(pivots)
            if done == len(rows) or np.abs(rows[done:, column]).max() < 1e-9:
                continue
            best = done + int(np.abs(rows[done:, column]).argmax())
            rows[[done, best]] = rows[[best, done]]
            rows[done] /= rows[done, column]
            others = np.flatnonzero((rows[:, column] != 0) & (np.arange(len(rows)) != done))
            change = np.outer(rows[others, column], rows[done])
            rows[others] = cancelled(rows[others] - change, np.abs(change))
            pivots.append(column)
        if rows[len(pivots) :, -1].any():
            return None
        return System(self.variables, rows[: len(pivots), :-1], rows[: len(pivots), -1]), pivots


EVERYWHERE = System((), np.zeros((0, 0)), np.zeros(0))
