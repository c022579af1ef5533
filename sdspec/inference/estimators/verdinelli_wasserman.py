"""The density ratio times E[own prior / the spec's prior] under the null: equation 8 of Marin and Robert (2010)."""

from __future__ import annotations

from functools import partial

from sdspec.inference.estimators import Estimator
from sdspec.inference.gibbs.nesting import check_terms, rebound
from sdspec.inference.gibbs.prior_ratios import check_reweighting, mean_prior_ratio, ordinate_of, side_by_side
from sdspec.inference.gibbs.scalar_terms import any_terms
from sdspec.inference.integrate.estimate import Estimate
from sdspec.inference.integrate.evidence import check_prior_masses, prior_mass
from sdspec.inference.session import Inapplicable, Session
from sdspec.spec.loading import Pair


def _check(session: Session, pair: Pair) -> None:
    check_prior_masses(session, pair)
    for name in pair:
        side = rebound(session, name, session.problem.main)
        with_own_priors = session.problem.hypotheses[name]
        check_terms(any_terms, session, side, session.problem.main)
        if side is not with_own_priors:
            if side.cut:
                raise Inapplicable(f"`{name}` has both a region and priors of its own")
            check_reweighting(side.model, with_own_priors.model, name)


def _against_encompassing(session: Session, name: str, precision: float) -> Estimate:
    """The ordinate under the spec's priors, times the mean ratio of priors under the null."""
    side = rebound(session, name, session.problem.main)
    with_own_priors = session.problem.hypotheses[name]
    if side is with_own_priors:
        return ordinate_of(session, side, session.problem.main, precision)[0]
    correction = mean_prior_ratio(
        session, side.on(session.problem.main.summarised).model, with_own_priors.model, name, precision * 0.7
    )
    masses = prior_mass(session, side) - prior_mass(session, with_own_priors)
    return ordinate_of(session, side, session.problem.main, precision * 0.7)[0] + correction + masses


ESTIMATOR = Estimator(
    "verdinelli_wasserman",
    "the density ratio, corrected by draws under the null",
    "Marin & Robert, 2010",
    _check,
    partial(side_by_side, "verdinelli_wasserman", _against_encompassing),
    compiles=True,
    place=8,
)
