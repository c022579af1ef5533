"""Tempered sequential Monte Carlo under each hypothesis. It shares no proposal with the other estimators."""

from __future__ import annotations

from sdspec.inference.estimators import integrating
from sdspec.inference.integrate.evidence import Integrator
from sdspec.inference.integrate.tempering import by_tempering

ESTIMATOR = integrating(
    "smc",
    "tempered sequential Monte Carlo under each hypothesis",
    "Del Moral et al., 2006",
    Integrator(by_tempering),
    place=6,
)
