"""A scale set to zero, as in a test of no variation between levels: what it scaled then equals its location."""

from __future__ import annotations

from sdspec.errors import SpecError
from sdspec.model.expressions import ZERO, Constant, Expr, Linear, Variable, as_linear, take, total
from sdspec.model.graph import Factor, Model
from sdspec.model.laws import POSITIVE, REAL


def collapse_zero_scales(model: Model) -> tuple[Model, tuple[Variable, ...]]:
    """The model without such variables, and those variables."""
    for factor in model.factors:
        for (name, domain), argument in zip(factor.law.arguments.items(), factor.arguments, strict=True):
            if domain is POSITIVE and isinstance(argument, Constant) and not (argument.value > 0).all():
                variable = factor.value
                scaled = argument is ZERO and name in ("sd", "scale") and factor.law.support is REAL
                if not (scaled and factor.owner and isinstance(variable, Variable) and not variable.bounded):
                    raise SpecError(
                        f"makes the `{name}` of the {factor.law.name} law of `{factor.label}` zero, where it "
                        "has no density"
                    )
                rest, others = collapse_zero_scales(_at_location(model, variable, factor))
                return rest, (variable, *others)
    return model, ()


def _at_location(model: Model, variable: Variable, prior: Factor) -> Model:
    def change_leaf(leaf: Expr) -> Expr:
        if not isinstance(leaf, Variable | Linear) or leaf.variables != (variable,):
            return leaf
        mapped = as_linear(leaf)
        columns = zip(mapped.weight[mapped.pick].T, mapped.index[mapped.pick].T, strict=True)
        parts = (Constant(weight) * take([prior.arguments[-2]], index)[0] for weight, index in columns)
        return total(parts) + (Constant(mapped.offset[mapped.pick]) if mapped.offset.any() else ZERO)

    return model.having(factor for factor in model.factors if factor.owner != variable.name).changed(change_leaf)
