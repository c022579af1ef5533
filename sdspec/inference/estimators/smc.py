"""Tempered sequential Monte Carlo under each hypothesis. It shares no proposal with the other estimators."""

from __future__ import annotations

from functools import partial

from sdspec.inference.estimators import Estimator
from sdspec.inference.integrate.evidence import check_prior_masses, compare

ESTIMATOR = Estimator(
    "smc",
    "tempered sequential Monte Carlo under each hypothesis",
    "Del Moral et al., 2006",
    check_prior_masses,
    partial(compare, "smc"),
    integrates=True,
    place=6,
)
