"""log m = the highest log likelihood - (k / 2) log n."""

from __future__ import annotations

import math

from sdspec.inference.estimators.approximations import from_a_maximum
from sdspec.inference.integrate.estimate import Estimate
from sdspec.inference.integrate.maximum_likelihood import check_no_region, fit_likelihood, settled
from sdspec.inference.session import Session
from sdspec.spec.loading import Pair


def _bic(session: Session, pair: Pair) -> Estimate:
    def side(name: str) -> float:
        model = session.problem.hypotheses[name].model
        fit = fit_likelihood(session, model)
        # A maximum on the edge of a range is still a maximum.
        settled(fit, [v.name for v in fit.variables if not v.bounded or fit.rises()])
        return fit.mode.height - fit.integrand.dimension / 2 * math.log(model.sample_size)

    return Estimate(side(pair[0]) - side(pair[1]))


ESTIMATOR = from_a_maximum(
    "bic",
    "the Bayesian information criterion, which ignores the priors",
    "Kass & Raftery, 1995",
    check_no_region,
    _bic,
    place=3,
)
