"""Effects that the design cannot tell from the rest of the model."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

import numpy as np

from sdspec.maths.arrays import Array
from sdspec.model.graph.algebra import Term, expand, linear_terms
from sdspec.model.graph.expressions import Apply, Constant, Expr, Linear, Variable, in_order, variables_of
from sdspec.model.graph.factors import Model
from sdspec.model.graph.indexing import Cells

_SUMS = ("+", "-", "*", "/", "negative")
_ROUNDING = 1e-12


def grouping_warnings(model: Model, indexed: Mapping[str, tuple[str, Cells]]) -> Iterator[str]:
    """`indexed` gives each indexed parameter's grouping columns and its cells."""
    random = {
        name: grouping
        for name, grouping in indexed.items()
        for variable in model.quantities[name].expression.variables
        if (prior := model.prior(variable)) and len(prior.variables) > 1
    }
    for name, (columns, cells) in indexed.items():
        if len(cells.keys) == 1 and name not in random and model.quantities[name].focal:
            yield f"`{columns}` has only one level in the rows that are left, so `{name}` shows no effect of it."
    for name, (columns, cells) in random.items():
        if len(cells.keys) == 1:
            yield (
                f"`{columns}` has only one level, so `{name}` cannot be told from a fixed effect, and how much it "
                "varies rests on the prior alone."
            )
    for factor in model.likelihood:
        for predictor in _outermost_sums(factor.arguments):
            loadings = _loadings(predictor, {model.quantities[name].expression: name for name in random})
            for name, (levels, weights) in loadings.items():
                intercepts = [
                    other
                    for other, (other_levels, other_weights) in loadings.items()
                    if other != name and np.array_equal(other_levels, levels) and not np.ptp(other_weights)
                ]
                _, first_rows, level_of_row = np.unique(levels, return_index=True, return_inverse=True)
                is_constant_within_levels = (weights == weights[first_rows][level_of_row]).all()
                if intercepts and np.ptp(weights) and is_constant_within_levels:
                    yield (
                        f"`{name}` is a slope on something that never varies within a level of `{random[name][0]}`, so "
                        f"the data can hardly tell it from `{intercepts[0]}`. Leave this slope out."
                    )


def constant_predictor_warnings(model: Model) -> Iterator[str]:
    """Of focal coefficients whose predictor is 0 in every row, or constant beside an intercept."""
    predictors: dict[str, list[Expr]] = {}
    beside_intercept: set[str] = set()
    for observed in model.observed:
        for terms in map(expand, _outermost_sums(observed.arguments) if observed.rows > 1 else ()):
            # Cutpoints stand in for the intercept of an ordered law.
            has_cutpoints = any(variable.ordered for variable in variables_of(observed.arguments))
            has_intercept = has_cutpoints or any(term.number.rows is None and _is_plain_effect(term) for term in terms)
            for term in terms:
                for name in _focal_names(model, term):
                    predictors.setdefault(name, []).append(term.number)
                    if has_intercept:
                        beside_intercept.add(name)
    for name, multipliers in predictors.items():
        columns = [column for column in multipliers if isinstance(column, Constant) and column.rows]
        if len(columns) < len(multipliers):
            continue
        values = np.concatenate([column.value for column in columns])
        if np.ptp(values) <= _ROUNDING * np.abs(values).max() and (name in beside_intercept or not values.any()):
            formula = f", `{columns[0].label}`," if columns[0].label else ""
            yield (
                f"The predictor of `{name}`{formula} is the same in all the rows that are left. So the data cannot "
                "show its effect, and a Bayes factor for it rests on the priors alone."
            )


def _focal_names(model: Model, term: Term) -> list[str]:
    """The focal parameters that the term is a multiple of."""
    return [
        name
        for atom in term.atoms
        for name, quantity in model.quantities.items()
        if quantity.focal and isinstance(atom, Variable | Linear)
        if atom is quantity.expression or (atom.rows and atom.variables == quantity.expression.variables)
    ]


def _is_plain_effect(term: Term) -> bool:
    return bool(term.atoms) and all(isinstance(atom, Variable | Linear) for atom in term.atoms)


def _outermost_sums(arguments: tuple[Expr, ...]) -> list[Expr]:
    """The arguments, and what stands inside any function in them."""
    calls = (node for node in in_order(arguments) if isinstance(node, Apply) and node.operation not in _SUMS)
    return list(dict.fromkeys([*arguments, *(call.operands[0] for call in calls)]))


def _loadings(predictor: Expr, names: Mapping[Expr, str]) -> dict[str, tuple[Array, Array]]:
    """For each effect, every row's level and the data that multiply it."""
    loadings = {}
    for variable in (effect for effect in names if isinstance(effect, Variable)):
        for term in linear_terms(predictor, [variable], skip_others=True):
            leaf = term.leaf
            number = term.coefficient.number
            if isinstance(leaf, Linear) and leaf.rows and isinstance(number, Constant):
                loadings[names[variable]] = (leaf.pick, np.broadcast_to(number.value, leaf.rows))
    return loadings
