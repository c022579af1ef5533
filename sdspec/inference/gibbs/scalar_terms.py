"""Terms for one focal number x whose conditional has no closed form. For any density w of x (Chen, 1994):

term = w(x | rest) * (the hypothesis's joint density at its point, or its integral over x) / p(x, rest, y).
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from sdspec.errors import listing
from sdspec.inference.gibbs.averaging import LogTerms, batch_size
from sdspec.inference.gibbs.conjugate_terms import conjugate_terms
from sdspec.inference.gibbs.nesting import Nested
from sdspec.inference.gibbs.sampler import Sampler
from sdspec.inference.integrand.integrand import in_chunks
from sdspec.inference.session import Inapplicable
from sdspec.maths.arrays import Array, log_sum, nothing_if_unknown
from sdspec.maths.special import vectorised
from sdspec.maths.special.vectorised import MAD_TO_SD
from sdspec.model.graph.evaluation import Values
from sdspec.model.graph.expressions import Variable
from sdspec.model.graph.factors import Density
from sdspec.model.hypotheses.systems import System

_PILOT_DRAWS = 256
_NARROWING, _CUT = 0.9, 3
"""The weighting density's sd beside the conditional's, and where it ends, in sds. Wider tails would add variance."""


@dataclass(frozen=True)
class FocalNumber:
    """The densities that hold one focal number, in the whole model and under the hypothesis."""

    variable: Variable
    whole: Density
    part: Density
    pieces: list[System]
    """Empty where the hypothesis fixes the number."""

    @staticmethod
    def of(nested: Nested) -> FocalNumber:
        concerned = [variable for variable in nested.whole.variables if variable.name in nested.names]
        if len(concerned) > 1 or concerned[0].rows is not None:
            raise Inapplicable(f"it handles one focal number at a time, not {listing(concerned)}")
        whole, part = nested.blankets(nested.names)
        return FocalNumber(
            concerned[0],
            Density(whole.factors),
            Density(part.factors),
            list(nested.pieces) if concerned[0] in part.variables else [],
        )

    def at(self, density: Density, values: Values, nodes: Array | None = None) -> Array:
        """The log density with the focal number at `nodes`, as (node, draw)."""
        count = batch_size(values)
        nodes = values[self.variable.name] if nodes is None else np.broadcast_to(nodes, (len(nodes), count))
        needed = {v.name for factor in density.factors for v in factor.variables} - {self.variable.name}

        def chunk(part: slice) -> Array:
            tiled = {name: np.tile(values[name][:, part], len(nodes)) for name in needed}
            log_densities = density({**tiled, self.variable.name: nodes[:, part].reshape(1, -1)})
            return np.broadcast_to(log_densities, nodes[:, part].size).reshape(len(nodes), -1)

        return nothing_if_unknown(in_chunks(chunk, count, min(4096, len(nodes) * density.program.widest)))


def pilot_draws(sampler: Sampler) -> Values:
    batches = sampler.chains.advance(_PILOT_DRAWS, sampler.model.variables, lambda values, _: values)
    return {name: np.hstack([batch[name] for batch in batches]) for name in batches[0]}


class _Weighting:
    """Chen's weighting density: a normal regression on the other variables, kept narrower than the conditional."""

    def __init__(self, scalar: FocalNumber, pilot: Values) -> None:
        self.variable = scalar.variable
        others = dict.fromkeys(v for factor in scalar.whole.factors for v in factor.variables)
        self.others = [v for v in others if v is not self.variable and v.size <= 20]
        design = self._design(pilot)
        drawn = pilot[self.variable.name][0]
        self.slopes = np.linalg.lstsq(design.T, drawn, rcond=None)[0]
        self.sd = _NARROWING * MAD_TO_SD * np.median(np.abs(drawn - self.slopes @ design))

    def _design(self, values: Values) -> Array:
        rows = [np.log(values[v.name] - v.lower) if np.isfinite(v.lower) else values[v.name] for v in self.others]
        return np.vstack([np.ones(batch_size(values)), *rows])

    def __call__(self, values: Values) -> tuple[Array, Array]:
        """Its mean, and its log density at the drawn value, cut to the variable's range and to 3 sd."""
        mean = np.clip(self.slopes @ self._design(values), self.variable.lower, self.variable.upper)
        low, high, z = (
            (end - mean) / self.sd for end in (self.variable.lower, self.variable.upper, values[self.variable.name][0])
        )
        mass = vectorised.log_symmetric_mass(np.maximum(low, -_CUT), np.minimum(high, _CUT))
        return mean, np.where(
            np.abs(z) < _CUT, -0.5 * z * z - vectorised.LOG_ROOT_2PI - np.log(self.sd) - mass, -np.inf
        )


def weighted_terms(nested: Nested) -> Callable[[Sampler], LogTerms]:
    """Chen (1994): weighting density / joint density has mean 1 / (the conditional's normaliser)."""
    scalar = FocalNumber.of(nested)

    def build(sampler: Sampler) -> LogTerms:
        weighting = _Weighting(scalar, pilot_draws(sampler))
        boxes = [piece.over([scalar.variable]).box() for piece in scalar.pieces]

        def compute(values: Values, rng: np.random.Generator, shared: dict[object, Array]) -> Array:
            mean, weight = weighting(values)
            areas = [_area(scalar, values, rng, mean, 1.5 * weighting.sd, *box) for box in boxes if box]
            numerator = log_sum(np.array(areas) if areas else scalar.at(scalar.part, values), axis=0)
            return numerator + weight - scalar.at(scalar.whole, values)[0]

        return LogTerms(compute, (2 + len(boxes)) * (scalar.whole.program.work + 30))

    return build


def _area(
    scalar: FocalNumber, values: Values, rng: np.random.Generator, mean: Array, sd: float, low: Array, high: Array
) -> Array:
    """An unbiased estimate of the log integral over an interval, from one draw z of a normal cut to it:

    f(mean + sd z) / q(z),   q(z) = phi(z) / (sd * the normal's mass in the interval).
    """
    z, mass = vectorised.truncated_normal((low - mean) / sd, (high - mean) / sd, rng.standard_normal(len(mean)))
    return (
        scalar.at(scalar.part, values, (mean + sd * z)[None])[0]
        + 0.5 * z * z
        + vectorised.LOG_ROOT_2PI
        + np.log(sd)
        + mass
    )


def any_terms(nested: Nested) -> Callable[[Sampler], LogTerms]:
    """The conjugate conditional where there is one, and Chen's weighting where not."""
    try:
        return conjugate_terms(nested)
    except Inapplicable as reason:
        try:
            return weighted_terms(nested)
        except Inapplicable:
            raise reason from None
