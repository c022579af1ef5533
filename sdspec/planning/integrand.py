"""What is left to integrate numerically, as a density over the whole space."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import numpy as np

from sdspec.maths.arrays import Array
from sdspec.maths.special import LOG_ROOT_2PI
from sdspec.model.evaluation import Program, Values
from sdspec.model.expressions import Constant
from sdspec.model.graph import Density, Factor
from sdspec.model.laws import NORMAL
from sdspec.planning.collapsing import Collapse
from sdspec.planning.coordinates import Coordinates
from sdspec.planning.level_integral import LevelIntegral
from sdspec.planning.normal_integral import NormalIntegral

_CELLS_AT_ONCE = 2**17


def in_chunks(function: Callable[[slice], Array], count: int, width: int) -> Array:
    """Apply a function to a batch in parts that stay in the processor's cache."""
    size = _CELLS_AT_ONCE // max(width, 1)
    size = size if size >= 32 else 1
    with np.errstate(all="ignore"):
        parts = [function(slice(start, min(start + size, count))) for start in range(0, count, size)]
    return np.concatenate(parts, axis=-1) if parts else np.zeros(0)


class Integrand:
    def __init__(self, plan: Collapse) -> None:
        self.plan = plan
        self.normal = NormalIntegral(plan) if plan.block else None
        self.levels = LevelIntegral(plan.levels) if plan.levels else None
        inside = set(plan.model.touching([*plan.block, *([plan.levels.variable] if plan.levels else [])]))
        self.rest = Density(factor for factor in plan.model.factors if factor not in inside)
        self.boxes = [
            plan.rows_on([single.variable]).over([single.variable]).box()
            if single.truncated or plan.piece.involves(single.variable).any()
            else None
            for single in plan.singles
        ]
        self.dimension = plan.dimension
        self.noise_rows = max(plan.rows_on(plan.block).rank - 1, 0)
        block_work = self.normal.form.work + self.normal.form.elimination.batch_work if self.normal else 0
        self.work = self.rest.program.work + block_work + 20 + (100 + 2 * self.noise_rows**2) * self.noise_rows
        self.work += self.levels.work if self.levels else 0
        # Elimination is indexing, not arithmetic, and needs a long batch to pay for it.
        self.width = max(self.rest.program.widest, min(block_work // 16, 4096), 8)

        self.width = max(self.width, min(self.levels.density.widest, 4096) if self.levels else 0)

    @cached_property
    def coordinates(self) -> Coordinates:
        return Coordinates(self.plan.outer, self.plan.rows_on(self.plan.outer))

    @cached_property
    def _standardised(self) -> list[tuple[Factor, Program]]:
        """Random effects are taken in units of their sd: otherwise the density has no mode, only a funnel to zero."""
        outer, found = self.plan.outer, []
        for variable in outer:
            prior = self.plan.model.prior(variable)
            if (
                prior
                and prior.law is NORMAL
                and variable.size > 1
                and len(self.coordinates.place(variable)) == variable.size
            ):
                parents = [parent for argument in prior.arguments for parent in argument.variables]
                free = not self.plan.piece.involves(variable).any()
                if free and prior.arguments[1].variables and all(parent in outer for parent in parents):
                    found.append((prior, Program(prior.arguments)))
        return sorted(found, key=lambda item: self.plan.model.factors.index(item[0]))

    def outer_values(self, points: Array) -> tuple[dict[str, Array], Array]:
        values, jacobian = self.coordinates(points)
        for prior, arguments in self._standardised:
            mean, sd = arguments(values)
            name = prior.value.variables[0].name
            values[name] = mean + sd * values[name]
            jacobian += np.broadcast_to(np.log(sd), values[name].shape).sum(axis=0)
        return values, jacobian

    def centre(self) -> Array:
        """The point at the location of each prior that has one."""
        point = np.zeros(self.dimension)
        for variable in self.plan.outer:
            prior, place = self.plan.model.prior(variable), self.coordinates.place(variable)
            if (
                prior
                and len(prior.arguments) > 1
                and len(place) == variable.size
                and isinstance(prior.arguments[-2], Constant)
            ):
                point[place] = prior.arguments[-2].value
        return point

    def given(self, values: Values, noise: Array) -> Array:
        """The log integral over the collapsed variables. With noise rows, an unbiased estimate of the integral."""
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
        return total + self.rest(filled) + (self.levels(filled, batch) if self.levels else 0)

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
            outer, noise = np.split(points[:, part], [self.dimension - self.noise_rows])
            values, jacobian = self.outer_values(outer)
            return self.given(values, noise) + jacobian - (0.5 * noise**2 + LOG_ROOT_2PI).sum(axis=0)

        return in_chunks(chunk, points.shape[1], self.width)

    def __call__(self, points: Array) -> Array:
        heights = self.raw(points)
        return np.where(heights < np.inf, heights, -np.inf)

    def numerical_error(self, point: Array) -> float:
        """Of the log density at a typical point: rounding in the normal block, and the levels' quadrature."""
        values = self._with_unit_scale(self.outer_values(point[: self.dimension - self.noise_rows, None])[0])
        return (float(self.normal.rounding(values, 1)[0]) if self.normal else 0.0) + (
            self.levels.error(values) if self.levels else 0.0
        )

    def complete(self, points: Array, rng: np.random.Generator) -> dict[str, Array]:
        """Values of all variables: the collapsed ones are drawn given the points."""
        variables = self.plan.model.variables

        def chunk(part: slice) -> Array:
            values, batch = self.outer_values(points[:, part])[0], part.stop - part.start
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
