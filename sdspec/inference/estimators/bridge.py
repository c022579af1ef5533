"""Bridge sampling under each hypothesis (Meng and Wong, 1996)."""

from __future__ import annotations

from functools import partial

from sdspec.inference.estimators import Estimator
from sdspec.inference.integrate.evidence import check_prior_masses, compare

ESTIMATOR = Estimator(
    "bridge",
    "bridge sampling under each hypothesis",
    "Meng & Wong, 1996",
    check_prior_masses,
    partial(compare, "bridge"),
    integrates=True,
    place=6,
)
