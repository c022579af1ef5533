"""Jeffreys's formula from the Wald statistic."""

from __future__ import annotations

import math

import numpy as np

from sdspec.inference.estimators.approximations import from_a_maximum
from sdspec.inference.integrate.estimate import Estimate
from sdspec.inference.integrate.maximum_likelihood import check_no_region, fit_likelihood, settled, tested_variables
from sdspec.inference.session import Inapplicable, Session
from sdspec.spec.loading import Pair


def _check_jeffreys(session: Session, pair: Pair) -> None:
    check_no_region(session, pair)
    if sorted(session.problem.hypotheses[name].equalities.rank for name in pair) != [0, 1]:
        raise Inapplicable("it tests one equality against the unconstrained model")
    tested_variables(session, pair)


def _jeffreys(session: Session, pair: Pair) -> Estimate:
    """BF01 = sqrt(n) exp(-W / 2), with W the Wald statistic."""
    sides = [session.problem.hypotheses[name] for name in pair]
    null = max(sides, key=lambda side: side.equalities.rank)
    names = [variable.name for variable in null.equalities.variables]
    estimate, root = settled(fit_likelihood(session, null.base), names).normal(names)
    row = null.equalities.matrix[0]
    constant = null.equalities.constant[0]
    value = 0.5 * (math.log(null.base.sample_size) - (row @ estimate + constant) ** 2 / np.square(row @ root).sum())
    return Estimate(float(value if null is sides[0] else -value))


ESTIMATOR = from_a_maximum(
    "jeffreys",
    "Jeffreys's formula from the Wald statistic, which ignores the priors",
    "Bartoš & Wagenmakers, 2023",
    _check_jeffreys,
    _jeffreys,
    place=4,
)
