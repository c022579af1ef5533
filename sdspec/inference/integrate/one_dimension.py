"""One integral in closed form, or by quadrature in one dimension."""

from __future__ import annotations

from weakref import WeakKeyDictionary

import numpy as np

from sdspec.inference.integrand.breaks import features_of
from sdspec.inference.integrand.integrand import Integrand, heights
from sdspec.inference.integrate.estimate import Estimate
from sdspec.inference.integrate.failures import TRUSTED_ERROR, beyond_range, improper, nothing_found, rounding_doubts
from sdspec.maths.arrays import EPSILON
from sdspec.maths.integrate.quadrature import Integral, integrate

_SPECIAL_FUNCTION_ERROR = 1e-8


_quadratures: WeakKeyDictionary[Integrand, Integral] = WeakKeyDictionary()


def quadrature(integrand: Integrand) -> Integral:
    """Of an integrand in one dimension. The posterior's summary and plot use it again."""
    if integrand not in _quadratures:
        features = features_of(integrand)
        _quadratures[integrand] = integrate(lambda nodes: heights(integrand, nodes[None], raw=True), features=features)
    return _quadratures[integrand]


def integrate_exactly(integrand: Integrand) -> Estimate:
    point, error = np.zeros(integrand.dimension), 0.0
    if integrand.dimension:
        integral = quadrature(integrand)
        value, error = float(integral.log_value[0]), float(integral.error[0])
        if integral.spill > TRUSTED_ERROR:
            priors = [integrand.plan.model.prior(variable) for variable in integrand.plan.outer]
            # Past a proper prior of its own, only a level tail shows that another, improper one is to blame.
            diverges = integral.spill >= 1 or not all(prior and prior.law.proper for prior in priors)
            raise improper(integrand) if diverges else beyond_range(integrand)
        if len(integral.panels):
            middles = integral.panels.mean(axis=1)
            point[0] = middles[(integrand(middles[None]) + np.log(np.diff(integral.panels)[:, 0])).argmax()]
    else:
        value = float(integrand(point[:, None])[0])
    if value == -np.inf:
        return nothing_found(integrand, point[:, None])
    rounding = integrand.numerical_error(point) + 8 * EPSILON * abs(value) + _SPECIAL_FUNCTION_ERROR
    doubts = () if error <= TRUSTED_ERROR else ("the quadrature did not converge",)
    return Estimate(value, error + rounding, doubts=doubts + rounding_doubts(rounding))
