"""The quadratic form of a block of jointly normal variables, as a fixed sparse map from a few coefficients.

Each standardised residual is a sum of (function of the other variables) * (data) * (block element, or 1). The form's
matrix is therefore linear in products of those functions, with weights that are summed over the rows once.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np

from sdspec.inference.codegen.sparsity import elimination_for
from sdspec.maths.arrays import EPSILON, Array
from sdspec.maths.linalg.assembly import Assembly, Drawing, Eliminated, Feeds
from sdspec.maths.linalg.blocks import sparse_matrix
from sdspec.maths.linalg.elimination import Elimination
from sdspec.model.graph.algebra import Term, linear_terms
from sdspec.model.graph.evaluation import Program, Values
from sdspec.model.graph.expressions import ONE, Constant, Expr, Variable, spans_of
from sdspec.model.graph.factors import Factor

_DENSE_CELLS = 2_000_000


class _Single(NamedTuple):
    """A block variable that is a single number, as it enters the rows of one factor."""

    column: int
    power: float
    """Of the scale."""
    weights: Array


class _Feed(NamedTuple):
    """What one coefficient adds to G: G[row, column] += weight * coefficient[slot], for each entry."""

    coefficient: Expr
    slot_count: int
    rows: Array
    columns: Array
    slots: Array
    weights: Array


@dataclass
class _Group:
    """The terms of one factor that share a coefficient."""

    coefficient: Expr
    rows: int
    index: list[Array] = field(default_factory=list)
    weight: list[Array] = field(default_factory=list)
    offsets: dict[float, Array] = field(default_factory=dict)
    """By the power of the scale that they carry."""
    singles: list[_Single] = field(default_factory=list)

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
        *,
        for_kernel: bool = False,
    ) -> None:
        """`blocks` and `stages` fix the order of elimination. A Gibbs kernel takes one pivot at a time."""
        self.block = tuple(block)
        self.scale = scale
        self.columns = spans_of(block)
        self.size = size = sum(variable.size for variable in block)
        probes = np.zeros((0, size)) if probes is None else probes
        self.order = size + 2 + len(probes)
        groups = [self._groups(factor) for factor in factors]
        self.reference = self._centre(groups, [factor.owner is None for factor in factors])
        probe, column = np.nonzero(probes)
        feeds = [_Feed(ONE, 1, size + 2 + probe, column, np.zeros_like(probe), probes[probe, column])]
        for of_factor in groups:
            feeds += [self._product(*pair) for pair in combinations_with_replacement(of_factor, 2)]
        self.slots: dict[Expr, int] = {}
        self.slot_count = 0
        for feed in feeds:
            if feed.coefficient not in self.slots:
                self.slots[feed.coefficient] = self.slot_count
                self.slot_count += feed.slot_count
        rows = np.concatenate([feed.rows for feed in feeds])
        columns = np.concatenate([feed.columns for feed in feeds])
        pattern = np.unique(rows * self.order + columns)
        shape = (size, self.order, pattern // self.order, pattern % self.order)
        spans = [np.arange(span.start, span.stop) for span in self.columns.values()]
        self.elimination = Elimination(*shape) if for_kernel else elimination_for(*shape, spans, blocks, stages)
        self.positions = self.elimination.positions(rows, columns)
        self.sources = np.concatenate([self.slots[feed.coefficient] + feed.slots for feed in feeds])
        self.weights = np.concatenate([feed.weights for feed in feeds])
        slot_counts = [coefficient.rows or 1 for coefficient in self.slots]
        all_feeds = Feeds(self.positions, self.sources, self.weights)
        self._assembly = Assembly(all_feeds, slot_counts, self.elimination.entry_count)
        self.program = Program(self.slots)
        self.work = len(self.weights) + self.program.work
        """Of assembling the entries."""

    def _groups(self, factor: Factor) -> list[_Group]:
        groups: dict[object, _Group] = {}
        for term in linear_terms(factor.residual, self.block):
            _, power, rest = term.coefficient.split([self.scale] if self.scale else [])
            group = groups.setdefault(rest.key, _Group(Term(ONE, rest.atoms).product(), factor.rows))
            assert isinstance(rest.number, Constant)
            number = np.broadcast_to(rest.number.value, factor.rows)
            if term.variable is None:
                group.add_offset(power, number)
                continue
            index, weight, offset = term.by_row(factor.rows)
            start = self.columns[term.variable].start
            group.index.append(start + index)
            group.weight.append(number[:, None] * weight)
            if offset.any():
                group.add_offset(power, number * offset)
            if term.variable.rows is None:
                group.singles.append(_Single(start, power, group.weight[-1][:, 0]))
        return list(groups.values())

    def _centre(self, groups: list[list[_Group]], observed: list[bool]) -> Array:
        """Move each intercept to the data's level, or squaring would round away data such as 1e9 +- 1.

        Its reference is the least-squares value -sum(weights * offsets) / sum(weights^2), over the observed rows.
        """
        uses: dict[int, list[tuple[_Group, _Single, bool]]] = {}
        for of_factor, is_observed in zip(groups, observed, strict=True):
            for group in of_factor:
                for single in group.singles:
                    uses.setdefault(single.column, []).append((group, single, is_observed))
        reference = np.zeros(self.size)
        for column, of_column in uses.items():
            matched = [
                (single.weights, group.offsets[single.power])
                for group, single, is_observed in of_column
                if is_observed and single.power in group.offsets
            ]
            if squares := sum(weights @ weights for weights, _ in matched):
                reference[column] = -sum(weights @ offset for weights, offset in matched) / squares
                for group, single, _ in of_column:
                    group.add_offset(single.power, reference[column] * single.weights)
        return reference

    def _table(self, group: _Group) -> tuple[Array, Array]:
        """For each row, the places in z that the group's terms hold, and their weights."""
        t = self.size
        one = self.size + 1
        offset_places = [np.full((group.rows, 1), one if power == 0 else t) for power in group.offsets]
        offsets = [offset[:, None] for offset in group.offsets.values()]
        return np.hstack([*group.index, *offset_places]), np.hstack([*group.weight, *offsets])

    def _product(self, first: _Group, second: _Group) -> _Feed:
        """What the product of two groups adds to the squared residuals. G keeps one of each two mirrored entries."""
        coefficient = first.coefficient**2 if first is second else first.coefficient * second.coefficient
        left_index, left = self._table(first)
        right_index, right = self._table(second)
        if coefficient.rows is None:
            rows, columns, weights = self._cross(left_index, left, right_index, right)
            slots = np.zeros_like(rows)
        else:
            slots, i, j = np.nonzero(left[:, :, None] * right[:, None, :])
            rows = left_index[slots, i]
            columns = right_index[slots, j]
            weights = left[slots, i] * right[slots, j]
        kept = rows <= columns if first is second else slice(None)
        weights = weights if first is second else weights * (1 + (rows == columns))
        slot_count = 1 if coefficient.rows is None else first.rows
        return _Feed(coefficient, slot_count, rows[kept], columns[kept], slots[kept], weights[kept])

    def _cross(self, left_index: Array, left: Array, right_index: Array, right: Array) -> tuple[Array, Array, Array]:
        """The rows, columns and values of the entries of L'R that are not zero, for two sparse tables L and R."""
        shape = (len(left), self.size + 2)
        if shape[1] * max(shape) <= _DENSE_CELLS:
            first, second = np.zeros(shape), np.zeros(shape)
            np.add.at(first, (np.arange(len(left))[:, None], left_index), left)
            np.add.at(second, (np.arange(len(left))[:, None], right_index), right)
            rows, columns = np.nonzero(product := first.T @ second)
            weights = product[rows, columns]
        else:
            sparse_left, sparse_right = (
                sparse_matrix(weight.ravel(), np.repeat(np.arange(len(left)), index.shape[1]), index.ravel(), shape)
                for index, weight in ((left_index, left), (right_index, right))
            )
            entries = (sparse_left.T @ sparse_right).tocoo()
            rows = entries.row.astype(np.int64)
            columns = entries.col.astype(np.int64)
            weights = entries.data
        # In a balanced design, contrasts and participants are orthogonal but for rounding.
        lengths = [
            np.sqrt(np.bincount(index.ravel(), weight.ravel() ** 2, shape[1]))
            for index, weight in ((left_index, left), (right_index, right))
        ]
        kept = np.abs(weights) > 16 * EPSILON * lengths[0][rows] * lengths[1][columns]
        return rows[kept], columns[kept], weights[kept]

    def eliminated(self, values: Values, batch: int, drawing: Drawing | None = None) -> Eliminated:
        return self.elimination.eliminate(self._assembly, self.program(values), batch, drawing)
