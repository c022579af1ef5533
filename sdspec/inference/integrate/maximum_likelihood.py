"""The maximum of a model's likelihood, and the normal approximation around it.

For the chart x(u), and a root R of the covariance of u at the maximum, the covariance of x has the root (dx / du) R.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sdspec.errors import SpecError, listing
from sdspec.inference.conjugacy.collapsing import Collapse, plan_collapse, with_field
from sdspec.inference.integrand.integrand import Integrand
from sdspec.inference.session import Inapplicable, Session
from sdspec.maths.arrays import Array, nothing_if_unknown
from sdspec.maths.integrate.modes import Mode, find_mode
from sdspec.model.build.identification import collinear, separated
from sdspec.model.graph.expressions import ONE, Constant, Variable, linear, total, variables_of
from sdspec.model.graph.factors import Factor, Model
from sdspec.model.graph.law import REAL
from sdspec.model.hypotheses.substitution import Image, Substitution
from sdspec.model.hypotheses.systems import EVERYWHERE, System
from sdspec.model.laws.single_laws import NORMAL
from sdspec.spec.language.printing import show_statement
from sdspec.spec.language.syntax import Definition
from sdspec.spec.loading import Pair


@dataclass(frozen=True)
class LikelihoodFit:
    """A maximum of the likelihood. Normal random effects are integrated out; the priors of the rest are ignored."""

    integrand: Integrand
    mode: Mode

    @property
    def variables(self) -> tuple[Variable, ...]:
        return self.integrand.plan.outer

    def values(self) -> dict[str, Array]:
        return self.integrand.chart.values(self.mode.point[:, None])[0]

    def normal(self, names: Sequence[str]) -> tuple[Array, Array]:
        """The estimate of these variables and a square root of its covariance, by the delta method."""
        shrinking = np.maximum(1, np.abs(self.mode.root).max(axis=0) / 100)
        steps = 1e-4 * self.mode.root / shrinking
        stencil = self.mode.point[:, None] + np.column_stack([0 * self.mode.point, steps, -steps])
        values, _ = self.integrand.chart.values(stencil)
        centre, ahead, behind = np.split(np.vstack([values[name] for name in names]), [1, 1 + len(steps)], axis=1)
        return centre[:, 0], (ahead - behind) / 2e-4 * shrinking

    def rises(self) -> bool:
        """Whether the likelihood has no bound."""
        steps = np.eye(len(self.mode.point))
        around = _likelihood(self.integrand, self.mode.point[:, None] + np.hstack([steps, -steps]))
        return bool((around > self.mode.height + 0.01).any())

    @cached_property
    def unsettled(self) -> list[str]:
        """The variables whose estimate is on an edge, at infinity, or not unique."""
        coordinates = self.integrand.chart.coordinates
        spread = self.mode.sds
        moves = 3 * self.mode.root @ self.mode.root.T / spread
        sides = [_likelihood(self.integrand, self.mode.point[:, None] + sign * moves) for sign in (1, -1)]
        loose = ~(np.maximum(*sides) < self.mode.height - 0.1) | self.rises()
        owners = np.array([v.name for v in self.variables for _ in range(v.size)])[coordinates.free]
        return [*owners[loose].tolist(), *separated(self.integrand.plan.model, self.variables)]


def _likelihood(integrand: Integrand, points: Array) -> Array:
    """The log likelihood: the integrand without its chart's Jacobian."""
    _, log_jacobian = integrand.chart.values(points)
    return nothing_if_unknown(integrand(points) - log_jacobian)


def random_effects(model: Model) -> list[Variable]:
    priors = (
        model.prior(variable)
        for variable in model.variables
        if variable.role == "nuisance" and variable.rows is not None
    )
    return [
        prior.value.variables[0]
        for prior in priors
        if prior and any(argument.variables for argument in prior.arguments)
    ]


def untruncated(model: Model) -> Model:
    """Truncation belongs to the prior, so the estimate of a focal parameter may lie beyond it."""
    freed = {}
    for variable in model.variables:
        prior = model.prior(variable)
        if (
            variable.role == "focal"
            and variable.bounded
            and prior
            and prior.law.support is REAL
            and not prior.law.is_uniform
        ):
            freed[variable] = Image(
                np.zeros(variable.size), {variable.but(lower=-math.inf, upper=math.inf): np.eye(variable.size)}
            )
    return model.changed(Substitution(freed).change_leaf)


def likelihood_plan(session: Session, model: Model) -> Collapse:
    return session.once(("likelihood", model), lambda: _likelihood_plan(model))


def _likelihood_plan(model: Model) -> Collapse:
    effects = random_effects(model)
    kept = untruncated(model)
    kept = kept.having(
        factor for factor in kept.factors if factor.owner is None or factor.owner in [v.name for v in effects]
    )
    plan = plan_collapse(kept, EVERYWHERE, effects, with_scale=False)
    plan = plan if set(effects) <= set(plan.collapsed) else with_field(plan, effects)
    if left := [variable for variable in effects if variable not in plan.collapsed]:
        raise Inapplicable(f"the random effects {listing(left)} leave no likelihood in closed form")
    if tied := collinear(plan.model, [variable for variable in plan.outer if not variable.bounded]):
        raise Inapplicable(f"the likelihood alone cannot tell {listing(tied)} apart")
    return plan


