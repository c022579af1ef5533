"""Importance sampling under each hypothesis: m = E_q[p(parameters, y) / q]."""

from __future__ import annotations

from functools import partial

from sdspec.inference.estimators import Estimator
from sdspec.inference.integrate.evidence import check_prior_masses, compare

ESTIMATOR = Estimator(
    "importance",
    "importance sampling under each hypothesis",
    "Kass & Raftery, 1995",
    check_prior_masses,
    partial(compare, "importance"),
    integrates=True,
    place=5,
)
