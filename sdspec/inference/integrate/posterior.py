"""The posterior of the unconstrained model under the spec's own priors, for summaries and plots.

A parameter's density is had in the first of three ways that applies:

    f(x) / the integral of f,   where it is all that is left to integrate;
    the mean over the draws of p(x | the other variables, y),   where that is normal or beta;
    a kernel density of its draws.
"""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from sdspec.errors import SpecError
from sdspec.inference.conjugacy.collapsing import drawable_collapse
from sdspec.inference.conjugacy.families import BetaFamily, NormalFamily
from sdspec.inference.conjugacy.pairs import Conditional, find_conditional
from sdspec.inference.integrand.integrand import Integrand
from sdspec.inference.integrate.evidence import integrand_of
from sdspec.inference.integrate.maximum_likelihood import approximate_model
from sdspec.inference.integrate.methods import Method, method_for
from sdspec.inference.integrate.one_dimension import quadrature
from sdspec.inference.integrate.posterior_draws import draw_posterior
from sdspec.inference.intervals import Interval
from sdspec.inference.session import Purpose, Session
from sdspec.maths.arrays import Array
from sdspec.maths.sampling import densities
from sdspec.model.build.augmentation import mix_priors
from sdspec.model.graph.evaluation import evaluate
from sdspec.model.graph.expressions import Expr, Variable
from sdspec.model.graph.factors import Model, Quantity
from sdspec.model.hypotheses.binding import BoundHypothesis

_CHAINS = 4
_DRAWS = 16_384
_CHEAP_WORK, _MOST_HALVINGS = 2000, 3
"""The draws are halved each time that a point's cost doubles beyond this."""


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
        derived = {name: Quantity(formula, (name,), focal=True) for name, formula in self.derived.items()}
        return {**self.model.quantities, **derived}

    def draws(self) -> dict[str, Array]:
        """Each parameter as the user named it."""
        return dict(self.named or {}) or {
            name: evaluate(quantity.expression, self.values)
            for name, quantity in self.quantities.items()
            if all(variable.name in self.values for variable in quantity.expression.variables)
        }

    def intervals(self) -> list[Interval]:
        """One for each element of each focal parameter."""
        return [
            Interval.of(label, row)
            for name, rows in self.draws().items()
            if self.quantities[name].focal
            for label, row in zip(self.quantities[name].labels, rows, strict=True)
        ]

    def density(self, name: str, grid: Array) -> Array:
        """The posterior density of a single number, on the grid."""
        variable = self.quantities[name].expression
        draws = self.draws()[name][0]
        if not isinstance(variable, Variable):
            return _smoothed(draws, grid, -np.inf, np.inf)
        if self.exact_curve and self.exact_curve.plan.outer == (variable,):
            log_whole = quadrature(self.exact_curve).log_value[0]
            return np.exp(self.exact_curve.given({name: grid[None]}, np.zeros((0, len(grid)))) - log_whole)
        averaged = self._mean_conditional(variable, draws, grid)
        return _smoothed(draws, grid, variable.lower, variable.upper) if averaged is None else averaged

    def _mean_conditional(self, variable: Variable, draws: Array, grid: Array) -> Array | None:
        """p(x | data) = the mean over draws of p(x | the other variables, data), where that has a closed form."""
        conditional = find_conditional(self.model, variable)
        if not isinstance(conditional, Conditional) or not isinstance(conditional.family, NormalFamily | BetaFamily):
            return None
        needed = {other.name for factor in self.model.touching([variable]) for other in factor.variables}
        if not needed <= set(self.values):
            return None
        family = conditional.family
        statistics = conditional.statistics(self.values, len(draws))[:, :, ::4]
        # A conditional far narrower than the marginal would make a jagged curve.
        if isinstance(family, NormalFamily) and not np.median(statistics[0]) ** -0.5 > draws.std() / 10:
            return None
        log_mass = family.log_mass(np.array(variable.lower), np.array(variable.upper), statistics)
        log_whole = family.log_normaliser(statistics) + log_mass
        return np.exp(family.log_kernel(grid[:, None], statistics) - log_whole).mean(axis=1)


