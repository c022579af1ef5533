"""The one analysis behind conjugacy, sufficient statistics and constraints: an expression as a sum of products.

    expression = sum of  number * product of atom^power

`linear_terms` reads the case in which some variables have the powers 0 and 1 alone, as in a linear predictor.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from sdspec.maths.arrays import Array
from sdspec.model.graph.expressions import (
    ONE,
    Apply,
    Constant,
    Expr,
    Linear,
    Variable,
    as_linear,
    in_order,
    spans_of,
    total,
)

_MOST_TERMS = 500
_POWERS = {"square": 2.0, "sqrt": 0.5}


class NotSeparable(Exception):
    """The expression does not have the wanted form in some variable."""


@dataclass(frozen=True)
class Term:
    """number * product(atom ^ power). An atom is a variable, a linear map of one, or anything that does not expand."""

    number: Expr
    atoms: dict[Expr, float]

    @property
    def key(self) -> frozenset[tuple[Expr, float]]:
        return frozenset(self.atoms.items())

    def product(self) -> Expr:
        result: Expr = ONE
        for atom, exponent in self.atoms.items():
            result = result * atom**exponent if exponent > 0 else result / atom**-exponent
        return result

    def expression(self) -> Expr:
        return self.number * self.product()

    def times(self, other: Term) -> Term:
        powers = {atom: self.atoms.get(atom, 0) + other.atoms.get(atom, 0) for atom in self.atoms | other.atoms}
        return Term(self.number * other.number, {atom: power for atom, power in powers.items() if power})

    def split(self, variables: Collection[Variable]) -> tuple[Variable | Linear | None, float, Term]:
        """The one atom that holds any of the variables, its power, and the rest of the term."""
        held = [atom for atom in self.atoms if any(variable in variables for variable in atom.variables)]
        if not held:
            return None, 0.0, self
        atom = held[0]
        if len(held) > 1 or not isinstance(atom, Variable | Linear):
            raise NotSeparable
        return (
            atom,
            self.atoms[atom],
            Term(self.number, {other: power for other, power in self.atoms.items() if other is not atom}),
        )


def expand(expression: Expr) -> list[Term]:
    if expression.expansion is None:
        for node in in_order([expression]):
            if node.expansion is None:
                node.expansion = _merge(_expand_node(node))
    return expression.expansion


def _merge(terms: Iterable[Term]) -> list[Term]:
    merged: dict[object, Term] = {}
    for term in terms:
        twin = merged.get(term.key)
        merged[term.key] = term if twin is None else Term(twin.number + term.number, term.atoms)
    return [term for term in merged.values() if term.number.literal_value != 0]


def _expand_node(node: Expr) -> list[Term]:
    if isinstance(node, Constant):
        return [Term(node, {})]
    whole = [Term(ONE, {node: 1.0})]
    if not isinstance(node, Apply):
        return whole
    first, last = node.operands[0], node.operands[-1]
    if node.operation == "+":
        return [*first.expansion, *last.expansion]
    if node.operation in ("-", "negative"):
        return [
            *(first.expansion if node.operation == "-" else ()),
            *(Term(-term.number, term.atoms) for term in last.expansion),
        ]
    if node.operation == "*" and len(first.expansion) * len(last.expansion) <= _MOST_TERMS:
        return [left.times(right) for left in first.expansion for right in last.expansion]
    if node.operation == "/":
        inverse = raised(last, -1.0)
        return [term.times(inverse) for term in first.expansion]
    if node.operation in _POWERS:
        return [raised(first, _POWERS[node.operation])]
    if node.operation == "^" and last.literal_value is not None:
        return [raised(first, last.literal_value)]
    return whole


def raised(expression: Expr, power: float) -> Term:
    """The expression to a power, as one term."""
    terms = expand(expression)
    if len(terms) == 1 and (power.is_integer() or _positive(terms[0])):
        return Term(
            terms[0].number ** power, {atom: exponent * power for atom, exponent in terms[0].atoms.items() if power}
        )
    return Term(ONE, {expression: power})


def _positive(term: Term) -> bool:
    def atom_is_positive(atom: Expr) -> bool:
        if isinstance(atom, Linear):
            return atom.variable.lower >= 0 and bool((atom.weight >= 0).all() and (atom.offset >= 0).all())
        return isinstance(atom, Variable) and atom.lower >= 0

    return (
        isinstance(term.number, Constant)
        and bool(np.all(term.number.value >= 0))
        and all(map(atom_is_positive, term.atoms))
    )


def by_power(expression: Expr, variable: Variable) -> tuple[Variable | Linear | None, dict[float, Expr]]:
    """The expression as the sum of coefficient * leaf ^ power, where one leaf stands for the variable throughout."""
    leaves = []
    groups = dict[float, list[Expr]]()
    for term in expand(expression):
        leaf, power, rest = term.split([variable])
        leaves += [] if leaf is None else [leaf]
        groups.setdefault(power, []).append(rest.expression())
    if not all(same_leaf(leaves[0], leaf) for leaf in leaves):
        raise NotSeparable
    return leaves[0] if leaves else None, {power: total(parts) for power, parts in groups.items()}


def same_leaf(first: Expr, second: Expr) -> bool:
    if first is second or not (isinstance(first, Linear) and isinstance(second, Linear)):
        return first is second
    return all(
        np.array_equal(getattr(first, part), getattr(second, part)) for part in ("index", "weight", "offset", "pick")
    )


@dataclass(frozen=True)
class LinearTerm:
    """coefficient * leaf. The leaf holds one of the variables in question, and is None in a term without any."""

    coefficient: Term
    leaf: Variable | Linear | None

    @property
    def variable(self) -> Variable | None:
        return self.leaf.variables[0] if self.leaf else None

    def by_row(self, rows: int) -> tuple[Array, Array, Array]:
        """The leaf as index, weight and offset: in row i it is offset[i] + sum of weight[i] * variable[index[i]]."""
        assert self.leaf
        mapped = as_linear(self.leaf)
        pick = np.broadcast_to(mapped.pick, rows)
        return mapped.index[pick], mapped.weight[pick], mapped.offset[pick]


def linear_terms(expression: Expr, variables: Collection[Variable], *, skip_others: bool = False) -> list[LinearTerm]:
    """The expression's terms, each linear in the variables. Any other term is skipped, or raises NotSeparable."""
    terms = []
    for term in expand(expression):
        try:
            leaf, power, coefficient = term.split(variables)
            if power not in (0, 1):
                raise NotSeparable
        except NotSeparable:
            if not skip_others:
                raise
        else:
            terms.append(LinearTerm(coefficient, leaf))
    return terms


def design_matrix(
    terms: Iterable[LinearTerm], variables: Sequence[Variable], rows: int, value_of: Callable[[Term], Array]
) -> Array:
    """The terms' slopes in the elements of the variables, as (row, element). `value_of` evaluates a coefficient."""
    spans = spans_of(variables)
    design = np.zeros((rows, sum(variable.size for variable in variables)))
    for term in terms:
        if term.leaf:
            mapped = as_linear(term.leaf)
            design[:, spans[mapped.variable]] += value_of(term.coefficient) * mapped.table[mapped.pick]
    return design


def is_affine(expression: Expr, variables: Collection[Variable]) -> bool:
    try:
        linear_terms(expression, variables)
    except NotSeparable:
        return False
    return True
