"""Hypotheses on means and slopes, as constraints on the focal parameters.

Each comparison becomes (left - right) / s against 0, where s > 0 is what all its terms share, such as sigma. The
intercept must cancel, and so must sigma: neither is focal.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import reduce
from itertools import product

from sdspec.errors import SpecError
from sdspec.spec.language.printing import show_hypothesis
from sdspec.spec.language.syntax import MIRRORED, Node
from sdspec.spec.short.polynomials import Polynomial, exactly, expanded
from sdspec.spec.short.references import References


@dataclass(frozen=True)
class WrittenSides:
    """What the two sides of a lowered comparison came from."""

    left: Node
    right: Node
    is_mirrored: bool


@dataclass
class HypothesisLowering:
    references: References
    test_values: Mapping[str, float]
    """A mean may be compared with the number that such a constant holds."""
    hypothesis_names: Collection[str]
    written_sides: dict[tuple[Node, Node], WrittenSides] = field(default_factory=dict)

    def lowered(self, node: Node) -> Node:
        if not self.references.occur_in(node) or (node.kind == "name" and node.text in self.hypothesis_names):
            return node
        if node.text in ("and", "or", "not") and node.kind in ("binary", "unary"):
            return replace(node, children=tuple(map(self.lowered, node.children)))
        if node.kind != "comparison":
            mend = f"Compare it with something, as in `{self.references.example()}`."
            raise SpecError(f"`{show_hypothesis(node)}` is no constraint", node.span, mend)
        links = zip(node.text.split(), node.children, node.children[1:], strict=False)
        return _joined("and", [self._between_groups(*link, whole=node) for link in links])

    def _between_groups(self, sign: str, left: Node, right: Node, whole: Node) -> Node:
        """(a, b) > c is a > c and b > c. Groups differ if any two of their members do."""
        links = [self._link(sign, *pair, whole) for pair in product(_members(left), _members(right))]
        return _joined("or" if sign == "!=" else "and", links)

    def _link(self, sign: str, left: Node, right: Node, whole: Node) -> Node:
        references = self.references
        if not (references.occur_in(left) or references.occur_in(right)):
            return Node("comparison", sign, (left, right))
        exact = self._without_unit(references.polynomial(left) - references.polynomial(right))
        difference = self._at_test_values(exact) if self._holds(exact, references.predictor.unit) else exact
        self._check(difference, left, right, whole)
        first, second, is_mirrored = self._balanced(difference)
        if difference is exact:
            self.written_sides.setdefault((first, second), WrittenSides(left, right, is_mirrored))
        return Node("comparison", MIRRORED[sign] if is_mirrored else sign, (first, second))

    def _without_unit(self, difference: Polynomial) -> Polynomial:
        return difference / difference.common_factor(self.references.is_positive)

    def _at_test_values(self, difference: Polynomial) -> Polynomial:
        def leaf(node: Node) -> Polynomial:
            is_known = node.kind == "name" and node.text in self.test_values
            return Polynomial.of(exactly(self.test_values[node.text]) if is_known else node)

        return self._without_unit(expanded(difference.node(), leaf))

    @staticmethod
    def _holds(difference: Polynomial, name: str | None) -> bool:
        return any(used.text == name for symbol in difference.symbols for used in symbol.names())

    def _check(self, difference: Polynomial, left: Node, right: Node, whole: Node) -> None:
        references = self.references
        predictor = references.predictor
        if self._holds(difference, predictor.intercept):
            mend = (
                f"Compare means with each other, as in `{references.example()}`. In a contrast, the weights of the "
                "means on each side should add up to the same."
            )
            raise SpecError("this is about the overall level of the outcome, which is not tested", whole.span, mend)
        if self._holds(difference, predictor.unit):
            cause = "an effect can be compared with a number, or with another effect, only in the units of its prior"
            size = references.example("-")
            if not predictor.factors and not predictor.numbers:
                size += f" - {next(iter(self.test_values))}"
            standardised = f"{f'({size})' if ' - ' in size else size} / {predictor.unit} > 0.2"
            mend = (
                f"The default prior is on the standardised effect, so write such as `{standardised}`. For the "
                "outcome's own units, give each effect here a prior in them, under `priors` in `analysis`."
            )
            raise SpecError(cause, whole.span, mend)
        if not any(map(references.is_parameter, difference.symbols)):
            cause = f"the model itself settles how `{show_hypothesis(left)}` stands to `{show_hypothesis(right)}`"
            raise SpecError(
                cause, whole.span, "For an effect to vary with another, the formula needs their interaction."
            )

    def _balanced(self, difference: Polynomial) -> tuple[Node, Node, bool]:
        """Two sides with no leading minus, such as `b[a]` and `b[c] + 0.2`; and whether they have changed places."""
        parts = difference.by_parameter(self.references.is_parameter)
        constant = parts.pop(frozenset(), Polynomial.of(0))
        numbers = [coefficient.number for coefficient in parts.values()]
        is_mirrored = all(number is not None and number < 0 for number in numbers)
        sizes = {abs(number) for number in numbers if number is not None}
        size = sizes.pop() if len(sizes) == 1 and None not in numbers else Fraction(1)
        divisor = Polynomial.of(-size if is_mirrored else size)
        left: list[Node] = []
        right = -constant / divisor
        for parameters, undivided in parts.items():
            coefficient = undivided / divisor
            product_of_parameters = Polynomial({parameters: Fraction(1)})
            if (coefficient.number or 0) < 0:
                right = -(coefficient * product_of_parameters) + right
            elif len(coefficient.terms) == 1:
                left.append((coefficient * product_of_parameters).node())
            else:
                left.append(Node("binary", "*", (coefficient.node(), product_of_parameters.node())))
        return _joined("+", left), right.node(), is_mirrored


def _members(node: Node) -> list[Node]:
    return [member for child in node.children for member in _members(child)] if node.kind == "group" else [node]


def _joined(operator: str, parts: list[Node]) -> Node:
    return reduce(lambda left, right: Node("binary", operator, (left, right)), parts)
