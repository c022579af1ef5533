"""m = (2 pi)^(k / 2) sqrt(det covariance) p(y | estimate) p(estimate)."""

from __future__ import annotations

import math
from dataclasses import replace

from sdspec.inference.conjugacy.collapsing import plan_collapse
from sdspec.inference.estimators.approximations import from_a_maximum
from sdspec.inference.integrand.integrand import Integrand
from sdspec.inference.integrate.estimate import Estimate, add_up
from sdspec.inference.integrate.evidence import AUTOMATIC, check_prior_masses, integral, prior_mass
from sdspec.inference.integrate.maximum_likelihood import fit_likelihood, random_effects
from sdspec.inference.integrate.peaks import main_mode
from sdspec.inference.session import Inapplicable, Session
from sdspec.model.graph.factors import Model
from sdspec.model.hypotheses.binding import BoundHypothesis
from sdspec.model.hypotheses.substitution import Image, Substitution
from sdspec.model.hypotheses.systems import EVERYWHERE
from sdspec.spec.loading import Pair


def _laplace_at_estimate(session: Session, side: BoundHypothesis) -> Estimate | None:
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
        session, priors.changed(Substitution(known).change_leaf), EVERYWHERE, AUTOMATIC, 1e-3, ("laplace", side.name)
    )
    jacobian = fit.integrand.chart.values(fit.mode.point[:, None])[1][0]
    return height + Estimate(float(fit.mode.log_mass + jacobian))


def _laplace_at_mode(session: Session, side: BoundHypothesis) -> Estimate:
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
    at_estimate = first - second + masses
    note = (
        "The priors are too informative for this expansion: at the posterior mode it gives a log BF of "
        f"{at_mode.value:.2f}."
    )
    return at_estimate + Estimate(
        0.0, warnings=(note,) if abs(at_estimate.value - at_mode.value) > math.log(1.5) else ()
    )


ESTIMATOR = from_a_maximum(
    "laplace",
    "Laplace's expansion of each evidence",
    "Kass & Raftery, 1995",
    check_prior_masses,
    _laplace,
    place=2,
)
