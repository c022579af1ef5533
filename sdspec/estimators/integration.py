"""One integral in closed form, or by quadrature in one dimension."""

from __future__ import annotations

import numpy as np

from sdspec.errors import SpecError, listing
from sdspec.estimators.base import Estimate
from sdspec.maths.arrays import EPSILON, Array
from sdspec.maths.quadrature import integrate
from sdspec.planning.integrand import Integrand

_TRUSTED_ERROR = 1e-3
_SPECIAL_FUNCTION_ERROR = 1e-8


def improper(integrand: Integrand) -> SpecError:
    suspects = [factor for factor in integrand.plan.model.factors if not factor.law.proper]
    if not suspects:
        names = listing(variable.name for variable in integrand.plan.model.variables)
        mend = "Look for extreme data or priors, such as Gamma(0.001, 0.001), and rescale or tighten them."
        return SpecError(f"the integral over {names} cannot be computed within the range of floating point", mend=mend)
    cause = (
        "the posterior is improper: the data are too few, or too regular, to settle "
        f"{listing(f.label for f in suspects)}"
    )
    return SpecError(cause, suspects[0].span, "Give proper priors, or more data.")


def nothing_found(integrand: Integrand, points: Array) -> Estimate:
    """No point had any density: either the data are impossible, or the computation is."""
    if np.isnan(integrand.raw(points)).any():
        raise improper(integrand)
    coordinates = integrand.coordinates
    searched = np.isfinite([*coordinates.lower, *coordinates.upper]).all()
    if not searched and any(factor.law.name == "Uniform" for factor in integrand.plan.model.likelihood):
        return Estimate(
            -np.inf, doubts=("no values were found under which the data are possible, though some may exist",)
        )
    return Estimate(-np.inf)


def rounding_doubts(error: float) -> tuple[str, ...]:
    return (
        ()
        if error <= _TRUSTED_ERROR
        else ("the numerical error is too large, as with far-off predictors or very wide random effects",)
    )


def integrate_exactly(integrand: Integrand) -> Estimate:
    point, error = np.zeros(integrand.dimension), 0.0
    if integrand.dimension:
        integral = integrate(lambda nodes: integrand(nodes[None]))
        value, error = float(integral.log_value[0]), float(integral.error[0])
        if integral.spill > _TRUSTED_ERROR:
            raise improper(integrand)
        if len(integral.panels):
            middles = integral.panels.mean(axis=1)
            point[0] = middles[(integrand(middles[None]) + np.log(np.diff(integral.panels)[:, 0])).argmax()]
    else:
        value = float(integrand(point[:, None])[0])
    if value == -np.inf:
        return nothing_found(integrand, point[:, None])
    rounding = integrand.numerical_error(point) + 8 * EPSILON * abs(value) + _SPECIAL_FUNCTION_ERROR
    doubts = () if error <= _TRUSTED_ERROR else ("the quadrature did not converge",)
    return Estimate(value, error + rounding, doubts=doubts + rounding_doubts(rounding))
