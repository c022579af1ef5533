"""The posterior of the unconstrained model under the spec's own priors, for summaries and plots."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from sdspec.errors import SpecError
from sdspec.inference.conjugacy.collapsing import drawable_collapse
from sdspec.inference.conjugacy.pairs import Conditional, find_conditional
from sdspec.inference.integrand.integrand import Integrand, heights
from sdspec.inference.integrate.bridge_sampling import warm_walkers
from sdspec.inference.integrate.evidence import integrand_of, is_tempered
from sdspec.inference.integrate.failures import TRUSTED_ERROR
from sdspec.inference.integrate.importance_sampling import proposal_for
from sdspec.inference.integrate.maximum_likelihood import approximate_model
from sdspec.inference.integrate.one_dimension import quadrature
from sdspec.inference.integrate.peaks import COSTLY_WORK
from sdspec.inference.integrate.tempering import tempered_proposal
from sdspec.inference.session import Session
from sdspec.maths.arrays import Array, log_sum
from sdspec.maths.integrate.quadrature import tabulate
from sdspec.maths.sampling import densities
from sdspec.maths.sampling.diagnostics import mixing
from sdspec.maths.sampling.mixtures import SHARES
from sdspec.model.build.augmentation import mix_priors
from sdspec.model.graph.evaluation import evaluate
from sdspec.model.graph.expressions import Expr, Variable
from sdspec.model.graph.factors import Model, Quantity
from sdspec.model.hypotheses.binding import Hypothesis
from sdspec.parallel import on_threads

_CHAINS, _DRAWS = 4, 16_384
_CHEAP_WORK, _MOST_HALVINGS = 2000, 3
"""The draws are halved each time that a point's cost doubles beyond this."""
_LEAST_BLOCKS, _COSTLY_BLOCKS, _SUMMARY_WORK = 2, 16, 2 * 10**8
_LEAST_EFFECTIVE_DRAWS, _LEAST_EFFECTIVE_POINTS = 400, 100
_MOST_ATTEMPTS, _BATCHES = 8, 8
_USABLE_RUNS = 0.3
"""The error of tempering runs, past which their particles are no posterior."""
_RESAMPLING_EFFICIENCY, _LARGEST_WEIGHT = 0.15, 0.01
"""Importance points are resampled only if the proposal is this good, and no point has this share of the weight."""
_WALKER_STEPS, _THINNING, _HIGHEST_R_HAT = 200, 5, 1.2


@dataclass(frozen=True)
class Interval:
    parameter: str
    median: float
    lower: float
    upper: float


@dataclass(frozen=True)
class Posterior:
    model: Model
    values: Mapping[str, Array]
    """Each variable as (element, draw), the chains one after another."""
    chains: int
    approximate: bool = False
    exact_curve: Integrand | None = None
    """The one-dimensional marginal, where the focal parameter is all that is left to integrate."""

    named: Mapping[str, Array] | None = None
    """In place of `values`: the focal parameters alone, as the user named them."""

    derived: Mapping[str, Expr] = field(default_factory=dict)

    @cached_property
    def quantities(self) -> dict[str, Quantity]:
        """The parameters, and the definitions that hypotheses name."""
        return {**self.model.quantities, **{name: Quantity(own, (name,), True) for name, own in self.derived.items()}}

    def draws(self) -> dict[str, Array]:
        """Each parameter as the user named it."""
        return dict(self.named or {}) or {
            name: evaluate(quantity.expression, self.values)
            for name, quantity in self.quantities.items()
            if all(variable.name in self.values for variable in quantity.expression.variables)
        }

    def intervals(self) -> list[Interval]:
        return [
            Interval(label, *map(float, np.quantile(row, [0.5, 0.025, 0.975])))
            for name, rows in self.draws().items()
            if self.quantities[name].focal
            for label, row in zip(self.quantities[name].labels, rows, strict=True)
        ]

    def density(self, name: str, grid: Array) -> Array:
        """Of a single number: by quadrature, as the mean of conditional densities, or else by smoothing the draws."""
        variable, own = self.quantities[name].expression, self.draws()[name][0]
        lower, upper = (variable.lower, variable.upper) if isinstance(variable, Variable) else (-np.inf, np.inf)
        if self.exact_curve and self.exact_curve.plan.outer == (variable,):
            integrand = self.exact_curve
            whole = quadrature(integrand).log_value[0]
            return np.exp(integrand.given({name: grid[None]}, np.zeros((0, len(grid)))) - whole)
        conditional = find_conditional(self.model, variable) if isinstance(variable, Variable) else ""
        needed = [v.name for factor in self.model.touching(variable.variables) for v in factor.variables]
        if (
            isinstance(conditional, Conditional)
            and conditional.family.name in ("normal", "beta")
            and set(needed) <= set(self.values)
        ):
            family, statistics = conditional.family, conditional.statistics(self.values, len(own))[:, :, ::4]
            whole = family.log_normaliser(statistics) + family.log_mass(np.array(lower), np.array(upper), statistics)
            # A conditional far narrower than the marginal would make a jagged curve.
            if family.name == "beta" or np.median(statistics[0]) ** -0.5 > own.std() / 10:
                return np.exp(family.log_kernel(grid[:, None], statistics) - whole).mean(axis=1)
        bins = densities.Bins.around(own, lower, upper, [grid[0], grid[-1]])
        masses = densities.fit_kernel(bins, counts := bins.count(own), 1.3 * densities.silverman_width(bins, counts))
        return np.interp(grid, bins.middles, np.exp(masses) / bins.widths)


