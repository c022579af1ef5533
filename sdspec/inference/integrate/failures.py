"""What is said when an integral cannot be had."""

from __future__ import annotations

import numpy as np

from sdspec.errors import SpecError, listing
from sdspec.inference.integrand.breaks import rooms
from sdspec.inference.integrand.integrand import Integrand
from sdspec.inference.integrate.estimate import Estimate
from sdspec.maths.arrays import Array

TRUSTED_ERROR = 1e-3


def beyond_range(integrand: Integrand) -> SpecError:
    names = listing(variable.name for variable in integrand.plan.outer or integrand.plan.model.variables)
    mend = "Look for extreme data or priors, such as Gamma(0.001, 0.001), and rescale or tighten them."
    return SpecError(f"the integral over {names} cannot be computed within the range of floating point", mend=mend)


def improper(integrand: Integrand) -> SpecError:
    suspects = [factor for factor in integrand.plan.model.factors if not factor.law.proper]
    if not suspects:
        return beyond_range(integrand)
    cause = (
        "the posterior is improper: the data are too few, or too regular, to settle "
        f"{listing(f.label for f in suspects)}"
    )
    return SpecError(cause, suspects[0].span, "Give proper priors, or more data.")


def nothing_found(integrand: Integrand, points: Array) -> Estimate:
    """No point had any density: either the data are impossible, or the computation is."""
    if np.isnan(integrand.raw(points)).any():
        raise improper(integrand)
    coordinates = integrand.chart.coordinates
    searched = np.isfinite([*coordinates.lower, *coordinates.upper]).all()
    if (not searched or integrand.dimension > 1) and rooms(integrand.plan.model):
        return Estimate(
            -np.inf, doubts=("no values were found under which the data are possible, though some may exist",)
        )
    return Estimate(-np.inf)


def rounding_doubts(error: float) -> tuple[str, ...]:
    if error <= TRUSTED_ERROR:
        return ()
    return ("the numerical error is too large, as with far-off predictors, vague priors or very wide random effects",)
