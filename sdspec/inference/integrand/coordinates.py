"""A smooth map from the whole space onto a convex region of some variables, one element at a time.

    one end:   x = lower + exp(u)  or  upper - exp(u),      log Jacobian = u
    two ends:  x = lower + width * logistic(u),             log Jacobian = log width + u - 2 softplus(u)

An element's ends may depend on the elements before it, so the Jacobian is triangular.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import reduce

import numpy as np

from sdspec.maths.arrays import Array, Numbers
from sdspec.maths.special.vectorised import softplus
from sdspec.maths.special.wide_numbers import Wide, where
from sdspec.model.graph.expressions import Variable
from sdspec.model.hypotheses.systems import System, cancelled

_MOST_IMPLIED_ROWS = 400
_ROW_SIZE = np.array(1e-3)
"""The least size of a row's entries, beside which a sum counts as cancelled."""
_TINY = 1e-100


class Coordinates:
    """An element's coordinate is log(distance to its lower end) - log(distance to its upper end), for those it has."""

    def __init__(self, variables: Sequence[Variable], region: System) -> None:
        region = region.over(variables)
        self.variables = tuple(variables)
        self.columns = region.columns
        self.lower, self.upper = (np.array(ends, dtype=float) for ends in region.bounds)
        # Each row (a, c) says a'x + c > 0. An ordered variable adds x[i + 1] - x[i] > 0.
        rows = np.column_stack([region.matrix, region.constant])
        for variable in (variable for variable in variables if variable.ordered):
            rises = np.zeros((variable.size - 1, rows.shape[1]))
            rises[:, self.columns[variable]] = np.diff(np.eye(variable.size), axis=0)
            rows = np.vstack([rows, rises])
        self.free = np.ones(len(self.lower), dtype=bool)
        self._simplexes: dict[int, slice] = {}
        for span in (self.columns[variable] for variable in variables if variable.simplex):
            # The last share is what the others leave.
            self.free[span.stop - 1] = False
            self._simplexes |= dict.fromkeys(range(span.start, span.stop - 1), span)
            rest = np.zeros(rows.shape[1])
            rest[span] = -1
            rest[-1] = 1
            rows = cancelled(rows + np.outer(rows[:, span.stop - 1], rest), _ROW_SIZE)
            rest[span.stop - 1] = 0
            rows = np.vstack([rows, rest])
        self.linked = {column: self._limits(column, of_column) for column, of_column in self._triangulate(rows).items()}
        self._gaps = {column: self._gaps_at(column, span) for column, span in self._simplexes.items()}
        self.dimension = int(self.free.sum())
        plain = self.free & ~np.isin(np.arange(len(self.free)), list(self.linked))
        low = np.isfinite(self.lower)
        high = np.isfinite(self.upper)
        kinds = (plain & (low == has_low) & (high == has_high) for has_low in (0, 1) for has_high in (0, 1))
        self._kinds = [np.flatnonzero(kind) for kind in kinds if kind.any()]
        self._source = np.cumsum(self.free) - 1
        self.limited = (~plain | low | high)[self.free]
        """Which coordinates are logs of distances, and not the elements themselves."""

    def _triangulate(self, rows: Array) -> dict[int, Array]:
        """Give each row to its last element, and pass what it implies to the earlier ones (Fourier and Motzkin)."""
        linked = {}
        for column in reversed(range(len(self.lower)) if len(rows) else ()):
            of_column = rows[rows[:, column] != 0]
            rows = rows[rows[:, column] == 0]
            of_column = np.unique(of_column / np.abs(of_column[:, [column]]), axis=0)
            alone = ~of_column[:, :column].any(axis=1)
            self.lower[column] = (-of_column[alone & (of_column[:, column] > 0), -1]).max(initial=self.lower[column])
            self.upper[column] = of_column[alone & (of_column[:, column] < 0), -1].min(initial=self.upper[column])
            if alone.all() and column not in self._simplexes:
                continue
            ends = np.zeros((2, of_column.shape[1]))
            ends[:, column] = (1, -1)
            ends[:, -1] = (-self.lower[column], self.upper[column])
            linked[column] = of_column = np.vstack([of_column[~alone], ends[np.isfinite(ends[:, -1])]])
            implied = (of_column[of_column[:, column] > 0, None] + of_column[of_column[:, column] < 0]).reshape(
                -1, of_column.shape[1]
            )
            rows = np.vstack([rows, cancelled(implied, _ROW_SIZE)[: max(0, _MOST_IMPLIED_ROWS - len(rows))]])
        return dict(reversed(linked.items()))

    def _limits(self, column: int, rows: Array) -> tuple[Array, Array]:
        """The element's lower ends and its upper ends, each a row of weights on the earlier elements and on 1.

        On a simplex, 1 is written as the earlier shares plus what they leave, which waits in the last share's place.
        So a tiny remainder is never the difference of numbers near 1.
        """
        signs = rows[:, column]
        ends = -rows * signs[:, None]
        ends[:, column] = 0
        if span := self._simplexes.get(column):
            ends[:, [*range(span.start, column), span.stop - 1]] += ends[:, -1:]
            ends[:, -1] = 0
        return ends[signs > 0], ends[signs < 0]

    def _gaps_at(self, column: int, span: slice) -> tuple[Array, Array]:
        """A share's upper ends less its lower ends, and the remainder less its upper ends.

        The rows are subtracted, and not their values: between ends near 1, a gap of 1e-30 would be lost.
        """
        low, high = self.linked[column]
        widths = (high[:, None] - low).reshape(-1, high.shape[1])
        return cancelled(widths, _ROW_SIZE), cancelled(np.eye(high.shape[1])[span.stop - 1] - high, _ROW_SIZE)

    def _ends(self, column: int, values: Numbers) -> list[Numbers]:
        """A linked element's lower and upper end, given the earlier values. None for an open end."""
        low, high = self.linked[column]
        return [_nearest(np.maximum, low, values), _nearest(np.minimum, high, values)]

    def _fixed_ends(self, kind: Array) -> tuple[Numbers, Numbers]:
        low, high = (ends[kind, None] if np.isfinite(ends[kind[0]]) else None for ends in (self.lower, self.upper))
        return low, high

    def __call__(self, points: Array, *, wide: bool = False) -> tuple[dict[str, Numbers], Array]:
        """The variables' values, as doubles or as wide numbers, and the log Jacobian."""
        shape = (len(self.free), points.shape[1])
        exp = Wide.exp if wide else np.exp
        values = Wide.zeros(shape) if wide else np.zeros(shape)
        jacobian = np.zeros(points.shape[1])
        values[~self.free] = 1.0
        for kind in self._kinds:
            values[kind], slopes = _onto(points[self._source[kind]], *self._fixed_ends(kind), exp)
            jacobian += slopes.sum(axis=0)
        for column in self.linked:
            u = points[self._source[column]]
            low, high = self._ends(column, values)
            if span := self._simplexes.get(column):
                widths, slacks = self._gaps[column]
                width = _nearest(np.minimum, widths, values)
                slack = _nearest(np.maximum, slacks, values)
                values[column], slope = _between(u, low, high, width, exp)
                values[span.stop - 1] = slack + width * exp(-softplus(u))
            else:
                values[column], slope = _onto(u, low, high, exp)
            jacobian += slope
        return {variable.name: values[span] for variable, span in self.columns.items()}, jacobian

    def inverse(self, named: Mapping[str, Array]) -> Array:
        """The points of these values. One outside the region is mirrored into it."""
        values = np.vstack([named[variable.name] for variable in self.variables])
        shares = values.copy()
        points = np.zeros((self.dimension, values.shape[1]))
        for kind in self._kinds:
            points[self._source[kind]] = _off(values[kind], *self._fixed_ends(kind))
        for column in self.linked:
            if span := self._simplexes.get(column):
                values[span.stop - 1] = shares[column : span.stop].sum(axis=0)
            points[self._source[column]] = _off(values[column], *self._ends(column, values))
        return points

    def axes_of(self, variable: Variable) -> Array:
        """The coordinate of each of its elements."""
        return self._source[self.columns[variable]]

    def is_free(self, variable: Variable) -> bool:
        """Whether the variable's elements are their own coordinates."""
        return not variable.simplex and not self.limited[self.axes_of(variable)].any()


