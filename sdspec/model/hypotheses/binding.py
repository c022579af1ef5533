"""A hypothesis bound to a model: the conditioned model, and the region that is left of it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from sdspec.errors import SpecError
from sdspec.maths.arrays import rows_in_use
from sdspec.model.graph.algebra import expand
from sdspec.model.graph.expressions import Constant, Variable
from sdspec.model.graph.factors import Factor, Model
from sdspec.model.hypotheses.conditioning import Conditioned, condition
from sdspec.model.hypotheses.logic import Condition, constraints_in, equalities_of, pieces_of, split_curved
from sdspec.model.hypotheses.systems import System
from sdspec.model.laws.single_laws import REGION
from sdspec.spec.loading import Claim


@dataclass(frozen=True, eq=False)
class BoundHypothesis:
    claim: Claim
    condition: Condition
    base: Model
    """The encompassing model, with the hypothesis's own priors."""
    equalities: System
    conditioned: Conditioned
    pieces: tuple[System, ...]
    """Disjoint convex regions over the conditioned model's variables."""

    curve: Factor | None = None
    """Limits every piece further, where the constraints are not linear."""

    @property
    def name(self) -> str:
        return self.claim.name

    @cached_property
    def cut(self) -> tuple[Variable, ...]:
        """The variables that the region limits."""
        return _limited(self.pieces, self.curve)

    @cached_property
    def renormalised(self) -> tuple[str, ...]:
        """The variables whose joint prior must be integrated to normalise the hypothesis."""
        names = (*(variable.name for variable in self.cut), *self.conditioned.unnormalised)
        above = {factor.owner for factor in self.conditioned.model.priors_above(names)}
        return (*names, *self.conditioned.tied) if above & set(self.conditioned.tied) else names

    @property
    def keeps_symmetry(self) -> bool:
        """Whether the priors that the region limits are still as they were written."""
        return (
            not self.curve
            and not self.conditioned.unnormalised
            and not set(self.renormalised) & set(self.conditioned.tied)
        )

    @cached_property
    def model(self) -> Model:
        model = self.conditioned.model
        model = model.having([*model.factors, self.curve]) if self.curve else model
        return model.pruned((*self.renormalised, *self.conditioned.tied))

    @cached_property
    def touched(self) -> tuple[Variable, ...]:
        """The variables of the encompassing model that any constraint concerns."""
        names = {variable.name for variable in (*self.equalities.variables, *self.cut)}
        return tuple(variable for variable in self.base.variables if variable.name in names)

    @property
    def is_unconstrained(self) -> bool:
        return not self.touched

    @cached_property
    def kind(self) -> str:
        if self.curve:
            return "nonlinear"
        inequalities = [c.form for c in constraints_in(self.condition) if ">" in c.relation and not c.curved]
        if not self.cut or not inequalities:
            return "point" if self.equalities.rank else "unconstrained"
        if self.equalities.rank:
            return "mixed"
        if any(sum(bool(term.atoms) for term in expand(form)) > 1 for form in inequalities):
            return "order"
        return "directional" if sum(map(len, self.pieces)) <= System.of(inequalities).rank else "interval"

    def on(self, base: Model) -> BoundHypothesis:
        """The same hypothesis on a rewritten model with the same focal variables."""
        if base is self.base:
            return self
        if not self.equalities.rank:
            return replace(self, base=base, conditioned=replace(self.conditioned, model=base))
        return bind(self.claim, self.condition, base)


def _limited(pieces: Sequence[System], curve: Factor | None) -> tuple[Variable, ...]:
    return tuple(
        dict.fromkeys(
            [*(variable for piece in pieces for variable in piece.variables), *(curve.variables if curve else ())]
        )
    )


def bind(claim: Claim, logic: Condition, base: Model) -> BoundHypothesis:
    try:
        equalities = System.of(equalities_of(logic))
        conditioned = condition(base, equalities)
        linear, room = split_curved(logic)
        pieces = [piece.joined(conditioned.support) for piece in pieces_of(linear, conditioned.substitution)]
        curve = None
        if room is not None and (room := conditioned.substitution(room)).variables:
            curve = Factor(REGION, room, (), 1, claim.name, room.variables[0].name, claim.where.span)
        elif isinstance(room, Constant) and not room.value > 0:
            pieces = []
        if limited := [variable for variable in _limited(pieces, curve) if variable in conditioned.vanished]:
            raise SpecError(f"both limits `{limited[0].name}` and sets its scale to zero")
    except SpecError as error:
        raise SpecError(f"the hypothesis `{claim.name}` {error.cause}", claim.where.span, error.mend) from None
    if not (pieces := [piece.reduced() for piece in pieces if not piece.is_empty()]):
        mend = "Its constraints contradict each other or the range of the prior. A single point is written with `=`."
        raise SpecError(f"the hypothesis `{claim.name}` is empty: no values satisfy it", claim.where.span, mend)
    return BoundHypothesis(
        claim, logic, base, equalities.rows(rows_in_use(equalities.matrix)), conditioned, tuple(pieces), curve
    )
