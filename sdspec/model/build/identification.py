"""Designs in which the data cannot settle some parameter. For the design matrix X of the linear predictors:

    collinearity:  X d = 0 for some direction d;
    separation:    side * (X d) >= 0 in every row and > 0 in some, and X d = 0 in the rows whose side is 0.

A row's side is the way in which its predictor can run off without lowering its likelihood.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sdspec.errors import SpecError, listing
from sdspec.maths.arrays import Array
from sdspec.model.graph.algebra import NotSeparable, Term, design_matrix, expand, is_affine, linear_terms
from sdspec.model.graph.evaluation import Values, evaluate
from sdspec.model.graph.expressions import (
    Apply,
    Constant,
    Expr,
    Linear,
    Variable,
    in_order,
    inner,
    total,
    variables_of,
)
from sdspec.model.graph.factors import Factor, Model
from sdspec.model.graph.law import Law
from sdspec.model.laws.derived_laws import components_of
from sdspec.model.laws.joint_laws import collinear_columns
from sdspec.model.laws.single_laws import REGION, WALL

_MOST_COEFFICIENTS = 300
_MOST_FIXED_LEVELS = 5
_MAIN_ARGUMENTS = ("mean", "loc", "meanlog", "mu", "eta", "p", "rate", "ncp", "scale", "upper")
"""The first of these that a law has holds its linear predictor."""
_CONFOUNDED = 0.3
"""The share of a column's length that the others may leave unexplained."""


def collinear(model: Model, variables: list[Variable]) -> list[str]:
    """Those of the variables that can change together and leave every linear predictor as it was."""
    values = _any_values(model)
    children = [
        factor for factor in model.touching(variables) if factor.value not in variables and factor.law is not WALL
    ]
    linear = [
        variable
        for variable in variables
        if all(
            _is_linear(_predictor(factor), variable) and variable not in _others(factor)
            for factor in children
            if variable in factor.variables
        )
    ]
    design = _stack([_design(_predictor(factor), factor.rows, linear, values) for factor in children])
    return [] if design is None else _owners(linear, collinear_columns(design))


def _others(factor: Factor) -> set[Variable]:
    """The variables of the factor's other arguments."""
    main = _main_argument(factor)
    return {variable for argument in factor.arguments if argument is not main for variable in argument.variables}


def _main_argument(factor: Factor) -> Expr:
    names = list(factor.law.arguments)
    for name in _MAIN_ARGUMENTS:
        if name in names:
            return factor.arguments[names.index(name)]
    return factor.value


def may_have_several_modes(model: Model) -> bool:
    """Whether the likelihood has heavy tails, or a predictor that is not linear in its coefficients or rates."""
    free = [
        variable
        for variable in model.variables
        if variable.lower == -np.inf or (variable.lower, variable.upper) == (0, 1)
    ]
    for factor in _observed(model):
        predictor = factor.value - factor.arguments[0] if factor.is_normal else _predictor(factor)
        is_linear = is_affine(predictor, [variable for variable in free if variable not in _others(factor)])
        if not is_linear or any(law.is_student or law.is_mixture for law in factor.law.lineage):
            return True
    return False


def has_many_modes(model: Model) -> bool:
    """Whether labels can switch, a period is unknown or a region is curved, so that no search can find every mode."""
    for factor in model.factors:
        if factor.law is REGION or (factor.variables and any(law.is_mixture for law in factor.law.lineage)):
            return True
    nodes = in_order(part for factor in _observed(model) for part in factor.parts)
    return any(isinstance(node, Apply) and node.operation in ("sin", "cos") for node in nodes)


def _check_mixtures(model: Model) -> None:
    """Any law of a mixture may have no rows, and then nothing limits what belongs to it alone."""
    for prior in (factor for factor in model.factors if not factor.law.proper):
        users = [_mixture_in(factor) for factor in _observed(model) if prior.value in factor.variables]
        if users and all(
            parts and not all(prior.value in variables_of(given) for *_, given in parts) for parts in users
        ):
            cause = f"`{prior.label}` has an improper prior, and belongs to only some laws of a `Mixture`"
            raise SpecError(f"{cause}, so the posterior is improper", prior.span, "Give it a proper prior.")


def _mixture_in(factor: Factor) -> list[tuple[Expr, Law, Sequence[Expr]]]:
    law = factor.law
    while not law.is_mixture and law.made_of:
        law = law.made_of[0]
    return components_of(law, factor.arguments) if law.is_mixture else []


def check_identified(model: Model) -> list[str]:
    """Refuse an improper posterior that the design shows; warn where proper priors stand in for the data."""
    _check_mixtures(model)
    flat = [v for v in model.variables if (prior := model.prior(v)) and not prior.law.proper and not v.bounded]
    if tied := collinear(model, flat):
        cause = f"the data cannot tell {listing(tied)} apart, or from zero: the predictors are collinear"
        raise SpecError(
            f"{cause}, and the posterior is improper", flat[0].span, "Remove one, or give them proper priors."
        )
    why = "in one direction (separation: a predictor splits the outcomes, or a group has no events)"
    if free := separated(model, flat):
        cause = f"the data put no limit on {listing(free)} {why}, so the posterior is improper"
        raise SpecError(cause, flat[0].span, "Give proper priors.")
    fixed = [variable for variable in model.variables if _is_fixed_effect(model, variable)]
    if free := separated(model, fixed):
        return [
            f"The data put no limit on {listing(free)} {why}. The result rests on the tails of the priors: vary them."
        ]
    return []


