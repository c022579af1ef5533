"""Approximations from the maximum of the likelihood: `normal_likelihood`, `laplace`, `bic` and `jeffreys`."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np

from sdspec.errors import SpecError, listing
from sdspec.estimators.base import Estimate, Estimator, Inapplicable, Session, add_up
from sdspec.estimators.evidence import IMPORTANCE, evidence, integral, prior_mass
from sdspec.estimators.proposals import heights, main_mode
from sdspec.hypotheses.binding import Hypothesis
from sdspec.hypotheses.substitution import Image, Substitution
from sdspec.hypotheses.systems import EVERYWHERE, System
from sdspec.language.printing import show_statement
from sdspec.language.syntax import Definition
from sdspec.maths.arrays import Array
from sdspec.maths.modes import Mode, find_mode
from sdspec.model.expressions import ONE, ZERO, Constant, Variable, linear, total, variables_of
from sdspec.model.graph import Density, Factor, Model
from sdspec.model.laws import NORMAL, POTENTIAL, REAL
from sdspec.planning.collapsing import Collapse, plan_collapse
from sdspec.planning.integrand import Integrand
from sdspec.spec.loading import Pair



@dataclass(frozen=True)
class Fit:
    """A maximum of the likelihood. Normal random effects are integrated out; the priors of the rest are ignored."""

    integrand: Integrand
    mode: Mode

    @property
    def variables(self) -> tuple[Variable, ...]:
        return self.integrand.plan.outer

    def values(self) -> dict[str, Array]:
        return self.integrand.coordinates(self.mode.point[:, None])[0]

    def normal(self, names: Sequence[str]) -> tuple[Array, Array]:
        """The estimate of these variables and a square root of its covariance, by the delta method."""
        steps = 1e-4 * self.mode.root / np.maximum(1, np.abs(self.mode.root).max(axis=0) / 100)
        values = self.integrand.coordinates(self.mode.point[:, None] + np.column_stack([0 * self.mode.point, steps, -steps]))[0]
        centre, ahead, behind = np.split(np.vstack([values[name] for name in names]), [1, 1 + len(steps)], axis=1)
        return centre[:, 0], (ahead - behind) / 2e-4 * np.maximum(1, np.abs(self.mode.root).max(axis=0) / 100)

    def unsettled(self) -> list[str]:
        """The variables whose estimate is on an edge, at infinity, or not unique."""
        coordinates, spread = self.integrand.coordinates, np.linalg.norm(self.mode.root, axis=1)
        moves = 3 * self.mode.root @ self.mode.root.T / spread
        sides = [_likelihood(self.integrand, self.mode.point[:, None] + sign * moves) for sign in (1, -1)]
        loose = np.maximum(*sides) > self.mode.height - 0.1
        owners = np.array([v.name for v in self.variables for _ in range(v.size)])[coordinates.free]
        return list(dict.fromkeys(owners[loose].tolist()))


def _likelihood(integrand: Integrand, points: Array) -> Array:
    return np.nan_to_num(heights(integrand, points) - integrand.coordinates(points)[1], nan=-np.inf, neginf=-np.inf, posinf=-np.inf)


def _random_effects(model: Model) -> list[Variable]:
    priors = (model.prior(variable) for variable in model.variables if variable.role == "nuisance" and variable.rows is not None)
    return [p.value.variables[0] for p in priors if p and any(argument.variables for argument in p.arguments)]


def _untruncated(model: Model) -> Model:
    """Truncation belongs to the prior, so the estimate of a focal parameter may lie beyond it."""
    freed = {}
    for variable in model.variables:
        prior = model.prior(variable)
        if variable.role == "focal" and variable.bounded and prior and prior.law.support is REAL and prior.law.name != "Uniform":
            freed[variable] = Image(np.zeros(variable.size), {variable.but(lower=-math.inf, upper=math.inf): np.eye(variable.size)})
    return model.changed(Substitution(freed).change_leaf)


def _likelihood_plan(model: Model) -> Collapse:
    effects = _random_effects(model)
    kept = _untruncated(model)
    kept = kept.having(factor for factor in kept.factors if factor.owner is None or factor.owner in [v.name for v in effects])
    plan = plan_collapse(kept, EVERYWHERE, effects, with_scale=False)
    if left := [variable for variable in effects if variable not in plan.collapsed]:
        raise Inapplicable(f"the random effects {listing(left)} leave no likelihood in closed form")
    return plan


def fit_likelihood(session: Session, model: Model) -> Fit:
    def fit() -> Fit:
        integrand = Integrand(_likelihood_plan(model))
        starts = np.zeros((integrand.dimension, 1))
        if not np.isfinite(integrand(starts)[0]):
            starts = session.generator("fit").standard_normal((integrand.dimension, 500)) * np.geomspace(0.3, 100, 500)
        return Fit(integrand, find_mode(lambda points: _likelihood(integrand, points), starts))

    return session.once(("fit", model), fit)


def _settled(fit: Fit, names: Collection[str]) -> Fit:
    if not np.isfinite(fit.mode.height) or set(fit.unsettled()) & set(names):
        cause = f"the likelihood has no single maximum in {listing(names)}, inside their range, which this approximation needs"
        raise SpecError(cause, mend="Separation, a group without events or a redundant parameter can cause this. Use `estimator: auto`.")
    return fit


def _pseudo_likelihood(variables: Sequence[Variable], estimate: Array, root: Array) -> Factor:
    """A normal density of the estimate, up to a constant. A simplex makes the covariance singular."""
    scales = np.linalg.norm(root, axis=1)
    axes, lengths, _ = np.linalg.svd(root / scales[:, None], full_matrices=False)
    whitening = (axes[:, lengths > 1e-7] / lengths[lengths > 1e-7]).T / scales
    spans = System(tuple(variables), whitening, np.zeros(len(whitening))).columns
    mean = total(linear(variable, whitening[:, span]) for variable, span in spans.items())
    return Factor(NORMAL, Constant(whitening @ estimate), (mean, ONE), len(whitening), "the estimate")


def _tested(session: Session, pair: Pair) -> list[str]:
    """The variables in which the two hypotheses differ."""
    sides = [session.problem.hypotheses[name] for name in pair]
    own = [{target.text: show_statement(s) for s in side.claim.priors for target in s.targets} for side in sides]
    if any(isinstance(statement, Definition) for side in sides for statement in side.claim.priors):
        raise Inapplicable("a hypothesis changes a definition, and with it the likelihood")
    quantities = session.problem.main.declared.quantities
    differing = [name for name in own[0] | own[1] if own[0].get(name) != own[1].get(name) and name in quantities]
    if nuisance := [name for name in differing if not quantities[name].focal]:
        raise Inapplicable(f"it ignores nuisance priors, and the hypotheses differ in that of {listing(nuisance)}")
    changed = [side.base.quantities[name].expression for side in sides for name in differing]
    if any(not isinstance(expression, Variable) for expression in changed):
        raise Inapplicable("a hypothesis replaces a joint prior")
    names = {v.name for side in sides for v in side.touched} | {variable.name for variable in variables_of(changed)}
    fitted = [variable.name for variable in _likelihood_plan(session.problem.main.plain).outer]
    if not names <= set(fitted) or not names:
        raise Inapplicable(f"the likelihood does not depend on what {listing(pair)} differ in")
    return [name for name in fitted if name in names]


def approximate_model(session: Session, base: Model, names: Sequence[str]) -> Model:
    """The priors of the named variables under a normal likelihood (Bartos and Wagenmakers, 2023)."""
    fit = _settled(fit_likelihood(session, session.problem.main.plain), names)
    by_name = {variable.name: variable for variable in base.variables}
    # A fitted parent, such as the sd that scales a focal prior, is taken at its estimate.
    known = {by_name[name]: Image(value[:, 0]) for name, value in fit.values().items() if name not in names and name in by_name}
    priors = base.having(f for f in base.factors if f.owner and by_name[f.owner] not in known).changed(Substitution(known).change_leaf)
    return base.having([*priors.priors_above(names), _pseudo_likelihood([by_name[name] for name in names], *fit.normal(names))])


def _normal_likelihood(session: Session, pair: Pair) -> Estimate:
    names = _tested(session, pair)

    def side(name: str) -> Estimate:
        own = session.problem.hypotheses[name]
        rewritten = session.once(("approximate", own, *names), lambda: own.on(approximate_model(session, own.base, names)))
        return evidence(session, rewritten, "auto")

    return side(pair[0]) - side(pair[1])


def _laplace_at(session: Session, side: Hypothesis, fit: Fit, at_posterior_mode: bool) -> Estimate:
    """The normal integral, times that normal's probability of the region and of the prior's range."""
    if not fit.variables:
        return Estimate(fit.mode.height)
    mode, values = fit.mode, fit.values()
    height = mode.height
    if not at_posterior_mode:
        priors = [factor for factor in side.model.factors if factor.owner in values]
        parents = [f for f in side.model.priors_above(values) if f not in priors]
        known = {v: Image(values[v.name][:, 0]) for v in side.model.variables if v.name in values}
        prior = Model((*parents, *(replace(f, owner=None) for f in priors))).changed(Substitution(known).change_leaf)
        height += integral(session, prior, EVERYWHERE, "auto", 1e-3, ("laplace prior", side.name)).value
        height += fit.integrand.coordinates(mode.point[:, None])[1][0]
    own = {variable.name: variable for variable in fit.variables}
    cut = [v for v in side.model.variables if v in side.cut or (v.name in own and v.bounded and not own[v.name].bounded)]
    if not cut:
        return Estimate(height + mode.log_volume)
    free = [variable.but(lower=-math.inf, upper=math.inf, simplex=False) for variable in cut]
    estimate, root = fit.normal([variable.name for variable in cut])
    scales = np.linalg.norm(root, axis=1)
    root = np.column_stack([root, np.diag(scales) * 1e-5])
    normal = Model((_pseudo_likelihood(free, estimate, root),))
    whole = integral(session, normal, EVERYWHERE, "auto", 1e-3, ("laplace whole", side.name))
    areas = []
    for i, piece in enumerate(side.pieces):
        rows, (lower, upper) = piece.over(cut), piece.over(cut).bounds
        matrix, constant = np.vstack([rows.matrix, np.eye(len(lower)), -np.eye(len(lower))]), np.concatenate([rows.constant, -lower, upper])
        natural = np.repeat([own[v.name].bounded for v in cut], [v.size for v in cut])
        kept = np.isfinite(constant) & ~np.concatenate([np.zeros(len(rows), dtype=bool), natural, natural])
        region = System(tuple(free), matrix[kept], constant[kept]).reduced()
        areas.append(integral(session, normal, region, "auto", session.sampling.precision / 2, ("laplace", side.name, i)))
    return Estimate(height + mode.log_volume) + add_up(areas) - whole


def _posterior_fit(session: Session, side: Hypothesis) -> Fit:
    model = _untruncated(side.model)
    integrand = Integrand(plan_collapse(model, EVERYWHERE, _random_effects(model), with_scale=False))
    return Fit(integrand, main_mode(integrand, session.generator("laplace", side.name)))


def _laplace(session: Session, pair: Pair) -> Estimate:
    """At the maximum of the likelihood, as Kass and Raftery (1995) give it; at the posterior mode where there is none."""
    sides = [session.problem.hypotheses[name] for name in pair]
    try:
        fits = [fit_likelihood(session, side.model) for side in sides]
        at_mode = any(fit.variables and (not fit.mode.converged or fit.unsettled()) for fit in fits)
        at_mode |= any(variable.name not in fit.values() for side, fit in zip(sides, fits, strict=True) for variable in side.cut)
    except Inapplicable:
        at_mode = True
    if at_mode:
        fits = [_posterior_fit(session, side) for side in sides]
    first, second = (_laplace_at(session, s, fit, at_mode) - prior_mass(session, s) for s, fit in zip(sides, fits, strict=True))
    note = ("The likelihood has no inner maximum, so the expansion is at the posterior mode.",) * at_mode
    doubts = ("The posterior has no clear mode.",) * (not all(fit.mode.converged or not fit.variables for fit in fits))
    return first - second + Estimate(0.0, warnings=note, doubts=doubts)


def _check_no_region(session: Session, pair: Pair) -> None:
    for side in map(session.problem.hypotheses.__getitem__, pair):
        _likelihood_plan(side.model)
        if side.cut or any(v.bounded and v not in _untruncated(side.model).variables for v in side.model.variables):
            raise Inapplicable(f"it knows nothing of priors, so it cannot test the region of `{side.name}`")
    if len({session.problem.bases[name] for name in pair}) > 1:
        raise Inapplicable("it knows nothing of priors, and the hypotheses differ in theirs")


def _bic(session: Session, pair: Pair) -> Estimate:
    def side(name: str) -> float:
        model = session.problem.hypotheses[name].model
        fit = fit_likelihood(session, model)
        effects = {v.name for v in fit.variables if v.role != "hidden" and not v.bounded}
        if fit.variables:
            _settled(fit, effects)
        return fit.mode.height - fit.integrand.dimension / 2 * math.log(model.sample_size)

    return Estimate(side(pair[0]) - side(pair[1]))


def _check_jeffreys(session: Session, pair: Pair) -> None:
    _check_no_region(session, pair)
    if sorted(session.problem.hypotheses[name].equalities.rank for name in pair) != [0, 1]:
        raise Inapplicable("it tests one equality against the unconstrained model")
    _tested(session, pair)


def _jeffreys(session: Session, pair: Pair) -> Estimate:
    """BF01 = sqrt(n) exp(-W / 2), with W the Wald statistic."""
    sides = [session.problem.hypotheses[name] for name in pair]
    null = max(sides, key=lambda side: side.equalities.rank)
    names = [variable.name for variable in null.equalities.variables]
    estimate, root = _settled(fit_likelihood(session, null.base), names).normal(names)
    row, constant = null.equalities.matrix[0], null.equalities.constant[0]
    value = 0.5 * (math.log(null.base.sample_size) - (row @ estimate + constant) ** 2 / np.square(row @ root).sum())
    return Estimate(float(value if null is sides[0] else -value))


def _approximation(name: str, summary: str, check: Callable[[Session, Pair], object], one: Callable[[Session, Pair], Estimate]) -> Estimator:
    def estimate(session: Session, pairs: Sequence[Pair]) -> dict[Pair, Estimate]:
        return {pair: one(session, pair).by(name) for pair in pairs}

    return Estimator(name, summary, check, estimate, approximate=True)


NORMAL_LIKELIHOOD = _approximation("normal_likelihood", "the prior under a normal likelihood fitted at the maximum", _tested, _normal_likelihood)
LAPLACE = _approximation("laplace", "Laplace's expansion of each evidence", IMPORTANCE.check, _laplace)
BIC = _approximation("bic", "the Bayesian information criterion, which ignores the priors", _check_no_region, _bic)
JEFFREYS = _approximation("jeffreys", "Jeffreys's formula from the Wald statistic, which ignores the priors", _check_jeffreys, _jeffreys)