def _nearest(of_two: Callable[[Numbers, Numbers], Numbers], rows: Array, values: Numbers) -> Numbers:
    """The greatest or the least of the rows, each a weighted sum of the values plus a constant. None without rows."""
    return reduce(of_two, (rows[[i], :-1] @ values + rows[i, -1] for i in range(len(rows))))[0] if len(rows) else None


def _between(
    u: Array, low: Numbers, high: Numbers, width: Numbers, exp: Callable[[Array], Numbers]
) -> tuple[Numbers, Array]:
    """low + width * logistic(u), as a step from the nearer end; and the log of its slope in u."""
    step = width * exp(-softplus(np.abs(u)))
    return where(u < 0, low + step, high - step), np.log(width) + u - 2 * softplus(u)


def _onto(u: Array, low: Numbers, high: Numbers, exp: Callable[[Array], Numbers]) -> tuple[Numbers, Array]:
    """The value, as a step from its nearer end, and the log of its slope in u."""
    if low is not None and high is not None:
        return _between(u, low, high, high - low, exp)
    if low is None and high is None:
        return u, np.zeros_like(u)
    return high - exp(u) if low is None else low + exp(u), u


def _off(x: Array, low: Array | None, high: Array | None) -> Array:
    """The inverse of `_onto`."""
    log_distances = [np.log(np.clip(np.abs(x - end), _TINY, 1 / _TINY)) for end in (low, high) if end is not None]
    if len(log_distances) == 2:
        return log_distances[0] - log_distances[1]
    return log_distances[0] if log_distances else x