def _is_fixed_effect(model: Model, variable: Variable) -> bool:
    """Random effects are held by their population, so one level's perfect score is no cause for a warning."""
    parents = (
        [parent for parent in prior.variables if parent is not variable] if (prior := model.prior(variable)) else None
    )
    has_population = variable.size > 1 and any(parent.role != "hidden" for parent in parents or ())
    return parents == [] or (variable.role == "focal" and not has_population)


def separated(model: Model, variables: Sequence[Variable]) -> list[str]:
    """Those of the variables that can run off together while the likelihood only rises."""
    runaway = find_runaway(model, variables)
    return [variable.name for variable in runaway.moving] if runaway else []


@dataclass(frozen=True)
class Runaway:
    """A direction of some coefficients along which no row's likelihood falls, and some row's rises."""

    variables: list[Variable]
    design: Array
    """As (row, element of the variables)."""
    direction: Array

    def _columns(self, chosen: Sequence[Variable]) -> Array:
        owners = [variable for variable in self.variables for _ in range(variable.size)]
        return np.array([i for variable in chosen for i, owner in enumerate(owners) if owner is variable], dtype=int)

    @property
    def moving(self) -> list[Variable]:
        return [variable for variable in self.variables if self.direction[self._columns([variable])].any()]

    def largest_entry(self, variable: Variable) -> float:
        return float(np.abs(self.design[:, self._columns([variable])]).max())

    def slopes(self, followers: list[Variable], leaders: list[Variable]) -> Array | None:
        """How the followers make up for the leaders in the rows that stay put, as `confounded_slopes` gives it."""
        sizes = np.abs(self.design) @ np.abs(self.direction)
        staying = self.design[np.abs(self.design @ self.direction) <= 1e-6 * sizes]
        return _close_fit(staying[:, self._columns(followers)], staying[:, self._columns(leaders)])


def find_runaway(model: Model, variables: Sequence[Variable]) -> Runaway | None:
    factors = _observed(model)
    sides = [_open_sides(factor) for factor in factors]
    if not variables or not any(side.any() for side in sides):
        return None
    predictors = [_predictor(factor) for factor in factors]
    linear = [variable for variable in variables if any(_is_linear(predictor, variable) for predictor in predictors)]
    values = _any_values(model)
    designs = [
        _design(predictor, factor.rows, linear, values) for predictor, factor in zip(predictors, factors, strict=True)
    ]
    closed = _stack([design for design, side in zip(designs, sides, strict=True) if not side.any()])
    if (closed is not None and not len(collinear_columns(closed))) or (design := _stack(designs)) is None:
        return None
    direction = _runaway_direction(design, np.concatenate(sides))
    return None if direction is None else Runaway(linear, design, direction)


def heavy_runaway(model: Model, variables: Sequence[Variable]) -> Runaway | None:
    """Among the variables whose priors are flat or have heavy tails. The posterior then has such a tail too."""

    def has_heavy_tails(prior: Factor) -> bool:
        is_mixture_of_normals = any(parent.role == "hidden" for parent in prior.variables)
        is_effect = prior.rows <= _MOST_FIXED_LEVELS
        return is_effect and (is_mixture_of_normals or any(law.heavy_tails for law in prior.law.lineage))

    priors = {variable: prior for variable in variables if (prior := model.prior(variable))}
    heavy = [variable for variable, prior in priors.items() if has_heavy_tails(prior)]
    flat = [variable for variable, prior in priors.items() if not prior.law.proper]
    return find_runaway(model, [*heavy, *flat]) if heavy else None


def confounded_slopes(model: Model, free: list[Variable], limited: list[Variable]) -> Array | None:
    """How the free coefficients make up for a change in each limited one, as an intercept does for a calendar year.

    It is the least-squares fit of the limited columns of the design on the free ones, as (free element, limited
    element). A column is zero unless the fit is nearly perfect.
    """
    if not free or not limited:
        return None
    values = _any_values(model)
    size = sum(variable.size for variable in free)
    designs = [
        _design(total(term.expression() for term in terms), factor.rows, [*free, *limited], values)
        for factor in _observed(model)
        for inside in _sums(factor)
        if len(terms := [term for term in expand(inside) if _is_plain_slope(term)]) > 1
    ]
    design = _stack(designs)
    return None if design is None else _close_fit(design[:, :size], design[:, size:])


