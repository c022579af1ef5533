"""Coordinates for what is left to integrate, shaped so that its density is as near to a normal as the graph allows.

    variables = standardise(shear(unfold(region(stretch(u))))),

and the log Jacobian is the sum of the steps' own. The shear's is 0.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import numpy as np

from sdspec.inference.conjugacy.collapsing import Collapse
from sdspec.inference.integrand.coordinates import Coordinates
from sdspec.maths.arrays import Array, Numbers, rows_in_use
from sdspec.model.build.identification import confounded_slopes, heavy_runaway
from sdspec.model.graph.evaluation import Program, Values
from sdspec.model.graph.expressions import Variable
from sdspec.model.laws.simulation import draw_priors
from sdspec.model.laws.single_laws import NORMAL

_PRIOR_DRAWS = 256
_VAGUE_RANGE = 40.0
"""A prior is vague if its draws span this many powers of e, as those of Gamma(0.1, 1) do."""
_STRETCH = 10.0
_FARTHEST_PREDICTOR = 1e10
"""Beyond it lies about its inverse of a Cauchy's mass."""
_NEAR_A_BOUND, _NEAR_ZERO = 1e-9, 1e-60
"""Closer than this, relative to a bound or in absolute terms, doubles start to round or their products to underflow."""


class Chart:
    """Four changes are made to the region's own coordinates, each where it is needed.

    - Stretch: a coordinate with very long tails is c sinh(u / c). A vague prior spreads the log of a scale over
      thousands, and under separation a coefficient keeps the tail of its prior, which may be a Cauchy's.
    - Shear: an intercept moves with a slope that has a bound, or their narrow ridge would be bent by the slope's log.
    - Standardise: random effects are in units of their sd, or the density has no mode, only a funnel to zero.
    - Unfold: the correlations of a matrix are partial ones, which are free of each other, unless a region limits them.
    """

    def __init__(self, plan: Collapse, *, plain: bool = False) -> None:
        """`plain` leaves out the first two, for expansions whose value depends on the coordinates."""
        self.model = plan.model
        self.variables = plan.outer
        self.coordinates = coordinates = Coordinates(plan.outer, plan.rows_on(plan.outer))
        self.dimension = coordinates.dimension
        self._effects = self._random_effects()
        self._matrices = {
            v: (v.correlations, ~rows_in_use(plan.piece.over([v]).matrix.T)) for v in self.variables if v.correlations
        }
        tuned = not plain and self.dimension > 1 and coordinates.limited.any()
        self._followers = [v for v in self.variables if coordinates.is_free(v) and v not in self._effects]
        self._leaders = [v for v in self.variables if not coordinates.is_free(v) and not v.simplex]
        self._shear = confounded_slopes(self.model, self._followers, self._leaders) if tuned else None
        self._stretched = np.zeros(self.dimension, dtype=bool)
        self._stretches = np.full((self.dimension, 1), _STRETCH)
        """Each coordinate's c."""
        self._farthest: dict[Variable, float] = {}
        if tuned:
            self._stretched = coordinates.limited & (np.ptp(coordinates.inverse(self._draws), axis=1) > _VAGUE_RANGE)
        if not plain and (self.dimension > 1 or plan.field):
            self._follow_runaway()

    def _follow_runaway(self) -> None:
        """Stretch the coefficients that only a heavy tail holds back, and shear those with flat priors along."""
        runaway = heavy_runaway(self.model, [v for v in self.variables if v not in self._effects and not v.simplex])
        if runaway is None:
            return
        flat = [v for v in runaway.moving if (prior := self.model.prior(v)) and not prior.law.proper]
        heavy = [v for v in runaway.moving if v not in flat]
        for variable in heavy:
            low, high = np.quantile(self._draws[variable.name], [0.25, 0.75], axis=1, keepdims=True)
            self._farthest[variable] = _FARTHEST_PREDICTOR / runaway.largest_entry(variable)
            if self.coordinates.is_free(variable):
                axes = self.coordinates.axes_of(variable)
                self._stretched[axes] = True
                self._stretches[axes] = (high - low) / 2
        followers = list(filter(self.coordinates.is_free, flat))
        if (shear := runaway.slopes(followers, heavy)) is not None:
            self._followers = followers
            self._leaders = heavy
            self._shear = shear

    def _random_effects(self) -> dict[Variable, Program]:
        """Each with its prior's mean and sd, parents first."""
        return {
            variable: Program(prior.arguments)
            for prior in self.model.factors
            if isinstance(variable := prior.value, Variable) and prior.law is NORMAL and prior.owner == variable.name
            if variable in self.variables and variable.size > 1 and self.coordinates.is_free(variable)
            if prior.arguments[1].variables and all(parent in self.variables for parent in prior.variables)
        }

    def values(self, points: Array, *, wide: bool = False) -> tuple[dict[str, Numbers], Array]:
        """The variables at these points, and the log Jacobian."""
        slopes = np.zeros(1)
        if self._stretched.any():
            stretch = self._stretches[self._stretched]
            points = points.copy()
            reduced = points[self._stretched] / stretch
            points[self._stretched] = stretch * np.sinh(reduced)
            slopes = np.log(np.cosh(reduced)).sum(axis=0)
        values, jacobian = self.coordinates(points, wide=wide)
        for variable, (matrix, partial) in self._matrices.items():
            values[variable.name], slope = matrix.from_partials(np.asarray(values[variable.name]), partial)
            jacobian += slope
        self._slide(values, -1)
        for variable, arguments in self._effects.items():
            mean, sd = arguments(values)
            values[variable.name] = mean + sd * values[variable.name]
            jacobian += np.broadcast_to(np.log(sd), (variable.size, len(jacobian))).sum(axis=0)
        return values, jacobian + slopes

    def points(self, values: Values) -> Array:
        """The inverse of `values`."""
        plain = dict(values)
        for variable, arguments in self._effects.items():
            mean, sd = arguments(values)
            plain[variable.name] = (values[variable.name] - mean) / sd
        self._slide(plain, 1)
        for variable, (matrix, partial) in self._matrices.items():
            plain[variable.name] = matrix.to_partials(values[variable.name], partial)
        points = self.coordinates.inverse(plain)
        stretch = self._stretches[self._stretched]
        points[self._stretched] = stretch * np.arcsinh(points[self._stretched] / stretch)
        return np.nan_to_num(points, posinf=0.0, neginf=0.0)

    def _slide(self, values: dict[str, Numbers], sign: int) -> None:
        """followers += sign * shear @ leaders."""
        if self._shear is not None:
            moves = sign * self._shear @ np.vstack([np.asarray(values[v.name]) for v in self._leaders])
            ends = np.cumsum([variable.size for variable in self._followers])
            for variable, move in zip(self._followers, np.split(moves, ends[:-1]), strict=True):
                values[variable.name] = values[variable.name] + move

    @cached_property
    def _draws(self) -> dict[str, Array]:
        priors = self.model.having(self.model.priors_above(variable.name for variable in self.variables))
        drawn = draw_priors(priors, np.random.default_rng(0), _PRIOR_DRAWS, stand_ins=self.variables)
        return {name: np.broadcast_to(value, (len(value), _PRIOR_DRAWS)) for name, value in drawn.items()}

    @property
    def prior_points(self) -> Array:
        """Rough draws from the priors, to search from."""
        return self.points(self._draws) if self.dimension else np.zeros((0, _PRIOR_DRAWS))

    def by_coordinate(self, holds: Callable[[Variable], bool]) -> Array:
        """Whether this holds of the variable that each coordinate belongs to."""
        flags = [holds(variable) for variable in self.variables for _ in range(variable.size - variable.simplex)]
        return np.array(flags, dtype=bool)

    def is_lost(self, values: Values, count: int) -> Array:
        """Which points lie so far along a runaway that all else in a predictor is lost to rounding."""
        lost = np.zeros(count, dtype=bool)
        for variable, farthest in self._farthest.items():
            lost |= ~(np.abs(values[variable.name]) < farthest).all(axis=0)
        return lost

    def is_extreme(self, values: Values, count: int) -> Array:
        """Which points have a value that doubles cannot carry through a density."""
        # Beside its mean, a random effect with a tiny sd is lost to rounding long before anything underflows.
        extreme = np.zeros(count, dtype=bool)
        least = _NEAR_A_BOUND if self._effects else _NEAR_ZERO
        for variable in self.variables:
            if variable.bounded:
                low, high = inner_range(variable, least, _NEAR_A_BOUND, 1 / _NEAR_ZERO)
                extreme |= ~((low < values[variable.name]) & (values[variable.name] < high)).all(axis=0)
        return extreme


def inner_range(variable: Variable, absolute: float, relative: float, largest: float) -> tuple[float, float]:
    """The variable's range, less a margin at each bound. An open end becomes `largest`."""

    def margin(bound: float) -> float:
        return max(absolute, relative * abs(bound))

    low = -largest if np.isinf(variable.lower) else variable.lower + margin(variable.lower)
    high = largest if np.isinf(variable.upper) else variable.upper - margin(variable.upper)
    return low, high
