"""Rewrites that add variables to make others conjugate. The model's evidence stays as it was."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace

from sdspec.model.graph.algebra import is_affine
from sdspec.model.graph.expressions import ONE, Constant, Expr, Variable, inner, literal
from sdspec.model.graph.factors import Factor, Model
from sdspec.model.laws.single_laws import LAWS, NORMAL


def _as_mixture(factor: Factor, name: str) -> list[Factor]:
    """t(df, loc, scale) is Normal(loc, scale * sqrt(g)) with g ~ InvGamma(df / 2, df / 2)."""
    *shape, location, scale = factor.arguments
    half: Expr = shape[0] / 2 if shape else literal(0.5)
    g = Variable(f"g({name})", factor.value.rows, "hidden" if factor.owner else "latent", 0, span=factor.span)
    return [
        Factor(LAWS["InvGamma"], g, (half, half), factor.rows, factor.label, g.name, factor.span),
        replace(factor, law=NORMAL, arguments=(location, scale * g**0.5)),
    ]


def mix_priors(model: Model, variables: Collection[Variable] | None = None) -> Model:
    """Write Cauchy and t priors as scale mixtures of normals: these variables', or all that become conjugate."""

    def gains(variable: Variable) -> bool:
        others = [factor for factor in model.touching([variable]) if not factor.law.is_student or factor.owner is None]
        return all(factor.is_normal and is_affine(factor.residual, [variable]) for factor in others)

    factors: list[Factor] = []
    for factor in model.factors:
        variable = factor.value
        mixes = factor.law.is_student and isinstance(variable, Variable) and factor.owner == variable.name
        if (
            mixes
            and isinstance(variable, Variable)
            and (gains(variable) if variables is None else variable in variables)
        ):
            factors += _as_mixture(factor, variable.name)
        else:
            factors.append(factor)
    return model.having(factors) if len(factors) > len(model.factors) else model


def add_latent_data(model: Model) -> Model:
    """Give probit and t likelihoods the latent variables that make them normal."""
    factors: list[Factor] = []
    for factor in model.factors:
        predictor = inner(factor.arguments[0], "Phi") if factor.law is LAWS["Bernoulli"] else None
        if predictor is not None and isinstance(factor.value, Constant):
            # Albert and Chib (1993), with each latent value signed by its outcome so that all are positive.
            latent = Variable(f"latent({factor.label})", factor.value.rows, "latent", 0, span=factor.span)
            factors.append(
                replace(factor, law=NORMAL, value=latent, arguments=((2 * factor.value - 1) * predictor, ONE))
            )
        elif factor.owner is None and factor.law.is_student and factor.rows:
            factors += _as_mixture(factor, factor.label)
        else:
            factors.append(factor)
    return model.having(factors)


def augment(model: Model) -> Model:
    """The model as a Gibbs sampler takes it."""
    return mix_priors(add_latent_data(model))
