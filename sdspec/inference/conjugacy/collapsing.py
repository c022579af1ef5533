"""Choosing what to integrate out in closed form.

    evidence = the integral over the outer variables of  (the integral over the collapsed ones, given those).

Collapsed are a block of jointly normal variables, its scale, single conjugate variables, and a field.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from sdspec.inference.conjugacy.fields import Field, find_field
from sdspec.inference.conjugacy.pairs import (
    Conditional,
    NotConjugate,
    find_conditional,
    is_level,
    normal_block,
    power_conditional,
)
from sdspec.maths.arrays import Array
from sdspec.model.build.augmentation import mix_priors
from sdspec.model.build.identification import has_many_modes
from sdspec.model.graph.algebra import NotSeparable, by_power, linear_terms
from sdspec.model.graph.expressions import Constant, Variable, as_linear
from sdspec.model.graph.factors import Factor, Model
from sdspec.model.hypotheses.systems import EVERYWHERE, System

_MOST_SAMPLED = 5
"""Up to this many dimensions, random effects can be searched and tempered with the rest, which a field cannot."""
_MANY_LEVELS = 12
_FEW_SCALES, _MANY_SCALES = 3, 5


@dataclass(frozen=True)
class ConjugateScale:
    """A positive variable s that is still conjugate after the normal block is integrated out."""

    variable: Variable
    power: float
    """The data enter the residuals times s^power."""
    block_powers: Mapping[Variable, float]
    exponent: float
    """The power of s that the normal factors and the block's change of units leave."""
    rest: Conditional
    """What the other factors contribute."""


@dataclass(frozen=True)
class Collapse:
    model: Model
    piece: System
    block: tuple[Variable, ...] = ()
    scale: ConjugateScale | None = None
    singles: tuple[Conditional, ...] = ()
    field: Field | None = None
    """Random effects without a closed form. Its limits are not part of `piece`."""

    @property
    def collapsed(self) -> tuple[Variable, ...]:
        closed = (*self.block, *(part.variable for part in (self.scale, *self.singles) if part))
        return (*closed, *(self.field.variables if self.field else ()))

    @property
    def outer(self) -> tuple[Variable, ...]:
        collapsed = self.collapsed
        return tuple(variable for variable in self.model.variables if variable not in collapsed)

    def rows_on(self, variables: Collection[Variable]) -> System:
        return self.piece.rows(_rows_of(self.piece, variables))

    @property
    def dimension(self) -> int:
        """What is left for numerical integration. A normal region of rank r leaves r - 1."""
        return sum(v.size - v.simplex for v in self.outer) + max(self.rows_on(self.block).rank - 1, 0)

    @property
    def is_mixed(self) -> bool:
        """Whether it has a field, or normal random effects on crossed factors or with many scales."""
        effects = [v.size for v in self.block if v.role == "nuisance" and v.size > 1]
        sizes = [size for size in effects if size >= _MANY_LEVELS]
        several = len(set(sizes)) > 1 or (len(sizes) > 1 and self.dimension > _FEW_SCALES)
        has_many_scales = len(effects) > 1 and self.dimension > _MANY_SCALES
        return self.field is not None or has_many_scales or (several and self.dimension > 1)

    @property
    def normal_factors(self) -> list[Factor]:
        return [factor for factor in self.model.touching(self.block) if not is_level(factor)]


def _rows_of(piece: System, variables: Collection[Variable]) -> Array:
    """Which rows of the piece involve any of the variables."""
    return np.any([np.zeros(len(piece), dtype=bool), *(piece.involves(v) for v in variables)], axis=0)


def best_collapse(model: Model, piece: System = EVERYWHERE) -> Collapse:
    """A plan that leaves at most one dimension, if any form of the model has one; otherwise the best to sample."""
    forms = list(dict.fromkeys([model, mix_priors(model)]))
    plans = [plan_collapse(form, piece, form.variables) for form in forms]
    # A region's own variable may be the better one to leave.
    spared = (
        [plan_collapse(model, piece, [v for v in model.variables if v not in piece.variables])] if len(piece) else []
    )
    least = min([plans[0], *spared, *plans[1:]], key=lambda plan: plan.dimension)
    # For sampling, a normal given its scale is easier than a Cauchy, and a region is easier in closed form.
    if least.dimension <= 1:
        return least
    best = min(reversed(plans), key=lambda plan: plan.dimension)
    if best.dimension <= _MOST_SAMPLED and has_many_modes(model):
        return best
    return min([best, *map(with_field, reversed(plans))], key=lambda plan: plan.dimension)


def with_field(plan: Collapse, candidates: Collection[Variable] | None = None) -> Collapse:
    """The plan with its random effects as a latent field, if that leaves fewer dimensions."""
    if all(variable.size == 1 for variable in plan.outer) and plan.rows_on(plan.block).rank <= 1:
        return plan
    field = find_field(plan.model, plan.piece, plan.model.variables if candidates is None else candidates)
    if field is None or not (field.others or len(field.limits)):
        return plan
    linked = {variable for factor in plan.model.touching(field.variables) for variable in factor.variables}
    piece = plan.piece.rows(~_rows_of(plan.piece, field.variables))
    apart = [v for v in plan.collapsed if v not in linked and v not in field.limits.variables]
    return min(
        plan, replace(plan_collapse(plan.model, piece, apart), field=field), key=lambda candidate: candidate.dimension
    )


