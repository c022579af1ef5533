"""Replacing variables by linear maps of fewer variables."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from sdspec.maths.arrays import Array
from sdspec.model.graph.expressions import ZERO, Constant, Expr, Linear, Variable, as_linear, linear, rebuild, total
from sdspec.model.hypotheses.systems import cancelled


@dataclass(frozen=True)
class Image:
    """offset + the sum of matrix @ variable."""

    offset: Array
    parts: Mapping[Variable, Array] = field(default_factory=dict)


@dataclass(frozen=True)
class Substitution:
    images: Mapping[Variable, Image]

    def __call__(self, expression: Expr) -> Expr:
        return rebuild([expression], self.change_leaf)[0]

    def change_leaf(self, leaf: Expr) -> Expr:
        if not isinstance(leaf, Variable | Linear) or leaf.variables[0] not in self.images:
            return leaf
        old = as_linear(leaf)
        image = self.images[old.variable]
        size = np.abs(old.table)
        offset = cancelled(
            old.offset + old.table @ image.offset,
            np.abs(old.offset) + size.sum(axis=1) * np.abs(image.offset).max() * (old.index.shape[1] > 1),
        )
        tables = {
            v: cancelled(old.table @ m, size.max(axis=1, keepdims=True) * (old.index.shape[1] > 1))
            for v, m in image.parts.items()
        }
        if not tables:
            return Constant(offset[old.pick]) if offset.any() else ZERO
        return total(linear(v, table, None if i else offset, old.pick) for i, (v, table) in enumerate(tables.items()))