def fit_likelihood(session: Session, model: Model) -> LikelihoodFit:
    """The likelihood's maximum. If it is 0 at the origin, the search starts from random points of every size."""

    def fit() -> LikelihoodFit:
        integrand = Integrand(likelihood_plan(session, model), plain=True)
        starts = np.zeros((integrand.dimension, 1))
        if not np.isfinite(integrand(starts)[0]):
            starts = session.generator("fit").standard_normal((integrand.dimension, 500)) * np.geomspace(0.3, 100, 500)
        return LikelihoodFit(integrand, find_mode(lambda points: _likelihood(integrand, points), starts))

    return session.once(("fit", model), fit)


def settled(fit: LikelihoodFit, names: Collection[str]) -> LikelihoodFit:
    if not np.isfinite(fit.mode.height) or set(fit.unsettled) & set(names):
        cause = (
            f"the likelihood has no single maximum in {listing(names)}, inside their range, which this "
            "approximation needs"
        )
        raise SpecError(
            cause,
            mend="Separation, a group without events or a redundant parameter can cause this. Use `estimator: auto`.",
        )
    return fit


def _pseudo_likelihood(variables: Sequence[Variable], estimate: Array, root: Array) -> Factor:
    """A normal density of the estimate, up to a constant. A simplex makes the covariance singular."""
    scales = np.linalg.norm(root, axis=1)
    axes, lengths, _ = np.linalg.svd(root / scales[:, None], full_matrices=False)
    whitening = (axes[:, lengths > 1e-7] / lengths[lengths > 1e-7]).T / scales
    spans = System(tuple(variables), whitening, np.zeros(len(whitening))).columns
    mean = total(linear(variable, whitening[:, span]) for variable, span in spans.items())
    return Factor(NORMAL, Constant(whitening @ estimate), (mean, ONE), len(whitening), "the estimate")


def tested_variables(session: Session, pair: Pair) -> list[str]:
    """The variables in which the two hypotheses differ."""
    sides = [session.problem.hypotheses[name] for name in pair]
    priors = [
        {target.text: show_statement(statement) for statement in side.claim.priors for target in statement.targets}
        for side in sides
    ]
    if any(isinstance(statement, Definition) for side in sides for statement in side.claim.priors):
        raise Inapplicable("a hypothesis changes a definition, and with it the likelihood")
    quantities = session.problem.main.declared.quantities
    differing = [
        name for name in priors[0] | priors[1] if priors[0].get(name) != priors[1].get(name) and name in quantities
    ]
    if nuisance := [name for name in differing if not quantities[name].focal]:
        raise Inapplicable(f"it ignores nuisance priors, and the hypotheses differ in that of {listing(nuisance)}")
    changed = [side.base.quantities[name].expression for side in sides for name in differing]
    if any(not isinstance(expression, Variable) for expression in changed):
        raise Inapplicable("a hypothesis replaces a joint prior")
    names = {v.name for side in sides for v in side.touched} | {variable.name for variable in variables_of(changed)}
    fitted = [variable.name for variable in likelihood_plan(session, session.problem.main.plain).outer]
    if not names <= set(fitted) or not names:
        raise Inapplicable(f"the likelihood does not depend on what {listing(pair)} differ in")
    return [name for name in fitted if name in names]


def approximate_model(session: Session, base: Model, names: Sequence[str]) -> Model:
    """The priors of the named variables under a normal likelihood (Bartos and Wagenmakers, 2023)."""
    fit = settled(fit_likelihood(session, session.problem.main.plain), names)
    by_name = {variable.name: variable for variable in base.variables}
    # A fitted parent, such as the sd that scales a focal prior, is taken at its estimate.
    known = {
        by_name[name]: Image(value[:, 0])
        for name, value in fit.values().items()
        if name not in names and name in by_name
    }
    priors = base.having(f for f in base.factors if f.owner and by_name[f.owner] not in known).changed(
        Substitution(known).change_leaf
    )
    return base.having(
        [*priors.priors_above(names), _pseudo_likelihood([by_name[name] for name in names], *fit.normal(names))]
    )


def check_no_region(session: Session, pair: Pair) -> None:
    for side in map(session.problem.hypotheses.__getitem__, pair):
        likelihood_plan(session, side.model)
        if side.cut or any(v.bounded and v not in untruncated(side.model).variables for v in side.model.variables):
            raise Inapplicable(f"it knows nothing of priors, so it cannot test the region of `{side.name}`")
    if len({session.problem.bases[name] for name in pair}) > 1:
        raise Inapplicable("it knows nothing of priors, and the hypotheses differ in theirs")
