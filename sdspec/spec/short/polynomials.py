"""Sums of products of symbols, with exact coefficients, so that what should cancel does.

A symbol is any syntax tree that is not itself arithmetic: a parameter, a constant, `mean(x)` or `sqrt(12)`.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from fractions import Fraction
from functools import reduce

from sdspec.spec.language.printing import show, show_number
from sdspec.spec.language.syntax import Node

Monomial = frozenset[tuple[Node, int]]
"""Each symbol with its power, which may be negative."""
_LONGEST_DECIMAL = 10**12


@dataclass(frozen=True)
class Polynomial:
    terms: Mapping[Monomial, Fraction]

    @staticmethod
    def of(value: Node | Fraction | float) -> Polynomial:
        if isinstance(value, Node):
            return Polynomial({frozenset([(value, 1)]): Fraction(1)})
        return Polynomial({frozenset(): Fraction(value)} if value else {})

    @staticmethod
    def total(terms: Iterable[tuple[Monomial, Fraction]]) -> Polynomial:
        sums: dict[Monomial, Fraction] = {}
        for monomial, coefficient in terms:
            sums[monomial] = sums.get(monomial, Fraction(0)) + coefficient
        return Polynomial({monomial: coefficient for monomial, coefficient in sums.items() if coefficient})

    def __add__(self, other: Polynomial) -> Polynomial:
        return Polynomial.total([*self.terms.items(), *other.terms.items()])

    def __neg__(self) -> Polynomial:
        return self * Polynomial.of(-1)

    def __sub__(self, other: Polynomial) -> Polynomial:
        return self + -other

    def __mul__(self, other: Polynomial) -> Polynomial:
        return Polynomial.total(
            (_product(first, second), a * b) for first, a in self.terms.items() for second, b in other.terms.items()
        )

    def __truediv__(self, other: Polynomial) -> Polynomial:
        """A divisor of several terms becomes one symbol."""
        if len(other.terms) != 1:
            other = Polynomial.of(other.node())
        ((monomial, coefficient),) = other.terms.items()
        return self * Polynomial({frozenset((symbol, -power) for symbol, power in monomial): 1 / coefficient})

    @property
    def symbols(self) -> set[Node]:
        return {symbol for monomial in self.terms for symbol, _ in monomial}

    @property
    def number(self) -> Fraction | None:
        """Its value, if it holds no symbol."""
        return None if self.symbols else sum(self.terms.values(), Fraction(0))

    def common_factor(self, may_factor: Callable[[Node], bool]) -> Polynomial:
        """The product of those symbols that every term has to the same power."""
        shared = reduce(frozenset.intersection, self.terms) if self.terms else frozenset()
        return Polynomial({frozenset(factor for factor in shared if may_factor(factor[0])): Fraction(1)})

    def by_parameter(self, is_parameter: Callable[[Node], bool]) -> dict[Monomial, Polynomial]:
        """What multiplies each product of parameters. The empty product has the constant part."""
        parts: dict[Monomial, dict[Monomial, Fraction]] = {}
        for monomial, coefficient in self.terms.items():
            parameters = frozenset(factor for factor in monomial if is_parameter(factor[0]))
            parts.setdefault(parameters, {})[monomial - parameters] = coefficient
        return {parameters: Polynomial(terms) for parameters, terms in parts.items()}

    def value(self, of_symbol: Callable[[Node], Fraction]) -> Fraction:
        products = (
            math.prod((of_symbol(symbol) ** power for symbol, power in monomial), start=coefficient)
            for monomial, coefficient in self.terms.items()
        )
        return sum(products, Fraction(0))

    def in_order(self) -> list[tuple[list[tuple[Node, int]], Fraction]]:
        """The terms, each with its symbols in one fixed order."""
        return [(_in_order(monomial), coefficient) for monomial, coefficient in self.terms.items()]

    def node(self) -> Node:
        """With the positive terms first."""
        terms = sorted(self.terms.items(), key=lambda term: term[1] < 0)
        if not terms:
            return Node("number", "0")
        (monomial, coefficient), *others = terms
        whole = _term(monomial, abs(coefficient))
        whole = Node("unary", "-", (whole,)) if coefficient < 0 else whole
        for monomial, coefficient in others:
            whole = Node("binary", "-" if coefficient < 0 else "+", (whole, _term(monomial, abs(coefficient))))
        return whole


def exactly(number: float) -> Fraction:
    """The decimal that was typed, so that 0.1 + 0.2 is 0.3."""
    return Fraction(repr(float(number)))


def _product(first: Monomial, second: Monomial) -> Monomial:
    powers = Counter(dict(first))
    powers.update(dict(second))
    return frozenset((symbol, power) for symbol, power in powers.items() if power)


def _in_order(monomial: Monomial) -> list[tuple[Node, int]]:
    """A set's own order differs from run to run, and the text goes into a hash."""
    return sorted(monomial, key=lambda factor: (factor[0].kind in ("name", "index"), show(factor[0])))


def _term(monomial: Monomial, size: Fraction) -> Node:
    """Such as `2 * b / 3 / sd(x)`."""
    is_decimal = _LONGEST_DECIMAL % size.denominator == 0 or size.denominator > _LONGEST_DECIMAL
    above, below = (size, 1) if is_decimal else (size.numerator, size.denominator)
    factors = [Node("number", show_number(float(above)))] if above != 1 else []
    divisors = [Node("number", show_number(below))] if below != 1 else []
    for symbol, power in _in_order(monomial):
        (factors if power > 0 else divisors).extend([symbol] * abs(power))
    product = reduce(lambda left, right: Node("binary", "*", (left, right)), factors or [Node("number", "1")])
    return reduce(lambda left, right: Node("binary", "/", (left, right)), divisors, product)


def expanded(node: Node, leaf: Callable[[Node], Polynomial]) -> Polynomial:
    """Arithmetic multiplied out. `leaf` gives all else."""
    if node.kind == "number":
        return Polynomial.of(Fraction(node.text))
    if node.kind == "unary" and node.text in ("+", "-"):
        inner = expanded(node.children[0], leaf)
        return -inner if node.text == "-" else inner
    if node.kind != "binary" or node.text not in ("+", "-", "*", "/"):
        return leaf(node)
    left, right = (expanded(child, leaf) for child in node.children)
    if node.text in ("+", "-"):
        return left + right if node.text == "+" else left - right
    return left * right if node.text == "*" else left / right
