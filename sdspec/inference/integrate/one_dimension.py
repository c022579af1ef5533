"""One integral in closed form, or by quadrature in one dimension."""

from __future__ import annotations

from weakref import WeakKeyDictionary

import numpy as np

from sdspec.inference.integrand.breaks import features_of
from sdspec.inference.integrand.integrand import Integrand, log_densities_of
from sdspec.inference.integrate.estimate import Estimate
from sdspec.inference.integrate.failures import TRUSTED_ERROR, beyond_range, improper, nothing_found, rounding_doubts
from sdspec.maths.arrays import EPSILON, Array
from sdspec.maths.integrate.quadrature import Integral, integrate, tabulate

_SPECIAL_FUNCTION_ERROR = 1e-8


_quadratures: WeakKeyDictionary[Integrand, Integral] = WeakKeyDictionary()


def quadrature(integrand: Integrand) -> Integral:
    """The integral of an integrand in one dimension. It is kept for the posterior's summary and plot."""
    if integrand not in _quadratures:
        features = features_of(integrand)
        _quadratures[integrand] = integrate(
            lambda nodes: log_densities_of(integrand, nodes[None], raw=True), features=features
        )
    return _quadratures[integrand]


def quantile_points(integrand: Integrand, shares: Array) -> Array | None:
    """The points (1, share) below which these shares of the integral lie. None if the quadrature found no mass."""
    panels = quadrature(integrand).panels
    if not len(panels):
        return None
    grid, cumulative = tabulate(lambda nodes: integrand(nodes[None]), panels)
    return np.interp(shares, cumulative, grid)[None]


def integrate_exactly(integrand: Integrand) -> Estimate:
    """The log integral of an integrand in no dimension, or in one. Its error is a bound."""
    point = np.zeros(integrand.dimension)
    error = 0.0
    if integrand.dimension:
        integral = quadrature(integrand)
        value = float(integral.log_value[0])
        error = float(integral.error[0])
        if integral.spill > TRUSTED_ERROR:
            # Past a proper prior of its own, only a level tail shows that another, improper one is to blame.
            diverges = integral.spill >= 1 or not all(map(integrand.plan.model.has_proper_prior, integrand.plan.outer))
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