def find_posterior(session: Session) -> Posterior | None:
    """None where it is improper or cannot be sampled reliably."""
    found = _posterior(session)
    return found and replace(found, derived=session.problem.derived)


def _posterior(session: Session) -> Posterior | None:
    problem = session.problem
    if (kept := session.draws.get(problem.main)) is not None:
        return Posterior(
            problem.main.augmented, {n: v.reshape(len(v), -1) for n, v in kept.items()}, session.sampling.chains
        )
    model, approximate = problem.main.whole.model, problem.spec.settings.estimator == "normal_likelihood"
    focal = [variable for variable in model.variables if variable.role == "focal"]
    try:
        model = approximate_model(session, model, [variable.name for variable in focal]) if approximate else model
        integrand, purpose = _integrand(session, model, focal)
        count = _DRAWS >> int(np.clip(np.log2(1 + integrand.work / _CHEAP_WORK), 0, _MOST_HALVINGS))
        values = _draws(session, integrand, count, purpose, session.generator("posterior draws"))
    except SpecError:
        return None
    if values is None:
        return None
    if not all(np.isfinite(value).all() for value in values.values()):
        return None
    return Posterior(
        integrand.plan.model,
        values,
        _CHAINS,
        approximate,
        integrand if integrand.dimension == 1 and not integrand.field else None,
    )


def draws_under(session: Session, side: Hypothesis, count: int) -> dict[str, Array] | None:
    """Each focal or single parameter as (element, draw), under a hypothesis of equalities alone."""
    integrand = integrand_of(session, side.model, side.pieces[0])
    if any(single.truncated for single in integrand.plan.singles):
        integrand = Integrand(drawable_collapse(side.model))
    rng = session.generator("posterior draws", side.name)
    if (drawn := _draws(session, integrand, count, (side.name, 0), rng)) is None:
        return None
    order = rng.permutation(np.resize(np.arange(max((own.shape[1] for own in drawn.values()), default=1)), count))
    values = {name: own[:, order] for name, own in drawn.items()}
    wanted = {name: own for name, own in side.base.quantities.items() if own.focal or own.expression.rows is None}
    images = {name: side.conditioned.substitution(own.expression) for name, own in wanted.items()}
    return {
        name: np.broadcast_to(evaluate(image, values), (len(wanted[name].labels), count))
        for name, image in images.items()
        if all(variable.name in values for variable in image.variables)
    }


def _integrand(session: Session, model: Model, focal: list[Variable]) -> tuple[Integrand, tuple[object, ...]]:
    """With the purpose that seeds its proposal. An unconstrained hypothesis's may be fitted already."""
    if (alone := drawable_collapse(model, focal)).dimension == 1 and not alone.field:
        return Integrand(alone), ("posterior",)
    for side in session.problem.hypotheses.values():
        if side.is_unconstrained and side.model.factors == model.factors:
            shared = integrand_of(session, side.model, side.pieces[0])
            if not any(single.truncated for single in shared.plan.singles):
                return shared, (side.name, 0)
    plans = map(drawable_collapse, (mix_priors(model), model))
    return Integrand(min(plans, key=lambda plan: plan.dimension)), ("posterior",)