def _close_fit(known: Array, wanted: Array) -> Array | None:
    """The least-squares slopes of the wanted columns on the known ones; zero for a column that they do not explain."""
    if not known.size or not wanted.size:
        return None
    units = np.maximum(np.linalg.norm(known, axis=0), 1e-300)
    slopes = np.linalg.lstsq(known / units, wanted, rcond=None)[0] / units[:, None]
    slopes *= np.linalg.norm(wanted - known @ slopes, axis=0) < _CONFOUNDED * np.linalg.norm(wanted, axis=0)
    return slopes if slopes.any() else None


def _sums(factor: Factor) -> list[Expr]:
    """The factor's value and arguments, and what stands inside any function in them."""
    calls = (node for node in in_order(factor.parts) if isinstance(node, Apply) and node.operation.isalpha())
    return list(dict.fromkeys([*factor.parts, *(call.operands[0] for call in calls if call.operation != "negative")]))


def _is_plain_slope(term: Term) -> bool:
    return list(term.atoms.values()) == [1] and isinstance(next(iter(term.atoms)), Variable | Linear)


def _observed(model: Model) -> list[Factor]:
    return [factor for factor in model.likelihood if factor.rows and factor.law is not WALL]


def _any_values(model: Model) -> Values:
    return {v.name: np.full((v.size, 1), np.clip(0.7, v.lower, v.upper)) for v in model.variables}


def _predictor(factor: Factor) -> Expr:
    """The linear predictor of a factor: its location, or what stands inside its link."""
    if factor.is_normal:
        return factor.residual
    argument = _main_argument(factor)
    links = [inside for link in ("logistic", "Phi", "exp") if (inside := inner(argument, link)) is not None]
    if not links and len(terms := expand(argument)) == 1 and len(terms[0].atoms) == 1:
        # An exposure times exp(...).
        links = [
            inside
            for atom, power in terms[0].atoms.items()
            if power == 1 and (inside := inner(atom, "exp")) is not None
        ]
    return links[0] if links else argument


def _is_linear(predictor: Expr, variable: Variable) -> bool:
    try:
        unlimited = variable.lower == -np.inf or variable.upper == np.inf
        return unlimited and any(term.split([variable])[1] == 1 for term in expand(predictor))
    except NotSeparable:
        return False


def _open_sides(factor: Factor) -> Array:
    """For each row, the direction in which its predictor can run off without lowering the likelihood, or 0."""
    law = factor.law
    closed = np.zeros(factor.rows)
    if law.derivation == "censored":
        return closed + (-1 if "rate" in law.arguments else 1)
    if not isinstance(factor.value, Constant):
        return closed
    values = factor.value.value
    if law.ordinal:
        return closed + (values == values.max()) - (values == values.min())
    if law.largest_count and _predictor(factor) not in factor.arguments:
        largest = law.largest_count(*factor.arguments)
        return closed + (values == (largest.value if isinstance(largest, Constant) else np.inf)) - (values == 0)
    return closed


def _design(predictor: Expr, rows: int, variables: list[Variable], values: Values) -> Array | None:
    """The predictor's slopes, with all else at these values. None if it is not linear, or they are too many."""

    def value_of(coefficient: Term) -> Array:
        if isinstance(coefficient.number, Constant) and not coefficient.atoms:
            return coefficient.number.value.reshape(-1, 1)
        return evaluate(coefficient.expression(), values)

    if not 0 < sum(variable.size for variable in variables) <= _MOST_COEFFICIENTS:
        return None
    try:
        return design_matrix(linear_terms(predictor, variables), variables, rows, value_of)
    except NotSeparable:
        return None


def _stack(designs: list[Array | None]) -> Array | None:
    present = [design for design in designs if design is not None]
    whole = present and len(present) == len(designs) and all(np.isfinite(design).all() for design in present)
    return np.concatenate(present) if whole else None


def _owners(variables: list[Variable], columns: Array) -> list[str]:
    names = [variable.name for variable in variables for _ in range(variable.size)]
    return list(dict.fromkeys(names[column] for column in columns))


def _runaway_direction(design: Array, sides: Array) -> Array | None:
    """The d that maximises the sum of side * (design @ d), where no term is negative and closed rows stay put."""
    units = np.maximum(np.abs(design).max(axis=0), 1e-300)
    design = design / units
    if (sides == 0).sum() >= design.shape[1] and not len(collinear_columns(design[sides == 0])):
        return None
    from scipy.optimize import linprog

    # If some of the rows already limit every direction, all of them do.
    for stride in dict.fromkeys([1 + len(design) // 2000, 1]):
        rows = design[::stride]
        signs = sides[::stride]
        rising = (rows * signs[:, None])[signs != 0]
        fixed = rows[signs == 0]
        best = linprog(-rising.sum(axis=0), -rising, np.zeros(len(rising)), fixed, np.zeros(len(fixed)), bounds=(-1, 1))
        separated = best.success and best.fun < -1e-6
        if not separated and (stride == 1 or not len(collinear_columns(rows))):
            return None
    return np.asarray(np.where(np.abs(best.x) > 1e-6, best.x, 0.0) / units)
