"""What is left to integrate numerically, as a density over the whole space."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import numpy as np

from sdspec.conjugacy.collapsing import Collapse
from sdspec.integration.chart import Chart, inner_range
from sdspec.integration.level_integral import LevelIntegral
from sdspec.integration.normal_integral import NormalIntegral
from sdspec.maths.arrays import Array
from sdspec.maths.special import LOG_ROOT_2PI
from sdspec.model.evaluation import Values
from sdspec.model.graph import Density
from sdspec.model.laws import WALL
from sdspec.parallel import on_threads

_CELLS_AT_ONCE = 2**17
_MARGINS = ((1e-100, 1e-15), (1e-80, 1e-13))
"""From a bound: in absolute terms, and relative to it."""
_SETTLED = 1e-7
_LARGEST_LOG = 1e9
"""Past this, wide numbers lose their digits too: log 2 added to such a log is rounded."""


def in_chunks(function: Callable[[slice], Array], count: int, width: int) -> Array:
    """Apply a function to a batch in parts that stay in the processor's cache."""
    size = _CELLS_AT_ONCE // max(width, 1)
    size = size if size >= 32 else 1
    with np.errstate(all="ignore"):
        parts = [function(slice(start, min(start + size, count))) for start in range(0, count, size)]
    return np.concatenate(parts, axis=-1) if parts else np.zeros(0)


