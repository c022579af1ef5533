"""The quadratic form of a block of jointly normal variables, as a fixed sparse map from a few coefficients.

Each standardised residual is a sum of (function of the other variables) * (data) * (block element, or 1). The form's
matrix is therefore linear in products of those functions, with weights that are summed over the rows once.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import combinations_with_replacement
from typing import Any

import numpy as np

from sdspec.inference.codegen.sparsity import elimination_for
from sdspec.maths.arrays import EPSILON, Array
from sdspec.maths.linalg.elimination import Elimination
from sdspec.model.graph.algebra import Term, expand
from sdspec.model.graph.evaluation import Program, Values
from sdspec.model.graph.expressions import ONE, Constant, Expr, Variable, as_linear
from sdspec.model.graph.factors import Factor

_DENSE_CELLS = 2_000_000


@dataclass
class _Group:
    """The terms of one factor that share a coefficient."""

    coefficient: Expr
    rows: int
    index: list[Array] = field(default_factory=list)
    weight: list[Array] = field(default_factory=list)
    offsets: dict[float, Array] = field(default_factory=dict)
    """By the power of the scale that they carry."""
    singles: list[tuple[int, float, Array]] = field(default_factory=list)
    """Column, power of the scale, and weights of each block variable that is a single number."""

    def add_offset(self, power: float, values: Array) -> None:
        self.offsets[power] = self.offsets.get(power, np.zeros(self.rows)) + values


class QuadraticForm:
    """The sum of squared residuals as z'Gz, with z = (block - reference, t, 1, probes).

    With a `scale`, t is the power of it that multiplies the data, and the block is in the scale's units. The probes are
    linear forms of the block; eliminating the block leaves their mean, and minus their covariance, in the corner.
    """

    def __init__(
        self,
        block: Sequence[Variable],
        factors: Sequence[Factor],
        scale: Variable | None = None,
        probes: Array | None = None,
        blocks: Array | None = None,
        stages: Sequence[int] = (),
        for_kernel: bool = False,
    ) -> None:
        """`blocks` and `stages` fix the order of elimination. A Gibbs kernel takes one pivot at a time."""
        self.block, self.scale = tuple(block), scale
        ends = np.cumsum([variable.size for variable in block])
        self.columns = {v: slice(int(end) - v.size, int(end)) for v, end in zip(block, ends, strict=True)}
        self.size = size = int(ends[-1])
        probes = np.zeros((0, size)) if probes is None else probes
        self.order = size + 2 + len(probes)
        groups = [self._groups(factor) for factor in factors]
        self.reference = self._centre(groups, [factor.owner is None for factor in factors])
        probe, column = np.nonzero(probes)
        pieces: list[tuple[Any, ...]] = [
            (ONE, 1, size + 2 + probe, column, np.zeros_like(probe), probes[probe, column])
        ]
        pieces += [self._product(*pair) for found in groups for pair in combinations_with_replacement(found, 2)]
        self.slots: dict[Expr, int] = {}
        self.slot_count = 0
        for coefficient, count, *_ in pieces:
            if coefficient not in self.slots:
                self.slots[coefficient], self.slot_count = self.slot_count, self.slot_count + count
        rows, columns = (np.concatenate([piece[i] for piece in pieces]) for i in (2, 3))
        pattern = np.unique(rows * self.order + columns)
        shape = (size, self.order, pattern // self.order, pattern % self.order)
        spans = [np.arange(span.start, span.stop) for span in self.columns.values()]
        self.elimination = Elimination(*shape) if for_kernel else elimination_for(*shape, spans, blocks, stages)
        self.positions = self.elimination.positions(rows, columns)
        self.sources = np.concatenate([self.slots[piece[0]] + piece[4] for piece in pieces])
        self.weights = np.concatenate([piece[5] for piece in pieces])
        self.program = Program(self.slots)
        self.work = len(self.weights) + self.program.work
        """Of assembling the entries."""

    def _groups(self, factor: Factor) -> list[_Group]:
        groups: dict[object, _Group] = {}
        for term in expand(factor.residual):
            leaf, _, rest = term.split(self.block)
            _, power, rest = rest.split([self.scale] if self.scale else [])
            group = groups.setdefault(rest.key, _Group(Term(ONE, rest.atoms).product(), factor.rows))
            assert isinstance(rest.number, Constant)
            number = np.broadcast_to(rest.number.value, factor.rows)
            if leaf is None:
                group.add_offset(power, number)
                continue
            mapped = as_linear(leaf)
            pick, start = np.broadcast_to(mapped.pick, factor.rows), self.columns[mapped.variable].start
            group.index.append(start + mapped.index[pick])
            group.weight.append(number[:, None] * mapped.weight[pick])
            if mapped.offset.any():
                group.add_offset(power, number * mapped.offset[pick])
            if mapped.variable.rows is None:
                group.singles.append((start, power, group.weight[-1][:, 0]))
        return list(groups.values())

    def _centre(self, groups: list[list[_Group]], observed: list[bool]) -> Array:
        """Move each intercept to the data's level, or squaring would round away data such as 1e9 +- 1."""
        reference = np.zeros(self.size)
        singles = [
            (group, *single, seen)
            for found, seen in zip(groups, observed, strict=True)
            for group in found
            for single in group.singles
        ]
        for column in dict.fromkeys(single[1] for single in singles):
            own = [single for single in singles if single[1] == column]
            matched = [
                (weights, group.offsets[power])
                for group, _, power, weights, seen in own
                if seen and power in group.offsets
            ]
            if squares := sum(weights @ weights for weights, _ in matched):
                reference[column] = -sum(weights @ offset for weights, offset in matched) / squares
                for group, _, power, weights, _ in own:
                    group.add_offset(power, reference[column] * weights)
        return reference

    def _table(self, group: _Group) -> tuple[Array, Array]:
        places = [np.full((group.rows, 1), self.size + (power == 0)) for power in group.offsets]
        return np.hstack([*group.index, *places]), np.hstack(
            [*group.weight, *(o[:, None] for o in group.offsets.values())]
        )

    def _product(self, first: _Group, second: _Group) -> tuple[Expr, int, Array, Array, Array, Array]:
        """The coefficient, its number of slots, and the row, column, slot and weight of each entry that it feeds."""
        coefficient = first.coefficient**2 if first is second else first.coefficient * second.coefficient
        (left_index, left), (right_index, right) = self._table(first), self._table(second)
        if coefficient.rows is None:
            rows, columns, weights = self._cross(left_index, left, right_index, right)
            slots = np.zeros_like(rows)
        else:
            slots, i, j = np.nonzero(left[:, :, None] * right[:, None, :])
            rows, columns, weights = left_index[slots, i], right_index[slots, j], left[slots, i] * right[slots, j]
        kept = rows <= columns if first is second else slice(None)
        weights = weights if first is second else weights * (1 + (rows == columns))
        return (
            coefficient,
            1 if coefficient.rows is None else first.rows,
            rows[kept],
            columns[kept],
            slots[kept],
            weights[kept],
        )

    def _cross(self, left_index: Array, left: Array, right_index: Array, right: Array) -> tuple[Array, Array, Array]:
        shape = (len(left), self.size + 2)
        if shape[1] * max(shape) <= _DENSE_CELLS:
            first, second = np.zeros(shape), np.zeros(shape)
            np.add.at(first, (np.arange(len(left))[:, None], left_index), left)
            np.add.at(second, (np.arange(len(left))[:, None], right_index), right)
            rows, columns = np.nonzero(product := first.T @ second)
            weights = product[rows, columns]
        else:
            first, second = (
                _sparse(weight.ravel(), np.repeat(np.arange(len(left)), index.shape[1]), index.ravel(), shape)
                for index, weight in ((left_index, left), (right_index, right))
            )
            sparse: Any = first.T @ second
            found = sparse.tocoo()
            rows, columns, weights = found.row.astype(np.int64), found.col.astype(np.int64), found.data
        # In a balanced design, contrasts and participants are orthogonal but for rounding.
        lengths = [
            np.sqrt(np.bincount(i.ravel(), w.ravel() ** 2, shape[1]))
            for i, w in ((left_index, left), (right_index, right))
        ]
        kept = np.abs(weights) > 16 * EPSILON * lengths[0][rows] * lengths[1][columns]
        return rows[kept], columns[kept], weights[kept]

    @cached_property
    def _map(self) -> Any:
        shape = (len(self.elimination.keys), self.slot_count)
        if shape[0] * shape[1] > max(50_000, 8 * len(self.weights)):
            return _sparse(self.weights, self.positions, self.sources, shape)
        dense = np.zeros(shape)
        np.add.at(dense, (self.positions, self.sources), self.weights)
        return dense

    def entries(self, values: Values, batch: int) -> Array:
        coefficients = np.empty((self.slot_count, batch))
        for (coefficient, start), result in zip(self.slots.items(), self.program(values), strict=True):
            coefficients[start : start + (1 if coefficient.rows is None else coefficient.rows)] = result
        return self._map @ coefficients


def _sparse(weights: Array, rows: Array, columns: Array, shape: tuple[int, int]) -> Any:
    from scipy.sparse import csr_array

    return csr_array((weights, (rows, columns)), shape=shape)
