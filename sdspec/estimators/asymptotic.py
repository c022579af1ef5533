"""Approximations from the maximum of the likelihood: `normal_likelihood`, `laplace`, `bic` and `jeffreys`."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from sdspec.errors import listing
from sdspec.estimators.base import Estimate, Estimator, Inapplicable, Session, add_up
from sdspec.estimators.evidence import IMPORTANCE, evidence, integral, prior_mass
from sdspec.estimators.likelihood import fit_likelihood, likelihood_plan, random_effects, settled, untruncated
from sdspec.estimators.peaks import main_mode
from sdspec.hypotheses.binding import Hypothesis
from sdspec.hypotheses.substitution import Image, Substitution
from sdspec.hypotheses.systems import EVERYWHERE, System
from sdspec.language.printing import show_statement
from sdspec.language.syntax import Definition
from sdspec.maths.arrays import Array
from sdspec.model.expressions import ONE, Constant, Variable, linear, total, variables_of
from sdspec.model.graph import Factor, Model
from sdspec.model.laws import NORMAL
from sdspec.planning.collapsing import plan_collapse
from sdspec.planning.integrand import Integrand
from sdspec.spec.loading import Pair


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


def _normal_likelihood(session: Session, pair: Pair) -> Estimate:
    names = _tested(session, pair)

    def side(name: str) -> Estimate:
        own = session.problem.hypotheses[name]
        rewritten = session.once(
            ("approximate", own, *names), lambda: own.on(approximate_model(session, own.base, names))
        )
        return evidence(session, rewritten, "auto")

    found = side(pair[0]) - side(pair[1])
    far = "The evidence comes from far in the tail of the fitted normal, where it can be off by orders of magnitude."
    return found + Estimate(0.0, warnings=(far,) if _in_far_tail(session, pair) else ())


def _in_far_tail(session: Session, pair: Pair) -> bool:
    """Whether a hypothesis lies more than 4 standard errors from the estimate."""
    fit = fit_likelihood(session, session.problem.main.plain)
    for side in map(session.problem.hypotheses.__getitem__, pair):
        distances = []
        for system in [side.equalities] if side.equalities.rank else side.pieces:
            if len(system):
                estimate, root = fit.normal([variable.name for variable in system.variables])
                z = (system.matrix @ estimate + system.constant) / np.linalg.norm(system.matrix @ root, axis=1)
                distances.append(np.abs(z).max() if side.equalities.rank else -z.min())
        if min(distances, default=0) > 4:
            return True
    return False


def _laplace_at_estimate(session: Session, side: Hypothesis) -> Estimate | None:
    """As Kass and Raftery (1995) give it. None where the likelihood has no maximum inside the hypothesis."""
    try:
        fit = fit_likelihood(session, side.model)
    except Inapplicable:
        return None
    values = fit.values()
    known = {
        variable: Image(values[variable.name][:, 0]) for variable in side.model.variables if variable.name in values
    }
    outside = any(((at.offset <= v.lower) | (at.offset >= v.upper)).any() for v, at in known.items())
    if side.cut or outside or not fit.mode.converged or fit.unsettled:
        return None
    priors = Model(tuple(replace(f, owner=None) if f.owner in values else f for f in side.model.priors_above(values)))
    height = integral(
        session, priors.changed(Substitution(known).change_leaf), EVERYWHERE, "auto", 1e-3, ("laplace", side.name)
    )
    jacobian = fit.integrand.chart.coordinates(fit.mode.point[:, None])[1][0]
    return height + Estimate(float(fit.mode.log_mass + jacobian))


def _laplace_at_mode(session: Session, side: Hypothesis) -> Estimate:
    """In coordinates that map the whole space onto each piece of the region."""
    parts = []
    for piece in side.pieces:
        integrand = Integrand(
            plan_collapse(side.model, piece, random_effects(side.model), with_scale=False), plain=True
        )
        mode = main_mode(integrand, session.generator("laplace", side.name))
        doubts = (f"The posterior of `{side.name}` has no clear mode.",) if not mode.converged else ()
        parts.append(Estimate(mode.log_mass, doubts=doubts))
    return add_up(parts)


def _laplace(session: Session, pair: Pair) -> Estimate:
    sides = [session.problem.hypotheses[name] for name in pair]
    masses = prior_mass(session, sides[1]) - prior_mass(session, sides[0])
    at_mode = _laplace_at_mode(session, sides[0]) - _laplace_at_mode(session, sides[1]) + masses
    first, second = (_laplace_at_estimate(session, side) for side in sides)
    if first is None or second is None:
        note = "The expansion is at the posterior mode: a region, or the data, leave the likelihood no inner maximum."
        return at_mode + Estimate(0.0, warnings=(note,))
    found = first - second + masses
    note = (
        "The priors are too informative for this expansion: at the posterior mode it gives a log BF of "
        f"{at_mode.value:.2f}."
    )
    return found + Estimate(0.0, warnings=(note,) if abs(found.value - at_mode.value) > math.log(1.5) else ())


def _check_no_region(session: Session, pair: Pair) -> None:
    for side in map(session.problem.hypotheses.__getitem__, pair):
        likelihood_plan(session, side.model)
        if side.cut or any(v.bounded and v not in untruncated(side.model).variables for v in side.model.variables):
            raise Inapplicable(f"it knows nothing of priors, so it cannot test the region of `{side.name}`")
    if len({session.problem.bases[name] for name in pair}) > 1:
        raise Inapplicable("it knows nothing of priors, and the hypotheses differ in theirs")


def _bic(session: Session, pair: Pair) -> Estimate:
    def side(name: str) -> float:
        model = session.problem.hypotheses[name].model
        fit = fit_likelihood(session, model)
        # A maximum on the edge of a range is still a maximum.
        settled(fit, [v.name for v in fit.variables if not v.bounded or fit.rises()])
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
    estimate, root = settled(fit_likelihood(session, null.base), names).normal(names)
    row, constant = null.equalities.matrix[0], null.equalities.constant[0]
    value = 0.5 * (math.log(null.base.sample_size) - (row @ estimate + constant) ** 2 / np.square(row @ root).sum())
    return Estimate(float(value if null is sides[0] else -value))


def _approximation(
    name: str, summary: str, check: Callable[[Session, Pair], object], one: Callable[[Session, Pair], Estimate]
) -> Estimator:
    def estimate(session: Session, pairs: Sequence[Pair]) -> dict[Pair, Estimate]:
        return {pair: one(session, pair).by(name) for pair in pairs}

    return Estimator(name, summary, check, estimate, approximate=True)


NORMAL_LIKELIHOOD = _approximation(
    "normal_likelihood", "the prior under a normal likelihood fitted at the maximum", _tested, _normal_likelihood
)
LAPLACE = _approximation("laplace", "Laplace's expansion of each evidence", IMPORTANCE.check, _laplace)
BIC = _approximation("bic", "the Bayesian information criterion, which ignores the priors", _check_no_region, _bic)
JEFFREYS = _approximation(
    "jeffreys", "Jeffreys's formula from the Wald statistic, which ignores the priors", _check_jeffreys, _jeffreys
)
