"""The CMDE for one focal number whose conditional has no closed form: `qcmde` and `iwmde`."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from sdspec.errors import listing
from sdspec.estimators.averaging import Terms, batch_size
from sdspec.estimators.base import Estimate, Inapplicable
from sdspec.estimators.cmde import Nested, averaging_estimator
from sdspec.estimators.sampler import Sampler
from sdspec.hypotheses.systems import EVERYWHERE, System
from sdspec.maths import special
from sdspec.maths.arrays import Array, log_sum
from sdspec.maths.quadrature import integrate, integrate_panels, tabulate
from sdspec.model.evaluation import Values
from sdspec.model.expressions import Variable
from sdspec.model.graph import Density
from sdspec.planning.coordinates import Coordinates
from sdspec.planning.integrand import in_chunks

_PILOT_DRAWS = 256
_TOLERANCE = 1e-3
"""For the coarser of the quadrature's two rules; the finer, which is used, is far better."""


@dataclass(frozen=True)
class _Scalar:
    """The densities that hold one focal number, in the whole model and under the hypothesis."""

    variable: Variable
    whole: Density
    part: Density
    pieces: list[System]
    """Empty where the hypothesis fixes the number."""

    @staticmethod
    def of(nested: Nested) -> _Scalar:
        concerned = [variable for variable in nested.whole.variables if variable.name in nested.names]
        if len(concerned) > 1 or concerned[0].rows is not None:
            raise Inapplicable(f"it handles one focal number at a time, not {listing(concerned)}")
        whole, part = nested.blankets(nested.names)
        return _Scalar(
            concerned[0],
            Density(whole.factors),
            Density(part.factors),
            list(nested.pieces) * (concerned[0] in part.variables),
        )

    def at(self, density: Density, values: Values, own: Array | None = None) -> Array:
        """With the focal number at `own`, as (node, draw)."""
        count = batch_size(values)
        own = values[self.variable.name] if own is None else np.broadcast_to(own, (len(own), count))
        needed = {v.name for factor in density.factors for v in factor.variables} - {self.variable.name}

        def chunk(part: slice) -> Array:
            tiled = {name: np.tile(values[name][:, part], len(own)) for name in needed}
            found = density({**tiled, self.variable.name: own[:, part].reshape(1, -1)})
            return np.broadcast_to(found, own[:, part].size).reshape(len(own), -1)

        heights = in_chunks(chunk, count, min(4096, len(own) * density.program.widest))
        return np.where(heights < np.inf, heights, -np.inf)


def _pilot(sampler: Sampler) -> Values:
    batches = sampler.chains.advance(_PILOT_DRAWS, sampler.model.variables, lambda values, _: values)
    return {name: np.hstack([batch[name] for batch in batches]) for name in batches[0]}


class _Quadrature:
    """One conditional's integral for each draw, on panels that suit the pilot's draws."""

    def __init__(self, scalar: _Scalar, density: Density, piece: System, pilot: Values) -> None:
        self.scalar, self.density, self.coordinates = scalar, density, Coordinates([scalar.variable], piece)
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

    def _integrand(self, values: Values, flat: bool = False) -> Callable[[Array], Array]:
        def log_f(nodes: Array) -> Array:
            own, jacobian = self.coordinates(nodes[None])
            heights = self.scalar.at(self.density, values, own[self.scalar.variable.name].T) + jacobian[:, None]
            return heights[:, 0] if flat else heights

        return log_f

    def __call__(self, values: Values) -> Array:
        integral = integrate_panels(self._integrand(values), self.edges, 5 * _TOLERANCE)
        return np.where(integral.error < 0.01, integral.log_value, np.nan)