def _draws(
    session: Session, integrand: Integrand, count: int, purpose: tuple[object, ...], rng: np.random.Generator
) -> dict[str, Array] | None:
    """Of every variable. Where a point is costly, there are few, and each gives many draws of the normal block."""
    if integrand.field:
        return _weighed_draws(session, integrand, count, purpose, rng)
    repeats = max(count // (_blocks(integrand, count) * SHARES), 1) if integrand.normal else 1
    points = _points(session, integrand, count // repeats, purpose)
    if points is None or integrand.work <= COSTLY_WORK:
        return None if points is None else integrand.complete(points, rng, repeats)[0]
    return _completed(integrand, points, rng, repeats)[0]


def _completed(
    integrand: Integrand, points: Array, rng: np.random.Generator, repeats: int = 1
) -> tuple[dict[str, Array], Array]:
    """`Integrand.complete`, on every core."""
    batches = list(zip(np.array_split(points, _BATCHES, axis=1), rng.spawn(_BATCHES), strict=True))
    values, logs = zip(*on_threads(lambda batch: integrand.complete(*batch, repeats), batches), strict=True)
    return {name: np.hstack([own[name] for own in values]) for name in values[0]}, np.concatenate(logs)


def _blocks(integrand: Integrand, count: int) -> int:
    if integrand.work <= COSTLY_WORK:
        return max(count // SHARES, 1)
    return int(np.clip(_SUMMARY_WORK // (SHARES * integrand.work), _LEAST_BLOCKS, _COSTLY_BLOCKS))


def _weighed_draws(
    session: Session, integrand: Integrand, count: int, purpose: tuple[object, ...], rng: np.random.Generator
) -> dict[str, Array] | None:
    if (proposal := proposal_for(session, integrand, purpose)) is None:
        return None
    mixture, parts, logs = proposal.mixture, list[dict[str, Array]](), np.zeros(0)
    shifts, blocks = mixture.shifts(rng, 1), _COSTLY_BLOCKS * (1 if integrand.work > COSTLY_WORK / 10 else 4)
    for attempt in range(_MOST_ATTEMPTS):
        points = mixture.points(shifts, attempt * blocks, blocks)[:, 0]
        values, found = _completed(integrand, points, rng)
        parts, logs = [*parts, values], np.append(logs, found - mixture.log_density(points))
        weights = np.exp(logs - log_sum(logs))
        if 1 / np.square(weights).sum() > _LEAST_EFFECTIVE_DRAWS:
            chosen = np.searchsorted(np.cumsum(weights), rng.permutation((np.arange(count) + 0.5) / count))
            return {name: np.hstack([own[name] for own in parts])[:, chosen] for name in parts[0]}
    return None


def _points(session: Session, integrand: Integrand, count: int, purpose: tuple[object, ...]) -> Array | None:
    rng = session.generator("posterior")
    shares = rng.permutation((np.arange(count) + 0.5) / count)
    if not integrand.dimension:
        return np.zeros((0, count))
    if integrand.dimension == 1:
        integral = quadrature(integrand)
        if not len(integral.panels) or integral.error[0] > TRUSTED_ERROR:
            return None
        grid, cumulative = tabulate(lambda nodes: integrand(nodes[None]), integral.panels)
        return np.interp(shares, cumulative, grid)[None]
    if is_tempered(integrand):
        if (fitted := tempered_proposal(session, integrand, purpose)) is None:
            return None
        return (
            np.asarray(fitted[0].points[:, (shares * len(fitted[0].heights)).astype(int)])
            if fitted[0].estimate.error < _USABLE_RUNS
            else None
        )
    if integrand.work > COSTLY_WORK and (sample := session.kept(("sample", integrand))):
        points, weights = sample[0], np.exp(sample[1] - log_sum(sample[1]))
        if 1 / np.square(weights).sum() > _LEAST_EFFECTIVE_POINTS:
            return np.asarray(points[:, np.searchsorted(np.cumsum(weights), shares)])
    proposal = proposal_for(session, integrand, purpose)
    if proposal and proposal.efficiency > _RESAMPLING_EFFICIENCY:
        mixture = proposal.mixture
        blocks = _COSTLY_BLOCKS if integrand.work > COSTLY_WORK else count // SHARES
        points = mixture.points(mixture.shifts(rng, 1), 0, blocks)[:, 0]
        logs = heights(integrand, points) - mixture.log_density(points)
        cumulative = np.cumsum(weights := np.exp(logs - logs.max()))
        if weights.max() < _LARGEST_WEIGHT * cumulative[-1]:
            return points[:, np.searchsorted(cumulative, shares * cumulative[-1])]
    if (walkers := warm_walkers(session, integrand, purpose)) is None:
        return None
    visited = []
    for _ in range(_WALKER_STEPS):
        walkers.step()
        visited.append(walkers.points.copy())
    paths = np.stack(visited, axis=2)
    return (
        paths[:, :, ::_THINNING].reshape(len(paths), -1)
        if max(mixing(path[:32])[0] for path in paths[:: 1 + len(paths) // 20]) < _HIGHEST_R_HAT
        else None
    )
