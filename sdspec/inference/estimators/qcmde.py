"""The CMDE for one focal number x, with each conditional normalised by quadrature.

term = p(x at the hypothesis's point, rest, y) / the integral over x of p(x, rest, y);  for a region, two integrals.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np

from sdspec.inference.estimators import Estimator
from sdspec.inference.gibbs.averaging import LogTerms
from sdspec.inference.gibbs.density_ratios import check_ratios, estimate_ratios
from sdspec.inference.gibbs.nesting import Nested
from sdspec.inference.gibbs.sampler import Sampler
from sdspec.inference.gibbs.scalar_terms import FocalNumber, pilot_draws
from sdspec.inference.integrand.coordinates import Coordinates
from sdspec.inference.integrate.estimate import Estimate
from sdspec.maths.arrays import Array, log_sum
from sdspec.maths.integrate.quadrature import integrate, integrate_panels, tabulate
from sdspec.model.graph.evaluation import Values
from sdspec.model.graph.factors import Density
from sdspec.model.hypotheses.systems import EVERYWHERE, System

_TOLERANCE = 1e-3
"""For the coarser of the quadrature's two rules; the finer, which is used, is far better."""


class _Quadrature:
    """One conditional's integral for each draw, on panels that suit the pilot's draws."""

    def __init__(self, scalar: FocalNumber, density: Density, piece: System, pilot: Values) -> None:
        self.scalar = scalar
        self.density = density
        self.coordinates = Coordinates([scalar.variable], piece)
        order = np.argsort(pilot[scalar.variable.name][0])
        extremes = order[[0, len(order) // 2, -1]]
        cuts = []
        for draw in extremes:
            log_f = self._integrand({name: value[:, [draw]] for name, value in pilot.items()}, flat=True)
            if len(panels := integrate(log_f, _TOLERANCE).panels):
                grid, cumulative = tabulate(log_f, panels)
                cuts.append(np.interp([1e-9, 0.1, 0.9, 1 - 1e-9], cumulative, grid))
        # The widest of the three ranges, cut where the middle one is, and as finely as the pilot's draws demand.
        self.edges = np.array([np.min(cuts), *cuts[len(cuts) // 2][1:3], np.max(cuts)] if cuts else [-1.0, 1.0])
        refined = integrate_panels(self._integrand({n: v[:, ::16] for n, v in pilot.items()}), self.edges, _TOLERANCE)
        self.edges = np.unique([*refined.panels.ravel(), *self.edges[[0, -1]]])

    def _integrand(self, values: Values, *, flat: bool = False) -> Callable[[Array], Array]:
        def log_f(nodes: Array) -> Array:
            focal, jacobian = self.coordinates(nodes[None])
            log_densities = self.scalar.at(self.density, values, focal[self.scalar.variable.name].T) + jacobian[:, None]
            return log_densities[:, 0] if flat else log_densities

        return log_f

    def __call__(self, values: Values) -> Array:
        integral = integrate_panels(self._integrand(values), self.edges, 5 * _TOLERANCE)
        return np.where(integral.error < 0.01, integral.log_value, np.nan)


def quadrature_terms(nested: Nested) -> Callable[[Sampler], LogTerms]:
    scalar = FocalNumber.of(nested)

    def build(sampler: Sampler) -> LogTerms:
        pilot = pilot_draws(sampler)
        whole = _Quadrature(scalar, scalar.whole, EVERYWHERE, pilot)
        parts = [_Quadrature(scalar, scalar.part, piece, pilot) for piece in scalar.pieces]

        def compute(values: Values, rng: np.random.Generator, shared: dict[object, Array]) -> Array:
            if (key := (scalar.variable, *scalar.whole.factors)) not in shared:
                shared[key] = whole(values)
            numerators = np.array([part(values) for part in parts]) if parts else scalar.at(scalar.part, values)
            return log_sum(numerators, axis=0) - shared[key]

        work = sum(17 * len(rule.edges) for rule in (whole, *parts)) * (scalar.whole.program.work + 5)
        return LogTerms(compute, work, Estimate(0.0, _TOLERANCE / 10), exact_zero=not parts)

    return build


ESTIMATOR = Estimator(
    "qcmde",
    "the CMDE, with each conditional normalised by quadrature",
    "Morey et al., 2011",
    partial(check_ratios, quadrature_terms),
    partial(estimate_ratios, "qcmde", quadrature_terms),
    compiles=True,
    place=3,
)
