"""Random effects that the design cannot tell from the rest of the model."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

import numpy as np

from sdspec.maths.arrays import Array
from sdspec.model.algebra import expand
from sdspec.model.expressions import Apply, Constant, Expr, Linear, in_order
from sdspec.model.graph import Model
from sdspec.model.indexing import Cells

_SUMS = ("+", "-", "*", "/", "negative")


def grouping_warnings(model: Model, indexed: Mapping[str, tuple[str, Cells]]) -> Iterator[str]:
    """`indexed` gives each indexed parameter's grouping columns and its cells."""
    random = {
        name: own
        for name, own in indexed.items()
        for variable in model.quantities[name].expression.variables
        if (prior := model.prior(variable)) and len(prior.variables) > 1
    }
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
                    o for o, (own, w) in loadings.items() if o != name and np.array_equal(own, levels) and not np.ptp(w)
                ]
                first = np.unique(levels, return_index=True, return_inverse=True)
                if intercepts and np.ptp(weights) and (weights == weights[first[1]][first[2]]).all():
                    yield (
                        f"`{name}` is a slope on something that never varies within a level of `{random[name][0]}`, so "
                        f"the data can hardly tell it from `{intercepts[0]}`. Leave this slope out."
                    )


def _outermost_sums(arguments: tuple[Expr, ...]) -> list[Expr]:
    """The arguments, and what stands inside any function in them."""
    calls = (node for node in in_order(arguments) if isinstance(node, Apply) and node.operation not in _SUMS)
    return list(dict.fromkeys([*arguments, *(call.operands[0] for call in calls)]))


def _loadings(predictor: Expr, names: Mapping[Expr, str]) -> dict[str, tuple[Array, Array]]:
    """For each effect, every row's level and the data that multiply it."""
    found: dict[str, tuple[Array, Array]] = {}
    for term in expand(predictor):
        for atom in term.atoms:
            if isinstance(atom, Linear) and atom.rows and atom.variable in names and isinstance(term.number, Constant):
                found[names[atom.variable]] = (atom.pick, np.broadcast_to(term.number.value, atom.rows))
    return found
