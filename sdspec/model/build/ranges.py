"""Arguments that a prior can push out of their range.

Where it does so often, the spec is refused. Where it does so only far in its tail, the density there is zero.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping

import numpy as np

from sdspec.errors import SpecError, listing
from sdspec.maths.functions import OPERATIONS, REAL_LINE, Ends
from sdspec.model.graph.algebra import expand, is_affine
from sdspec.model.graph.evaluation import Program
from sdspec.model.graph.expressions import Apply, Constant, Expr, Linear, Variable, in_order, inner, take
from sdspec.model.graph.factors import Factor, Model
from sdspec.model.graph.law import POSITIVE, REAL
from sdspec.model.laws.simulation import draw_priors
from sdspec.model.laws.single_laws import CATEGORY, LIMIT, WALL

_PROBES = 400
_PROBED_ROWS = 500
_ROUNDING = 1e-12
"""How far rounding may carry a sum of probabilities past 1."""


def _is_polynomial(expression: Expr) -> bool:
    """Of the second degree at most, as sigma times a sum of effects is."""
    operations = {node.operation for node in in_order([expression]) if isinstance(node, Apply)}
    return operations <= {"+", "-", "*", "negative"} and all(sum(t.atoms.values()) <= 2 for t in expand(expression))


def _is_plainly_valid(factor: Factor) -> bool:
    """Whether each argument is data, a parameter whose range fits, or a linear location."""
    return (
        factor.law is not CATEGORY
        and not factor.law.is_uniform
        and not factor.law.shares
        and all(
            not argument.variables
            or (isinstance(argument, Variable) and domain.lower <= argument.lower and argument.upper <= domain.upper)
            or (domain is REAL and (_is_polynomial(argument) or is_affine(argument, argument.variables)))
            or (domain is POSITIVE and isinstance(square := inner(argument, "sqrt"), Variable) and square.lower >= 0)
            for domain, argument in zip(factor.law.arguments.values(), factor.arguments, strict=True)
        )
    )


def check_ranges(model: Model) -> None:
    """Outside its range an argument has no density, which would cut the prior without renormalising it."""
    doubtful = [factor for factor in model.factors if not _is_plainly_valid(factor)]
    values = draw_priors(model, np.random.default_rng(0), _PROBES) if doubtful else {}
    for factor in doubtful:
        arguments = factor.arguments
        if factor.rows > _PROBED_ROWS and factor.law is not CATEGORY:
            arguments = tuple(take(arguments, np.linspace(0, factor.rows - 1, _PROBED_ROWS).astype(int)))
        results = Program(arguments)(values)
        for (name, domain), argument, result in zip(factor.law.arguments.items(), arguments, results, strict=True):
            outside = (result < domain.lower - _ROUNDING) | (result > domain.upper + _ROUNDING)
            if argument.variables and factor.rows and (outside.any() or np.isnan(result).any(axis=0).mean() > 0.02):
                cause = f"the `{name}` of `{factor.law.name}` must be {'defined' if domain is REAL else domain.words}"
                mend = "Use priors with the right range, such as `lower=0`, or a link such as exp or logistic."
                raise SpecError(
                    f"{cause}, which the priors of {listing(argument.variables)} do not ensure", factor.span, mend
                )
        if factor.law is CATEGORY and (np.abs(results[0].sum(axis=0) - 1) > 1e-6).any():
            raise SpecError(f"the probabilities of `{factor.label}` must sum to 1 over its rows", factor.span)
        if factor.law.shares and factor.rows and (np.abs(sum(results[: factor.law.shares]) - 1) > 1e-6).any():
            kind = "weights" if any(law.is_mixture for law in factor.law.lineage) else "probabilities"
            mend = "Write the last as 1 less the others, or give them a `Dirichlet` prior."
            raise SpecError(
                f"the {kind} of `{factor.label}` must sum to 1, which the priors do not ensure", factor.span, mend
            )
        if factor.law.is_uniform and (results[0] > results[1]).any():
            raise SpecError("`Uniform` needs `lower` below `upper`, which the priors do not ensure", factor.span)


def with_walls(model: Model, written: Model) -> Model:
    """The model with a wall wherever an argument, as it was written, cannot be shown to keep to its range."""
    standing = {factor.value for factor in model.factors if factor.law is WALL}
    walls = {
        room: Factor(WALL, room, (), room.rows or 1, f"the `{name}` of `{factor.label}`", factor.owner, factor.span)
        for factor in written.factors
        if factor.rows and not _is_plainly_valid(factor)
        for name, room in _rooms(factor)
        if room not in standing
    }
    return model.having([*model.factors, *walls.values()]) if walls else model


def _rooms(factor: Factor) -> Iterator[tuple[str, Expr]]:
    """Each argument's name, with the formulas that must not be negative for it to be valid."""
    for place, ((name, domain), argument) in enumerate(
        zip(factor.law.arguments.items(), factor.arguments, strict=True)
    ):
        # Shares that sum to 1 cannot pass it while none is negative.
        is_share = factor.law is CATEGORY or place < factor.law.shares
        demands = [(argument, (domain.lower, np.inf if is_share else domain.upper))]
        demands += [(node.operands[0], _domain(node)) for node in in_order([argument]) if isinstance(node, Apply)]
        demands = [(value, ends) for value, ends in demands if value.variables and ends != REAL_LINE]
        spans = _intervals(value for value, _ in demands)
        for value, (lower, upper) in demands:
            if not np.all(spans[value][0] >= lower):
                yield name, _signed_part(value, spans) if lower == 0 else value - lower
            if not np.all(spans[value][1] <= upper):
                yield name, upper + _ROUNDING - value


