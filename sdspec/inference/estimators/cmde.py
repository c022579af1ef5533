"""The conditional marginal density estimator (Morey et al., 2011), for ordinates and areas alike.

Given the other variables, the evidence of the hypothesis over that of the encompassing model is a conditional
ordinate over its prior ordinate, times a conditional area. Its mean over the posterior is the Bayes factor.
"""

from __future__ import annotations

from functools import partial

from sdspec.inference.estimators import Estimator
from sdspec.inference.gibbs.conjugate_terms import conjugate_terms
from sdspec.inference.gibbs.density_ratios import check_ratios, estimate_ratios

ESTIMATOR = Estimator(
    "cmde",
    "conditional ordinates and areas, averaged over Gibbs draws",
    "Morey et al., 2011",
    partial(check_ratios, conjugate_terms),
    partial(estimate_ratios, "cmde", conjugate_terms),
    compiles=True,
    automatic=True,
    place=2,
)
