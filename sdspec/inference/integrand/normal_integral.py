"""The integral over a normal block, with its scale if that is conjugate too, and over a region of it.

The squared standardised residuals sum to z'Gz, with z = (block, t, 1). Here t is the power of the scale that multiplies
the data, as 1 / sigma does. Eliminating the block leaves its pivots d, and a form in (t, 1), so that

    the integral over the block = (2 pi)^(k / 2) / sqrt(prod d) * exp(-(tt t^2 + 2 t1 t + ones) / 2).
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from sdspec.inference.codegen.quadratic import QuadraticForm
from sdspec.inference.conjugacy.collapsing import Collapse
from sdspec.inference.integrand.normal_region import NormalRegion
from sdspec.maths.arrays import EPSILON, Array
from sdspec.maths.linalg.assembly import Drawing
from sdspec.maths.special import vectorised
from sdspec.model.graph.evaluation import Values
from sdspec.model.graph.expressions import log
from sdspec.model.graph.factors import Density, Factor
from sdspec.model.laws.single_laws import POTENTIAL

_T, _ONE, _FORMS = 0, 1, slice(2, None)
"""The places, after the block's, of t, of 1 and of the region's forms."""
_NOISE = 16 * EPSILON
"""What rounding may leave of an entry that cancels, relative to its first size."""
_HARMLESS = 1e-3
"""An error this small in the sum of squares does not matter, however large it is beside that sum."""


@dataclass(frozen=True)
class _Remainder:
    """What the block leaves. The last axis of each part is the batch."""

    diagonal: Array
    """As it was before."""
    pivots: Array
    tt: Array
    tt_rounding: Array
    """How far cancellation may have moved `tt`."""
    t1: Array
    ones: Array
    mean_per_t: Array
    mean_at_zero: Array
    """Of the region's forms, given t, measured from the form's reference point."""
    covariance: Array


@dataclass(frozen=True)
class _ScaleKernel:
    """The integrand in t: t^(df - 1) exp(-squares t^2 / 2 + tilt t)."""

    df: Array
    squares: Array
    tilt: Array
    at_one: Array
    """What the scale's other factors come to at t = 1. The caller adds those, so it is taken out again."""


def normalisers(factors: Iterable[Factor]) -> Density:
    """What normal factors hold besides their squared residuals: -count (log sd + log sqrt(2 pi))."""
    return Density(
        replace(
            factor,
            law=POTENTIAL,
            value=-factor.count * (log(factor.arguments[1]) + vectorised.LOG_ROOT_2PI),
            arguments=(),
        )
        for factor in factors
    )


