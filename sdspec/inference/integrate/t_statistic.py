"""`exact` for many data sets at once, where the graph shows that the evidence depends on a t statistic alone.

evidence = the integral of NoncentralT(t | df, slope * effect) p(effect),  up to a factor that all hypotheses share.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from sdspec.inference.integrand.coordinates import Coordinates
from sdspec.inference.integrate.evidence import prior_mass
from sdspec.inference.session import Session
from sdspec.maths.arrays import Array, log_sum, nothing_if_unknown
from sdspec.maths.integrate.quadrature import integrate, integrate_panels
from sdspec.maths.special.interpolation import interpolate
from sdspec.model.graph.algebra import NotSeparable, design_matrix, expand, linear_terms
from sdspec.model.graph.evaluation import evaluate
from sdspec.model.graph.expressions import Constant, Variable
from sdspec.model.graph.factors import Density, Factor, Model
from sdspec.model.graph.law import Law
from sdspec.model.hypotheses.binding import BoundHypothesis
from sdspec.model.laws.single_laws import FLAT, JEFFREYS, LAWS, NORMAL
from sdspec.spec.loading import Pair

_T, _DF, _NCP = (Variable(name, None, "hidden") for name in ("t", "df", "ncp"))
_NONCENTRAL_T = LAWS["NoncentralT"].log_density(_T, _DF, _NCP)
_TOLERANCE = 1e-6
_LEAST_DEGREE = 24
_MOST_DEGREE = 96


@dataclass(frozen=True)
class TDesign:
    """y * weight ~ Normal(flat columns + sigma * effect * last column, sigma), with Jeffreys's prior on sigma."""

    effect: str
    weights: Array
    columns: Array


def find_t_design(model: Model) -> TDesign | None:
    """None unless the model has that form. The rows are those of the likelihood's factors, one after another."""

    def with_whole_prior(law: Law) -> list[Variable]:
        return [
            variable
            for variable in model.variables
            if (prior := model.prior(variable)) and prior.law is law
            if (variable.lower, variable.upper) == (law.support.lower, law.support.upper)
        ]

    flat = with_whole_prior(FLAT)
    scales = with_whole_prior(JEFFREYS)
    rest = [variable for variable in model.variables if variable not in (*flat, *scales)]
    if len(scales) != 1 or len(rest) != 1:
        return None
    sigma = scales[0]
    effect = rest[0]
    has_parents = any(len(factor.variables) > 1 for factor in model.factors if factor.owner)
    if sigma.rows or effect.rows or effect.role != "focal" or has_parents:
        return None
    try:
        parts = [_rows_of(factor, flat, effect, sigma) for factor in model.likelihood]
    except NotSeparable:
        return None
    weights, columns = map(np.concatenate, zip(*parts, strict=True))
    return TDesign(effect.name, weights, columns * weights[:, None])


def _rows_of(factor: Factor, flat: list[Variable], effect: Variable, sigma: Variable) -> tuple[Array, Array]:
    """The factor's weights and columns. Raises NotSeparable unless it is of the design's form."""
    if factor.law is not NORMAL:
        raise NotSeparable
    mean, sd = factor.arguments
    sd_terms = expand(sd)
    if len(sd_terms) != 1 or sd_terms[0].atoms != {sigma: 1} or not isinstance(sd_terms[0].number, Constant):
        raise NotSeparable
    terms = linear_terms(mean, [*flat, effect])
    for term in terms:
        if term.leaf is None or term.coefficient.atoms != ({sigma: 1} if term.leaf is effect else {}):
            raise NotSeparable
    columns = design_matrix(terms, [*flat, effect], factor.rows, lambda coefficient: evaluate(coefficient.number, {}))
    return np.broadcast_to(1 / sd_terms[0].number.value, factor.rows), columns


