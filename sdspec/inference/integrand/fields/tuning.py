"""A field's integral, tuned at the mode of the outer variables: its sites and its two rules.

If a log estimate has the variance v, a point's weight has the relative variance exp(v) - 1. The rules are
those with the least  (exp(v) - 1 + what the outer variables add) * work.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sdspec.inference.codegen.row_sums import MANY_ROWS
from sdspec.inference.integrand.fields import sites as fitting
from sdspec.inference.integrand.fields.integral import FieldIntegral, FieldRules, Weighed
from sdspec.inference.integrand.fields.rules import SIZES, MirroredRule, Rule, rule_for
from sdspec.inference.integrand.fields.sites import Sites
from sdspec.maths.arrays import Array, log_sum, nothing_if_unknown
from sdspec.maths.integrate.modes import LogDensity, Mode, climb, find_mode
from sdspec.model.graph.evaluation import Values

_MOST_ROUNDS, _CLIMBING_STEPS, _ARRIVED = 20, 6, 1.0
"""Sites and mode are fitted in turn, until the mode moves by less than this many sds."""
_TOLERANCE = 1e-2
"""Of the height of a mode that serves only to tune at."""
_TRIAL, _REACH = 1.5, 4.0
"""In sds of the outer variables: where the targets are fitted again, and how far they follow."""
_PLACES, _REPEATS = 4, 4
"""A rule is tried so often at each of so many values of the outer variables."""
_PAIRS = (1, 2, 4, 8, 16)
_MOST_LATTICE_AXES, _MOST_DRAWS = 4, 50
_OTHER_VARIANCE, _FINE_VARIANCE = 0.002, 1e-9
"""Of a log weight: what each outer dimension adds, and what a rule may leave where nothing is sampled."""


@dataclass(frozen=True)
class Tuned:
    integral: FieldIntegral
    sites: Sequence[Sites]
    rules: FieldRules
    fitted_at: Values | None = None
    """While the mode is sought: the outer variables that the sites were fitted at."""
    mode: Mode | None = None
    drifts: Sequence[Array] = ()
    """How each factor's targets change with the scores z of the outer variables: (site, row, [z, z^2])."""
    values_at: Callable[[Array], Values] | None = None

    @staticmethod
    def first(integral: FieldIntegral) -> Tuned:
        """With a rule that is good enough to search with, and no sites yet."""
        is_wide = integral.axes > 1 and _may_mirror(integral)
        local = MirroredRule(integral.axes, 1) if is_wide else rule_for(integral.axes, SIZES[min(integral.axes, 4)])
        shared = MirroredRule(integral.shared_axes, 1) if integral.shared_axes else rule_for(0, 1)
        return Tuned(integral, [], FieldRules(local, shared))

    @cached_property
    def work(self) -> int:
        return self.integral.work(self.rules)

    def with_rules_of(self, other: Tuned) -> Tuned:
        """Unchanged, unless both have the same levels and groups."""
        own = self.integral
        theirs = other.integral
        if (own.levels, own.axes, own.group_count) != (theirs.levels, theirs.axes, theirs.group_count):
            return self
        shared = other.rules.shared
        if isinstance(shared, MirroredRule):
            shared = replace(shared, axes=own.shared_axes)
        if not shared.axes == own.shared_axes > 0:
            shared = self.rules.shared
        return replace(self, rules=FieldRules(other.rules.local, shared))

    def with_sites(self, values: Values, points: Array) -> Values:
        sites = self.sites
        if self.mode and self.drifts:
            sites = self._sites_at(values, points, self.mode)
        elif self.fitted_at:
            pairs = zip(self.integral.rows, sites, strict=True)
            sites = [fitting.following(rows, site, self.fitted_at, values, points.shape[1]) for rows, site in pairs]
        return {**values, **fitting.named(self.integral, sites)}

    def _sites_at(self, values: Values, points: Array, mode: Mode) -> list[Sites]:
        """Near the mode, the targets drift. Beyond the reach they stay as at its edge, or else move along."""
        centre = mode.point[:, None]
        sd = mode.sds[:, None]
        nearest = np.clip(points, centre - _REACH * sd, centre + _REACH * sd)
        z = _REACH * np.tanh(np.linalg.solve(mode.root, nearest - centre) / _REACH)
        powers = np.vstack([z, z**2])
        sites = [
            replace(site, target=site.target + drift @ powers)
            for site, drift in zip(self.sites, self.drifts, strict=True)
        ]
        far = np.flatnonzero((nearest != points).any(axis=0))
        if len(far) and any(rows.has_outer_effects for rows in self.integral.rows):
            at_far = {name: value[:, far] if value.shape[1] > 1 else value for name, value in values.items()}
            at_edge = [replace(site, target=site.target[:, :, far]) for site in sites]
            for site, target in zip(sites, self._far_targets(at_edge, at_far, nearest[:, far]), strict=True):
                site.target[:, :, far] = target
        return sites

    def _far_targets(self, at_edge: list[Sites], values: Values, edge_points: Array) -> list[Array]:
        """For each point the targets that stay, or those that move along: whichever put q's mean at the higher density.

        With few levels an intercept can stray far while the random effects make up for it, and the sites should stay.
        But under separation a fixed effect runs off while its rows' density stays flat. A site that stayed behind would
        drag the random effects to where they have no mass. So it moves as far as its predictor has:
        target += root (eta at the point - eta at the edge), both with the field at 0.
        """
        assert self.values_at
        integral = self.integral
        count = edge_points.shape[1]
        no_field = np.zeros((integral.form.size, 1, count))
        edge_values = self.values_at(edge_points)
        moved = []
        for rows, site in zip(integral.rows, at_edge, strict=True):
            beyond = rows.predictors(values, no_field) - rows.predictors(edge_values, no_field)
            moved.append(replace(site, target=site.target + np.einsum("ijr,jrp->irp", site.root, beyond[:, :, 0])))
        noise = integral.no_noise(count)
        if_stayed, if_moved = (
            integral.log_integral(integral.weigh({**values, **fitting.named(integral, sites)}, noise))
            for sites in (at_edge, moved)
        )
        stays = if_stayed > nothing_if_unknown(if_moved)
        return [np.where(stays, old.target, new.target) for old, new in zip(at_edge, moved, strict=True)]

    def weigh(self, values: Values, points: Array, rng: np.random.Generator | None) -> Weighed:
        noise = self.integral.noise(rng, self.rules, points.shape[1])
        return self.integral.weigh(self.with_sites(values, points), noise)

    def rounding(self, values: Values, point: Array) -> float:
        return self.integral.rounding(self.with_sites(values, point))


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
        values = values_at(point)
        sites, x = fitting.at_mode(integral, values, x, units)
        tuned = replace(tuned, sites=fitting.at_mean(integral, values, sites), fitted_at=values)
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
    return replace(tuned, fitted_at=None), mode