class Integrand:
    def __init__(self, plan: Collapse, plain: bool = False) -> None:
        self.plan, self.plain = plan, plain
        self.normal = NormalIntegral(plan) if plan.block else None
        self.levels = LevelIntegral(plan.levels) if plan.levels else None
        inside = set(plan.model.touching([*plan.block, *([plan.levels.variable] if plan.levels else [])]))
        left, touched = [f for f in plan.model.factors if f not in inside], set(plan.model.touching(plan.collapsed))
        self.beside = Density(factor for factor in left if factor in touched)
        """The factors of the collapsed variables outside the normal block and the levels."""
        self.rest = Density(factor for factor in left if factor not in touched and factor.law is not WALL)
        self.walls = Density(factor for factor in left if factor.law is WALL)
        self.boxes = [
            plan.rows_on([single.variable]).over([single.variable]).box()
            if single.truncated or plan.piece.involves(single.variable).any()
            else None
            for single in plan.singles
        ]
        self.dimension = plan.dimension
        self.noise_rows = max(plan.rows_on(plan.block).rank - 1, 0)
        block_work = self.normal.form.work + self.normal.form.elimination.batch_work if self.normal else 0
        programs = [density.program for density in (self.beside, self.rest, self.walls)]
        self.work = sum(p.work for p in programs) + block_work + 20 + (100 + 2 * self.noise_rows**2) * self.noise_rows
        self.work += self.levels.work if self.levels else 0
        # Elimination is indexing, not arithmetic, and needs a long batch to pay for it.
        self.width = max(*(program.widest for program in programs), min(block_work // 16, 4096), 8)
        self.width = max(self.width, min(self.levels.density.widest, 4096) if self.levels else 0)

    @cached_property
    def chart(self) -> Chart:
        return Chart(self.plan, self.plain)

    def values_at(self, points: Array) -> dict[str, Array]:
        return self._rounded(self.chart.values(points[: self.chart.dimension])[0], *_MARGINS[0])

    def _rounded(self, values: Values, absolute: float, relative: float) -> dict[str, Array]:
        """As doubles that keep a margin from each bound."""
        rounded = {name: np.asarray(value) for name, value in values.items()}
        for i, variable in enumerate(self.plan.outer):
            if variable.bounded:
                low, high = inner_range(variable, absolute, relative, 1 / absolute)
                # Unequal margins show a dependence on the ratio of two tiny values.
                unequal = np.exp((i + np.arange(variable.size)[:, None] / variable.size) % 7) if low == absolute else 1
                rounded[variable.name] = np.clip(rounded[variable.name], low * unequal, high)
        return rounded

    @cached_property
    def prior_points(self) -> Array:
        return np.pad(self.chart.prior_points, [(0, self.noise_rows), (0, 0)])

    def given(self, values: Values, noise: Array) -> Array:
        """The log integral over the collapsed variables. With noise rows, an unbiased estimate of the integral."""
        return self._within_walls(values, self._collapsed(values, noise) + self.rest(values))

    def _within_walls(self, values: Values, heights: Array) -> Array:
        """Beyond a wall the other factors may be undefined, but the density is known: it is zero."""
        return np.where(self.walls(values) == 0, heights, -np.inf) if self.walls.factors else heights

    def _collapsed(self, values: Values, noise: Array) -> Array:
        filled, batch = self._with_unit_scale(values), noise.shape[1]
        total = self.normal(filled, noise) if self.normal else np.zeros(batch)
        for single, box in zip(self.plan.singles, self.boxes, strict=True):
            # The joint over the conditional is the marginal, at any value.
            family, statistics = single.family, single.statistics(values, batch)
            typical = np.clip(family.typical(statistics), single.variable.lower, single.variable.upper)
            filled[single.variable.name] = typical
            parts = family.log_normaliser(statistics) - family.log_kernel(typical, statistics)
            total = total + (
                parts + family.log_mass(box[0][:, None], box[1][:, None], statistics) if box else parts
            ).sum(axis=0)
        return total + self.beside(filled) + (self.levels(filled, batch) if self.levels else 0)

    def _given_widely(self, values: Values, noise: Array) -> Array:
        """`given`, for wide numbers. The closed forms take doubles, so they are read at two margins from the bounds.

        Where both readings agree, the closed forms have reached their limit. Where not, the density is unknown.
        """
        nearer, farther = (self._rounded(values, *margin) for margin in _MARGINS)
        collapsed = self._collapsed(nearer, noise)
        if self.plan.collapsed:
            changed = ~(np.abs(self._collapsed(farther, noise) - collapsed) < _SETTLED) & (collapsed != -np.inf)
            collapsed = np.where(changed, np.nan, collapsed)
        return self._within_walls(values, collapsed + self.rest(values))

    def given_each(self, values: Values, rng: np.random.Generator | None = None) -> Array:
        """`given`, for a long batch, with fresh noise."""
        shape = (self.noise_rows, next(iter(values.values())).shape[1])
        noise = rng.standard_normal(shape) if rng else np.zeros(shape)
        return in_chunks(
            lambda part: self.given({n: v[:, part] for n, v in values.items()}, noise[:, part]), shape[1], self.width
        )

    def _with_unit_scale(self, values: Values) -> dict[str, Array]:
        return {**values, self.plan.scale.variable.name: np.ones((1, 1))} if self.plan.scale else dict(values)

    def raw(self, points: Array) -> Array:
        """The log density, NaN where it cannot be computed."""

        def chunk(part: slice) -> Array:
            outer, noise = np.split(points[:, part], [self.chart.dimension])
            values, jacobian = self.chart.values(outer)
            heights = self.given(values, noise) + jacobian
            if (extreme := self.chart.is_extreme(values, len(heights))).any():
                values, jacobian = self.chart.values(outer[:, extreme], wide=True)
                found = self._given_widely(values, noise[:, extreme]) + jacobian
                heights[extreme] = np.where(np.abs(jacobian) < _LARGEST_LOG, found, np.nan)
            return np.where(heights == np.inf, np.nan, heights) - (0.5 * noise**2 + LOG_ROOT_2PI).sum(axis=0)

        return in_chunks(chunk, points.shape[1], self.width)

    def __call__(self, points: Array) -> Array:
        heights = self.raw(points)
        return np.where(heights < np.inf, heights, -np.inf)

    def numerical_error(self, point: Array) -> float:
        """Of the log density at a typical point: rounding in the normal block, and the levels' quadrature."""
        values = self._with_unit_scale(self.values_at(point[:, None]))
        return (float(self.normal.rounding(values, 1)[0]) if self.normal else 0.0) + (
            self.levels.error(values) if self.levels else 0.0
        )

    def complete(self, points: Array, rng: np.random.Generator) -> dict[str, Array]:
        """Values of all variables: the collapsed ones are drawn given the points."""
        variables = self.plan.model.variables

        def chunk(part: slice) -> Array:
            values, batch = self.values_at(points[:, part]), part.stop - part.start
            drawn = self.normal.draw(self._with_unit_scale(values), rng, batch) if self.normal else {}
            if self.levels:
                drawn[self.levels.variable.name] = self.levels.draw(values, rng, batch)
            for single in self.plan.singles:
                drawn[single.variable.name] = single.family.draw(rng, single.statistics(values, batch))
            return np.concatenate([np.zeros((0, batch)), *((values | drawn)[variable.name] for variable in variables)])

        stacked = in_chunks(chunk, points.shape[1], self.width)
        return dict(
            zip((v.name for v in variables), np.split(stacked, np.cumsum([v.size for v in variables])), strict=False)
        )


_WORK_FOR_A_THREAD = 20_000_000


def heights(integrand: Integrand, points: Array, raw: bool = False) -> Array:
    """The integrand, on every core where that pays. The parts do not depend on the number of cores."""
    function = integrand.raw if raw else integrand
    parts = min(points.shape[1], integrand.work * points.shape[1] // _WORK_FOR_A_THREAD, 256)
    return (
        np.concatenate(on_threads(function, np.array_split(points, parts, axis=1))) if parts > 1 else function(points)
    )