def _domain(node: Apply) -> Ends:
    exponent = node.operands[-1]
    whole_power = node.operation == "^" and isinstance(exponent, Constant) and not (exponent.value % 1).any()
    return REAL_LINE if whole_power else OPERATIONS[node.operation].domain


def _intervals(expressions: Iterable[Expr]) -> dict[Expr, Ends]:
    """Interval arithmetic, from the bounds of the variables."""
    spans: dict[Expr, Ends] = {}
    for node in in_order(expressions):
        if isinstance(node, Apply):
            low, high = OPERATIONS[node.operation].image(*(spans[operand] for operand in node.operands))
            spans[node] = np.fmax(low, -np.inf), np.fmin(high, np.inf)
        elif isinstance(node, Constant):
            spans[node] = node.value, node.value
        elif isinstance(node, Variable):
            spans[node] = node.lower, node.upper
        else:
            assert isinstance(node, Linear)
            ends = OPERATIONS["*"].image((node.weight, node.weight), (node.variable.lower, node.variable.upper))
            low, high = ((end.sum(axis=1) + node.offset)[node.pick] for end in ends)
            spans[node] = low, high
    return spans


def _signed_part(value: Expr, spans: Mapping[Expr, Ends]) -> Expr:
    """Without its positive multipliers, which the wall would otherwise keep from being conjugate."""
    if isinstance(value, Apply) and value.operation in ("*", "/"):
        for kept, other in (value.operands, value.operands[::-1]):
            low, high = spans[other]
            if np.all(low >= 0) and np.all(high > 0):
                return _signed_part(kept, spans)
    return value


def check_fixed_arguments(model: Model) -> None:
    """Refuse equalities that put an argument outside its range, where the law does not exist."""
    for factor in model.factors:
        if factor.law is WALL:
            if isinstance(factor.value, Constant) and not (factor.value.value >= 0).all():
                raise SpecError(f"puts {factor.label} outside its range")
        elif factor.law is LIMIT and isinstance(factor.value, Constant) and not (factor.value.value > 0).all():
            raise SpecError(f"gives `{factor.label}` correlations that no variables can have")
        elif any(isinstance(node, Constant) and np.isnan(node.value).any() for node in in_order(factor.parts)):
            raise SpecError(f"leaves the law of `{factor.label}` undefined")
        for (name, domain), argument in zip(factor.law.arguments.items(), factor.arguments, strict=True):
            if isinstance(argument, Constant) and factor.rows:
                inside = (domain.lower - _ROUNDING <= argument.value) & (argument.value <= domain.upper + _ROUNDING)
                if not inside.all():
                    value = argument.value.flat[int(inside.argmin())]
                    raise SpecError(f"makes the `{name}` of `{factor.label}` {value:g}, but it must be {domain.words}")
