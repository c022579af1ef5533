"""The importance-weighted marginal density estimator (Chen, 1994), for one focal number."""

from __future__ import annotations

from functools import partial

from sdspec.inference.estimators import Estimator
from sdspec.inference.gibbs.density_ratios import check_ratios, estimate_ratios
from sdspec.inference.gibbs.scalar_terms import weighted_terms

ESTIMATOR = Estimator(
    "iwmde",
    "Chen's importance-weighted marginal density estimator",
    "Chen, 1994",
    partial(check_ratios, weighted_terms),
    partial(estimate_ratios, "iwmde", weighted_terms),
    compiles=True,
    place=4,
)
