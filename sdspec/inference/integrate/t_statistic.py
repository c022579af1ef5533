"""`exact` for many data sets at once, where the graph shows that the evidence depends on a t statistic alone."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np

from sdspec.inference.integrand.coordinates import Coordinates
from sdspec.inference.integrate.evidence import prior_mass
from sdspec.inference.session import Session
from sdspec.maths.arrays import Array, log_sum
from sdspec.maths.integrate.quadrature import integrate, integrate_panels
from sdspec.model.graph.algebra import NotSeparable, expand
from sdspec.model.graph.evaluation import evaluate
from sdspec.model.graph.expressions import Constant, Variable, as_linear
from sdspec.model.graph.factors import Density, Model
from sdspec.model.hypotheses.binding import Hypothesis
from sdspec.model.laws.single_laws import LAWS, NORMAL
from sdspec.spec.loading import Pair

_T, _DF, _NCP = (Variable(name, None, "hidden") for name in ("t", "df", "ncp"))
_NONCENTRAL_T = LAWS["NoncentralT"].log_density(_T, _DF, _NCP)
_TOLERANCE = 1e-6


@dataclass(frozen=True)
class TDesign:
    """y * weight ~ Normal(flat columns + sigma * effect * last column, sigma), with Jeffreys's prior on sigma."""

    effect: str
    weights: Array
    columns: Array


def find_t_design(model: Model) -> TDesign | None:
    """The rows are those of the likelihood's factors, one after another."""
    priors = {variable: model.prior(variable) for variable in model.variables}
    kinds = {
        v: p.law.name for v, p in priors.items() if p and not p.law.proper and (v.lower, v.upper) == p.law.support[1:3]
    }
    flat, scales = ([v for v, kind in kinds.items() if kind == name] for name in ("Flat", "Jeffreys"))
    rest = [variable for variable in priors if variable not in kinds]
    if len(scales) != 1 or len(rest) != 1 or scales[0].rows or rest[0].rows or rest[0].role != "focal":
        return None
    (sigma,), (effect,) = scales, rest
    if any(len(factor.variables) > 1 for factor in model.factors if factor.owner):
        return None
    order = [*flat, effect]
    starts = dict(zip(order, np.cumsum([0, *(variable.size for variable in order)]), strict=False))
    weights, blocks = [], []
    for factor in model.likelihood:
        sd = expand(factor.arguments[-1])
        if (
            factor.law is not NORMAL
            or len(sd) != 1
            or sd[0].atoms != {sigma: 1}
            or not isinstance(sd[0].number, Constant)
        ):
            return None
        weights.append(np.broadcast_to(1 / sd[0].number.value, factor.rows))
        blocks.append(block := np.zeros((factor.rows, starts[effect] + 1)))
        for term in expand(factor.arguments[0]):
            try:
                leaf, power, others = term.split(order)
            except NotSeparable:
                return None
            if leaf is None or power != 1 or others.atoms != ({sigma: 1} if leaf is effect else {}):
                return None
            mapped = as_linear(leaf)
            start = starts[mapped.variable]
            block[:, start : start + mapped.variable.size] += evaluate(others.number, {}) * mapped.table[mapped.pick]
    return TDesign(effect.name, (whole := np.concatenate(weights)), np.vstack(blocks) * whole[:, None])


class RunningT:
    """The t statistics of many data sets, as rows are added."""

    def __init__(self, design: TDesign, outcomes: Array) -> None:
        self.columns, self.outcomes = design.columns, outcomes * design.weights[:, None]
        if design.columns.shape[1] > 1:
            # Taking out the flat columns' fit changes no t, and keeps a large mean from rounding the sums.
            flat = design.columns[:, :-1]
            self.outcomes = self.outcomes - flat @ (np.linalg.pinv(flat) @ self.outcomes)
        size, count = design.columns.shape[1], outcomes.shape[1]
        self.rows, self.gram, self.cross, self.squares = (
            0,
            np.zeros((size, size)),
            np.zeros((size, count)),
            np.zeros(count),
        )

    def add(self, rows: Array) -> tuple[Array, int, float] | None:
        """Each data set's t, the degrees of freedom, and the noncentrality per unit of effect; None if too early."""
        columns, outcomes = self.columns[rows], self.outcomes[rows]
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
        for degree in (24, 48, 96):
            if len(t) <= degree or np.ptp(x) == 0:
                break
            series = np.polynomial.Chebyshev.interpolate(
                lambda nodes: self.directly(np.sinh(nodes), df, slope), degree, [x.min(), x.max()]
            )
            if np.abs(series.coef[-4:]).sum() < _TOLERANCE:
                return series(x)
        order = np.argsort(t)
        parts = np.array_split(t[order], -(-len(t) // 64))
        return np.concatenate([self.directly(part, df, slope) for part in parts])[np.argsort(order)]

    def directly(self, t: Array, df: int, slope: float) -> Array:
        first, second = (
            self._evidence(side, t, df, slope) - mass for side, mass in zip(self.sides, self.masses, strict=True)
        )
        return first - second

    def _evidence(self, side: Hypothesis, t: Array, df: int, slope: float) -> Array:
        def likelihood(effects: Array, at: Array) -> Array:
            return evaluate(
                _NONCENTRAL_T, {"t": at[None], "df": np.array([[df * 1.0]]), "ncp": slope * effects.reshape(-1, 1)}
            )

        variable = next(variable for variable in side.base.variables if variable.name == self.effect)
        if side.equalities.rank:
            return likelihood(evaluate(side.conditioned.substitution(variable), {}), t)[0]
        prior, parts = Density(side.model.priors_above([self.effect])), []
        for piece in side.pieces:
            coordinates = Coordinates([variable], piece)

            def log_f(nodes: Array, at: Array = t, coordinates: Coordinates = coordinates) -> Array:
                values, jacobian = coordinates(nodes[None])
                heights = likelihood(values[self.effect], at) + (prior(values) + jacobian)[:, None]
                return np.where(heights < np.inf, heights, -np.inf).squeeze(axis=(1,) if len(at) == 1 else ())

            # The panels of the two outermost data sets span all the others'.
            outermost = np.array([[t.min()], [t.max()]])
            ends = np.concatenate([integrate(partial(log_f, at=end), 1e-3).panels.ravel() for end in outermost])
            edges = np.unique([*np.unique(ends)[::3], ends.max()])
            parts.append(integrate_panels(log_f, edges, _TOLERANCE).log_value)
        return log_sum(np.array(parts), axis=0)
