"""Correlation matrices as their elements below the diagonal, row by row, and as partial correlations.

Given the elements before it, an element must lie in an interval for the matrix to be positive definite. Its partial
correlation is its place in that interval, from -1 to 1. Under an LKJ law those are independent (Lewandowski, Kurowicka
and Joe, 2009).

The elements that a hypothesis limits are taken first, where their interval is the whole of (-1, 1). So an order on them
meets no wall, unless they close a cycle of variables.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from sdspec.maths.arrays import Array

_TINY = 1e-150


def pairs_of(order: int) -> list[tuple[int, int]]:
    """Each element's row and column."""
    return [(row, column) for row in range(order) for column in range(row)]


def partial_shapes(order: int, eta: float) -> Array:
    """Each partial correlation is Beta(shape, shape), stretched to (-1, 1)."""
    return np.array([eta + (order - 2 - column) / 2 for _, column in pairs_of(order)])


def log_lkj_normaliser(order: int, eta: float) -> float:
    """The log integral of det(R)^(eta - 1): the sum of log(2^(2 shape - 1) B(shape, shape))."""
    shapes = partial_shapes(order, eta).tolist()
    return sum((2 * shape - 1) * math.log(2) + 2 * math.lgamma(shape) - math.lgamma(2 * shape) for shape in shapes)


@dataclass(frozen=True, eq=False)
class CorrelationMatrix:
    """Its elements are offset + weights @ x, where x holds those that no equality has fixed or tied to earlier ones."""

    order: int
    offset: Array
    weights: Array

    @staticmethod
    def whole(order: int) -> CorrelationMatrix:
        size = len(pairs_of(order))
        return CorrelationMatrix(order, np.zeros(size), np.eye(size))

    @property
    def places(self) -> Array:
        """The place of each free element among all."""
        return np.asarray((self.weights != 0).argmax(axis=0))

    def from_partials(self, x: Array, partial: Array) -> tuple[Array, Array]:
        """x (element, batch), with those that `partial` marks made correlations; and the log Jacobian."""
        return self._walk(x, partial, inverse=False)

    def to_partials(self, x: Array, partial: Array) -> Array:
        return self._walk(x, partial, inverse=True)[0]

    def _walk(self, x: Array, partial: Array, *, inverse: bool) -> tuple[Array, Array]:
        """Cholesky's method for R = L L', in which R_ij = centre + half_width * (partial correlation), with

        centre = sum over k < j of L_ik L_jk,    half_width = L_jj sqrt(1 - sum over k < j of L_ik^2).
        """
        result = x.copy()
        jacobian = np.zeros(x.shape[1])
        correlations = x if inverse else result
        root = np.zeros((self.order, self.order, x.shape[1]))
        elements = {int(place): element for element, place in enumerate(self.places) if partial[element]}

        def left(row: int, column: int) -> Array:
            """sqrt(1 - sum over k < column of L_row,k^2): the length that the row has yet to use."""
            return np.sqrt(np.maximum(1 - np.square(root[row, :column]).sum(axis=0), _TINY))

        def add_row(variable: int, earlier: list[int]) -> None:
            """Each partial correlation is converted when it is first met."""
            row = len(earlier)
            for column, other in enumerate(earlier):
                place = _place_of(variable, other)
                centre = (root[row, :column] * root[column, :column]).sum(axis=0)
                pivot = left(column, column)
                if (element := elements.pop(place, None)) is not None:
                    half_width = pivot * left(row, column)
                    if inverse:
                        result[element] = np.clip((x[element] - centre) / half_width, -1, 1)
                    else:
                        result[element] = centre + half_width * x[element]
                    jacobian[:] += np.log(half_width)
                root[row, column] = (self.offset[place] + self.weights[place] @ correlations - centre) / pivot

        factorised: list[int] = []
        for variable, earlier in self._sequence(set(elements)):
            if earlier != factorised:
                for row, other in enumerate(earlier):
                    add_row(other, earlier[:row])
            add_row(variable, earlier)
            factorised = [*earlier, variable]
        return result, jacobian

    def _sequence(self, partial_places: set[int]) -> list[tuple[int, list[int]]]:
        """Each variable with those before it, led by the ones whose correlation with it is given directly.

        The next is always the one with the most such links to those before it (maximum cardinality search).
        """
        has_ties = np.count_nonzero(self.weights) > self.weights.shape[1]
        linked = np.zeros((self.order, self.order), dtype=bool)
        for place, (row, column) in enumerate(pairs_of(self.order)):
            # A tied element must follow the one that it is tied to, as it does in the matrix's own order.
            linked[row, column] = linked[column, row] = place not in partial_places and not has_ties
        sequence = []
        placed: list[int] = []
        waiting = list(range(self.order))
        while waiting:
            variable = max(waiting, key=lambda candidate: (linked[candidate, placed].sum(), linked[candidate].sum()))
            waiting.remove(variable)
            earlier = [*(v for v in placed if linked[variable, v]), *(v for v in placed if not linked[variable, v])]
            sequence.append((variable, earlier))
            placed = [*earlier, variable]
        return sequence


def _place_of(first: int, second: int) -> int:
    row, column = max(first, second), min(first, second)
    return row * (row - 1) // 2 + column
