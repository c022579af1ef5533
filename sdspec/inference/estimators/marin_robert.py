"""The density ratio under the null's priors, times E[ratio of priors]: equation 7 of Marin and Robert (2010)."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial

from sdspec.inference.estimators import Estimator
from sdspec.inference.gibbs.nesting import check_terms
from sdspec.inference.gibbs.prior_ratios import (
    check_reweighting,
    mean_prior_ratio,
    ordinate_of,
    replaced_by,
    reweighting,
    side_by_side,
)
from sdspec.inference.gibbs.scalar_terms import any_terms
from sdspec.inference.integrate.estimate import Estimate
from sdspec.inference.integrate.evidence import check_prior_masses
from sdspec.inference.session import Session
from sdspec.spec.loading import Pair

_DISAGREEMENT = 4.0


def _check(session: Session, pair: Pair) -> None:
    check_prior_masses(session, pair)
    for name in pair:
        base = session.problem.bases[name]
        check_terms(any_terms, session, session.problem.hypotheses[name], base)
        check_reweighting(session.problem.main.whole.model, base.whole.model, name)


def _against_encompassing(session: Session, name: str, precision: float) -> Estimate:
    """The ordinate under the null's priors, times the ratio of the two encompassing models, estimated both ways."""
    side = session.problem.hypotheses[name]
    base = session.problem.bases[name]
    main = session.problem.main
    if base is main:
        return ordinate_of(session, side, base, precision)[0]
    source = main.summarised.pruned()
    target = base.summarised.pruned()
    forward = mean_prior_ratio(session, source, target, name, precision * 0.8)
    ordinate, reverse = ordinate_of(
        session, side, base, precision * 0.55, partial(reweighting, target, source, replaced_by(session, name))
    )
    gap = abs(forward.value + reverse.value) / max(math.hypot(forward.error, reverse.error), 1e-9)
    message = (
        f"The two estimates of the ratio of priors of `{name}` differ ({forward.value:.3f} and "
        f"{-reverse.value:.3f} in logs)"
    )
    check = Estimate(0.0, diagnostics={"log_ratio_forward": forward.value, "log_ratio_reverse": -reverse.value})
    ranges = {(v.name, v.lower, v.upper) for v in source.variables} == {
        (v.name, v.lower, v.upper) for v in target.variables
    }
    if gap > _DISAGREEMENT and ranges:
        if reverse.doubts:
            check = replace(check, warnings=(f"{message}; the second, which is not used, has infinite variance.",))
        else:
            check = replace(check, doubts=(f"{message}, a sign of infinite variance.",))
    return ordinate + forward + check


ESTIMATOR = Estimator(
    "marin_robert",
    "the density ratio under the null's priors, corrected by draws under the alternative",
    "Marin & Robert, 2010",
    _check,
    partial(side_by_side, "marin_robert", _against_encompassing),
    compiles=True,
    place=9,
)