def refined(tuned: Tuned, mode: Mode, values_at: Callable[[Array], Values], *, fine: bool) -> Tuned:
    """A `fine` rule is accurate without any averaging."""
    integral = tuned.integral
    drifts = _drifts(tuned, mode, values_at) if integral.rows and len(mode.point) else ()
    tuned = replace(tuned, mode=mode, drifts=drifts, values_at=values_at)
    dimension = len(mode.point)
    steps = np.random.default_rng(0).standard_normal((dimension, _PLACES)) * (0.0 if fine else 1.0)
    points = np.repeat(mode.point[:, None] + mode.root @ steps, _REPEATS, axis=1)
    trial = _Trial(integral, tuned.with_sites(values_at(points), points))
    other = 0.0 if fine else _OTHER_VARIANCE * (1 + dimension)
    rules = tuned.rules
    if integral.axes:
        candidates = [replace(rules, local=rule) for rule in _local_rules(integral, fine=fine)]
        rules = _best(candidates, integral.work, trial.local, other)
    if integral.shared_axes and not fine:
        candidates = [replace(rules, shared=rule) for rule in _shared_rules(integral)]
        rules = _best(candidates, integral.work, trial.shared, other + trial.local(rules))
    return replace(tuned, rules=rules)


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


def _may_mirror(integral: FieldIntegral) -> bool:
    """With few rows, a lattice costs next to nothing, and its heavy tails are the safer."""
    return sum(rows.count for rows in integral.rows) >= MANY_ROWS


def _local_rules(integral: FieldIntegral, *, fine: bool) -> list[Rule]:
    rules: list[Rule] = [MirroredRule(integral.axes, pairs) for pairs in _PAIRS if _may_mirror(integral) and not fine]
    return [*rules, *(rule_for(integral.axes, size) for size in SIZES[1:])]


def _shared_rules(integral: FieldIntegral) -> list[Rule]:
    """Where factors are nested, each group has few shared effects, and a mean of its own."""
    rules: list[Rule] = [MirroredRule(integral.shared_axes, pairs) for pairs in _PAIRS]
    if integral.shared_axes <= _MOST_LATTICE_AXES:
        rules += [rule_for(integral.shared_axes, size) for size in SIZES[1:] if size <= _MOST_DRAWS]
    return rules


@dataclass(frozen=True)
class _Trial:
    """Each method gives the variance that one of the rules adds to a log estimate."""

    integral: FieldIntegral
    values: Values

    def local(self, rules: FieldRules) -> float:
        integral = self.integral
        random = integral.noise(np.random.default_rng(0), rules, _PLACES * _REPEATS)
        still = integral.no_noise(_PLACES * _REPEATS)
        noise = replace(still, scores=random.scores, node_log_weights=random.node_log_weights)
        return _variance(integral.weigh(self.values, noise).by_level[:, 0])

    def shared(self, rules: FieldRules) -> float:
        integral = self.integral
        random = integral.noise(np.random.default_rng(0), rules, _PLACES * _REPEATS)
        random.normals[integral.stages[1] :] = 0
        still = integral.noise(None, rules, _PLACES * _REPEATS)
        noise = replace(still, normals=random.normals, draw_log_weights=random.draw_log_weights)
        by_group = log_sum(integral.by_group(integral.weigh(self.values, noise)), axis=1)
        return _variance(by_group)


def _variance(logs: Array) -> float:
    """Of the sum of independent parts, from logs (part, place * repeat). A place with no density is passed over."""
    at_places = np.var(logs.reshape(len(logs), _PLACES, _REPEATS), axis=2, ddof=1).sum(axis=0)
    known = at_places[np.isfinite(at_places)]
    return float(known.mean()) if len(known) else np.inf


def _best(
    candidates: Iterable[FieldRules],
    work: Callable[[FieldRules], int],
    noise: Callable[[FieldRules], float],
    other: float,
) -> FieldRules:
    """Those with the least product of variance and work. With no `other` variance, the first that leave none."""
    ranked = sorted(candidates, key=work)
    best = ranked[0]
    least_cost = np.inf
    for rules in ranked:
        if other * work(rules) > least_cost:
            break
        variance = noise(rules)
        if not other and variance < _FINE_VARIANCE:
            return rules
        cost = (np.expm1(variance) + other) * work(rules)
        if cost < least_cost:
            best = rules
            least_cost = cost
    return best