class RunningT:
    """The t statistics of many data sets, as rows are added.

    With X'X = L L' and the scores s = L^-1 X'y:  t = s_last / sqrt((y'y - s's) / df),  and the slope is L_last,last.
    """

    def __init__(self, design: TDesign, outcomes: Array) -> None:
        self.columns = design.columns
        self.outcomes = outcomes * design.weights[:, None]
        if design.columns.shape[1] > 1:
            # Taking out the flat columns' fit changes no t, and keeps a large mean from rounding the sums.
            flat = design.columns[:, :-1]
            self.outcomes = self.outcomes - flat @ (np.linalg.pinv(flat) @ self.outcomes)
        size = design.columns.shape[1]
        count = outcomes.shape[1]
        self.rows = 0
        self.gram = np.zeros((size, size))
        self.cross = np.zeros((size, count))
        self.squares = np.zeros(count)

    def add(self, rows: Array) -> tuple[Array, int, float] | None:
        """Each data set's t, the degrees of freedom, and the noncentrality per unit of effect; None if too early."""
        columns = self.columns[rows]
        outcomes = self.outcomes[rows]
        self.rows += len(columns)
        self.gram += columns.T @ columns
        self.cross += columns.T @ outcomes
        self.squares += np.einsum("ij,ij->j", outcomes, outcomes)
        if (df := self.rows - len(self.gram)) < 1 or np.linalg.matrix_rank(self.gram) < len(self.gram):
            return None
        root = np.linalg.cholesky(self.gram)
        scores = np.linalg.inv(root) @ self.cross
        return scores[-1] / np.sqrt((self.squares - np.square(scores).sum(axis=0)) / df), df, float(root[-1, -1])


class TEvidence:
    """A comparison's log Bayes factor as a function of t."""

    def __init__(self, session: Session, pair: Pair, effect: str) -> None:
        self.effect = effect
        self.sides = [session.problem.hypotheses[name] for name in pair]
        self.masses = [prior_mass(session, side).value for side in self.sides]

    def __call__(self, t: Array, df: int, slope: float) -> Array:
        """It is smooth in asinh t, so a Chebyshev series through a few dozen quadratures serves all data sets."""
        x = np.arcsinh(t)
        most_degree = min(_MOST_DEGREE, len(t) - 1) if np.ptp(x) else 0

        def exactly(nodes: Array) -> Array:
            return self.directly(np.sinh(nodes), df, slope)

        if series := interpolate(exactly, x.min(), x.max(), _TOLERANCE / 4, _LEAST_DEGREE, most_degree):
            return series(x)
        order = np.argsort(t)
        parts = np.array_split(t[order], math.ceil(len(t) / 64))
        return np.concatenate([self.directly(part, df, slope) for part in parts])[np.argsort(order)]

    def directly(self, t: Array, df: int, slope: float) -> Array:
        first, second = (
            self._evidence(side, t, df, slope) - mass for side, mass in zip(self.sides, self.masses, strict=True)
        )
        return first - second

    def _evidence(self, side: BoundHypothesis, t: Array, df: int, slope: float) -> Array:
        """For each t, the log likelihood at a point's effect, or its integral under the prior over the region."""

        def likelihood(effects: Array, at: Array) -> Array:
            return evaluate(
                _NONCENTRAL_T, {"t": at[None], "df": np.array([[float(df)]]), "ncp": slope * effects.reshape(-1, 1)}
            )

        variable = next(variable for variable in side.base.variables if variable.name == self.effect)
        if side.equalities.rank:
            return likelihood(evaluate(side.conditioned.substitution(variable), {}), t)[0]
        prior = Density(side.model.priors_above([self.effect]))
        parts = []
        for piece in side.pieces:
            coordinates = Coordinates([variable], piece)

            def log_f(nodes: Array, at: Array = t, coordinates: Coordinates = coordinates) -> Array:
                values, jacobian = coordinates(nodes[None])
                heights = likelihood(values[self.effect], at) + (prior(values) + jacobian)[:, None]
                return nothing_if_unknown(heights).squeeze(axis=(1,) if len(at) == 1 else ())

            # The panels of the two outermost data sets span all the others'.
            outermost = np.array([[t.min()], [t.max()]])
            ends = np.concatenate([integrate(partial(log_f, at=end), 1e-3).panels.ravel() for end in outermost])
            edges = np.unique([*np.unique(ends)[::3], ends.max()])
            parts.append(integrate_panels(log_f, edges, _TOLERANCE).log_value)
        return log_sum(np.array(parts), axis=0)
