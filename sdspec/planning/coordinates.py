"""A smooth map from the whole space onto a convex region of some variables, one element at a time."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.special import expit

from sdspec.hypotheses.systems import System, cancelled
from sdspec.maths.arrays import Array
from sdspec.maths.special import softplus
from sdspec.model.expressions import Variable

_MOST_IMPLIED_ROWS = 400


class Coordinates:
    def __init__(self, variables: Sequence[Variable], region: System) -> None:
        region = region.over(variables)
        self.variables, self.columns = tuple(variables), region.columns
        self.lower, self.upper = (np.array(ends, dtype=float) for ends in region.bounds)
        rows = np.column_stack([region.matrix, region.constant])
        self.free = np.ones(len(self.lower), dtype=bool)
        for variable in variables:
            if variable.simplex:
                # The last share is what the others leave.
                span = self.columns[variable]
                self.free[span.stop - 1] = False
                rest = np.zeros(rows.shape[1])
                rest[span], rest[-1] = -1, 1
                rows = cancelled(rows + np.outer(rows[:, span.stop - 1], rest), np.ones(1) * 1e-3)
                rest[span.stop - 1] = 0
                rows = np.vstack([rows, rest])
        self.linked = self._triangulate(rows)
        self.dimension = int(self.free.sum())
        plain = self.free & ~np.isin(np.arange(len(self.free)), list(self.linked))
        low, high = np.isfinite(self.lower), np.isfinite(self.upper)
        kinds = (plain & (low == has_low) & (high == has_high) for has_low in (0, 1) for has_high in (0, 1))
        self._kinds = [np.flatnonzero(kind) for kind in kinds if kind.any()]
        self._source = np.cumsum(self.free) - 1

    def _triangulate(self, rows: Array) -> dict[int, Array]:
        """Give each row to its last element, and pass what it implies to the earlier ones (Fourier and Motzkin)."""
        linked = {}
        for column in reversed(range(len(self.lower)) if len(rows) else ()):
            own, rows = rows[rows[:, column] != 0], rows[rows[:, column] == 0]
            own = np.unique(own / np.abs(own[:, [column]]), axis=0)
            alone = ~own[:, :column].any(axis=1)
            self.lower[column] = (-own[alone & (own[:, column] > 0), -1]).max(initial=self.lower[column])
            self.upper[column] = own[alone & (own[:, column] < 0), -1].min(initial=self.upper[column])
            if alone.all():
                continue
            ends = np.zeros((2, own.shape[1]))
            ends[:, column], ends[:, -1] = (1, -1), (-self.lower[column], self.upper[column])
            linked[column] = own = np.vstack([own[~alone], ends[np.isfinite(ends[:, -1])]])
            implied = (own[own[:, column] > 0, None] + own[own[:, column] < 0]).reshape(-1, own.shape[1])
            rows = np.vstack([rows, cancelled(implied, np.ones(1) * 1e-3)[: max(0, _MOST_IMPLIED_ROWS - len(rows))]])
        return dict(reversed(linked.items()))

    def __call__(self, points: Array) -> tuple[dict[str, Array], Array]:
        """The variables' values, and the log Jacobian."""
        values, jacobian = np.zeros((len(self.free), points.shape[1])), np.zeros(points.shape[1])
        for kind in self._kinds:
            low, high = self.lower[kind, None], self.upper[kind, None]
            values[kind], slopes = _onto(
                points[self._source[kind]], low, high, np.isfinite(low[0, 0]), np.isfinite(high[0, 0])
            )
            jacobian += slopes.sum(axis=0)
        for column, rows in self.linked.items():
            signs = rows[:, column]
            ends = -(rows[:, :column] @ values[:column] + rows[:, -1:]) * signs[:, None]
            low, high = ends[signs > 0].max(axis=0, initial=-np.inf), ends[signs < 0].min(axis=0, initial=np.inf)
            values[column], slope = _onto(points[self._source[column]], low, high, signs.max() > 0, signs.min() < 0)
            jacobian += slope
        named = {variable.name: values[span] for variable, span in self.columns.items()}
        for variable in self.variables:
            if variable.simplex:
                named[variable.name][-1] = 1 - named[variable.name].sum(axis=0)
        return named, jacobian

    def place(self, variable: Variable) -> Array:
        """The coordinates of a variable's elements that are the elements themselves."""
        span = np.arange(len(self.free))[self.columns[variable]]
        unbounded = ~np.isfinite(self.lower[span]) & ~np.isfinite(self.upper[span]) & ~np.isin(span, list(self.linked))
        return self._source[span[unbounded]]


def _onto(u: Array, low: Array, high: Array, has_low: bool, has_high: bool) -> tuple[Array, Array]:
    if has_low and has_high:
        step = (high - low) * expit(-np.abs(u))
        return np.where(u < 0, low + step, high - step), np.log(high - low) + u - 2 * softplus(u)
    if has_low or has_high:
        return low + np.exp(u) if has_low else high - np.exp(u), u
    return u, np.zeros_like(u)
