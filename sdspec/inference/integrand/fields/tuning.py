"""A field's integral, tuned at the mode of the outer variables: its sites, its rule and its number of draws.

If a log estimate has the variance v, a point's weight has the relative variance exp(v) - 1. The rule and the draws are
those with the least  (exp(v) - 1 + what the outer variables add) * work.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sdspec.inference.integrand.fields import sites as fitting
from sdspec.inference.integrand.fields.integral import FieldIntegral, Noise, Weighed
from sdspec.inference.integrand.fields.rules import SIZES, LatticeRule, rule_for
from sdspec.inference.integrand.fields.sites import Sites
from sdspec.maths.arrays import Array, log_mean, log_sum
from sdspec.maths.integrate.modes import LogDensity, Mode, climb, find_mode
from sdspec.model.graph.evaluation import Values

_MOST_ROUNDS, _CLIMBING_STEPS, _ARRIVED = 20, 6, 1.0
"""Sites and mode are fitted in turn, until the mode moves by less than this many sds."""
_TOLERANCE = 1e-2
"""Of the height of a mode that serves only to tune at."""
_TRIAL, _REACH = 1.5, 4.0
"""In sds of the outer variables: where the targets are fitted again, and how far they follow."""
_REPEATS = 16
_MOST_DRAWS = 32
_OTHER_VARIANCE, _FINE_VARIANCE = 0.02, 1e-9
"""Of a log weight: what the outer variables add at least, and what a rule may leave where nothing is sampled."""


@dataclass(frozen=True)
class Tuned:
    integral: FieldIntegral
    sites: Sequence[Sites]
    rule: LatticeRule
    draws: int = 1
    mode: Mode | None = None
    drifts: Sequence[Array] = ()
    """How each factor's targets change with the scores z of the outer variables: (site, row, [z, z^2])."""
    values_at: Callable[[Array], Values] | None = None

    @staticmethod
    def first(integral: FieldIntegral) -> Tuned:
        """With a rule that is good enough to search with, and no sites yet."""
        return Tuned(integral, [], rule_for(integral.axes, SIZES[min(integral.axes, 4)]))

    @cached_property
    def work(self) -> int:
        return self.integral.work(self.rule, self.draws)

    def _with_sites(self, values: Values, points: Array) -> Values:
        sites = self._sites_at(values, points, self.mode) if self.mode and self.drifts else self.sites
        return {**values, **fitting.named(self.integral, sites)}

    def _sites_at(self, values: Values, points: Array, mode: Mode) -> list[Sites]:
        """Near the mode, the targets drift. Beyond the reach, the field keeps the proposal that it had at its edge.

        Under separation a fixed effect can run off while its rows' density stays flat. A site that stayed behind would
        drag the random effects after it, to where they have no mass. So it moves as far as its predictor has:
        target += root (eta at the point - eta at the nearest point within reach), both with the field at 0.
        """
        assert self.values_at
        centre = mode.point[:, None]
        sd = mode.sds[:, None]
        nearest = np.clip(points, centre - _REACH * sd, centre + _REACH * sd)
        z = _REACH * np.tanh(np.linalg.solve(mode.root, nearest - centre) / _REACH)
        powers = np.vstack([z, z**2])
        targets = [site.target + drift @ powers for site, drift in zip(self.sites, self.drifts, strict=True)]
        if len(far := np.flatnonzero((nearest != points).any(axis=0))):
            no_field = self.integral.named(np.zeros((self.integral.form.size, 1)))
            at_point = {name: value[:, far] if value.shape[1] > 1 else value for name, value in values.items()}
            at_edge = self.values_at(nearest[:, far])
            for rows, site, target in zip(self.integral.rows, self.sites, targets, strict=True):
                beyond, edge = (rows.predictors({**outer, **no_field}, len(far)) for outer in (at_point, at_edge))
                target[:, :, far] += np.einsum("ijr,jrp->irp", site.root, beyond - edge)
        return [replace(site, target=target) for site, target in zip(self.sites, targets, strict=True)]

    def weigh(self, values: Values, points: Array, rng: np.random.Generator | None) -> Weighed:
        noise = self.integral.noise(rng, self.draws if rng else 1, points.shape[1])
        return self.integral.weigh(self._with_sites(values, points), self.rule, noise)

    def rounding(self, values: Values, point: Array) -> float:
        return self.integral.rounding(self._with_sites(values, point))