def _smoothed(draws: Array, grid: Array, lower: float, upper: float) -> Array:
    bins = densities.Bins.around(draws, lower, upper, [grid[0], grid[-1]])
    counts = bins.count(draws)
    log_masses = densities.fit_kernel(bins, counts, 1.3 * densities.silverman_width(bins, counts))
    return np.interp(grid, bins.middles, np.exp(log_masses) / bins.widths)


def find_posterior(session: Session, *, approximate: bool = False) -> Posterior | None:
    """None where it is improper or cannot be sampled reliably. An `approximate` one has a normal likelihood."""
    problem = session.problem
    if (chains := session.draws.get(problem.main)) is not None:
        values = {name: rows.reshape(len(rows), -1) for name, rows in chains.items()}
        return Posterior(problem.main.augmented, values, session.sampling.chains, derived=problem.derived)
    model = problem.main.whole.model
    focal = [variable for variable in model.variables if variable.role == "focal"]
    try:
        if approximate:
            model = approximate_model(session, model, [variable.name for variable in focal])
        integrand, purpose = _integrand(session, model, focal)
        halvings = int(np.clip(np.log2(1 + integrand.work / _CHEAP_WORK), 0, _MOST_HALVINGS))
        draws = draw_posterior(session, integrand, _DRAWS >> halvings, purpose, session.generator("posterior draws"))
    except SpecError:
        return None
    if draws is None or not all(np.isfinite(rows).all() for rows in draws.values()):
        return None
    exact_curve = integrand if method_for(integrand.plan) is Method.QUADRATURE else None
    return Posterior(integrand.plan.model, draws, _CHAINS, approximate, exact_curve, derived=problem.derived)


def draws_under(session: Session, side: BoundHypothesis, count: int) -> dict[str, Array] | None:
    """Each focal or single parameter as (element, draw), under a hypothesis of equalities alone.

    The lists that the forms of effects set are among them, such as the chances of a selection.
    """
    integrand = integrand_of(session, side.model, side.pieces[0])
    if not _is_drawable(integrand):
        integrand = Integrand(drawable_collapse(side.model))
    rng = session.generator("posterior draws", side.name)
    drawn = draw_posterior(session, integrand, count, (side.name, 0), rng)
    if drawn is None:
        return None
    available = max((rows.shape[1] for rows in drawn.values()), default=1)
    order = rng.permutation(np.resize(np.arange(available), count))
    values = {name: rows[:, order] for name, rows in drawn.items()}
    quantities = side.base.quantities.items()
    formulas = {name: q.expression for name, q in quantities if q.focal or q.expression.rows is None}
    scope = session.problem.under(side.claim.priors).scope
    space = session.problem.spec.space
    for target in (target for statement in (space.form_statements if space else ()) for target in statement.targets):
        if (listed := scope.resolved(target)).kind == "group":
            with suppress(SpecError):  # Its items differ from row to row.
                formulas[target.text] = scope.lower(listed)
    named = {}
    for name, formula in formulas.items():
        image = side.conditioned.substitution(formula)
        if all(variable.name in values for variable in image.variables):
            named[name] = np.broadcast_to(evaluate(image, values), (formula.rows or 1, count))
    return named


def _is_drawable(integrand: Integrand) -> bool:
    return not any(single.truncated for single in integrand.plan.singles)


def _integrand(session: Session, model: Model, focal: list[Variable]) -> tuple[Integrand, Purpose]:
    """The integrand to draw from, and the purpose that seeds its proposal, which a hypothesis may have fitted."""
    focal_alone = drawable_collapse(model, focal)
    if method_for(focal_alone) is Method.QUADRATURE:
        return Integrand(focal_alone), ("posterior",)
    for side in session.problem.hypotheses.values():
        if side.is_unconstrained and side.model.factors == model.factors:
            shared = integrand_of(session, side.model, side.pieces[0])
            if _is_drawable(shared):
                return shared, (side.name, 0)
    plans = map(drawable_collapse, (mix_priors(model), model))
    return Integrand(min(plans, key=lambda plan: plan.dimension)), ("posterior",)
