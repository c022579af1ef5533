"""The integral over a normal block, with its scale if that is conjugate too, and over a region of it."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from sdspec.hypotheses.systems import System, cancelled
from sdspec.maths import special
from sdspec.maths.arrays import EPSILON, Array
from sdspec.model.evaluation import Values
from sdspec.model.expressions import log
from sdspec.model.graph import Density
from sdspec.model.laws import POTENTIAL
from sdspec.planning.collapsing import Collapse
from sdspec.planning.quadratic import QuadraticForm


class NormalRegion:
    """The probability of a convex region, one form at a time given the earlier ones (the GHK method).

    Each step is a normal tail area, so a rare region costs no more than a common one. All but the last form take a
    value, from a standard normal number, and the mean over those numbers is the probability.
    """

    def __init__(self, region: System) -> None:
        basis: list[int] = []
        for row in range(len(region)):
            if np.linalg.matrix_rank(region.matrix[[*basis, row]], tol=1e-9) > len(basis):
                basis.append(row)
        self.forms = region.matrix[basis]
        self.weights = cancelled(region.matrix @ np.linalg.pinv(self.forms), np.ones(1))
        self.constant = region.constant
        self.steps = np.array([np.flatnonzero(row)[-1] for row in self.weights])

    def limits(self, step: int, earlier: Array) -> tuple[Array, Array]:
        rows = self.steps == step
        own = self.weights[rows, step]
        ends = -(self.constant[rows, None] + self.weights[rows, :step] @ earlier) / own[:, None]
        return ends[own > 0].max(axis=0, initial=-np.inf), ends[own < 0].min(axis=0, initial=np.inf)

    def log_probability(self, mean: Array, covariance: Array, noise: Array) -> Array:
        mean, covariance, total = mean.copy(), covariance.copy(), np.zeros(1)
        for step in range(len(mean)):
            sd = np.sqrt(covariance[step, step])
            low, high = ((end - mean[step]) / sd for end in self.limits(step, mean[:step]))
            if step == len(noise):
                return total + special.log_symmetric_mass(low, high)
            z, mass = special.truncated_normal(low, high, noise[step])
            slopes = covariance[step:, step] / sd
            mean[step:] += slopes * z
            covariance[step:, step:] -= slopes[:, None] * slopes
            total = total + mass
        raise AssertionError("one noise row fewer than forms is expected")


class NormalIntegral:
    def __init__(self, plan: Collapse) -> None:
        self.scale, factors = plan.scale, plan.normal_factors
        region = plan.rows_on(plan.block).over(plan.block)
        self.region = NormalRegion(region) if len(region) else None
        variable = plan.scale.variable if plan.scale else None
        self.form = QuadraticForm(plan.block, factors, variable, self.region.forms if self.region else None)
        self.normalisers = Density(
            replace(f, law=POTENTIAL, value=-f.count * (log(f.arguments[1]) + special.LOG_ROOT_2PI), arguments=())
            for f in factors
        )

    def _eliminated(self, values: Values, batch: int) -> tuple[Array, Array]:
        entries = self.form.entries(values, batch)
        size = self.form.size
        floors = 16 * EPSILON * entries[: size + 2]
        # Far from the data, cancellation can leave a pivot, or the residual sum of squares, as nothing but rounding.
        floors[size + 1] -= 1e-3
        self.form.elimination.eliminate(entries)
        entries[size, entries[size] < floors[size]] = floors[size] = 0.0
        entries[size + 1, (entries[: size + 2] < floors).any(axis=0)] = np.nan
        return entries, entries[self.form.elimination.tail]

    def _scale_terms(self, values: Values, corner: Array) -> tuple[Array, Array, Array, Array]:
        """The scale's integrand is t^(df - 1) exp(-squares t^2 / 2 + tilt t). Last, what the rest adds at t = 1."""
        assert self.scale
        a, b, c = self.scale.rest.statistics(values, corner.shape[-1])[:, 0]
        df = (a + self.scale.exponent + 1) / self.scale.power
        return np.where(df > 0, df, np.nan), corner[0, 0] + 2 * b, c - corner[0, 1], c - b

    def __call__(self, values: Values, noise: Array) -> Array:
        """`values` holds the scale as 1; its other factors are the caller's to add, at that value."""
        entries, corner = self._eliminated(values, noise.shape[1])
        size = self.form.size
        total = (
            size * special.LOG_ROOT_2PI
            - 0.5 * (np.log(entries[:size]).sum(axis=0) + corner[1, 1])
            + self.normalisers(values)
        )
        centre = self.region.forms @ self.form.reference[:, None] if self.region else 0.0
        if not self.scale:
            return (
                total + self.region.log_probability(corner[2:, 1] + centre, -corner[2:, 2:], noise)
                if self.region
                else total
            )
        df, squares, tilt, at_one = self._scale_terms(values, corner)
        x = tilt / np.sqrt(squares)
        # Where x^2 cancels the corner to within rounding, and that rounding matters, nothing is known.
        x[np.abs(corner[1, 1] - x * np.abs(x)) < 16 * EPSILON * corner[1, 1] - 1e-3] = np.nan
        total += (
            0.5 * (np.maximum(x, 0) ** 2 - df * np.log(squares))
            + special.log_scaled_moment(df, x)
            - np.log(abs(self.scale.power))
            - at_one
        )
        if self.region:
            sd = np.sqrt(-corner[2, 2] * squares / df)
            low, high = ((end - (corner[2:, 0] + centre)[0]) / sd for end in self.region.limits(0, np.zeros((0, 1))))
            total += special.log_symmetric_mass(low, high, partial(special.log_t_cdf, df))
        return total

    def rounding(self, values: Values, batch: int) -> Array:
        """How far cancellation in the elimination may have moved the log integral."""
        before, (after, corner) = self.form.entries(values, batch), self._eliminated(values, batch)
        size = self.form.size
        lost = (before[:size] / np.abs(after[:size])).max(axis=0) * (1 + before[size + 1]) ** 0.5 + before[size + 1]
        if self.scale:
            df, squares, *_ = self._scale_terms(values, corner)
            lost += df * before[size] / np.abs(squares)
        return 4 * EPSILON * lost

    def draw(self, values: Values, rng: np.random.Generator, batch: int) -> dict[str, Array]:
        """The block and the scale given the rest, without regard to the region."""
        entries, corner = self._eliminated(values, batch)
        tail = np.zeros((len(corner), batch))
        tail[1] = 1
        drawn = {}
        if self.scale:
            df, squares, tilt, _ = self._scale_terms(values, corner)
            tail[0] = special.draw_power_normal(rng, df, tilt / np.sqrt(squares)) / np.sqrt(squares)
            drawn[self.scale.variable.name] = tail[:1] ** (1 / self.scale.power)
        block = self.form.elimination.solve(entries, rng.standard_normal((self.form.size, batch)), tail)
        for variable, span in self.form.columns.items():
            units = drawn[self.scale.variable.name] ** -self.scale.block_powers[variable] if self.scale else 1.0
            drawn[variable.name] = block[span] * units + self.form.reference[span, None]
        return drawn