def settled(
    tuned: Tuned, values_at: Callable[[Array], Values], surface: Callable[[Tuned], LogDensity], starts: Array
) -> tuple[Tuned, Mode]:
    """With sites at the mode of `surface`, which is the whole log density of the outer variables."""
    integral = tuned.integral
    if not integral.rows:
        return tuned, find_mode(surface(tuned), starts, _TOLERANCE, thrifty=True)
    x = np.zeros((integral.form.size, 1))
    units = [np.ones(len(rows.centres)) for rows in integral.rows]
    point = starts[:, :1]
    mode = None
    for _ in range(_MOST_ROUNDS):
        sites, x = fitting.at_mode(integral, values_at(point), x, units)
        tuned = replace(tuned, sites=fitting.at_mean(integral, values_at(point), sites))
        if mode is None or not len(point):
            mode = find_mode(surface(tuned), starts, _TOLERANCE, _CLIMBING_STEPS, thrifty=True)
        else:
            (mode,) = climb(surface(tuned), point, mode.root[None], _TOLERANCE, _CLIMBING_STEPS)
        moved = np.linalg.norm(np.linalg.lstsq(mode.root, mode.point - point[:, 0])[0])
        point = mode.point[:, None]
        units = [site.units for site in sites]
        if (moved < _ARRIVED and mode.converged) or not np.isfinite(mode.height):
            break
    for _ in range(2):
        tuned = replace(tuned, sites=fitting.at_mean(integral, values_at(point), tuned.sites))
    assert mode
    return tuned, mode


def refined(tuned: Tuned, mode: Mode, values_at: Callable[[Array], Values], *, fine: bool) -> Tuned:
    """A `fine` rule is accurate without any averaging."""
    integral = tuned.integral
    drifts = _drifts(tuned, mode, values_at) if integral.rows and len(mode.point) else ()
    values = {name: np.tile(value, _REPEATS) for name, value in values_at(mode.point[:, None]).items()}
    values |= fitting.named(integral, tuned.sites)
    has_shared = integral.stages[1] > integral.stages[0]
    tuned = replace(tuned, mode=mode, drifts=drifts, values_at=values_at, draws=2 if has_shared else 1)
    tuned = replace(tuned, rule=_best_rule(tuned, values, fine=fine))
    return replace(tuned, draws=_best_draws(tuned, values))


def _drifts(tuned: Tuned, mode: Mode, values_at: Callable[[Array], Values]) -> list[Array]:
    """A parabola through the targets at the mode and to either side of it, along each axis."""

    def moved(step: Array) -> list[Array]:
        values = values_at((mode.point + step)[:, None])
        refitted = fitting.at_mean(tuned.integral, values, tuned.sites, same_roots=True)
        return [new.target - old.target for new, old in zip(refitted, tuned.sites, strict=True)]

    z = _REACH * np.tanh(_TRIAL / _REACH)
    ahead, behind = (
        [np.concatenate(parts, axis=2) for parts in zip(*map(moved, sign * _TRIAL * mode.root.T), strict=True)]
        for sign in (1, -1)
    )
    return [
        np.concatenate([(a - b) / (2 * z), (a + b) / (2 * z**2)], axis=2) for a, b in zip(ahead, behind, strict=True)
    ]


def _best_rule(tuned: Tuned, values: Values, *, fine: bool) -> LatticeRule:
    """The one with the least product of variance and work."""
    integral = tuned.integral
    rng = np.random.default_rng(0)
    best_rule = tuned.rule
    least_cost = np.inf
    for size in SIZES[1:] if integral.axes else ():
        rule = rule_for(integral.axes, size)
        floor = 0.0 if fine else _OTHER_VARIANCE
        work = integral.work(rule, tuned.draws)
        if floor * work > least_cost:
            break
        noise = integral.noise(rng, 1, _REPEATS)
        weighed = integral.weigh(values, rule, Noise(0 * noise.normals, noise.shifts))
        variance = np.var(log_sum(weighed.log_masses, axis=1), axis=1, ddof=1).sum() / tuned.draws
        if fine and variance < _FINE_VARIANCE:
            return rule
        cost = (np.expm1(variance) + floor) * work
        if cost < least_cost:
            best_rule = rule
            least_cost = cost
    return best_rule


def _best_draws(tuned: Tuned, values: Values) -> int:
    """More than one mirrored pair pays where factors are nested, since each group then has a mean of its own."""
    integral = tuned.integral
    rng = np.random.default_rng(0)
    best_draws = tuned.draws
    least_cost = np.inf
    draws = tuned.draws
    while integral.field.groups.any() and draws <= _MOST_DRAWS:
        work = integral.work(tuned.rule, draws)
        if _OTHER_VARIANCE * work > least_cost:
            break
        noise = integral.noise(rng, draws, _REPEATS)
        noise.normals[integral.stages[1] :] = 0
        groups = log_mean(integral.by_group(integral.weigh(values, tuned.rule, noise)), axis=1)
        variance = np.var(groups, axis=1, ddof=1).sum()
        cost = (np.expm1(variance) + _OTHER_VARIANCE) * work
        if cost < least_cost:
            best_draws = draws
            least_cost = cost
        draws *= 2
    return best_draws