class NormalIntegral:
    def __init__(self, plan: Collapse) -> None:
        self.scale = plan.scale
        factors = plan.normal_factors
        region = plan.rows_on(plan.block).over(plan.block)
        self.region = NormalRegion(region) if len(region) else None
        variable = plan.scale.variable if plan.scale else None
        self.form = QuadraticForm(plan.block, factors, variable, self.region.forms if self.region else None)
        self.normalisers = normalisers(factors)

    def _eliminated(self, values: Values, batch: int) -> _Remainder:
        left = self.form.eliminated(values, batch)
        corner = left.corner
        floors = _NOISE * left.diagonal[: self.form.size]
        tt_rounding, ones_rounding = _NOISE * left.diagonal[self.form.size :][:2]
        # Far from the data, cancellation can leave a pivot, or the residual sum of squares, as nothing but rounding.
        corner[_T, _T, corner[_T, _T] < tt_rounding] = 0.0
        is_lost = (left.pivots < floors).any(axis=0) | (corner[_ONE, _ONE] < ones_rounding - _HARMLESS)
        corner[_ONE, _ONE, is_lost] = np.nan
        return _Remainder(
            left.diagonal,
            left.pivots,
            tt=corner[_T, _T],
            tt_rounding=tt_rounding,
            t1=corner[_T, _ONE],
            ones=corner[_ONE, _ONE],
            mean_per_t=corner[_FORMS, _T],
            mean_at_zero=corner[_FORMS, _ONE],
            covariance=-corner[_FORMS, _FORMS],
        )

    def _scale_kernel(self, values: Values, left: _Remainder) -> _ScaleKernel:
        """The other factors are s^power_of_s exp(-rate t^2 + tilt t), and ds = s dt / (|p| t) for t = s^p."""
        assert self.scale
        power_of_s, rate, tilt = self.scale.rest.statistics(values, len(left.tt))[:, 0]
        df = (power_of_s + self.scale.exponent + 1) / self.scale.power
        return _ScaleKernel(np.where(df > 0, df, np.nan), left.tt + 2 * rate, tilt - left.t1, tilt - rate)

    def __call__(self, values: Values, noise: Array) -> Array:
        """The log integral. `values` holds the scale as 1; its other factors are the caller's to add, at that value."""
        left = self._eliminated(values, noise.shape[1])
        log_determinant = np.log(left.pivots).sum(axis=0)
        total = (
            self.form.size * vectorised.LOG_ROOT_2PI - 0.5 * (log_determinant + left.ones) + self.normalisers(values)
        )
        if self.scale:
            kernel = self._scale_kernel(values, left)
            total += self._over_scale(kernel, left)
            return total + self._t_area(kernel, left) if self.region else total
        if self.region:
            return total + self.region.log_probability(left.mean_at_zero + self._reference(), left.covariance, noise)
        return total

    def _reference(self) -> Array:
        assert self.region
        return self.region.forms @ self.form.reference[:, None]

    def _over_scale(self, kernel: _ScaleKernel, left: _Remainder) -> Array:
        """squares^(-df / 2) exp(x^2 / 2) * integral of t^(df - 1) exp(-(t - x)^2 / 2), for x = tilt / sqrt(squares)."""
        assert self.scale
        x = kernel.tilt / np.sqrt(kernel.squares)
        # Where x^2 cancels `ones` to within rounding, and that rounding matters, nothing is known.
        x[np.abs(left.ones - x * np.abs(x)) < _NOISE * left.ones - _HARMLESS] = np.nan
        # Nor is it where the rounding of `squares` moves x^2, which then can be any size.
        x[np.maximum(x, 0) ** 2 * left.tt_rounding > kernel.squares] = np.nan
        return (
            0.5 * (np.maximum(x, 0) ** 2 - kernel.df * np.log(kernel.squares))
            + vectorised.log_scaled_moment(kernel.df, x)
            - np.log(abs(self.scale.power))
            - kernel.at_one
        )

    def _t_area(self, kernel: _ScaleKernel, left: _Remainder) -> Array:
        """Over the scale, a region's one form is a t variable, with variance covariance * squares / df."""
        assert self.region
        centre = (left.mean_per_t + self._reference())[0]
        sd = np.sqrt(left.covariance[0, 0] * kernel.squares / kernel.df)
        low, high = ((end - centre) / sd for end in self.region.limits(0, np.zeros((0, 1))))
        return vectorised.log_symmetric_mass(low, high, partial(vectorised.log_t_cdf, kernel.df))

    def rounding(self, values: Values, batch: int) -> Array:
        """How far cancellation may have moved the log integral: by how much each part that enters it has shrunk."""
        left = self._eliminated(values, batch)
        pivots = left.diagonal[: self.form.size]
        tt, ones = left.diagonal[self.form.size :][:2]
        lost = (pivots / np.abs(left.pivots)).max(axis=0) * (1 + ones) ** 0.5 + ones
        if self.scale:
            kernel = self._scale_kernel(values, left)
            lost += kernel.df * tt / np.abs(kernel.squares)
        return 4 * EPSILON * lost

    def draw(self, values: Values, rng: np.random.Generator, batch: int, repeats: int) -> dict[str, Array]:
        """The block and the scale given the rest, without regard to the region, as (element, repeat, batch)."""
        drawn = {}
        given = np.zeros((self.form.order - self.form.size, repeats, batch))
        given[_ONE] = 1.0
        if self.scale:
            kernel = self._scale_kernel(values, self._eliminated(values, batch))
            root = np.sqrt(kernel.squares)
            given[_T] = vectorised.draw_power_normal(rng, kernel.df, np.tile(kernel.tilt / root, (repeats, 1))) / root
            drawn[self.scale.variable.name] = given[_T][None] ** (1 / self.scale.power)
        noise = rng.standard_normal((self.form.size, repeats, batch))
        block = self.form.eliminated(values, batch, Drawing(noise, given)).draws
        for variable, span in self.form.columns.items():
            units = drawn[self.scale.variable.name] ** -self.scale.block_powers[variable] if self.scale else 1.0
            drawn[variable.name] = block[span] * units + self.form.reference[span, None, None]
        return drawn
