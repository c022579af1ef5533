"""Importance sampling under each hypothesis: m = E_q[p(parameters, y) / q]."""

from __future__ import annotations

from sdspec.inference.estimators import integrating
from sdspec.inference.integrate.evidence import Integrator
from sdspec.inference.integrate.importance_sampling import by_importance

ESTIMATOR = integrating(
    "importance",
    "importance sampling under each hypothesis",
    "Kass & Raftery, 1995",
    Integrator(by_importance, shares_points=True),
    place=5,
)
