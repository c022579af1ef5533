"""Bounds on the effects of every level, as in `effect > 0`.

A row  slope * effect + rest > 0  bounds its effect at -rest / slope: from below if the slope is positive.
"""

from __future__ import annotations

import numpy as np

from sdspec.inference.conjugacy.fields import Field
from sdspec.maths.arrays import Array
from sdspec.model.graph.evaluation import Values


class LevelLimits:
    def __init__(self, field: Field) -> None:
        self.blocks = field.blocks
        self.size = sum(variable.size for variable in field.local)
        on_local = field.limits.over(field.local).matrix
        rows, self.elements = np.nonzero(on_local)
        """Each row bounds one element of the local effects."""
        self.slopes = on_local[rows, self.elements]
        self.rest = field.limits.over([v for v in field.limits.variables if v not in field.local])
        limited = np.flatnonzero(np.isin(field.blocks, self.elements).any(axis=0))
        self.first_slot = int(limited.min(initial=field.blocks.shape[1]))
        """The first place in a level's block that has a bound. Those with one stand last."""

    def ends(self, values: Values, points: int) -> Array:
        """The lower and the upper end, as (end, slot, level, point)."""
        points = points if self.rest.variables else 1
        given = [np.broadcast_to(values[v.name], (v.size, points)) for v in self.rest.variables]
        sums = self.rest.matrix @ np.vstack([np.zeros((0, points)), *given]) + self.rest.constant[:, None]
        # One more element, without bounds, serves the absent slots.
        ends = np.tile(np.array([-np.inf, np.inf])[:, None, None], (1, self.size + 1, points))
        for end, nearest, rows in zip(ends, (np.maximum, np.minimum), (self.slopes > 0, self.slopes < 0), strict=True):
            nearest.at(end, self.elements[rows], -sums[rows] / self.slopes[rows, None])
        return ends[:, self.blocks.T]