def quadrature_terms(nested: Nested) -> Callable[[Sampler], Terms]:
    scalar = _Scalar.of(nested)

    def build(sampler: Sampler) -> Terms:
        pilot = _pilot(sampler)
        whole = _Quadrature(scalar, scalar.whole, EVERYWHERE, pilot)
        parts = [_Quadrature(scalar, scalar.part, piece, pilot) for piece in scalar.pieces]

        def compute(values: Values, rng: np.random.Generator, shared: dict[object, Array]) -> Array:
            if (key := (scalar.variable, *scalar.whole.factors)) not in shared:
                shared[key] = whole(values)
            found = np.array([part(values) for part in parts]) if parts else scalar.at(scalar.part, values)
            return log_sum(found, axis=0) - shared[key]

        work = sum(17 * len(rule.edges) for rule in (whole, *parts)) * (scalar.whole.program.work + 5)
        return Terms(compute, work, Estimate(0.0, _TOLERANCE / 10), exact_zero=not parts)

    return build


class _Weighting:
    """Chen's weighting density: a normal regression on the other variables, kept narrower than the conditional."""

    def __init__(self, scalar: _Scalar, pilot: Values) -> None:
        self.variable = scalar.variable
        others = dict.fromkeys(v for factor in scalar.whole.factors for v in factor.variables)
        self.others = [v for v in others if v is not self.variable and v.size <= 20]
        design, own = self._design(pilot), pilot[self.variable.name][0]
        self.slopes = np.linalg.lstsq(design.T, own, rcond=None)[0]
        self.sd = 0.9 * 1.4826 * np.median(np.abs(own - self.slopes @ design))

    def _design(self, values: Values) -> Array:
        rows = [np.log(values[v.name] - v.lower) if np.isfinite(v.lower) else values[v.name] for v in self.others]
        return np.vstack([np.ones(batch_size(values)), *rows])

    def __call__(self, values: Values) -> tuple[Array, Array]:
        """Its mean, and its log density at the drawn value, cut to the variable's range and to 3 sd."""
        mean = np.clip(self.slopes @ self._design(values), self.variable.lower, self.variable.upper)
        low, high, z = (
            (end - mean) / self.sd for end in (self.variable.lower, self.variable.upper, values[self.variable.name][0])
        )
        mass = special.log_symmetric_mass(np.maximum(low, -3), np.minimum(high, 3))
        return mean, np.where(np.abs(z) < 3, -0.5 * z * z - special.LOG_ROOT_2PI - np.log(self.sd) - mass, -np.inf)


def weighted_terms(nested: Nested) -> Callable[[Sampler], Terms]:
    """Chen (1994): weighting density / joint density has mean 1 / (the conditional's normaliser)."""
    scalar = _Scalar.of(nested)

    def build(sampler: Sampler) -> Terms:
        weighting = _Weighting(scalar, _pilot(sampler))
        boxes = [piece.over([scalar.variable]).box() for piece in scalar.pieces]

        def compute(values: Values, rng: np.random.Generator, shared: dict[object, Array]) -> Array:
            mean, weight = weighting(values)
            found = [_area(scalar, values, rng, mean, 1.5 * weighting.sd, *box) for box in boxes if box]
            return (
                log_sum(np.array(found) if found else scalar.at(scalar.part, values), axis=0)
                + weight
                - scalar.at(scalar.whole, values)[0]
            )

        return Terms(compute, (2 + len(boxes)) * (scalar.whole.program.work + 30))

    return build


def _area(
    scalar: _Scalar, values: Values, rng: np.random.Generator, mean: Array, sd: float, low: Array, high: Array
) -> Array:
    """An unbiased estimate of the integral over an interval, from one draw of a normal cut to it."""
    z, mass = special.truncated_normal((low - mean) / sd, (high - mean) / sd, rng.standard_normal(len(mean)))
    return (
        scalar.at(scalar.part, values, (mean + sd * z)[None])[0]
        + 0.5 * z * z
        + special.LOG_ROOT_2PI
        + np.log(sd)
        + mass
    )


QCMDE = averaging_estimator("qcmde", "the CMDE, with each conditional normalised by quadrature", quadrature_terms)
IWMDE = averaging_estimator("iwmde", "Chen's importance-weighted marginal density estimator", weighted_terms)
