"""Finding a latent field: random effects that reach the data only through a few linear predictors in each row.

The largest factor's effects are local: given the rest of the field, each level is an integral of its own.
"""

from __future__ import annotations

import operator
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import TYPE_CHECKING

import numpy as np

from sdspec.inference.conjugacy.pairs import NotConjugate, check_normal, is_level
from sdspec.maths.arrays import Array
from sdspec.maths.linalg.blocks import ABSENT, blocks_of, components, largest_factor, sparse_matrix
from sdspec.model.build.identification import heavy_runaway
from sdspec.model.graph.algebra import is_affine
from sdspec.model.graph.expressions import Expr, Linear, Variable, as_linear, in_order, rebuild, spans_of
from sdspec.model.graph.factors import Factor, Model
from sdspec.model.hypotheses.systems import System
from sdspec.model.laws.single_laws import EDGES

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_MOST_PREDICTORS = 4
_MOST_FIXED = 5
"""Up to this many elements, a vector without a population is a fixed effect, and a region on them is a plain one."""
_MOST_OUTER = 6
"""Up to this many dimensions, fixed effects are sampled with the scales, whose proposal has heavy tails."""


@dataclass(frozen=True)
class Field:
    local: tuple[Variable, ...]
    shared: tuple[Variable, ...]
    """The other random effects."""
    fixed: tuple[Variable, ...]
    """Given these, the field falls into `groups`. Empty unless the factors are nested."""
    normal: tuple[Factor, ...]
    others: tuple[Factor, ...]
    limits: System
    """Each row bounds one local element, given variables outside the field."""
    blocks: Array
    """Each level's elements, as (level, slot). The limited ones come last."""
    groups: Array
    """Of each level."""
    element_groups: Array
    levels: tuple[Array, ...]
    """Of each row of the `others`."""

    @property
    def variables(self) -> tuple[Variable, ...]:
        return (*self.local, *self.shared, *self.fixed)


def predictors_of(factor: Factor, variables: Collection[Variable]) -> list[Expr]:
    """The largest parts of the factor that are linear in the variables.

    Those of its density are taken unless they are more: in (x - location) / scale, a site follows the scale.
    """
    return min(_linear_parts([factor.log_density], variables), _linear_parts(factor.parts, variables), key=len)


def density_at(factor: Factor, variables: Collection[Variable], predictors: Sequence[Expr]) -> Expr:
    """The factor's log density, with these in place of its predictors."""
    changes = dict(zip(old := predictors_of(factor, variables), predictors, strict=True))
    if old == _linear_parts([factor.log_density], variables):
        return rebuild([factor.log_density], lambda leaf: leaf, changes)[0]
    return factor.with_parts(rebuild(factor.parts, lambda leaf: leaf, changes)).log_density


def _linear_parts(roots: Sequence[Expr], variables: Collection[Variable]) -> list[Expr]:
    parts = []
    waiting = list(dict.fromkeys(roots))
    for node in waiting:
        if any(variable in variables for variable in node.variables):
            if is_affine(node, variables):
                parts.append(node)
            else:
                waiting += [operand for operand in dict.fromkeys(node.operands) if operand not in waiting]
    return parts


def _is_normal(factor: Factor, variables: Sequence[Variable]) -> bool:
    try:
        check_normal(factor, variables)
    except NotConjugate:
        return False
    return True


def _count_predictors(model: Model, variables: Sequence[Variable]) -> int | None:
    """In all factors that are not normal in the variables; None if they can make no field."""
    count = 0
    names = {variable.name for variable in variables}
    for factor in model.touching(variables):
        if not is_level(factor) and not _is_normal(factor, variables):
            in_factor = len(predictors_of(factor, variables))
            if in_factor > _MOST_PREDICTORS or factor.law in EDGES or factor.owner not in (None, *names):
                return None
            count += in_factor
    return count


def find_field(model: Model, piece: System, candidates: Collection[Variable]) -> Field | None:
    free = sorted((v for v in candidates if not v.bounded and model.prior(v)), key=lambda v: -v.size)
    # The field's proposal is normal, and would miss a heavy tail.
    if any(variable.size > 1 for variable in free) and (runaway := heavy_runaway(model, free)):
        free = [variable for variable in free if variable not in runaway.moving]
    limited = [variable for variable in free if _is_limited_by_level(piece, variable, free)]
    members: list[Variable] = []
    for variable in sorted(free, key=lambda variable: variable not in limited):
        prior = model.prior(variable)
        many = variable.size > _MOST_FIXED or (variable.size > 1 and prior and len(prior.variables) > 1)
        allowed = variable in limited or not piece.involves(variable).any()
        if many and allowed and _count_predictors(model, [*members, variable]) is not None:
            members.append(variable)
    if not members:
        return None
    effects = list(members)
    predictors = _count_predictors(model, members)
    if sum(variable.size for variable in model.variables if variable not in members) > _MOST_OUTER:
        # A limit on every level pulls their mean far from where the field's normal proposal would put it.
        pulled = {v for factor in model.priors_above(effect.name for effect in limited) for v in factor.variables}
        for variable in free:
            apart = variable in members or variable in pulled or piece.involves(variable).any()
            if not apart and _count_predictors(model, [*members, variable]) == predictors:
                members.append(variable)
    return _laid_out(model, piece, effects, members[len(effects) :], [v for v in limited if v in effects])