def plan_collapse(
    model: Model, piece: System, allowed: Sequence[Variable], *, with_scale: bool = True, by_size: bool = True
) -> Collapse:
    """Integrate out as much of `allowed` as can be, the largest variables first or in the order given."""
    allowed = sorted(allowed, key=lambda variable: -variable.size) if by_size else list(allowed)
    block = normal_block(model, allowed)
    while (mixed := _rows_of(piece, block) & _rows_of(piece, [v for v in piece.variables if v not in block])).any():
        block = tuple(variable for variable in block if not piece.involves(variable)[mixed].any())
    plan = Collapse(model, piece, block)
    if block and with_scale:
        scales = (_find_scale(plan, variable) for variable in allowed if variable not in block)
        plan = Collapse(model, piece, block, next(filter(None, scales), None))
    taken = set(plan.collapsed)
    singles = []
    for variable in allowed:
        if any(other in taken for factor in model.touching([variable]) for other in factor.variables):
            continue
        conditional = find_conditional(model, variable)
        if isinstance(conditional, Conditional) and _has_areas(conditional, plan.rows_on([variable])):
            taken.add(variable)
            singles.append(conditional)
    return Collapse(model, piece, block, plan.scale, tuple(singles))


def _has_areas(conditional: Conditional, rows: System) -> bool:
    if not len(rows) and not conditional.truncated:
        return True
    tilted = conditional.family.tilted
    return not tilted and not conditional.variable.simplex and rows.box() is not None


def _find_scale(plan: Collapse, scale: Variable) -> ConjugateScale | None:
    """Whether s stays conjugate once the block b is integrated out.

    It does if each standardised residual is  sum_j A_j b_j s^(k_j) + y s^p + m,  with one k_j for each block variable
    and one p. In the units c_j = b_j s^(k_j) the residuals are linear in (c, s^p), and the change of units and the sds
    leave only a power of s. The other factors of s must then be of the gamma kind in s^(2p).
    """
    if (scale.lower, scale.upper) != (0, np.inf) or scale.rows is not None or plan.piece.involves(scale).any():
        return None
    factors = plan.normal_factors
    try:
        from_sds = sum(_sd_exponent(factor, scale) for factor in factors)
        block_powers, offset_powers = _carried_powers(factors, plan.block, scale)
        if len(data_powers := offset_powers - {0}) != 1:
            return None
        (power,) = data_powers
        others = [f for f in plan.model.touching([scale]) if f not in factors and not is_level(f)]
        rest = power_conditional(scale, others, 2 * power)
    except (NotSeparable, NotConjugate):
        return None
    if len(region := plan.rows_on(plan.block)):
        # The region's probability is then a central t area, provided that nothing but the data sets the location.
        units = {block_powers[variable] for variable in region.variables}
        homogeneous = units == {power} or (units == {0} and not region.constant.any())
        if region.rank > 1 or 0 in offset_powers or not homogeneous or rest.family.tilted:
            return None
    from_units = sum(variable.size * carried for variable, carried in block_powers.items())
    return ConjugateScale(scale, power, block_powers, from_sds - from_units, rest)


def _sd_exponent(factor: Factor, scale: Variable) -> float:
    """The power of s in the product of 1 / sd over the factor's observations."""
    leaf, powers = by_power(factor.arguments[1], scale)
    if leaf and (leaf is not scale or len(powers) > 1):
        raise NotSeparable
    assert isinstance(factor.count, Constant)
    return -next(iter(powers)) * np.broadcast_to(factor.count.value, factor.rows).sum()


def _carried_powers(
    factors: Sequence[Factor], block: Sequence[Variable], scale: Variable
) -> tuple[dict[Variable, float], set[float]]:
    """The one power of s that multiplies each block variable, and the powers that multiply the offsets."""
    block_powers: dict[Variable, float] = {}
    offset_powers: set[float] = set()
    for factor in factors:
        for term in linear_terms(factor.residual, block):
            leaf_of_scale, power, _ = term.coefficient.split([scale])
            if leaf_of_scale not in (None, scale):
                raise NotSeparable
            if term.variable and block_powers.setdefault(term.variable, power) != power:
                raise NotSeparable
            assert isinstance(term.coefficient.number, Constant)
            offset = as_linear(term.leaf).offset if term.leaf else term.coefficient.number.value
            if offset.any():
                offset_powers.add(power)
    return {variable: block_powers.get(variable, 0.0) for variable in block}, offset_powers


def drawable_collapse(model: Model, spared: Collection[Variable] = ()) -> Collapse:
    """A plan whose collapsed variables can be drawn given the rest, which truncated ones cannot."""
    plan = plan_collapse(model, EVERYWHERE, [variable for variable in model.variables if variable not in spared])
    truncated = [single.variable for single in plan.singles if single.truncated]
    if truncated:
        return drawable_collapse(model, [*spared, *truncated])
    return with_field(plan) if plan.dimension > _MOST_SAMPLED else plan
