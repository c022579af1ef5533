"""A scale or a weight set to zero: what it scaled equals its location, and what it weighed drops out."""

from __future__ import annotations

from dataclasses import replace

from sdspec.errors import SpecError
from sdspec.model.graph.expressions import ZERO, Apply, Constant, Expr, Linear, Variable, as_linear, take, total
from sdspec.model.graph.factors import Factor, Model
from sdspec.model.graph.law import POSITIVE, REAL
from sdspec.model.laws.derived_laws import components_of, has_atoms, mixture
from sdspec.model.laws.single_laws import POINT


def collapse_zero_scales(model: Model) -> tuple[Model, tuple[Variable, ...]]:
    """The model without such variables, and those variables."""
    model = (
        model.having(map(_without_empty_components, model.factors))
        if any(factor.law.is_mixture for factor in model.factors)
        else model
    )
    for factor in model.factors:
        for (name, domain), argument in zip(factor.law.arguments.items(), factor.arguments, strict=True):
            partly_zero = isinstance(argument, Constant) and not (argument.value > 0).all()
            if domain is POSITIVE and (partly_zero or _is_zero(argument)):
                variable = factor.value
                scaled = _is_zero(argument) and name in ("sd", "scale") and factor.law.support is REAL
                if not (scaled and factor.owner and isinstance(variable, Variable) and not variable.bounded):
                    cause = f"makes the `{name}` of the {factor.law.name} law of `{factor.label}` zero"
                    mend = "Test a narrow region beside that value, such as `rho > 0.99` in place of `rho = 1`."
                    raise SpecError(f"{cause}, where it has no density", mend=mend)
                rest, others = collapse_zero_scales(_at_location(model, variable, factor))
                return rest, (variable, *others)
    return model, ()


def _is_zero(expression: Expr) -> bool:
    """Whatever the parameters are, as sd * sqrt(1 - rho^2) is at rho = 1."""
    if isinstance(expression, Apply) and expression.operation == "*":
        return any(map(_is_zero, expression.operands))
    return isinstance(expression, Constant) and expression.value.size > 0 and not expression.value.any()


def _without_empty_components(factor: Factor) -> Factor:
    """A law with a weight of 0 leaves its mixture, and takes its parameters with it."""
    parts = components_of(factor.law, factor.arguments) if factor.law.is_mixture else []
    # Among continuous values a point stays, even with no weight: a value there is then impossible, and has no density.
    lasting = [POINT] if has_atoms(factor.law.made_of) else []
    kept = [(weight, law, given) for weight, law, given in parts if law in lasting or not _is_zero(weight)]
    if len(kept) == len(parts):
        return factor
    # The last law stays in a mixture of its own, where a value outside its support has no density.
    alone = len(kept) == 1 and isinstance(factor.value, Constant) and kept[0][1].support.holds(factor.value.value).all()
    if alone:
        return replace(factor, law=kept[0][1], arguments=tuple(kept[0][2]))
    arguments = (
        *(weight for weight, *_ in kept),
        *(argument for *_, component_arguments in kept for argument in component_arguments),
    )
    return replace(factor, law=mixture(tuple(law for _, law, _ in kept)), arguments=arguments)


def _at_location(model: Model, variable: Variable, prior: Factor) -> Model:
    def change_leaf(leaf: Expr) -> Expr:
        if not isinstance(leaf, Variable | Linear) or leaf.variables != (variable,):
            return leaf
        mapped = as_linear(leaf)
        columns = zip(mapped.weight[mapped.pick].T, mapped.index[mapped.pick].T, strict=True)
        parts = (Constant(weight) * take([prior.arguments[-2]], index)[0] for weight, index in columns)
        return total(parts) + (Constant(mapped.offset[mapped.pick]) if mapped.offset.any() else ZERO)

    return model.having(factor for factor in model.factors if factor.owner != variable.name).changed(change_leaf)
