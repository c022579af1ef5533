"""Bridge sampling under each hypothesis (Meng and Wong, 1996)."""

from __future__ import annotations

from sdspec.inference.estimators import integrating
from sdspec.inference.integrate.bridge_sampling import by_bridge
from sdspec.inference.integrate.evidence import Integrator

ESTIMATOR = integrating(
    "bridge",
    "bridge sampling under each hypothesis",
    "Meng & Wong, 1996",
    Integrator(by_bridge),
    place=6,
)
