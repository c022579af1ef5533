"""A model: factors whose product is the joint density of the data and the variables."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from sdspec.errors import Span
from sdspec.maths.arrays import Array
from sdspec.model.graph.evaluation import Program, Values, sum_rows
from sdspec.model.graph.expressions import ONE, Expr, Variable, rebuild, take, variables_of
from sdspec.model.graph.law import Domain, Law
from sdspec.spec.language.syntax import Node


@dataclass(frozen=True, eq=False)
class Factor:
    """`rows` independent terms, each the density of a value under a law."""

    law: Law
    value: Expr
    arguments: tuple[Expr, ...]
    rows: int
    label: str
    owner: str | None = None
    """The variable whose prior this is; None in the likelihood."""
    span: Span | None = None
    weight: Expr = ONE
    joint: object = None
    """The joint prior whose chain it is a link of, for as long as it stands as written."""

    @property
    def parts(self) -> tuple[Expr, ...]:
        return (self.value, self.weight, *self.arguments)

    @cached_property
    def variables(self) -> tuple[Variable, ...]:
        return variables_of(self.parts)

    @cached_property
    def log_density(self) -> Expr:
        return self.weight * self.law.log_density(self.value, *self.arguments)

    @property
    def is_normal(self) -> bool:
        return self.law.normal

    @cached_property
    def residual(self) -> Expr:
        """A normal factor's standardised residual."""
        return (self.value - self.arguments[0]) / self.arguments[1]

    @property
    def count(self) -> Expr:
        """How many observations each row of a normal factor stands for."""
        return self.arguments[2] if len(self.arguments) > 2 else ONE

    def with_parts(self, parts: Iterable[Expr]) -> Factor:
        value, weight, *arguments = parts = tuple(parts)
        if parts == self.parts:
            return self
        return replace(self, value=value, weight=weight, arguments=tuple(arguments), joint=None)

    def on_rows(self, rows: Array) -> Factor:
        return replace(self.with_parts(take(self.parts, rows)), rows=len(rows))


@dataclass(frozen=True)
class Quantity:
    """A parameter as the user named it. Joint priors make it a linear map of the model's variables."""

    expression: Expr
    labels: tuple[str, ...]
    focal: bool
    exchangeable: bool = False


@dataclass(frozen=True)
class Observed:
    """A likelihood statement as written, for simulating from it."""

    targets: tuple[Node, ...]
    arguments: tuple[Expr, ...]
    domains: Sequence[tuple[str, Domain]]
    rows: int
    draw: Callable[..., list[Array]] | None
    """None for counts whose total the design gives."""


@dataclass(frozen=True, eq=False)
class Model:
    factors: tuple[Factor, ...]
    """Each prior comes after its parents'."""
    quantities: Mapping[str, Quantity] = field(default_factory=dict)
    observed: tuple[Observed, ...] = ()
    sample_size: int = 0

    @cached_property
    def variables(self) -> tuple[Variable, ...]:
        return variables_of(part for factor in self.factors for part in factor.parts)

    @property
    def likelihood(self) -> tuple[Factor, ...]:
        return tuple(factor for factor in self.factors if factor.owner is None)

    def touching(self, variables: Collection[Variable]) -> list[Factor]:
        return [factor for factor in self.factors if any(variable in variables for variable in factor.variables)]

    def prior(self, variable: Variable) -> Factor | None:
        return next(
            (factor for factor in self.factors if factor.owner == variable.name and factor.value is variable), None
        )

    def priors_above(self, names: Iterable[str]) -> list[Factor]:
        """The priors of these variables and of all their ancestors."""
        needed = set(names)
        size = -1
        while size != len(needed):
            size = len(needed)
            needed.update(
                variable.name for factor in self.factors if factor.owner in needed for variable in factor.variables
            )
        return [factor for factor in self.factors if factor.owner in needed]

    def pruned(self, keep: Iterable[str] = ()) -> Model:
        """Without the variables that nothing depends on: their priors integrate to 1."""
        needed = set(
            self.priors_above([*keep, *(variable.name for factor in self.likelihood for variable in factor.variables)])
        )
        return self.having(factor for factor in self.factors if factor.owner is None or factor in needed)

    def has_proper_prior(self, variable: Variable) -> bool:
        prior = self.prior(variable)
        return prior is not None and prior.law.proper

    def having(self, factors: Iterable[Factor]) -> Model:
        return Model(tuple(factors), self.quantities, self.observed, self.sample_size)

    def changed(self, change_leaf: Callable[[Expr], Expr]) -> Model:
        done: dict[Expr, Expr] = {}
        return self.having(factor.with_parts(rebuild(factor.parts, change_leaf, done)) for factor in self.factors)


class Density:
    """The summed log density of some factors."""

    def __init__(self, factors: Iterable[Factor]) -> None:
        self.factors = [factor for factor in factors if factor.rows]
        self.program = Program(factor.log_density for factor in self.factors)

    def __call__(self, values: Values) -> Array:
        terms = zip(self.program(values), self.factors, strict=True)
        return sum((sum_rows(np.asarray(value), factor.rows) for value, factor in terms), start=np.zeros(1))
