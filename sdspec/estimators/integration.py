"""One integral in closed form, or by quadrature in one dimension."""

from __future__ import annotations

from weakref import WeakKeyDictionary

import numpy as np

from sdspec.errors import SpecError, listing
from sdspec.estimators.base import Estimate
from sdspec.maths.arrays import EPSILON, Array
from sdspec.maths.quadrature import Integral, integrate
from sdspec.parallel import on_threads
from sdspec.planning.breaks import features_of, rooms
from sdspec.planning.integrand import Integrand

_TRUSTED_ERROR = 1e-3
_SPECIAL_FUNCTION_ERROR = 1e-8
_WORK_FOR_A_THREAD = 20_000_000


def heights(integrand: Integrand, points: Array, raw: bool = False) -> Array:
    """The integrand, on every core where that pays. The parts do not depend on the number of cores."""
    function = integrand.raw if raw else integrand
    parts = min(points.shape[1], integrand.work * points.shape[1] // _WORK_FOR_A_THREAD, 256)
    return (
        np.concatenate(on_threads(function, np.array_split(points, parts, axis=1))) if parts > 1 else function(points)
    )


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
    return (
        ()
        if error <= _TRUSTED_ERROR
        else ("the numerical error is too large, as with far-off predictors, vague priors or very wide random effects",)
    )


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
        if integral.spill > _TRUSTED_ERROR:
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
    doubts = () if error <= _TRUSTED_ERROR else ("the quadrature did not converge",)
    return Estimate(value, error + rounding, doubts=doubts + rounding_doubts(rounding))