def _is_limited_by_level(piece: System, variable: Variable, free: Sequence[Variable]) -> bool:
    """Whether the region bounds many of its elements, each on its own or against single numbers."""
    rows = piece.involves(variable)
    vectors = [piece.columns[v] for v in piece.variables if v.size > _MOST_FIXED and v in free]
    counts = sum(np.count_nonzero(piece.matrix[rows, span], axis=1) for span in vectors)
    return bool(variable.size > _MOST_FIXED and rows.sum() > _MOST_FIXED and np.all(counts == 1))


def _incidence(factor: Factor, variables: Sequence[Variable]) -> csr_array:
    """Which elements each row holds, as (row, element)."""
    spans = spans_of(variables)
    rows, columns = [], []
    for leaf in in_order(factor.parts):
        if isinstance(leaf, Variable | Linear) and leaf.variables[0] in variables:
            mapped = as_linear(leaf)
            pick = np.broadcast_to(mapped.pick, factor.rows)
            row, place = np.nonzero(mapped.weight[pick])
            rows.append(row)
            columns.append(spans[mapped.variable].start + mapped.index[pick[row], place])
    all_rows = np.concatenate(rows)
    shape = (factor.rows, sum(variable.size for variable in variables))
    return sparse_matrix(np.ones(len(all_rows), dtype=bool), all_rows, np.concatenate(columns), shape)


def _graph(factors: Sequence[Factor], variables: Sequence[Variable]) -> csr_array:
    """Two elements are linked if some row holds both."""
    incidences = (_incidence(factor, variables) for factor in factors)
    return reduce(operator.add, (incidence.T @ incidence for incidence in incidences)).tocsr()


def _laid_out(
    model: Model, piece: System, effects: list[Variable], fixed: list[Variable], limited: list[Variable]
) -> Field | None:
    """The largest factor's effects become local, a block for each level. None if a limited one is not among them."""
    variables = [*effects, *fixed]
    factors = [factor for factor in model.touching(variables) if factor.rows and not is_level(factor)]
    spans = np.split(np.arange(sum(v.size for v in variables)), np.cumsum([v.size for v in variables]))[: len(effects)]
    chosen = largest_factor(_graph(factors, variables), spans, [0] if limited else range(len(effects)))
    local = sorted((effects[i] for i in chosen), key=lambda variable: variable in limited)
    if not local or not set(limited) <= set(local):
        return None
    shared = [variable for variable in effects if variable not in local]
    variables = [*local, *shared, *fixed]
    local_size = sum(variable.size for variable in local)
    random_size = local_size + sum(variable.size for variable in shared)
    graph = _graph(factors, variables)
    blocks = blocks_of(graph, np.arange(local_size))
    group_of = components(graph, np.arange(random_size))
    is_nested = shared and group_of.any()
    if not is_nested:
        shared = [*shared, *fixed]
        fixed = []
        group_of = np.zeros(random_size, dtype=int)
    others = [factor for factor in factors if not _is_normal(factor, variables)]
    # A row without a local effect joins an empty level, of which each group has one. These follow the real ones.
    level_of = np.append(len(blocks) + group_of, len(blocks))
    level_of[blocks[blocks != ABSENT]] = np.nonzero(blocks != ABSENT)[0]
    levels = [level_of[np.minimum(_first_element(_incidence(factor, variables)), random_size)] for factor in others]
    empty = max([0, *(int(of_rows.max()) + 1 - len(blocks) for of_rows in levels)])
    bounded = np.any([np.zeros(len(piece), dtype=bool), *map(piece.involves, limited)], axis=0)
    return Field(
        local=tuple(local),
        shared=tuple(shared),
        fixed=tuple(fixed),
        normal=tuple(factor for factor in factors if factor not in others),
        others=tuple(others),
        limits=piece.rows(bounded),
        blocks=np.pad(blocks, [(0, empty), (0, 0)], constant_values=ABSENT),
        groups=np.append(group_of[blocks[:, -1]], np.arange(empty)),
        element_groups=np.pad(group_of, (0, graph.shape[0] - random_size)),
        levels=tuple(levels),
    )


def _first_element(incidence: csr_array) -> Array:
    """Each row's first element; past the last element for a row with none."""
    incidence.sort_indices()
    first = np.append(incidence.indices, 0)[incidence.indptr[:-1]]
    return np.where(np.diff(incidence.indptr) > 0, first, incidence.shape[1])
